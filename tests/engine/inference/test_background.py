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
    total = summary["pve_sparse"] + summary["pve_polygenic"]
    assert total == pytest.approx(sparse + polygenic, abs=0.03)
    # Many small effects fit either part, so the split is less sure than the total.
    assert summary["pve_sparse"] == pytest.approx(sparse, abs=0.12)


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


def mostly_rare(n, p):
    rng = np.random.default_rng(0)
    return rng.binomial(2, np.geomspace(0.5 / n, 0.5, p), (n, p)).astype(float)


@pytest.mark.parametrize("form", [lambda x: x, lambda x: 2.01 - x])
def test_rare_variants_do_not_explain_the_cases_of_a_binary_trait_of_noise(form):
    x = form(mostly_rare(2000, 3000))
    y = 1.0 * (np.random.default_rng(1).random(1000) < 0.05)
    model = fit(x[:1000], y)
    assert only(model).lfsr.min() > 0.2 and only(model).summary["n_background_only"] > 10
    assert predict(model, x[1000:]).pred["Y"].std() < 0.15 * y.std()


def test_a_rare_variant_with_a_large_effect_is_still_found():
    x = mostly_rare(1000, 2000)
    x[:, 0] = np.arange(1000) < 5
    ours = only(fit(x, 8 * x[:, 0] + np.random.default_rng(1).normal(size=1000)))
    assert ours.lfsr[0] < 1e-6 and ours.beta[0] == pytest.approx(8, abs=1)


def test_columns_with_next_to_no_variance_do_not_move_the_grid():
    x = genotypes(500, 400)
    y, idle = trait(x, 40), np.random.default_rng(0).random((500, 900)) / 500
    plain, padded = only(fit(x, y)), only(fit(np.hstack([x, idle]), y))
    assert padded.summary["grid"][1] == pytest.approx(plain.summary["grid"][1], rel=0.02)
    assert_close(padded.beta[:400], plain.beta, 0.1)


@pytest.mark.parametrize(("fst", "polygenic"), [(0.6, 0), (0.15, 0.8)])
@pytest.mark.parametrize("seed", [1, 2])
def test_population_structure_does_not_mislead_the_estimated_spectrum(fst, polygenic, seed):
    rng = np.random.default_rng(0)
    ancestral = rng.uniform(0.1, 0.9, 4000)
    frequencies = rng.beta(ancestral * (1 / fst - 1), (1 - ancestral) * (1 / fst - 1), (4, 4000))
    x = rng.binomial(2, frequencies[np.arange(800) % 4]).astype(float)
    y = trait(x, pve=0, polygenic=polygenic)
    exact, estimated = (
        only(fit(x, y, spectrum=s, seed=seed)).summary for s in ("exact", "estimated")
    )
    assert estimated["sigma2"] == pytest.approx(exact["sigma2"], abs=0.07)
    assert estimated["pve_sparse"] == pytest.approx(exact["pve_sparse"], abs=0.03)


def test_the_seed_decides_the_result():
    x, y, z = mixed_data()
    first, again, other = (only(fit(x, y, z, spectrum="estimated", seed=s)) for s in (3, 3, 4))
    assert np.array_equal(first.beta, again.beta) and first.summary == again.summary
    assert not np.array_equal(first.beta, other.beta)


def test_outliers_in_the_noise_do_not_average_a_sparse_trait_away():
    rng, x = np.random.default_rng(0), genotypes(1000, 600, linkage=0)
    genetic, noise = trait(x, causal=10, pve=1.0) - 3, rng.standard_t(2, 400)
    y = genetic[:400] + noise / noise.std()
    averaged, plain = (
        np.std(x[400:] @ only(fit(x[:400], y, average=choice)).beta - genetic[400:])
        for choice in ("on", "off")
    )
    assert averaged < 1.1 * plain
