"""The header and the rows of a delimited text file, read one line at a time."""

from collections.abc import Iterator
from itertools import chain, islice

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.text.lines import Decoder, numbered_lines
from mrash_cli.io.tables.fields import WHITESPACE, check_width, split
from mrash_cli.io.text import PathLike, shown

_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_SUMMARY_ROWS = frozenset(["total", "totals", "sum", "mean", "average"])
_LINES_TRIED = 6  # Enough to get past a title.


class Table:
    """``header`` has a name for each field. R's row names get an empty one."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self._lines = self._filled_lines()
        top = list(islice(self._lines, _LINES_TRIED))
        if len(top) < 2:
            raise InputError(f"{path} has no rows of genotypes under a header. Check the file.")
        self._delimiter = self._find_delimiter([line for _, line in top])
        rows = [split(line, self._delimiter) for _, line in top]
        width = len(_without_blank_end(rows[-1]))
        while len(rows) > 2 and _is_title(rows[0], width):
            del rows[0], top[0]
        self._names = _without_blank_end(rows[0])
        has_row_names = len(_without_blank_end(rows[1])) == len(self._names) + 1
        self.header = [""] * has_row_names + self._names
        self._lines = chain(top[1:], self._lines)

    def _filled_lines(self) -> Iterator[tuple[int, str]]:
        decoded = Decoder(self.path)
        for number, raw in numbered_lines(self.path):
            line = decoded(raw).rstrip("\r\n")
            if "\0" in line:
                raise InputError(f"{self.path}, line {number}: this is not text. Check the file.")
            is_comment = line.startswith(("##", "# ", "sep=")) or line == "#"
            if line.strip(' \t,;|"\xa0') and not is_comment:
                check_width(line, number, self.path)
                yield number, line

    def _find_delimiter(self, lines: list[str]) -> str:
        for delimiter in _DELIMITERS:
            if sum(len(split(line, delimiter)) > 1 for line in lines) > len(lines) / 2:
                return delimiter
        return WHITESPACE

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each line's number and fields."""
        width = len(self.header)
        for number, line in self._lines:
            cells = split(line, self._delimiter)
            if cells[0] == self._names[0] and _without_blank_end(cells) == self._names:
                continue  # Joined files repeat their header.
            if len(cells) < width or any(cells[width:]):
                raise InputError(
                    f"{self.path}, line {number}: expected {width} fields, found {len(cells)}. "
                    "Write NA for a missing call; if the file is cut short, copy it again."
                )
            if summary := [cell for cell in cells[:2] if cell.lower() in _SUMMARY_ROWS]:
                raise InputError(
                    f"{self.path}, line {number}: {shown(summary[0])} seems to be a summary of "
                    "the rows above. Remove the line, or rename it if it holds genotypes."
                )
            yield number, cells[:width]


def _without_blank_end(cells: list[str]) -> list[str]:
    end = len(cells)
    while end > 1 and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _is_title(cells: list[str], width: int) -> bool:
    return len(_without_blank_end(cells)) < min(width - 1, width / 2 + 1)
