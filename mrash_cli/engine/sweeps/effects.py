"""What a sweep is told to do, and the arrays that it reads and writes."""

from typing import NamedTuple

import numpy as np

# The rules by which an effect can be updated: to its variational mean, to the lasso's solution, or
# to a Gibbs draw.
MEANS, LASSO, DRAWS = range(3)


class Plan(NamedTuple):
    rule: int = MEANS
    passes: int = 1  # Rounds within each block, for the lasso.
    shuffle: np.random.Generator | None = None  # For the order. None keeps that of the genome.
    group_size: int = 1  # Blocks that may be updated from the same residual.


def _unused(dtype: type = np.float64, dimensions: int = 2) -> np.ndarray:
    """Compiled code needs an array of the right type even where it reads none."""
    return np.empty((0,) * dimensions, dtype)


class Effects(NamedTuple):
    """Each array has a row for each trait or chain, or no row if the rule has no use for it.

    Unless a comment says otherwise, a row has an entry for each column of the design.
    """

    # Updated: the sparse effects' means, lasso coefficients or draws.
    beta: np.ndarray
    # The precision of each column's estimate, times σ². A column with 0 keeps its beta.
    d: np.ndarray
    # Updated: the background effects. And one number for each row: their prior variance over σ².
    u: np.ndarray = _unused()
    tau: np.ndarray = _unused(dimensions=1)
    # For LASSO: the penalty on each effect's size.
    penalty: np.ndarray = _unused()

    # For MEANS and DRAWS: the mixture. Its variances rise, and are padded with zeros, as π is.
    sigma2: np.ndarray = _unused(dimensions=1)
    grid: np.ndarray = _unused()
    pi: np.ndarray = _unused()
    # Multiply a column's odds of an effect, and divide its grid. No row if they are all 1.
    odds: np.ndarray = _unused()
    # Added to: blocks x components, the number of effects that each holds.
    counts: np.ndarray = _unused(dimensions=3)

    # For MEANS. Read: a guess of beta / t. Written: t, the estimate that beta is shrunk from.
    t: np.ndarray = _unused()
    # One number for each row: the error allowed in t, in standard errors.
    tolerance: np.ndarray = _unused(dimensions=1)
    # Written: the posterior variance of beta.
    variance: np.ndarray = _unused()
    # Written: for each block, the sum of its log Bayes factors.
    evidence: np.ndarray = _unused()

    # For DRAWS. Updated: the component that each effect was drawn from.
    component: np.ndarray = _unused(np.uint8)
    # One number for each row: the first component whose effects may move to another variant.
    first_large: np.ndarray = _unused(np.int64, 1)
    # Multiply the random numbers, so that counting the other allele only turns a draw's sign.
    signs: np.ndarray = _unused(np.float32)
    # Standard normal numbers for the background, and for each row a seed for all the others.
    noise: np.ndarray = _unused(np.float32)
    keys: np.ndarray = _unused(np.uint64, 1)
    # Added to: TALLIES x columns, as the module ``tallies`` describes.
    tallies: np.ndarray = _unused(np.float32, 3)

    def take(self, rows: int | slice) -> "Effects":
        """Views of some rows."""
        return Effects(*(array[rows] if len(array) else array for array in self))
