"""What the products work on: columns of the design, and vectors over the samples."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.kernels.byte_vectors import STRIP, WORDS

TILE = 512  # Samples rounded together. Threads split on tiles, so their number can't matter.


class FloatColumns(NamedTuple):
    """Column j is row ``rows[j]`` of ``data``, read through ``tables[j]``: see ``simd.decode``."""

    data: np.ndarray
    rows: np.ndarray
    tables: np.ndarray


class ByteColumns(NamedTuple):
    """The same for packed calls, to be multiplied in integers."""

    data: np.ndarray
    rows: np.ndarray
    tables: np.ndarray


Columns = FloatColumns | ByteColumns


class Vectors(NamedTuple):
    """Vectors over this MPI rank's samples, such as residuals, with the kernels' working copies.

    A *tile* is ``TILE`` samples in a row. For integer products the samples are in strip order: see
    ``byte_vectors``.
    """

    values: np.ndarray  # Vectors x samples, in float64.
    # Rows of the square root of each sample's weight, and 0 for padding. The vectors take the rows
    # in turn, so a single row serves them all.
    sqrt_weights: np.ndarray
    change: np.ndarray  # What is yet to be taken from the values, before weighting.
    operand: np.ndarray  # values x sqrt_weights: in float32, or rounded to two bytes.
    steps: np.ndarray  # Vectors x tiles: the unit of the rounded operand.
    totals: np.ndarray  # Vectors x tiles: the sum of the rounded operand.


def load_vectors(values: np.ndarray, sqrt_weights: np.ndarray, in_bytes: bool) -> Vectors:
    """A copy for the kernels, which ``products.settle`` completes."""
    sqrt_weights = np.atleast_2d(sqrt_weights)
    if in_bytes:
        values = _regrouped(values, (WORDS, 2, 4))
        sqrt_weights = _regrouped(sqrt_weights, (WORDS, 2, 4))
    tiles = np.zeros((2, len(values), -(-values.shape[1] // TILE)))
    operand = np.empty(values.shape, np.uint16 if in_bytes else np.float32)
    change = np.zeros(values.shape, np.float32)
    return Vectors(values if in_bytes else values.copy(), sqrt_weights, change, operand, *tiles)


def unload_vectors(vectors: Vectors, in_bytes: bool) -> np.ndarray:
    """The values, in the samples' own order."""
    return _regrouped(vectors.values, (4, 2, WORDS)) if in_bytes else vectors.values


def _regrouped(array: np.ndarray, strip: tuple[int, int, int]) -> np.ndarray:
    """Into strip order, or back."""
    assert array.shape[-1] % STRIP == 0
    return array.reshape(-1, *strip).transpose(0, 3, 2, 1).copy().reshape(array.shape)
