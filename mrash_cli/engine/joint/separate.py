"""The fit of each trait by itself, with which a joint fit begins."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference import model_averaging
from mrash_cli.engine.inference.posterior import Posterior, variational_posterior
from mrash_cli.engine.inference.state import Ascent, Problem
from mrash_cli.engine.joint.start import JointStart
from mrash_cli.engine.likelihoods.interface import Working
from mrash_cli.engine.priors import grid as grids
from mrash_cli.engine.priors.vectors import TraitPrior
from mrash_cli.engine.problem_setup import FitState
from mrash_cli.engine.regression import Fit, Regression, Trait
from mrash_cli.engine.solution import Solution
from mrash_cli.engine.solver import fit_ridge_regressions

# With heavy tails the ELBO overstates the evidence against ridge regression, so it is divided by
# this power of their K (see ``model_averaging``). That gains 0.013 of R² on traits of rice.
_TAIL_POWER = 2


class SeparateRegression(Regression):
    """It stops short of the chains, and each of its fits has a ``joint_start``."""

    def _posteriors(
        self,
        problem: Problem,
        states: list[FitState],
        ascents: list[Ascent],
        targets: list[np.ndarray],
        after_sweep: Callable[[], None],
    ) -> list[Posterior]:
        if self.settings.average != "off":
            fit_ridge_regressions(problem, states, ascents, after_sweep)
        return [variational_posterior(problem, ascent) for ascent in ascents]

    def _result(self, trait: Trait, solution: Solution) -> Fit:
        fit = super()._result(trait, solution)
        working = trait.likelihood.for_joint_fit(fit.working, fit.samples)
        fit = fit._replace(working=working)
        if trait.borrowed is not None:
            borrowed = solution.state.coefficients @ trait.borrowed
            working = replace(working, response=working.response - borrowed)
        mean_weight = 1.0 if working.weights is None else float(working.weights.mean())
        noise = (working.sigma2 or fit.samples.sigma2) / mean_weight
        start = joint_start(solution, working, noise, trait.likelihood.has_given_sigma2)
        return fit._replace(joint_start=start)


def joint_start(
    solution: Solution, working: Working, noise: float, has_fixed_noise: bool
) -> JointStart:
    problem, state, ascent = solution.problem, solution.state, solution.ascent
    points = [ascent.best, ascent.best]
    shortfall = 0.0 if ascent.is_ridge else None
    if state.ridge:
        tails = model_averaging.heavy_tails(problem, ascent)
        shortfall = max(ascent.trace[-1] - state.ridge.trace[-1], 0.0) / tails**_TAIL_POWER
        if model_averaging.can_start_chain(problem, ascent, state.ridge):
            points[1] = state.ridge.best
    by_variant = solution.columns.by_variant
    units = solution.units
    return JointStart(
        working=working,
        noise=noise,
        has_fixed_noise=has_fixed_noise,
        prior=_trait_prior(solution).scaled(state.unit**2),
        scaling=state.scaling,
        ridge_shortfall=shortfall,
        whole=by_variant(np.array([point.beta + point.u for point in points]) * units),
        sparse=by_variant(np.array([point.beta for point in points]) * units),
        background_only=by_variant(ascent.background_only),
    )


def _trait_prior(solution: Solution) -> TraitPrior:
    """In the solver's units."""
    problem, ascent, posterior = solution.problem, solution.ascent, solution.posterior
    best = ascent.best
    d = problem.design.d
    grid, pi = best.sigma2 * ascent.grid, best.pi
    if grid[0] > 0:
        grid, pi = np.append(0, grid), np.append(0, pi)
    not_ruled_out = problem.tau_of(min(2 * problem.null_heritability_se, 1))
    return TraitPrior(
        background=best.sigma2 * best.tau,
        sparse=float(d @ (best.beta**2 + posterior.sd**2) / d.sum()),
        grid=grid,
        pi=pi,
        not_ruled_out=best.sigma2 * not_ruled_out,
        typical_precision=grids.typical(d) / best.sigma2,
        has_fixed_background=problem.settings.polygenic != "auto",
    )
