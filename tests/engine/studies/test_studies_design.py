"""The products and the sweep of several studies, against dense matrices."""

import numpy as np
import pytest
from gwas_data import matrix_of
from support import assert_close, genotypes

from mrash_cli.engine.ld.band import Window, empty_bands, put_rows
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.factors import Factors
from mrash_cli.engine.priors.scaling import PriorFactors
from mrash_cli.engine.priors.vectors import Hyperprior, TraitPrior, variant_priors
from mrash_cli.engine.studies.design import StudiesDesign
from mrash_cli.engine.studies.mixed import mixed_weights
from mrash_cli.engine.studies.study import PlacedStudy
from mrash_cli.engine.summary_regression import Marginal
from mrash_cli.engine.sweeps.tallies import TALLIES

WIDTH, FACTOR = 1280, 0.95


def made_studies(rng):
    """The second lacks some variants, did not test others, and has its halves exchanged."""
    columns = [np.arange(WIDTH), np.roll(np.flatnonzero(rng.random(WIDTH) < 0.8), 500)]
    columns[1][40:44] = columns[1][40:44][::-1]
    bands = empty_bands([(WIDTH, 32), (len(columns[1]), 64)])
    studies = []
    for k, (own, band) in enumerate(zip(columns, bands, strict=True)):
        count = len(own)
        x = genotypes(300, count, seed=k, linkage=0.8)
        put_rows(band, Window(np.arange(count), band.shape[1]), 0, np.corrcoef(x.T))
        noise = np.where(rng.random(count) < 0.3 * k, np.inf, rng.uniform(1, 2, count))
        n = rng.uniform(500, 1000, count)
        marginal = Marginal(rng.normal(size=count) / n**0.5, n, x.var(0), x.mean(0), noise)
        studies.append(PlacedStudy(band, FACTOR, marginal, own, rng.choice([-1, 1], count)))
    return studies


def dense_covariance(study):
    """Of the dosages of the columns' A1."""
    count = len(study.columns)
    r = FACTOR * matrix_of(study.band, count) + (1 - FACTOR) * np.eye(count)
    sds = study.signs * study.marginal.variance**0.5
    covariance = np.zeros((WIDTH, WIDTH))
    covariance[np.ix_(study.columns, study.columns)] = r * np.outer(sds, sds)
    return covariance


def dense_likelihood(study):
    """X'X and X'y, where an untested variant is its regression on those tested in its block."""
    covariance = dense_covariance(study)
    roots, z = np.zeros((2, WIDTH))
    roots[study.columns] = (study.marginal.n / study.marginal.noise) ** 0.5
    z[study.columns] = study.signs * study.marginal.correlation * study.marginal.variance**0.5
    to_tested = np.diag(1.0 * (roots > 0))
    for j in study.columns[~study.is_tested]:
        tags = np.flatnonzero((roots > 0) & (np.arange(WIDTH) // 64 == j // 64))
        among = covariance[np.ix_(tags, tags)]
        among = among + 0.03 * np.diag(np.diag(among))
        to_tested[tags, j] = np.linalg.solve(among, covariance[tags, j])
    gram = to_tested.T @ (covariance * np.outer(roots, roots)) @ to_tested
    return gram, to_tested.T @ (z * roots**2)


@pytest.fixture(scope="module")
def made():
    studies = made_studies(np.random.default_rng(0))
    return studies, [dense_likelihood(study) for study in studies]


def design_of(studies, team):
    ridges = [np.zeros(len(study.columns)) for study in studies]
    return StudiesDesign(studies, ridges, np.ones(WIDTH), team)


def test_the_products_are_those_of_the_imputed_genotypes(made):
    studies, dense = made
    design, rng = design_of(studies, Team()), np.random.default_rng(1)
    effects, vectors = rng.normal(size=(2, WIDTH)) / 100, rng.normal(size=(3, WIDTH))
    noise = Factors(np.empty((2, 0)), np.array([0.5, 2.0]), np.empty(0))
    chosen = np.array([[0, 1], [2, 1]])
    residuals = design.residuals(effects[None])[0]
    directions = design.directions(vectors, chosen, effects, noise, residuals)
    for k, ((gram, marginal), found) in enumerate(zip(dense, directions, strict=True)):
        assert_close(design.marginal()[k], marginal, 1e-4)
        assert_close(design.normal(effects)[k], gram @ effects[k], 1e-4)
        own = vectors[chosen[k]]
        assert_close(found.information * noise.specific[k], own @ gram @ own.T, 1e-4)
        assert_close(found.gradient * noise.specific[k], own @ (marginal - gram @ effects[k]), 1e-4)


def swept(studies, team, sweeps, is_random):
    """Effects after so many sweeps under a normal prior, their residuals, and that prior."""
    design, rng = design_of(studies, team), np.random.default_rng(2)
    trait = TraitPrior(1e-3, 0.0, np.zeros(1), np.ones(1), 1e-3, 300.0, has_fixed_background=True)
    flat, is_used = PriorFactors(np.ones(WIDTH), None), np.ones(WIDTH, bool)
    variants = variant_priors(flat, [flat] * 2, np.ones((WIDTH, 2), bool), is_used)
    hyperprior = Hyperprior([trait] * 2, np.array([[1, 0.7], [0.7, 1]]), variants, is_used)
    prior, draw = hyperprior.first(), hyperprior.first_draw(*np.zeros((2, 1, WIDTH, 2)))
    residuals = design.residuals(draw.whole.swapaxes(1, 2))
    tallies = np.empty((1, TALLIES, 0), np.float32)

    def effects_given(variances):
        effects = hyperprior.for_sweep([prior], draw, variances, tallies, design.gram_of, rng)
        return effects._replace(normals=effects.normals * np.float32(is_random))

    noises = [Factors(np.empty((2, 0)), np.ones(2), np.empty(0))]
    for _ in range(sweeps):
        design.sweep(effects_given, noises, residuals, rng)
    assert_close(residuals, design.residuals(draw.whole.swapaxes(1, 2)), 1e-4)
    return draw.whole[0].T, prior.background.covariance


def test_sweeps_without_chance_reach_the_posterior_mean(made):
    studies, ((first, first_marginal), (second, second_marginal)) = made
    found, covariance = swept(studies, Team(), 60, is_random=False)
    precision = np.kron(np.linalg.inv(covariance), np.eye(WIDTH))
    precision[:WIDTH, :WIDTH] += first
    precision[WIDTH:, WIDTH:] += second
    expected = np.linalg.solve(precision, np.append(first_marginal, second_marginal))
    assert_close(found.ravel(), expected, 1e-3)


def test_threads_change_no_draw(made):
    with Team(3) as team:
        assert np.array_equal(swept(made[0], team, 5, True)[0], swept(made[0], Team(), 5, True)[0])


def test_the_weights_for_mixed_ancestry_err_less_than_any_plain_mean(made):
    studies = made[0]
    covariances = [dense_covariance(study) for study in studies]
    variances = np.array([np.diag(own) for own in covariances])
    weights = np.random.default_rng(3).normal(size=(2, WIDTH)) * (variances > 0)

    def error(mixed):
        return sum(gap @ own @ gap for gap, own in zip(weights - mixed, covariances, strict=True))

    by_variance = np.average(weights, 0, variances)
    assert error(mixed_weights(studies, weights, Team())) < 0.95 * error(by_variance)
    assert error(by_variance) < error(weights.mean(0))
    same = weights[:1] * (variances > 0)
    assert_close(mixed_weights(studies, same, Team()), weights[0])
