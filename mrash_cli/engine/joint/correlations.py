"""The traits' genetic and noise correlations, and their standard errors."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.joint.chains import Sums
from mrash_cli.engine.joint.moments import Moments

_MOST_VARIANCE = 2.0  # If an estimate without a prior would vary by more, the data can't tell.


class Correlations(NamedTuple):
    """Each array is 2 x traits x traits: for ``moments.GENETIC``, and for ``moments.NOISE``."""

    values: np.ndarray
    errors: np.ndarray
    is_known: np.ndarray  # Whether the data say anything of it.


def estimated_correlations(
    sums: Sums, moments: Moments, background_shares: np.ndarray, signs: np.ndarray
) -> Correlations:
    """The posterior means and their errors, for traits that the solver has multiplied by ``signs``.

    The draws vary too little if the chains move slowly, which shows in the share of their variance
    that lies between their stretches. They also leave out how far the prior has shrunk the
    estimate, which is furthest for a background. So their variance is moved towards that of the
    moment estimate: by that share, or by the background's share of the genetic variance if larger.
    """
    means, squares = sums.correlations / sums.thinned[:, None, None, None]
    values = means.mean(0)
    variances = np.maximum(squares.mean(0) - values**2, 1e-12)
    slow_share = np.minimum(means.var(0, ddof=1) / variances, 1)
    share = np.maximum(slow_share, np.sqrt(np.outer(background_shares, background_shares)))
    variances += share * np.maximum(moments.standard_errors(values) ** 2 - variances, 0)
    return Correlations(
        values=values * np.outer(signs, signs),
        errors=np.sqrt(variances),
        is_known=moments.null_variances < _MOST_VARIANCE,
    )
