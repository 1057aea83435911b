"""X'X within each block of genotypes, and other sums that take one block at a time.

The matrices are symmetric, so each is kept as its lower half, row after row. ``stored.width`` and
``stored.height`` are the numbers of columns and of samples, each with padding. ``stored.team`` is
the threads and MPI ranks. Each rank holds some of the samples.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mrash_cli.engine.design.blocks import batches
from mrash_cli.engine.design.stored_columns import StoredColumns
from mrash_cli.engine.kernels import byte_products
from mrash_cli.engine.kernels.byte_products import GRAM_SAMPLES, LEVELS
from mrash_cli.engine.kernels.columns import Columns

_FLOAT_SAMPLES = 1024  # Expanded at once, to stay in the processor's cache.


def diagonal(halves: np.ndarray) -> np.ndarray:
    """Each column's sum of squares, from ``lower_halves``."""
    size = int(np.sqrt(2 * halves.shape[1]))
    return halves[:, np.diag(_places_in_half(size))].ravel().astype(np.float64)


def full_matrices(halves: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Blocks x size x size, from ``lower_halves``, with each column multiplied by its factor."""
    factors = factors.astype(np.float32).reshape(len(halves), -1)
    matrices = halves.take(_places_in_half(factors.shape[1]), axis=1)
    matrices *= factors[:, :, None]
    matrices *= factors[:, None, :]
    return matrices


def _places_in_half(size: int) -> np.ndarray:
    """For each entry of a symmetric matrix, its index in the packed lower half."""
    rows, columns = np.indices((size, size))
    lower_row = np.maximum(rows, columns)
    return lower_row * (lower_row + 1) // 2 + np.minimum(rows, columns)


def _for_each_batch(stored: StoredColumns, work: Callable[[slice, Columns], None]) -> None:
    """Call ``work`` with some blocks' numbers and columns, for all blocks, on all threads."""
    for blocks, columns in stored.chunks():
        first = blocks[0]
        jobs = [
            (slice(first + part.start, first + part.stop), stored.some_blocks(columns, part))
            for part in batches(len(blocks))
        ]
        stored.team.map(lambda job: work(*job), jobs)


def _expanded(stored: StoredColumns, columns: Columns) -> Iterator[tuple[int, np.ndarray]]:
    """Each block's place among ``columns`` and its values, for some samples at a time."""
    for block in range(len(columns.rows) // stored.block):
        block_columns = stored.some_blocks(columns, slice(block, block + 1))
        for start in range(0, stored.height, _FLOAT_SAMPLES):
            yield block, stored.expand(block_columns, start, start + _FLOAT_SAMPLES)


def lower_halves(stored: StoredColumns, loadings: np.ndarray) -> np.ndarray:
    """A row for each block: the lower half of its X'X, once the fixed effects are projected out.

    ``loadings`` is X'Q, where Q is an orthonormal basis of the fixed effects.
    """
    size = stored.block
    lower = np.flatnonzero(np.tri(size))
    halves = np.empty((stored.width // size, len(lower)), np.float32)
    has_equal_weights = stored.all_sqrt_weights is None or not np.ptp(stored.all_sqrt_weights)
    products = _from_bytes if stored.in_bytes and has_equal_weights else _from_floats
    loadings = loadings.reshape(len(halves), size, -1)

    def fill(part: slice, columns: Columns) -> None:
        grams = products(stored, columns)
        if stored.team.rank == 0:  # The ranks' results are added up.
            grams -= loadings[part] @ loadings[part].swapaxes(1, 2)
        halves[part] = grams.reshape(len(grams), -1).take(lower, axis=1)

    _for_each_batch(stored, fill)
    return stored.team.sum(halves)


def _from_floats(stored: StoredColumns, columns: Columns) -> np.ndarray:
    grams = np.zeros((len(columns.rows) // stored.block, stored.block, stored.block))
    for block, values in _expanded(stored, columns):
        grams[block] += values @ values.T
    return grams


def _from_bytes(stored: StoredColumns, columns: Columns) -> np.ndarray:
    """X'X from exact integer products, for whole calls and equal weights.

    The kernel sees a call as an integer c, with ``LEVELS`` to one allele. A column's value is
    x = a + bc, where a is its value at dosage 0. So over h samples, for columns i and j,

        Σ x_i x_j = b_i b_j Σ c_i c_j + s_i a_j + a_i s_j,    where s = b Σ c + ha/2.

    The padding samples count as missing calls, so their products are subtracted. Only the lower
    half of each result is valid.
    """
    size = stored.block
    height = stored.height
    # Below the block's rows are two of ones, which give Σ c. The 64 further bytes keep rows from
    # lying a multiple of 512 apart, where they would compete for the same few cache lines.
    workspace = np.ones((size + 2, min(GRAM_SAMPLES, height) + 64), np.uint8)
    # For each block: Σ c_i c_j, and in the next row Σ c.
    counts = np.zeros((len(columns.rows) // size, size + 2, size))
    for block, out in enumerate(counts):
        block_columns = stored.some_blocks(columns, slice(block, block + 1))
        byte_products.add_gram(block_columns, height, workspace, out)
    at_two, at_missing, _, a = columns.tables.astype(np.float64).T.reshape(4, -1, size)
    b = (at_two - a) / (2 * LEVELS)
    s = counts[:, size] * b + height / 2 * a
    padding = height - stored.store.n_samples
    grams = np.stack([s, a, -padding * at_missing], 2) @ np.stack([a, s, at_missing], 1)
    grams += counts[:, :size] * b[:, :, None] * b[:, None, :]
    return grams if stored.all_sqrt_weights is None else grams * stored.all_sqrt_weights[0] ** 2


def power_sums(stored: StoredColumns, rough_squares: np.ndarray) -> np.ndarray:
    """Three rows: the sums of each column's second, third and fourth powers.

    To stay within single precision, each column is divided by the root of its approximate sum of
    squares, ``rough_squares``. The sums are of the columns so scaled.
    """
    sums = np.zeros((3, stored.width // stored.block, stored.block))
    lengths = np.sqrt(np.where(rough_squares > 0, rough_squares, 1)).astype(np.float32)
    lengths = lengths.reshape(-1, stored.block, 1)

    def fill(part: slice, columns: Columns) -> None:
        for block, values in _expanded(stored, columns):
            number = part.start + block
            values /= lengths[number]
            squares = values * values
            sums[0, number] += np.einsum("ji,ji->j", values, values)
            sums[1, number] += np.einsum("ji,ji->j", squares, values)
            sums[2, number] += np.einsum("ji,ji->j", squares, squares)

    _for_each_batch(stored, fill)
    return stored.team.sum(sums).reshape(3, -1)
