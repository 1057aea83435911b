"""A text file cut into a header and columns, whatever its delimiter and preamble."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.errors import InputError
from mrash_cli.io.tables.id_columns import KnownSamples
from mrash_cli.io.text import PathLike, fields, quick
from mrash_cli.io.text.fields import Record, filled_width, split, usual_width
from mrash_cli.io.text.names import is_id_name, name_key
from mrash_cli.io.text.values import (
    Floats,
    binary_words,
    is_missing,
    is_number,
    to_number,
    uses_decimal_comma,
)
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_TopLine = tuple[int, list[str], bool]  # index of the record, its cells, whether it is a comment

_PROBE_LINES = 200
_PROBE_BYTES = 1 << 19
_CELLS_PER_CHUNK = 1 << 19


class Grid:
    """A table's cells as text, with its ``header`` and the line number of each row in ``lines``.

    A table with one column per sample is transposed, so that rows are always samples.
    ``ragged`` keeps only the first few columns and lets the rest vary, as in a list of samples.
    ``comments`` is False where a row's first ID may start with "#".
    """

    def __init__(
        self,
        lines: list[str],
        path: PathLike,
        known: KnownSamples,
        ragged: bool = False,
        comments: bool = True,
        delimiter: str | None = None,
    ) -> None:
        self._path = path
        self._known = known
        self._ragged = ragged
        self._comments = comments
        self.header: list[str] | None = None
        self.lines: list[int] = []
        self.column_lines: list[int] = []  # The line number of each column, if transposed.
        self.transposed = self.decimal_comma = False
        self._cells = pa.array([], pa.string())  # Row after row.
        # A column is often asked for several times in a row.
        self._cached_place = -1
        self._cached_column = self._cells
        self._places: list[int] = []  # The indices of the columns that have a name or a value.
        if re.fullmatch("sep=.", lines[0]):  # Excel's note of the delimiter.
            lines = ["", *lines[1:]]
        records = fields.filled_records(enumerate(lines, 1), path)
        probe = self._probe(records)
        if not probe:
            return
        self._delimiter = delimiter or self._find_delimiter(records, probe)
        if any('"' in line for line in lines):
            joined = fields.join_quoted_lines(
                enumerate(lines, 1), self._delimiter, path, self._is_comment
            )
            records = fields.filled_records(joined, path)
            probe = self._probe(records) or probe
        self._probe_rows = [split(line, self._delimiter) for line in probe]
        self._width = usual_width(self._probe_rows)[0]
        cells = [cell for row in self._probe_rows for cell in row]
        self.decimal_comma = uses_decimal_comma(cells, self._delimiter)
        start = self._read_header(records)
        if self.transposed:
            rows = self._transpose(list(self._rows(records[start:])), records[start - 1][0])
            self._store([pa.array(row, pa.string()) for row in rows])
        else:
            size = max(1, _CELLS_PER_CHUNK // self._width)
            starts = range(start, len(records), size)
            self._store([self._cells_of(records[at : at + size]) for at in starts])

    @property
    def width(self) -> int:
        return len(self._places)

    def column(self, place: int) -> list[str]:
        return self._array(self._places[place]).to_numpy(zero_copy_only=False).tolist()

    def plain_numbers(self, place: int) -> Floats | None:
        """None unless the column holds only numbers in the usual form, and missing values."""
        return quick.plain_numbers(self._array(self._places[place]), self.decimal_comma)

    def _array(self, place: int) -> pa.Array:
        if self._cached_place != place:
            self._cached_column = self._cells.take(np.arange(place, len(self._cells), self._width))
            self._cached_place = place
        return self._cached_column

    def _is_comment(self, line: str) -> bool:
        if not self._comments or not line.startswith(("#", '"#')):
            return False
        return re.split(r"[\s,;]", line.replace('"', ""), maxsplit=1)[0] not in self._known

    def _probe(self, records: list[Record]) -> list[str]:
        """Some lines from the second half of the file, which is past any title."""
        lines = [line for _, line in records if "#" not in line or not self._is_comment(line)]
        lines = lines[len(lines) // 2 :]
        longest = max(map(len, lines), default=1)
        count = min(_PROBE_LINES, max(5, _PROBE_BYTES // longest))
        return lines[:: max(1, len(lines) // count)]

    def _top(self, records: list[Record]) -> Iterator[tuple[int, str, bool]]:
        """Index, text and whether it is a comment, for the lines that may hold the header."""
        plain = 0
        for index, (_, line) in enumerate(records):
            comment = self._is_comment(line)
            if not comment:
                plain += 1
            if plain > fields.MAX_TITLE_LINES:
                return
            if not line.startswith("##"):
                yield index, line.lstrip("# ") if comment else line, comment

    def _find_delimiter(self, records: list[Record], probe: list[str]) -> str:
        if not self._comments and records[0][1].startswith("FID\tIID\t"):
            return "\t"  # one of this program's own tables
        top = [line for _, line, _ in self._top(records) if line.strip()]
        return fields.find_delimiter(probe, top, self._known.is_id_name, self._known.count)

    def _read_header(self, records: list[Record]) -> int:
        """Set the header, and return the index of the first record below it."""
        top = [
            (index, split(line, self._delimiter), comment)
            for index, line, comment in self._top(records)
            if line.strip()
        ]
        start = self._header_of_samples(top)
        if not start:
            start = self._header_with_id_name(top, records)
        if not start:
            start = self._header_above_numbers(top)
        titles_end = start if self.header is None else start - 1
        for index, cells, comment in top:
            if index < titles_end and not comment:
                number, line = records[index]
                if self.header is None and self._names_sample(cells):
                    raise fields.wrong_width(
                        f"{self._path}, line {number}", self._width, len(cells)
                    )
                fields.warn_of_title(self._path, number, line)
        if self.header is not None:
            self._written_header = self.header
            self._fit_header(self.header)
        return start

    def _names_sample(self, cells: list[str]) -> bool:
        leading = [cell for cell in cells if cell][:2]
        return self._known.count([*leading, "_".join(leading)]) > 0

    def _fits(self, cells: list[str]) -> bool:
        """Whether a header has the rows' width, allowing for row names and trailing delimiters."""
        filled = max(map(filled_width, self._probe_rows))
        return min(self._width, filled) - 1 <= len(cells) and 0 < filled_width(cells) <= self._width

    def _header_of_samples(self, top: list[_TopLine]) -> int:
        """Find the header of a table with one column per sample, as in tensorQTL's covariates.

        Returns the index of the record below it, or 0 if there is no such header.
        """
        if self._ragged:
            return 0
        for index, cells, _ in top:
            if not self._fits(cells):
                continue
            ids = self._known.count(cells)
            names = [row[0] for row in self._probe_rows]
            if (
                ids >= max(2, min(len(cells), len(self._known.iids)) / 2)
                and ids > self._known.count([row[1] for row in self._probe_rows if len(row) > 1])
                and not any(name in self._known or is_number(name) for name in names)
            ):
                self.header = cells
                self.transposed = True
                return index + 1
            break
        return 0

    def _header_with_id_name(self, top: list[_TopLine], records: list[Record]) -> int:
        """Find a header by a name such as IID. Returns the index of the record below it, or 0."""
        start = 0
        for place, (index, cells, comment) in enumerate(top):
            first = next(filter(None, cells), "")
            plink_names = name_key(first) in ("fid", "iid")
            if self._known.id_column in cells and (self._ragged or self._fits(cells)):
                self.header = cells
                return index + 1
            leading = cells[:1] if comment else list(filter(None, cells))[:3]
            named = any(map(is_id_name, leading)) or (not comment and "iid" in map(name_key, cells))
            named = plink_names or (named and first not in self._known)
            padded_title = self._width > 1 and filled_width(cells) == 1 and not plink_names
            if named and not padded_title and (self._fits(cells) or (self._ragged and plink_names)):
                self.header = cells
                start = index + 1
                if plink_names and not comment:
                    break
            elif plink_names and not comment:
                if any(len(row) == len(cells) for _, row, _ in top[place + 1 :]):
                    self.header = cells
                    self._width = len(cells)
                    return index + 1
                raise InputError(
                    f"{self._path}, line {records[index][0]}: the header has {len(cells)} fields, "
                    f"but the rows have {self._width}. Use tabs, and write NA for a missing value."
                )
            elif not comment and (start or self._names_sample(cells)) and len(cells) == self._width:
                break
        return start

    def _header_above_numbers(self, top: list[_TopLine]) -> int:
        """Skip the lines above the first row of data. The last of them may be the header."""
        full = [row for row in self._probe_rows if len(row) == self._width]
        columns = list(zip(*full, strict=True))
        start = 0
        for index, cells, comment in top:
            if comment:
                continue
            if (
                self._names_sample(cells)
                and cells[0]
                and (len(cells) == self._width or self._ragged)
            ):
                break
            if self.header is None and self._is_padded_title(cells):
                is_header = False
            elif len(cells) == self._width:
                is_header = any(map(_is_heading, cells, columns)) or (
                    not cells[0] and bool(full[0][0])
                )
                if not is_header:
                    break
            else:
                is_header = self._fits(cells) and not any(map(is_number, cells))
            if is_header and (self._width <= 2 or filled_width(cells) > 1):
                self.header = cells
            elif self.header is not None:
                break
            start = index + 1
        return start

    def _is_padded_title(self, cells: list[str]) -> bool:
        """Whether only the first cell is filled, as when a spreadsheet pads a title line."""
        is_alone = len(cells) > 1 and filled_width(cells) == 1
        return is_alone and bool(self._known.iids) and not self._ragged

    def _fit_header(self, header: list[str]) -> None:
        """Give the header and the rows one width, adding an empty name for R's row names."""
        # A header may end in delimiters that its rows lack.
        self.header = header = header[: max(filled_width(header), self._width)]
        overhanging = sum(filled_width(row) > len(header) for row in self._probe_rows)
        if 2 * overhanging > len(self._probe_rows) and self._has_row_names(header):
            self.header = header = ["", *header]
        self._width = len(header)

    def _has_row_names(self, header: list[str]) -> bool:
        """Whether rows are longer than the header because R gives its row names no heading."""
        firsts = [row[0] for row in self._probe_rows]
        ids_follow = self._known.count([cell for row in self._probe_rows for cell in row[1:3]]) > 0
        if self._ragged:
            beyond = [
                cell for row in self._probe_rows for cell in row[len(header) : len(header) + 1]
            ]
            more_beyond = self._known.count(beyond) >= max(1, self._known.count(firsts))
            return more_beyond and all(map(str.isdecimal, firsts))
        return ids_follow or not (is_id_name(header[0]) and self._known.count(firsts))

    def _cells_of(self, records: list[Record]) -> pa.Array:
        """The cells of these records, row after row. Their line numbers are added to ``lines``."""
        lines = [line for _, line in records]
        cells = quick.plain_cells(lines, self._delimiter, self._width)
        if cells is None or self._repeats_header(cells):
            return pa.array([cell for row in self._rows(records) for cell in row], pa.string())
        self.lines += [number for number, _ in records]
        return cells

    def _repeats_header(self, cells: pa.Array) -> bool:
        name = next(filter(None, self.header or []), None)
        return name is not None and cells.index(name).as_py() >= 0

    def _rows(self, records: Iterable[Record]) -> Iterator[list[str]]:
        header = None if self.header is None else self._written_header
        skipped = 0
        for number, line in records:
            cells = split(line, self._delimiter)
            # Files that were joined end to end repeat their header.
            if cells == header or ("#" in line and self._is_comment(line)):
                skipped += 1
                continue
            self.lines.append(number)
            if len(cells) != self._width:
                cells = self._with_usual_width(cells, line, number)
            yield cells
        if skipped:
            lines = counted(skipped, "comment or repeated header", "comments or repeated headers")
            logger.info("%s: skipped %s.", self._path, lines)

    def _with_usual_width(self, cells: list[str], line: str, number: int) -> list[str]:
        place = f"{self._path}, line {number}"
        try:
            return fields.with_width(cells, self._width, line, self._delimiter, place)
        except InputError:
            if not self._ragged:
                raise
        return (cells + [""] * self._width)[: self._width]

    def _transpose(self, rows: list[list[str]], header_line: int) -> Iterator[list[str]]:
        names, *samples = map(list, zip(self.header or [], *rows, strict=True))
        self.header = ["IID", *names[1:]]
        self.column_lines = [header_line, *self.lines]
        samples = [row for row in samples if any(row)]
        self.lines = [header_line] * len(samples)
        self._width = len(names)
        return iter(samples)

    def _store(self, chunks: list[pa.Array]) -> None:
        if chunks:
            self._cells = pa.concat_arrays(chunks)
        # Spreadsheets leave columns with neither a name nor a value.
        names = self.header or [""] * self._width
        self._places = [
            place
            for place, name in enumerate(names)
            if name or pc.any(pc.not_equal(self._array(place), "")).as_py()
        ]
        if self.header is not None:
            self.header = [names[place] for place in self._places]


def _is_heading(cell: str, column: Sequence[str]) -> bool:
    """Whether a cell is a name above values: numbers, or words such as yes and no."""
    if all(to_number(value) is not None for value in column):
        return to_number(cell) is None
    words = [value for value in column if not is_missing(value)]
    return bool(binary_words(words)) and not is_missing(cell) and not binary_words([*words, cell])
