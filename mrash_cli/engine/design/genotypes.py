"""Genotypes as the solver sees them: centred, scaled, weighted and free of covariates.

None of that is stored. Centring, scaling and missing calls are in a table for each variant, the
weights are applied to the vectors, and the covariates are a low-rank correction to each product.
"""

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mrash_cli.engine.design import grams
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.design.store import Store
from mrash_cli.engine.kernels import float_products, products
from mrash_cli.engine.kernels.byte_vectors import STRIP
from mrash_cli.engine.kernels.codes import DOSAGE_OF_CODE, MISSING_CODE
from mrash_cli.engine.kernels.columns import (
    TILE,
    ByteColumns,
    Columns,
    FloatColumns,
    Vectors,
    load_vectors,
    unload_vectors,
)
from mrash_cli.engine.parallel import Team, split

_MAX_GROUP = 16
_ROOM = 7  # Samples, and other variants, for each variant in a group.
# Less of a column than this is left by the covariates only through rounding.
_COLLINEAR, _COLLINEAR_IN_BYTES = 1e-5, 1e-4


def block_size(n_samples: int) -> int:
    """Larger blocks hold more LD, but their algebra must stay cheap beside the products."""
    return 32 if n_samples < 1000 else 64


def group_size(n_samples: int, n_variants: int) -> int:
    """Blocks that are updated from the same residual, and so with one meeting of the threads.

    Blocks from far apart are nearly independent, as long as there are few enough of them.
    """
    room = min(n_samples, n_variants) // (_ROOM * block_size(n_samples))
    return max(1, min(room, _MAX_GROUP))


