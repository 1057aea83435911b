"""A score's place among people of the sample's own ancestry.

In a reference panel, the score's mean is taken to be linear in the principal components, and so is
the log of its variance (Khera et al. 2019; Khan et al. 2022).
"""

import numpy as np

from mrash_cli.scoring.ancestry import Placed

_SCORING_STEPS = 30
# Of the variance in the whole panel. It keeps z finite if an ancestry lacks all of a score's loci.
_LEAST_VARIANCE = 0.01


def adjusted_z(
    scores: np.ndarray, samples: Placed, panel_scores: np.ndarray, panel: Placed
) -> np.ndarray:
    """For each of the ``samples``. NaN if it has no calls, or the panel's scores do not vary.

    The scores must be centred so that a missing call adds 0. A sample's is then scaled up for the
    share of calls that it lacks, and is the less certain for it.
    """
    if not np.ptp(panel_scores) > 1e-12 * np.abs(panel_scores).max():
        return np.full(len(scores), np.nan)
    predictors = panel.predictors
    to_coefficients = np.linalg.pinv(predictors)
    of_mean = to_coefficients @ (panel_scores / panel.called)
    n, fitted = predictors.shape
    squares = _deviations(panel_scores, panel, of_mean) ** 2 * n / (n - fitted)
    squares = squares + _LEAST_VARIANCE * squares.mean()

    # Fisher scoring for a gamma regression with a log link, whose weights are all equal.
    of_variance = to_coefficients @ np.full(n, np.log(squares.mean()))
    for _ in range(_SCORING_STEPS):
        step = to_coefficients @ (squares * np.exp(-predictors @ of_variance) - 1)
        of_variance += step / max(np.abs(predictors @ step).max(), 1)
    in_panel = predictors @ of_variance
    logs = np.clip(samples.predictors @ of_variance, in_panel.min(), in_panel.max())
    return np.asarray(_deviations(scores, samples, of_mean) * np.exp(-logs / 2))


def _deviations(scores: np.ndarray, samples: Placed, coefficients: np.ndarray) -> np.ndarray:
    """From the mean of each sample's ancestry, with the variance that a whole score has."""
    called = np.where(samples.called > 0, samples.called, np.nan)
    return (scores - called * (samples.predictors @ coefficients)) / np.sqrt(called)
