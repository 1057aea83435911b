"""The variational fit: coordinate ascent on the ELBO, with momentum.

One iteration is a sweep over all effects, and then an update of π, σ², τ and ω. A sweep gives a
valid posterior, and so a valid ELBO, from any starting point. So each may start from a point that
is extrapolated from the last two. If the ELBO falls, the sweep is undone and a plain one follows.
That can't lower the ELBO unless too many blocks are updated at once, and then they are halved.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.inference.elbo import update_parameters, within_bounds
from mrash_cli.engine.inference.outliers import explains_outliers
from mrash_cli.engine.inference.start import first_point
from mrash_cli.engine.inference.state import (
    Ascent,
    NormalMeans,
    Point,
    Problem,
    SweepResult,
    effects_at,
    padded_rows,
    precisions,
)
from mrash_cli.engine.priors import grid as grids
from mrash_cli.engine.random_streams import Stream
from mrash_cli.engine.slices import places_by_key
from mrash_cli.engine.sweeps import sweep
from mrash_cli.engine.sweeps.effects import Plan

# Each rule has the ELBO's gain per observation and iteration below which a fit stops, and the
# iterations that this is averaged over. Plain steps are short, so they need the strictest. A
# preliminary fit only has to show whether the problem needs revising, which takes few sweeps.
_PLAIN_RULE, _NEWTON_RULE, _PRELIMINARY_RULE = (3e-6, 5), (1e-5, 3), (3e-4, 2)
_PI_TOLERANCE = 1e-8  # The change in π for each component: the paper's rule.
_ROUNDING = 1e-6  # A fall in the ELBO, per sample, that may be rounding alone.


def converge(problem: Problem, ascents: list[Ascent], after_sweep: Callable[[], None]) -> None:
    """Iterate until each ascent has stopped. They share each pass over the data, if they can."""
    while running := [ascent for ascent in ascents if not ascent.stop_reason]:
        orders = [(ascent.group_size, ascent.sweeps_since_revision) for ascent in running]
        for places in places_by_key(orders):
            together = [running[place] for place in places]
            for ascent, result in zip(together, _sweep(problem, together), strict=True):
                _end_iteration(problem, ascent, result)
        after_sweep()


def _sweep(problem: Problem, ascents: list[Ascent]) -> list[SweepResult]:
    """Update every effect once, for ascents that take the blocks in the same order."""
    design, settings = problem.design, problem.settings
    count = len(ascents)
    n_blocks = len(problem.blocks.matrices)
    starts = [ascent.start for ascent in ascents]
    d, cavities = precisions(problem, ascents)
    grid = padded_rows([ascent.grid for ascent in ascents])
    # Each effect's last shrinkage, beta / t, is the first guess at its next.
    shrinkage = np.zeros(d.shape)
    for row, ascent in zip(shrinkage, ascents, strict=True):
        if last := ascent.posterior:
            np.divide(ascent.best.beta, last.t, out=row, where=last.t != 0)
    effects = effects_at(starts, d)._replace(
        grid=grid,
        pi=padded_rows([start.pi for start in starts]),
        odds=problem.odds_rows(count),
        counts=np.zeros((count, n_blocks, grid.shape[1])),
        t=shrinkage,
        # Of t, in its standard errors.
        tolerance=np.full(count, 1e-5 if settings.needs_full_precision else 3e-3),
        variance=np.zeros(d.shape),
        evidence=np.zeros((count, n_blocks)),
    )
    residuals = np.array([start.residual for start in starts])
    shuffle = None
    if settings.order == "random":
        shuffle = Stream.SWEEP_ORDER.generator(settings.seed, ascents[0].sweeps_since_revision)
    plan = Plan(shuffle=shuffle, group_size=ascents[0].group_size)
    sweep(design, problem.blocks, effects, residuals, plan)
    squares = design.squares(residuals, effects.beta + effects.u)
    return [
        SweepResult(effects.take(k), residuals[k], squares[k], cavities[k]) for k in range(count)
    ]


def _end_iteration(problem: Problem, ascent: Ascent, result: SweepResult) -> None:
    """Accept the sweep or undo it, and decide whether the ascent goes on."""
    ascent.iterations += 1
    ascent.sweeps_since_revision += 1
    elbo, best, accelerated = update_parameters(problem, ascent, result)
    # The comparisons are written so that an ELBO of NaN counts as a fall.
    has_fallen = len(ascent.trace) > ascent.trace_start and not elbo >= ascent.trace[-1]
    has_fallen_far = has_fallen and not elbo >= ascent.trace[-1] - _ROUNDING * problem.design.n
    if has_fallen and ascent.accelerated_sweeps:
        ascent.start = ascent.best
        ascent.accelerated_sweeps = 0
    elif has_fallen_far and ascent.group_size > 1:
        ascent.group_size //= 2
    elif not math.isfinite(elbo):
        raise FloatingPointError("the ELBO is not finite")
    else:
        start = ascent.start
        _accept(problem, ascent, result, best, accelerated)
        ascent.trace.append(elbo)
        ascent.stop_reason = _stop_reason(problem, ascent, start)
        can_go_on = ascent.iterations < ascent.max_iter
        if ascent.stop_reason and can_go_on and problem.settings.chooses_grid:
            _reconsider_grid(problem, ascent)
    if not ascent.stop_reason and ascent.iterations >= ascent.max_iter:
        ascent.stop_reason = "max_iter"


def _accept(
    problem: Problem, ascent: Ascent, result: SweepResult, best: Point, accelerated: Point
) -> None:
    """Keep a sweep's posterior, and choose where the next sweep starts."""
    settings = problem.settings
    ascent.posterior = NormalMeans(
        t=result.effects.t,
        d=result.effects.d,
        variance=result.effects.variance,
        grid=ascent.grid,
        pi=ascent.start.pi,
        sigma2=ascent.start.sigma2,
    )
    ascent.start = accelerated
    if settings.accelerate and ascent.accelerated_sweeps:
        momentum = ascent.accelerated_sweeps / (ascent.accelerated_sweeps + 3)  # Nesterov's.
        extrapolated = accelerated.extrapolated(ascent.accelerated, momentum)
        ascent.start = within_bounds(problem, extrapolated)
    if settings.accelerate or settings.polygenic == "auto":  # τ and ω can overshoot too.
        ascent.accelerated_sweeps += 1
    ascent.best = best
    ascent.accelerated = accelerated


