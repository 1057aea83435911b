"""The functions of ``products`` for packed calls, in integers.

Dosages are counted in sixteenths: 0, 1 and 2 become 0, 16 and 32, and a missing call is the mean
rounded to a whole number. Vectors and weights are rounded to 16 bits, so that sums are exact. The
processor multiplies bytes, so a rounded value is held as two signed bytes: its *digits*.

``data`` has a row of 2-bit codes for each variant. The codes 0 to 3 mean two copies, missing, one
copy and none. A word holds 16 calls, so sample i is in word i >> 4. ``rows`` has each column's row,
and ``tables`` the centred and scaled value of each of its codes.

A *tile* is 512 samples whose values are rounded in one *step*, or unit. A *strip* is as many
samples as one vector register holds as packed calls.
"""

from typing import Any

import numpy as np

from mrash_cli.engine.kernels import byte_vectors as op
from mrash_cli.engine.kernels.byte_vectors import BIAS, STRIP, WORDS
from mrash_cli.engine.kernels.columns import TILE, ByteColumns, Vectors
from mrash_cli.engine.kernels.jit import helper, kernel
from mrash_cli.engine.kernels.simd import (
    LANES,
    fma,
    largest,
    load,
    load_table,
    maximum,
    prefetch,
    splat,
    stack_array,
    store,
    total,
)

LEVELS = 16  # Integer units for one copy of an allele.
MAX_BLOCK = 64
GRAM_SAMPLES = 2048  # Unpacked at once, to stay in cache.
_SPAN = 16 * TILE  # The digits of these many samples stay in the L1 cache.
# 33 x 2 x 16. A nibble, or half a byte, holds two calls. For each value that a missing call may
# have, one table gives every nibble's first call in sixteenths, and another its second.
_LOOK_UPS = np.array(
    [
        [[(2 * LEVELS, fill, LEVELS, 0)[n >> shift & 3] for n in range(16)] for shift in (0, 2)]
        for fill in range(2 * LEVELS + 1)
    ],
    np.uint8,
)
_pair_tables = stack_array(np.uint8, 16 * MAX_BLOCK)
_weighted_columns = stack_array(np.int64, MAX_BLOCK)
_row_offsets = stack_array(np.int64, MAX_BLOCK)
_PREFETCH_WORDS = 48  # How far ahead in a row its calls are asked for.
_CALLS_PER_LINE = 256  # Of the processor's cache.


@helper
def _look_ups(tables: np.ndarray, j: int) -> Any:
    """The tables that turn column j's 2-bit codes into sixteenths."""
    span = tables[j, 0] - tables[j, 3]  # From no copy to two. Entry 1 is for a missing call.
    fill = int(2 * LEVELS * (tables[j, 1] - tables[j, 3]) / span + 0.5) if span else 0
    return op.load_tables(_LOOK_UPS, 32 * fill)


