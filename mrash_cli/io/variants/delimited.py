"""Big delimited tables of variants, read a piece at a time so that their text is never held."""

import itertools
import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.tables.fields import WHITESPACE, split
from mrash_cli.io.text import PathLike, as_utf8, decompressed, shown
from mrash_cli.wording import counted

_PIECE_BYTES = 1 << 22
_MISSING = ["", ".", "NA", "#NA", "N/A", "#N/A", "NaN", "nan", "-nan", "na", "NULL", "null", "None"]
# GWAS-SSF writes a missing value as #NA, also at the start of a row.
_COMMENT = re.compile(rb"(?m)^#(?!N/?A\b).*")
_BROWSER_LINE = re.compile(rb"(track|browser) ")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


class TableFile:
    """A table whose first lines have been read. Columns are known by their numbers.

    ``header`` holds the fields of the first line that is no comment. Clear ``has_header`` if
    they turn out to be a row.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.has_header = True
        # A pipe can be read only once.
        self._held = None if os.path.isfile(path) else list(_whole_lines(path))
        self.comments: list[str] = []
        lines: list[tuple[int, str]] = []
        opening = (line for chunk in self._chunks() for line in chunk[:-1].split(b"\n"))
        for number, line in enumerate(opening, 1):
            if _COMMENT.match(line) or (not lines and _BROWSER_LINE.match(line)):
                if not lines:
                    self.comments.append(line.decode())
                    last_comment = number, self.comments[-1]
            elif line.strip():
                lines.append((number, line.decode()))
                if len(lines) == 2:
                    break
        if self.comments and _is_header(self.comments[-1], lines[0][1] if lines else None):
            lines.insert(0, last_comment)
            self.comments.pop()
        if not lines:
            raise InputError(f"{path}: there is no table in it. Check the file.")
        self._header_number, self._header_line = lines[0]
        top, row = self._header_line.lstrip("#"), lines[1][1] if len(lines) > 1 else ""
        self.delimiter = _delimiter(top, row)
        self.header = split(top, self.delimiter)
        self.first_row = split(row, self.delimiter)
        self._quoted = self.delimiter in ",;" or '"' in top + row

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that is there, in any case.

        A name that ends in * stands for any that begins so.
        """
        for name in names:
            found = [column for column, own in enumerate(self.header) if _is_named(own, name)]
            if len(found) > 1:
                found = [column for column in found if self.header[column] == name] or found
            if len(found) > 1:
                raise InputError(
                    f"{self.path}: the header has {shown(name)} more than once. Rename one."
                )
            if found:
                return found[0]
        return None

    def pieces(
        self, texts: Collection[int], numbers: Collection[int] = (), lone_ids: bool = False
    ) -> Iterator["Piece"]:
        """These columns of every row. With ``lone_ids``, a row may stop after its first field."""
        kinds = dict.fromkeys(numbers, pa.float64()) | dict.fromkeys(texts, pa.string())
        first_line = 1
        for chunk in self._chunks():
            text = self._only_rows(chunk, first_line)
            if not text.isspace():
                try:
                    table = self._parse(text, kinds)
                except pa.ArrowInvalid:
                    text = self._evened(text, first_line, lone_ids)
                    table = self._parse_as_text(text, kinds, first_line)
                if table.num_rows:
                    yield Piece(self, table, text, first_line)
            first_line += chunk.count(b"\n")

    def _chunks(self) -> Iterator[bytes]:
        return _whole_lines(self.path) if self._held is None else iter(self._held)

    def _only_rows(self, text: bytes, first_line: int) -> bytes:
        """Every other line is emptied, so that the rows keep their line numbers."""
        skipped = self._header_number + self.has_header - first_line
        if skipped > 0:
            *above, text = text.split(b"\n", skipped)
            text = b"\n" * len(above) + text
        if b"#" in text and (text.startswith(b"#") or b"\n#" in text):
            text = _COMMENT.sub(b"", text)
        # Joining the files of several chromosomes repeats the header.
        if self.has_header and (header := self._header_line.encode()) in text:
            text = re.sub(rb"(?m)^" + re.escape(header) + rb"$", b"", text)
        return _single_spaced(text) if self.delimiter == WHITESPACE else text

    def _parse(self, text: bytes, kinds: Mapping[int, pa.DataType]) -> pa.Table:
        types = {str(column): kind for column, kind in kinds.items()}
        names = [str(column) for column in range(len(self.header))]
        return pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(text) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, quote_char=self._quoted and '"'),
            pyarrow.csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=_MISSING
            ),
        )

    def _parse_as_text(self, text: bytes, columns: Collection[int], first_line: int) -> pa.Table:
        try:
            return self._parse(text, dict.fromkeys(columns, pa.string()))
        except pa.ArrowInvalid as error:
            raise InputError(
                f"{self.path}, after line {first_line}: not a table ({error}). Check its quotes."
            ) from error

    def _evened(self, text: bytes, first_line: int, lone_ids: bool) -> bytes:
        """The same lines, each empty or with a field for every column."""
        lines, width = text.decode().split("\n"), len(self.header)
        for place, line in enumerate(lines):
            count = line.count(self.delimiter) + 1
            if self._quoted and '"' in line:
                count = len(split(line, self.delimiter))
            if not line.strip():
                lines[place] = ""
            elif count == 1 and lone_ids:
                lines[place] += self.delimiter * (width - 1)
            elif count != width:
                raise InputError(
                    f"{self.path}, line {first_line + place}: {counted(count, 'field')} for "
                    f"{counted(width, 'column')}. Correct the line; if it is the last, the file "
                    "may be cut short."
                )
        return "\n".join(lines).encode()


