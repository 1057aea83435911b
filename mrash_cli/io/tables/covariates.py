"""Covariates, aligned to the genotyped samples, and their columns in a design matrix."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.tables.array_columns import Column
from mrash_cli.io.tables.joining import align
from mrash_cli.io.tables.plausibility import check_categories, check_numeric_covariate
from mrash_cli.io.tables.sample_tables import SampleTable, read_table
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike, examples, shown
from mrash_cli.io.text.values import (
    Floats,
    is_formatted_number,
    is_number,
    label_of,
    minus_nine_is_plausible,
    missing_labels,
    plain_spelling,
    to_number,
)
from mrash_cli.wording import count_level, counted

logger = logging.getLogger(__name__)

Rows = NDArray[np.int64]

_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}")


@dataclass(frozen=True)
class Term:
    """One column of the design: a numeric covariate, or the indicator of one level."""

    covariate: str
    level: str | None = None

    @property
    def label(self) -> str:
        return self.covariate if self.level is None else f"{self.covariate}={self.level}"


class _ArrayColumn:
    """A covariate from a Python caller, with the same attributes as ``_TableColumn``."""

    def __init__(self, name: str, column: Column, declared_category: bool) -> None:
        self._name = name
        self._column = column
        self.is_category = declared_category or column.is_category
        self.present = ~np.isnan(column.values)

    @cached_property
    def numbers(self) -> Floats:
        return self._column.numbers(f"Covariate {shown(self._name)}")

    @cached_property
    def levels(self) -> tuple[list[str], Rows]:
        if self._column.levels is not None:
            return self._column.levels, self._column.places()
        labels = [label_of(str(value)) for value in self.numbers[self.present].tolist()]
        levels, codes = np.unique(labels, return_inverse=True)
        all_codes = np.full(len(self.present), -1)
        all_codes[self.present] = codes
        return levels.tolist(), all_codes


class _TableColumn:
    """A covariate from a file, with a value for each of ``rows``, where -1 gives a missing one.

    It is parsed on demand, since at prediction the model decides whether it is numbers or levels.
    """

    def __init__(
        self,
        table: SampleTable,
        name: str,
        rows: Rows,
        missing_codes: Sequence[str] | None,
        declared_category: bool,
    ) -> None:
        self._table = table
        self._name = name
        self._rows = rows
        self._missing_codes = missing_codes
        self._declared_category = declared_category
        self._is_plain = not declared_category and table.plain_numbers(name) is not None

    @cached_property
    def _absent(self) -> set[str]:
        """The cell texts that mean a missing value."""
        cells = self._table.text(self._name)
        return missing_labels(cells, self._missing_codes, self._declared_category)

    @cached_property
    def is_category(self) -> bool:
        if self._declared_category:
            return True
        if self._is_plain:
            return False
        cells = self._table.text(self._name)
        if any(is_number(cell) for cell in cells if cell not in self._absent):
            return False
        # "1,234.5" or "12 kg" in every row is a number to fix, not a level for each sample.
        filled = set(cells) - self._absent
        return bool(filled) and not all(map(is_formatted_number, filled))

    @cached_property
    def numbers(self) -> Floats:
        try:
            values = self._table.numbers(self._name, self._missing_codes)
        except InputError as error:
            raise InputError(
                f"{error}\nIf these are categories, name the covariate in --categorical."
            ) from error
        cells = self._table.text(self._name)
        if self._missing_codes is None and minus_nine_is_plausible(values, cells):
            logger.warning(
                "%s: -9 is read as missing in %s, though other values are of that size. "
                "If it is a value, give --covar-missing-code NA.",
                self._table.path,
                shown(self._name),
            )
        if "0" in (self._missing_codes or ()) and "0" in cells:
            logger.warning(
                "%s: 0 is read as missing in the covariate %s. If it is a value, give "
                "--covar-missing-code NA,-9.",
                self._table.path,
                shown(self._name),
            )
        return np.where(self._rows >= 0, values[self._rows], np.nan)

    @cached_property
    def levels(self) -> tuple[list[str], Rows]:
        """The sorted levels, and each sample's index into them, or -1 if it is missing."""
        cells = [c if c in self._absent else label_of(c) for c in self._table.text(self._name)]
        levels = sorted(set(cells) - self._absent)
        places = {level: place for place, level in enumerate(levels)}
        codes = np.array([places.get(cell, -1) for cell in cells], dtype=np.int64)
        return levels, np.where(self._rows >= 0, codes[self._rows], -1)

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        """A mask of the samples that have a value."""
        if self._is_plain:
            return ~np.isnan(self.numbers)
        if not self.is_category:
            cells = set(self._table.text(self._name)) - self._absent
            if all(to_number(cell) is not None for cell in cells):
                return ~np.isnan(self.numbers)
        return self.levels[1] >= 0


