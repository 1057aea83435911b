"""BETA as a weighted average of three fits: the full model, and two simpler ones.

The full model's posterior mean comes from the Gibbs chains. Its prior is learned from the same
data, so it can find large effects where there are none, and then a simpler fit predicts better:

- Ridge regression is the model without the mixture. It is the best for a polygenic trait.
- The early-stopped fit is the variational one after a few iterations, while its prior is still
  broad and each signal is still shared among variants. It is the best if the trait has heavy tails,
  where a few samples can decide which variants get large effects.

With the full model's weight at 1, each simpler fit has the weight

    prior weight x exp(-its ELBO's shortfall from the full model's / temperature).

docs/performance.md says on which traits the constants were chosen, and what each fit gains.
"""

import math
from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference.ascent import converge
from mrash_cli.engine.inference.posterior import Posterior
from mrash_cli.engine.inference.start import new_ascent, start_from_elastic_net
from mrash_cli.engine.inference.state import Ascent, Problem

# Prior weights. They favour the fits with fewer parameters: at equal ELBOs the full model gets 1/6.
_RIDGE_PRIOR = 3.0
_EARLY_PRIOR = 2.0
# The ELBO is maximised over the prior, and so overstates the evidence. A temperature of 4 would
# lose 0.005 of r² on sparse traits.
_TEMPERATURE = 2.0
# Heavy tails multiply the early-stopped fit's temperature by this power of the variance of a
# squared residual, relative to that of normal noise. This gains 0.012 of R² on the traits of rice.
_TAIL_POWER = 3
_EARLY_ITERATIONS = 5  # From 5 to 7 did equally well.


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


def early_stopped_fit(
    problem: Problem, full: Ascent, y: np.ndarray, max_variance: float | None
) -> Ascent:
    """The first iterations of a variational fit of the target y, from the elastic net."""
    sigma2 = None if full.learns_sigma2 else full.best.sigma2
    no_effects = np.zeros(problem.design.width)
    early = new_ascent(problem, y, no_effects, sigma2, full.background_only, max_variance)
    early.max_iter = _EARLY_ITERATIONS
    start_from_elastic_net(problem, [early])
    converge(problem, [early], after_sweep=lambda: None)
    return early


def average_of_fits(
    problem: Problem, full: Ascent, sampled: Posterior, early: Ascent, ridge: Ascent
) -> Posterior:
    """``full`` is the variational fit of the full model, and ``sampled`` the chains' result.

    The average keeps the chains' sparse effects, to which their SD and PIP belong. All the rest of
    it counts as background.
    """
    # With known noise, as for cases and controls, heavy tails are no sign of outliers.
    kurtosis = problem.design.kurtosis(full.best.residual) if full.learns_sigma2 else 3.0
    tails = max((kurtosis - 1) / 2, 1.0)  # Var(r²), over its value for normal noise.

    def weight(fit: Ascent, prior: float, temperature: float) -> float:
        shortfall = max(full.trace[-1] - fit.trace[-1], 0.0)
        return prior * math.exp(-shortfall / temperature)

    early_weight = weight(early, _EARLY_PRIOR, _TEMPERATURE * tails**_TAIL_POWER)
    ridge_weight = weight(ridge, _RIDGE_PRIOR, _TEMPERATURE)
    shares = np.array([1, early_weight, ridge_weight]) / (1 + early_weight + ridge_weight)

    points = sampled.point, early.best, ridge.best
    effects = shares @ [point.beta + point.u for point in points]
    residual = shares @ [point.residual for point in points]
    return sampled._replace(
        point=replace(sampled.point, u=effects - sampled.point.beta, residual=residual),
        composition=dict(zip(("chains", "early_stopped", "ridge"), shares.tolist(), strict=True)),
    )
