"""X'r and r -= Xb for blocks of genotypes: the two products on which a fit spends its time.

The first five functions only declare an interface. ``float_products`` and ``byte_products`` each
implement it, and the type of the columns chooses between them when a kernel is compiled. ``start``
and ``stop`` bound a thread's share of the samples.

X'r is ``dot`` and then ``product``. r -= Xb is ``accumulate`` and then ``settle``, which also makes
the *operand*: the weighted copy of r, in lower precision, that the next ``dot`` reads.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from mrash_cli.engine.kernels import byte_products, float_products
from mrash_cli.engine.kernels.columns import TILE, ByteColumns, Columns, FloatColumns, Vectors
from mrash_cli.engine.kernels.jit import INLINED, helper, kernel
from mrash_cli.engine.kernels.simd import LANES, load, narrow, store, widen

_MODULES = {FloatColumns: float_products, ByteColumns: byte_products}


def _by_kind(declared: Callable[..., Any]) -> Callable[..., Any]:
    """In a kernel, a call goes to the function of this name in the columns' own module.

    That function is compiled from here, and so has no decorator.
    """

    @overload(declared, jit_options=INLINED, strict=False)
    def choose(columns: Any, *rest: Any) -> Any:
        return getattr(_MODULES[columns.instance_class], declared.__name__)

    return declared


@_by_kind
def dot(columns: Columns, vectors: Vectors, start: int, stop: int, out: np.ndarray) -> None:
    """Fill a row of ``out`` for each vector, with one more sum than there are columns.

    The sums of different samples add up, and ``product`` reads them.
    """


@_by_kind
def product(columns: Columns, sums: np.ndarray, j: int) -> Any:
    """Column j times the vector that gave these sums."""


@_by_kind
def accumulate(
    columns: Columns, weights: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    """Add the weighted columns to a row of ``Vectors.change``."""


@_by_kind
def take_operand(columns: Columns, vectors: Vectors, v: int, start: int, stop: int) -> None:
    """Move a tile of weighted values from ``Vectors.change`` to the operand, leaving zeros."""


@_by_kind
def block_of(columns: Columns, block: int, size: int) -> Any:
    """The columns of one block."""


@kernel
def settle(columns: Columns, vectors: Vectors, start: int, stop: int) -> None:
    """Subtract ``Vectors.change`` from the values, and renew the operand that ``dot`` reads."""
    for v in range(len(vectors.values)):
        values, change = vectors.values[v], vectors.change[v]
        own_weights = vectors.sqrt_weights[v % len(vectors.sqrt_weights)]
        for tile in range(start, stop, TILE):
            end = min(tile + TILE, stop)
            for i in range(tile, end, LANES):
                sqrt_weights = load(own_weights, i)
                left = load(values, i) - widen(load(change, i) * sqrt_weights)
                store(values, i, left)
                store(change, i, narrow(left) * sqrt_weights)
            take_operand(columns, vectors, v, tile, end)


@kernel
def dot_blocks(columns: Columns, vectors: Vectors, out: np.ndarray) -> None:
    """Each block's products over all samples. ``out`` is blocks x vectors x (size + 1)."""
    size = out.shape[2] - 1
    for block in range(len(out)):
        part = block_of(columns, block, size)
        dot(part, vectors, np.int64(0), vectors.values.shape[1], out[block])
        for v in range(out.shape[1]):
            for j in range(size):
                out[block, v, j] = product(part, out[block, v], j)


@helper
def subtract(
    columns: Columns, first: int, weights: np.ndarray, start: int, stop: int, vectors: Vectors
) -> None:
    """Take a few weighted blocks from the vectors. ``weights`` is blocks x vectors x size."""
    for block in range(len(weights)):
        part = block_of(columns, first + block, weights.shape[2])
        for v in range(weights.shape[1]):
            accumulate(part, weights[block, v], start, stop, vectors.change[v])
    settle(columns, vectors, start, stop)


@kernel
def subtract_blocks(
    columns: Columns, weights: np.ndarray, start: int, stop: int, vectors: Vectors, group: int
) -> None:
    """``subtract`` for any number of blocks, summing ``group`` at a time in float32."""
    for first in range(0, len(weights), group):
        subtract(columns, first, weights[first : first + group], start, stop, vectors)