class Covariates:
    """Named columns with one value for each sample, or each record.

    ``complete`` is a mask of the rows that have a value of every covariate.
    """

    def __init__(
        self, columns: Mapping[str, _ArrayColumn | _TableColumn], count: int, source: str
    ) -> None:
        self._columns = columns
        self._source = source
        self.names = list(columns)
        self.complete = np.ones(count, dtype=bool)
        for column in columns.values():
            self.complete &= column.present

    @staticmethod
    def from_columns(
        given: dict[str, Column], names: Sequence[str] = (), categorical: Sequence[str] = ()
    ) -> "Covariates":
        """The covariates in ``names`` and ``categorical``, or all if ``names`` is empty."""
        declared = expand_ranges(categorical, list(given))
        requested = expand_ranges(names, list(given)) or list(given)
        chosen = list(dict.fromkeys(requested + declared))
        if absent := [name for name in chosen if name not in given]:
            known = examples(list(given), 10)
            raise InputError(f"There is no covariate {examples(absent)}. Choose from {known}.")
        columns = {name: _ArrayColumn(name, given[name], name in declared) for name in chosen}
        count = len(given[chosen[0]].values)
        _describe_all(columns, count)
        return Covariates(columns, count, "the covariates")

    def followed_by(self, others: "Covariates | None") -> "Covariates":
        """These, and then any of the ``others`` that has a name of its own."""
        if others is None:
            return self
        columns = {**self._columns, **others._columns, **self._columns}
        return Covariates(columns, len(self.complete), others._source)

    def labels(self, name: str, rows: Rows) -> np.ndarray:
        """A category's level in each of these complete rows."""
        levels, codes = self._columns[name].levels
        return np.array(levels)[codes[rows]]

    def encode(self, rows: ArrayLike, warn: bool = True) -> tuple[list[Term], Floats]:
        """The terms and design matrix of these samples, with an indicator for every level.

        With ``warn``, covariates that a fit on these samples may get wrong are pointed out.
        """
        terms = self._terms(self._index(rows), "sample" if warn else None)
        return terms, self.evaluate(terms, rows)

    def encode_records(self, rows: Rows) -> tuple[list[Term], Rows, Floats]:
        """The design of these complete records, in sparse form.

        Returns the terms and two arrays of covariates x records: the index of the term to which
        the record contributes, and its value there, which is 1 for a category.
        """
        terms = self._terms(rows, "record")
        places = np.zeros((len(self.names), len(rows)), np.int64)
        values = np.ones(places.shape)
        for k, (name, by_level) in enumerate(_places_of(terms).items()):
            if None in by_level:
                places[k] = by_level[None]
                values[k] = self._columns[name].numbers[rows]
            else:
                places[k] = self._indicator_places(name, by_level, rows)
        return terms, places, values

    def numbers_or_levels(self, rows: Rows) -> dict[str, np.ndarray]:
        """For complete rows, each covariate's numbers as floats, or its categories as integers."""
        return {
            name: (column.levels[1] if column.is_category else column.numbers)[rows]
            for name, column in self._columns.items()
        }

    def _terms(self, index: Rows, noun: str | None) -> list[Term]:
        """The terms that occur in these rows.

        ``noun`` is what warnings call a row. None gives no warnings.
        """
        terms = []
        for name, column in self._columns.items():
            if column.is_category:
                terms += [Term(name, level) for level in self._levels_in(name, index)]
                if noun:
                    check_categories(name, column.levels[0], column.levels[1][index], noun)
            else:
                terms.append(Term(name))
                if noun:
                    check_numeric_covariate(name, column.numbers[index])
        return terms

    def evaluate(self, terms: Sequence[Term], rows: ArrayLike) -> Floats:
        """The columns of a fitted model for these samples, with NaN rows for incomplete ones.

        ``terms`` must list every level seen in training, including any dropped as collinear.
        """
        index = self._index(rows)
        places = _places_of(terms)
        if absent := [name for name in places if name not in self._columns]:
            raise InputError(
                f"{self._source}: the model needs the covariate {examples(absent)}, "
                f"but there is only {examples(self.names, 10)}. Add it."
            )
        matrix = np.zeros((len(index), len(terms)))
        incomplete = np.zeros(len(index), dtype=bool)
        for name, by_level in places.items():
            if None in by_level:
                values = self._columns[name].numbers[index]
                matrix[:, by_level[None]] = values
                incomplete |= np.isnan(values)
            else:
                targets = self._indicator_places(name, by_level, index)
                matrix[targets >= 0, targets[targets >= 0]] = 1
                incomplete |= targets < 0
        matrix[incomplete] = np.nan
        return matrix

    def _index(self, rows: ArrayLike) -> Rows:
        index = np.asarray(rows)
        return np.flatnonzero(index) if index.dtype == bool else index.astype(np.int64)

    def _levels_in(self, name: str, rows: Rows) -> list[str]:
        levels, codes = self._columns[name].levels
        seen = [levels[code] for code in np.unique(codes[rows]).tolist() if code >= 0]
        if len(seen) > limits.MAX_CATEGORIES:
            raise InputError(
                f"{self._source}: covariate {shown(name)} has {len(seen):,} categories, past the "
                f"limit of {limits.MAX_CATEGORIES:,}. Merge some, or leave it out of --covar-name."
            )
        return seen

    def _indicator_places(self, name: str, by_level: dict[str | None, int], rows: Rows) -> Rows:
        """For each row, the design column of its level, or -1 if it is missing."""
        levels, codes = self._columns[name].levels
        targets = np.array([by_level.get(level, -1) for level in levels] + [-1])[codes[rows]]
        unknown = np.unique(codes[rows][(targets < 0) & (codes[rows] >= 0)])
        if len(unknown):
            raise InputError(
                f"{self._source}: covariate {shown(name)} has the category "
                f"{examples([levels[code] for code in unknown])}, which training lacked. "
                f"Use {examples([str(level) for level in by_level], 8)}, or remove those samples."
            )
        return targets


