"""LD and marginal effects as the solver sees them.

Column j has length ℓ_j, and X'X is ℓRℓ. R is ``trust`` times the band beside its diagonal, and on
it 1, plus any ridge. With a = ℓb, the residual is z - La, for the part L of R below the diagonal.
That needs each row of the band only once: a variant gathers from later ones, and scatters to them.
"""

import copy

import numpy as np

from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.kernels import band_products
from mrash_cli.engine.kernels.band_products import ONE
from mrash_cli.engine.parallel import Team

BLOCK = 64


class BandedDesign(Design):
    """``band`` has a row of 16-bit correlations for each column, padded to whole blocks."""

    def __init__(
        self,
        band: np.ndarray,
        trust: float,
        lengths: np.ndarray,
        n: int,
        team: Team,
        diagonal: np.ndarray | float = 1.0,
    ) -> None:
        self.band, self.unit, self.team = band, trust / ONE, team
        self.n, self.n_fixed, self.p = n, 1, len(lengths)
        self.block, self.width, self.probe_space = BLOCK, len(band), len(lengths)
        self.height = self.width + band.shape[1]
        self.lengths = self.pad_columns(lengths)
        self.diagonal = self.pad_columns(np.ones(self.p) * diagonal)
        self.d = self.diagonal * self.lengths**2

    def target(self, z: np.ndarray) -> np.ndarray:
        """For X'y / ℓ, where y has unit variance."""
        return np.concatenate([z, np.zeros(self.height - self.p)])

    def standardised(self, weights: np.ndarray) -> np.ndarray:
        """ℓb for the kernels, which read past the last column."""
        values = np.zeros((len(weights), self.height), np.float32)
        values[:, : self.width] = weights * self.lengths
        return values

    def room(self) -> np.ndarray:
        return np.empty(self.block + self.band.shape[1], np.float32)

    def rescaled(self, factors: np.ndarray) -> "BandedDesign":
        other = copy.copy(self)
        other.lengths, other.d = self.lengths * factors, self.d * factors**2
        return other

    def grams(self) -> np.ndarray:
        rows, columns = np.triu_indices(self.block, 1)
        near = columns - rows <= self.band.shape[1]
        rows, columns = rows[near], columns[near]
        grams = np.zeros((self.width // self.block, self.block, self.block), np.float32)
        np.einsum("bii->bi", grams)[:] = self.diagonal.reshape(len(grams), -1)
        by_block = self.band.reshape(len(grams), self.block, -1)
        for gram, band, lengths in zip(
            grams, by_block, self.lengths.reshape(len(grams), -1), strict=True
        ):
            gram[rows, columns] = gram[columns, rows] = self.unit * band[rows, columns - rows - 1]
            gram *= np.outer(lengths, lengths)
        return grams

    def _scattered(self, values: np.ndarray) -> np.ndarray:
        out, by_block = np.zeros(self.height), values[: self.width].reshape(-1, self.block)
        band_products.scatter_blocks(self.band, by_block, self.room(), out)
        return self.unit * out

    def _gathered(self, values: np.ndarray) -> np.ndarray:
        out = np.empty(self.width)
        band_products.gather_later(self.band, 0, values, out)
        return self.unit * out

    def times(self, weights: np.ndarray) -> np.ndarray:
        return np.array(self.team.map(self._scattered, self.standardised(weights)))

    def normal(self, weights: np.ndarray) -> np.ndarray:
        jobs = [
            (f, row)
            for row in self.standardised(weights)
            for f in (self._scattered, self._gathered)
        ]
        halves = self.team.map(lambda job: job[0](job[1])[: self.width], jobs)
        return self.lengths * (np.array(halves[::2]) + halves[1::2]) + self.d * weights

    def marginal(self, target: np.ndarray) -> np.ndarray:
        return self.lengths * target[: self.width]

    def squares(self, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.n + self.explained(-residuals, weights)

    def explained(self, products: np.ndarray, weights: np.ndarray) -> np.ndarray:
        values = weights * self.lengths
        return self.inner(values, self.diagonal * values + 2 * products[:, : self.width])

    def probes(self, count: int, seed: int) -> np.ndarray:
        signs = np.random.default_rng([seed, 1]).choice([-1.0, 1.0], (count, self.width))
        return signs * (self.d > 0)

    def spread(self, vectors: np.ndarray, divisor: float) -> np.ndarray:
        return self.normal(vectors) / divisor
