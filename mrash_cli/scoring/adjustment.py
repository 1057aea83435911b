"""A score's place among people of the sample's own ancestry.

In a reference panel, the score's mean is taken to be linear in the principal components, and so is
the log of its variance (Khera et al. 2019; Khan et al. 2022).
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.scoring.ancestry import Placed

_SCORING_STEPS = 30
# The prior of an ancestry's variance is the whole panel's, and counts for so many people. It keeps
# z within bounds where an ancestry has few of them, or lacks all of a score's loci.
_PRIOR_PEOPLE = 8


class Scored(NamedTuple):
    """One trait's scores of some samples."""

    scores: np.ndarray  # A missing call must count as the dosage that the ancestry predicts.
    shares: np.ndarray  # Of the score's variance, that lies at variants with calls.
    samples: Placed


def adjusted_z(target: Scored, panel: Scored) -> np.ndarray:
    """For the ``target``'s samples. NaN without calls, or if the panel's scores do not vary."""
    if not np.ptp(panel.scores) > 1e-12 * np.abs(panel.scores).max():
        return np.full(len(target.scores), np.nan)
    predictors = panel.samples.predictors
    to_coefficients = np.linalg.pinv(predictors)
    of_mean = to_coefficients @ panel.scores
    leverages = np.minimum(panel.samples.leverages(predictors), 0.9)
    squares = _deviations(panel, of_mean) ** 2 / (1 - leverages)
    usual = np.nanmean(squares)
    prior = _PRIOR_PEOPLE * leverages
    squares = (np.nan_to_num(squares, nan=usual) + prior * usual) / (1 + prior)

    # Fisher scoring for a gamma regression with a log link, whose weights are all equal.
    of_variance = to_coefficients @ np.full(len(squares), np.log(usual))
    for _ in range(_SCORING_STEPS):
        step = to_coefficients @ (squares * np.exp(-predictors @ of_variance) - 1)
        of_variance += step / max(np.abs(predictors @ step).max(), 1)
    in_panel = predictors @ of_variance
    logs = np.clip(target.samples.predictors @ of_variance, in_panel.min(), in_panel.max())
    return np.asarray(_deviations(target, of_mean) * np.exp(-logs / 2))


def _deviations(scored: Scored, coefficients: np.ndarray) -> np.ndarray:
    """From the mean of each sample's ancestry, with the variance that a whole score has."""
    shares = np.where((scored.shares > 1e-6) & (scored.samples.called > 0), scored.shares, np.nan)
    return (scored.scores - scored.samples.predictors @ coefficients) / np.sqrt(shares)
