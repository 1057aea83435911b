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


class Overlap(NamedTuple):
    correlation: float  # Of the noise of their z.
    se: float


def overlap_of(first: PlacedStudy, second: PlacedStudy, width: int, team: Team) -> Overlap | None:
    """None if the studies tested too few of the ``width`` columns in common, or too few in LD.

    It is None too if their effects are so large that the panel's errors hide the noise.
    """
    pair = first, second
    is_common = np.all([own.by_column(own.is_tested, width) for own in pair], 0)
    rows = [own.rows(width)[is_common] for own in pair]
    runs = split_by_size(len(rows[0]), _WINDOW_SIZE)
    if len(runs) < _LEAST_WINDOWS:
        return None
    zs = [own.marginal.correlation * np.sqrt(own.marginal.n) * own.signs for own in pair]

    def sums(run: slice) -> np.ndarray:
        r = np.zeros((run.stop - run.start,) * 2, np.float32)
        for study, own in zip(pair, rows, strict=True):
            signs = study.signs[own[run]]
            factor = min(study.factor, MAX_FACTOR)
            r += among(study.band, own[run], factor) * np.outer(signs, signs) / 2
        values, vectors = decompose(r)
        along = [z[own[run]] @ vectors / np.sqrt(values) for z, own in zip(zs, rows, strict=True)]
        return _regression_sums(values, *along)

    chosen = np.unique(np.linspace(0, len(runs) - 1, _WINDOWS).astype(int))
    windows = np.array(team.map(sums, [runs[k] for k in chosen]))
    # The share of each study's noise that comes from the panel's errors, and may well be common.
    noises = np.array([np.mean(own.marginal.noise[own.is_tested]) for own in pair])
    from_errors = _COMMON_ERRORS * (1 - 1 / noises)
    found, common = _correlation(windows.sum(0), from_errors)
    left_out = np.array([_correlation(windows.sum(0) - own, from_errors) for own in windows])
    jackknife = np.std(np.copysign(1, found) * left_out[:, 0] - left_out[:, 1])
    se = math.hypot(jackknife * math.sqrt(len(windows) - 1), _DOUBT * common)
    if common > _MOST_FROM_ERRORS or not se < _MOST_SE:
        return None
    return Overlap(math.copysign(min(max(abs(found) - common, 0), 1), found), se)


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
