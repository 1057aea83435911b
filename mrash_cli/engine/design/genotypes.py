"""Genotypes as the solver sees them: centred, scaled, weighted and free of covariates.

None of that is stored. Centring, scaling and missing calls are in a table for each variant, the
weights are applied to the vectors, and the covariates are a low-rank correction to each product.
"""

import copy
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.design import grams
from mrash_cli.engine.design.interface import Design, GramProduct
from mrash_cli.engine.design.store import Store
from mrash_cli.engine.design.stored_columns import StoredColumns
from mrash_cli.engine.kernels import products
from mrash_cli.engine.kernels.byte_vectors import STRIP
from mrash_cli.engine.kernels.columns import TILE, Columns, load_vectors, unload_vectors
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.random_streams import Stream
from mrash_cli.engine.slices import split, split_by_size

# If the covariates leave less of a column than this, what they leave is rounding.
_COLLINEAR, _COLLINEAR_IN_BYTES = 1e-5, 1e-4
_PANEL = 2048  # Columns that are expanded at once.


class GenotypeDesign(StoredColumns, Design):
    """Rows ``rows`` of a store, times each sample's root weight, less the span of ``basis``.

    ``basis`` has orthonormal rows over all n samples, which span the fixed effects. ``tables`` are
    from ``value_tables``, and ``raw_squares`` are the columns' sums of squares before weighting and
    projection. A residual is y - Xb itself, for this rank's samples.
    """

    def __init__(
        self,
        store: Store,
        rows: np.ndarray,
        tables: np.ndarray,
        raw_squares: np.ndarray,
        basis: np.ndarray,
        team: Team,
        in_bytes: bool = False,
        sqrt_weights: np.ndarray | None = None,
    ) -> None:
        self.store = store
        self.team = team
        self.in_bytes = in_bytes
        self.n_fixed, self.n = basis.shape
        self.p = len(rows)
        self.probe_dimension = self.n - self.n_fixed
        self.block = sizes.block_size(self.n)
        self.group_size = sizes.group_size(self.n, self.p)
        self.height = store.n_samples + -store.n_samples % STRIP
        self.width = self.p + -self.p % self.block
        self._own_samples = team.place_of(store.n_samples)

        self.rows = np.pad(rows, (0, self.width - self.p), "edge")
        self.tables = self.pad_columns(tables)
        self.raw_squares = self.pad_columns(raw_squares)
        self.all_sqrt_weights = sqrt_weights
        of_every_sample = np.ones(self.n) if sqrt_weights is None else sqrt_weights
        self.sqrt_weights = self.localise(of_every_sample[None].astype(np.float32))[0]
        self._whole_basis = basis
        self.basis = self.localise(basis)
        self.loadings = np.ascontiguousarray(self._loadings().T)  # Columns x fixed effects.
        # The blocks' X'X cost several sweeps, so rescaled copies take them from their original.
        self._original: GenotypeDesign | None = None
        self._factors = np.ones(self.width)

        explained = np.einsum("jc,jc->j", self.loadings, self.loadings)
        if sqrt_weights is None:
            self.d = self.raw_squares - explained
        else:
            self.d = grams.diagonal(self._halves)
        least_share = _COLLINEAR_IN_BYTES if in_bytes else _COLLINEAR
        is_collinear = self.d <= least_share * (self.d + explained)
        self.d[is_collinear] = self.tables[is_collinear] = self.loadings[is_collinear] = 0

    @cached_property
    def _halves(self) -> np.ndarray:
        return grams.lower_halves(self, self.loadings)

    def _loadings(self) -> np.ndarray:
        """The product of each row of the basis with each column, before projection."""
        if not self.n_fixed:
            return np.zeros((0, self.width))
        if not self.in_bytes:
            return self._raw_cross(self.basis)
        # d needs single precision, which two products in integers have between them.
        weighted = self.basis * self.sqrt_weights
        unit = 2.0 ** (np.frexp(np.abs(weighted).max(1, keepdims=True))[1] - 12)
        coarse = np.rint(weighted / unit) * unit
        ones = (self.sqrt_weights > 0).astype(np.float32)
        return self._raw_cross(coarse, ones) + self._raw_cross(weighted - coarse, ones)

    def subset(self, columns: np.ndarray) -> "GenotypeDesign":
        """The design of these columns alone."""
        other = copy.copy(self)
        vars(other).pop("_halves", None)
        other.p = len(columns)
        other.width = other.p + -other.p % self.block
        other.rows = self.rows[np.pad(columns, (0, other.width - other.p), "edge")]
        other.tables = other.pad_columns(self.tables[columns])
        other.raw_squares = other.pad_columns(self.raw_squares[columns])
        other.loadings = other.pad_columns(self.loadings[columns])
        other.d = other.pad_columns(self.d[columns])
        other._original = None
        other._factors = np.ones(other.width)
        return other

    def rescaled(self, factors: np.ndarray) -> "GenotypeDesign":
        other = copy.copy(self)
        other.tables = (self.tables * factors[:, None]).astype(np.float32)
        other.loadings = self.loadings * factors[:, None]
        other.d = self.d * factors**2
        other.raw_squares = self.raw_squares * factors**2
        other._original = self._original or self
        other._factors = self._factors * factors
        return other

    def localise(self, vectors: np.ndarray) -> np.ndarray:
        """This rank's padded part of vectors over all samples. ``gather`` is the reverse."""
        local = np.zeros((len(vectors), self.height), vectors.dtype)
        local[:, : self.store.n_samples] = vectors[:, self._own_samples]
        return local

    def gather(self, vectors: np.ndarray) -> np.ndarray:
        return np.hstack(self.team.gather(vectors[:, : self.store.n_samples]))

    @cached_property
    def sample_edges(self) -> np.ndarray:
        """Where the threads' shares of the samples begin and end."""
        tiles = self.height / TILE
        threads = max(1, min(self.team.threads, round(tiles)))
        starts = [TILE * round(tiles * thread / threads) for thread in range(threads)]
        return np.array([*starts, self.height])

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """Remove the fixed effects from vectors over samples, in place."""
        vectors[:, self.store.n_samples :] = 0
        # einsum rounds each vector alike however many there are; BLAS does not.
        along = self.team.sum(np.einsum("vi,ci->vc", vectors, self.basis))
        vectors -= np.einsum("vc,ci->vi", along, self.basis)
        return vectors

    def _raw_cross(self, vectors: np.ndarray, sqrt_weights: np.ndarray | None = None) -> np.ndarray:
        """X'v for each row v, with the fixed effects still in X. Threads share out the blocks."""
        if sqrt_weights is None:
            sqrt_weights = self.sqrt_weights
        loaded = load_vectors(vectors, sqrt_weights, self.in_bytes)
        out = np.empty((self.width // self.block, len(vectors), self.block + 1))
        for blocks, columns in self.chunks():
            if blocks[0] == 0:
                products.settle(columns, loaded, 0, self.height)
            jobs = [
                (self.some_blocks(columns, part), loaded, out[blocks[0] :][part])
                for part in split(len(blocks), self.team.threads)
            ]
            self.team.map(lambda job: products.dot_blocks(*job), jobs)
        by_block = self.team.sum(out)[..., :-1]
        return by_block.transpose(1, 0, 2).reshape(len(vectors), self.width)

    def cross(self, vectors: np.ndarray) -> np.ndarray:
        """X'v for each row v."""
        return self._raw_cross(self.project(vectors.copy()))

    def times(self, weights: np.ndarray) -> np.ndarray:
        """Threads share out the samples. The kernel subtracts, so it gets the negated weights."""
        by_block = (-weights).reshape(len(weights), -1, self.block).transpose(1, 0, 2)
        by_block = np.ascontiguousarray(by_block, np.float32)
        out = load_vectors(np.zeros((len(weights), self.height)), self.sqrt_weights, self.in_bytes)
        for blocks, columns in self.chunks():
            part = by_block[blocks[0] : blocks[-1] + 1]
            jobs = [
                (columns, part, start, stop, out, self.group_size)
                for start, stop in pairwise(self.sample_edges.tolist())
            ]
            self.team.map(lambda job: products.subtract_blocks(*job), jobs)
        return self.project(unload_vectors(out, self.in_bytes))

    def normal(self, weights: np.ndarray) -> np.ndarray:
        return self._raw_cross(self.times(weights))

    def marginal(self, target: np.ndarray) -> np.ndarray:
        return self.cross(target[None])[0]

    def squares(self, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.inner(residuals, residuals)

    def explained(self, products: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.inner(products, products)

    def probes(self, count: int, seed: int) -> np.ndarray:
        signs = Stream.PROBES.generator(seed).choice([-1.0, 1.0], (count, self.n))
        return self.project(self.localise(signs))

    def gram_times(self, vectors: np.ndarray, divisor: float) -> GramProduct:
        halfway = self.cross(vectors)
        return GramProduct(self.times(halfway / divisor), halfway)

    def grams(self) -> np.ndarray:
        return grams.full_matrices((self._original or self)._halves, self._factors * (self.d > 0))

    def kurtosis(self, residual: np.ndarray) -> float:
        squares = residual[None] ** 2
        second = self.inner(residual[None], residual[None])[0] / self.n
        fourth = self.inner(squares, squares)[0] / self.n
        return float(fourth / second**2) if fourth > 0 else 3.0

    def standardised_powers(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums of cubes and fourth powers of these columns, at length 1 before projection."""
        if not len(columns):
            return np.empty(0), np.empty(0)
        chosen = self.subset(columns)
        squares, cubes, fourths = grams.power_sums(chosen, chosen.raw_squares)[:, : chosen.p]
        return cubes / squares**1.5, fourths / squares**2

    @property
    def is_wide(self) -> bool:
        return self.p >= self.n

    def dense_panels(self) -> Iterator[list[tuple[slice, np.ndarray]]]:
        basis = self._whole_basis.astype(np.float32)

        def expand(job: tuple[int, Columns]) -> tuple[slice, np.ndarray]:
            first, columns = job
            return slice(first, first + len(columns.rows)), self.expand(columns, 0, self.height)

        for blocks, columns in self.chunks():
            # An even number of panels, so that two threads end together.
            count = 2 * -(-len(blocks) * self.block // (2 * _PANEL))
            step = -(-len(blocks) // count)
            jobs = [
                (blocks[at] * self.block, self.some_blocks(columns, slice(at, at + step)))
                for at in range(0, len(blocks), step)
            ]
            for at_once in split_by_size(len(jobs), self.team.threads):
                panels = []
                for span, values in self.team.map(expand, jobs[at_once]):
                    if self.team.ranks > 1:
                        values = np.hstack(self.team.gather(values))
                    values -= np.dot(self.loadings[span].astype(np.float32), basis)
                    panels.append((span, values))
                yield panels
