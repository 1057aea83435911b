"""The course of a fit of several studies. It is that of ``joint.regression``, on LD."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.joint.chains import JointChains, Sampler
from mrash_cli.engine.joint.correlations import Correlations, estimated_correlations
from mrash_cli.engine.joint.moments import GENETIC
from mrash_cli.engine.joint.posterior import JointPosterior
from mrash_cli.engine.joint.regression import JointState
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.factors import Factors
from mrash_cli.engine.priors.vectors import Hyperprior
from mrash_cli.engine.results import Estimates
from mrash_cli.engine.studies import gblup
from mrash_cli.engine.studies.design import StudiesDesign
from mrash_cli.engine.studies.problem import StudiesProblem


class StudiesFit(NamedTuple):
    """Effects are of the columns' A1, in SDs of the trait."""

    estimates: list[Estimates]  # Over the columns: for each study, and last for their mean.
    shares: np.ndarray  # Studies x columns: the weights of that mean.
    signs: np.ndarray  # Studies: -1 if its effects are reversed in that mean, and else 1.
    # For each row of each study: its effect, with what it tags of the variants that are not tested.
    on_tested: list[np.ndarray]
    background: np.ndarray  # Studies x studies: the background's covariance.
    correlations: Correlations  # Only the genetic ones have a meaning.
    shared_pi: float
    averaged_sweeps: int


def fit_studies(
    problem: StudiesProblem,
    ridges: list[np.ndarray],
    resumed: JointState | None,
    after_sweep: Callable[[JointState], None],
    team: Team,
) -> StudiesFit:
    """``after_sweep`` is given a state from which ``resumed`` can go on, to the same result.

    ``ridges`` has for each study what is added to the diagonal of its LD.
    """
    settings, starts = problem.settings, problem.starts
    design = StudiesDesign(problem.studies, ridges, problem.units, team)
    noise = np.array([start.noise for start in starts])
    genetic = np.array([prior.genetic for prior in problem.trait_priors])
    moments = resumed.moments if resumed else gblup.measure(design, genetic, noise, settings.seed)
    rough = moments.correlations[GENETIC]
    hyperprior = Hyperprior(
        problem.trait_priors, rough, problem.variants, problem.is_used, are_alike=True
    )
    # Each population counts at a variant by the variance that the variant has in it.
    shares = design.variances / np.maximum(design.variances.sum(0), 1e-300)
    # A study that codes the trait the other way round from the first is turned.
    signs = np.where(gblup.seems_reversed(rough[0]), -1, 1)
    sampler = Sampler(design, hyperprior, (signs[:, None] * shares)[None], settings.seed)
    state = resumed or JointState(moments, _new_chains(problem, sampler, noise))
    sampler.run(state.chains, lambda: after_sweep(state))
    return _result(problem, design, state, shares, signs)


def _new_chains(problem: StudiesProblem, sampler: Sampler, noise: np.ndarray) -> JointChains:
    effects = sampler.hyperprior.first_draw(
        whole=problem.coefficients([start.whole for start in problem.starts]),
        sparse=problem.coefficients([start.sparse for start in problem.starts]),
    )
    independent = Factors(np.empty((len(noise), 0)), noise, np.empty(0))
    averaged = sizes.studies_chain_sweeps(problem.width)
    return sampler.new_chains(effects, independent, averaged, problem.settings.draws)


def _result(
    problem: StudiesProblem,
    design: StudiesDesign,
    state: JointState,
    shares: np.ndarray,
    signs: np.ndarray,
) -> StudiesFit:
    starts = problem.starts
    posterior = JointPosterior(state.chains, starts, problem.variants, problem.column_variances)
    # An average with GBLUP, as for traits, gained 0.001 of r² at best and lost up to 0.05.
    mean = posterior.sparse[0]
    marginal = design.marginal() - design.normal(mean)
    solved = gblup.slopes(design, posterior.covariances, marginal, posterior.tolerance)
    whole = mean + posterior.covariances.effects(solved)
    weights = [*np.eye(len(starts))[:, :, None], signs[:, None] * shares]
    sparse_parts = np.hstack([posterior.sparse, posterior.combined]).swapaxes(0, 1)
    common, own, _ = posterior.covariances
    totals = np.sqrt(design.variances.sum(1))
    return StudiesFit(
        estimates=[
            posterior.estimates(own, whole, sparse).times(problem.units)
            for own, sparse in zip(weights, sparse_parts, strict=True)
        ],
        shares=shares,
        signs=signs,
        on_tested=[
            design.on_tested(k, whole[k]) * problem.units[study.columns]
            for k, study in enumerate(problem.studies)
        ],
        background=common * np.outer(totals, totals) + np.diag(np.sum(design.variances * own, 1)),
        correlations=estimated_correlations(
            state.chains.sums, state.moments, posterior.background_shares, np.ones(len(starts))
        ),
        shared_pi=posterior.shared_pi,
        averaged_sweeps=posterior.sweeps,
    )
