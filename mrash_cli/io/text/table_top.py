"""What the first lines of a large table show: its comments, delimiter, header and decimal mark."""

import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from mrash_cli.errors import InputError
from mrash_cli.io.text import PathLike, fields
from mrash_cli.io.text.fields import Record, filled_width, split
from mrash_cli.io.text.values import is_missing, is_number, uses_decimal_comma

logger = logging.getLogger(__name__)

_PROBE_LINES = 100
_LEAST_PROBE_LINES = 6
_PROBE_BYTES = 1 << 19
_MAX_COMMENTS = 100_000
_SETTING = re.compile(r"(track|browser) |sep=.$")  # For a genome browser, and for Excel.
_DIVIDED = re.compile(r"[\s,;|]")

NameTest = Callable[[str], bool]


@dataclass(frozen=True)
class TableTop:
    """The layout of a table, as its first lines show it."""

    comments: list[str]
    start: int  # The header's line number.
    line: str  # The header's text.
    delimiter: str
    header: list[str]  # Its cells, which may yet turn out to be a row of data.
    width: int  # The number of cells in a row, including empty ones at the end that have no name.
    rows: list[list[str]]  # The first few below the header.
    decimal_comma: bool
    has_quotes: bool


def read_top(
    lines: Iterable[bytes], path: PathLike, comment: re.Pattern[bytes], is_name: NameTest
) -> TableTop:
    """Find a table's layout. ``is_name`` tests for the names that its header is likely to have."""
    comments, records = _first_records(lines, path, comment)
    if comments and _is_header(comments[-1][1], [line for _, line in records], is_name):
        records.insert(0, comments.pop())
    if not records:
        raise InputError(f"{path}: there is no table in it. Check the file.")
    texts = [line for _, line in records]
    delimiter = _delimiter(texts, is_name)
    rows = [split(line, delimiter) for line in texts]
    width = fields.usual_width([row for row in rows[1:] if len(row) > 1] or rows[-1:])[0]
    place = _header_place(rows, width, delimiter, is_name)
    for number, line in records[:place]:
        fields.warn_of_title(path, number, line)
    is_narrow = len(rows[place]) < width
    header = _names(texts[place], delimiter)
    rows = rows[place + 1 :]
    if is_narrow and _has_row_names(header, rows, is_name):
        header = ["", *header]
    return TableTop(
        comments=[line for _, line in comments],
        start=records[place][0],
        line=texts[place],
        delimiter=delimiter,
        header=header,
        width=max(width, len(header)),
        rows=rows,
        decimal_comma=uses_decimal_comma([cell for row in rows for cell in row[:200]], delimiter),
        has_quotes=any('"' in line for line in texts),
    )


def _first_records(
    lines: Iterable[bytes], path: PathLike, comment: re.Pattern[bytes]
) -> tuple[list[Record], list[Record]]:
    """The comments at the top, and the first of the other lines that are not blank."""
    comments: list[Record] = []
    records: list[Record] = []
    size = 0
    for number, raw in enumerate(lines, 1):
        line = raw.decode().removesuffix("\n")
        if fields.is_blank(line):
            continue
        fields.check_width(line, number, path)
        if comment.match(raw) or (not records and _SETTING.match(line)):
            if not records:
                del comments[_MAX_COMMENTS:]
                comments.append((number, line))
            continue
        records.append((number, line))
        size += len(line)
        if len(records) >= (_PROBE_LINES if size < _PROBE_BYTES else _LEAST_PROBE_LINES):
            break
    return comments, records


def _delimiter(lines: list[str], is_name: NameTest) -> str:
    # Some programs write nothing but the ID for a variant without a result.
    divided = [line for line in lines if _DIVIDED.search(line.strip())]
    is_table = len(divided) > 1 or len(lines) < 3 or any(map(is_name, lines[0].split()))
    rows = divided if is_table and divided else lines
    return fields.find_delimiter(rows, lines, is_name)


def _names(line: str, delimiter: str) -> list[str]:
    cells = split(line.lstrip("#"), delimiter) or [""]
    cells[0] = cells[0].lstrip("#")
    return cells[: max(filled_width(cells), 1)]


def _is_header(comment: str, lines: list[str], is_name: NameTest) -> bool:
    """Whether the last comment is a header such as PLINK 2's, which starts with #CHROM."""
    if not re.match('"?#[^#]', comment) or "=" in comment:
        return False
    if not lines:
        return not comment.startswith("# ")
    delimiter = _delimiter([comment.lstrip("#"), *lines], is_name)
    names = _names(comment, delimiter)
    row = split(lines[0], delimiter)
    if not filled_width(row) <= len(names) <= len(row):
        return False
    if any(map(is_name, names)):
        return any(map(is_number, row)) or not any(map(is_name, row))
    return any(map(is_number, row)) and not comment.startswith("# ")


def _header_place(rows: list[list[str]], width: int, delimiter: str, is_name: NameTest) -> int:
    """The index of the header among ``rows``. Those above it are titles."""
    top = rows[: fields.MAX_TITLE_LINES]
    filled = max(map(filled_width, rows[len(rows) // 2 :]))

    def is_named(cells: list[str]) -> bool:
        fits = min(filled, width) - 1 <= len(cells) and filled_width(cells) <= width
        return fits and any(map(is_name, cells[:200])) and not any(map(is_number, cells))

    def is_sparse(cells: list[str]) -> bool:
        return sum(map(bool, cells)) < min(filled - 1, filled / 2 + 1)

    first = next((place for place, cells in enumerate(top) if not is_sparse(cells)), 0)
    # A title can be as wide as the table. But a word such as SNP can also be a value in its rows.
    named = [place for place, cells in enumerate(top) if is_named(cells)]
    is_alone = len({tuple(top[place]) for place in named}) == 1
    is_full = delimiter != fields.WHITESPACE and sum(map(bool, top[first])) >= filled
    if not is_alone or any(map(is_name, top[first][:200])):
        return first
    return first if is_full and not _heads_numbers(rows[named[0] :]) else named[0]


def _heads_numbers(rows: list[list[str]]) -> bool:
    """Whether the first row has a word above a column of numbers."""
    for word, *below in zip(*rows, strict=False):
        values = [cell for cell in below if not is_missing(cell)]
        if not is_missing(word) and values and all(map(is_number, values)):
            return True
    return False


def _has_row_names(header: list[str], rows: list[list[str]], is_name: NameTest) -> bool:
    """Whether rows are longer than the header because R gives its row names no heading."""
    if 2 * sum(filled_width(row) == len(header) + 1 for row in rows) <= len(rows):
        return False
    # Otherwise it may be the last column that lacks a name.
    are_labels = all(row[0].isdecimal() or row[0] in row[1:] for row in rows)
    return not is_name(header[0]) or (are_labels and len({row[0] for row in rows}) == len(rows))
