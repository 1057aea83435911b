import naive
import numpy as np
import pytest
from support import (
    PLAIN,
    SMALL,
    SMALL_INPUT,
    assert_close,
    column,
    genotypes,
    imputed,
    only,
    read_json,
    read_tsv,
    trait,
)

from mrash_cli import fit
from mrash_cli.engine.priors.shrinkage import shrinkage_and_penalty

GRID = [0, 0.001, 0.01, 0.1, 1.0]


@pytest.mark.parametrize("iterations", [1, 10, 2000])
def test_matches_the_authors_package(mrash, iterations):
    plain = ["--init", "null", "--tol", 0, "--no-accelerate", "--max-iter", iterations]
    mrash("fit", *SMALL_INPUT, "--preset", "paper", *plain)
    expected = read_json(f"{SMALL}.expected.json")[str(iterations)]
    (summary,) = read_json("mrash.summary.json")["traits"].values()
    assert summary["iterations"] == iterations
    for key in expected.keys() & {"intercept", "sigma2", "grid", "pi", "elbo"}:
        assert_close(summary[key], expected[key])
    ids = read_tsv("mrash.coef.tsv")["ID"]
    for key in expected.keys() & {"beta", "sd", "pip", "lfsr"}:
        ours = dict(zip(ids, column("mrash.coef.tsv", key.upper()), strict=True))
        assert_close([ours[name] for name in expected[key]], list(expected[key].values()))


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("iterations", [1, 25])
def test_iterates_equal_a_naive_solver_with_covariates_and_missing_calls(dense, iterations):
    rng = np.random.default_rng(0)
    x = genotypes(1203, 150, missing=0.05)
    x = x * rng.uniform(0.5, 4, 150) + rng.normal(size=x.shape) / 10 if dense else x
    z = np.column_stack([rng.normal(size=len(x)), imputed(x)[:, 3] + rng.normal(size=len(x))])
    y = trait(x) + z @ [1, -2]
    ours = only(fit(x, y, z, polygenic="off", grid=GRID, max_iter=iterations, **PLAIN))
    theirs = naive.mr_ash(*naive.residualised(x, y, z), GRID, iterations, n=len(y) - 2)
    assert_close(ours.beta, theirs.beta)
    assert_close(ours.summary["pi"], theirs.pi)
    assert_close(ours.summary["sigma2"], theirs.sigma2)
    assert_close(ours.summary["elbo_trace"], theirs.trace, 1e-7)
    design = np.column_stack([np.ones(len(y)), z])
    fixed_effects = np.linalg.lstsq(design, y - imputed(x) @ theirs.beta, rcond=None)[0]
    assert_close([ours.summary["intercept"], *ours.summary["covariates"].values()], fixed_effects)


def test_without_an_intercept_nothing_is_centred():
    x = genotypes(100, 30, missing=0.05)
    y = trait(x)
    ours = only(fit(x, y, polygenic="off", grid=GRID, max_iter=5, no_intercept=True, **PLAIN))
    assert_close(ours.beta, naive.mr_ash(imputed(x), y, GRID, 5, n=100).beta)
    assert ours.summary["intercept"] == 0


def test_orthogonal_columns_give_the_exact_posterior():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(np.column_stack([np.ones(80), rng.normal(size=(80, 20))]))[0]
    x = basis[:, 1:] * rng.uniform(2, 20, 20)
    y, pi = x[:, :4] @ [1, -0.5, 0.2, 0.1] + rng.normal(size=80), np.array([5, 2, 0, 2, 1]) / 10
    ours = only(fit(x, y, polygenic="off", grid=GRID, fix_pi=pi, fix_sigma2=1.5))
    d = (x**2).sum(0)
    exact = [
        naive.posterior_summary(*naive.normal_means(t, d_j, 1.5, np.array(GRID), pi))
        for t, d_j in zip(x.T @ y / d, d, strict=True)
    ]
    for got, expected in zip(
        (ours.beta, ours.sd, ours.pip, ours.lfsr), np.transpose(exact), strict=True
    ):
        assert_close(got, expected)
    assert ours.summary["pi"] == pytest.approx(pi)
    assert ours.summary["sigma2"] == pytest.approx(1.5)


