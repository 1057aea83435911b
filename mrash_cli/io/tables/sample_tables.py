"""The one reader of sample tables: phenotypes, covariates, folds and lists."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mrash_cli.errors import AbsentColumnError, InputError
from mrash_cli.io.tables.cells import Grid
from mrash_cli.io.tables.containers import TableText, read_table_text
from mrash_cli.io.tables.id_columns import IdColumns, KnownSamples
from mrash_cli.io.tables.joining import align
from mrash_cli.io.tables.samples import NO_FAMILY, Samples
from mrash_cli.io.text import PathLike, examples, shown
from mrash_cli.io.text.names import name_key
from mrash_cli.io.text.values import Floats, label_of, missing_labels, parse_numbers
from mrash_cli.wording import counted

__all__ = [
    "SampleTable",
    "read_folds",
    "read_sample_list",
    "read_table",
]

logger = logging.getLogger(__name__)

_ONE_ROW = "Keep one row for each sample, unless you fit records with --repeated."
_FOR_RECORDS = "If these are repeated records, give --repeated. Otherwise keep one of the rows."


class SampleTable:
    """Sample IDs, and named columns that stay text until they are asked for as numbers.

    With ``records``, a sample keeps all its rows. ``id_column`` names the column of IIDs, if the
    table has one of that name.
    """

    def __init__(
        self,
        text: TableText,
        path: PathLike,
        samples: Samples | None = None,
        repeats: bool = False,
        default_name: str = "COLUMN",
        records: bool = False,
        id_column: str | None = None,
    ) -> None:
        self.path = path
        self._repeats = repeats
        self._id_column = id_column
        self.declared = replace(text, lines=[])
        known = KnownSamples(samples, id_column)
        grid = Grid(text.lines, path, known, comments=not repeats, delimiter=text.delimiter)
        self._grid = grid
        if not grid.lines or not grid.width:
            raise InputError(f"{path}: there are no rows of data. Check the file.")
        ids = IdColumns(grid.header, grid.width, grid.column, known, path)
        places = [place for place in range(grid.width) if place not in ids.labels]
        self._has_id_column = ids.is_given
        self.has_header = grid.header is not None
        header = grid.header or [""] * grid.width
        self.names = [
            header[place] or f"{default_name}{number}" for number, place in enumerate(places, 1)
        ]
        self._places = dict(zip(self.names, places, strict=True))
        self._check_names([grid.header[place] for place in ids.labels if grid.header])
        self._rows: list[int] | None = None  # The rows that are kept, if any were dropped.
        if ids.iid is None:
            self.samples = self._by_position(samples)
        else:
            self.samples = _samples_of(grid, ids.fid, ids.iid, path)
            if not repeats and not records:
                self.drop_repeated_rows(_FOR_RECORDS if default_name == "PHENO" else _ONE_ROW)

    def require_id_column(self) -> None:
        """Refuse a table that lacks the column of --id-column, which a main table must have."""
        if self._id_column and not self._has_id_column:
            raise InputError(
                f"{self.path}: there is no column {shown(self._id_column)} for --id-column. "
                f"Choose from {examples(self._grid.header or [], 10) or 'a table with a header'}."
            )

    def text(self, name: str) -> list[str]:
        """The cells of a column, one for each of ``samples``."""
        cells = self._grid.column(self._places[self.column_name(name)])
        return cells if self._rows is None else [cells[row] for row in self._rows]

    def numbers(self, name: str, missing_codes: Sequence[str] | None = None) -> Floats:
        """A column as finite numbers, with NaN where it is missing."""
        if missing_codes is None and self._repeats:
            missing_codes = ["NA"]
        return parse_numbers(
            self.text(name),
            missing_codes,
            lambda row: self.locate(name, row),
            self._grid.decimal_comma,
            self.plain_numbers(name),
        )

    def plain_numbers(self, name: str) -> Floats | None:
        """A column of numbers in the usual form, or else None. --missing-code is not applied."""
        values = self._grid.plain_numbers(self._places[self.column_name(name)])
        return values if values is None or self._rows is None else values[self._rows]

    def locate(self, name: str, row: int) -> str:
        """The place of a cell, for a message."""
        if self._grid.transposed:
            line = self._grid.column_lines[self._places[self.column_name(name)]]
            return f"{self.path}, line {line}, sample {shown(self.samples.iid[row])}"
        line = self._grid.lines[row if self._rows is None else self._rows[row]]
        return f"{self.path}, line {line}, column {shown(name)}"

    def column_name(self, name: str) -> str:
        """The name itself, after checking that the table has such a column."""
        if name not in self._places:
            raise AbsentColumnError(
                f"{self.path}: there is no column {shown(name)}. "
                f"Choose from {examples(self.names, 10) or 'a file that has values'}."
            )
        return name

    def choose(self, names: Sequence[str], skip: Sequence[str]) -> list[str]:
        """The columns named, or else all but those to skip and those of a pedigree."""
        if names:
            return [self.column_name(name) for name in dict.fromkeys(names)]
        left_out = set(skip)
        if {"PAT", "MAT"} <= self._places.keys():
            logger.info("%s: the columns PAT and MAT are not used.", self.path)
            left_out |= {"PAT", "MAT", "SID"}
        return [name for name in self.names if name not in left_out]

    def _check_names(self, id_names: list[str]) -> None:
        counts = Counter(self.names + id_names)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise InputError(
                f"{self.path}: more than one column is named {examples(repeated)}. Rename them."
            )

    def _by_position(self, samples: Samples | None) -> Samples:
        rows = len(self._grid.lines)
        if samples is None or rows != len(samples):
            needed = "" if samples is None else f" for {len(samples)} genotyped samples"
            raise InputError(
                f"{self.path}: no sample IDs, and {counted(rows, 'value')}{needed}. "
                "Add a column of IIDs."
            )
        logger.warning(
            "%s has no sample IDs: its rows are taken by position, in the order of %s.",
            self.path,
            samples.source,
        )
        return Samples(samples.fid, samples.iid, str(self.path))

    def drop_repeated_rows(self, advice: str, names: Sequence[str] = ()) -> None:
        """Keep each sample's first row. Raise an error with ``advice`` if its rows differ.

        Rows are compared in the columns ``names``, or in all if there are none.
        """
        repeats = self.samples.repeats()
        if not repeats:
            return
        for name in names or self.names:
            cells = self.text(name)
            for first, later in repeats:
                if cells[first] != cells[later]:
                    raise InputError(
                        f"{self.locate(name, later)}: sample {shown(self.samples.label(later))} "
                        f"is listed twice with different values (see line "
                        f"{self._grid.lines[first]}). {advice}"
                    )
        logger.info("%s: dropped %s.", self.path, counted(len(repeats), "duplicate row"))
        dropped = {later for _, later in repeats}
        self._rows = [row for row in range(len(self.samples)) if row not in dropped]
        self.samples = self.samples.take(self._rows)


def read_table(
    path: PathLike,
    samples: Samples | None = None,
    repeats: bool = False,
    default_name: str = "COLUMN",
    id_column: str | None = None,
) -> SampleTable:
    """Read a table of samples.

    ``samples`` are all the genotyped ones: they show which columns hold IDs, and give their order
    to a file that has none. ``repeats`` allows a sample on several rows, as in this program's own
    tables, where only NA is missing. Columns without a name are numbered after ``default_name``.
    """
    text = read_table_text(path, KnownSamples(samples))
    return SampleTable(
        text, path, samples, repeats=repeats, default_name=default_name, id_column=id_column
    )


def read_sample_list(
    path: PathLike, samples: Samples, id_column: str | None = None
) -> NDArray[np.bool_]:
    """Which samples a --keep or --remove file names. Further columns are ignored."""
    known = KnownSamples(samples, id_column)
    text = read_table_text(path, known)
    grid = Grid(text.lines, path, known, ragged=True, delimiter=text.delimiter)
    if not grid.lines or not grid.width:
        logger.warning("%s lists no samples.", path)
        return np.zeros(len(samples), dtype=bool)
    first_row = [grid.column(place)[0] for place in range(grid.width)]
    if len(grid.lines) == 1 and _is_row_of_iids(first_row, known):
        listed = Samples(None, first_row, str(path))
    else:
        ids = IdColumns(grid.header, grid.width, grid.column, known, path)
        iid_column = grid.width - 1 if ids.iid is None else ids.iid
        listed = _samples_of(grid, ids.fid, iid_column, path)
    distinct = np.ones(len(listed), dtype=bool)
    distinct[[later for _, later in listed.repeats()]] = False
    return align(listed.take(distinct), samples, is_subset=True) >= 0


def read_folds(path: PathLike, samples: Samples, id_column: str | None = None) -> list[str | None]:
    """Each sample's fold, from the column FOLD or the only column. None where it has none."""
    text = read_table_text(path, KnownSamples(samples))
    table = SampleTable(text, path, samples, default_name="FOLD", records=True, id_column=id_column)
    names = [name for name in table.names if name_key(name) == "fold"] or table.names
    if len(names) != 1:
        raise InputError(
            f"{path}: expected one column of folds after the IDs, found {len(names)}. Name it FOLD."
        )
    table.drop_repeated_rows("Folds split samples, not their records: give it one fold.", names)
    cells = table.text(names[0])
    absent = missing_labels(cells, None)
    labels = {cell: None if cell in absent else label_of(cell) for cell in set(cells)}
    return [
        None if row < 0 else labels[cells[row]] for row in align(table.samples, samples).tolist()
    ]


def _is_row_of_iids(cells: list[str], known: KnownSamples) -> bool:
    """Whether a lone line lists several samples, rather than one with its family and parents."""
    if known.count(cells) < 3:
        return False
    return cells[0] not in (cells[1], NO_FAMILY) and not known.count_pairs(cells[:1], cells[1:2])


def _samples_of(grid: Grid, fid: int | None, iid: int, path: PathLike) -> Samples:
    iids = grid.column(iid)
    if "" in iids:
        line = grid.lines[iids.index("")]
        raise InputError(f"{path}, line {line}: no sample ID. Fill it in, or remove the line.")
    fids = None if fid is None else [name or NO_FAMILY for name in grid.column(fid)]
    return Samples(fids, iids, str(path))
