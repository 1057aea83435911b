"""With --grid 0, a joint fit is multi-trait GBLUP."""

import numpy as np
import pytest
from naive_gblup import multi_trait_gblup, reml_covariances, scaled_genotypes
from support import assert_close, column, genotypes, read_tsv

from mrash_cli import fit, predict

GENETIC = np.array([[1, 0.8, -0.4], [0.8, 1, -0.2], [-0.4, -0.2, 1]])
NOISE = np.array([[1, -0.3, 0.6], [-0.3, 1, 0], [0.6, 0, 1]])
GBLUP = {"joint": True, "grid": "0", "threads": 1}


def simulated(n, p, seed=0):
    rng, x = np.random.default_rng(seed), genotypes(n, p, seed)
    values = np.linalg.cholesky(GENETIC) @ rng.normal(size=(3, p)) @ scaled_genotypes(x)[0].T
    return x, values + np.linalg.cholesky(NOISE) @ rng.normal(size=(3, n))


def covariances(model):
    return [
        np.array([list(trait.summary[key].values()) for trait in model.traits.values()])
        for key in ("background_covariances", "noise_covariances")
    ]


@pytest.mark.parametrize(("n", "p"), [(250, 120), (150, 700)])
@pytest.mark.parametrize("has_weights", [False, True])
def test_weights_fixed_effects_and_filled_values_equal_the_dense_solution(
    tmp_path, n, p, has_weights
):
    x, y = simulated(n, p)
    rng = np.random.default_rng(1)
    covariates = np.column_stack([rng.normal(size=n), x[:, :9].mean(1)])
    y = (y + rng.normal(size=(3, 2)) @ covariates.T) * [[1], [-300], [0.01]] + 5
    y[1:][rng.random((2, n)) < 0.35] = np.nan
    y[2, y[0] < np.median(y[0])] = np.nan  # Only the best go on to the last test.
    weights = None
    if has_weights:
        weights = np.where(np.isnan(y), np.nan, rng.uniform(0.2, 3, y.shape))
        weights = np.nan_to_num(weights / np.nanmean(weights, 1, keepdims=True), nan=1)
    given = None if weights is None else weights.T
    model = fit(x, y.T, covariates=covariates, weights=given, out=str(tmp_path / "m"), **GBLUP)

    dense = multi_trait_gblup(x, y, *covariances(model), covariates, weights)
    table = tmp_path / "m.filled.tsv"
    for k, (name, trait) in enumerate(model.traits.items()):
        assert_close(trait.beta, dense.beta[k], 1e-3)
        found = [trait.summary["intercept"], *trait.summary["covariates"].values()]
        assert_close(np.array(found), dense.effects[k], 1e-3)
        if k:
            centre = np.nanmean(y[k])
            expected = dense.expected[k, np.isnan(y[k])]
            assert_close(column(table, "PRED", name) - centre, expected - centre, 1e-3)
    assert list(read_tsv(table)) == ["FID", "IID", "TRAIT", "PRED"]


def test_the_covariances_are_close_to_those_of_reml():
    x, y = simulated(1200, 400)
    model = fit(x, y.T, **GBLUP)
    for found, expected in zip(covariances(model), reml_covariances(x, y), strict=True):
        assert np.abs(found - expected).max() < 0.1


def test_score_sd_is_that_of_the_dense_posterior():
    x, y = simulated(300, 100)
    y[0, 80:] = np.nan
    model = fit(x, y.T, draws=300, **GBLUP)
    genetic, noise = covariances(model)
    scaled = scaled_genotypes(x)[0]
    seen = ~np.isnan(y.ravel())
    # The intercepts are effects with a very wide prior.
    design = np.hstack([np.kron(np.eye(3), scaled), np.kron(np.eye(3), np.ones((300, 1)))])[seen]
    precision = design.T @ np.linalg.solve(np.kron(noise, np.eye(300))[seen][:, seen], design)
    precision[:300, :300] += np.kron(np.linalg.inv(genetic), np.eye(100))
    errors = np.linalg.inv(precision)[:100, :100]
    expected = np.einsum("ij,jk,ik->i", scaled, errors, scaled)
    assert np.mean(predict(model, x).score_sd["Y1"] ** 2 / expected) == pytest.approx(1, abs=0.2)
