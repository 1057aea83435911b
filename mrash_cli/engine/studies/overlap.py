"""How far the noise of two studies is correlated, as it is if they share samples.

Along an eigenvector of a window's LD with the eigenvalue λ, the z of two studies have the
covariance λ(c + gλ): c is the correlation of their noise, and g comes from the effects that they
share. So c is the intercept of a regression on λ, as in cross-trait LD score regression. But
eigenvalues come close to 0, where LD scores stay above 1, so this needs far fewer variants.
"""

import math
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.ld.band import among
from mrash_cli.engine.ld.shrinkage import MAX_FACTOR
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.slices import split_by_size
from mrash_cli.engine.studies.study import PlacedStudy

_WINDOWS, _WINDOW_SIZE = 100, 64  # The sample. It measures c to about 0.02.
_LEAST_WINDOWS = 5  # For a standard error.
_MOST_SE = 0.3  # Beyond it nothing is known, as where the variants are not in LD.
_LEAKED = 0.1  # A panel's errors let some signal into every eigenvector, as if λ were this larger.
# Such errors pass for shared noise. So this share of their part in the noise is taken off c. That
# leaves it within 0.03 of the truth where they raise the noise by a third.
_COMMON_ERRORS = 0.5
_DOUBT = 0.15  # Of that correction, as an SD. It is added to the SE.
_MOST_FROM_ERRORS = 1.0  # Beyond it they outweigh the rest of the noise, and c is unknown.
_LEAST_NOISE = 0.1  # A floor for an intercept that should be near 1.
_ALIKE, _ALIKE_IN_SD = 0.5, 4.0  # The limits of ``_by_likeness``.


class Overlap(NamedTuple):
    correlation: float  # Of the noise of their z.
    se: float


def overlap_of(first: PlacedStudy, second: PlacedStudy, width: int, team: Team) -> Overlap | None:
    """None if it can't be told from the variants that both tested, among the ``width`` columns."""
    pair = first, second
    is_common = np.all([own.by_column(own.is_tested, width) for own in pair], 0)
    if not is_common.any():
        return None
    rows = [own.rows(width)[is_common] for own in pair]
    n = np.array([own.marginal.n[at] for own, at in zip(pair, rows, strict=True)])
    z = np.sqrt(n) * [
        (own.marginal.correlation * own.signs)[at] for own, at in zip(pair, rows, strict=True)
    ]

    def window(run: slice) -> tuple[np.ndarray, float]:
        """Its sums for the regression, and its mean LD score."""
        r = np.zeros((run.stop - run.start,) * 2, np.float32)
        for study, own in zip(pair, rows, strict=True):
            signs = study.signs[own[run]]
            factor = min(study.factor, MAX_FACTOR)
            r += among(study.band, own[run], factor) * np.outer(signs, signs) / 2
        values, vectors = decompose(r)
        along = z[:, run] @ vectors / np.sqrt(values)
        return _regression_sums(values, *along), float(np.mean(values**2))

    runs = split_by_size(z.shape[1], _WINDOW_SIZE)
    chosen = np.unique(np.linspace(0, len(runs) - 1, _WINDOWS).astype(int))
    sums, ld_scores = zip(*team.map(window, [runs[k] for k in chosen]), strict=True)
    noises = np.array([np.mean(own.marginal.noise[own.is_tested]) for own in pair])
    return _by_regression(np.array(sums), noises) or _by_likeness(z, n, float(np.mean(ld_scores)))


def _by_regression(windows: np.ndarray, noises: np.ndarray) -> Overlap | None:
    """None if the windows are few, or without LD, or if the panel's errors hide the noise.

    ``noises`` has each study's mean variance of z, which those errors have raised from 1.
    """
    if len(windows) < _LEAST_WINDOWS:
        return None
    from_errors = _COMMON_ERRORS * (1 - 1 / noises)
    found, common = _correlation(windows.sum(0), from_errors)
    left_out = np.array([_correlation(windows.sum(0) - own, from_errors) for own in windows])
    jackknife = np.std(np.copysign(1, found) * left_out[:, 0] - left_out[:, 1])
    se = math.hypot(jackknife * math.sqrt(len(windows) - 1), _DOUBT * common)
    if common > _MOST_FROM_ERRORS or not se < _MOST_SE:
        return None
    return Overlap(math.copysign(min(max(abs(found) - common, 0), 1), found), se)


def _by_likeness(z: np.ndarray, n: np.ndarray, ld_score: float) -> Overlap | None:
    """A lower bound, if two studies' estimates differ far less than their errors would have it.

    That needs neither LD nor many variants, but shows only if most samples are shared.
    """
    estimates = z / np.sqrt(n)
    mean_square = float(np.mean((estimates[0] - estimates[1]) ** 2 / np.sum(1 / n, 0)))
    sd = math.sqrt(2 * ld_score / z.shape[1])  # Of that mean, which is 1 for independent studies.
    normal = (mean_square ** (1 / 3) - 1 + sd**2 / 9) / (sd / 3)  # By Wilson and Hilferty.
    if mean_square > _ALIKE or normal > -_ALIKE_IN_SD:
        return None
    per_correlation = float(np.mean(2 * np.sqrt(n.prod(0)) / n.sum(0)))
    return Overlap(min((1 - mean_square) / per_correlation, 1), mean_square * sd / per_correlation)


def _regression_sums(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One window's X'WX beside its X'WY, for two studies' z along its eigenvectors, over √λ.

    X is 1 and λ. Y is the product of the two, and the square of each. The weights W fall where
    the window has signal, and the more so the larger λ is.
    """
    scale = np.sqrt(max(np.mean(first**2), 1) * max(np.mean(second**2), 1))
    weights = 1 / scale / (1 + (scale - 1) * (values + _LEAKED)) ** 2
    columns = np.array([np.ones(len(values)), values, first * second, first**2, second**2])
    return (weights * columns[:2]) @ columns.T


def _correlation(sums: np.ndarray, from_errors: np.ndarray) -> tuple[float, float]:
    """c from such sums, and how much of it the panel's errors would give if they were common.

    Those errors make up at least the shares ``from_errors`` of the studies' noise, and all of it
    that exceeds 1. Both results are over the rest of the noise.
    """
    product, *squares = (np.linalg.pinv(sums[:, :2], 1e-6) @ sums[:, 2:])[0]
    variances = np.maximum(squares, _LEAST_NOISE)
    errors = variances * np.maximum(from_errors, 1 - 1 / variances)
    rest = math.sqrt((variances - errors).prod())
    return product / rest, math.sqrt(errors.prod()) / rest
