"""The table of an Excel workbook, as lines of tab-separated text."""

import logging
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from mrash_cli.errors import InputError, import_extra
from mrash_cli.io import limits
from mrash_cli.io.text import PathLike, composed, examples, shown
from mrash_cli.io.text.compression import stored_bytes
from mrash_cli.io.text.fields import quoted

logger = logging.getLogger(__name__)

_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CELL_WITH_VALUE = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]{1,3})(\d+)"[^<>]*(?<!/)>(?!</)')
_XML_BYTES = 1 << 20


def is_workbook(path: PathLike) -> bool:
    """Whether the file starts as an Excel workbook does. So does any zip archive."""
    return stored_bytes(path).startswith(_MAGIC)


def workbook_lines(path: PathLike, is_sought: Callable[[str], bool]) -> list[str]:
    """A line for each row of the first visible sheet that has a cell which ``is_sought``."""
    _check_archive(path)
    calamine = import_extra("python_calamine", "excel", f"{path}, an Excel workbook,")
    try:
        with open(path, "rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = {
            sheet.name: _sheet_rows(book.get_sheet_by_name(sheet.name))
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
            and sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }
    except calamine.CalamineError as error:
        raise _not_a_workbook(path, error) from error
    filled = [name for name, rows in sheets.items() if any(map(any, rows))]
    if not filled:
        return [""]
    naming = [name for name in filled if any(any(map(is_sought, row)) for row in sheets[name])]
    chosen, *others = naming or filled
    if others:
        logger.warning(
            "%s: only the sheet %s is read, not %s. To use another, save it as a file of its own.",
            path,
            shown(chosen),
            examples(others),
        )
    elif len(filled) > 1:
        logger.info("%s: the sheet %s is read, as it has the IDs.", path, shown(chosen))
    return ["\t".join(map(quoted, row)) for row in sheets[chosen]]


def _not_a_workbook(path: PathLike, error: Exception) -> InputError:
    return InputError(
        f"{path}: this is a zip archive, or an Excel workbook that is damaged or has a "
        f"password ({error}). Unpack it, or save the table as CSV or TSV."
    )


def _check_archive(path: PathLike) -> None:
    """Refuse a workbook that would take too much memory.

    The library holds every cell up to a sheet's farthest value, and aborts if it cannot.
    """
    if not zipfile.is_zipfile(path):
        return
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.MAX_TEXT_BYTES:
                raise InputError(
                    f"{path}: past the limit of {limits.MAX_TEXT_BYTES:,} bytes for a workbook "
                    "or zip archive. Unpack it, or save the table as CSV or TSV."
                )
            for name in archive.namelist():
                if re.fullmatch(r"(?i)xl/worksheets/[^/]+\.xml", name):
                    with archive.open(name) as sheet:
                        _check_extent(_cells_with_values(sheet), path)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise _not_a_workbook(path, error) from error


def _cells_with_values(sheet: Any) -> Iterator[tuple[bytes, bytes]]:
    """The column letters and row number of each filled cell in a sheet's XML."""
    left = b""
    while piece := sheet.read(_XML_BYTES):
        text, bracket, rest = (left + piece).rpartition(b"<")
        left = bracket + rest[:_XML_BYTES]
        yield from _CELL_WITH_VALUE.findall(text)


def _check_extent(cells: Iterator[tuple[bytes, bytes]], path: PathLike) -> None:
    count = 0
    last_row = 0
    columns = set()
    for column, row in cells:
        count = count + 1
        last_row = max(last_row, int(row))
        columns.add(column)
    last_column = max(columns, key=_column_number, default=b"")
    if last_row * _column_number(last_column) - count > limits.MAX_EMPTY_CELLS:
        raise InputError(
            f"{path}: a sheet has values as far as column {last_column.decode()} and row "
            f"{last_row:,}, which is past the limit of {limits.MAX_EMPTY_CELLS:,} empty cells. "
            "Delete what lies outside the table."
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))


def _sheet_rows(sheet: Any) -> list[list[str]]:
    rows = [list(map(_cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    # Empty rows stay, for the rows' numbers. Empty columns at the left would hide the IDs.
    margin = min((next(k for k, c in enumerate(row) if c) for row in rows if any(row)), default=0)
    return [row[margin:] for row in rows]


def _cell_text(value: object) -> str:
    if value == "":
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))  # Every number is a float here, the ID 101 too.
    return composed(" ".join(str(value).replace("\0", "").split()))
