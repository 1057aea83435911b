"""The functions of ``products`` in floating point, from packed or dense storage.

Arithmetic is float32 within a tile or a few blocks, and float64 across them. The loops are unrolled
by hand, so that the sums stay in registers.
"""

import numpy as np

from mrash_cli.engine.kernels.columns import TILE, FloatColumns, Vectors
from mrash_cli.engine.kernels.jit import helper, kernel
from mrash_cli.engine.kernels.simd import (
    LANES,
    decode,
    fma,
    load,
    load_table,
    prefetch,
    splat,
    store,
    total,
    widen,
)


@helper
def _prefetch_tile(data: np.ndarray, row: int, sample: int) -> None:
    # A tile of packed genotypes is too short for the processor to see a pattern by itself.
    prefetch(data, row + (sample >> 4))
    prefetch(data, row + (sample >> 4) + 16)


@helper
def _dot_one(
    columns: FloatColumns, vectors: np.ndarray, v: int, start: int, stop: int, out: np.ndarray
) -> None:
    """Four columns at a time against vector v."""
    data, rows, tables = columns
    width, base = data.shape[1], v * vectors.shape[1]
    for j in range(0, len(rows), 4):
        row0, row1 = rows[j] * width, rows[j + 1] * width
        row2, row3 = rows[j + 2] * width, rows[j + 3] * width
        table0, table1 = load_table(tables, 4 * j), load_table(tables, 4 * j + 4)
        table2, table3 = load_table(tables, 4 * j + 8), load_table(tables, 4 * j + 12)
        for row in (row0, row1, row2, row3):
            _prefetch_tile(data, row, stop)
        sum0 = sum1 = sum2 = sum3 = splat(np.float32(0))
        for i in range(start, stop, 16):
            low, high = load(vectors, base + i), load(vectors, base + i + 8)
            x, y = decode(data, row0, i, table0)
            sum0 = fma(y, high, fma(x, low, sum0))
            x, y = decode(data, row1, i, table1)
            sum1 = fma(y, high, fma(x, low, sum1))
            x, y = decode(data, row2, i, table2)
            sum2 = fma(y, high, fma(x, low, sum2))
            x, y = decode(data, row3, i, table3)
            sum3 = fma(y, high, fma(x, low, sum3))
        out[v, j] += total(sum0)
        out[v, j + 1] += total(sum1)
        out[v, j + 2] += total(sum2)
        out[v, j + 3] += total(sum3)


@helper
def _dot_four(
    columns: FloatColumns, vectors: np.ndarray, v: int, start: int, stop: int, out: np.ndarray
) -> None:
    """Two columns at a time against vectors v to v + 3, rounding exactly as ``_dot_one``."""
    data, rows, tables = columns
    width, n = data.shape[1], vectors.shape[1]
    for j in range(0, len(rows), 2):
        row_a, row_b = rows[j] * width, rows[j + 1] * width
        table_a, table_b = load_table(tables, 4 * j), load_table(tables, 4 * j + 4)
        _prefetch_tile(data, row_a, stop)
        _prefetch_tile(data, row_b, stop)
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(np.float32(0))
        for i in range(start, stop, 16):
            a, b = decode(data, row_a, i, table_a), decode(data, row_b, i, table_b)
            for half in range(2):
                at = v * n + i + 8 * half
                r = load(vectors, at)
                a0, b0 = fma(a[half], r, a0), fma(b[half], r, b0)
                r = load(vectors, at + n)
                a1, b1 = fma(a[half], r, a1), fma(b[half], r, b1)
                r = load(vectors, at + 2 * n)
                a2, b2 = fma(a[half], r, a2), fma(b[half], r, b2)
                r = load(vectors, at + 3 * n)
                a3, b3 = fma(a[half], r, a3), fma(b[half], r, b3)
        sums = (total(a0), total(a1), total(a2), total(a3))
        others = (total(b0), total(b1), total(b2), total(b3))
        for k in range(4):
            out[v + k, j] += sums[k]
            out[v + k, j + 1] += others[k]


def dot(columns: FloatColumns, vectors: Vectors, start: int, stop: int, out: np.ndarray) -> None:
    """Set out[v, j] to the product of vector v with column j, over the samples start to stop."""
    count = len(out)
    for v in range(count):
        for j in range(out.shape[1]):
            out[v, j] = 0.0
    for tile in range(start, stop, TILE):
        end = min(tile + TILE, stop)
        for v in range(0, count - 3, 4):
            _dot_four(columns, vectors.operand, v, tile, end, out)
        for v in range(count - count % 4, count):
            _dot_one(columns, vectors.operand, v, tile, end, out)


def product(columns: FloatColumns, sums: np.ndarray, j: int) -> float:
    return sums[j]


def accumulate(
    columns: FloatColumns, weights: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    """Add Xw to ``out``, for the ``weights`` w of one block, 64 samples at a time."""
    data, rows, tables = columns
    for i in range(start, stop, 8 * LANES):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(np.float32(0))
        for j in range(len(rows)):
            if weights[j] == 0:
                continue
            row, table, w = rows[j] * data.shape[1], load_table(tables, 4 * j), splat(weights[j])
            prefetch(data, row + (i >> 4) + 32)
            x, y = decode(data, row, i, table)
            s0, s1 = fma(x, w, s0), fma(y, w, s1)
            x, y = decode(data, row, i + 16, table)
            s2, s3 = fma(x, w, s2), fma(y, w, s3)
            x, y = decode(data, row, i + 32, table)
            s4, s5 = fma(x, w, s4), fma(y, w, s5)
            x, y = decode(data, row, i + 48, table)
            s6, s7 = fma(x, w, s6), fma(y, w, s7)
        sums = (s0, s1, s2, s3, s4, s5, s6, s7)
        for k in range(8):
            store(out, i + 8 * k, load(out, i + 8 * k) + sums[k])


def take_operand(columns: FloatColumns, vectors: Vectors, v: int, start: int, stop: int) -> None:
    change, operand = vectors.change[v], vectors.operand[v]
    for i in range(start, stop, LANES):
        store(operand, i, load(change, i))
        store(change, i, splat(np.float32(0)))


def block_of(columns: FloatColumns, block: int, size: int) -> FloatColumns:
    span = slice(block * size, (block + 1) * size)
    return FloatColumns(columns.data, columns.rows[span], columns.tables[span])


@kernel
def expand(columns: FloatColumns, start: int, out: np.ndarray) -> None:
    """Write the columns' values for samples from ``start`` into the rows of ``out``."""
    data, rows, tables = columns
    n = out.shape[1]
    for j in range(len(rows)):
        row, table = rows[j] * data.shape[1], load_table(tables, 4 * j)
        for i in range(0, n, 16):
            low, high = decode(data, row, start + i, table)
            store(out, j * n + i, low)
            store(out, j * n + i + 8, high)


@kernel
def weigh_twice(
    weights: np.ndarray, a: np.ndarray, b: np.ndarray, with_a: np.ndarray, with_b: np.ndarray
) -> None:
    """weights @ a and weights @ b, in float64: float32 would put noise into the ELBO."""
    for j in range(len(weights)):
        sum_a = sum_b = splat(0.0)
        for m in range(0, len(a), LANES):
            row = widen(load(weights, j * len(a) + m))
            sum_a, sum_b = fma(row, load(a, m), sum_a), fma(row, load(b, m), sum_b)
        with_a[j], with_b[j] = total(sum_a), total(sum_b)
