"""Traits and covariates that Python callers give: arrays, data frames and dicts of columns."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.tables.joining import align
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import examples, shown
from mrash_cli.io.text.values import (
    DEFAULT_MISSING_CODES,
    binary_words,
    is_number,
    label_of,
    missing_labels,
    to_number,
)

logger = logging.getLogger(__name__)

_NO_VALUE = {"None", "NaT"}  # Missing values of Python and pandas, once turned into text.


class Genotyped(Protocol):
    """The genotypes to whose samples the columns are aligned."""

    samples: Samples
    names_samples: bool
    indexes_samples: bool


class Column(NamedTuple):
    """One trait or covariate: a float for each genotyped sample, with NaN for missing.

    A column of text has sorted ``levels``, and its values are indices into them.
    """

    values: np.ndarray
    levels: list[str] | None = None
    is_category: bool = False  # By its type, or as text with no number in it.

    def places(self) -> np.ndarray:
        """Each sample's index into ``levels``, or -1 if its value is missing."""
        return np.nan_to_num(self.values, nan=-1).astype(np.int64)

    def trait_values(self, what: str) -> np.ndarray:
        """Numbers, or 1 and 0 for words such as case and control."""
        if self.levels and (meanings := binary_words(self.levels)):
            return np.array([*map(meanings.get, self.levels), np.nan])[self.places()]
        return self.numbers(what)

    def numbers(self, what: str) -> np.ndarray:
        """The values as numbers. ``what`` names the column in the error if it holds words."""
        if self.levels is None:
            return self.values
        if words := [level for level in self.levels if not is_number(level)]:
            raise InputError(
                f"{what} must be numbers, but holds {examples(words)}. Write NaN for missing, "
                "or if it is a covariate of categories, declare it categorical."
            )
        numbers = np.array([*map(to_number, self.levels), np.nan])
        return numbers[self.places()]


def array_columns(
    values: Any, genotypes: Genotyped, what: str, stem: str, missing_codes: Sequence[str] | None
) -> dict[str, Column]:
    """A caller's columns by name, each in the order of the genotyped samples.

    ``what`` names the argument in messages. A column without a name is called ``stem``, followed
    by its number if it is part of a matrix.
    """
    named = _split(values, what, stem)
    if not named or len(dict(named)) != len(named):
        raise InputError(f"{what} needs at least one column, and a distinct name for each.")
    columns = {}
    rows = None
    previous_index = None
    for name, given in named:
        column = _read(given, f"{what} {shown(name)}", missing_codes or ())
        index = given.index if hasattr(given, "iloc") else None
        if index is None:
            rows = None
        elif previous_index is None or not index.equals(previous_index):
            # A frame's columns share one index, which is matched only once.
            rows = _rows_by_index(given, genotypes, what)
        previous_index = index
        aligned = column.values if rows is None else np.append(column.values, np.nan)[rows]
        if len(aligned) != len(genotypes.samples):
            raise InputError(
                f"{what} has {len(aligned)} rows, but there are {len(genotypes.samples)} samples."
            )
        columns[name] = column._replace(values=aligned)
    return columns


def _split(values: Any, what: str, stem: str) -> list[tuple[str, Any]]:
    """The name and the values of each column of a dict, data frame, matrix or vector."""
    if hasattr(values, "keys") and getattr(values, "ndim", 2) == 2:
        return [(str(name), values[name]) for name in values]
    try:
        array = values if hasattr(values, "ndim") else np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} must have rows of one length.") from error
    if array.ndim == 2:
        return [(f"{stem}{k + 1}", array[:, k]) for k in range(array.shape[1])]
    name = getattr(values, "name", None) if hasattr(values, "iloc") else None
    return [(name if isinstance(name, str) else stem, array)]


def _read(given: Any, what: str, missing_codes: Sequence[str]) -> Column:
    array = np.ma.asarray(given)
    if array.ndim != 1:
        raise InputError(f"{what} has shape {array.shape}. Give one value for each sample.")
    is_category = str(getattr(given, "dtype", "")) == "category"
    codes = np.array([to_number(code) for code in missing_codes], float)
    if is_category or array.dtype.kind in "OU":
        labels = [label_of(str(int(v) if isinstance(v, bool) else v)) for v in array.tolist()]
        absent = missing_labels(labels, None).difference(DEFAULT_MISSING_CODES)
        levels = sorted(
            label
            for label in set(labels) - {*absent, *_NO_VALUE, *missing_codes}
            if to_number(label) not in codes.tolist()
        )
        places = {level: place for place, level in enumerate(levels)}
        values = np.array([places.get(label, np.nan) for label in labels], float)
        return Column(values, levels, is_category or not any(map(is_number, levels)))
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must be numbers or text, not {array.dtype}.")
    numbers = np.ma.filled(array.astype(float), np.nan)
    if np.isinf(numbers).any():
        raise InputError(f"{what} is infinite in row {np.isinf(numbers).argmax()}.")
    if not missing_codes and set(numbers[numbers < 0].tolist()) == {-9}:
        logger.warning("%s: -9 is a value in an array. If it means missing, write NaN.", what)
    return Column(np.where(np.isin(numbers, codes), np.nan, numbers))


def axis_labels(frame: Any, axis: str) -> list[str]:
    """A data frame's labels, unless they are only 0, 1, 2, ... Other objects have none."""
    labels: Any = getattr(frame, axis, None)
    if not hasattr(labels, "tolist") or (found := labels.tolist()) == list(range(len(found))):
        return []
    return [str(label) for label in found]


def _rows_by_index(series: Any, genotypes: Genotyped, what: str) -> np.ndarray | None:
    """The row of ``series`` for each genotyped sample, or -1. None means to go by position.

    Rows are matched by ID if both the index and the genotypes name samples, or if the index holds
    the samples' IDs in another order.
    """
    if not genotypes.indexes_samples:
        return None
    samples = genotypes.samples
    labels = axis_labels(series, "index")
    index = labels or [str(row) for row in range(len(series))]
    both_named = bool(labels) and genotypes.names_samples
    if index == samples.iid or not (both_named or set(index) == set(samples.iid)):
        return None
    if not all(isinstance(label, str) for label in series.index):
        raise InputError(
            f"The index of {what} is not the genotypes' sample IDs, and may be row numbers. "
            "Index it by IDs as text, or put it in the genotypes' order and pass .to_numpy()."
        )
    return align(Samples(None, index, f"The index of {what}"), samples)
