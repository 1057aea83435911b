"""What BETA is made of, against the formula in docs/model.md and fits that are made one by one."""

import math
from types import SimpleNamespace

import naive
import numpy as np
import pytest
from support import assert_close, genotypes, only, trait

from mrash_cli import fit
from mrash_cli.engine import sizes
from mrash_cli.engine.inference import model_averaging


@pytest.mark.parametrize("degrees", [1000, 4])
def test_beta_is_the_average_that_the_manual_gives(monkeypatch, degrees):
    x = genotypes(300, 400)
    y = trait(x, pve=0.2, polygenic=0.8) + np.random.default_rng(2).standard_t(degrees, 300)
    ours = only(fit(x, y, maf_power=0))
    full = only(fit(x, y, maf_power=0, average="off"))
    early = only(fit(x, y, maf_power=0, average="off", max_iter=5))
    ridge = naive.reml_ridge(*naive.residualised(x, y))
    monkeypatch.setattr(model_averaging, "_PRIOR_WEIGHT", 0)
    chains = only(fit(x, y, maf_power=0))

    residuals = y - x @ full.beta - full.summary["intercept"]
    tails = max((np.mean(residuals**4) / np.mean(residuals**2) ** 2 - 1) / 2, 1)
    elbo = full.summary["elbo"]
    early_shortfall = max(elbo - early.summary["elbo"], 0)
    weights = {
        "chains": 1,
        "early_stopped": 3 * (1 - 1 / tails) * math.exp(-early_shortfall / (2 * tails**3)),
        "ridge": 3 * math.exp(-max(elbo - ridge.likelihood, 0) / 2),
    }
    shares = np.array(list(weights.values())) / sum(weights.values())
    assert shares[[0, 2]].min() > 0.01 and (shares[1] > 0.1) == (degrees == 4)
    expected = dict(zip(weights, shares, strict=True))
    assert ours.summary["beta_composition"] == pytest.approx(expected, abs=0.01)
    assert_close(ours.beta, shares @ [chains.beta, early.beta, ridge.beta], 0.02)
    assert np.array_equal(ours.beta_sparse, chains.beta_sparse)


def test_clear_loci_leave_ridge_regression_out_and_a_polygenic_trait_does_not():
    x = genotypes(600, 500)
    y = np.column_stack([trait(x, causal=3), trait(x, pve=0, polygenic=0.5)])
    sparse, polygenic = (own.summary["beta_composition"] for own in fit(x, y).traits.values())
    assert sparse["ridge"] < 1e-6 and polygenic["ridge"] > 0.3


def test_the_chains_keep_many_clear_loci_that_ridge_regression_misses():
    """A chain that started from ridge regression would not find them within its burn-in."""
    x, rng = genotypes(900, 3000), np.random.default_rng(3)
    genetic = x[:, rng.choice(3000, 30, replace=False)] @ rng.choice([-1, 1], 30)
    y = genetic + 0.1 * genetic.std() * rng.normal(size=900)
    averaged = only(fit(x[:600], y[:600]))
    assert np.corrcoef(x[600:] @ averaged.beta, genetic[600:])[0, 1] ** 2 > 0.995


@pytest.mark.parametrize(
    ("shortfall", "kurtosis", "lowest_variance", "expected"),
    [(10, 3, 0, True), (20, 3, 0, False), (100, 5, 0, True), (130, 5, 0, False), (0, 3, 1, False)],
)
def test_a_chain_starts_from_ridge_regression_within_the_manuals_limit(
    shortfall, kurtosis, lowest_variance, expected
):
    """The limit is 15K³: 15 for normal noise, and 120 for a kurtosis of 5."""
    problem = SimpleNamespace(design=SimpleNamespace(kurtosis=lambda _: kurtosis))
    full = SimpleNamespace(
        grid=[lowest_variance, 2], trace=[0], learns_sigma2=True, best=SimpleNamespace(residual=0)
    )
    ridge = SimpleNamespace(trace=[-shortfall])
    assert model_averaging.can_start_chain(problem, full, ridge) == expected


def test_a_disease_has_no_early_stopped_fit():
    x = genotypes(400, 100)
    summary = only(fit(x, 1.0 * (trait(x) > 4.3), family="binomial")).summary
    assert summary["beta_composition"]["early_stopped"] == 0


@pytest.mark.parametrize(
    ("options", "only_fit"),
    [
        ({"average": "off"}, "variational"),
        ({"average": "off", "draws": 10}, "variational"),
        ({"preset": "paper"}, "variational"),
        ({"average": "on", "grid": [0]}, "variational"),
        ({"average": "on", "grid": [0], "draws": 10}, "variational"),
        ({"average": "on", "polygenic": "off"}, "chains"),
        ({"average": "on", "polygenic": "off", "grid": [0.01]}, "chains"),
        ({"average": "on", "polygenic": 0.2}, "chains"),
    ],
)
def test_the_summary_names_a_single_fit(options, only_fit):
    x = genotypes(150, 100)
    summary = only(fit(x, trait(x), **options)).summary
    assert summary["beta_composition"] == {only_fit: 1}
    assert (summary["averaged_sweeps"] > 0) == (only_fit == "chains")


def test_a_grid_of_one_variance_gets_the_sd_of_the_exact_posterior():
    x = genotypes(150, 100)
    y = trait(x)
    ours = only(fit(x, y, grid=[0.01], polygenic="off", average="on", maf_power=0, draws=500))
    centred = x - x.mean(0)
    covariance = ours.summary["sigma2"] * np.linalg.inv(centred.T @ centred + 100 * np.eye(100))
    assert ours.sd.mean() == pytest.approx(np.sqrt(np.diag(covariance)).mean(), rel=0.02)
    assert ours.summary["averaged_sweeps"] == 4 * 500  # The draws have lengthened the chains.


def test_the_summary_counts_the_revisions():
    x = genotypes(400, 100)
    y = trait(x)
    assert only(fit(x, y, maf_power=0)).summary["revisions"] == 0
    assert only(fit(x, 1.0 * (y > 3.5), family="binomial")).summary["revisions"] > 0


@pytest.mark.parametrize(("limit", "is_averaged"), [(149, False), (150, True)])
def test_annotations_do_not_move_the_limit_of_averaging(tmp_path, monkeypatch, limit, is_averaged):
    monkeypatch.setattr(sizes, "AVERAGED_UP_TO", limit)
    x = genotypes(150, 100)
    annotations = tmp_path / "annot.txt"
    annotations.write_text("ID A\n" + "".join(f"v{j} {j % 2}\n" for j in range(100)))
    for options in ({}, {"annot": annotations}):
        assert (only(fit(x, trait(x), **options)).summary["averaged_sweeps"] > 0) == is_averaged
