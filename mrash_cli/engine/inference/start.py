"""Where the ascent begins."""

import numpy as np

from mrash_cli.engine.inference.descent import descend
from mrash_cli.engine.inference.elbo import MIN_SIGMA2
from mrash_cli.engine.inference.state import Ascent, Point, Problem, precisions
from mrash_cli.engine.priors import grid as grids

_STARTING_HERITABILITY = 0.5
_SWEEPS_WITH_BACKGROUND, _SWEEPS_ALONE, _PASSES = 7, 10, 4
_MANY = 20_000  # Samples, with which the data tell linked variants apart sooner.
_LEAST_D = 0.01  # As a share of the typical one.
# In standard errors. A background takes up the small effects, so its threshold can be low.
_THRESHOLD_WITH_BACKGROUND, _THRESHOLD_ALONE = 1.0, 3.0


def begin(
    problem: Problem,
    y: np.ndarray,
    beta: np.ndarray,
    sigma2: float | None,
    background_only: np.ndarray,
    widest: float | None = None,
) -> Ascent:
    """An ascent from ``beta`` for a target y. ``sigma2`` is given if it is known.

    ``widest`` fixes the top of the grid: the variance that one variant may explain, over σ².
    """
    design, settings = problem.design, problem.settings
    grid, pi = grids.starting_prior(settings, design.d, design.n, widest or 1.0)
    beta = np.where((design.d > 0) & ~background_only, beta, 0.0)
    point = first_point(problem, y, beta, pi, sigma2)
    group = design.group if settings.order == "random" and settings.has_background else 1
    return Ascent(grid, background_only, point, point, point, sigma2 is None, group, not widest)


def first_point(
    problem: Problem, y: np.ndarray, beta: np.ndarray, pi: np.ndarray, sigma2: float | None
) -> Point:
    design, settings = problem.design, problem.settings
    residual = y - design.times(beta[None])[0] if beta.any() else y
    h2 = _STARTING_HERITABILITY if isinstance(settings.polygenic, str) else settings.polygenic
    ratio = h2 / (1 - h2) if settings.has_background else 0.0
    if sigma2 is None:
        variance = design.squares(residual[None], beta[None])[0] / problem.dimension
        sigma2 = max(variance / (1 + ratio), MIN_SIGMA2)
    elif settings.polygenic == "auto":  # Known noise leaves less for the variants to explain.
        ratio = float(np.clip(1 / sigma2 - 1, 0.2, ratio))
    return Point(beta, np.zeros_like(beta), residual, pi, sigma2, problem.tau_of(ratio))


def choose_among_correlated(problem: Problem, ascents: list[Ascent]) -> None:
    """Move each start close to a lasso (with a background, an elastic net) at one penalty.

    From zero, the mixture gives a signal to the first variant that tags it and never lets go.
    This problem is convex, so the variants that fit best get it whatever their order.
    """
    has_background = problem.settings.has_background
    threshold = _THRESHOLD_WITH_BACKGROUND if has_background else _THRESHOLD_ALONE
    d, _ = precisions(problem, ascents)
    # The prior allows a column with next to no variance no huge effect, so nor may this.
    least = _LEAST_D * np.array([[grids.typical(row)] for row in d])
    sigma2 = np.array([[ascent.start.sigma2] for ascent in ascents])
    penalty = threshold * np.sqrt(np.maximum(d, least) * sigma2)
    starts, groups = [ascent.start for ascent in ascents], [ascent.group for ascent in ascents]
    sweeps = _SWEEPS_WITH_BACKGROUND if has_background else _SWEEPS_ALONE
    sweeps -= 2 * (has_background and problem.design.observations > _MANY)
    ends = descend(problem, starts, d, penalty, groups, sweeps, _PASSES)
    for ascent, end, group in zip(ascents, ends, groups, strict=True):
        ascent.start, ascent.group = end, group
