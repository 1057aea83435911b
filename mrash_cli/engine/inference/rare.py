"""Rare variants whose evidence comes from the trait's heavy tail.

The mixture takes a variant's estimate to be normal. With few carriers and a binary or skewed trait
it is not: one case among two carriers looks like four standard errors. The mixture would explain
each case by a private variant, and predict worse than the mean.
"""

import numpy as np

from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.design.grams import standardised_powers

_MAX_CARRIERS = 100
_OVERSTATEMENT = 1.0  # In log evidence.
_TILTS = np.geomspace(0.01, 20, 40)


class RareVariants:
    """The columns that stand out in only a few samples."""

    def __init__(self, design: GenotypeDesign, allele_squares: np.ndarray) -> None:
        self._active = design.d[: design.p] > 0
        most = min(_MAX_CARRIERS, design.n / 10)
        # Whole calls show their rarity in the sum of squares, which saves a pass over the rest.
        common = design.store.packed & (allele_squares > 4 * most)
        self._columns = np.flatnonzero(~common & self._active)
        if not len(self._columns):
            return
        cubes, fourths = standardised_powers(design, self._columns)
        carriers = 1 / fourths  # Their number, if they are few and alike.
        is_rare = carriers <= most
        self._columns, self._carriers = self._columns[is_rare], carriers[is_rare]
        self._direction = np.where(cubes[is_rare] < 0, -1, 1)

    def overstated(self, design: GenotypeDesign, y: np.ndarray) -> np.ndarray:
        """A mask of the columns to keep out of the mixture, for a projected y of unit variance."""
        mask = np.zeros_like(self._active)
        if not len(self._columns):
            return mask
        lengths, carriers = np.sqrt(design.d[self._columns]), self._carriers
        z = design.marginal(y)[self._columns] / np.maximum(lengths, 1e-300) * self._direction
        # Chernoff's bound on the carriers' mean, had they been drawn at random from the samples.
        values = design.gather(y[None])[0]
        evidence = np.zeros(len(z))
        for tilt in np.concatenate([-_TILTS, _TILTS]):
            top = (tilt * values).max()
            cumulant = top + np.log(np.mean(np.exp(tilt * values - top)))
            evidence = np.maximum(evidence, tilt * z * np.sqrt(carriers) - carriers * cumulant)
        convincing = evidence > np.log(len(z)) + 4
        mask[self._columns] = (z**2 / 2 > evidence + _OVERSTATEMENT) & ~convincing
        return mask & (self._active & ~mask).any()  # Some column must be left to learn π from.