def _stop_reason(problem: Problem, ascent: Ascent, last_start: Point) -> str:
    """The rule by which the ascent has converged, or an empty string."""
    settings = problem.settings
    observations = problem.design.observations
    has_mixture = len(ascent.grid) > 1
    if ascent.is_preliminary:
        tolerance, window = _PRELIMINARY_RULE
    elif settings.stop_on == "pi" and settings.fixed_pi is None and has_mixture:
        tolerance = _PI_TOLERANCE if settings.tol is None else settings.tol
        change = np.abs(ascent.best.pi - last_start.pi).max()
        return "pi" if change < tolerance * len(ascent.grid) else ""
    else:
        tolerance, window = _NEWTON_RULE if settings.takes_newton_steps else _PLAIN_RULE
        if settings.tol is not None:
            tolerance = settings.tol
        elif settings.takes_newton_steps and has_mixture:
            tolerance = sizes.mixture_tolerance(tolerance, observations)
    if len(ascent.trace) - ascent.trace_start <= window:
        return ""
    gain = abs(ascent.trace[-1] - ascent.trace[-1 - window])
    return "elbo" if gain < tolerance * window * observations else ""


def _reconsider_grid(problem: Problem, ascent: Ascent) -> None:
    """Go on without the mixture if it has fitted outliers, or with a wider grid if need be."""
    best, design = ascent.best, problem.design
    can_widen = ascent.can_widen and 1 < len(ascent.grid) < grids.MAX_COMPONENTS
    if problem.settings.has_background and explains_outliers(design, best.beta):
        y = best.residual + design.times((best.beta + best.u)[None])[0]
        sigma2 = None if ascent.learns_sigma2 else best.sigma2
        ascent.grid = np.zeros(1)
        ascent.trace = []
        ascent.continue_from(first_point(problem, y, np.zeros(design.width), np.ones(1), sigma2))
    elif can_widen and grids.top_holds_weight(best.pi, design.d):
        # A column's odds divide its grid, so they multiply its effect on the common grid's scale.
        odds = 1.0 if problem.odds is None else problem.odds
        largest_squared_effect = np.max(best.beta**2 * odds) / best.sigma2
        ascent.grid, pi = grids.widen(ascent.grid, best.pi, largest_squared_effect)
        ascent.continue_from(replace(best, pi=pi))
