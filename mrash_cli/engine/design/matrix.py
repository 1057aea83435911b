"""The design matrix as the solver sees it: centred, scaled and free of covariates.

None of that is stored. Centring, scaling and missing calls are in a table for each variant, and
the covariates are a low-rank correction to each product.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from mrash_cli.engine.design.store import Store
from mrash_cli.engine.kernels import products
from mrash_cli.engine.kernels.codes import DOSAGE_OF_CODE, MISSING_CODE
from mrash_cli.engine.kernels.products import STRIP, TILE, Columns
from mrash_cli.engine.kernels.team import Team, split

_GRAM_SAMPLES = 1024  # Expanded at once, to stay in cache.
# Less of a column than this is left by the covariates only through rounding.
_COLLINEAR = 1e-5


def block_size(n_samples: int) -> int:
    """Larger blocks hold more LD, but their algebra must stay cheap beside the products."""
    return 32 if n_samples < 1000 else 64


def value_tables(
    store: Store, rows: np.ndarray, mean: np.ndarray, centre: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """The tables through which ``simd.decode`` gives (dosage - centre) x scale."""
    if store.packed:
        tables = DOSAGE_OF_CODE - centre[:, None]
        tables[:, MISSING_CODE] = mean - centre
    else:
        ones = np.ones(len(rows))
        tables = np.column_stack([ones, store.anchor[rows] - centre, mean - centre, ones])
    return (tables * scale[:, None]).astype(np.float32)


class Design:
    """Rows ``rows`` of a store, with the span of ``basis`` projected out.

    ``basis`` has orthonormal rows over all n samples, and ``squares`` holds the columns' sums of
    squares before projection. Vectors over samples cover this rank's share, padded with zeros to
    ``height``. Vectors over columns are padded to ``width``, a whole number of blocks.
    """

    def __init__(
        self,
        store: Store,
        rows: np.ndarray,
        tables: np.ndarray,
        squares: np.ndarray,
        basis: np.ndarray,
        team: Team,
    ) -> None:
        self.store, self.team, self.full_basis = store, team, basis
        self.n, self.p = basis.shape[1], len(rows)
        self._share = team.place_of(store.n_samples)
        self.block = block_size(self.n)
        self.height = store.n_samples + -store.n_samples % STRIP
        self.width = self.p + -self.p % self.block
        self.rows = np.concatenate([rows, np.full(self.width - self.p, rows[-1])])
        self.tables = self.pad_columns(tables)
        self.squares = self.pad_columns(squares)
        self.basis = self.localise(basis)
        self.loadings = np.zeros((self.width, len(basis)))
        if len(basis):
            self.loadings = np.ascontiguousarray(self._raw_cross(self.basis).T)
        # The sum of squares of each projected column: the paper's d. Zero takes no part.
        self.d = self.squares - np.einsum("jc,jc->j", self.loadings, self.loadings)
        absent = self.d <= _COLLINEAR * self.squares
        self.d[absent] = self.tables[absent] = self.loadings[absent] = 0

    def subset(self, columns: np.ndarray) -> "Design":
        return Design(
            self.store,
            self.rows[columns],
            self.tables[columns],
            self.squares[columns],
            self.full_basis,
            self.team,
        )

    def pad_columns(self, values: np.ndarray) -> np.ndarray:
        padded = np.zeros((self.width, *values.shape[1:]), values.dtype)
        padded[: self.p] = values
        return padded

    def localise(self, vectors: np.ndarray) -> np.ndarray:
        """This rank's padded part of vectors over all samples."""
        local = np.zeros((len(vectors), self.height), vectors.dtype)
        local[:, : self.store.n_samples] = vectors[:, self._share]
        return local

    @cached_property
    def sample_edges(self) -> np.ndarray:
        """Where the threads' shares of the samples begin and end."""
        tiles = self.height / TILE
        size = max(1, min(self.team.threads, round(tiles)))
        edges = [TILE * round(tiles * member / size) for member in range(size)]
        return np.array([*edges, self.height])

    def chunks(self, blocks: np.ndarray | None = None) -> Iterator[tuple[np.ndarray, Columns]]:
        """Yield block numbers and their columns, for all blocks or for these in their order."""
        rows, tables = self.rows, self.tables
        if blocks is None:
            blocks = np.arange(self.width // self.block)
        else:
            order = (blocks[:, None] * self.block + np.arange(self.block)).ravel()
            rows, tables = rows[order], tables.take(order, axis=0)
        for part, data, index in self.store.fetch(rows, self.team, self.block):
            numbers = blocks[part.start // self.block : part.stop // self.block]
            yield numbers, Columns(data, index, tables[part])

    def some_blocks(self, columns: Columns, blocks: slice) -> Columns:
        span = slice(blocks.start * self.block, blocks.stop * self.block)
        return Columns(columns.data, columns.rows[span], columns.tables[span])

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """Remove the covariates from vectors over samples, in place."""
        vectors[:, self.store.n_samples :] = 0
        # einsum rounds each vector alike however many there are; BLAS does not.
        along = self.team.sum(np.einsum("vi,ci->vc", vectors, self.basis))
        vectors -= np.einsum("vc,ci->vi", along, self.basis)
        return vectors

    def inner(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Row-wise inner products over the samples of all ranks."""
        return self.team.sum(np.einsum("vi,vi->v", a, b))

    def _raw_cross(self, vectors: np.ndarray) -> np.ndarray:
        rounded = vectors.astype(np.float32)
        out = np.empty((self.width // self.block, len(vectors), self.block))
        for blocks, columns in self.chunks():
            jobs = [
                (self.some_blocks(columns, part), rounded, out[blocks[0] :][part])
                for part in split(len(blocks), self.team.threads)
            ]
            self.team.map(lambda job: products.dot_blocks(*job), jobs)
        return self.team.sum(out).transpose(1, 0, 2).reshape(len(vectors), self.width)

    def cross(self, vectors: np.ndarray) -> np.ndarray:
        """X'v for each row v."""
        return self._raw_cross(self.project(vectors.copy()))

    def times(self, weights: np.ndarray) -> np.ndarray:
        """Xw for each row w."""
        by_block = (-weights).reshape(len(weights), -1, self.block).transpose(1, 0, 2)
        by_block = np.ascontiguousarray(by_block, np.float32)
        out = np.zeros((len(weights), self.height))
        unused = np.empty(out.shape, np.float32)
        edges = self.sample_edges.tolist()
        for blocks, columns in self.chunks():
            part = by_block[blocks[0] : blocks[-1] + 1]
            jobs = [(columns, part, *edges[k : k + 2], out, unused) for k in range(len(edges) - 1)]
            self.team.map(lambda job: products.subtract_blocks(*job), jobs)
        return self.project(out)

    def expand(self, columns: Columns, start: int, stop: int) -> np.ndarray:
        """A few columns as float32 rows, before projection, for local samples start to stop."""
        values = np.empty((len(columns.rows), min(stop, self.height) - start), np.float32)
        products.expand(columns, start, values)
        return values[:, : self.store.n_samples - start]

    def _for_each_block(self, work: Callable[[int, Iterator[np.ndarray]], None]) -> None:
        """Call work(block number, its expanded columns for a few samples at a time)."""

        def one(job: tuple[int, Columns]) -> None:
            starts = range(0, self.height, _GRAM_SAMPLES)
            work(job[0], (self.expand(job[1], start, start + _GRAM_SAMPLES) for start in starts))

        for blocks, columns in self.chunks():
            parts = (self.some_blocks(columns, slice(k, k + 1)) for k in range(len(blocks)))
            self.team.map(one, zip(blocks, parts, strict=True))

    def grams(self) -> np.ndarray:
        """X'X within each block."""
        grams = np.empty((self.width // self.block, self.block, self.block), np.float32)

        def fill(number: int, pieces: Iterator[np.ndarray]) -> None:
            gram = np.zeros((self.block, self.block))
            for values in pieces:
                gram += values @ values.T
            if self.team.rank == 0:
                loadings = self.loadings[number * self.block : (number + 1) * self.block]
                gram -= loadings @ loadings.T
            grams[number] = gram

        self._for_each_block(fill)
        return self.team.sum(grams)

    def standardised_powers(self) -> np.ndarray:
        """The sums of cubes and of fourth powers, for columns of length 1 before projection."""
        powers = np.zeros((2, self.width // self.block, self.block))
        lengths = np.sqrt(np.where(self.squares > 0, self.squares, 1)).astype(np.float32)

        def fill(number: int, pieces: Iterator[np.ndarray]) -> None:
            for values in pieces:
                values /= lengths.reshape(-1, self.block, 1)[number]
                squares = values * values
                powers[:, number] += [np.einsum("ji,ji->j", squares, v) for v in (values, squares)]

        self._for_each_block(fill)
        return self.team.sum(powers).reshape(2, -1)[:, : self.p]
