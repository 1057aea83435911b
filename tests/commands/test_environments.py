"""--repeated --env: a trial with one row for each plot."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from naive_gblup import multi_trait_gblup
from support import (
    assert_close,
    column,
    genotypes,
    read_json,
    read_tsv,
    sample_ids,
    write_bed,
    write_table,
)

from mrash_cli import InputError, cross_validate, fit, load_model

N, P = 300, 150
X = genotypes(N, P, linkage=0.3)
IDS = np.array(sample_ids(N))
SITES = np.array(["north", "east", "south"])
CORRELATIONS = np.array([[1, 0.9, 0.1], [0.9, 1, 0.3], [0.1, 0.3, 1]])
FILES = ["--bfile", "g", "--pheno", "plots.txt", "--repeated"]
ENV = [*FILES, "--env", "SITE", "--pheno-name", "Y"]


@pytest.fixture
def trial(mrash):
    """Each line has a plot at two of the three sites."""
    rng = np.random.default_rng(0)
    parts = np.linalg.qr((X - X.mean(0)) @ rng.normal(size=(P, 3)))[0].T * N**0.5
    genetic = np.linalg.cholesky(CORRELATIONS) @ parts
    values = genetic + [[10], [20], [15]] + 0.5 * rng.normal(size=N) + 0.7 * rng.normal(size=(3, N))
    is_grown = np.arange(3)[:, None] != rng.integers(3, size=N)
    sites, lines = np.nonzero(is_grown)
    plots = {"SITE": SITES[sites], "YEAR": 2020 + sites // 2, "Y": values[is_grown]}
    write_bed("g", X)
    write_table("plots.txt", list(IDS[lines]), **plots)
    return SimpleNamespace(**locals())


def test_each_environment_and_their_average_get_weights(trial, mrash):
    assert "Warning" not in mrash("fit", *ENV, "--draws", 20)
    traits = load_model("mrash").traits
    assert list(traits) == ["Y", "Y.east", "Y.north", "Y.south"]
    shares = dict(
        zip([f"Y.{site}" for site in SITES], trial.is_grown.sum(1) / (2 * N), strict=True)
    )
    assert traits["Y"].summary["environments"] == pytest.approx(shares)
    for name, error in (("beta", 1e-6), ("draws", 0.03)):  # The file has draws in 8 bits.
        mean = sum(share * getattr(traits[own], name) for own, share in shares.items())
        assert_close(getattr(traits["Y"], name), mean, error)
    summary = traits["Y.north"].summary
    for other, truth in (("Y.east", 0.9), ("Y.south", 0.1)):
        error = summary["genetic_correlations"][other] - truth
        assert abs(error) < 2.5 * summary["genetic_correlation_se"][other] < 0.4
    assert summary["repeatability"] is None and 0 < traits["Y"].summary["repeatability"] < 1

    mrash("fit", *FILES, "--categorical", "SITE", "--pheno-name", "Y", "--out", "plain")
    plain = load_model("plain").traits["Y"].beta
    for truth, site in zip(trial.genetic, SITES, strict=True):
        assert np.var(X @ traits[f"Y.{site}"].beta - truth) < 0.9 * np.var(X @ plain - truth)
    mrash("predict", "--bfile", "g")
    levels = [column("mrash.pred.tsv", "PRED", name).mean() for name in traits]
    assert levels == pytest.approx([trial.plots["Y"].mean(), 20, 10, 15], abs=0.2)
    pytest.importorskip("matplotlib")
    mrash("report", "--plots", "svg")
    assert Path("mrash.correlations.svg").exists()


def test_with_grid_0_it_is_the_dense_gblup_of_a_column_for_each_environment(trial, mrash):
    mrash("fit", *ENV, "--grid", 0)
    traits = load_model("mrash").traits
    names = [f"Y.{site}" for site in SITES]
    covariances = [
        np.array([[traits[a].summary[key][b] for b in names] for a in names])
        for key in ("background_covariances", "noise_covariances")
    ]
    dense = multi_trait_gblup(X, np.where(trial.is_grown, trial.values, np.nan), *covariances)
    filled = read_tsv("mrash.filled.tsv")
    for k, name in enumerate(names):
        assert_close(traits[name].beta, dense.beta[k], 1e-3)
        lacking = ~trial.is_grown[k]
        assert np.array(filled["IID"])[np.array(filled["TRAIT"]) == name].tolist() == list(
            IDS[lacking]
        )
        assert_close(column("mrash.filled.tsv", "PRED", name), dense.expected[k, lacking], 1e-4)


def test_replicates_blocks_and_covariates_of_lines(trial, mrash):
    rng = np.random.default_rng(1)
    lines, sites = np.tile(trial.lines, 2), np.tile(trial.sites, 2)
    blocks, height = rng.integers(3, size=len(lines)), rng.normal(size=N)
    y = np.tile(trial.plots["Y"], 2) + blocks * (sites - 1) * 2 + height[lines]
    y += rng.normal(size=len(y))
    plots = {"SITE": SITES[sites], "YEAR": 2020 + sites // 2, "Y": y}
    write_table("plots.txt", list(IDS[lines]), **plots)
    write_table("covariates.txt", list(IDS[lines]), BLOCK=blocks, HEIGHT=height[lines])
    assert "Warning" not in mrash(
        "fit", *ENV, "--covar", "covariates.txt", "--categorical", "BLOCK"
    )
    summaries = read_json("mrash.summary.json")["traits"]
    for k, site in enumerate(SITES):
        summary = summaries[f"Y.{site}"]
        expected = {"BLOCK=0": 0, "BLOCK=1": 2 * (k - 1), "BLOCK=2": 4 * (k - 1), "HEIGHT": 1}
        assert summary["covariates"] == pytest.approx(expected, abs=0.45)
        assert summary["sigma2_record"] == pytest.approx(1, abs=0.3)
    write_table("new.txt", BLOCK=np.zeros(N, int), HEIGHT=height)  # It needs no SITE.
    mrash("predict", "--bfile", "g", "--covar", "new.txt")


def test_two_traits_are_one_model_only_with_joint(trial):
    plots = {"IID": IDS[trial.lines], "SITE": trial.plots["SITE"], "Y": trial.plots["Y"]}
    plots["Z"] = np.where(trial.lines < 200, np.random.default_rng(1).normal(plots["Y"]), np.nan)
    for joint, count in ((False, 2), (True, 5)):
        traits = fit(bfile="g", y=plots, repeated=True, env="SITE", joint=joint).traits
        assert len(traits) == 8 and len(traits["Z.east"].summary["genetic_correlations"]) == count
        assert list(traits["Z"].summary["environments"]) == ["Z.east", "Z.north", "Z.south"]


@pytest.mark.parametrize(("farms", "fate"), [(1, "left out"), (12, "together as 'Y.OTHER'")])
def test_environments_with_three_plots(trial, mrash, farms, fate):
    rng = np.random.default_rng(1)
    lines = rng.permutation(N)[: 3 * farms]
    more = trial.values[0, lines] + np.repeat(rng.normal(0, 30, farms), 3)
    sites = [*trial.plots["SITE"], *np.repeat([f"farm{k}" for k in range(farms)], 3)]
    write_table(
        "plots.txt", [*IDS[trial.lines], *IDS[lines]], SITE=sites, Y=[*trial.plots["Y"], *more]
    )
    printed = " ".join(mrash("fit", *ENV).split())
    assert "fewer than 10 samples ('farm0'" in printed and fate in printed
    traits = load_model("mrash").traits
    assert ("Y.OTHER" in traits) == (farms > 1)
    assert np.corrcoef(X @ traits["Y"].beta, trial.genetic.mean(0))[0, 1] > 0.8
    if farms > 1:
        assert np.corrcoef(X @ traits["Y.OTHER"].beta, trial.genetic[0])[0, 1] > 0.6


def test_evaluate_compares_each_environments_predictions_with_its_own_plots(trial, mrash):
    mrash("fit", *ENV)
    mrash("predict", "--bfile", "g")
    mrash("evaluate", "--pheno", "plots.txt", "--repeated", "--env", "SITE")
    found = read_json("mrash.evaluate.json")["traits"]
    for k, site in enumerate(SITES):
        y = trial.values[k, trial.is_grown[k]]
        pred = column("mrash.pred.tsv", "PRED", f"Y.{site}")[trial.is_grown[k]]
        assert found[f"Y.{site}"]["r2"] == pytest.approx(1 - np.mean((y - pred) ** 2) / y.var())
    assert found["Y"]["r2"] > 0.4  # The sites' own means would leave almost nothing.
    mrash("evaluate", "--pheno", "plots.txt", "--env", "SITE", status=2)


def test_many_small_environments_do_nearly_as_well_as_one_effect_for_all(mrash):
    rng = np.random.default_rng(0)
    genetic = X[:, ::10] @ rng.normal(size=P // 10)
    lines, sites = rng.integers(N, size=800), np.arange(800) % 20
    y = genetic[lines] / genetic.std() + sites + 1.5 * rng.normal(size=800)
    plots = {"IID": IDS[lines], "Y": y}
    options = {"bfile": write_bed("g", X), "repeated": True, "covariates": {"SITE": sites}}
    plain = fit(y=plots, categorical="SITE", **options).traits["Y"]
    traits = fit(y=plots, env="SITE", **options).traits
    accuracy = [np.corrcoef(X @ own.beta, genetic)[0, 1] for own in (plain, *traits.values())]
    assert accuracy[1] > accuracy[0] - 0.03 and np.mean(accuracy[2:]) > accuracy[0] - 0.08


def test_simulated_years_have_the_genetic_correlation_that_is_asked_for(mrash):
    sizes = ["--samples", 800, "--variants", 300, "--causal", 200, "--years", 3]
    mrash("simulate", *sizes, "--repeated", "--year-correlation", 0.4, "--out", "s")
    mrash("fit", "--bfile", "s", "--pheno", "s.pheno", "--repeated", "--env", "YEAR")
    assert column("mrash.correlations.tsv", "GENETIC").mean() == pytest.approx(0.4, abs=0.12)


def test_cv_of_lines_and_of_single_values(trial):
    options = {
        "bfile": "g",
        "pheno": "plots.txt",
        "pheno_name": "Y",
        "repeated": True,
        "env": "SITE",
    }
    lines, values = (
        cross_validate(**options, folds=3, hold_out=kind)["traits"]
        for kind in ("samples", "values")
    )
    assert list(lines) == ["Y", *values]
    for name in ("Y.north", "Y.east"):
        assert values[name]["pooled"]["r2"] > lines[name]["pooled"]["r2"] + 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repeated": False}, "Add --repeated"),
        ({"env": "PLACE"}, "no column 'PLACE'. Choose from 'SITE'"),
        ({"env": "Y", "pheno_name": "YEAR"}, "from 2 to 200 environments"),
        ({"shard": "1/2"}, "all environments together"),
    ],
)
def test_what_makes_no_sense_is_refused(trial, options, message):
    usual = {"bfile": "g", "pheno": "plots.txt", "pheno_name": "Y", "repeated": True, "env": "SITE"}
    with pytest.raises(InputError, match=message):
        fit(**usual | options)
