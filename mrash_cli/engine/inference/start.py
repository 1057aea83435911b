"""Where the variational fit begins."""

import numpy as np

from mrash_cli.engine.inference.elastic_net import solve_elastic_net
from mrash_cli.engine.inference.elbo import MIN_SIGMA2
from mrash_cli.engine.inference.state import Ascent, Point, Problem, precisions
from mrash_cli.engine.priors import grid as grids

# The elastic net's sweeps, and its penalty in standard errors. A background takes up the small
# effects, so the penalty can be low. Where a fit is not averaged, this start gains 0.002 of r² on a
# sparse trait. More sweeps gain nothing.
_WITH_BACKGROUND, _WITHOUT_BACKGROUND = (5, 1.0), (10, 3.0)
_PASSES = 4  # Rounds within each block, which cost little beside the products with X.


def new_ascent(
    problem: Problem,
    y: np.ndarray,
    beta: np.ndarray,
    sigma2: float | None,
    background_only: np.ndarray,
    max_variance: float | None = None,
) -> Ascent:
    """An ascent for the target y, from the effects ``beta``. ``sigma2`` is given if it is known.

    ``background_only`` is a mask of the columns to keep out of the mixture.
    ``max_variance`` fixes the top of the grid: the variance that one variant may explain, over σ².
    """
    design, settings = problem.design, problem.settings
    grid, pi = grids.starting_prior(settings, design.d, design.n, max_variance or 1.0)
    beta = np.where((design.d > 0) & ~background_only, beta, 0.0)
    point = first_point(problem, y, beta, pi, sigma2)
    can_group = settings.order == "random" and settings.has_background
    return Ascent(
        grid=grid,
        background_only=background_only,
        best=point,
        accelerated=point,
        start=point,
        max_iter=settings.max_iter,
        learns_sigma2=sigma2 is None,
        group_size=design.group_size if can_group else 1,
        can_widen=not max_variance,
    )


def first_point(
    problem: Problem, y: np.ndarray, beta: np.ndarray, pi: np.ndarray, sigma2: float | None
) -> Point:
    """The point with these β and π, and u = 0. ``sigma2`` is given if it is known.

    If τ is to be learned it starts at a heritability of 1/2, or lower if a known σ² implies that.
    """
    design, settings = problem.design, problem.settings
    residual = y - design.times(beta[None])[0] if beta.any() else y
    ratio = 0.0  # Of the background's variance to σ².
    if settings.has_background:
        heritability = 0.5 if isinstance(settings.polygenic, str) else settings.polygenic
        ratio = heritability / (1 - heritability)
    if sigma2 is None:
        variance = design.squares(residual[None], beta[None])[0] / problem.residual_df
        sigma2 = max(variance / (1 + ratio), MIN_SIGMA2)
    elif settings.polygenic == "auto":  # Known noise leaves less for the variants to explain.
        ratio = float(np.clip(1 / sigma2 - 1, 0.2, ratio))
    return Point(
        beta=beta,
        u=np.zeros_like(beta),
        residual=residual,
        pi=pi,
        sigma2=sigma2,
        tau=problem.tau_of(ratio),
    )


def start_from_elastic_net(problem: Problem, ascents: list[Ascent]) -> None:
    """Move each start close to the elastic net at one penalty (without a background, the lasso).

    From zero, the mixture gives a signal to the first variant that tags it and never lets go. The
    elastic net gives it to the variants that fit best, whatever their order.
    """
    has_background = problem.settings.has_background
    sweeps, threshold = _WITH_BACKGROUND if has_background else _WITHOUT_BACKGROUND
    d, _ = precisions(problem, ascents)
    starts = [ascent.start for ascent in ascents]
    sigma2 = np.array([[start.sigma2] for start in starts])
    penalty = threshold * np.sqrt(d * sigma2)
    group_sizes = [ascent.group_size for ascent in ascents]
    ends = solve_elastic_net(problem, starts, d, penalty, group_sizes, sweeps, _PASSES)
    for ascent, end, group_size in zip(ascents, ends, group_sizes, strict=True):
        ascent.start = end
        ascent.group_size = group_size
