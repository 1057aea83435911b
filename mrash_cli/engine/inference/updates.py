"""The coordinate updates within one block, given the products of its columns with the residual.

The block's Gram matrix carries each change to the later columns, so the iterates are those of
one column at a time. The change in the block's total effects is added to ``change``.
"""

import math
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.mixture import solve_effect
from mrash_cli.engine.kernels.jit import helper
from mrash_cli.engine.kernels.simd import LANES, fma, load, splat, store, total


class Effects(NamedTuple):
    """What a sweep reads and writes, with one row for each trait."""

    beta: np.ndarray  # Updated: posterior means under the mixture, or lasso coefficients.
    u: np.ndarray  # Updated: posterior means of the background.
    d: np.ndarray  # x'V⁻¹x for each column; may be lowered to its bound. 0 keeps beta out.
    t: np.ndarray  # Written: the estimate that each posterior is conditioned on.
    variance: np.ndarray  # Written: posterior variances of beta.
    grid: np.ndarray  # Rising, and padded with zeros to whole vectors.
    pi: np.ndarray
    sigma2: np.ndarray
    tau: np.ndarray
    penalty: np.ndarray  # For each column; if there are any, the lasso stands in for the mixture.
    counts: np.ndarray  # Added to: responsibilities, summed over columns.
    evidence: np.ndarray  # Added to: log Bayes factors, summed over columns.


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
def _multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for k in range(0, len(out), LANES):
        store(out, k, load(a, k) * load(b, k))


@helper
def update_block(
    effects: Effects,
    trait: int,
    first: int,
    passes: int,
    order: np.ndarray,
    matrix: np.ndarray,
    eigenvalues: np.ndarray,
    gradient: np.ndarray,
    work: np.ndarray,
    scratch: np.ndarray,
    change: np.ndarray,
) -> None:
    """``matrix`` is the Gram matrix G or, with a background, its eigenvectors.

    The block's background effects are then kept at their optimum, which turns G into
    (G⁻¹ + τ)⁻¹. ``rotated`` holds the gradient in the basis of the eigenvectors.
    """
    beta, u, d = effects.beta[trait, first:], effects.u[trait, first:], effects.d[trait, first:]
    grid, pi, counts = effects.grid[trait], effects.pi[trait], effects.counts[trait]
    sigma2, tau = effects.sigma2[trait], effects.tau[trait]
    rotated, damped, link = work[0], work[1], work[2]
    size, has_background = len(matrix), len(eigenvalues) > 0
    penalty, is_lasso = effects.penalty[trait, first:], effects.penalty.size > 0
    widest = len(pi) - 1
    while widest and pi[widest] == 0:
        widest -= 1

    if has_background:
        for k in range(size):
            rotated[k] = link[k] = 0
        for j in range(size):
            _add_scaled(rotated, gradient[j], matrix[j])
            _add_scaled(link, u[j], matrix[j])
        for k in range(size):
            damping = 1 / (1 + tau * eigenvalues[k])
            rotated[k] = (rotated[k] + eigenvalues[k] * link[k]) * damping
            damped[k] = eigenvalues[k] * damping

    evidence = 0.0
    for remaining in range(passes - 1, -1, -1):
        for j in order:
            if d[j] <= 0:
                continue
            slope, curvature = np.float64(gradient[j]), d[j]
            if has_background:
                _multiply(matrix[j], damped, link)
                slope, curvature = _inner(matrix[j], rotated), _inner(matrix[j], link)
                d[j] = min(d[j], curvature)
            pull = slope + curvature * beta[j]
            if is_lasso:
                mean = math.copysign(max(abs(pull) - penalty[j], 0.0), pull) / curvature
            else:
                guess = beta[j] + slope / d[j]
                t, mean, variance, mass, exponent = solve_effect(
                    pull, curvature, d[j], guess, sigma2, grid, pi, widest, scratch
                )
                if remaining == 0:
                    effects.t[trait, first + j] = t
                    effects.variance[trait, first + j] = variance
                    evidence += math.log(mass) + exponent
                    for k in range(0, widest + 1, LANES):
                        added = fma(load(scratch[2], k), splat(1 / mass), load(counts, k))
                        store(counts, k, added)
            if mean == beta[j]:
                continue
            step, beta[j] = mean - beta[j], mean
            change[j] += step
            if has_background:
                _add_scaled(rotated, -step, link)
            else:
                _add_scaled(gradient, -step, matrix[j])
    effects.evidence[trait] += evidence

    if has_background:
        for j in range(size):
            best = tau * _inner(matrix[j], rotated)
            change[j] += best - u[j]
            u[j] = best
