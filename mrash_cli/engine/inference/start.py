"""Where the ascent begins."""

from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference import prior
from mrash_cli.engine.inference.elbo import MIN_SIGMA2
from mrash_cli.engine.inference.state import Ascent, Point, Problem, load_effects
from mrash_cli.engine.inference.sweep import sweep

_STARTING_HERITABILITY = 0.5
_SWEEPS, _PASSES = 10, 4
_LEAST_D = 0.01  # As a share of the typical one.
# In standard errors. A background takes up the small effects, so its threshold can be low.
_THRESHOLD_WITH_BACKGROUND, _THRESHOLD_ALONE = 1.0, 3.0


def begin(
    problem: Problem, y: np.ndarray, beta: np.ndarray, unit: float, barred: np.ndarray
) -> Ascent:
    """An ascent from ``beta``, for a projected trait that was divided by ``unit``."""
    design, settings = problem.design, problem.settings
    grid, pi = prior.starting_prior(settings, design.d, design.n)
    beta = np.where((design.d > 0) & ~barred, beta, 0.0)
    point = first_point(problem, y, beta, pi, (settings.fixed_sigma2 or 0.0) / unit**2)
    return Ascent(grid, barred, point, point, point)


def first_point(
    problem: Problem, y: np.ndarray, beta: np.ndarray, pi: np.ndarray, sigma2: float
) -> Point:
    """``sigma2`` is used only if the settings fix it."""
    design, settings = problem.design, problem.settings
    residual = y - design.times(beta[None])[0] if beta.any() else y
    h2 = _STARTING_HERITABILITY if isinstance(settings.polygenic, str) else settings.polygenic
    ratio = h2 / (1 - h2) if settings.has_background else 0.0
    if settings.fixed_sigma2 is None:
        variance = design.inner(residual[None], residual[None])[0] / problem.dimension
        sigma2 = max(variance / (1 + ratio), MIN_SIGMA2)
    return Point(beta, np.zeros_like(beta), residual, pi, sigma2, problem.tau_of(ratio))


def choose_among_correlated(problem: Problem, ascents: list[Ascent]) -> None:
    """Move each start close to a lasso (with a background, an elastic net) at one penalty.

    From zero, the mixture gives a signal to the first variant that tags it and never lets go.
    This problem is convex, so the variants that fit best get it whatever their order.
    """
    settings = problem.settings
    threshold = _THRESHOLD_WITH_BACKGROUND if settings.has_background else _THRESHOLD_ALONE
    behind = [ascent.start for ascent in ascents]
    for step in range(_SWEEPS):
        effects, _ = load_effects(problem, ascents)
        # The prior allows a column with next to no variance no huge effect, so nor may this.
        least = _LEAST_D * np.array([[prior.typical(d)] for d in effects.d])
        errors = np.sqrt(np.maximum(effects.d, least) * effects.sigma2[:, None])
        effects = effects._replace(penalty=threshold * errors)
        residuals = np.array([ascent.start.residual for ascent in ascents])
        shuffle = np.random.default_rng([settings.seed, 4, step])
        sweep(problem.design, problem.blocks, effects, residuals, _PASSES, shuffle)
        for k, ascent in enumerate(ascents):
            now = replace(behind[k], beta=effects.beta[k], u=effects.u[k], residual=residuals[k])
            is_last = step == _SWEEPS - 1
            ascent.start = now if is_last else now.ahead_of(behind[k], step / (step + 3))
            behind[k] = now
