"""Lines of text cut into fields."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.text import PathLike
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

Record = tuple[int, str]  # line number and text

WHITESPACE = " "
UNDIVIDED = "\0"  # never in text, so a line stays one field
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE, UNDIVIDED)

_FILLER = ' \t,;"\xa0\x0c'
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_MAX_LINES_IN_FIELD = 20


def filled_records(records: Iterable[Record], path: PathLike) -> list[Record]:
    """The records that hold more than delimiters. A row of empty cells counts as blank."""
    filled = [record for record in records if record[1].strip(_FILLER)]
    for number, line in filled:
        if len(line) >= limits.MAX_COLUMNS:
            check_width(line, number, path)
    return filled


def check_width(line: str, number: int, path: PathLike) -> None:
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


def join_quoted_lines(
    lines: list[str], delimiter: str, path: PathLike, is_comment: Callable[[str], bool]
) -> Iterator[Record]:
    """Rejoin the lines of a field whose quotes enclose a line break."""
    starts_field = r"\s" if delimiter == WHITESPACE else re.escape(delimiter)
    left_open = re.compile(rf'(?:^|{starts_field}) ?"(?:[^"]|"")*+\Z')
    joined = []
    number, text = 0, ""
    for record in enumerate(lines, 1):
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
