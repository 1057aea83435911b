"""The ELBO after a sweep, and the updates of π, σ², τ and ω. docs/method.md lists them."""

import math
from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference.cavity import Cavity, cavity_at
from mrash_cli.engine.inference.newton import newton_step
from mrash_cli.engine.inference.state import Ascent, Point, Problem, SweepResult
from mrash_cli.engine.sweeps.mixture import PI_FLOOR

MIN_SIGMA2 = 1e-10  # Rounding hides any less noise than this.
_MIN_VARIANCE_RATIO = 1e-9  # Of the background to the noise. τ moves in logs, so it can't be 0.


def update_parameters(
    problem: Problem, ascent: Ascent, result: SweepResult
) -> tuple[float, Point, Point]:
    """After a sweep: the ELBO, the parameters that attain it, and accelerated parameters.

    The former have the updates of π and σ², which can only raise the ELBO. The latter have longer
    steps in those, and the updates of τ and ω, whose effect is not known until the next sweep.

    For each column, ``result.effects`` has the posterior mean b of the sparse effect, and the
    least-squares estimate t from which it came, whose variance is σ²/d.
    """
    effects = result.effects
    cavity = result.cavity  # None if the model has no background.
    start = ascent.start
    df = problem.residual_df
    pi = start.pi
    sigma2 = start.sigma2

    # The ELBO under the parameters that the sweep used, from its log Bayes factors.
    d_b = effects.d * effects.beta
    sum_d_b_t = d_b @ effects.t
    sum_d_b_b = d_b @ effects.beta
    penalised_squares = result.squares  # ‖r‖², and with a background also ‖u‖²/τ.
    if cavity:
        penalised_squares += effects.u @ effects.u / start.tau
    elbo = (
        effects.evidence.sum()
        + _odds_term(problem, ascent, pi)
        - df / 2 * math.log(2 * math.pi * sigma2)
        - (penalised_squares + 2 * sum_d_b_t - sum_d_b_b) / (2 * sigma2)
        - (cavity.log_determinant / 2 if cavity else 0.0)
    )

    counts = effects.counts.sum(0)[: len(pi)]  # The expected number of effects in each component.
    if problem.settings.fixed_pi is None:
        pi = np.maximum(updated_pi(problem, ascent, pi, counts), PI_FLOOR)
        elbo += counts @ np.log(pi / start.pi)
        elbo += _odds_term(problem, ascent, pi) - _odds_term(problem, ascent, start.pi)

    accelerated_sigma2 = sigma2
    if ascent.learns_sigma2:
        squares = penalised_squares + (sum_d_b_t - sum_d_b_b)  # At the optimum, df x σ².
        nonzero = counts[ascent.grid > 0].sum()
        sigma2 = max((squares + nonzero * sigma2) / (df + nonzero), MIN_SIGMA2)
        change = sigma2 / start.sigma2
        elbo += (squares / start.sigma2 + nonzero) * (1 - 1 / change) / 2
        elbo -= (df + nonzero) * math.log(change) / 2
        # Both have the same fixed point, but the paper's step takes longer to reach it.
        accelerated_sigma2 = squares / df if problem.settings.accelerate else sigma2

    best = replace(
        start, beta=effects.beta, u=effects.u, residual=result.residual, pi=pi, sigma2=sigma2
    )
    accelerated = replace(best, sigma2=accelerated_sigma2)
    if cavity and problem.settings.polygenic == "auto":
        variances = effects.variance / start.sigma2
        accelerated.tau, accelerated.omega = _next_tau_and_omega(problem, best, cavity, variances)
        if problem.settings.takes_newton_steps and len(pi) > 1:
            accelerated = within_bounds(problem, accelerated)
            accelerated = newton_step(problem, ascent, accelerated, effects.d)
    return float(elbo), best, within_bounds(problem, accelerated)


def _odds_and_totals(
    problem: Problem, ascent: Ascent, pi: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each column in the mixture: its prior odds, and the normalising constant of its prior.

    A column's odds come from its annotations. They multiply the π of every nonzero variance.
    """
    assert problem.odds is not None
    odds = problem.odds[(problem.design.d > 0) & ~ascent.background_only]
    nonzero_share = pi @ (ascent.grid > 0)
    return odds, 1 - nonzero_share + odds * nonzero_share


def _odds_term(problem: Problem, ascent: Ascent, pi: np.ndarray) -> float:
    """The normalising constants of the columns' priors, which a sweep's Bayes factors leave out."""
    if problem.odds is None:
        return 0.0
    odds, totals = _odds_and_totals(problem, ascent, pi)
    return float(np.log(odds / totals).sum())


def updated_pi(problem: Problem, ascent: Ascent, pi: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The update of ``pi``, given the number of effects in each component.

    It is the maximum if all columns have the same odds, and otherwise a step towards it.
    """
    if problem.odds is not None:
        odds, totals = _odds_and_totals(problem, ascent, pi)
        counts = counts / np.where(ascent.grid > 0, (odds / totals).sum(), (1 / totals).sum())
    return counts / counts.sum()


def _next_tau_and_omega(
    problem: Problem, point: Point, cavity: Cavity, variances: np.ndarray
) -> tuple[float, float]:
    """One fixed-point step in τ and in ω. ``variances`` are the posterior's v = Var(β) / σ².

    With c = -∂d/∂ω, and sums over the columns, the objective is stationary where

        ω Σ c / (1 + ωd) = Σ cv
        τ² Σ d = ‖u‖²/σ² + τ² (Σ d²v + Σ cv - ω Σ c / (1 + ωd)).

    The first says that a normal prior of variance ω would leave the same posterior variances as
    the mixture does. An estimated spectrum adds its ``trace_error`` to Σ d, and to the left of the
    first equation.
    """
    d = cavity.d
    c = cavity.minus_slope
    sum_c_v = float(c @ variances)
    target = sum_c_v - cavity.trace_error
    per_omega = float(c @ (1 / (1 + point.omega * d)))
    omega = 0.0
    if min(target, per_omega) > 0:  # An estimated spectrum, or rounding, can make either negative.
        omega = min(target / per_omega, problem.max_omega)
    from_sparse = max((d * d) @ variances + sum_c_v - omega * per_omega, 0.0)
    expected_squares = point.u @ point.u / point.sigma2 + point.tau**2 * from_sparse
    return math.sqrt(expected_squares / (d.sum() + cavity.trace_error)), omega


def correction(problem: Problem, ascent: Ascent) -> float:
    """What ω adds to the ELBO of a finished ascent. Without it, the ELBO is a true lower bound."""
    point = ascent.best
    if not problem.spectrum or not point.omega:
        return 0.0
    assert ascent.posterior is not None
    variances = ascent.posterior.variance / point.sigma2
    plain = cavity_at(problem.spectrum, point.tau, 0.0)
    corrected = cavity_at(problem.spectrum, point.tau, point.omega)
    gain = plain.log_determinant - corrected.log_determinant + (plain.d - corrected.d) @ variances
    return float(gain / 2)


def within_bounds(problem: Problem, point: Point) -> Point:
    """Clip π, σ², τ and ω, in place, to ranges that are safe from underflow and rounding."""
    if problem.settings.polygenic == "auto":
        point.tau = max(point.tau, problem.tau_of(_MIN_VARIANCE_RATIO))
        point.tau = min(point.tau, problem.tau_of(problem.max_ratio))
        point.omega = min(point.omega, problem.max_omega)
    if problem.settings.fixed_pi is None:
        point.pi = np.maximum(point.pi, PI_FLOOR)
    point.sigma2 = max(point.sigma2, MIN_SIGMA2)
    return point
