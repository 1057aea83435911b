"""Sums, over the sweeps of a chain, of each sparse effect's distribution given all others."""

import numpy as np

from mrash_cli.engine.kernels.jit import helper
from mrash_cli.engine.kernels.simd import LANES, fma, load, maximum, sqrt, store
from mrash_cli.engine.kernels.single_precision import every, exp

# The sums are of an effect's mean and mean square, and of its chances of being zero, above zero
# and below zero. A rule supplies the first three.
TALLIES = 5
MEAN, SQUARE, NULL = range(3)


@helper
def tally(moments: np.ndarray, tallies: np.ndarray, first: int) -> None:
    """Add the effects in the columns of ``moments`` to those of ``tallies`` from ``first`` on.

    The chance of each sign is taken from a normal with the moments of the nonzero part.
    """
    one, tiny = every(1.0), every(1e-36)
    for j in range(0, moments.shape[1], LANES):
        mean = load(moments[MEAN], j)
        square = load(moments[SQUARE], j)
        null = load(moments[NULL], j)
        nonzero = one - null
        # z is the nonzero part's mean over its SD. The floor is against rounding.
        variance = maximum(square * nonzero - mean * mean, fma(square, every(1e-6), tiny))
        z = mean / sqrt(variance)
        logit = z * fma(z * z, every(0.0706), every(1.5976))  # Of Φ(z), to 2e-4.
        # ``exp`` gives 1 above 0, so these two are in the ratio exp(logit), and can't overflow.
        above = exp(logit)
        below = exp(every(0.0) - logit)
        share = nonzero / (above + below)
        for k, values in enumerate((mean, square, null, above * share, below * share)):
            store(tallies[k], first + j, load(tallies[k], first + j) + values)


def summarised(averages: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """From the tallies over their count: the posterior mean, SD, PIP and lfsr."""
    mean, square, zero, above, below = averages
    sd = np.sqrt(np.maximum(square - mean**2, 0))
    return mean, sd, 1 - zero, zero + np.minimum(above, below)
