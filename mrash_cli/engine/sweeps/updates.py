"""The rules that update one block, given the products of its columns with the residual.

Each rule is compiled by itself, and called by its address (see ``jit.detached``). Its argument
points to the tuple (effects, row, blocks, number, worker): ``row`` is the trait or chain, and
``number`` the block. An effect's ``score`` is the slope of the log likelihood, times σ², at β = 0.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.kernels.jit import detached, helper
from mrash_cli.engine.kernels.simd import LANES, caller, fma, load, splat, store
from mrash_cli.engine.sweeps.block import (
    CHANGE,
    GRADIENT,
    ROWS,
    Block,
    close_block,
    move,
    open_block,
    slope_and_curvature,
)
from mrash_cli.engine.sweeps.draws import draw_effects
from mrash_cli.engine.sweeps.effects import DRAWS, LASSO, MEANS, Effects, Plan
from mrash_cli.engine.sweeps.mixture import last_component, solve_effect
from mrash_cli.engine.sweeps.vector_effects import VECTOR_TASK


class Worker(NamedTuple):
    """What one thread needs to apply a rule."""

    rule: int  # The address of its code.
    passes: int
    order: np.ndarray  # Of the columns in a block.
    gradients: np.ndarray  # The caller fills it with X'r. It is one row of the workspace.
    changes: np.ndarray  # The caller reads the change in the effects from this one.
    workspace: np.ndarray
    scratch: np.ndarray  # Rows over the mixture's components, in double precision.
    single_scratch: np.ndarray  # The same in single precision.


def _worker(rule: int, passes: int, order: np.ndarray, components: int) -> Worker:
    workspace = np.zeros((ROWS, len(order)), np.float32)
    return Worker(
        rule=rule,
        passes=passes,
        order=order,
        gradients=workspace[GRADIENT : GRADIENT + 1],
        changes=workspace[CHANGE : CHANGE + 1],
        workspace=workspace,
        scratch=np.empty((4, components)),
        single_scratch=np.empty((4, components), np.float32),
    )


def worker_for(plan: Plan, order: np.ndarray, effects: Effects) -> Worker:
    return _worker(_RULES[plan.rule](), plan.passes, order, effects.grid.shape[1])


def _soft_threshold(task: Any) -> None:
    """The rule LASSO."""
    effects, row, blocks, number, worker = task[0]
    block = Block(blocks.matrices[number], blocks.eigenvalues[number], worker.workspace)
    first = number * len(worker.order)
    open_block(block, effects.u, effects.tau, row, first)
    beta = effects.beta[row, first:]
    d = effects.d[row, first:]
    for _ in range(worker.passes):
        for j in worker.order:
            if d[j] > 0:
                slope, curvature = slope_and_curvature(block, j, d[j])
                score = slope + curvature * beta[j]
                size = max(abs(score) - effects.penalty[row, first + j], 0.0) / curvature
                move(block, beta, j, math.copysign(size, score))
    close_block(block, effects.u, effects.tau, row, first)


def _take_means(task: Any) -> None:
    """The rule MEANS: set each effect to its variational posterior mean."""
    effects, row, blocks, number, worker = task[0]
    block = Block(blocks.matrices[number], blocks.eigenvalues[number], worker.workspace)
    first = number * len(worker.order)
    open_block(block, effects.u, effects.tau, row, first)
    beta = effects.beta[row, first:]
    d = effects.d[row, first:]
    t = effects.t[row, first:]
    grid = effects.grid[row]
    pi = effects.pi[row]
    counts = effects.counts[row, number]
    sigma2 = effects.sigma2[row]
    tolerance = effects.tolerance[row]
    last_used = last_component(pi)
    evidence = 0.0
    for j in worker.order:
        if d[j] <= 0:
            t[j] = 0
            continue
        slope, curvature = slope_and_curvature(block, j, d[j])
        d[j] = min(d[j], curvature)  # An estimated d can exceed this, which is its bound.
        odds = effects.odds[row, first + j] if len(effects.odds) else 1.0
        column = slope + curvature * beta[j], curvature, d[j], odds
        t[j], mean, variance, mass, exponent = solve_effect(
            column, t[j], tolerance, sigma2, grid, pi, last_used, worker.scratch
        )
        effects.variance[row, first + j] = variance
        evidence += math.log(mass) + exponent
        for k in range(0, last_used + 1, LANES):
            store(counts, k, fma(load(worker.scratch[2], k), splat(1 / mass), load(counts, k)))
        move(block, beta, j, mean)
    effects.evidence[row, number] = evidence
    close_block(block, effects.u, effects.tau, row, first)


# An empty task, for its type.
_NO_BLOCKS = Blocks(np.empty((0, 0, 0), np.float32), np.empty((0, 0), np.float32))
_NO_EFFECTS = Effects(*np.empty((2, 0, 0)))
_TASK = numba.typeof((_NO_EFFECTS, 0, _NO_BLOCKS, 0, _worker(0, 0, np.arange(0), 0)))
_RULES = {
    rule: detached(function, _TASK)
    for rule, function in {MEANS: _take_means, LASSO: _soft_threshold, DRAWS: draw_effects}.items()
}
_call_rule = caller(_TASK, VECTOR_TASK)


@helper
def update_block(effects: Any, row: int, blocks: Blocks, number: int, worker: Any) -> None:
    """Apply a worker's rule, to the effects of one trait or to vectors of effects."""
    _call_rule(worker.rule, (effects, row, blocks, number, worker))
