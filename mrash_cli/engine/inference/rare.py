"""Rare variants whose evidence comes from the trait's heavy tail.

The mixture takes a variant's estimate to be normal. With few carriers and a binary or skewed trait
it is not: one case among two carriers looks like four standard errors. The mixture would explain
each case by a private variant, and predict worse than the mean.
"""

import numpy as np

from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.design.grams import standardised_powers
from mrash_cli.engine.design.store import Moments

_MAX_CARRIERS = 100
_OVERSTATEMENT = 1.0  # In log evidence.
_TILTS = np.geomspace(0.01, 20, 40)


def _powers_of_calls(moments: Moments) -> np.ndarray:
    """As ``standardised_powers``. The moments of whole calls give their counts, without a pass."""
    called, mean, squares = moments.called, moments.mean, moments.squares
    twos = (squares + called * mean * (mean - 1)) / 2
    ones = called * mean - 2 * twos
    counts, values = np.array([called - ones - twos, ones, twos]), np.arange(3)[:, None] - mean
    cubes = counts * values * values * values
    return np.array([cubes.sum(0) / squares**1.5, (cubes * values).sum(0) / squares**2])


class RareVariants:
    """The columns that stand out in only a few samples."""

    def __init__(self, design: GenotypeDesign, moments: Moments) -> None:
        self._active = design.d[: design.p] > 0
        columns = np.flatnonzero(self._active)
        if design.store.packed:
            cubes, fourths = _powers_of_calls(moments.take(columns))
        else:
            cubes, fourths = standardised_powers(design, columns) if len(columns) else [[], []]
        carriers = 1 / np.asarray(fourths)  # Their number, if they are few and alike.
        is_rare = carriers <= min(_MAX_CARRIERS, design.n / 10)
        self._columns, self._carriers = columns[is_rare], carriers[is_rare]
        self._direction = np.where(np.asarray(cubes)[is_rare] < 0, -1, 1)

    def overstated(self, design: GenotypeDesign, y: np.ndarray) -> np.ndarray:
        """A mask of the columns to keep out of the mixture, for a projected y of unit variance."""
        mask = np.zeros_like(self._active)
        if not len(self._columns):
            return mask
        lengths, carriers = np.sqrt(design.d[self._columns]), self._carriers
        z = design.marginal(y)[self._columns] / np.maximum(lengths, 1e-300) * self._direction
        # Chernoff's bound on the carriers' mean, had they been drawn at random from the samples.
        values = design.gather(y[None])[0]
        # Only a large z can be overstated by much.
        large = np.flatnonzero(z**2 / 2 > _OVERSTATEMENT)
        count, z, carriers, evidence = len(z), z[large], carriers[large], np.zeros(len(large))
        for tilt in np.concatenate([-_TILTS, _TILTS]):
            top = (tilt * values).max()
            cumulant = top + np.log(np.mean(np.exp(tilt * values - top)))
            evidence = np.maximum(evidence, tilt * z * np.sqrt(carriers) - carriers * cumulant)
        convincing = evidence > np.log(count) + 4
        mask[self._columns[large]] = (z**2 / 2 > evidence + _OVERSTATEMENT) & ~convincing
        return mask & (self._active & ~mask).any()  # Some column must be left to learn π from.
