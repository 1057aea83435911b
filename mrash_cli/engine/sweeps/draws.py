"""The rule DRAWS: Gibbs updates of one block's effects, in single precision.

Each sparse effect is drawn given the others, with the block's background integrated out: first its
component, as in ``mixture``, and then its value. Large effects then get a chance to move to another
variant, and last the background is drawn.
"""

import math
from typing import Any

import numpy as np

from mrash_cli.engine.kernels.jit import helper
from mrash_cli.engine.kernels.simd import LANES, fma, load, minimum, sqrt, store, total
from mrash_cli.engine.kernels.single_precision import every, exp
from mrash_cli.engine.sweeps.block import (
    SPARE,
    Block,
    add_background_noise,
    close_block,
    move,
    open_block,
    slope_and_curvature,
)
from mrash_cli.engine.sweeps.mixture import last_component
from mrash_cli.engine.sweeps.random_numbers import normal, pick, uniform
from mrash_cli.engine.sweeps.tallies import MEAN, NULL, SQUARE, tally

PI_FLOOR = 1e-12  # With the floor in exp, this keeps the weights within float32.
# Gibbs steps seldom pass an effect to a linked variant if its prior variance is this large, in
# squared standard errors. Such effects get a move of their own, to any other variant of the block.
LARGE_VARIANCE = 8.0
_MOVES = 2  # Of large effects, in a block. They make PIPs calibrated under LD.
_USES = 8  # Places for random numbers, for each column.
_GRID, _PI, _WEIGHTS = range(3)  # Rows of the scratch.


def draw_effects(task: Any) -> None:
    """Draw one block of one chain. ``task`` is as ``updates`` describes."""
    effects, row, blocks, number, worker = task[0]
    order = worker.order
    workspace = worker.workspace
    moments = workspace[SPARE:]
    scratch = worker.single_scratch
    block = Block(blocks.matrices[number], blocks.eigenvalues[number], workspace)
    first = number * len(order)
    open_block(block, effects.u, effects.tau, row, first)
    beta = effects.beta[row, first:]
    d = effects.d[row, first:]
    signs = effects.signs[row, first:]
    odds = effects.odds[row, first:] if len(effects.odds) else d[:0]
    component = effects.component[row, first:]
    grid = effects.grid[row]
    key = effects.keys[row]
    last_used = last_component(effects.pi[row])
    sigma2 = effects.sigma2[row]
    one = every(1.0)
    for k in range(len(grid)):
        scratch[_GRID, k] = grid[k]
        scratch[_PI, k] = effects.pi[row, k]
    for j in order:
        moments[MEAN, j] = 0
        moments[SQUARE, j] = 0
        moments[NULL, j] = 1
        if d[j] <= 0:
            continue
        # Given the other effects, the estimate t of this one has the variance σ² / curvature.
        slope, curvature = slope_and_curvature(block, j, d[j])
        score = slope + curvature * beta[j]
        t = score / curvature
        half_z2 = every(0.5 * score * t / sigma2)

        # Component k keeps the share 1 - v of t, and has the weight prior x √v exp(-v z² / 2).
        per_odds = 1 / odds[j] if len(odds) else 1.0
        scaled = curvature * per_odds
        least_v = every(1 / (1 + scaled * grid[last_used]))
        masses = firsts = seconds = every(0.0)  # Sums of the weights, times 1, 1 - v and (1 - v)².
        for k in range(0, last_used + 1, LANES):
            variances = load(scratch[_GRID], k)
            v = one / fma(every(scaled), variances, one)
            is_nonzero = minimum(variances * every(1e35), one)
            # Multiplying all other components by the odds is dividing the null one by them.
            prior = fma(is_nonzero, every(1 - per_odds), every(per_odds)) * load(scratch[_PI], k)
            weight = prior * sqrt(v) * exp((least_v - v) * half_z2)
            store(scratch[_WEIGHTS], k, weight)
            kept = weight * (one - v)
            masses = masses + weight
            firsts = firsts + kept
            seconds = fma(kept, one - v, seconds)
        mass = total(masses)
        kept_mean = total(firsts) / mass
        kept_square = total(seconds) / mass
        moments[MEAN, j] = t * kept_mean
        moments[SQUARE, j] = t * t * kept_square + kept_mean * sigma2 / curvature
        moments[NULL, j] = 0 if grid[0] else scratch[_WEIGHTS, 0] / mass

        # Draw the component, and then the effect from that component's normal posterior.
        k = pick(scratch[_WEIGHTS], last_used, mass * uniform(key, _USES * (first + j)))
        component[j] = k
        effects.counts[row, number, k] += 1
        value = 0.0
        if grid[k]:
            precision = curvature + 1 / (grid[k] * per_odds)
            noise = normal(key, _USES * (first + j) + 1, sigma2 / precision)
            value = score / precision + signs[j] * noise
        move(block, beta, j, value)
    tally(moments, effects.tallies[row], first)
    if not grid[0]:
        columns = beta, d, odds, signs, component
        _move_large_effects(
            block, columns, grid, effects.first_large[row], sigma2, key, _USES * first + 3
        )
    if len(block.eigenvalues):
        add_background_noise(block, effects.noise[row, first:], effects.tau[row], sigma2)
    close_block(block, effects.u, effects.tau, row, first)


@helper
def _move_large_effects(
    block: Block, columns: tuple, grid: np.ndarray, large: int, sigma2: float, key: int, place: int
) -> None:
    """Take a large effect at random, and draw anew which of the null variants carries it.

    With updates of one variant at a time, it could hardly move. ``large`` is the first component
    that counts, and ``place`` the first for random numbers.
    """
    beta, d, odds, signs, component = columns
    size = len(block.matrix)
    count = 0
    workspace = block.workspace
    for j in range(size):
        count += component[j] >= large
    for at in range(place, place + _USES * min(count, _MOVES), _USES):
        # Remove one of the large effects, chosen at random.
        to_skip = int(count * uniform(key, at))
        j = -1
        while to_skip >= 0:
            j += 1
            to_skip -= component[j] >= large
        k = component[j]
        component[j] = 0
        move(block, beta, j, 0.0)

        # Each null variant's log weight: its Bayes factor under component k, times its prior odds.
        # The odds also divide the component's variance, which gives them a power of 3/2 in all.
        top = -np.inf
        last = j
        for j in range(size):
            workspace[SPARE, j] = -np.inf
            if d[j] > 0 and not component[j]:
                score, curvature = slope_and_curvature(block, j, d[j])
                own = odds[j] if len(odds) else 1.0
                precision = curvature + own / grid[k]
                fit = score * score / (sigma2 * precision)
                workspace[SPARE, j] = 0.5 * (fit + math.log(own * own * own / precision))
                top = max(top, np.float64(workspace[SPARE, j]))
                last = j
        mass = 0.0
        for j in range(size):
            workspace[SPARE, j] = math.exp(workspace[SPARE, j] - top)
            mass += workspace[SPARE, j]

        # Draw the variant, and then its effect.
        j = pick(workspace[SPARE], last, mass * uniform(key, at + 1))
        score, curvature = slope_and_curvature(block, j, d[j])
        precision = curvature + (odds[j] if len(odds) else 1.0) / grid[k]
        noise = normal(key, at + 2, sigma2 / precision)
        component[j] = k
        move(block, beta, j, score / precision + signs[j] * noise)
