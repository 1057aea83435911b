"""Gibbs updates of one block's sparse effects, in single precision."""

import math
from typing import Any

import numpy as np

from mrash_cli.engine.kernels.jit import helper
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
from mrash_cli.engine.sweeps.block import (
    SPARE,
    Block,
    close_block,
    move,
    open_block,
    shake,
    slope_and_curvature,
)
from mrash_cli.engine.sweeps.mixture import widest_of

PI_FLOOR = 1e-12  # With the floor in _exp, this keeps the weights within float32.
_MOVES = 2  # Of large effects, in a block.
_USES = 8  # Random numbers for each column: see ``_uniform``.
_GRID, _PI, _WEIGHTS = range(3)
_MEAN, _SQUARE, _NULL = range(SPARE, SPARE + 3)
_ROUNDER = 1.5 * 2.0**23 + 127


@helper
def _all(value: float) -> Any:
    return splat(np.float32(value))


@helper
def _exp(x: Any) -> Any:
    """exp of a vector, clipped to [-55, 0], to about 3e-6."""
    x = minimum(maximum(x, _all(-55.0)), _all(0.0))
    rounded = fma(x, _all(1 / math.log(2)), _all(_ROUNDER))
    x = fma(rounded - _all(_ROUNDER), _all(-math.log(2)), x)
    square = x * x
    even = fma(fma(_all(1 / 24), square, _all(1 / 2)), square, _all(1.0))
    odd = fma(fma(_all(1 / 120), square, _all(1 / 6)), square, _all(1.0))
    return fma(odd, x, even) * into_exponent(rounded)


@helper
def _uniform(key: int, place: int) -> float:
    """SplitMix64. Each use has a place of its own, so that no draw depends on the order."""
    z = key + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (np.int64((z ^ z >> np.uint64(31)) >> np.uint64(12)) + 0.5) * 2.0**-52


@helper
def _normal(key: int, place: int, variance: float) -> float:
    radius = math.sqrt(-2 * math.log(_uniform(key, place)) * variance)
    return radius * math.cos(2 * math.pi * _uniform(key, place + 1))


@helper
def _pick(weights: np.ndarray, last: int, share: float) -> int:
    k = 0
    while k < last and share >= weights[k]:
        share -= weights[k]
        k += 1
    return k


def draw_effects(task: Any) -> None:
    effects, row, blocks, number, worker = task[0]
    order, room, scratch = worker.order, worker.room, worker.single_scratch
    block, first = (
        Block(blocks.matrices[number], blocks.eigenvalues[number], room),
        number * len(order),
    )
    open_block(block, effects.u, effects.tau, row, first)
    beta, d, signs = effects.beta[row, first:], effects.d[row, first:], effects.signs[row, first:]
    odds = effects.odds[row, first:] if len(effects.odds) else d[:0]
    component, grid, key = effects.component[row, first:], effects.grid[row], effects.keys[row]
    widest, sigma2, one = widest_of(effects.pi[row]), effects.sigma2[row], _all(1.0)
    for k in range(len(grid)):
        scratch[_GRID, k], scratch[_PI, k] = grid[k], effects.pi[row, k]
    for j in order:
        room[_MEAN, j], room[_SQUARE, j], room[_NULL, j] = 0, 0, 1
        if d[j] <= 0:
            continue
        slope, curvature = slope_and_curvature(block, j, d[j])
        score_vector, per_odds = slope + curvature * beta[j], 1 / odds[j] if len(odds) else 1.0
        t, scaled = score_vector / curvature, curvature * per_odds
        z, least = _all(0.5 * score_vector * t / sigma2), _all(1 / (1 + scaled * grid[widest]))
        masses = firsts = seconds = _all(0.0)
        for k in range(0, widest + 1, LANES):
            variances = load(scratch[_GRID], k)
            v = one / fma(_all(scaled), variances, one)
            prior = fma(minimum(variances * _all(1e35), one), _all(1 - per_odds), _all(per_odds))
            weight = prior * load(scratch[_PI], k) * sqrt(v) * _exp((least - v) * z)
            store(scratch[_WEIGHTS], k, weight)
            kept = weight * (one - v)
            masses, firsts, seconds = masses + weight, firsts + kept, fma(kept, one - v, seconds)
        mass = total(masses)
        kept_mean, kept_square = total(firsts) / mass, total(seconds) / mass
        room[_MEAN, j] = t * kept_mean
        room[_SQUARE, j] = t * t * kept_square + kept_mean * sigma2 / curvature
        room[_NULL, j] = 0 if grid[0] else scratch[_WEIGHTS, 0] / mass
        k = _pick(scratch[_WEIGHTS], widest, mass * _uniform(key, _USES * (first + j)))
        component[j] = k
        effects.counts[row, number, k] += 1
        value = 0.0
        if grid[k]:
            precision = curvature + 1 / (grid[k] * per_odds)
            noise = _normal(key, _USES * (first + j) + 1, sigma2 / precision)
            value = score_vector / precision + signs[j] * noise
        move(block, beta, j, value)
    _tally(room, effects.tallies[row], first)
    if not grid[0]:
        columns = beta, d, odds, signs, component
        _move_large_effects(
            block, columns, grid, effects.large[row], sigma2, key, _USES * first + 3
        )
    if len(block.eigenvalues):
        shake(block, effects.noise[row, first:], effects.tau[row], sigma2)
    close_block(block, effects.u, effects.tau, row, first)


