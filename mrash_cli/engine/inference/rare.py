"""Finding rare variants whose evidence comes from the trait's heavy tail.

The mixture takes a variant's estimate to be normal. With few carriers and a binary or skewed trait
it is not: one case among two carriers looks like four standard errors. The mixture would explain
each case by a private variant, and predict worse than the mean. Such variants are left to the
background, which gains 0.018 of r² on average in random cohorts with skewed and normal traits.
"""

import numpy as np

from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.design.store import Moments

_MAX_CARRIERS = 100  # The mean of more carriers is close enough to normal.
_OVERSTATEMENT = 1.0  # The log evidence by which the normal may exceed the bound.


def _powers_of_calls(moments: Moments) -> tuple[np.ndarray, np.ndarray]:
    """Each variant's Σx³ and Σx⁴, for its centred calls x scaled to Σx² = 1.

    This is ``GenotypeDesign.standardised_powers`` without a pass over the data: the mean and
    variance of whole calls give the numbers of 0s, 1s and 2s.
    """
    called = moments.called
    mean = moments.mean
    squares = moments.squares
    twos = (squares + called * mean * (mean - 1)) / 2
    ones = called * mean - 2 * twos
    counts = np.array([called - ones - twos, ones, twos])
    values = np.arange(3)[:, None] - mean
    cubes = counts * values * values * values
    return cubes.sum(0) / squares**1.5, (cubes * values).sum(0) / squares**2


def _chernoff_evidence(trait: np.ndarray, z: np.ndarray, carriers: np.ndarray) -> np.ndarray:
    """Minus the log of Chernoff's bound on each z, were the carriers a random draw from ``trait``.

    ``trait`` has a value for each sample, and ``z`` and ``carriers`` one for each variant. For m
    carriers it is the maximum over θ of θz√m - m log mean(exp(θ trait)). For a normal trait that is
    z² / 2.
    """
    evidence = np.zeros(len(z))
    tilts = np.geomspace(0.01, 20, 40)
    for tilt in np.concatenate([-tilts, tilts]):
        top = (tilt * trait).max()
        cumulant = top + np.log(np.mean(np.exp(tilt * trait - top)))
        evidence = np.maximum(evidence, tilt * z * np.sqrt(carriers) - carriers * cumulant)
    return evidence


class RareVariants:
    """The columns of a design that differ from their usual value in only a few samples."""

    def __init__(self, design: GenotypeDesign, moments: Moments) -> None:
        self._is_active = design.d[: design.p] > 0
        columns = np.flatnonzero(self._is_active)
        if design.store.packed:
            cubes, fourths = _powers_of_calls(moments.take(columns))
        else:
            cubes, fourths = design.standardised_powers(columns)
        carriers = 1 / fourths  # For m equal values and the rest near 0, Σx⁴ is 1 / m.
        is_rare = carriers <= min(_MAX_CARRIERS, design.n / 10)
        self._columns = columns[is_rare]
        self._carriers = carriers[is_rare]
        self._direction = np.where(cubes[is_rare] < 0, -1, 1)  # The sign of the carriers' x.

    def overstated(self, design: GenotypeDesign, y: np.ndarray) -> np.ndarray:
        """A mask of the columns to keep out of the mixture, for a projected y of unit variance."""
        mask = np.zeros_like(self._is_active)
        if not len(self._columns):
            return mask
        lengths = np.sqrt(design.d[self._columns])
        z = design.marginal(y)[self._columns] / np.maximum(lengths, 1e-300) * self._direction
        large = np.flatnonzero(z**2 / 2 > _OVERSTATEMENT)  # No other can be overstated by as much.
        evidence = _chernoff_evidence(design.gather(y[None])[0], z[large], self._carriers[large])
        is_overstated = z[large] ** 2 / 2 > evidence + _OVERSTATEMENT
        # The bound itself can convince, with a Bonferroni p-value of exp(-4), or 0.02.
        is_convincing = evidence > np.log(len(z)) + 4
        mask[self._columns[large]] = is_overstated & ~is_convincing
        is_any_left = (self._is_active & ~mask).any()  # To learn π from.
        return mask & is_any_left