def value_tables(
    store: Store, rows: np.ndarray, fill: np.ndarray, centre: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """The tables that give (dosage - centre) x scale, with a missing dosage at ``fill``."""
    if store.packed:
        tables = DOSAGE_OF_CODE - centre[:, None]
        tables[:, MISSING_CODE] = fill - centre
    else:
        steps = store.step[rows]
        tables = np.column_stack([steps, store.anchor[rows] - centre, fill - centre, steps])
    return (tables * scale[:, None]).astype(np.float32)


class GenotypeDesign(Design):
    """Rows ``rows`` of a store, times each sample's root weight, less the span of ``basis``.

    ``basis`` has orthonormal rows over all n samples. ``lengths`` holds the columns' sums of
    squares before weighting and projection. Vectors over samples, such as residuals, cover this
    rank's share, padded with zeros to ``height``. ``in_bytes`` chooses the integer products.
    """

    def __init__(
        self,
        store: Store,
        rows: np.ndarray,
        tables: np.ndarray,
        lengths: np.ndarray,
        basis: np.ndarray,
        team: Team,
        in_bytes: bool = False,
        roots: np.ndarray | None = None,
    ) -> None:
        self.store, self.team, self.full_basis, self.in_bytes = store, team, basis, in_bytes
        self.n_fixed, self.n, self.p = *basis.shape, len(rows)
        self.probe_space, self.full_roots = self.n - self.n_fixed, roots
        self._share = team.place_of(store.n_samples)
        self.block, self.group = block_size(self.n), group_size(self.n, self.p)
        self.height = store.n_samples + -store.n_samples % STRIP
        self.width = self.p + -self.p % self.block
        self.rows = np.concatenate([rows, np.full(self.width - self.p, rows[-1])])
        self.tables, self.lengths = self.pad_columns(tables), self.pad_columns(lengths)
        self.basis = self.localise(basis)
        everyone = np.ones(self.n) if roots is None else roots
        self.roots = self.localise(everyone[None].astype(np.float32))[0]
        self.loadings = np.ascontiguousarray(self._loadings().T)
        # The blocks' X'X cost several sweeps, so rescaled copies take them from their original.
        self._original: GenotypeDesign | None = None
        self._factors = np.ones(self.width)
        explained = np.einsum("jc,jc->j", self.loadings, self.loadings)
        self.d = self.lengths - explained if roots is None else grams.diagonal(self._halves)
        absent = self.d <= (_COLLINEAR_IN_BYTES if in_bytes else _COLLINEAR) * (self.d + explained)
        self.d[absent] = self.tables[absent] = self.loadings[absent] = 0

    @cached_property
    def _halves(self) -> np.ndarray:
        return grams.lower_halves(self)

    def _loadings(self) -> np.ndarray:
        """X'basis. Two products in bytes are as exact as one in floats, which d needs."""
        if not self.n_fixed:
            return np.zeros((0, self.width))
        if not self.in_bytes:
            return self._raw_cross(self.basis)
        weighted = self.basis * self.roots
        unit = 2.0 ** (np.frexp(np.abs(weighted).max(1, keepdims=True))[1] - 12)
        coarse = np.rint(weighted / unit) * unit
        rest = weighted - coarse
        ones = (self.roots > 0).astype(np.float32)
        return self._raw_cross(coarse, ones) + self._raw_cross(rest, ones)

    def subset(self, columns: np.ndarray) -> "GenotypeDesign":
        other = copy.copy(self)
        vars(other).pop("_halves", None)
        other.p, other._original = len(columns), None
        other.width = other.p + -other.p % self.block
        other.rows = self.rows[np.pad(columns, (0, other.width - other.p), "edge")]
        for name in ("tables", "lengths", "loadings", "d"):
            setattr(other, name, other.pad_columns(getattr(self, name)[columns]))
        other._factors = np.ones(other.width)
        return other

    def rescaled(self, factors: np.ndarray) -> "GenotypeDesign":
        other, column = copy.copy(self), factors[:, None]
        other.tables, other.loadings = (
            (self.tables * column).astype(np.float32),
            self.loadings * column,
        )
        other.d, other.lengths = self.d * factors**2, self.lengths * factors**2
        other._original, other._factors = self._original or self, self._factors * factors
        return other

    def localise(self, vectors: np.ndarray) -> np.ndarray:
        """This rank's padded part of vectors over all samples."""
        local = np.zeros((len(vectors), self.height), vectors.dtype)
        local[:, : self.store.n_samples] = vectors[:, self._share]
        return local

    def gather(self, vectors: np.ndarray) -> np.ndarray:
        """The reverse of ``localise``."""
        return np.hstack(self.team.gather(vectors[:, : self.store.n_samples]))

    @cached_property
    def sample_edges(self) -> np.ndarray:
        """Where the threads' shares of the samples begin and end."""
        tiles = self.height / TILE
        size = max(1, min(self.team.threads, round(tiles)))
        edges = [TILE * round(tiles * member / size) for member in range(size)]
        return np.array([*edges, self.height])

    def chunks(
        self, blocks: np.ndarray | None = None, group: int | None = None
    ) -> Iterator[tuple[np.ndarray, Columns]]:
        """Yield block numbers and their columns, in whole groups, for all blocks or for these."""
        rows, tables = self.rows, self.tables
        if blocks is None:
            blocks = np.arange(self.width // self.block)
        else:
            rows = rows.reshape(-1, self.block)[blocks].ravel()
            tables = tables.reshape(-1, self.block, 4)[blocks].reshape(-1, 4)
        kind = ByteColumns if self.in_bytes else FloatColumns
        for part, data, index in self.store.fetch(
            rows, self.team, (group or self.group) * self.block
        ):
            numbers = blocks[part.start // self.block : part.stop // self.block]
            yield numbers, kind(data, index, tables[part])

    def some_blocks(self, columns: Columns, blocks: slice) -> Columns:
        span = slice(blocks.start * self.block, blocks.stop * self.block)
        return type(columns)(columns.data, columns.rows[span], columns.tables[span])

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """Remove the covariates from vectors over samples, in place."""
        vectors[:, self.store.n_samples :] = 0
        # einsum rounds each vector alike however many there are; BLAS does not.
        along = self.team.sum(np.einsum("vi,ci->vc", vectors, self.basis))
        vectors -= np.einsum("vc,ci->vi", along, self.basis)
        return vectors

    def for_kernels(self, vectors: np.ndarray) -> Vectors:
        return load_vectors(vectors, self.roots, self.in_bytes)

    def from_kernels(self, vectors: Vectors) -> np.ndarray:
        return self.project(unload_vectors(vectors, self.in_bytes))

    def _raw_cross(self, vectors: np.ndarray, roots: np.ndarray | None = None) -> np.ndarray:
        loaded = load_vectors(vectors, self.roots if roots is None else roots, self.in_bytes)
        out = np.empty((self.width // self.block, len(vectors), self.block + 1))
        for blocks, columns in self.chunks():
            if not blocks[0]:
                products.settle(columns, loaded, 0, self.height)
            jobs = [
                (self.some_blocks(columns, part), loaded, out[blocks[0] :][part])
                for part in split(len(blocks), self.team.threads)
            ]
            self.team.map(lambda job: products.dot_blocks(*job), jobs)
        return self.team.sum(out)[..., :-1].transpose(1, 0, 2).reshape(len(vectors), self.width)

    def cross(self, vectors: np.ndarray) -> np.ndarray:
        """X'v for each row v."""
        return self._raw_cross(self.project(vectors.copy()))

    def times(self, weights: np.ndarray) -> np.ndarray:
        by_block = (-weights).reshape(len(weights), -1, self.block).transpose(1, 0, 2)
        by_block = np.ascontiguousarray(by_block, np.float32)
        out = self.for_kernels(np.zeros((len(weights), self.height)))
        edges = self.sample_edges.tolist()
        for blocks, columns in self.chunks():
            part = by_block[blocks[0] : blocks[-1] + 1]
            jobs = [(columns, part, *edges[k : k + 2], out) for k in range(len(edges) - 1)]
            self.team.map(lambda job: products.subtract_blocks(*job, self.group), jobs)
        return self.from_kernels(out)

    def normal(self, weights: np.ndarray) -> np.ndarray:
        return self._raw_cross(self.times(weights))

    def marginal(self, target: np.ndarray) -> np.ndarray:
        return self.cross(target[None])[0]

    def squares(self, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.inner(residuals, residuals)

    def explained(self, products: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.inner(products, products)

    def probes(self, count: int, seed: int) -> np.ndarray:
        signs = np.random.default_rng([seed, 1]).choice([-1.0, 1.0], (count, self.n))
        return self.project(self.localise(signs))

    def spread(self, vectors: np.ndarray, divisor: float) -> np.ndarray:
        return self.times(self.cross(vectors) / divisor)

    def expand(self, columns: Columns, start: int, stop: int) -> np.ndarray:
        """A few columns as float32 rows, before projection, for local samples start to stop."""
        values = np.empty((len(columns.rows), min(stop, self.height) - start), np.float32)
        float_products.expand(FloatColumns(*columns), start, values)
        if self.full_roots is not None:
            values *= self.roots[start:stop]
        return values[:, : max(self.store.n_samples - start, 0)]

    def grams(self) -> np.ndarray:
        return grams.whole((self._original or self)._halves, self._factors * (self.d > 0))