def dot(columns: ByteColumns, vectors: Vectors, start: int, stop: int, out: np.ndarray) -> None:
    """Set out[v, j] to the product of vector v with column j's calls, in sixteenths.

    The last entry of out[v] is the sum of the vector, from which ``product`` centres them. Each
    tile is summed exactly in integers, and then multiplied by the step to which it was rounded.
    """
    data, rows, tables = columns
    digits, steps = vectors.operand, vectors.steps
    width, size = data.shape[1], len(rows)
    for v in range(len(out)):
        for j in range(size + 1):
            out[v, j] = 0.0
        for tile in range(start, stop, TILE):
            out[v, size] += vectors.totals[v, tile // TILE]
    for span in range(start, stop, _SPAN):
        end = min(span + _SPAN, stop)
        for v in range(len(out)):
            base = v * digits.shape[1]
            for j in range(size):
                row, ahead = rows[j] * width, rows[min(j + 2, size - 1)] * width
                look_ups, sums = _look_ups(tables, j), splat(0.0)
                for tile in range(span, end, TILE):
                    integers = op.no_sums()
                    prefetch(data, ahead + (tile >> 4))
                    prefetch(data, ahead + (tile >> 4) + 16)
                    if tile + TILE <= end:  # A count that the compiler knows, and unrolls.
                        for i in range(0, TILE, STRIP):
                            calls = op.unpack(data, row + (tile >> 4) + (i >> 4), look_ups)
                            integers = op.add_dot(integers, calls, digits, base + tile + i)
                    else:
                        for i in range(tile, end, STRIP):
                            calls = op.unpack(data, row + (i >> 4), look_ups)
                            integers = op.add_dot(integers, calls, digits, base + i)
                    sums = fma(op.to_floats(integers), splat(steps[v, tile // TILE]), sums)
                out[v, j] += total(sums)


def product(columns: ByteColumns, sums: np.ndarray, j: int) -> float:
    """Centre and scale the product of raw calls, by the values of 0 and 2 copies."""
    two, none = np.float64(columns.tables[j, 0]), np.float64(columns.tables[j, 3])
    return (two - none) / (2 * LEVELS) * sums[j] + none * sums[len(sums) - 1]


def accumulate(
    columns: ByteColumns, weights: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    """Add Xw to ``out``, for the ``weights`` w of one block.

    Columns are taken in pairs. Two codes have 16 combinations, so a table of 16 rounded numbers
    gives a sample's weighted sum for the pair. Columns with a weight of 0 are skipped.
    """
    data, rows, tables = columns
    pair_tables, weighted, offsets = _pair_tables(), _weighted_columns(), _row_offsets()
    # List the columns that have a weight, and find the largest value that any can add.
    count, most = 0, np.float32(0)
    for j in range(len(rows)):
        weighted[count] = j
        count += weights[j] != 0
        most = max(most, abs(weights[j]) * max(abs(tables[j, 0]), abs(tables[j, 3])))
    if not most > 1e-30:
        return
    # Make each pair's table, in a step at which the sum of two values fits 16 bits. ``offsets``
    # says where each column's calls begin. An odd last column is paired with a weight of 0.
    step = np.float32(2 * most / (BIAS - 2))
    for k in range(0, count, 2):
        a, b = weighted[k], weighted[min(k + 1, count - 1)]
        first = load_table(tables, 4 * a) * splat(weights[a] / step)
        second = load_table(tables, 4 * b) * splat(weights[b] / step * np.float32(a != b))
        op.write_pair_table(pair_tables, 16 * k, first, second)
        offsets[k], offsets[k + 1] = rows[a] * data.shape[1], rows[b] * data.shape[1]
    # Add up the pairs for half of a strip's samples at a time, which is what the registers hold:
    # first the even samples and then the odd. ``flush`` adds their integer sums to ``out``. Each
    # entry of a table has BIAS added, to make it unsigned, and ``flush`` takes that off.
    pairs = (count + 1) >> 1
    for i in range(start, stop, STRIP):
        at, sums = i >> 4, op.no_planes()
        for k in range(pairs):
            x = op.load_words(data, offsets[2 * k] + at)
            y = op.load_words(data, offsets[2 * k + 1] + at)
            sums = op.add_even_fields(sums, x, y, op.load_tables(pair_tables, 32 * k))
            # The rows are too many for the processor to follow by itself, so each of their cache
            # lines is asked for. If a strip is half a line, the pair's two rows can take turns.
            turn = i // STRIP & 1
            prefetch(data, offsets[2 * k + turn] + at + _PREFETCH_WORDS)
            if STRIP == _CALLS_PER_LINE:
                prefetch(data, offsets[2 * k + 1 - turn] + at + _PREFETCH_WORDS)
        op.flush(sums, step, BIAS * pairs, out, i)
        sums = op.no_planes()
        for k in range(pairs):
            x = op.load_words(data, offsets[2 * k] + at)
            y = op.load_words(data, offsets[2 * k + 1] + at)
            sums = op.add_odd_fields(sums, x, y, op.load_tables(pair_tables, 32 * k))
        op.flush(sums, step, BIAS * pairs, out, i + 2 * WORDS)


def take_operand(columns: ByteColumns, vectors: Vectors, v: int, start: int, stop: int) -> None:
    """Round one tile of vector v to 16 bits, and note its step and its sum.

    The values are taken from ``vectors.change``, which is left with zeros. The step is the power of
    two at which the largest of them takes 15 bits.
    """
    values, zero = vectors.change[v], splat(np.float32(0))
    sizes = splat(np.float32(1e-30))
    for i in range(start, stop, LANES):
        sizes = maximum(sizes, maximum(load(values, i), zero - load(values, i)))
    step = op.power_of_two_below(np.float32(1.01) * largest(sizes)) * np.float32(2.0**-14)
    sums = splat(0.0)
    for i in range(start, stop, STRIP):
        integers = op.write_digits(values, i, np.float32(1) / step, vectors.operand[v])
        sums = sums + op.to_floats(integers)
    for i in range(start, stop, LANES):
        store(values, i, zero)
    vectors.steps[v, start // TILE] = step
    vectors.totals[v, start // TILE] = step * total(sums)


@kernel
def add_gram(columns: ByteColumns, samples: int, calls: np.ndarray, out: np.ndarray) -> None:
    """Add the products of a block's calls, in sixteenths, to the lower triangle of ``out``.

    They are unpacked into ``calls``. Its last two rows hold ones, and give the calls' sums.
    """
    data, rows, tables = columns
    size, length = len(rows), calls.shape[1]
    for start in range(0, samples, GRAM_SAMPLES):
        count = min(GRAM_SAMPLES, samples - start)
        for j in range(size):
            row, look_ups = rows[j] * data.shape[1] + (start >> 4), _look_ups(tables, j)
            for i in range(0, count, STRIP):
                op.store_calls(calls, j * length + i, op.unpack(data, row + (i >> 4), look_ups))
        for j in range(0, size + 2, 2):
            for k in range(0, min(j + 2, size), 2):
                s00 = s01 = s10 = s11 = op.no_sums()
                for i in range(0, count, STRIP):
                    a = op.load_calls(calls, j * length + i)
                    b = op.load_calls(calls, (j + 1) * length + i)
                    other = op.load_calls(calls, k * length + i)
                    s00, s10 = op.add_products(s00, a, other), op.add_products(s10, b, other)
                    other = op.load_calls(calls, (k + 1) * length + i)
                    s01, s11 = op.add_products(s01, a, other), op.add_products(s11, b, other)
                out[j, k] += total(op.to_floats(s00))
                out[j, k + 1] += total(op.to_floats(s01))
                out[j + 1, k] += total(op.to_floats(s10))
                out[j + 1, k + 1] += total(op.to_floats(s11))


def block_of(columns: ByteColumns, block: int, size: int) -> ByteColumns:
    span = slice(block * size, (block + 1) * size)
    return ByteColumns(columns.data, columns.rows[span], columns.tables[span])
