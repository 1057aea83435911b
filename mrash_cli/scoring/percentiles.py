"""Where a score stands among those of the population that a model was trained on."""

import math
from statistics import NormalDist

import numpy as np

from mrash_cli.model.summary import Quantiles

_PROBABILITIES = np.array([0.1, 0.5, 1, 2.5, *range(5, 100, 5), 97.5, 99, 99.5, 99.9]) / 100
_LEAST_BEYOND = 2  # Samples past a quantile. The most extreme scores are single samples' data.


def score_quantiles(scores: np.ndarray, weights: np.ndarray | None) -> Quantiles:
    """The quantiles of the training samples' scores, which a model keeps to give percentiles.

    Each score must have been computed without its own sample's trait.
    """
    order = np.argsort(scores)
    masses = np.ones(len(scores)) if weights is None else weights[order]
    below = (np.cumsum(masses) - masses / 2) / masses.sum()
    tails = np.minimum(_PROBABILITIES, 1 - _PROBABILITIES)
    kept = _PROBABILITIES[(tails * len(scores) >= _LEAST_BEYOND) | (tails >= 0.25)]
    return {
        "probabilities": kept.tolist(),
        "scores": np.interp(kept, below, scores[order]).tolist(),
    }


def score_variance(quantiles: Quantiles | None) -> float:
    """The variance of the scores that the quantiles were taken from, or 0 without quantiles."""
    if not quantiles:
        return 0.0
    evenly = (np.arange(1000) + 0.5) / 1000
    return float(np.var(np.interp(evenly, quantiles["probabilities"], quantiles["scores"])))


def percentiles(scores: np.ndarray, quantiles: Quantiles | None) -> np.ndarray:
    """Each score's percentile in the training population, from 0 to 100; NaN without quantiles.

    Between the quantiles and beyond them, the distribution is a piece of a normal one.
    """
    if not quantiles:
        return np.full(len(scores), np.nan)
    probits = [NormalDist().inv_cdf(p) for p in quantiles["probabilities"]]
    knots, ties = np.unique(quantiles["scores"], return_inverse=True)
    heights = np.bincount(ties, probits) / np.bincount(ties)
    z = np.interp(scores, knots, heights)
    if len(knots) > 1:  # The last two quantiles alone would give too noisy a slope.
        inner = max(1, len(knots) // 4)
        for end, other, beyond in ((0, inner, np.minimum), (-1, -1 - inner, np.maximum)):
            slope = (heights[end] - heights[other]) / (knots[end] - knots[other])
            z += slope * beyond(scores - knots[end], 0)
    return normal_percentiles(z)


def normal_percentiles(z: np.ndarray) -> np.ndarray:
    return 50 * np.array([math.erfc(value) for value in (-z / math.sqrt(2)).tolist()])
