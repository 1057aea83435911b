"""BETA as a weighted average of three fits: the full model, and two simpler ones.

The full model's posterior mean comes from the Gibbs chains. Its prior is learned from the same
data, so it can find large effects where there are none, and then a simpler fit predicts better:

- Ridge regression is the model without the mixture. It is the best for a polygenic trait.
- The early-stopped fit is the variational one after a few iterations, while its prior is still
  broad and each signal is still shared among variants. It is the best if the trait has heavy tails,
  where a few samples can decide which variants get large effects.

Let G be how far a simpler fit's ELBO falls short of the full model's, and K how heavy the tails of
the residuals are (``heavy_tails``). Before they are scaled to add up to 1, the weights are

    chains: 1        ridge: 3 exp(-G / 2)        early-stopped: 3 (1 - 1 / K) exp(-G / 2K³)

docs/performance.md says on which traits the constants were chosen, and what each fit gains.
"""

import math
from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference.ascent import converge
from mrash_cli.engine.inference.posterior import Posterior
from mrash_cli.engine.inference.start import new_ascent, start_from_elastic_net
from mrash_cli.engine.inference.state import Ascent, Problem

# A simpler fit's weight if its ELBO equals the full model's. It favours fewer parameters, which
# gains 0.005 of R² on a polygenic trait.
_PRIOR_WEIGHT = 3.0
# The ELBO is maximised over the prior, and so overstates the evidence: G is divided by this. A
# temperature of 4 would lose 0.005 of r² on sparse traits.
_TEMPERATURE = 2.0
# With heavy tails the ELBO overstates it further, so the early-stopped fit's temperature is
# multiplied by this power of K. That fit gains 0.012 of R² on the traits of rice.
_TAIL_POWER = 3
_EARLY_ITERATIONS = 5  # From 5 to 7 did equally well.
# Under long LD a chain is slow to give up the large effects that it starts with. So the second one
# starts from ridge regression, which gains up to 0.02 of R². It does not if that fit's G / K³ is
# above this: then the large effects are real, and the burn-in is too short to find them.
_RIDGE_START_SHORTFALL = 15.0


def new_ridge_ascent(problem: Problem, full: Ascent) -> Ascent:
    """An ascent without the mixture, whose background starts with all of the full fit's effects."""
    best = full.best
    design = problem.design
    sparse_variance = design.d @ best.beta**2 / (design.d.sum() * best.sigma2)
    point = replace(
        best,
        beta=np.zeros(design.width),
        u=best.beta + best.u,
        pi=np.ones(1),
        tau=best.tau + max(sparse_variance, best.omega),
        omega=0.0,
    )
    return Ascent(
        grid=np.zeros(1),
        background_only=np.zeros(design.width, bool),
        best=point,
        accelerated=point,
        start=point,
        max_iter=full.max_iter,
        learns_sigma2=full.learns_sigma2,
        group_size=full.group_size,
    )


def heavy_tails(problem: Problem, full: Ascent) -> float:
    """K: the variance of a squared residual over its value for normal noise, and at least 1."""
    if not full.learns_sigma2:  # As for cases and controls, whose tails are no sign of outliers.
        return 1.0
    return max((problem.design.kurtosis(full.best.residual) - 1) / 2, 1.0)


def can_start_chain(problem: Problem, full: Ascent, ridge: Ascent) -> bool:
    """Whether ridge regression fits well enough for a chain to start from it."""
    if full.grid[0] > 0:  # No sparse effect can then start at 0.
        return False
    limit = _RIDGE_START_SHORTFALL * heavy_tails(problem, full) ** _TAIL_POWER
    return bool(full.trace[-1] - ridge.trace[-1] < limit)


def early_stopped_fit(problem: Problem, full: Ascent, y: np.ndarray) -> Ascent:
    """The first iterations of a variational fit of the target y, from the elastic net."""
    no_effects = np.zeros(problem.design.width)
    early = new_ascent(problem, y, no_effects, sigma2=None, background_only=full.background_only)
    early.max_iter = _EARLY_ITERATIONS
    start_from_elastic_net(problem, [early])
    converge(problem, [early], after_sweep=lambda: None)
    return early


def simpler_weight(shortfall: float) -> float:
    """A simpler fit's weight beside the chains' 1, if its log evidence is this far below theirs."""
    return _PRIOR_WEIGHT * math.exp(-max(shortfall, 0.0) / _TEMPERATURE)


def average_of_fits(
    problem: Problem, y: np.ndarray, full: Ascent, sampled: Posterior, ridge: Ascent
) -> Posterior:
    """``full`` is the variational fit of the target y, and ``sampled`` the chains' result.

    The average keeps the chains' sparse effects, to which their SD and PIP belong. All the rest of
    it counts as background.
    """
    points = {"chains": sampled.point, "ridge": ridge.best}
    weights = {"chains": 1.0, "early_stopped": 0.0}
    weights["ridge"] = simpler_weight(full.trace[-1] - ridge.trace[-1])
    tails = heavy_tails(problem, full)
    if tails > 1:
        early = early_stopped_fit(problem, full, y)
        points["early_stopped"] = early.best
        shortfall = (full.trace[-1] - early.trace[-1]) / tails**_TAIL_POWER
        weights["early_stopped"] = (1 - 1 / tails) * simpler_weight(shortfall)

    total = sum(weights.values())
    shares = {name: own / total for name, own in weights.items()}
    effects = sum(shares[name] * (point.beta + point.u) for name, point in points.items())
    residual = np.sum([shares[name] * point.residual for name, point in points.items()], axis=0)
    average = replace(sampled.point, u=effects - sampled.point.beta, residual=residual)
    return sampled._replace(point=average, composition=shares)
