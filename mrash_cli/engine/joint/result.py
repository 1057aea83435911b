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


def result_of(problem: JointProblem, chains: JointChains, moments: Moments) -> JointFit:
    design = problem.design
    sums = chains.sums
    count = chains.averaged
    traits = len(problem.starts)
    tallies = sums.tallies.sum(0, dtype=np.float64).reshape(-1, design.width, traits)
    sparse = np.array(summarised(tallies.swapaxes(1, 2) / (CHAINS * count)))

    sizes = problem.variants.background_sizes.T
    common, specific, noise = (
        own / (CHAINS * count) for own in (sums.common, sums.specific, sums.noise)
    )
    background = common + np.diag(specific * (sizes @ problem.column_variances))
    covariances = gblup.Covariances(common, sizes * specific[:, None], noise)
    sparse_covariance = sums.sparse / sums.thinned.sum()
    genetic = background + sparse_covariance

    # BETA is an average of the chains' mean and of GBLUP, as it is for one trait.
    shares = _ridge_shares(problem, genetic)[:, None]
    tolerance = _GBLUP_TOLERANCE if shares.min() == 1 else _TOLERANCE
    whole = (1 - shares) * sparse[0]
    solved, predicted = np.zeros((2, *problem.targets.shape))
    all_background = covariances._replace(common=covariances.common + sparse_covariance)
    for share, given, targets in (
        (1 - shares, covariances, problem.targets - design.times(sparse[0])),
        (shares, all_background, problem.targets),
    ):
        if share.max() > _NEGLIGIBLE:
            solution = gblup.solve(design, given, targets, tolerance)
            whole += share * given.effects(design, solution)
            solved += share * solution
            predicted += share * (given.noise @ solution)
    shares = np.vstack([shares, problem.combinations @ shares])[:, 0]

    # Rows of weights that give each trait in its own units, and then each combination.
    rows = np.vstack([np.eye(traits), problem.combinations]) * problem.trait_units
    in_units = sparse.copy()
    in_units[0] *= problem.trait_units[:, None]
    in_units[1] *= np.abs(problem.trait_units[:, None])
    in_units = np.hstack([in_units, summarised(sums.combined / (CHAINS * count))])
    estimates = [
        _estimates(problem, chains, covariances, row, row @ whole, in_units[:, k])
        for k, row in enumerate(rows)
    ]
    errors = _left_out_errors(problem, CHAINS * sums.errors / sums.thinned.sum(), covariances.noise)
    predicted_noise = rows @ predicted
    products = np.outer(problem.trait_units, problem.trait_units)
    samples = []
    for k, (own, fixed_effects) in enumerate(problem.observed):
        mean_weight = np.mean(fixed_effects.sqrt_weights**2)
        sigma2 = float(covariances.noise[k, k] * products[k, k] * mean_weight)
        residual = predicted_noise[k, own] / design.sqrt_weights[k, own]
        samples.append(SampleFit(residual, sigma2, float(errors[k, k] * products[k, k] / sigma2)))
    return JointFit(
        estimates=estimates,
        compositions=[{"chains": 1 - share, "ridge": share} for share in shares.tolist()],
        optimism=rows @ errors @ (design.sqrt_weights * solved),
        predicted_noise=predicted_noise * problem.noise.is_predictable(rows),
        samples=samples,
        background=background * products,
        noise=noise * products,
        shared_pi=float(sums.shared_pi[1:].sum() / (CHAINS * count)),
        correlations=estimated_correlations(
            sums,
            moments,
            np.diag(background) / np.maximum(np.diag(genetic), 1e-300),
            np.sign(problem.trait_units),
        ),
        averaged_sweeps=CHAINS * count,
        n_constant=len(problem.columns.mean) - int(problem.is_used.sum()),
    )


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
        draws = by_variant(
            ((chains.draws[:, :, used] @ row[used] - whole) * units).astype(np.float32)
        )
        variances = row @ covariances.common @ row + row**2 @ covariances.own
        variances += problem.variants.own_odds[:, used].any(1) * (
            problem.column_variances @ (mean**2 + sd**2)
        )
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