@pytest.mark.parametrize("order", ["natural", "random", "lasso"])
def test_a_normal_prior_gives_ridge_regression_in_any_order(order):
    x = genotypes(120, 200)
    y = trait(x)
    ours = only(fit(x, y, polygenic="off", grid=[0.02], fix_pi=[1], order=order, tol=1e-13))
    centred, target = naive.residualised(x, y)
    ridge = np.linalg.solve(centred.T @ centred + np.eye(200) / 0.02, centred.T @ target)
    assert_close(ours.beta, ridge, 1e-4)


def test_standardize_fits_scaled_columns_and_reports_the_input_scale():
    x = genotypes(150, 60) * np.geomspace(0.01, 100, 60)
    y = trait(x / x.std(0))
    ours = only(fit(x, y, polygenic="off", grid=GRID, standardize=True, max_iter=8, **PLAIN))
    theirs = naive.mr_ash(*naive.residualised(x / x.std(0), y), GRID, 8, n=150)
    assert_close(ours.beta * x.std(0), theirs.beta)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preset": "paper"},
        {"no_accelerate": True},
        {"order": "natural"},
        {"spectrum": "estimated"},
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_elbo_never_falls(options, seed):
    x = genotypes(200, 400, seed, missing=0.02, linkage=0.95)
    trace = only(fit(x, trait(x, seed=seed, polygenic=0.3), **options)).summary["elbo_trace"]
    assert len(trace) > 5
    assert np.diff(trace).min() > -1e-5


def test_acceleration_reaches_the_same_optimum_sooner():
    x = genotypes(300, 200, linkage=0)
    options = {"preset": "paper", "init": "null", "max_iter": 20000, "tol": 1e-7}
    quick, plain = (only(fit(x, trait(x), **options, no_accelerate=slow)) for slow in (False, True))
    assert quick.summary["stop_reason"] == plain.summary["stop_reason"] == "pi"
    assert quick.summary["iterations"] < plain.summary["iterations"] / 2
    assert_close(quick.beta, plain.beta, 1e-3)


@pytest.mark.parametrize("polygenic", ["auto", "off"])
def test_the_grid_widens_for_an_effect_far_above_the_noise(polygenic):
    x = genotypes(300, 50, linkage=0)
    y = 40 * x[:, 7] + np.random.default_rng(0).normal(size=300)
    ours = only(fit(x, y, polygenic=polygenic))
    assert ours.summary["grid"][-1] > 40**2
    assert ours.summary["pi"][-1] * 50 < 0.5
    assert ours.summary["sigma2"] == pytest.approx(1, abs=0.2)
    assert ours.beta[7] == pytest.approx(40, abs=0.3)
    assert "top component" in only(fit(x, y, preset="paper")).summary["warnings"][0]


def test_the_posterior_mean_solves_the_penalised_regression():
    x = genotypes(150, 40)
    x = (x - x.mean(0)) / np.linalg.norm(x - x.mean(0), axis=0)
    y = trait(x)
    ours = only(fit(x, y, preset="paper", stop_on="elbo", tol=1e-13, max_iter=20000))
    sigma = ours.summary["sigma2"] ** 0.5
    z = np.linspace(0, 40, 400_001)
    at, penalty = shrinkage_and_penalty(z, *(np.array(ours.summary[k]) for k in ("grid", "pi")))

    def objective(b):
        squared_error = np.sum((y - y.mean() - x @ b) ** 2) / (2 * sigma**2)
        return squared_error + np.interp(np.abs(b) / sigma, at, penalty).sum()

    # The theorem: the objective is minus the ELBO, up to a constant that is the null's evidence.
    null = np.dot(ours.summary["pi"], (1 + np.array(ours.summary["grid"])) ** -0.5)
    constant = 150 / 2 * np.log(2 * np.pi * sigma**2) - 40 * np.log(null)
    assert objective(ours.beta) + constant == pytest.approx(-ours.summary["elbo"], abs=1e-3)
    steps = [step * unit for unit in np.eye(40) for step in (-1, -0.01, 0.01, 1)]
    steps += list(np.random.default_rng(0).normal(size=(100, 40)) / 100)
    assert min(objective(ours.beta + step) for step in steps) > objective(ours.beta)