def _places_of(terms: Sequence[Term]) -> dict[str, dict[str | None, int]]:
    """The design column of each term, by covariate and then by level (None if numeric)."""
    places: dict[str, dict[str | None, int]] = {}
    for place, term in enumerate(terms):
        places.setdefault(term.covariate, {})[term.level] = place
    return places


def read_covariates(
    path: PathLike,
    samples: Samples,
    names: Sequence[str] = (),
    skip: Sequence[str] = (),
    missing_codes: Sequence[str] | None = None,
    categorical: Sequence[str] = (),
    id_column: str | None = None,
) -> Covariates:
    """The covariates named, or else all but ``skip``. Text, and ``categorical``, are categories."""
    table = read_table(path, samples, default_name="COVAR", id_column=id_column)
    table.require_id_column()
    rows = align(table.samples, samples)
    return table_covariates(table, rows, names, skip, missing_codes, categorical)


def table_covariates(
    table: SampleTable,
    rows: Rows,
    names: Sequence[str],
    skip: Sequence[str],
    missing_codes: Sequence[str] | None,
    categorical: Sequence[str],
    noun: str = "genotyped sample",
) -> Covariates:
    """The covariates in these rows of a table, where -1 stands for a row that it lacks.

    Columns are chosen as in ``read_covariates``. ``noun`` is what the log calls a row.
    """
    path = table.path
    declared = [table.column_name(name) for name in expand_ranges(categorical, table.names)]
    skip = [*skip, *table.declared.not_covariates]
    requested = table.choose(expand_ranges(names, table.names), skip)
    chosen = list(dict.fromkeys(requested + declared))
    if not chosen:
        raise InputError(f"{path}: no column is left to use as a covariate. Check --covar-name.")
    declared += table.declared.categories
    columns = {
        name: _TableColumn(table, name, rows, missing_codes, name in declared) for name in chosen
    }
    _describe_all(columns, int(np.count_nonzero(rows >= 0)))
    covariates = Covariates(columns, len(rows), str(path))
    gaps = int(np.count_nonzero(~covariates.complete))
    lacking = counted(gaps, f"{noun} lacks", f"{noun}s lack")
    logger.log(count_level(gaps), "%s: %s a covariate.", path, lacking)
    return covariates


def expand_ranges(names: Sequence[str], columns: list[str]) -> list[str]:
    """As in PLINK, PC1-PC3 stands for those two columns and all between, unless it is a name."""
    expanded = []
    for name in names:
        first, _, last = name.partition("-")
        if name not in columns and first in columns and last in columns[columns.index(first) :]:
            expanded += columns[columns.index(first) : columns.index(last) + 1]
        else:
            expanded.append(name)
    return expanded


def _describe_all(columns: Mapping[str, _ArrayColumn | _TableColumn], listed: int) -> None:
    if numeric := [name for name, column in columns.items() if not column.is_category]:
        logger.info(
            "Read %s: %s.", counted(len(numeric), "numeric covariate"), examples(numeric, 8)
        )
    for name, column in columns.items():
        _describe(name, column, listed)


def _describe(name: str, column: _ArrayColumn | _TableColumn, listed: int) -> None:
    """Log a covariate's type and missing count. ``listed`` counts the rows that its source has."""
    gaps = listed - np.count_nonzero(column.present)
    if gaps == listed:
        raise InputError(
            f"Covariate {shown(name)} is missing for every sample. Leave it out with --covar-name."
        )
    missing = f", {gaps:,} missing" if gaps else ""
    if not column.is_category:
        logger.log(count_level(int(gaps)), "Covariate %s: numeric%s.", name, missing)
        return
    levels = column.levels[0]
    count = counted(len(levels), "category", "categories")
    logger.info("Covariate %s: %s (%s)%s.", name, count, examples(levels), missing)
    spellings: dict[str, str] = {}
    for level in levels:
        plain = plain_spelling(level)
        if spellings.setdefault(plain, level) != level:
            alike = examples([spellings[plain], level])
            logger.warning("Covariate %s: %s are taken as different categories.", name, alike)
            break
    if len(levels) > 10 and all(map(_DATE.fullmatch, levels)):
        logger.warning("Covariate %s has a category for each date. For a trend, give days.", name)
    elif len(levels) > max(10, listed // 2):
        logger.warning("Covariate %s is text, and its categories hold few samples each.", name)
