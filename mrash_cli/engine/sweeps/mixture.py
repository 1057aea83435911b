"""The posterior of one effect under the mixture prior: the normal means problem.

The estimate t has variance σ²/d, and the prior is the sum of π_k N(0, σ² s_k). Under component k
the posterior mean is t (1 - v_k), where v_k = 1 / (1 + d s_k). A column's odds multiply
the weights of the nonzero components, and divide their variances.
"""

import math
from typing import Any

import numpy as np

from mrash_cli.engine.kernels.jit import helper, kernel
from mrash_cli.engine.kernels.simd import (
    LANES,
    fma,
    into_exponent,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    total,
)

PI_FLOOR = 1e-100  # With the floor in _exp, this keeps every weight a normal double.
_ROUNDER = 1.5 * 2.0**52 + 1023  # Adding it leaves a biased whole number in the lowest bits.
_TAYLOR = tuple(1 / math.factorial(k) for k in range(10))
_LOG_2 = math.log(2)


@helper
def _exp(x: Any) -> Any:
    """exp of a vector, clipped to [-400, 0], to about 1e-11."""
    x = minimum(maximum(x, splat(-400.0)), splat(0.0))
    rounded = fma(x, splat(1 / _LOG_2), splat(_ROUNDER))
    x = fma(rounded - splat(_ROUNDER), splat(-_LOG_2), x)
    square = x * x
    even, odd = splat(_TAYLOR[8]), splat(_TAYLOR[9])
    for k in range(6, -1, -2):
        even = fma(even, square, splat(_TAYLOR[k]))
        odd = fma(odd, square, splat(_TAYLOR[k + 1]))
    return fma(odd, x, even) * into_exponent(rounded)


@helper
def last_component(pi: np.ndarray) -> int:
    """The last component with weight."""
    last_used = len(pi) - 1
    while last_used and pi[last_used] == 0:
        last_used -= 1
    return last_used


@helper
def solve_effect(
    column: tuple[float, float, float, float],
    share: float,
    tolerance: float,
    sigma2: float,
    grid: np.ndarray,
    pi: np.ndarray,
    last_used: int,
    scratch: np.ndarray,
) -> tuple[float, float, float, float, float]:
    """Update one effect: find the t at which d t + (curvature - d) mean(t) = score.

    ``column`` is (score, curvature, d, odds). The curvature counts only the block's background, and
    d that of all blocks. In the paper's model they are equal, and t = score / d at once. Otherwise
    Newton's method starts from ``share``, a guess of mean(t) / t, and falls back on bisection.

    Returns t, the posterior mean and variance, and the Bayes factor, up to the column's odds, as
    mass x exp(exponent). The rows of ``scratch`` are left with each component's v, its prior weight
    times √v, and its responsibility times mass.
    """
    score, curvature, d, odds = column
    size = scratch.shape[1]
    one = splat(1.0)
    per_odds = 1 / odds
    for k in range(0, last_used + 1, LANES):
        v = one / fma(splat(d * per_odds), load(grid, k), one)
        is_slab = minimum(load(grid, k) * splat(1e300), one)
        prior = load(pi, k) * fma(is_slab, splat(1 - per_odds), splat(per_odds))
        store(scratch, k, v)
        store(scratch, size + k, prior * sqrt(v))
    least = scratch[0, last_used]  # Of all v. Exponents are taken from its, so none overflows.
    # The mean lies between 0 and t, which brackets the root.
    low = min(score / curvature, score / d)
    high = max(score / curvature, score / d)
    t = min(max(score / (d + (curvature - d) * share), low), high)
    precision = d / sigma2
    attempts = 0
    while True:
        z = 0.5 * precision * t * t
        # Sums over the components of their weights, times 1, 1 - v and (1 - v)².
        masses = firsts = seconds = splat(0.0)
        for k in range(0, last_used + 1, LANES):
            v = load(scratch, k)
            weight = load(scratch, size + k) * _exp((splat(least) - v) * splat(z))
            store(scratch, 2 * size + k, weight)
            kept = splat(1.0) - v
            masses = masses + weight
            firsts = fma(weight, kept, firsts)
            seconds = fma(weight * kept, kept, seconds)
        mass = total(masses)
        first = total(firsts) / mass
        second = total(seconds) / mass
        slope = first + 2 * z * max(second - first * first, 0.0)  # Of the mean against t.
        excess = t * (d + (curvature - d) * first) - score
        attempts += 1
        if excess * excess < tolerance * tolerance * d * sigma2 or attempts == 60:
            return t, t * first, slope / precision, mass, z * (1 - least)
        if excess > 0:
            high = t
        else:
            low = t
        t -= excess / (d + (curvature - d) * slope)
        if attempts > 8 or not low <= t <= high:
            t = 0.5 * (low + high)


def summarise(
    t: np.ndarray,
    d: np.ndarray,
    odds: np.ndarray | None,
    sigma2: float,
    grid: np.ndarray,
    pi: np.ndarray,
) -> np.ndarray:
    """Rows of posterior mean, SD, PIP and lfsr. Where d is 0 there is no effect."""
    out = np.zeros((4, len(t)))
    out[3] = 1
    _summarise(
        t, d, np.ones(len(t)) if odds is None else odds, sigma2, grid[pi > 0], pi[pi > 0], out
    )
    return out


@kernel
def _summarise(
    t: np.ndarray,
    d: np.ndarray,
    odds: np.ndarray,
    sigma2: float,
    grid: np.ndarray,
    pi: np.ndarray,
    out: np.ndarray,
) -> None:
    for j in range(len(t)):
        if d[j] <= 0:
            continue
        z = 0.5 * d[j] * t[j] ** 2 / sigma2
        least = 1 / (1 + d[j] * grid[-1] / odds[j])
        null = slab = first = second = wrong_sign = 0.0
        for k in range(len(grid)):
            v = 1 / (1 + d[j] * grid[k] / odds[j])
            weight = pi[k] * math.sqrt(v) * math.exp(z * (least - v))
            if grid[k] == 0:
                null += weight / odds[j]
            else:
                slab += weight
                first += weight * (1 - v)
                second += weight * (1 - v) ** 2
                wrong_sign += weight * 0.5 * math.erfc(math.sqrt(z * (1 - v)))
        mass = null + slab
        first, second = first / mass, second / mass
        out[0, j] = t[j] * first
        out[1, j] = math.sqrt(first * sigma2 / d[j] + t[j] ** 2 * max(second - first**2, 0.0))
        out[2, j] = slab / mass
        out[3, j] = (null + wrong_sign) / mass
