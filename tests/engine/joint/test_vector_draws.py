"""The sweep over vectors of effects, against the exact posterior under a fixed prior."""

import itertools

import numpy as np
import pytest
from designs import stored
from support import genotypes

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.genotype_matrix import GenotypeMatrix, TrainingGenotypes
from mrash_cli.engine.joint.design import JointDesign, Observed
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.factors import Factors, normal_draws
from mrash_cli.engine.priors.scaling import PriorFactors
from mrash_cli.engine.priors.vectors import Hyperprior, TraitPrior, VectorPrior, variant_priors
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.sweeps.tallies import TALLIES

N, P, K, CHAINS, SWEEPS = 80, 3, 3, 40, 600
NOISE = np.array([1.0, 0.6, 1.5])
GRID, OWN_PI = np.array([0, 0.4]), np.array([0.85, 0.15])
SCALES = np.array([0.1, 0.1, 0.1, 0.1, 1, 1, 1, 1])
SHARED_PI = np.array([0.72, 0.05, 0.05, 0.05, 0.05, 0.02, 0.02, 0.02, 0.02])
BACKGROUND = Factors(
    np.array([[0.1, 0], [0.08, 0.05], [-0.05, 0.07]]), np.full(K, 0.004), np.ones(2)
)
SHARED = Factors(
    np.array([[0.7, 0.1], [0.6, -0.3], [0.1, 0.5]]), np.array([0.02, 0.05, 0.2]), np.ones(2)
)


def components(variants, j):
    """Each component's chance, the covariance of its sparse effects, and which are not 0."""
    chances = np.array([SHARED_PI[0], SHARED_PI[1:5].sum(), SHARED_PI[5:].sum()])
    chances[1:] *= variants.shared_odds[j]
    chances /= chances.sum()
    for chance, scale in zip(chances[1:], SCALES[[0, -1]], strict=True):
        yield chance, scale * variants.shared_sizes[j] * SHARED.covariance, np.ones(K)
    included = OWN_PI[1] * variants.own_odds[j] / (OWN_PI[0] + OWN_PI[1] * variants.own_odds[j])
    for pattern in map(np.array, itertools.product([0, 1], repeat=K)):
        chance = chances[0] * np.prod(np.where(pattern, included, 1 - included))
        yield chance, np.diag(pattern * GRID[1] * variants.own_sizes[j]), pattern


def exact_posterior(columns, targets, variants):
    """Variants x traits: the means of the whole and of the sparse effects, and the PIPs."""
    information = np.zeros((P, K, P, K))
    for k in range(K):
        information[:, k, :, k] = columns[k] @ columns[k].T / NOISE[k]
    information = information.reshape(P * K, -1)
    scores = (np.einsum("kjn,kn->jk", columns, targets) / NOISE).ravel()
    background = np.kron(np.eye(P), BACKGROUND.common)
    background += np.diag((variants.background_sizes[:P] * BACKGROUND.specific).ravel())
    weights, found = [], []
    for chosen in itertools.product(*(components(variants, j) for j in range(P))):
        chances, covariances, patterns = zip(*chosen, strict=True)
        sparse = np.einsum("ij,ikl->ikjl", np.eye(P), covariances).reshape(P * K, -1)
        prior = background + sparse
        matrix = np.eye(P * K) + information @ prior
        solved = np.linalg.solve(matrix, scores)
        weights.append(
            np.prod(chances) * np.exp(scores @ prior @ solved / 2) / np.linalg.det(matrix) ** 0.5
        )
        found.append([prior @ solved, sparse @ solved, np.ravel(patterns)])
    return np.average(found, 0, weights).reshape(3, P, K)


@pytest.mark.parametrize("has_annotations", [False, True])
def test_the_draws_have_the_exact_posterior(has_annotations):
    rng = np.random.default_rng(0)
    x = genotypes(N, P, linkage=0.9)
    x[:, 1] = 2 - x[:, 1]
    covariates = rng.normal(size=(N, 1))
    observed = [
        Observed(np.arange(N), FixedEffects(covariates, True)),
        Observed(np.arange(50), FixedEffects(covariates[:50, :0], True, rng.uniform(0.5, 2, 50))),
        Observed(np.arange(20, N), FixedEffects(covariates[20:], True)),
    ]
    store, team, rows = stored(x), Team(), np.arange(P)
    training = TrainingGenotypes(store, rows, store.moments(rows, team), team)
    design = JointDesign(GenotypeMatrix(training, rows, N, Settings()), np.ones(P), observed, N)
    y = np.outer([0.7, 0.4, 0.1], x[:, 0]) + NOISE[:, None] ** 0.5 * rng.normal(size=(K, N))
    targets = design.project(design.sqrt_weights * y)
    columns = design.project(design.sqrt_weights * x.T[:, None]).swapaxes(0, 1)

    def factors():
        sizes, odds = rng.uniform(0.4, 2.5, (2, P))
        return PriorFactors(sizes, odds) if has_annotations else PriorFactors(np.ones(P), None)

    is_used = design.d.any(0)
    variants = variant_priors(
        factors(), [factors() for _ in range(K)], np.ones((P, K), bool), is_used
    )
    trait = TraitPrior(
        0.1, 0.1, GRID, OWN_PI, 0.1, typical_precision=30.0, has_fixed_background=False
    )
    hyperprior = Hyperprior([trait] * K, np.eye(K), variants, is_used)
    hyperprior.shared_scales = SCALES
    prior = VectorPrior(BACKGROUND, SHARED, SHARED_PI, np.tile(np.pad(OWN_PI, (0, 6)), (K, 1)))
    draw = hyperprior.first_draw(*np.zeros((2, CHAINS, design.width, K)))
    residuals = np.tile(targets, (CHAINS, 1, 1))
    noise = np.tile(NOISE, (CHAINS, 1))
    tallies = np.zeros((CHAINS, TALLIES, design.width * K), np.float32)
    whole = np.zeros((P, K))
    for sweep in range(-20, SWEEPS):
        if not sweep:
            tallies[:] = whole[:] = 0
        effects = hyperprior.for_sweep([prior] * CHAINS, draw, noise, tallies, design.gram_of, rng)
        residuals = design.sweep(effects, residuals, rng)
        whole += draw.whole[:, :P].mean(0) / SWEEPS

    mean, _, null, _, _ = tallies.mean(0).reshape(TALLIES, -1, K)[:, :P] / SWEEPS
    expected = exact_posterior(columns, targets, variants)
    assert 0.2 < expected[2, :, 0].min() < expected[2, :, 0].max() < 0.8  # No variant is sure.
    assert np.abs(np.array([whole, mean, 1 - null]) - expected).max() < 0.015
    assert np.allclose(residuals, targets - design.times(draw.whole.swapaxes(1, 2)), atol=1e-3)


def test_overrelaxed_draws_keep_their_normal_distribution():
    rng = np.random.default_rng(0)
    information, scores = np.array([[3.0, 2], [2, 5]]), np.array([1.0, -2])
    means, precisions = np.array([0.5, 0]), np.array([2.0, 0.1])
    draws = np.zeros((20_000, 2))
    for _ in range(40):
        tiled = (
            np.broadcast_to(own, (len(draws), *own.shape))
            for own in (information, scores, means, precisions)
        )
        draws = normal_draws(draws, *tiled, rng)
    covariance = np.linalg.inv(information + np.diag(precisions))
    assert np.allclose(draws.mean(0), covariance @ (scores + means * precisions), atol=0.015)
    assert np.allclose(np.cov(draws.T), covariance, atol=0.01)
