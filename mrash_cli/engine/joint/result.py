"""From finished chains to each trait's estimates, in the units of its working response."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.model_averaging import simpler_weight
from mrash_cli.engine.joint import gblup
from mrash_cli.engine.joint.chains import CHAINS, JointChains
from mrash_cli.engine.joint.correlations import Correlations, estimated_correlations
from mrash_cli.engine.joint.moments import Moments
from mrash_cli.engine.joint.problem import JointProblem
from mrash_cli.engine.likelihoods.interface import SampleFit
from mrash_cli.engine.results import Composition, Estimates
from mrash_cli.engine.sweeps.tallies import summarised

# Of a solution's residual, relative to the traits: beside the chains' own error, and without any.
_TOLERANCE, _GBLUP_TOLERANCE = 3e-3, 1e-5
_NEGLIGIBLE = 1e-6  # A share of BETA that is not worth a solution.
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
    design = problem.design
    sums = chains.sums
    count = CHAINS * chains.averaged
    traits = len(problem.starts)
    units = problem.trait_units
    tallies = sums.tallies.sum(0, dtype=np.float64).reshape(-1, design.width, traits)
    sparse = np.array(summarised(tallies.swapaxes(1, 2) / count))  # Mean, SD, PIP and lfsr.
    own_backgrounds = problem.variants.background_sizes.T * (sums.specific / count)[:, None]
    covariances = gblup.Covariances(sums.common / count, own_backgrounds, sums.noise / count)
    background = covariances.common + np.diag(own_backgrounds @ problem.column_variances)
    sparse_covariance = sums.sparse / sums.thinned.sum()
    genetic = background + sparse_covariance

    shares = _ridge_shares(problem, genetic)
    solution = _average_of_fits(problem, covariances, sparse[0], sparse_covariance, shares)
    shares = np.append(shares, problem.combinations @ shares)
    # Rows of weights that give each trait in its own units, and then each combination.
    rows = np.vstack([np.eye(traits), problem.combinations]) * units
    sparse[0] *= units[:, None]
    sparse[1] *= np.abs(units[:, None])
    sparse = np.hstack([sparse, summarised(sums.combined / count)])
    errors = _left_out_errors(problem, CHAINS * sums.errors / sums.thinned.sum(), covariances.noise)
    background_shares = np.diag(background) / np.maximum(np.diag(genetic), 1e-300)
    return JointFit(
        estimates=[
            _estimates(problem, chains, covariances, row, row @ solution.effects, sparse[:, k])
            for k, row in enumerate(rows)
        ],
        compositions=[{"chains": 1 - share, "ridge": share} for share in shares.tolist()],
        optimism=rows @ errors @ (design.sqrt_weights * solution.solved),
        predicted_noise=rows @ solution.noise * problem.noise.is_predictable(rows),
        samples=_sample_fits(problem, solution, np.diag(covariances.noise), np.diag(errors)),
        background=background * np.outer(units, units),
        noise=covariances.noise * np.outer(units, units),
        correlations=estimated_correlations(sums, moments, background_shares, np.sign(units)),
        shared_pi=float(sums.shared_pi[1:].sum() / count),
        averaged_sweeps=count,
        n_constant=len(problem.columns.mean) - int(problem.is_used.sum()),
    )


def _average_of_fits(
    problem: JointProblem,
    covariances: gblup.Covariances,
    sparse: np.ndarray,
    sparse_covariance: np.ndarray,
    ridge_shares: np.ndarray,
) -> _Solution:
    """Of the chains' mean and of GBLUP, whose background stands in for the ``sparse`` effects."""
    design = problem.design
    tolerance = _GBLUP_TOLERANCE if ridge_shares.min() == 1 else _TOLERANCE
    shares = ridge_shares[:, None]
    effects = (1 - shares) * sparse
    solved, noise = np.zeros((2, *problem.targets.shape))
    all_background = covariances._replace(common=covariances.common + sparse_covariance)
    for share, given, targets in (
        (1 - shares, covariances, problem.targets - design.times(sparse)),
        (shares, all_background, problem.targets),
    ):
        if share.max() > _NEGLIGIBLE:
            own = gblup.solve(design, given, targets, tolerance)
            effects += share * given.effects(design, own)
            solved += share * own
            noise += share * (given.noise @ own)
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


def _ridge_shares(problem: JointProblem, genetic: np.ndarray) -> np.ndarray:
    """GBLUP's share of each trait's BETA, given the ``genetic`` covariance.

    Another trait's evidence of loci that stand out counts by its squared genetic correlation.
    """
    if not any(prior.has_mixture for prior in problem.trait_priors):
        return np.ones(len(genetic))
    shortfalls = [start.ridge_shortfall for start in problem.starts]
    if None in shortfalls:
        return np.zeros(len(genetic))
    squares = genetic**2 / np.outer(np.diag(genetic), np.diag(genetic))
    weights = np.array([simpler_weight(total) for total in squares @ np.array(shortfalls)])
    return weights / (1 + weights)


def _estimates(
    problem: JointProblem,
    chains: JointChains,
    covariances: gblup.Covariances,
    row: np.ndarray,
    whole: np.ndarray,
    sparse: np.ndarray,
) -> Estimates:
    """Of the traits' effects times the weights in ``row``.

    ``whole`` has the mean of that for each column, and ``sparse`` the mean, SD, PIP and lfsr of its
    sparse part.
    """
    by_variant = problem.columns.by_variant
    units = problem.column_units * problem.is_used
    mean, sd, pip, lfsr = sparse
    draws = prior_sd = None
    if len(chains.draws):
        used = np.flatnonzero(row)
        errors = chains.draws[:, :, used] @ row[used] - whole
        draws = by_variant((errors * units).astype(np.float32))
        in_mixture = problem.variants.own_odds[:, used].any(1)
        variances = row @ covariances.common @ row + row**2 @ covariances.own
        variances += in_mixture * (problem.column_variances @ (mean**2 + sd**2))
        prior_sd = by_variant(np.sqrt(variances) * np.abs(units))
    return Estimates(
        mean=problem.columns.mean,
        beta=by_variant(whole * units),
        beta_sparse=by_variant(mean * units),
        sd=by_variant(sd * np.abs(units)),
        pip=by_variant(np.clip(pip, 0, 1)),
        lfsr=by_variant(np.clip(lfsr, 0, 1), 1.0),
        draws=draws,
        prior_sd=prior_sd,
    )


def _left_out_errors(problem: JointProblem, errors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The covariance of the errors of a sample's genetic values, were it not in training.

    ``errors`` is that of the training samples. Its inverse includes their own values' precision.
    """
    values, vectors = np.linalg.eigh(errors)
    root = vectors * np.sqrt(np.maximum(values, 0))
    leverages, vectors = np.linalg.eigh(root.T @ problem.noise.mean_precision(noise) @ root)
    root = root @ vectors / np.sqrt(1 - np.minimum(leverages, _MOST_LEVERAGE))
    return root @ root.T
