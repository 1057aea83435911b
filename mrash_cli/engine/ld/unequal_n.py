"""Statistics of uneven precision, in the form that the solver assumes.

For it, an effect shows in a neighbour's z with the precision of the variant that has the effect. In
the data, it shows with the neighbour's own. That is a small error unless the effect is large, so
the large effects are found roughly, and their part of z is put as the solver expects it.
"""

import numpy as np

from mrash_cli.engine.kernels.band_products import ONE

_LARGE = 4.0  # In standard errors.


def evened_z(
    band: np.ndarray, trust: float, correlation: np.ndarray, worth: np.ndarray
) -> np.ndarray:
    """``worth`` is the number of samples that each correlation is as good as."""
    count, width, roots = len(worth), band.shape[1], np.sqrt(worth)
    left, explained = correlation.copy(), np.zeros(count)
    size = np.abs(roots * correlation)
    large = np.flatnonzero(size > _LARGE) if np.ptp(worth) else np.empty(0, int)
    for j in large[np.argsort(-size[large], kind="stable")].tolist():
        if abs((effect := left[j]) * roots[j]) > _LARGE:
            earlier = np.arange(max(j - width, 0), j)
            r = np.concatenate([band[earlier, j - 1 - earlier], [0], band[j, : count - j - 1]])
            r, near = r * (trust / ONE), slice(j - len(earlier), j - len(earlier) + len(r))
            r[len(earlier)] = 1
            left[near] -= effect * r
            explained[near] += effect * roots[j] * r
    return explained + roots * left
