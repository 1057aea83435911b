"""The updates within one block, given the products of its columns with the residual."""

import math
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.kernels.jit import helper, kernel
from mrash_cli.engine.kernels.simd import LANES, fma, load, splat, store
from mrash_cli.engine.sweeps.block import (
    CHANGE,
    ROWS,
    Block,
    move,
    put_back_background,
    slope_and_curvature,
    take_out_background,
)
from mrash_cli.engine.sweeps.draws import draw_effects
from mrash_cli.engine.sweeps.effects import DRAWS, LASSO, Effects, Plan
from mrash_cli.engine.sweeps.mixture import solve_effect, widest_of


class Worker(NamedTuple):
    """One thread's orders and room."""

    rule: int
    passes: int
    order: np.ndarray  # Of the columns in a block.
    room: np.ndarray  # The caller fills the row GRADIENT, and reads the row CHANGE.
    scratch: np.ndarray
    single_scratch: np.ndarray


def worker_for(plan: Plan, order: np.ndarray, effects: Effects) -> Worker:
    room, shape = np.zeros((ROWS, len(order)), np.float32), (4, effects.grid.shape[1])
    return Worker(plan.rule, plan.passes, order, room, np.empty(shape), np.empty(shape, np.float32))


@kernel
def update_block(effects: Effects, row: int, blocks: Blocks, number: int, worker: Worker) -> None:
    """The one place that tells the rules apart, and knows whether there is a background."""
    block = Block(blocks.matrices[number], blocks.eigenvalues[number], worker.room)
    first = number * len(block.matrix)
    for j in range(len(block.matrix)):
        block.room[CHANGE, j] = 0
    if len(block.eigenvalues):
        take_out_background(block, effects.u[row, first:], effects.tau[row])
    noise, sigma2 = block.room[0, :0], 0.0
    if worker.rule == DRAWS:
        draw_effects(effects, row, number, block, worker.order, worker.single_scratch)
        noise, sigma2 = effects.noise[row, first:], effects.sigma2[row]
    elif worker.rule == LASSO:
        _threshold(effects, row, first, block, worker)
    else:
        _take_means(effects, row, number, block, worker)
    if len(block.eigenvalues):
        put_back_background(block, effects.u[row, first:], effects.tau[row], sigma2, noise)


@helper
def _threshold(effects: Effects, row: int, first: int, block: Block, worker: Worker) -> None:
    beta, d, penalty = (
        effects.beta[row, first:],
        effects.d[row, first:],
        effects.penalty[row, first:],
    )
    for _ in range(worker.passes):
        for j in worker.order:
            if d[j] > 0:
                slope, curvature = slope_and_curvature(block, j, d[j])
                pull = slope + curvature * beta[j]
                size = max(abs(pull) - penalty[j], 0.0) / curvature
                move(block, beta, j, math.copysign(size, pull))


@helper
def _take_means(effects: Effects, row: int, number: int, block: Block, worker: Worker) -> None:
    first = number * len(block.matrix)
    beta, d, t = effects.beta[row, first:], effects.d[row, first:], effects.t[row, first:]
    grid, pi, counts = effects.grid[row], effects.pi[row], effects.counts[row, number]
    sigma2, slack, widest, evidence = effects.sigma2[row], effects.slack[row], widest_of(pi), 0.0
    for j in worker.order:
        if d[j] <= 0:
            t[j] = 0
            continue
        slope, curvature = slope_and_curvature(block, j, d[j])
        d[j] = min(d[j], curvature)
        odds = effects.odds[row, first + j] if len(effects.odds) else 1.0
        column = slope + curvature * beta[j], curvature, d[j], odds
        t[j], mean, variance, mass, exponent = solve_effect(
            column, t[j], slack, sigma2, grid, pi, widest, worker.scratch
        )
        effects.variance[row, first + j] = variance
        evidence += math.log(mass) + exponent
        for k in range(0, widest + 1, LANES):
            store(counts, k, fma(load(worker.scratch[2], k), splat(1 / mass), load(counts, k)))
        move(block, beta, j, mean)
    effects.evidence[row, number] = evidence
