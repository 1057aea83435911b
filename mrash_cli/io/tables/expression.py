"""Expression BED files, as tensorQTL and FastQTL take them: one row per gene."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from mrash_cli.errors import InputError
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.text.fields import check_width, find_delimiter, is_blank, split, with_width
from mrash_cli.io.text.names import is_bed_header, is_variant_name
from mrash_cli.io.text.values import to_position, uses_decimal_comma

_MAX_PREAMBLE_LINES = 100


@dataclass(frozen=True)
class Locus:
    """A gene's place as the file gives it: ``start`` is 0-based."""

    chromosome: str
    start: int
    end: int


@dataclass(frozen=True)
class Gene:
    """One row of the file: ``cells`` has the text of each sample's value."""

    name: str
    locus: Locus
    cells: list[str]
    line: int


class ExpressionBed:
    """The samples and genes of an expression BED. ``header_line`` counts from 1."""

    def __init__(self, lines: list[str], path: PathLike, header_line: int) -> None:
        self._lines = lines
        self._path = path
        self._header_line = header_line
        top = lines[header_line - 1 : header_line + 1]
        for number, line in enumerate(top, header_line):
            check_width(line, number, path)
        self._delimiter = find_delimiter(top[:1], top[:1], is_variant_name)
        self._header = split(top[0].rstrip(), self._delimiter)
        self.decimal_comma = uses_decimal_comma(split(top[-1], self._delimiter), self._delimiter)
        # QTLtools adds a group and a strand to the four columns.
        self._first_sample = 6 if self._header[5:6] in (["strand"], ["strd"]) else 4
        self.samples = Samples(None, self._header[self._first_sample :], str(path))
        self.samples.require_distinct()

    def genes(self) -> Iterator[Gene]:
        first_lines: dict[str, int] = {}
        width = len(self._header)
        for number, line in islice(enumerate(self._lines, 1), self._header_line, None):
            if is_blank(line) or line.startswith("#"):
                continue
            place = f"{self._path}, line {number}"
            check_width(line, number, self._path)
            cells = with_width(split(line, self._delimiter), width, line, self._delimiter, place)
            chromosome, start, end, name = cells[:4]
            if not name or first_lines.setdefault(name, number) != number:
                raise InputError(
                    f"{place}: the gene ID {shown(name)} is empty or was used above. "
                    "Give each row its own ID."
                )
            locus = Locus(chromosome, _position(start, place), _position(end, place))
            if locus.start > locus.end:
                raise InputError(f"{place}: start {start} is past end {end}. Swap them.")
            yield Gene(name, locus, cells[self._first_sample : width], number)


def find_expression_bed(lines: list[str], path: PathLike) -> ExpressionBed | None:
    """The lines as an expression BED, if their header is that of one."""
    for number, line in enumerate(lines[:_MAX_PREAMBLE_LINES], 1):
        if is_bed_header(line):
            return ExpressionBed(lines, path, number)
    return None


def _position(cell: str, place: str) -> int:
    if (position := to_position(cell)) is not None:
        return position
    raise InputError(f"{place}: the position {shown(cell)} is not a whole number. Correct it.")
