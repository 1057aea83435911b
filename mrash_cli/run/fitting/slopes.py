"""Covariates that are fitted as one slope, though the trait shows them to be categories."""

import logging
from collections.abc import Sequence

import numpy as np

from mrash_cli.io.tables.covariates import Covariates
from mrash_cli.io.text import shown

logger = logging.getLogger(__name__)

_MOST_LEVELS = 50
_MOST_TRAITS = 10  # Of thousands of genes, the first few tell enough.
_PASSES = 10  # Of backfitting. The covariates are seldom so alike as to need more.
# Less of the variance than this does little harm, and any curve in age shows in a biobank.
_LEAST_SHARE = 0.05
_LEAST_Z = 4.5  # Three times in a million by chance.


def warn_of_unfit_slopes(
    covariates: Covariates, rows: np.ndarray, names: Sequence[str], traits: np.ndarray
) -> None:
    """``traits`` has a column for each of these ``rows`` of the covariates."""
    columns = covariates.numbers_or_levels(rows)
    for name, values in columns.items():
        if values.dtype.kind != "f" or (values != values.round()).any():
            continue
        levels, codes = np.unique(values, return_inverse=True)
        if not 2 < len(levels) <= _MOST_LEVELS:
            continue
        for trait, y in zip(names[:_MOST_TRAITS], traits, strict=False):
            has_value = ~np.isnan(y)
            fitted = [own[has_value] for own in columns.values()]
            if share := _lack_of_fit(y[has_value], fitted, codes[has_value]):
                logger.warning(
                    "Covariate %s is fitted as one slope, but its %d values differ in %s in ways "
                    "that no slope fits, which leaves %.0f%% of the variance. If they are years, "
                    "sites or the like, give --categorical %s.",
                    shown(name),
                    len(levels),
                    shown(trait),
                    100 * share,
                    name,
                )
                break


def _lack_of_fit(y: np.ndarray, columns: list[np.ndarray], codes: np.ndarray) -> float:
    """The share of the residual variance that the levels' means explain. 0 unless it is clear."""
    between = len(np.unique(codes)) - 2
    within = len(y) - between - 1 - sum(map(_count_effects, columns))
    if min(between, within) < 1:
        return 0.0
    residual = y - y.mean()
    for column in columns * _PASSES:
        residual = residual - _fitted(residual, column)
    whole, explained = residual @ residual, np.sum(_fitted(residual, codes) ** 2)
    if not 1e-12 * np.var(y) * len(y) < whole or explained < _LEAST_SHARE * whole:
        return 0.0
    # Paulson's normal approximation to the F distribution.
    root = np.cbrt(explained / between / max((whole - explained) / within, 1e-12 * explained))
    a, b = 2 / (9 * between), 2 / (9 * within)
    z = ((1 - b) * root - (1 - a)) / np.sqrt(a + b * root**2)
    return float(explained / whole) if z > _LEAST_Z else 0.0


def _count_effects(column: np.ndarray) -> int:
    return 1 if column.dtype.kind == "f" else len(np.unique(column)) - 1


def _fitted(y: np.ndarray, column: np.ndarray) -> np.ndarray:
    """By a slope on floats, or by a mean for each integer."""
    if column.dtype.kind != "f":
        return (np.bincount(column, y) / np.maximum(np.bincount(column), 1))[column]
    centred = column - column.mean()
    return centred * (centred @ y / (centred @ centred or 1))
