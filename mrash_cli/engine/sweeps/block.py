"""The algebra within one block, which carries each change to the block's other columns.

Without a background, ``matrix`` is the block's Gram matrix G, and the gradient is X'r. With one,
the block's background effects are integrated out, which turns G into H = (G⁻¹ + τ)⁻¹. ``matrix``
then holds the eigenvectors of G, in whose basis H is diagonal and the gradient is kept.

A rule calls ``open_block``, then ``slope_and_curvature`` and ``move`` for each effect, and then
``close_block``. In these, ``u[row, first:]`` is the block's background for the trait at hand.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.kernels.jit import helper
from mrash_cli.engine.kernels.simd import LANES, fma, load, splat, sqrt, store, total

# The rows of a block's workspace: the gradient, the change in β + u so far, the eigenvalues of H,
# the diagonal of H, and from SPARE on, rows that any step may use.
GRADIENT, CHANGE, _DAMPED, _CURVATURE, SPARE = range(5)
ROWS = 8


class Block(NamedTuple):
    matrix: np.ndarray
    eigenvalues: np.ndarray  # Empty without a background.
    workspace: np.ndarray


@helper
def add_scaled(target: np.ndarray, amount: float, source: np.ndarray) -> None:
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
    """Write values @ matrix: the same vector in the basis of the eigenvectors."""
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
    """Given X'r in the workspace, integrate the block's background out of the gradient."""
    matrix, eigenvalues, workspace = block
    size = len(matrix)
    one = splat(np.float32(1))
    for j in range(size):
        workspace[CHANGE, j] = 0
    if not len(eigenvalues):
        return
    gradient = workspace[GRADIENT]
    damped = workspace[_DAMPED]
    rotated_u = workspace[SPARE]
    rotated_gradient = workspace[SPARE + 1]
    for j in range(size):
        damped[j] = u[row, first + j]  # The row is free for now, and is in single precision.
    _rotate(matrix, damped, rotated_u)
    _rotate(matrix, gradient, rotated_gradient)
    # For each eigenvalue λ of G, the gradient is (X'r + λu) / (1 + τλ), and H has λ / (1 + τλ).
    for k in range(0, size, LANES):
        values = load(eigenvalues, k)
        damping = one / fma(splat(np.float32(tau[row])), values, one)
        store(gradient, k, fma(values, load(rotated_u, k), load(rotated_gradient, k)) * damping)
        store(damped, k, values * damping)
    for j in range(size):
        sums = splat(np.float32(0))
        for k in range(0, size, LANES):
            entries = load(matrix, j * size + k)
            sums = fma(entries * entries, load(damped, k), sums)
        workspace[_CURVATURE, j] = total(sums)


@helper
def close_block(block: Block, u: np.ndarray, tau: np.ndarray, row: int, first: int) -> None:
    """Set u to its mean given beta, or after ``add_background_noise`` to a draw."""
    matrix, eigenvalues, workspace = block
    for j in range(len(eigenvalues)):
        value = tau[row] * _inner(matrix[j], workspace[GRADIENT])
        workspace[CHANGE, j] += value - u[row, first + j]
        u[row, first + j] = value


@helper
def add_background_noise(block: Block, noise: np.ndarray, tau: float, sigma2: float) -> None:
    """Make ``close_block`` draw u, from standard normal ``noise``.

    Rotating the noise in and out makes the draw the same for any choice of eigenvectors.
    """
    matrix, eigenvalues, workspace = block
    _rotate(matrix, noise, workspace[SPARE])
    variance = splat(np.float32(sigma2 / tau))
    one = splat(np.float32(1))
    for k in range(0, len(matrix), LANES):
        sd = sqrt(variance / fma(splat(np.float32(tau)), load(eigenvalues, k), one))
        store(workspace, k, fma(load(workspace[SPARE], k), sd, load(workspace, k)))


@helper
def slope_and_curvature(block: Block, j: int, d: float) -> tuple[float, float]:
    """The log likelihood's slope and minus its second derivative in effect j, both times σ².

    Without a background the curvature is ``d``.
    """
    if len(block.eigenvalues):
        slope = _inner(block.matrix[j], block.workspace[GRADIENT])
        return slope, np.float64(block.workspace[_CURVATURE, j])
    return np.float64(block.workspace[GRADIENT, j]), d


@helper
def move(block: Block, beta: np.ndarray, j: int, value: float) -> None:
    """Set effect j, and update the gradient for the change."""
    matrix, eigenvalues, workspace = block
    size = len(matrix)
    step = value - beta[j]
    if step:
        beta[j] = value
        workspace[CHANGE, j] += step
        if len(eigenvalues):
            factor = splat(np.float32(-step))
            for k in range(0, size, LANES):
                link = load(matrix, j * size + k) * load(workspace, _DAMPED * size + k)
                store(workspace, k, fma(factor, link, load(workspace, k)))
        else:
            add_scaled(workspace[GRADIENT], -step, matrix[j])
