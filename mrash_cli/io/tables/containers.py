"""The kinds of file that hold a table of samples, each turned into lines of text."""

import logging
import os
import re
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from mrash_cli.errors import InputError, import_extra
from mrash_cli.io.output import tsv_lines
from mrash_cli.io.tables.expression import is_bed_header
from mrash_cli.io.text import PathLike, composed, examples, read_lines, shown

logger = logging.getLogger(__name__)

_WORKBOOKS, _PARQUET = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"PAR1"
_PANDAS_ROW_NAMES = re.compile(r"__index_level_\d+__")
_CELLS_PER_BATCH = 1 << 22


@dataclass(frozen=True)
class TableText:
    """What a file says of its table. ``lines`` are numbered as the file's own lines or rows are."""

    lines: list[str]
    delimiter: str | None = None  # None if it has to be found out.
    categories: list[str] = field(default_factory=list)
    not_traits: list[str] = field(default_factory=list)  # Unless they are asked for by name.
    not_covariates: list[str] = field(default_factory=list)


def read_table_text(path: PathLike, ids: Container[str]) -> TableText:
    """``ids`` are those of the genotyped samples, which show where a workbook has its table."""
    magic = _first_bytes(path)
    if magic in _WORKBOOKS:
        return TableText(_workbook_lines(path, ids), "\t")
    if magic == _PARQUET and _is_binary(path):
        return TableText(_parquet_lines(path), "\t")
    lines = read_lines(path)
    return _oxford_text(lines, path, ids) or TableText(lines)


def _first_bytes(path: PathLike, count: int = 4) -> bytes:
    try:
        if os.path.isfile(path):  # A pipe can be read only once.
            with open(path, "rb") as file:
                return file.read(count)
    except OSError:  # The reader of text has the words for it.
        pass
    return b""


def _is_binary(path: PathLike) -> bool:
    """Not so a text table whose first column is named PAR1, for a parent."""
    return b"\0" in _first_bytes(path, 4096)


def _oxford_text(lines: list[str], path: PathLike, ids: Container[str]) -> TableText | None:
    """An Oxford .sample file, whose second line gives each column's type."""
    names, types = (line.split() for line in [*lines[:2], ""][:2])
    if types[:1] != ["0"] or len(names) != len(types) or not set(types) <= set("0DCPB"):
        return None
    says_so = names[0].upper() == "ID_1" or ".sample" in os.path.basename(path)
    if not says_so and (names[0].upper() != "ID" or "0" in ids or set(types) == {"0"}):
        return None
    id_names = ["FID", "IID"] if "ID_2" in map(str.upper, names[1:2]) else ["IID"]
    columns = dict(list(zip(names, types, strict=True))[len(id_names) :])

    def of_type(letters: str) -> list[str]:
        return [name for name, letter in columns.items() if letter in letters]

    header = ("\t" if "\t" in lines[0] else " ").join(id_names + names[len(id_names) :])
    return TableText(
        [header, "", *lines[2:]],
        categories=of_type("D"),
        # Newer files give C for continuous traits as well as for covariates.
        not_traits=of_type("0DC" if of_type("PB") else "0D"),
        not_covariates=[*of_type("0PB"), "father", "mother"],
    )


def _workbook_lines(path: PathLike, ids: Container[str]) -> list[str]:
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
        raise InputError(
            f"{path}: this is a zip archive, or an Excel workbook that is damaged or has a "
            f"password ({error}). Save the table as CSV or TSV."
        ) from error
    filled = [name for name, rows in sheets.items() if any(map(any, rows))]
    if not filled:
        return [""]
    naming = [name for name in filled if any(c in ids for row in sheets[name] for c in row[:8])]
    chosen, *others = naming or filled
    if others:
        logger.warning(
            "%s: only the sheet %s is read, not %s. To use another, save it as a file of its own.",
            *(path, shown(chosen), examples(others)),
        )
    elif len(filled) > 1:
        logger.info("%s: the sheet %s is read, as it names the samples.", path, shown(chosen))
    return ["\t".join(map(_quoted, row)) for row in sheets[chosen]]


def _sheet_rows(sheet: Any) -> list[list[str]]:
    rows = [list(map(_cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    # Empty rows stay, for the rows' numbers. Empty columns at the left would hide the IDs.
    margin = min((next(k for k, c in enumerate(row) if c) for row in rows if any(row)), default=0)
    return [row[margin:] for row in rows]


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))  # Every number is a float here, the ID 101 too.
    return composed(" ".join(str(value).replace("\0", "").split()))


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell


def _parquet_lines(path: PathLike) -> list[str]:
    import pyarrow.parquet as pq

    try:
        table = _with_index_in_place(pq.ParquetFile(path).read())
        names = ["" if _PANDAS_ROW_NAMES.fullmatch(name) else name for name in table.column_names]
        lines = ["\t".join(map(_quoted, names))]
        for batch in table.to_batches(max(1, _CELLS_PER_BATCH // max(1, len(names)))):
            if batch.num_rows:
                lines += composed(tsv_lines(batch.columns).to_pybytes().decode()).split("\n")[:-1]
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{path}: this Parquet file is damaged, or holds more than a plain table ({error}). "
            "Copy it again, or save the table as TSV."
        ) from error
    return lines


def _with_index_in_place(table: pa.Table) -> pa.Table:
    """pandas stores a frame's index after its columns."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in table.column_names if name in stored]
    columns = [name for name in table.column_names if name not in index]
    if not index:
        return table
    if not is_bed_header("\t".join(columns[:4])):
        return table.select(index + columns)
    fourth = table.schema.field(columns[3]).type
    lacks_gene = pa.types.is_floating(fourth) or pa.types.is_integer(fourth)
    is_named = not _PANDAS_ROW_NAMES.fullmatch(index[0])
    is_text = not pa.types.is_integer(table.schema.field(index[0]).type)
    gene = index[:1] if lacks_gene and (is_named or is_text) else []
    return table.select(columns[:3] + gene + columns[3:])