@dataclass(frozen=True)
class Piece:
    """Some consecutive rows of a table."""

    file: TableFile
    table: pa.Table
    text: bytes
    first_line: int

    def __len__(self) -> int:
        return self.table.num_rows

    def fault(self, row: int, column: int, problem: str) -> InputError:
        filled = (at for at, line in enumerate(self.text.split(b"\n"), self.first_line) if line)
        line = next(itertools.islice(filled, row, None))
        name = self.file.header[column] if self.file.has_header else column + 1
        return InputError(f"{self.file.path}, line {line}, column {name}: {problem}")

    def labels(self, column: int) -> pa.Array:
        """A column of text in which nothing stands for a missing value."""
        values = self.table[str(column)].combine_chunks()
        padded = self.file.delimiter != WHITESPACE and b" " in self.text
        return pc.utf8_trim_whitespace(values) if padded else values

    def texts(self, column: int) -> pa.Array:
        """A column of text, with null where it is missing."""
        values = self.labels(column)
        return null_where(pc.is_in(values, pa.array(_MISSING)), values)

    def numbers(self, column: int) -> np.ndarray:
        """A column of numbers, with NaN where it is missing."""
        values = self.table[str(column)]
        if values.type != pa.string():
            return values.to_numpy()
        values = self.texts(column)
        try:
            return values.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid as error:
            row, cell = next(
                (row, cell)
                for row, cell in enumerate(values.to_pylist())
                if cell and not is_number(cell) and cell.lower().lstrip("+-") not in ("inf", "nan")
            )
            problem = f"{shown(cell)} is not a number. Correct it, or write NA if it is missing."
            raise self.fault(row, column, problem) from error

    def positions(self, column: int) -> np.ndarray:
        """Whole numbers, with 0 where they are missing or negative."""
        values = np.fmax(self.numbers(column), 0)
        if (wrong := (values != np.floor(values)) | (values >= 2**40)).any():
            row = int(wrong.argmax())
            raise self.fault(row, column, f"{values[row]} is not a position in base pairs.")
        return values.astype(np.int64)

    def variant_columns(self, columns: Mapping[str, int]) -> dict[str, pa.Array]:
        """CHR POS ID A1 A2, from those of chr, pos, id, a1 and a2 that ``columns`` has.

        A column second_id gives the IDs that id lacks.
        """
        found = {
            key.upper(): self.texts(columns[key]) if key in columns else pa.nulls(len(self), "str")
            for key in ("chr", "id", "a1", "a2")
        }
        if "second_id" in columns:
            found["ID"] = pc.coalesce(found["ID"], self.texts(columns["second_id"]))
        # pandas writes whole numbers as 1.0 in a column with gaps.
        if pc.any(pc.ends_with(found["CHR"], ".0")).as_py():
            found["CHR"] = pc.replace_substring_regex(found["CHR"], r"^(\d+)\.0$", r"\1")
        known = "pos" in columns
        position = self.positions(columns["pos"]) if known else np.zeros(len(self), np.int64)
        alleles = {name: pc.ascii_upper(found[name]) for name in ("A1", "A2")}
        return found | alleles | {"POS": pa.array(position)}


def null_where(mask: pa.Array, values: pa.Array) -> pa.Array:
    if not pc.any(mask).as_py():
        return values
    return pc.if_else(mask.fill_null(False), pa.scalar(None, values.type), values)


def _is_named(own: str, name: str) -> bool:
    own, name = own.upper(), name.upper().lstrip("#")
    return own.startswith(name[:-1]) if name.endswith("*") else own == name


def _whole_lines(path: PathLike) -> Iterator[bytes]:
    """The text as UTF-8, in chunks that each end with a line feed."""
    with decompressed(path) as stream:
        text = stream.read(_PIECE_BYTES)
        if b"\0" in text:  # UTF-16 can't be cut at any line feed.
            text = as_utf8(text + stream.read(limits.MAX_TEXT_BYTES), path)
        while text:
            more = stream.read(_PIECE_BYTES)
            end = (text.rfind(b"\n") + 1 or text.rfind(b"\r", 0, -1) + 1) if more else len(text)
            if b"\0" in text or len(text) - end > limits.MAX_LINE_BYTES:
                raise InputError(f"{path}: this is not a table in text. Check the file.")
            chunk, text = as_utf8(text[:end], path), text[end:] + more
            if b"\r" in chunk:
                chunk = re.sub(rb"\r+\n", b"\n", chunk).replace(b"\r", b"\n")
            if chunk:
                yield chunk if chunk.endswith(b"\n") else chunk + b"\n"


def _is_header(comment: str, row: str | None) -> bool:
    """Whether the last comment is a header such as PLINK 2's, which starts with #CHROM."""
    if comment.startswith("##") or not comment.startswith("#") or "=" in comment:
        return False
    if row is None:
        return not comment.startswith("# ")
    delimiter = _delimiter(comment[1:], row)
    fields = split(row, delimiter)
    return len(split(comment[1:], delimiter)) == len(fields) and any(map(is_number, fields))


def _delimiter(top: str, row: str) -> str:
    widths = {mark: len(split(top, mark)) for mark in ("\t", ",", ";", WHITESPACE)}
    marks = [mark for mark, width in widths.items() if width > 1]
    marks = [mark for mark in marks if len(split(row, mark)) == widths[mark]] or marks
    return "\t" if "\t" in marks else max(marks, key=widths.__getitem__, default="\t")


def _single_spaced(text: bytes) -> bytes:
    text = text.replace(b"\t", b" ")
    codes = np.frombuffer(text, np.uint8)
    after_gap = np.concatenate([[True], codes[:-1] <= ord(" ")])
    if (spare := (codes == ord(" ")) & after_gap).any():
        text = codes[~spare].tobytes()
    return text.replace(b" \n", b"\n")
