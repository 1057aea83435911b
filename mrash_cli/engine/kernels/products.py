"""Products of design columns with vectors, straight from packed or dense storage.

In every kernel, column j is row ``rows[j]`` of ``data``, read through ``tables[j]`` (see
``simd.decode``). Arithmetic is float32 within a tile or a block, and float64 across them.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.kernels.jit import helper, kernel
from mrash_cli.engine.kernels.simd import (
    decode,
    fma,
    load,
    load_table,
    narrow,
    prefetch,
    splat,
    store,
    total,
    widen,
)

STRIP = 64  # Rows of samples are padded to a multiple of this.
TILE = 512  # Samples summed in float32. Threads split on tiles, so their number can't matter.


class Columns(NamedTuple):
    data: np.ndarray
    rows: np.ndarray
    tables: np.ndarray


@helper
def _prefetch_tile(data: np.ndarray, row: int, sample: int) -> None:
    # A tile of packed genotypes is too short for the processor to see a pattern by itself.
    prefetch(data, row + (sample >> 4))
    prefetch(data, row + (sample >> 4) + 16)


@helper
def _dot_one(
    columns: Columns, vectors: np.ndarray, v: int, start: int, stop: int, out: np.ndarray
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
    columns: Columns, vectors: np.ndarray, v: int, start: int, stop: int, out: np.ndarray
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


@kernel
def dot(columns: Columns, vectors: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """Set out[v, j] to column j times float32 vector v, over samples start to stop."""
    count = len(vectors)
    for v in range(count):
        for j in range(len(columns.rows)):
            out[v, j] = 0.0
    for tile in range(start, stop, TILE):
        end = min(tile + TILE, stop)
        for v in range(0, count - 3, 4):
            _dot_four(columns, vectors, v, tile, end, out)
        for v in range(count - count % 4, count):
            _dot_one(columns, vectors, v, tile, end, out)


@kernel
def subtract(
    columns: Columns,
    weights: np.ndarray,
    start: int,
    stop: int,
    vector: np.ndarray,
    rounded: np.ndarray,
) -> None:
    """Take the weighted columns from ``vector``, and copy it to ``rounded`` as float32."""
    data, rows, tables = columns
    for i in range(start, stop, STRIP):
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
            left = load(vector, i + 8 * k) - widen(sums[k])
            store(vector, i + 8 * k, left)
            store(rounded, i + 8 * k, narrow(left))


@kernel
def dot_blocks(columns: Columns, vectors: np.ndarray, out: np.ndarray) -> None:
    """``dot`` over all samples, for each block of columns. ``out`` is blocks x vectors x size."""
    size = out.shape[2]
    for block in range(len(out)):
        dot(block_of(columns, block, size), vectors, np.int64(0), vectors.shape[1], out[block])


@kernel
def subtract_blocks(
    columns: Columns,
    weights: np.ndarray,
    start: int,
    stop: int,
    vectors: np.ndarray,
    rounded: np.ndarray,
) -> None:
    """``subtract`` for each block and vector. ``weights`` is blocks x vectors x size."""
    for block in range(len(weights)):
        part = block_of(columns, block, weights.shape[2])
        for v in range(len(vectors)):
            subtract(part, weights[block, v], start, stop, vectors[v], rounded[v])


@helper
def block_of(columns: Columns, block: int, size: int) -> Columns:
    span = slice(block * size, (block + 1) * size)
    return Columns(columns.data, columns.rows[span], columns.tables[span])


@kernel
def expand(columns: Columns, start: int, out: np.ndarray) -> None:
    """Write the columns' values for samples from ``start`` into the rows of ``out``."""
    data, rows, tables = columns
    n = out.shape[1]
    for j in range(len(rows)):
        row, table = rows[j] * data.shape[1], load_table(tables, 4 * j)
        for i in range(0, n, 16):
            low, high = decode(data, row, start + i, table)
            store(out, j * n + i, low)
            store(out, j * n + i + 8, high)
