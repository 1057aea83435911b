"""Coordinate ascent on the ELBO: what happens between sweeps.

A sweep gives a valid posterior, and so a valid ELBO, from any starting point. That allows bold
starting points: each is pushed ahead by momentum, and a sweep that lowers the ELBO is undone and
followed by a plain step, which can't lower it. The trait is scaled to unit variance here.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine import prior
from mrash_cli.engine.design import Design
from mrash_cli.engine.mixture import PI_FLOOR
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.simd import LANES
from mrash_cli.engine.spectrum import MAX_VARIANCE_RATIO, Spectrum
from mrash_cli.engine.sweep import Blocks, sweep
from mrash_cli.engine.updates import Effects

ELBO_TOLERANCE = 1e-6  # Gain per sample and iteration.
PI_TOLERANCE = 1e-8  # Change in π per component: the paper's rule.
_WINDOW = 5  # Iterations over which the gain is averaged.
_MIN_SIGMA2 = 1e-10  # Rounding hides any less noise than this.
_MIN_VARIANCE_RATIO = 1e-9


class Problem(NamedTuple):
    """What all traits on the same samples share."""

    design: Design
    blocks: Blocks
    spectrum: Spectrum | None
    settings: Settings

    @property
    def dimension(self) -> int:
        """The number of observations in the likelihood.

        With a background this is REML's. The paper centres the data and still counts n.
        """
        free_intercept = self.settings.intercept and self.spectrum is None
        return self.design.n - len(self.design.basis) + free_intercept

    def tau_of(self, variance_ratio: float) -> float:
        """The τ at which the background's variance is this multiple of σ²."""
        return float(variance_ratio * self.design.n / self.design.d.sum())


@dataclass
class Point:
    beta: np.ndarray
    u: np.ndarray
    residual: np.ndarray
    pi: np.ndarray
    sigma2: float
    tau: float

    def ahead_of(self, behind: "Point", momentum: float) -> "Point":
        def line(now: np.ndarray, before: np.ndarray) -> np.ndarray:
            return now + momentum * (now - before)

        pi = self.pi * (self.pi / np.maximum(behind.pi, PI_FLOOR)) ** momentum
        return Point(
            line(self.beta, behind.beta),
            line(self.u, behind.u),
            line(self.residual, behind.residual),
            pi / pi.sum(),
            self.sigma2 * (self.sigma2 / behind.sigma2) ** momentum,
            self.tau * (self.tau / behind.tau) ** momentum if self.tau else 0.0,
        )


@dataclass
class Posterior:
    """The normal means problems that the last accepted sweep solved."""

    t: np.ndarray
    d: np.ndarray
    grid: np.ndarray
    pi: np.ndarray
    sigma2: float


@dataclass
class Ascent:
    """The whole state of one trait's fit."""

    grid: np.ndarray
    start: Point  # Of the next sweep.
    best: Point  # What the last entry of the trace belongs to.
    leap: Point  # The same, with bolder steps for σ² and τ.
    fixed_sigma2: bool
    posterior: Posterior | None = None
    trace: list[float] = field(default_factory=list)
    iterations: int = 0
    streak: int = 0  # Sweeps since the momentum was last dropped.
    settled_from: int = 0  # The length of the trace when the grid last changed.
    stop_reason: str = ""


def begin(
    problem: Problem, residual: np.ndarray, beta: np.ndarray, fixed_sigma2: float | None
) -> Ascent:
    design, settings = problem.design, problem.settings
    grid, pi = prior.starting_prior(settings, design.d, design.n)
    ratio = 0.0
    if settings.has_background:
        h2 = float(os.environ.get("H0", 0.3)) if isinstance(settings.polygenic, str) else settings.polygenic
        ratio = h2 / (1 - h2)
    variance = design.inner(residual[None], residual[None])[0] / problem.dimension
    sigma2 = fixed_sigma2 or max(variance / (1 + ratio), _MIN_SIGMA2)
    point = Point(beta, np.zeros_like(beta), residual, pi, sigma2, problem.tau_of(ratio))
    return Ascent(grid, point, point, point, fixed_sigma2 is not None)


def climb(problem: Problem, ascents: list[Ascent], after_sweep: Callable[[], None]) -> None:
    """Run the ascents to their ends, sharing each pass over the genotypes."""
    design, settings = problem.design, problem.settings
    passes = int(os.environ.get("PASSES", 1))
    while running := [ascent for ascent in ascents if not ascent.stop_reason]:
        effects, falls = _load_effects(problem, running)
        residuals = np.array([ascent.start.residual for ascent in running])
        shuffle = None
        if settings.order == "random":
            shuffle = np.random.default_rng([settings.seed, 2, running[0].iterations])
        sweep(design, problem.blocks, effects, residuals, passes, shuffle)
        squares = design.inner(residuals, residuals)
        for k, ascent in enumerate(running):
            swept = Effects(*(array[k] for array in effects))
            _advance(problem, ascent, swept, residuals[k], squares[k], falls[k])
        after_sweep()


