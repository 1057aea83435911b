"""Where a score stands among those of the population that a model was trained on."""

import numpy as np

from mrash_cli.model.summary import Quantiles

_PROBABILITIES = np.array([0.1, 0.5, 1, 2.5, *range(5, 100, 5), 97.5, 99, 99.5, 99.9]) / 100
_LEAST_BEYOND = 2  # Samples past a quantile. The most extreme scores are single samples' data.


def score_quantiles(scores: np.ndarray, weights: np.ndarray | None) -> Quantiles:
    """``scores`` must not have seen their own samples' traits."""
    order = np.argsort(scores)
    masses = np.ones(len(scores)) if weights is None else weights[order]
    below = (np.cumsum(masses) - masses / 2) / masses.sum()
    tails = np.minimum(_PROBABILITIES, 1 - _PROBABILITIES)
    kept = _PROBABILITIES[(tails * len(scores) >= _LEAST_BEYOND) | (tails >= 0.25)]
    return {
        "probabilities": kept.tolist(),
        "scores": np.interp(kept, below, scores[order]).tolist(),
    }
