"""The algebra within one block, which carries each change to the block's other columns.

Without a background, ``matrix`` is the block's Gram matrix G and ``gradient`` is X'r. With one,
``matrix`` holds the eigenvectors of G, in whose basis ``gradient`` is then kept. The block's
background is integrated out, which turns G into (G⁻¹ + τ)⁻¹, with the eigenvalues ``damped``.
"""

import math
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.kernels.jit import helper
from mrash_cli.engine.kernels.simd import LANES, fma, load, splat, store, total
from mrash_cli.engine.sweeps.effects import Effects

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
def open_block(effects: Effects, row: int, blocks: Blocks, number: int, room: np.ndarray) -> Block:
    """Make a block ready for its updates, which takes out its background."""
    block = Block(blocks.matrices[number], blocks.eigenvalues[number], room)
    for j in range(len(block.matrix)):
        room[CHANGE, j] = 0
    if len(block.eigenvalues):
        _take_out(block, effects.u[row, number * len(block.matrix) :], effects.tau[row])
    return block


@helper
def put_back_background(block: Block, effects: Effects, row: int, first: int) -> None:
    if len(block.eigenvalues):
        noise, sigma2 = block.room[0, :0], 0.0
        if len(effects.noise):
            noise, sigma2 = effects.noise[row, first:], effects.sigma2[row]
        _put_back(block, effects.u[row, first:], effects.tau[row], sigma2, noise)


@helper
def _take_out(block: Block, u: np.ndarray, tau: float) -> None:
    matrix, eigenvalues, room = block
    size, one = len(matrix), splat(np.float32(1))
    gradient, damped, own, slopes = room[GRADIENT], room[_DAMPED], room[SPARE], room[SPARE + 1]
    for j in range(size):
        damped[j] = u[j]
    _rotate(matrix, damped, own)
    _rotate(matrix, gradient, slopes)
    for k in range(0, size, LANES):
        values = load(eigenvalues, k)
        damping = one / fma(splat(np.float32(tau)), values, one)
        store(gradient, k, fma(values, load(own, k), load(slopes, k)) * damping)
        store(damped, k, values * damping)
    for j in range(size):
        sums = splat(np.float32(0))
        for k in range(0, size, LANES):
            entries = load(matrix, j * size + k)
            sums = fma(entries * entries, load(damped, k), sums)
        room[_CURVATURE, j] = total(sums)


@helper
def _put_back(block: Block, u: np.ndarray, tau: float, sigma2: float, noise: np.ndarray) -> None:
    """Set u to its best value given beta or, if there is noise, to a draw."""
    matrix, eigenvalues, room = block
    best, shake = room[GRADIENT], room[SPARE]
    for k in range(len(matrix)):
        best[k] *= np.float32(tau)
    if len(noise):  # Rotating it in and out makes a draw the same for any choice of eigenvectors.
        _rotate(matrix, noise, shake)
        variance, tau32 = np.float32(sigma2 * tau), np.float32(tau)
        for k in range(len(matrix)):
            best[k] += shake[k] * math.sqrt(variance / (np.float32(1) + tau32 * eigenvalues[k]))
    for j in range(len(matrix)):
        value = _inner(matrix[j], best)
        room[CHANGE, j] += value - u[j]
        u[j] = value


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
