"""The ELBO after a sweep, and the updates of π, σ², τ and ω. docs/model.md derives them."""

import math
from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference.cavity import Cavity, cavity_at
from mrash_cli.engine.inference.newton import lengthened
from mrash_cli.engine.inference.state import Ascent, Point, Problem, Swept
from mrash_cli.engine.sweeps.mixture import PI_FLOOR

MIN_SIGMA2 = 1e-10  # Rounding hides any less noise than this.
_MIN_VARIANCE_RATIO = 1e-9


def maximise(problem: Problem, ascent: Ascent, outcome: Swept) -> tuple[float, Point, Point]:
    """Update π, σ², τ and ω after a sweep: the ELBO, its point, and a bolder point."""
    swept, residual, squares, cavity = outcome
    start, dimension = ascent.start, problem.dimension
    pi, sigma2, tau = start.pi, start.sigma2, start.tau
    weighted = swept.d * swept.beta
    against_t, against_self = weighted @ swept.t, weighted @ swept.beta
    u_squares = swept.u @ swept.u if cavity else 0.0
    misfit = squares + (u_squares / tau if cavity else 0.0)
    elbo = (
        swept.evidence.sum()
        + _odds_term(problem, ascent, pi)
        - dimension / 2 * math.log(2 * math.pi * sigma2)
        - (misfit + 2 * against_t - against_self) / (2 * sigma2)
        - (cavity.log_determinant / 2 if cavity else 0.0)
    )

    counts = swept.counts.sum(0)[: len(pi)]
    if problem.settings.fixed_pi is None:
        pi = np.maximum(weights_under_odds(problem, ascent, pi, counts), PI_FLOOR)
        elbo += counts @ np.log(pi / start.pi)
        elbo += _odds_term(problem, ascent, pi) - _odds_term(problem, ascent, start.pi)

    quick_sigma2 = sigma2
    if ascent.learns_sigma2:
        misfit += against_t - against_self
        nonzero = counts[ascent.grid > 0].sum()
        sigma2 = max((misfit + nonzero * sigma2) / (dimension + nonzero), MIN_SIGMA2)
        change = sigma2 / start.sigma2
        elbo += (misfit / start.sigma2 + nonzero) * (1 - 1 / change) / 2
        elbo -= (dimension + nonzero) * math.log(change) / 2
        quick_sigma2 = misfit / dimension  # The same fixed point, reached sooner.

    best = Point(swept.beta, swept.u, residual, pi, sigma2, tau, start.omega)
    bolder = replace(best, sigma2=quick_sigma2 if problem.settings.accelerate else sigma2)
    if cavity and problem.settings.polygenic == "auto":
        variances = swept.variance / start.sigma2
        next_tau, next_omega = _next_tau_and_omega(problem, best, cavity, variances)
        bolder.tau += ascent.stride * (next_tau - tau)
        bolder.omega += ascent.stride * (next_omega - start.omega)
        if problem.settings.takes_newton_steps and len(pi) > 1:
            bolder = lengthened(problem, ascent, within_bounds(problem, bolder), swept.d)
    return float(elbo), best, within_bounds(problem, bolder)


def _odds_and_totals(problem: Problem, ascent: Ascent, pi: np.ndarray) -> np.ndarray:
    """For each column in the mixture: its odds, and what its weights then add up to."""
    assert problem.odds is not None
    odds, slab = (
        problem.odds[(problem.design.d > 0) & ~ascent.background_only],
        pi @ (ascent.grid > 0),
    )
    return np.array([odds, 1 - slab + odds * slab])


def _odds_term(problem: Problem, ascent: Ascent, pi: np.ndarray) -> float:
    """What the sweep leaves out of the log Bayes factors."""
    if problem.odds is None:
        return 0.0
    odds, totals = _odds_and_totals(problem, ascent, pi)
    return float(np.log(odds / totals).sum())


def weights_under_odds(
    problem: Problem, ascent: Ascent, pi: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The π that fits these counts: exactly if all odds are equal, and else better than ``pi``."""
    if problem.odds is not None:
        odds, totals = _odds_and_totals(problem, ascent, pi)
        counts = counts / np.where(ascent.grid > 0, (odds / totals).sum(), (1 / totals).sum())
    return counts / counts.sum()


def _next_tau_and_omega(
    problem: Problem, point: Point, cavity: Cavity, variances: np.ndarray
) -> tuple[float, float]:
    """Steps towards the best values, given the sparse effects' variances in units of σ²."""
    d, coupling, _, shortfall = cavity
    # At the best ω, a normal prior of that variance would leave the same posterior variance.
    actual = float(coupling @ variances) - shortfall
    per_omega = float(coupling @ (1 / (1 + point.omega * d)))
    # An estimated spectrum, or rounding, can make either sum negative.
    omega = min(actual / per_omega, problem.max_omega) if min(actual, per_omega) > 0 else 0.0
    uncertain = max((d * d) @ variances + actual + shortfall - omega * per_omega, 0.0)
    spread = point.u @ point.u / point.sigma2 + point.tau**2 * uncertain
    return math.sqrt(spread / (d.sum() + shortfall)), omega


def correction(problem: Problem, point: Point, variances: np.ndarray) -> float:
    """What ω adds to the ELBO, given the sparse effects' variances in units of σ²."""
    if not problem.spectrum or not point.omega:
        return 0.0
    plain, corrected = (cavity_at(problem.spectrum, point.tau, w) for w in (0.0, point.omega))
    gain = plain.log_determinant - corrected.log_determinant + (plain.d - corrected.d) @ variances
    return float(gain / 2)


def within_bounds(problem: Problem, point: Point) -> Point:
    if problem.settings.polygenic == "auto":
        unit = problem.tau_of(1.0)
        point.tau = min(max(point.tau, _MIN_VARIANCE_RATIO * unit), problem.max_ratio * unit)
        point.omega = min(point.omega, problem.max_omega)
    if problem.settings.fixed_pi is None:
        point.pi = np.maximum(point.pi, PI_FLOOR)
    point.sigma2 = max(point.sigma2, MIN_SIGMA2)
    return point
