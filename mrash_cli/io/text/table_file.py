"""Tables that are read a piece at a time, so that their text is never held.

pyarrow's reader parses each piece. One that it can't take as it stands is first cut into cells by
the same code that reads tables of samples.
"""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mrash_cli.io import limits
from mrash_cli.io.text import PathLike, fields
from mrash_cli.io.text.decoding import count_lines, limited_chunks, lines_of, text_chunks
from mrash_cli.io.text.names import is_variant_name
from mrash_cli.io.text.parquet import is_parquet, parquet_chunks
from mrash_cli.io.text.table import Piece, Table
from mrash_cli.io.text.table_top import NameTest, read_top
from mrash_cli.io.text.values import MISSING_SPELLINGS
from mrash_cli.io.text.workbooks import is_workbook, workbook_lines

# GWAS-SSF writes a missing value as #NA, also at the start of a row.
COMMENT = re.compile(rb'(?m)^"?#(?!N/?A\b).*')

_UNIT_SEPARATOR = "\x1f"  # Stands in for the delimiter of a table of one column.
_BARE_DELIMITERS = re.compile(rb'(?m)^[ \t,;|"]+$')


class TableFile(Table):
    """A table in text, in a workbook or in Parquet, whose first lines have been read.

    ``is_name`` tests for the names that its header is likely to have. With ``is_limited`` False,
    the limits on the size of a text file do not apply.
    """

    def __init__(
        self,
        path: PathLike,
        is_name: NameTest = is_variant_name,
        comment: re.Pattern[bytes] = COMMENT,
        is_limited: bool = True,
    ) -> None:
        self.path = path
        self._comment = comment
        self._is_limited = is_limited
        # For a pipe or a workbook, which is read only once: the chunks so far, and those to come.
        self._held: list[bytes] = []
        self._rest: Iterator[bytes] | None = None
        if is_workbook(path):
            self._rest = iter(["\n".join(workbook_lines(path, is_name)).encode()])
        elif not os.path.isfile(path):
            self._rest = self._read(limits.MAX_TEXT_BYTES)
        top = read_top(lines_of(self._chunks()), path, comment, is_name)
        self._top = top
        self.header = top.header
        self.first_rows = top.rows
        self.comments = top.comments
        self.decimal_comma = top.decimal_comma

    def _read(self, max_bytes: int) -> Iterator[bytes]:
        if is_parquet(self.path):
            return parquet_chunks(self.path, max_bytes)
        return limited_chunks(self.path, max_bytes) if self._is_limited else text_chunks(self.path)

    def _chunks(self, keep: bool = True) -> Iterator[bytes]:
        if self._rest is None:
            yield from self._read(limits.MAX_STREAMED_BYTES)
            self._is_limited = False  # It is now known to be within the limits.
            return
        yield from self._held
        for chunk in self._rest:
            if keep:
                self._held.append(chunk)
            yield chunk

    def _bodies(self, keep: bool) -> Iterator[tuple[int, bytes]]:
        """Chunks of lines, each with its first line's number. Non-data lines are emptied."""
        first_line = 1
        for chunk in self._chunks(keep):
            text = self._only_rows(chunk if chunk.endswith(b"\n") else chunk + b"\n", first_line)
            if text and not text.isspace():
                yield first_line, text
            first_line += count_lines(chunk)

    def _only_rows(self, text: bytes, first_line: int) -> bytes:
        """Empty the lines of titles, headers and comments, so that line numbers still hold."""
        first_row_line = self._top.start + 1 if self.has_header else self._top.start
        skipped = first_row_line - first_line
        if skipped > 0:
            *above, text = text.split(b"\n", skipped)
            text = b"\n" * len(above) + text
        if b"#" in text and _starts_a_line(b'#"', text):
            text = self._comment.sub(b"", text)
        # Joining the files of several chromosomes repeats the header.
        if self.has_header and (header := self._top.line.encode()) in text:
            text = re.sub(rb"(?m)^" + re.escape(header) + rb"$", b"", text)
        return text

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number, and a cell for every name in the header."""
        for first_line, text in self._bodies(keep=False):
            yield from self._cells(text, first_line, lone_ids=False)

    def _cells(
        self, text: bytes, first_line: int, lone_ids: bool
    ) -> Iterator[tuple[int, list[str]]]:
        delimiter = self._top.delimiter
        width = len(self.header)
        records: Iterator[fields.Record] = enumerate(text.decode().split("\n"), first_line)
        if b'"' in text and (self._top.has_quotes or delimiter in ",;"):
            records = fields.join_quoted_lines(records, delimiter, self.path)
        for number, line in fields.filled_records(records, self.path):
            cells = fields.split(line, delimiter)
            if len(cells) != width:
                if lone_ids and len(cells) == 1:
                    cells += [""] * (width - 1)
                cells = fields.with_width(
                    cells, width, line, delimiter, f"{self.path}, line {number}"
                )
            yield number, cells

    def pieces(
        self, texts: Collection[int], numbers: Collection[int] = (), lone_ids: bool = False
    ) -> Iterator[Piece]:
        # pyarrow would take 1.250 for one and a quarter, whatever the file's decimal mark.
        number = pa.string() if self.decimal_comma else pa.float64()
        kinds = dict.fromkeys(numbers, number) | dict.fromkeys(texts, pa.string())
        for first_line, text in self._bodies(keep=True):
            piece = self._plain_piece(text, kinds, first_line)
            if piece is None:
                piece = self._cut_piece(text, kinds, first_line, lone_ids)
            if piece:
                yield piece

    def _plain_piece(
        self, text: bytes, kinds: Mapping[int, pa.DataType], first_line: int
    ) -> Piece | None:
        """Parse with pyarrow. None unless every row is one line, with a field for each column."""
        delimiter = self._top.delimiter.replace(fields.UNDIVIDED, _UNIT_SEPARATOR)
        if delimiter == fields.WHITESPACE:
            text = fields.single_spaced(text)
        elif b'"' in text and f'{delimiter} "'.encode() in text:
            return None
        if _starts_a_line(f"{delimiter} ".encode(), text) or (b'"' in text and b'""' in text):
            text = _BARE_DELIMITERS.sub(b"", text)
        if self._top.width > len(self.header):  # No value may hide in a column without a name.
            kinds = dict.fromkeys(range(len(self.header), self._top.width), pa.null()) | dict(kinds)
        as_text = {at: pa.string() if kind == pa.float64() else kind for at, kind in kinds.items()}
        for own in (kinds, as_text):
            with suppress(pa.ArrowInvalid):
                piece = Piece(self, _parse(text, own, self._top.width, delimiter), text, first_line)
                is_whole = b'"' not in text or len(piece) == _count_filled_lines(text)
                return piece if is_whole else None
        return None

    def _cut_piece(
        self, text: bytes, columns: Collection[int], first_line: int, lone_ids: bool
    ) -> Piece:
        """Parse line by line in Python, for text that pyarrow cannot take."""
        lines = text.split(b"\n")
        rows = []
        starts = [b""] * len(lines)
        for number, cells in self._cells(text, first_line, lone_ids):
            starts[number - first_line] = lines[number - first_line]
            rows.append([cells[at] for at in columns])
        arrays = [pa.array([row[k] for row in rows], pa.string()) for k in range(len(columns))]
        table = pa.table(arrays, list(map(str, columns)))
        return Piece(self, table, b"\n".join(starts), first_line)


def _starts_a_line(marks: bytes, text: bytes) -> bool:
    """Whether any line of ``text`` starts with one of the bytes in ``marks``."""
    codes = np.frombuffer(b"\n" + text, np.uint8)
    firsts = codes[np.flatnonzero(codes[:-1] == ord("\n")) + 1].tobytes()
    return any(mark in firsts for mark in marks)


def _count_filled_lines(text: bytes) -> int:
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    return int(np.count_nonzero(np.diff(ends, prepend=-1) > 1))


def _parse(text: bytes, kinds: Mapping[int, pa.DataType], width: int, delimiter: str) -> pa.Table:
    types = {str(column): kind for column, kind in kinds.items()}
    names = [str(column) for column in range(width)]
    return pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
        pyarrow.csv.ParseOptions(delimiter=delimiter),
        pyarrow.csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=MISSING_SPELLINGS
        ),
    )
