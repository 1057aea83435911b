import naive
import numpy as np
import pytest
from support import assert_close, genotypes, imputed, only, trait

from mrash_cli import fit, predict

GRID = [0, 0.01, 0.1, 1.0]


def mixed_data(n=250, p=400):
    x = genotypes(n, p, missing=0.03)
    z = np.random.default_rng(5).normal(size=(n, 2)) + imputed(x)[:, :2]
    return x, trait(x, pve=0.3, polygenic=0.4) + z @ [1, 2], z


@pytest.mark.parametrize("shape", [(250, 400), (300, 70)])
def test_without_the_sparse_part_it_is_reml_ridge_regression(shape):
    x, y, z = mixed_data(*shape)
    ours = only(fit(x, y, z, grid=[0], tol=1e-12))
    theirs = naive.reml_ridge(*naive.residualised(x, y, z))
    assert_close(ours.beta, theirs.beta, 1e-3)
    assert ours.summary["tau"] == pytest.approx(theirs.tau, rel=2e-3)
    assert ours.summary["sigma2"] == pytest.approx(theirs.sigma2, rel=1e-3)
    assert ours.summary["elbo"] == pytest.approx(theirs.likelihood, abs=1e-3)
    assert not ours.beta_sparse.any()


def test_a_fixed_background_equals_the_naive_solver_on_whitened_data():
    x, y, z = mixed_data(150, 130)
    pi = [0.9, 0.05, 0.03, 0.02]
    ours = only(fit(x, y, z, polygenic=0.4, grid=GRID, fix_pi=pi, tol=1e-13))
    x, y = naive.residualised(x, y, z)
    tau = 0.4 / 0.6 * 150 / (x**2).sum()
    covariance = np.eye(len(y)) + tau * x @ x.T
    root = np.linalg.cholesky(covariance)
    white = np.linalg.solve(root, x), np.linalg.solve(root, y)
    theirs = naive.mr_ash(*white, GRID, 100, n=len(y), pi=pi)
    background = tau * x.T @ np.linalg.solve(covariance, y - x @ theirs.beta)
    assert_close(ours.beta_sparse, theirs.beta, 2e-4)
    assert_close(ours.beta, theirs.beta + background, 2e-4)
    assert ours.summary["polygenic_variance"] == pytest.approx(theirs.sigma2 * 0.4 / 0.6, rel=1e-4)
    elbo = theirs.trace[-1] - np.log(np.diag(root)).sum()
    assert ours.summary["elbo"] == pytest.approx(elbo, abs=1e-2)


def test_the_learned_variance_maximises_the_elbo():
    x, y, z = mixed_data()
    best = only(fit(x, y, z, tol=1e-10)).summary
    ratio = best["polygenic_variance"] / best["sigma2"]
    for factor in (0.8, 1.25):
        h2 = factor * ratio / (1 + factor * ratio)
        assert only(fit(x, y, z, polygenic=h2, tol=1e-10)).summary["elbo"] < best["elbo"]


def test_a_background_of_zero_is_the_papers_model():
    x, y, z = mixed_data()
    zero, off = (only(fit(x, y, z, polygenic=value)) for value in (0, "off"))
    assert np.array_equal(zero.beta, off.beta) and np.array_equal(off.beta, off.beta_sparse)
    assert off.summary["polygenic_variance"] == 0


def test_the_estimated_spectrum_agrees_with_the_exact_one():
    x, y, z = mixed_data(900, 1500)
    exact, estimated = (only(fit(x, y, z, spectrum=kind)) for kind in ("exact", "estimated"))
    assert exact.summary["elbo_exact"] and not estimated.summary["elbo_exact"]
    assert np.corrcoef(imputed(x) @ exact.beta, imputed(x) @ estimated.beta)[0, 1] > 0.999
    for key in ("pve_sparse", "pve_polygenic"):
        assert estimated.summary[key] == pytest.approx(exact.summary[key], abs=0.02)
    assert estimated.summary["elbo"] == pytest.approx(exact.summary["elbo"], abs=4)


@pytest.mark.parametrize(("sparse", "polygenic"), [(0.5, 0), (0, 0.5), (0.3, 0.3)])
def test_the_variance_is_given_to_the_part_that_made_it(sparse, polygenic):
    x = genotypes(2500, 1000)
    summary = only(fit(x, trait(x, pve=sparse, polygenic=polygenic))).summary
    assert summary["pve_sparse"] == pytest.approx(sparse, abs=0.07)
    assert summary["pve_polygenic"] == pytest.approx(polygenic, abs=0.07)


@pytest.mark.parametrize("spectrum", ["exact", "estimated"])
def test_pure_noise_gives_the_mean_and_no_confident_variant(spectrum):
    x = genotypes(1000, 1000)
    for seed in range(3):
        y = 10 + np.random.default_rng(seed).normal(size=800)
        model = fit(x[:800], y, spectrum=spectrum)
        assert only(model).lfsr.min() > 0.2
        assert np.sqrt(np.mean((predict(model, x[800:]).pred["Y"] - 10) ** 2)) < 0.15


def test_confident_calls_seldom_have_the_wrong_sign():
    rng, x = np.random.default_rng(0), genotypes(500, 800, linkage=0)
    effects = rng.normal(size=(800, 30)) * (rng.random((800, 30)) < 0.04)
    genetic = x @ effects
    model = fit(x, genetic + rng.normal(size=genetic.shape) * genetic.std(0))
    wrong = [
        (np.sign(fitted.beta_sparse) != np.sign(truth))[fitted.lfsr < 0.05]
        for fitted, truth in zip(model.traits.values(), effects.T, strict=True)
    ]
    assert len(np.concatenate(wrong)) > 100
    assert np.concatenate(wrong).mean() <= 0.05


def test_a_signal_goes_to_its_cause_and_not_to_the_first_variant_that_tags_it():
    rng = np.random.default_rng(0)
    x = genotypes(2000, 64, linkage=0)
    x[:, :20] = np.where(rng.random((2000, 20)) < 0.93, x[:, [20]], x[:, :20])
    ours = only(fit(x, x[:, 20] + rng.normal(size=2000), order="natural"))
    assert np.flatnonzero(ours.pip > 0.5).tolist() == [20]


def test_the_seed_decides_the_result():
    x, y, z = mixed_data()
    first, again, other = (only(fit(x, y, z, spectrum="estimated", seed=s)) for s in (3, 3, 4))
    assert np.array_equal(first.beta, again.beta) and first.summary == again.summary
    assert not np.array_equal(first.beta, other.beta)
