"""What a sweep is told, and what it reads and writes."""

from typing import NamedTuple

import numpy as np

MEANS, LASSO, DRAWS = range(3)  # The rules by which an effect can be updated.
TALLIES = 5  # The mean, the mean square, and the chances of zero, above and below.


class Plan(NamedTuple):
    rule: int = MEANS
    passes: int = 1  # Rounds within each block.
    shuffle: np.random.Generator | None = None
    group: int = 1  # Blocks that may be updated from the same residual.


def _none(dtype: type = np.float64, dimensions: int = 2) -> np.ndarray:
    return np.empty((0,) * dimensions, dtype)


class Effects(NamedTuple):
    """Each array has a row for each trait or chain, or none where the rule has no use for it."""

    beta: np.ndarray  # Updated: the sparse part's means, lasso coefficients or draws.
    d: np.ndarray  # x'V⁻¹x for each column; may be lowered to its bound. 0 keeps beta as it is.
    u: np.ndarray = _none()  # Updated: the background.
    tau: np.ndarray = _none(dimensions=1)
    penalty: np.ndarray = _none()  # The lasso's, for each column.

    sigma2: np.ndarray = _none(dimensions=1)
    grid: np.ndarray = _none()  # Rising, and padded with zeros to whole vectors.
    pi: np.ndarray = _none()
    odds: np.ndarray = _none()  # Multiply a column's odds of an effect, and divide its grid.
    counts: np.ndarray = _none(dimensions=3)  # Added to: each block's effects in each component.

    t: np.ndarray = _none()  # Read: beta / t in the last sweep. Written: the estimate behind beta.
    slack: np.ndarray = _none(dimensions=1)  # The error allowed in t, in standard errors.
    variance: np.ndarray = _none()  # Written: posterior variances of beta.
    evidence: np.ndarray = _none()  # Written: log Bayes factors, summed over each block.

    component: np.ndarray = _none(np.uint8)  # Updated: where each draw came from.
    large: np.ndarray = _none(np.int64, 1)  # The first component whose effects are moved about.
    signs: np.ndarray = _none(
        np.float32
    )  # Turn the noise, so that a swap of alleles changes nothing.
    noise: np.ndarray = _none(np.float32)  # Standard normal, for the background.
    keys: np.ndarray = _none(np.uint64, 1)  # Seeds of the other random numbers.
    tallies: np.ndarray = _none(np.float32, 3)  # Added to: conditional summaries of each effect.

    def take(self, rows: int | slice) -> "Effects":
        return Effects(*(array[rows] if len(array) else array for array in self))
