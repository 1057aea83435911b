"""The algebra within one block, which carries each change to the block's other columns.

Without a background, ``matrix`` is the block's Gram matrix G and ``gradient`` is X'r. With one,
``matrix`` holds the eigenvectors of G, in whose basis ``gradient`` is then kept. The block's
background is integrated out, which turns G into (G⁻¹ + τ)⁻¹, with the eigenvalues ``damped``.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.kernels.jit import helper
from mrash_cli.engine.kernels.simd import LANES, fma, load, splat, sqrt, store, total

ROWS = 8  # Of the room that a block needs.
GRADIENT, CHANGE, _DAMPED, _CURVATURE, SPARE = range(5)


class Block(NamedTuple):
    matrix: np.ndarray
    eigenvalues: np.ndarray  # Empty without a background.
    room: np.ndarray


@helper
def _add_scaled(target: np.ndarray, amount: float, source: np.ndarray) -> None:
    factor = splat(np.float32(amount))
    for k in range(0, len(target), LANES):
        store(target, k, fma(factor, load(source, k), load(target, k)))


@helper
def _inner(a: np.ndarray, b: np.ndarray) -> float:
    even = odd = splat(np.float32(0))
    for k in range(0, len(a), 2 * LANES):
        even = fma(load(a, k), load(b, k), even)
        odd = fma(load(a, k + LANES), load(b, k + LANES), odd)
    return np.float64(total(even + odd))


@helper
def _rotate(matrix: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    size = len(matrix)
    for k in range(0, size, 4 * LANES):
        s0 = s1 = s2 = s3 = splat(np.float32(0))
        for j in range(size):
            value, at = splat(values[j]), j * size + k
            s0, s1 = fma(value, load(matrix, at), s0), fma(value, load(matrix, at + 8), s1)
            s2, s3 = fma(value, load(matrix, at + 16), s2), fma(value, load(matrix, at + 24), s3)
        for part, sums in enumerate((s0, s1, s2, s3)):
            store(out, k + LANES * part, sums)


@helper
def open_block(block: Block, u: np.ndarray, tau: np.ndarray, row: int, first: int) -> None:
    """Make a block ready for its updates, which takes out its background."""
    matrix, eigenvalues, room = block
    size, one = len(matrix), splat(np.float32(1))
    for j in range(size):
        room[CHANGE, j] = 0
    if not len(eigenvalues):
        return
    gradient, damped, own, slopes = room[GRADIENT], room[_DAMPED], room[SPARE], room[SPARE + 1]
    for j in range(size):
        damped[j] = u[row, first + j]
    _rotate(matrix, damped, own)
    _rotate(matrix, gradient, slopes)
    for k in range(0, size, LANES):
        values = load(eigenvalues, k)
        damping = one / fma(splat(np.float32(tau[row])), values, one)
        store(gradient, k, fma(values, load(own, k), load(slopes, k)) * damping)
        store(damped, k, values * damping)
    for j in range(size):
        sums = splat(np.float32(0))
        for k in range(0, size, LANES):
            entries = load(matrix, j * size + k)
            sums = fma(entries * entries, load(damped, k), sums)
        room[_CURVATURE, j] = total(sums)


@helper
def close_block(block: Block, u: np.ndarray, tau: np.ndarray, row: int, first: int) -> None:
    """Set u to its best value given beta, or to a draw after ``shake``."""
    matrix, eigenvalues, room = block
    for j in range(len(eigenvalues)):
        value = tau[row] * _inner(matrix[j], room[GRADIENT])
        room[CHANGE, j] += value - u[row, first + j]
        u[row, first + j] = value


@helper
def shake(block: Block, noise: np.ndarray, tau: float, sigma2: float) -> None:
    """Rotating the noise in and out makes a draw the same for any choice of eigenvectors."""
    matrix, eigenvalues, room = block
    _rotate(matrix, noise, room[SPARE])
    variance, one = splat(np.float32(sigma2 / tau)), splat(np.float32(1))
    for k in range(0, len(matrix), LANES):
        sd = sqrt(variance / fma(splat(np.float32(tau)), load(eigenvalues, k), one))
        store(room, k, fma(load(room[SPARE], k), sd, load(room, k)))


@helper
def slope_and_curvature(block: Block, j: int, d: float) -> tuple[float, float]:
    """Of the likelihood in effect j, times σ². ``d`` is the column's sum of squares, or less."""
    if len(block.eigenvalues):
        return _inner(block.matrix[j], block.room[GRADIENT]), np.float64(block.room[_CURVATURE, j])
    return np.float64(block.room[GRADIENT, j]), d


@helper
def move(block: Block, beta: np.ndarray, j: int, value: float) -> None:
    matrix, eigenvalues, room = block
    step, size = value - beta[j], len(matrix)
    if step:
        beta[j] = value
        room[CHANGE, j] += step
        if len(eigenvalues):
            factor = splat(np.float32(-step))
            for k in range(0, size, LANES):
                link = load(matrix, j * size + k) * load(room, _DAMPED * size + k)
                store(room, k, fma(factor, link, load(room, k)))
        else:
            _add_scaled(room[GRADIENT], -step, matrix[j])