def _load_effects(problem: Problem, ascents: list[Ascent]) -> tuple[Effects, np.ndarray]:
    """The sweep's arrays, and how fast each d falls with τ."""
    starts = [ascent.start for ascent in ascents]
    count, shape = len(starts), (len(starts), problem.design.width)
    components = max(len(ascent.grid) for ascent in ascents)
    grids, pis, counts = np.zeros((3, count, components + -components % LANES))
    d, falls = np.empty(shape), np.zeros(shape)
    for k, ascent in enumerate(ascents):
        grids[k, : len(ascent.grid)], pis[k, : len(ascent.grid)] = ascent.grid, ascent.start.pi
        if problem.spectrum:
            d[k], falls[k] = problem.spectrum.precisions(ascent.start.tau)
        else:
            d[k] = problem.design.d
    effects = Effects(
        beta=np.array([start.beta for start in starts]),
        u=np.array([start.u for start in starts]),
        d=d,
        t=np.zeros(shape),
        variance=np.zeros(shape),
        grid=grids,
        pi=pis,
        sigma2=np.array([start.sigma2 for start in starts]),
        tau=np.array([start.tau for start in starts]),
        penalty=np.zeros(count),
        counts=counts,
        evidence=np.zeros(count),
    )
    return effects, falls


def _maximise(
    problem: Problem,
    ascent: Ascent,
    swept: Effects,
    residual: np.ndarray,
    squares: float,
    fall: np.ndarray,
) -> tuple[float, Point, Point]:
    """Update π, σ² and τ after a sweep: the ELBO, its point, and a bolder point."""
    start, spectrum, dimension = ascent.start, problem.spectrum, problem.dimension
    pi, sigma2, tau = start.pi, start.sigma2, start.tau
    weighted = swept.d * swept.beta
    against_t, against_self = weighted @ swept.t, weighted @ swept.beta
    u_squares = swept.u @ swept.u if spectrum else 0.0
    misfit = squares + (u_squares / tau if spectrum else 0.0)
    elbo = (
        swept.evidence
        - dimension / 2 * math.log(2 * math.pi * sigma2)
        - (misfit + 2 * against_t - against_self) / (2 * sigma2)
        - (spectrum.log_determinant(tau) / 2 if spectrum else 0.0)
    )

    counts = swept.counts[: len(pi)]
    if problem.settings.fixed_pi is None:
        pi = np.maximum(counts / counts.sum(), PI_FLOOR)
        elbo += counts @ np.log(pi / start.pi)

    quick_sigma2 = sigma2
    if not ascent.fixed_sigma2:
        misfit += against_t - against_self
        nonzero = counts[ascent.grid > 0].sum()
        sigma2 = max((misfit + nonzero * sigma2) / (dimension + nonzero), _MIN_SIGMA2)
        change = sigma2 / start.sigma2
        elbo += (misfit / start.sigma2 + nonzero) * (1 - 1 / change) / 2
        elbo -= (dimension + nonzero) * math.log(change) / 2
        quick_sigma2 = misfit / dimension  # The same fixed point, reached sooner.

    if spectrum and problem.settings.polygenic == "auto":
        spread = u_squares + tau**2 * max(fall @ swept.variance, 0.0)
        tau = math.sqrt(spread / (sigma2 * spectrum.trace(tau)))
    best = Point(swept.beta, swept.u, residual, pi, sigma2, start.tau)
    bolder = replace(best, sigma2=quick_sigma2 if problem.settings.accelerate else sigma2, tau=tau)
    return float(elbo), best, _within_bounds(problem, bolder)


def _within_bounds(problem: Problem, point: Point) -> Point:
    if problem.settings.polygenic == "auto":
        unit = problem.tau_of(1.0)
        point.tau = min(max(point.tau, _MIN_VARIANCE_RATIO * unit), MAX_VARIANCE_RATIO * unit)
    if problem.settings.fixed_pi is None:
        point.pi = np.maximum(point.pi, PI_FLOOR)
    point.sigma2 = max(point.sigma2, _MIN_SIGMA2)
    return point


def _advance(
    problem: Problem,
    ascent: Ascent,
    swept: Effects,
    residual: np.ndarray,
    squares: float,
    fall: np.ndarray,
) -> None:
    settings, start = problem.settings, ascent.start
    ascent.iterations += 1
    elbo, best, leap = _maximise(problem, ascent, swept, residual, squares, fall)
    if ascent.streak and not elbo >= ascent.trace[-1]:
        ascent.start, ascent.streak = ascent.best, 0
    elif not math.isfinite(elbo):
        raise FloatingPointError("the ELBO is not finite")
    else:
        ascent.trace.append(elbo)
        ascent.posterior = Posterior(swept.t, swept.d, ascent.grid, start.pi, start.sigma2)
        ascent.start = leap
        if settings.accelerate:
            momentum = ascent.streak / (ascent.streak + float(os.environ.get("MOM", 3)))
            if momentum:
                ascent.start = _within_bounds(problem, leap.ahead_of(ascent.leap, momentum))
            ascent.streak += 1
        ascent.best, ascent.leap = best, leap
        ascent.stop_reason = _converged(problem, ascent, start)
        if ascent.stop_reason:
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


def _widen_if_needed(problem: Problem, ascent: Ascent) -> None:
    best, settings = ascent.best, problem.settings
    if (
        settings.grid == "auto"
        and settings.fixed_pi is None
        and len(ascent.grid) < prior.MAX_COMPONENTS
        and ascent.iterations < settings.max_iter
        and prior.top_holds_weight(best.pi, np.count_nonzero(problem.design.d))
    ):
        ascent.grid, pi = prior.widen(ascent.grid, best.pi, np.max(best.beta**2) / best.sigma2)
        ascent.start = ascent.best = ascent.leap = replace(best, pi=pi)
        ascent.streak, ascent.settled_from, ascent.stop_reason = 0, len(ascent.trace), ""
