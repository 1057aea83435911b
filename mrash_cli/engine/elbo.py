"""The ELBO after a sweep, and the updates of π, σ² and τ. docs/model.md derives them."""

import math
from dataclasses import replace

import numpy as np

from mrash_cli.engine.mixture import PI_FLOOR
from mrash_cli.engine.spectrum import MAX_VARIANCE_RATIO
from mrash_cli.engine.state import Ascent, Point, Problem, Swept

MIN_SIGMA2 = 1e-10  # Rounding hides any less noise than this.
_MIN_VARIANCE_RATIO = 1e-9


def maximise(problem: Problem, ascent: Ascent, outcome: Swept) -> tuple[float, Point, Point]:
    """Update π, σ² and τ after a sweep: the ELBO, its point, and a bolder point."""
    swept, residual, squares, fall = outcome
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
    if problem.settings.fixed_sigma2 is None:
        misfit += against_t - against_self
        nonzero = counts[ascent.grid > 0].sum()
        sigma2 = max((misfit + nonzero * sigma2) / (dimension + nonzero), MIN_SIGMA2)
        change = sigma2 / start.sigma2
        elbo += (misfit / start.sigma2 + nonzero) * (1 - 1 / change) / 2
        elbo -= (dimension + nonzero) * math.log(change) / 2
        quick_sigma2 = misfit / dimension  # The same fixed point, reached sooner.

    if spectrum and problem.settings.polygenic == "auto":
        spread = u_squares + tau**2 * max(fall @ swept.variance, 0.0)
        tau = math.sqrt(spread / (sigma2 * spectrum.trace(tau)))
    best = Point(swept.beta, swept.u, residual, pi, sigma2, start.tau)
    bolder = replace(best, sigma2=quick_sigma2 if problem.settings.accelerate else sigma2, tau=tau)
    return float(elbo), best, within_bounds(problem, bolder)


def within_bounds(problem: Problem, point: Point) -> Point:
    if problem.settings.polygenic == "auto":
        unit = problem.tau_of(1.0)
        point.tau = min(max(point.tau, _MIN_VARIANCE_RATIO * unit), MAX_VARIANCE_RATIO * unit)
    if problem.settings.fixed_pi is None:
        point.pi = np.maximum(point.pi, PI_FLOOR)
    point.sigma2 = max(point.sigma2, MIN_SIGMA2)
    return point
