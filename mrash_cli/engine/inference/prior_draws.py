"""The chains' priors of π, σ² and τ, and the Gibbs steps that draw them.

Every draw is a smooth function of standard normal numbers that the caller supplies, so a change of
rounding moves a chain only a little.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.elbo import MIN_SIGMA2, updated_pi, within_bounds
from mrash_cli.engine.inference.state import Ascent, Point, Problem
from mrash_cli.engine.sweeps.draws import PI_FLOOR

_LEAST_SHAPE = 0.12  # Just above 1/9, below which ``_gamma`` would give 0 more often than not.


class ChainPrior(NamedTuple):
    """π is Dirichlet, and √τ is half-normal. σ² has the prior that is flat in its log."""

    fit: Ascent  # The variational fit, whose grid the chains use.
    counts: np.ndarray  # The Dirichlet's parameters.
    tau_scale: float  # The variance of the normal behind √τ.

    @classmethod
    def around(cls, problem: Problem, fit: Ascent) -> "ChainPrior":
        """π may vary about the fitted one, and the background may take all the genetic variance.

        A small study may estimate a heritability of 0, but can't rule out two standard errors.
        """
        best = fit.best
        found = float(best.tau + best.pi @ fit.grid)
        not_ruled_out = problem.tau_of(2 * problem.null_heritability_se)
        counts = np.count_nonzero(problem.design.d) * best.pi
        return cls(fit, counts, tau_scale=2 * max(found, not_ruled_out))

    @property
    def has_mixture(self) -> bool:
        """With a grid of one variance σ² and τ stay as fitted. For 0, the draws are GBLUP's own."""
        return len(self.counts) > 1


def _gamma(shape: np.ndarray | float, normal: np.ndarray) -> np.ndarray:
    """A gamma variable from a normal one, by Wilson and Hilferty's near-exact cube."""
    return shape * np.maximum(1 - 1 / (9 * shape) + normal / (3 * np.sqrt(shape)), 0) ** 3


def draw_pi_and_sigma2(
    problem: Problem,
    prior: ChainPrior,
    point: Point,
    squares: float,
    counts: np.ndarray,
    normals: np.ndarray,
) -> None:
    """Draw π and σ² of one chain's ``point``, in place.

    ``squares`` is its residual sum of squares, and ``counts`` its number of effects in each
    component. ``normals`` has a number for σ², one that is left for τ, and then one for each
    component.
    """
    if not prior.has_mixture:
        return
    settings = problem.settings
    size = len(point.pi)
    if settings.fixed_pi is None:
        shapes = np.maximum(prior.counts + counts[:size], _LEAST_SHAPE)
        gammas = _gamma(shapes, normals[2 : 2 + size])
        point.pi = np.maximum(updated_pi(problem, prior.fit, point.pi, gammas), PI_FLOOR)
    if prior.fit.learns_sigma2 and settings.polygenic == "auto":
        # The prior of the background's SD scales with σ, and so counts as one more observation.
        freedom = problem.residual_df + 1
        squares += point.sigma2 * point.tau / prior.tau_scale
        chi_square = 2 * float(_gamma(freedom / 2, normals[:1])[0])
        sigma2 = max(squares / max(chi_square, freedom / 10), MIN_SIGMA2)  # The cube can give 0.
        point.tau = point.tau * point.sigma2 / sigma2  # The background's variance, τσ², stays.
        point.sigma2 = sigma2


def draw_taus(
    problem: Problem, priors: list[ChainPrior], points: list[Point], normals: np.ndarray
) -> None:
    """Draw each chain's τ by multiplying its whole background by one factor.

    Given u itself, τ could hardly move. The factor is the coefficient of Xu in a regression of
    y - Xβ, so its conditional distribution is normal. ``priors``, ``points`` and ``normals`` have
    an entry for each chain, and the points are changed in place.
    """
    design = problem.design
    beta = np.array([point.beta for point in points])
    u = np.array([point.u for point in points])
    backgrounds = design.times(u)  # As a difference of residuals, a tiny one would be all rounding.
    sparse_residuals = backgrounds + [point.residual for point in points]
    background_squares = design.explained(backgrounds, u)
    # The product of Xu with y - Xβ, from the sums of squares that any design can give.
    squares_without = design.squares(sparse_residuals, beta)
    squares_with = design.squares(sparse_residuals - backgrounds, beta + u)
    products = (squares_without + background_squares - squares_with) / 2
    for row, (prior, point) in enumerate(zip(priors, points, strict=True)):
        if not prior.has_mixture or background_squares[row] <= 0:
            continue
        precision = background_squares[row] + point.sigma2 * point.tau / prior.tau_scale
        factor = (products[row] + normals[row] * np.sqrt(point.sigma2 * precision)) / precision
        tau = within_bounds(problem, replace(point, tau=point.tau * factor**2)).tau
        factor = np.copysign(np.sqrt(tau / point.tau), factor)
        point.u = factor * point.u
        point.tau = tau
        point.residual = sparse_residuals[row] - factor * backgrounds[row]
