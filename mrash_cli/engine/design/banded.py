"""LD and marginal effects as the solver sees them.

Column j has the length ℓ_j, and X'X is ℓRℓ. Beside its diagonal, R is the band of correlations
times ``factor``. On it, R is 1 plus any ridge. With a = ℓb, the residual is z - La, for the part L
of R below the diagonal. That needs each row of the band only once in a sweep: a variant gathers
from the later ones, and scatters to them.
"""

import copy

import numpy as np

from mrash_cli.engine.design.interface import Design, GramProduct
from mrash_cli.engine.kernels import band_products
from mrash_cli.engine.kernels.band_products import ONE
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.random_streams import Stream

BLOCK = 64  # Variants that are updated together: the most that the kernels take.


class BandedDesign(Design):
    """``band`` has a row of 16-bit correlations for each column, padded to whole blocks."""

    def __init__(
        self,
        band: np.ndarray,
        factor: float,
        lengths: np.ndarray,
        n: int,
        team: Team,
        diagonal: np.ndarray | float = 1.0,
    ) -> None:
        self.band = band
        self.unit = factor / ONE  # What 1 in the band stands for.
        self.team = team
        self.n = n
        self.n_fixed = 1
        self.p = self.probe_dimension = len(lengths)
        self.block = BLOCK
        self.width = len(band)
        self.height = self.width + band.shape[1]  # Of a residual: the kernels read past the end.
        self.lengths = self.pad_columns(lengths)
        self.diagonal = self.pad_columns(np.ones(self.p) * diagonal)
        self.d = self.diagonal * self.lengths**2

    def standardised(self, weights: np.ndarray) -> np.ndarray:
        """ℓb for each row b, padded for the kernels."""
        values = np.zeros((len(weights), self.height), np.float32)
        values[:, : self.width] = weights * self.lengths
        return values

    def new_workspace(self) -> np.ndarray:
        """For one thread's calls of the kernels that scatter."""
        return np.empty(self.block + self.band.shape[1], np.float32)

    def rescaled(self, factors: np.ndarray) -> "BandedDesign":
        other = copy.copy(self)
        other.lengths = self.lengths * factors
        other.d = self.d * factors**2
        return other

    def target(self, z: np.ndarray) -> np.ndarray:
        """The residual of b = 0, from z = X'y / ℓ for a y of unit variance."""
        return np.concatenate([z, np.zeros(self.height - self.p)])

    def grams(self) -> np.ndarray:
        rows, columns = np.triu_indices(self.block, 1)
        is_in_band = columns - rows <= self.band.shape[1]
        rows, columns = rows[is_in_band], columns[is_in_band]
        count = self.width // self.block
        grams = np.zeros((count, self.block, self.block), np.float32)
        np.einsum("bii->bi", grams)[:] = self.diagonal.reshape(count, -1)
        bands = self.band.reshape(count, self.block, -1)
        for gram, band, lengths in zip(grams, bands, self.lengths.reshape(count, -1), strict=True):
            gram[rows, columns] = gram[columns, rows] = self.unit * band[rows, columns - rows - 1]
            gram *= np.outer(lengths, lengths)
        return grams

    def lower_times(self, values: np.ndarray) -> np.ndarray:
        """La: what each variant gets from the earlier ones."""
        out = np.zeros(self.height)
        by_block = values[: self.width].reshape(-1, self.block)
        band_products.scatter_blocks(self.band, by_block, self.new_workspace(), out)
        return self.unit * out

    def _upper_times(self, values: np.ndarray) -> np.ndarray:
        """L'a: what each variant gets from the later ones."""
        out = np.empty(self.width)
        band_products.gather_later(self.band, 0, values, out)
        return self.unit * out

    def times(self, weights: np.ndarray) -> np.ndarray:
        return np.array(self.team.map(self.lower_times, self.standardised(weights)))

    def normal(self, weights: np.ndarray) -> np.ndarray:
        products = self.lower_times, self._upper_times
        jobs = [(product, row) for row in self.standardised(weights) for product in products]
        halves = self.team.map(lambda job: job[0](job[1])[: self.width], jobs)
        off_diagonal = np.array(halves[::2]) + halves[1::2]
        return self.lengths * off_diagonal + self.d * weights

    def marginal(self, target: np.ndarray) -> np.ndarray:
        return self.lengths * target[: self.width]

    def squares(self, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.n + self.explained(-residuals, weights)

    def explained(self, products: np.ndarray, weights: np.ndarray) -> np.ndarray:
        values = weights * self.lengths
        return self.inner(values, self.diagonal * values + 2 * products[:, : self.width])

    def probes(self, count: int, seed: int) -> np.ndarray:
        signs = Stream.PROBES.generator(seed).choice([-1.0, 1.0], (count, self.width))
        return signs * (self.d > 0)

    def gram_times(self, vectors: np.ndarray, divisor: float) -> GramProduct:
        return GramProduct(self.normal(vectors) / divisor, halfway=None)
