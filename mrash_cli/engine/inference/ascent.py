"""Coordinate ascent on the ELBO, with momentum and its guard.

A sweep gives a valid posterior, and so a valid ELBO, from any starting point. That allows bold
starting points: each is pushed ahead by momentum, and a sweep that lowers the ELBO is undone and
followed by a plain step, which can't lower it.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference import prior
from mrash_cli.engine.inference.elbo import maximise, within_bounds
from mrash_cli.engine.inference.outliers import explains_outliers
from mrash_cli.engine.inference.start import first_point
from mrash_cli.engine.inference.state import Ascent, Point, Posterior, Problem, Swept, load_effects
from mrash_cli.engine.inference.sweep import sweep
from mrash_cli.engine.inference.updates import Effects

ELBO_TOLERANCE = 3e-6  # Gain per sample and iteration.
PI_TOLERANCE = 1e-8  # Change in π per component: the paper's rule.
_WINDOW = 5  # Iterations over which the gain is averaged.


def climb(problem: Problem, ascents: list[Ascent], after_sweep: Callable[[], None]) -> None:
    """Run the ascents to their ends, sharing each pass over the genotypes."""
    design, settings = problem.design, problem.settings
    while running := [ascent for ascent in ascents if not ascent.stop_reason]:
        effects, cavities = load_effects(problem, running)
        residuals = np.array([ascent.start.residual for ascent in running])
        shuffle = None
        if settings.order == "random":
            shuffle = np.random.default_rng([settings.seed, 2, running[0].iterations])
        sweep(design, problem.blocks, effects, residuals, shuffle=shuffle)
        squares = design.inner(residuals, residuals)
        for k, ascent in enumerate(running):
            own = Effects(*(array[k] for array in effects))
            _advance(problem, ascent, Swept(own, residuals[k], squares[k], cavities[k]))
        after_sweep()


def _advance(problem: Problem, ascent: Ascent, swept: Swept) -> None:
    settings, start = problem.settings, ascent.start
    ascent.iterations += 1
    elbo, best, leap = maximise(problem, ascent, swept)
    if ascent.streak and not elbo >= ascent.trace[-1]:
        if ascent.streak == 1:  # There was no momentum to blame.
            ascent.stride /= 4
        ascent.start, ascent.streak = ascent.best, 0
    elif not math.isfinite(elbo):
        raise FloatingPointError("the ELBO is not finite")
    else:
        ascent.trace.append(elbo)
        ascent.posterior = Posterior(
            swept.effects.t, swept.effects.d, ascent.grid, start.pi, start.sigma2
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
    if settings.stop_on == "pi" and settings.fixed_pi is None and len(ascent.grid) > 1:
        tol = PI_TOLERANCE if settings.tol is None else settings.tol
        return "pi" if np.abs(ascent.best.pi - start.pi).max() < tol * len(ascent.grid) else ""
    tol = ELBO_TOLERANCE if settings.tol is None else settings.tol
    if len(trace) - ascent.settled_from <= _WINDOW:
        return ""
    return "elbo" if abs(trace[-1] - trace[-1 - _WINDOW]) < tol * _WINDOW * problem.design.n else ""


def _drop_mixture(problem: Problem, ascent: Ascent) -> None:
    """Begin again with the background alone."""
    best = ascent.best
    y = best.residual + problem.design.times((best.beta + best.u)[None])[0]
    ascent.grid, ascent.trace = np.zeros(1), []
    ascent.continue_from(first_point(problem, y, np.zeros_like(best.beta), np.ones(1), best.sigma2))


def _widen_if_needed(problem: Problem, ascent: Ascent) -> None:
    best = ascent.best
    can_grow = 1 < len(ascent.grid) < prior.MAX_COMPONENTS
    if can_grow and prior.top_holds_weight(best.pi, problem.design.d):
        ascent.grid, pi = prior.widen(ascent.grid, best.pi, np.max(best.beta**2) / best.sigma2)
        ascent.continue_from(replace(best, pi=pi))
