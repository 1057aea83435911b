"""Lines of text cut into fields."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.text.values import is_number
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

Record = tuple[int, str]  # line number and text

WHITESPACE = " "
UNDIVIDED = "\0"  # never in text, so a line stays one field
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE, UNDIVIDED)
MAX_TITLE_LINES = 30

_FILLER = ' \t,;|"\xa0\x0c'
_TASSEL_TAG = re.compile(r"<\w+>\s*")  # It says what kind of table follows.
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_MAX_LINES_IN_FIELD = 20


def is_blank(line: str) -> bool:
    """Whether a line is empty, or holds only delimiters, quotes and spaces."""
    return not line.strip(_FILLER)


def filled_records(records: Iterable[Record], path: PathLike) -> list[Record]:
    """The records that are not blank."""
    filled = [record for record in records if record[1].strip(_FILLER)]
    for number, line in filled:
        if len(line) >= limits.MAX_COLUMNS:
            check_width(line, number, path)
    return filled


def check_width(line: str, number: int, path: PathLike) -> None:
    """Refuse a line with more columns than the limit, under any delimiter."""
    if len(line) >= limits.MAX_COLUMNS and max(map(line.count, DELIMITERS)) >= limits.MAX_COLUMNS:
        raise InputError(
            f"{path}, line {number}: past the limit of {limits.MAX_COLUMNS:,} columns. "
            "Check that this is the right file."
        )


def split(line: str, delimiter: str) -> list[str]:
    """The fields of a line, without their quotes and the spaces around them."""
    if delimiter == WHITESPACE:
        if '"' not in line:
            return line.split()
        return [word or quoted.replace('""', '"').strip() for quoted, word in _WORD.findall(line)]
    if '"' in line:
        return [field.strip() for field in _split_quoted(line, delimiter)]
    fields = line.split(delimiter)
    if line.isascii() and " " not in line and (delimiter == "\t" or "\t" not in line):
        return fields
    return [field.strip() for field in fields]


def usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """The commonest number of fields, and how many rows have it."""
    return Counter(map(len, rows)).most_common(1)[0]


def filled_width(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((len(cells) - place for place, cell in enumerate(reversed(cells)) if cell), 0)


def find_delimiter(
    rows: list[str],
    top: list[str],
    is_name: Callable[[str], bool],
    count_ids: Callable[[list[str]], int] = lambda cells: 0,
) -> str:
    """The delimiter that best splits a table.

    In order of priority, it is the one that yields known IDs, known column names (``is_name``),
    rows of one width, and a number in the last cell. ``rows`` are some lines of the table, and
    ``top`` those that may hold its header. ``count_ids`` counts the known IDs in a column's cells.
    """
    top = [line[:200] for line in top]  # The start of a line is enough to show its first columns.
    evidence = {}
    for delimiter in DELIMITERS:
        cut = [split(line, delimiter) for line in rows]
        width = usual_width(cut)[0]
        if width == 1 and delimiter != UNDIVIDED:
            continue
        starts = [split(line, delimiter) for line in top]
        named = any(len(cells) >= min(2, width) and any(map(is_name, cells)) for cells in starts)
        ids = max(count_ids([row[at] for row in cut + starts if at < len(row)]) for at in range(3))
        agreeing = sum(filled_width(row) <= width <= len(row) for row in cut)
        ends_in_number = any(map(is_number, cut[-1][-1:]))
        evidence[delimiter] = (ids, named, agreeing if width > 1 else 0, ends_in_number)
    most_ids = max(ids for ids, *_ in evidence.values())

    def merit(delimiter: str) -> tuple[int, ...]:
        ids, *others = evidence[delimiter]
        return 2 * ids > most_ids, *others

    return max(evidence, key=merit)


def with_width(cells: list[str], width: int, line: str, delimiter: str, place: str) -> list[str]:
    """Repair a line's cells to number ``width``, or raise an error that names it as ``place``."""
    if len(cells) >= width and not any(cells[width:]):
        return cells[:width]
    if delimiter == "\t" and all(cells):  # An editor may have put spaces for some tabs.
        words = split(line, WHITESPACE)
        if len(words) == width and (len(cells) == 1 or is_number(words[-1])):
            return words
    if line.count('"') == 1 and line.count(delimiter) == width - 1:  # A stray quote.
        return [cell.strip() for cell in line.split(delimiter)]
    raise wrong_width(place, width, len(cells))


def wrong_width(place: str, width: int, found: int) -> InputError:
    return InputError(
        f"{place}: expected {width} fields, found {found}. Write NA for a missing value, and quote "
        "text that holds the delimiter. If the file is cut short, copy it again."
    )


def warn_of_title(path: PathLike, number: int, line: str) -> None:
    level = logging.INFO if _TASSEL_TAG.fullmatch(line) else logging.WARNING
    logger.log(level, "%s, line %d: skipped as a title: %s", path, number, shown(line))


def single_spaced(text: bytes) -> bytes:
    """Lines with one space for each run of spaces and tabs, and none at their ends."""
    text = text.replace(b"\t", b" ")
    codes = np.frombuffer(text, np.uint8)
    after_gap = np.concatenate([[True], codes[:-1] <= ord(" ")])
    if (spare := (codes == ord(" ")) & after_gap).any():
        text = codes[~spare].tobytes()
    return text.replace(b" \n", b"\n").removesuffix(b" ")


def quoted(cell: str) -> str:
    """A cell for tab-separated text, enclosed in quotes if it contains one."""
    return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell


def join_quoted_lines(
    records: Iterable[Record],
    delimiter: str,
    path: PathLike,
    is_comment: Callable[[str], bool] = lambda line: False,
) -> Iterator[Record]:
    """Rejoin the lines of a field whose quotes enclose a line break."""
    starts_field = r"\s" if delimiter == WHITESPACE else re.escape(delimiter)
    left_open = re.compile(rf'(?:^|{starts_field}) ?"(?:[^"]|"")*+\Z')
    joined = []
    number, text = 0, ""
    for record in records:
        if text:
            text += "\n" + record[1]
        else:
            number, text = record
        if text.count('"') % 2 and not is_comment(text) and left_open.search(text):
            if text.count("\n") >= _MAX_LINES_IN_FIELD:
                break
            continue
        if "\n" in text:
            joined.append(number)
        yield number, text
        text = ""
    if text:
        raise InputError(f"{path}, line {number}: a quote is never closed. Close or remove it.")
    if joined:
        logger.warning(
            "%s: %s over several lines, starting at line %d. Check for a stray quote.",
            path,
            counted(len(joined), "quoted field runs", "quoted fields run"),
            joined[0],
        )


def _split_quoted(line: str, delimiter: str) -> list[str]:
    if delimiter == UNDIVIDED:
        text = line.strip()
        return [text[1:-1].replace('""', '"') if text[0] == text[-1] == '"' else text]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]  # the caller reports the wrong number of fields