@helper
def _tally(room: np.ndarray, tallies: np.ndarray, first: int) -> None:
    """The chance of each sign is that of a normal with the moments of the nonzero part."""
    one, tiny = _all(1.0), _all(1e-36)
    for j in range(0, room.shape[1], LANES):
        mean, square, null = load(room[_MEAN], j), load(room[_SQUARE], j), load(room[_NULL], j)
        slab = one - null
        z = mean / sqrt(maximum(square * slab - mean * mean, fma(square, _all(1e-6), tiny)))
        tilt = z * fma(z * z, _all(0.0706), _all(1.5976))  # The logit of Φ(z), to 2e-4.
        above, below = _exp(tilt), _exp(_all(0.0) - tilt)
        share = slab / (above + below)
        for k, values in enumerate((mean, square, null, above * share, below * share)):
            store(tallies[k], first + j, load(tallies[k], first + j) + values)


@helper
def _move_large_effects(
    block: Block, columns: tuple, grid: np.ndarray, large: int, sigma2: float, key: int, place: int
) -> None:
    """Draw anew which variant carries an effect. One at a time, it could hardly change hands."""
    beta, d, odds, signs, component = columns
    size, count, room = len(block.matrix), 0, block.room
    for j in range(size):
        count += component[j] >= large
    for at in range(place, place + _USES * min(count, _MOVES), _USES):
        chosen, j = int(count * _uniform(key, at)), -1
        while chosen >= 0:
            j += 1
            chosen -= component[j] >= large
        k, component[j] = component[j], 0
        top, mass, last = -np.inf, 0.0, j
        move(block, beta, j, 0.0)
        for j in range(size):
            room[SPARE, j] = -np.inf
            if d[j] > 0 and not component[j]:
                score_vector, curvature = slope_and_curvature(block, j, d[j])
                own = odds[j] if len(odds) else 1.0
                precision = curvature + own / grid[k]
                fit = score_vector * score_vector / (sigma2 * precision)
                room[SPARE, j] = 0.5 * (fit + math.log(own * own * own / precision))
                top, last = max(top, np.float64(room[SPARE, j])), j
        for j in range(size):
            room[SPARE, j] = math.exp(room[SPARE, j] - top)
            mass += room[SPARE, j]
        j = _pick(room[SPARE], last, mass * _uniform(key, at + 1))
        score_vector, curvature = slope_and_curvature(block, j, d[j])
        precision = curvature + (odds[j] if len(odds) else 1.0) / grid[k]
        component[j] = k
        move(
            block,
            beta,
            j,
            score_vector / precision + signs[j] * _normal(key, at + 2, sigma2 / precision),
        )
