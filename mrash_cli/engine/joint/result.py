"""From finished chains to each trait's estimates, in the units of its working response."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.sampling import CHAINS
from mrash_cli.engine.joint import gblup
from mrash_cli.engine.joint.chains import JointChains
from mrash_cli.engine.joint.correlations import Correlations, estimated_correlations
from mrash_cli.engine.joint.moments import Moments
from mrash_cli.engine.joint.posterior import JointPosterior
from mrash_cli.engine.joint.problem import JointProblem
from mrash_cli.engine.likelihoods.interface import SampleFit
from mrash_cli.engine.results import Composition, Estimates

_MOST_LEVERAGE = 0.95  # Of a sample's own values, on its genetic values.


class JointFit(NamedTuple):
    """The first four have a row for each trait, and then one for each combination of them."""

    estimates: list[Estimates]
    compositions: list[Composition]
    optimism: np.ndarray  # By sample: how far its score has moved towards its own values.
    predicted_noise: np.ndarray  # By sample: the posterior mean of its noise, at average weight.
    samples: list[SampleFit]  # For each trait, over its own samples.
    background: np.ndarray  # Traits x traits: the background's covariance.
    noise: np.ndarray  # The same for the noise.
    correlations: Correlations
    shared_pi: float  # The chance that a variant has a shared effect.
    averaged_sweeps: int
    n_constant: int


class _Solution(NamedTuple):
    """Each array has a row for each trait, in the solver's units. ``gblup`` defines a."""

    effects: np.ndarray
    solved: np.ndarray  # a.
    noise: np.ndarray  # Its posterior mean.


def result_of(problem: JointProblem, chains: JointChains, moments: Moments) -> JointFit:
    sums = chains.sums
    units = problem.trait_units
    posterior = JointPosterior(chains, problem.starts, problem.variants, problem.column_variances)
    noise = posterior.covariances.noise
    solution = _average_of_fits(problem, posterior)
    shares = np.append(posterior.ridge_shares, problem.combinations @ posterior.ridge_shares)
    # Rows of weights that give each trait in its own units, and then each combination.
    rows = np.vstack([np.eye(len(units)), problem.combinations]) * units
    factors = np.array([units, np.abs(units), *np.ones((2, len(units)))])
    sparse = np.hstack([posterior.sparse * factors[:, :, None], posterior.combined])
    errors = _left_out_errors(problem, CHAINS * sums.errors / sums.thinned.sum(), noise)
    correlations = estimated_correlations(
        sums, moments, posterior.background_shares, np.sign(units)
    )
    return JointFit(
        estimates=[
            _by_variant(problem, posterior.estimates(row[:, None], solution.effects, sparse[:, k]))
            for k, row in enumerate(rows)
        ],
        compositions=[{"chains": 1 - share, "ridge": share} for share in shares.tolist()],
        optimism=rows @ errors @ (problem.design.sqrt_weights * solution.solved),
        predicted_noise=rows @ solution.noise * problem.noise.is_predictable(rows),
        samples=_sample_fits(problem, solution, np.diag(noise), np.diag(errors)),
        background=posterior.background * np.outer(units, units),
        noise=noise * np.outer(units, units),
        correlations=correlations,
        shared_pi=posterior.shared_pi,
        averaged_sweeps=posterior.sweeps,
        n_constant=len(problem.columns.mean) - int(problem.is_used.sum()),
    )


def _average_of_fits(problem: JointProblem, posterior: JointPosterior) -> _Solution:
    design = problem.design
    effects = np.zeros_like(posterior.sparse[0])
    solved, noise = np.zeros((2, *problem.targets.shape))
    for shares, covariances, sparse in posterior.fits():
        targets = problem.targets - design.times(sparse) if sparse.any() else problem.targets
        own = gblup.solve(design, covariances, targets, posterior.tolerance)
        effects += shares * (sparse + covariances.effects(design.cross(own)))
        solved += shares * own
        noise += shares * (covariances.noise @ own)
    return _Solution(effects, solved, noise)


def _sample_fits(
    problem: JointProblem, solution: _Solution, noise: np.ndarray, errors: np.ndarray
) -> list[SampleFit]:
    """Given each trait's variance of the ``noise``, and of a new sample's genetic ``errors``."""
    fits = []
    for k, (samples, fixed_effects) in enumerate(problem.observed):
        unit = problem.trait_units[k]
        sigma2 = noise[k] * np.mean(fixed_effects.sqrt_weights**2)
        residual = solution.noise[k, samples] / problem.design.sqrt_weights[k, samples]
        fits.append(SampleFit(residual * unit, float(sigma2 * unit**2), float(errors[k] / sigma2)))
    return fits


def _by_variant(problem: JointProblem, estimates: Estimates) -> Estimates:
    """From the columns' coefficients to the effects of one allele."""
    columns = problem.columns
    estimates = estimates.times(problem.column_units * problem.is_used)
    arrays = {
        name: columns.by_variant(values, 1.0 if name == "lfsr" else 0.0)
        for name, values in vars(estimates).items()
        if values is not None
    }
    return Estimates(**arrays | {"mean": columns.mean})


def _left_out_errors(problem: JointProblem, errors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The covariance of the errors of a sample's genetic values, were it not in training.

    ``errors`` is that of the training samples. Its inverse includes their own values' precision.
    """
    values, vectors = np.linalg.eigh(errors)
    root = vectors * np.sqrt(np.maximum(values, 0))
    leverages, vectors = np.linalg.eigh(root.T @ problem.noise.mean_precision(noise) @ root)
    root = root @ vectors / np.sqrt(1 - np.minimum(leverages, _MOST_LEVERAGE))
    return root @ root.T
