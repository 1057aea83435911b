"""Expression BED files, as tensorQTL and FastQTL take them: one row per gene."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from mrash_cli.errors import InputError
from mrash_cli.io.tables.fields import WHITESPACE, check_width, split
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike, shown

_HEADER = re.compile(r'"?#?(?:chr|chrom|chromosome)"?([\t ,;])\s*"?start"?\1\s*"?end"?\1', re.I)
_MAX_PREAMBLE_LINES = 100


@dataclass(frozen=True)
class Locus:
    """A gene's place as the file gives it: ``start`` is 0-based."""

    chromosome: str
    start: int
    end: int


@dataclass(frozen=True)
class Gene:
    name: str
    locus: Locus
    cells: list[str]
    line: int


class ExpressionBed:
    def __init__(self, lines: list[str], path: PathLike, header_line: int, delimiter: str) -> None:
        self._lines, self._path = lines, path
        self._header_line, self._delimiter = header_line, delimiter
        check_width(lines[header_line - 1], header_line, path)
        self._header = split(lines[header_line - 1].rstrip(), delimiter)
        # QTLtools adds a group and a strand to the four columns.
        self._first_sample = 6 if self._header[5:6] in (["strand"], ["strd"]) else 4
        self.samples = Samples(None, self._header[self._first_sample :], str(path))
        self.samples.require_distinct()

    def genes(self) -> Iterator[Gene]:
        first_lines: dict[str, int] = {}
        width = len(self._header)
        for number, line in islice(enumerate(self._lines, 1), self._header_line, None):
            if not line.strip() or line.startswith("#"):
                continue
            place = f"{self._path}, line {number}"
            check_width(line, number, self._path)
            cells = split(line, self._delimiter)
            if len(cells) < width or any(cells[width:]):
                raise InputError(
                    f"{place}: expected {width} fields, found {len(cells)}. "
                    "Write NA for a missing value."
                )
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


def is_bed_header(line: str) -> bool:
    return _HEADER.match(line) is not None


def find_expression_bed(lines: list[str], path: PathLike) -> ExpressionBed | None:
    """The lines as an expression BED, if their header is that of one."""
    for number, line in enumerate(lines[:_MAX_PREAMBLE_LINES], 1):
        if header := _HEADER.match(line):
            return ExpressionBed(lines, path, number, header[1].strip(" ") or WHITESPACE)
    return None


def _position(cell: str, place: str) -> int:
    try:
        if float(cell).is_integer() and abs(float(cell)) < 2**53:
            return int(float(cell))
    except ValueError:
        pass
    raise InputError(f"{place}: the position {shown(cell)} is not a whole number. Correct it.")
