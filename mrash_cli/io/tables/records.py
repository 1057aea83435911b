"""Records: the rows of a trait's table. A sample is one record, or with --repeated several."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.tables.array_columns import Column, Genotyped, array_columns, axis_labels
from mrash_cli.io.tables.containers import read_table_text
from mrash_cli.io.tables.expression import find_expression_bed
from mrash_cli.io.tables.id_columns import KnownSamples
from mrash_cli.io.tables.joining import align, owners_of
from mrash_cli.io.tables.phenotypes import Phenotypes, read_phenotypes, table_phenotypes
from mrash_cli.io.tables.sample_tables import SampleTable, read_table
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.text.names import name_key
from mrash_cli.io.text.values import Floats
from mrash_cli.wording import count_level, counted

logger = logging.getLogger(__name__)

# Duplicate rows get a warning beyond this multiple of the number expected by chance. It is generous
# because a sample's records are more alike than others, so they tie more often.
_BEYOND_CHANCE = 10


@dataclass
class _ByPosition:
    """A stand-in for genotypes, with which array rows are taken in order and not matched by ID."""

    samples: Samples
    names_samples: bool = False
    indexes_samples: bool = False


class Records(ABC):
    """The records of the genotyped ``samples``, and the reading of a value for each of them."""

    samples: Samples
    owners: np.ndarray  # For each record, the index of its sample in ``samples``.
    noun: str  # What messages call a record.

    @abstractmethod
    def read(
        self, path: PathLike, default_name: str, id_column: str | None = None
    ) -> tuple[SampleTable, np.ndarray]:
        """A table of covariates or weights, and each record's row in it, or -1."""

    @abstractmethod
    def columns(
        self, values: Any, genotypes: Genotyped, what: str, stem: str, codes: Sequence[str] | None
    ) -> dict[str, Column]:
        """The columns of a Python caller's array, with a value for each record."""

    def read_traits(
        self,
        path: PathLike,
        names: Sequence[str],
        skip: Sequence[str],
        missing_codes: Sequence[str] | None,
        id_column: str | None,
    ) -> Phenotypes:
        """The traits ``names`` of a phenotype file, or all but ``skip``, for each record.

        This reads a row for each sample. Repeated records come with their traits instead.
        """
        assert len(self.owners) == len(self.samples)
        return read_phenotypes(path, self.samples, names, skip, missing_codes, id_column)

    @abstractmethod
    def by_sample(self, values: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        """From traits x records to traits x samples: the weighted means, and the summed weights."""


class SingleRecords(Records):
    """Each sample is one record."""

    noun = "sample"

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.owners = np.arange(len(samples))

    def read(
        self, path: PathLike, default_name: str, id_column: str | None = None
    ) -> tuple[SampleTable, np.ndarray]:
        table = read_table(path, self.samples, default_name=default_name, id_column=id_column)
        return table, align(table.samples, self.samples)

    def columns(
        self, values: Any, genotypes: Genotyped, what: str, stem: str, codes: Sequence[str] | None
    ) -> dict[str, Column]:
        return array_columns(values, genotypes, what, stem, codes)

    def by_sample(self, values: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        return values, weights


class RepeatedRecords(Records):
    """The rows of ``listed`` that belong to one of ``samples``."""

    noun = "record"

    def __init__(self, listed: Samples, samples: Samples) -> None:
        self._listed = listed
        self.samples = samples
        owners = owners_of(listed, samples)
        self._rows = np.flatnonzero(owners >= 0)
        self.owners = owners[self._rows]

    def by_sample(self, values: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        count = len(self.samples)
        means = sample_means(values, self.owners, count, weights)
        if weights is None:
            return means, None
        return means, np.array([np.bincount(self.owners, row, count) for row in weights])

    def read(
        self, path: PathLike, default_name: str, id_column: str | None = None
    ) -> tuple[SampleTable, np.ndarray]:
        """A table with a row for each record or for each sample, and each record's row or -1."""
        text = read_table_text(path, KnownSamples(self.samples))
        table = SampleTable(
            text, path, self.samples, default_name=default_name, records=True, id_column=id_column
        )
        theirs, ours = table.samples, self._listed
        if theirs.iid == ours.iid and (theirs.fid == ours.fid or not (theirs.fid and ours.fid)):
            rows = self._rows
        elif not theirs.repeats():
            return table, align(theirs, self.samples)[self.owners]
        else:
            owners = owners_of(theirs, self.samples)
            rows = np.flatnonzero(owners >= 0)
            if not np.array_equal(owners[rows], self.owners):
                table.drop_repeated_rows(
                    f"Give one row for each sample, or one for each row of {ours.source}, in the "
                    "same order."
                )
                return table, align(table.samples, self.samples)[self.owners]
        self._check_order(table, rows)
        return table, rows

    def _check_order(self, table: SampleTable, rows: np.ndarray) -> None:
        """Refuse a table whose rows are evidently other records of the same samples."""

    def columns(
        self, values: Any, genotypes: Genotyped, what: str, stem: str, codes: Sequence[str] | None
    ) -> dict[str, Column]:
        """Arrays with a row for each record or for each sample, as a value for each record."""
        first = values[next(iter(values))] if isinstance(values, dict) and values else values
        labels = axis_labels(first, "index")
        count = len(first) if np.ndim(first) else 0
        names_samples = labels != self._listed.iid and not set(labels).isdisjoint(self.samples.iid)
        if names_samples and len(set(labels)) < count:
            raise InputError(
                f"The index of {what} repeats samples, but not as the records do. Give one row "
                "for each sample, or one for each record, in the same order."
            )
        if count == len(self._listed) and not names_samples:
            aligned_to: Genotyped = _ByPosition(self._listed)
            rows = self._rows
        elif names_samples or count == len(self.samples):
            aligned_to = genotypes
            rows = self.owners
        else:
            raise InputError(
                f"{what} has {counted(count, 'row')}. Give one for each of the "
                f"{len(self._listed):,} records, or for each of the {len(self.samples):,} samples."
            )
        found = array_columns(values, aligned_to, what, stem, codes)
        return {name: own._replace(values=own.values[rows]) for name, own in found.items()}


class RecordTable(RepeatedRecords):
    """The records of a phenotype file."""

    def __init__(self, path: PathLike, samples: Samples, id_column: str | None = None) -> None:
        text = read_table_text(path, KnownSamples(samples))
        if find_expression_bed(text.lines, path):
            raise InputError(
                f"{path} is an expression BED, with one value for each sample and gene. "
                "Leave out --repeated."
            )
        self._table = SampleTable(
            text, path, samples, default_name="PHENO", records=True, id_column=id_column
        )
        self._table.require_id_column()
        super().__init__(self._table.samples, samples)

    def read_traits(
        self,
        path: PathLike,
        names: Sequence[str],
        skip: Sequence[str],
        missing_codes: Sequence[str] | None,
        id_column: str | None,
    ) -> Phenotypes:
        """``path`` is the file that these records come from, which has been read already."""
        traits = table_phenotypes(self._table, self._rows, names, skip, missing_codes)
        self._note_duplicates(traits.values)
        return traits

    def _cells(self, name: str) -> list[str]:
        cells = self._table.text(name)
        return [cells[row] for row in self._rows.tolist()]

    def _note_duplicates(self, values: Floats) -> None:
        """Log the rows that repeat another exactly, as a warning if chance cannot explain them.

        They are all kept, since two plots may well score alike. ``values`` is traits x records.
        """
        filled = np.asarray(~np.isnan(values).all(0))
        rows = zip(self.owners.tolist(), *map(self._cells, self._table.names), strict=True)
        distinct = {row for row, has_value in zip(rows, filled, strict=True) if has_value}
        total = int(filled.sum())
        ties = np.array(list(Counter(map(np.ndarray.tobytes, values.T[filled])).values()))
        sizes = np.bincount(self.owners[filled])
        expected = ties @ (ties - 1) / total**2 * (sizes @ (sizes - 1) / 2)
        count = total - len(distinct)
        exceeds_chance = count > 1 + _BEYOND_CHANCE * expected
        logger.log(
            logging.WARNING if exceeds_chance else count_level(count),
            "%s: %s another exactly. Each counts as a record, so remove any that are copies.",
            self._table.path,
            counted(count, "row repeats", "rows repeat"),
        )

    def _check_order(self, table: SampleTable, rows: np.ndarray) -> None:
        for name in table.names if table.has_header else ():
            if name not in self._table.names:
                continue
            cells = table.text(name)
            ours = self._cells(name)
            theirs = [cells[row] for row in rows.tolist()]
            if theirs != ours and sorted(theirs) == sorted(ours):
                at = next(k for k, cell in enumerate(theirs) if cell != ours[k])
                raise InputError(
                    f"{table.locate(name, rows[at])}: this is {shown(theirs[at])}, but that record "
                    f"has {shown(ours[at])} in {self._table.path}. Sort both files alike."
                )


def array_records(y: Any, samples: Samples) -> tuple[Records, Any]:
    """The records of a data frame or a dict, and its columns other than the IDs."""
    is_table = hasattr(y, "keys") and getattr(y, "ndim", 2) == 2
    keys = {name_key(str(name)): name for name in y} if is_table else {}
    if "iid" in keys:
        fid = list(map(str, y[keys["fid"]])) if "fid" in keys else None
        iid = list(map(str, y[keys["iid"]]))
        y = {name: np.asarray(y[name]) for name in y if name_key(str(name)) not in ("fid", "iid")}
    else:
        fid = None
        iid = axis_labels(y, "index")
        # Numbers may be left over from a larger frame, and match numeric IDs by chance.
        if iid and not all(isinstance(label, str) for label in y.index):
            iid = []
    if not iid:
        raise InputError(
            "With repeated=True, y must say whose each record is. Give a data frame or a dict "
            "with a column IID, or index it by the sample IDs as text."
        )
    return RepeatedRecords(Samples(fid, iid, "y"), samples), y


def sample_means(
    values: Floats, owners: np.ndarray, count: int, weights: Floats | None = None
) -> Floats:
    """Each sample's weighted mean over its records, or NaN if it has no value.

    ``values`` and ``weights`` are traits x records, and ``owners`` has each record's sample index.
    The result is traits x ``count`` samples.
    """
    record_weights = np.where(np.isnan(values), 0.0, 1.0 if weights is None else weights)
    weighted = np.nan_to_num(values) * record_weights
    sums = np.array([np.bincount(owners, row, count) for row in weighted])
    totals = np.array([np.bincount(owners, row, count) for row in record_weights])
    return sums / np.where(totals > 0, totals, np.nan)
