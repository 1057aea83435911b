"""Covariates that are fitted as one slope, though the trait shows them to be categories."""

import logging
from collections.abc import Sequence

import numpy as np

from mrash_cli.io.tables.covariates import Covariates
from mrash_cli.io.text import shown

logger = logging.getLogger(__name__)

_MOST_LEVELS = 50
_MOST_TRAITS = 10  # Of thousands of genes, the first few tell enough.
_MOST_ROWS, _MOST_COLUMNS = 5000, 300  # Enough to tell, and quick.
# Less of the variance than this does little harm, and any curve in age shows in a biobank.
_LEAST_SHARE = 0.05
_LEAST_Z = 4.5  # Three times in a million by chance.


def warn_of_unfit_slopes(
    covariates: Covariates, rows: np.ndarray, names: Sequence[str], traits: np.ndarray
) -> None:
    """Warn of a covariate of a few whole numbers, such as years, whose effect is far from linear.

    ``traits`` has a row for each name, and a column for each of these ``rows`` of the covariates.
    """
    columns = covariates.numbers_or_levels(rows)
    for name, values in columns.items():
        if values.dtype.kind != "f" or (values != values.round()).any():
            continue
        levels, codes = np.unique(values, return_inverse=True)
        if not 2 < len(levels) <= _MOST_LEVELS:
            continue
        for trait, y in zip(names[:_MOST_TRAITS], traits, strict=False):
            has_value = np.flatnonzero(~np.isnan(y))
            if len(has_value) > _MOST_ROWS:
                has_value = np.random.default_rng(0).choice(has_value, _MOST_ROWS, replace=False)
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
    """The share of y's residual variance that levels ``codes`` explain beyond the covariates.

    It is 0 unless an F test is clearly significant.
    """
    # The categorical covariate with the most levels is taken out by its means, which is exact.
    factors = sorted((own for own in columns if own.dtype.kind != "f"), key=_count_levels)
    absorbed = factors.pop() if factors else np.zeros(len(y), int)
    numbers = [own for own in columns if own.dtype.kind == "f"]
    if len(numbers) + sum(map(_count_levels, factors)) > _MOST_COLUMNS or len(y) < 3:
        return 0.0
    design = np.column_stack([*numbers, *map(_indicators, factors)])
    whole, rank = _least_squares(design, y, absorbed)
    left, full_rank = _least_squares(np.hstack([design, _indicators(codes)]), y, absorbed)
    between = full_rank - rank  # The F test's degrees of freedom.
    within = len(y) - full_rank - _count_levels(absorbed)
    explained = whole - left
    is_exact = whole <= 1e-12 * np.var(y) * len(y)
    if min(between, within) < 1 or is_exact or explained <= _LEAST_SHARE * whole:
        return 0.0
    # Paulson's normal approximation to the F distribution.
    root = np.cbrt(explained / between / max((whole - explained) / within, 1e-12 * explained))
    a = 2 / (9 * between)
    b = 2 / (9 * within)
    z = ((1 - b) * root - (1 - a)) / np.sqrt(a + b * root**2)
    return float(explained / whole) if z > _LEAST_Z else 0.0


def _count_levels(codes: np.ndarray) -> int:
    return len(np.unique(codes))


def _indicators(codes: np.ndarray) -> np.ndarray:
    return (codes[:, None] == np.unique(codes)).astype(float)


def _least_squares(design: np.ndarray, y: np.ndarray, groups: np.ndarray) -> tuple[float, int]:
    """The residual sum of squares and the design's rank, beside a mean for each group."""
    counts = np.maximum(np.bincount(groups), 1)

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(groups, values) / counts)[groups]

    scaled = design / np.where(np.ptp(design, 0), design.std(0), np.inf)
    columns = np.transpose([centred(column) for column in scaled.T])
    y = centred(y)
    basis, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    basis = basis[:, singular_values > 1e-7 * np.sqrt(len(y))]
    return float(np.sum((y - basis @ (y @ basis)) ** 2)), basis.shape[1]
