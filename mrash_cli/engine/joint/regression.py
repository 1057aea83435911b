"""The course of a joint fit.

1. Fit each trait by itself (``separate``), and put all on the same columns (``problem``).
2. Measure rough genetic and noise correlations (``moments``).
3. From those and the separate fits, run the Gibbs chains (``chains``).
4. Given the sparse effects' means and the mean covariances, solve for the background (``result``).
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.joint.chains import JointChains, Sampler
from mrash_cli.engine.joint.moments import GENETIC, NOISE, Moments, measure
from mrash_cli.engine.joint.problem import JointProblem
from mrash_cli.engine.joint.result import JointFit, result_of
from mrash_cli.engine.joint.sample_data import SampleData
from mrash_cli.engine.priors.vectors import Hyperprior
from mrash_cli.errors import ResourceError


@dataclass
class JointState:
    """The whole state of a joint fit, as a checkpoint holds it."""

    moments: Moments
    chains: JointChains


def fit_jointly(
    problem: JointProblem, resumed: JointState | None, after_sweep: Callable[[JointState], None]
) -> JointFit:
    """``after_sweep`` is given a state from which ``resumed`` can go on, to the same result."""
    design, settings = problem.design, problem.settings
    if resumed:
        moments = resumed.moments
    else:
        genetic = np.array([prior.genetic for prior in problem.trait_priors])
        moments = measure(
            design,
            problem.targets,
            genetic,
            problem.noise.variances,
            problem.are_alike,
            settings.seed,
        )
    hyperprior = Hyperprior(
        traits=problem.trait_priors,
        correlations=moments.correlations[GENETIC],
        variants=problem.variants,
        is_used=problem.is_used,
        are_alike=problem.are_alike,
    )
    combinations = problem.combinations * problem.trait_units
    sampler = Sampler(SampleData(problem), hyperprior, combinations[:, :, None], settings.seed)
    state = resumed or JointState(moments, _new_chains(problem, sampler, moments))
    sampler.run(state.chains, lambda: after_sweep(state))
    # Each MPI rank draws all effects itself, from the same sums. So all must round alike.
    digest = zlib.crc32(state.chains.effects.own_component.tobytes())
    if len(set(design.plain.team.gather(digest))) > 1:
        raise ResourceError(
            "The MPI ranks have drawn different effects. A joint fit needs processors and "
            "libraries of one kind in all ranks."
        )
    return result_of(problem, state.chains, moments)


def _new_chains(problem: JointProblem, sampler: Sampler, moments: Moments) -> JointChains:
    design, settings = problem.design, problem.settings
    effects = sampler.hyperprior.first_draw(
        whole=problem.coefficients([start.whole for start in problem.starts]),
        sparse=problem.coefficients([start.sparse for start in problem.starts]),
    )
    noise = problem.noise.first(moments.correlations[NOISE])
    averaged = sizes.joint_chain_sweeps(design.n, design.plain.p)
    return sampler.new_chains(effects, noise, averaged, settings.draws)
