"""The kinds of file that hold a table of samples, each turned into lines of text."""

import os
from collections.abc import Container
from dataclasses import dataclass, field

from mrash_cli.io import limits
from mrash_cli.io.text import PathLike
from mrash_cli.io.text.decoding import read_lines
from mrash_cli.io.text.parquet import is_parquet, parquet_chunks
from mrash_cli.io.text.workbooks import is_workbook, workbook_lines


@dataclass(frozen=True)
class TableText:
    """A table's lines, and the roles that its file declares for columns, by their names.

    ``lines`` keeps blank lines, so that an index gives the line or row number in the file.
    """

    lines: list[str]
    delimiter: str | None = None  # None if it has to be found out.
    categories: list[str] = field(default_factory=list)
    not_traits: list[str] = field(default_factory=list)  # Unless they are asked for by name.
    not_covariates: list[str] = field(default_factory=list)


def read_table_text(path: PathLike, ids: Container[str]) -> TableText:
    """Read a text file, workbook or Parquet file as lines.

    ``ids`` are those of the genotyped samples, which show where a workbook has its table.
    """
    if is_workbook(path):
        return TableText(workbook_lines(path, ids.__contains__), "\t")
    if is_parquet(path):
        text = b"".join(parquet_chunks(path, limits.MAX_TEXT_BYTES))
        return TableText(text.decode().split("\n"), "\t")
    lines = read_lines(path)
    return _oxford_text(lines, path, ids) or _tassel_text(lines) or TableText(lines)


def _oxford_text(lines: list[str], path: PathLike, ids: Container[str]) -> TableText | None:
    """An Oxford .sample file, whose second line gives each column's type."""
    names = lines[0].split()
    types = lines[1].split() if len(lines) > 1 else []
    if types[:1] != ["0"] or len(names) != len(types) or not set(types) <= set("0DCPB"):
        return None
    is_evidently_oxford = names[0].upper() == "ID_1" or ".sample" in os.path.basename(path)
    if not is_evidently_oxford and (names[0].upper() != "ID" or "0" in ids or set(types) == {"0"}):
        return None
    id_names = ["FID", "IID"] if "ID_2" in map(str.upper, names[1:2]) else ["IID"]
    columns = dict(list(zip(names, types, strict=True))[len(id_names) :])

    def of_type(letters: str) -> list[str]:
        return [name for name, letter in columns.items() if letter in letters]

    delimiter = "\t" if "\t" in lines[0] else " "
    header = delimiter.join(id_names + names[len(id_names) :])
    return TableText(
        [header, "", *lines[2:]],
        categories=of_type("D"),
        # Newer files give C for continuous traits as well as for covariates.
        not_traits=of_type("0DC" if of_type("PB") else "0D"),
        not_covariates=[*of_type("0PB"), "father", "mother"],
    )


def _tassel_text(lines: list[str]) -> TableText | None:
    """TASSEL 5's <Phenotype> file, whose second line gives each column's type."""
    if len(lines) < 3 or lines[0].strip().lower() != "<phenotype>":
        return None
    types = lines[1].lower().split()
    names = lines[2].split()
    if len(types) != len(names) or not set(types) <= {"taxa", "data", "covariate", "factor"}:
        return None

    def of_type(*wanted: str) -> list[str]:
        return [name for name, kind in zip(names, types, strict=True) if kind in wanted]

    return TableText(
        ["", "", *lines[2:]],
        categories=of_type("factor"),
        not_traits=of_type("covariate", "factor"),
        not_covariates=of_type("data"),
    )
