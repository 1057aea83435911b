"""Coordinate ascent on the ELBO, with momentum and its guard.

A sweep gives a valid posterior, and so a valid ELBO, from any starting point. That allows bold
starting points: each is pushed ahead by momentum, and a sweep that lowers the ELBO is undone and
followed by a plain step. That can't lower it, unless too many blocks are updated at once.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference.descent import alike
from mrash_cli.engine.inference.elbo import maximise, within_bounds
from mrash_cli.engine.inference.outliers import explains_outliers
from mrash_cli.engine.inference.start import first_point
from mrash_cli.engine.inference.state import (
    Ascent,
    Point,
    Posterior,
    Problem,
    Swept,
    effects_at,
    padded_rows,
    precisions,
)
from mrash_cli.engine.priors import grid as grids
from mrash_cli.engine.sweeps import sweep
from mrash_cli.engine.sweeps.effects import Plan

# The gain per sample and iteration that counts as settled, and the iterations it is averaged over.
_PLAIN_RULE, _QUICK_RULE, _ROUGH_RULE = (3e-6, 5), (1e-5, 3), (3e-4, 2)
_LEAST_GAIN = 0.01  # In all. In a small study the prior can drift for ever at less than this.
PI_TOLERANCE = 1e-8  # Change in π per component: the paper's rule.
_ROUNDING = 1e-6  # Of the ELBO, per sample.


def climb(problem: Problem, ascents: list[Ascent], after_sweep: Callable[[], None]) -> None:
    """Run the ascents to their ends, sharing each pass over the data."""
    while running := [ascent for ascent in ascents if not ascent.stop_reason]:
        for places in alike([(ascent.group, ascent.turn) for ascent in running]):
            iterate(problem, [running[place] for place in places])
        after_sweep()


def iterate(problem: Problem, ascents: list[Ascent]) -> None:
    design, settings = problem.design, problem.settings
    starts, count, blocks = [a.start for a in ascents], len(ascents), len(problem.blocks.matrices)
    (d, cavities), grid = precisions(problem, ascents), padded_rows([a.grid for a in ascents])
    shares = np.zeros(d.shape)
    for share, ascent in zip(shares, ascents, strict=True):
        if last := ascent.posterior:
            np.divide(ascent.best.beta, last.t, out=share, where=last.t != 0)
    effects = effects_at(starts, d)._replace(
        grid=grid,
        pi=padded_rows([start.pi for start in starts]),
        odds=problem.odds_rows(count),
        counts=np.zeros((count, blocks, grid.shape[1])),
        t=shares,
        slack=np.full(count, 1e-5 if settings.is_exacting else 3e-3),
        variance=np.zeros(d.shape),
        evidence=np.zeros((count, blocks)),
    )
    residuals, shuffle = np.array([start.residual for start in starts]), None
    if settings.order == "random":
        shuffle = np.random.default_rng([settings.seed, 2, ascents[0].turn])
    sweep(design, problem.blocks, effects, residuals, Plan(shuffle=shuffle, group=ascents[0].group))
    squares = design.squares(residuals, effects.beta + effects.u)
    for k, ascent in enumerate(ascents):
        _advance(problem, ascent, Swept(effects.take(k), residuals[k], squares[k], cavities[k]))


def _advance(problem: Problem, ascent: Ascent, swept: Swept) -> None:
    settings, start = problem.settings, ascent.start
    ascent.iterations, ascent.turn = ascent.iterations + 1, ascent.turn + 1
    elbo, best, leap = maximise(problem, ascent, swept)
    has_fallen = len(ascent.trace) > ascent.settled_from and not elbo >= ascent.trace[-1]
    if (
        has_fallen
        and ascent.group > 1
        and not ascent.streak
        and not elbo >= ascent.trace[-1] - _ROUNDING * problem.design.n
    ):
        ascent.group //= 2
    elif has_fallen and ascent.streak:
        if ascent.streak == 1:  # There was no momentum to blame.
            ascent.stride /= 4
        ascent.start, ascent.streak = ascent.best, 0
    elif not math.isfinite(elbo):
        raise FloatingPointError("the ELBO is not finite")
    else:
        ascent.trace.append(elbo)
        ascent.posterior = Posterior(
            swept.effects.t,
            swept.effects.d,
            swept.effects.variance,
            ascent.grid,
            start.pi,
            start.sigma2,
        )
        ascent.start, ascent.stride = leap, min(1.25 * ascent.stride, 1.0)
        if settings.accelerate and ascent.streak:
            momentum = ascent.streak / (ascent.streak + 3)
            ascent.start = within_bounds(problem, leap.ahead_of(ascent.leap, momentum))
        if settings.accelerate or settings.polygenic == "auto":  # τ and ω can overshoot too.
            ascent.streak += 1
        ascent.best, ascent.leap = best, leap
        ascent.stop_reason = _converged(problem, ascent, start)
        if ascent.stop_reason and settings.chooses_grid and ascent.iterations < settings.max_iter:
            if settings.has_background and explains_outliers(problem.design, best.beta):
                _drop_mixture(problem, ascent)
            else:
                _widen_if_needed(problem, ascent)
    if not ascent.stop_reason and ascent.iterations >= settings.max_iter:
        ascent.stop_reason = "max_iter"


def _converged(problem: Problem, ascent: Ascent, start: Point) -> str:
    settings, trace = problem.settings, ascent.trace
    size = problem.design.observations
    tol, window = _QUICK_RULE if settings.takes_newton_steps else _PLAIN_RULE
    if settings.takes_newton_steps and len(ascent.grid) > 1:
        # The last steps in a large study only trade effects between neighbours.
        tol = max(tol * min(max(size / 10_000, 1) ** 1.3, 10), _LEAST_GAIN / size)
    tol = tol if settings.tol is None else settings.tol
    if ascent.is_rough:
        tol, window = _ROUGH_RULE
    elif settings.stop_on == "pi" and settings.fixed_pi is None and len(ascent.grid) > 1:
        tol = PI_TOLERANCE if settings.tol is None else settings.tol
        return "pi" if np.abs(ascent.best.pi - start.pi).max() < tol * len(ascent.grid) else ""
    if len(trace) - ascent.settled_from <= window:
        return ""
    return "elbo" if abs(trace[-1] - trace[-1 - window]) < tol * window * size else ""


def _drop_mixture(problem: Problem, ascent: Ascent) -> None:
    """Begin again with the background alone."""
    best = ascent.best
    y = best.residual + problem.design.times((best.beta + best.u)[None])[0]
    ascent.grid, ascent.trace = np.zeros(1), []
    sigma2 = None if ascent.learns_sigma2 else best.sigma2
    ascent.continue_from(first_point(problem, y, np.zeros_like(best.beta), np.ones(1), sigma2))


def _widen_if_needed(problem: Problem, ascent: Ascent) -> None:
    best = ascent.best
    can_grow = ascent.can_widen and 1 < len(ascent.grid) < grids.MAX_COMPONENTS
    if can_grow and grids.top_holds_weight(best.pi, problem.design.d):
        odds = 1.0 if problem.odds is None else problem.odds
        ascent.grid, pi = grids.widen(
            ascent.grid, best.pi, np.max(best.beta**2 * odds) / best.sigma2
        )
        ascent.continue_from(replace(best, pi=pi))
