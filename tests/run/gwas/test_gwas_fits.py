from pathlib import Path

import numpy as np
import pytest
from gwas_data import (
    accuracy,
    gwas_of,
    population,
    scores_of,
    stopping_after,
    write_gwas,
    write_panel,
)
from support import assert_close, column, genotypes, only, read_json, trait, write_rows, write_table

import mrash_cli

FILES = ["--sumstats", "height.tsv", "--ld", "panel"]


@pytest.fixture
def people(mrash):
    made = population()
    write_gwas("height.tsv", made.gwas)
    write_panel("panel", made.panel)
    return made


def fit(**options):
    return only(mrash_cli.fit(**{"sumstats": "height.tsv", "ld": "panel"} | options))


@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({"polygenic": "off", "grid": [0, 0.001, 0.01, 0.1], "init": "null"}, 2e-3),
        ({"maf_power": 0, "average": "off"}, 0.01),
        ({"maf_power": -0.5, "average": "off", "order": "natural"}, 0.01),
    ],
)
def test_with_the_ld_of_the_study_itself_it_is_the_fit_from_genotypes(mrash, options, share):
    x = genotypes(1500, 150, linkage=0.8)
    y = 7 * trait(x, polygenic=0.15, pve=0.3)
    options = options | {"tol": 1e-9}
    expected = only(mrash_cli.fit(x, y, **options))
    write_gwas("height.tsv", gwas_of(x, y))
    write_panel("panel", x)
    found = fit(ld_window="all", ld_trust=1, **options)
    for name in ("beta", "sd", "pip", "mean"):
        assert_close(
            getattr(found, name), getattr(expected, name), share * (1 + 4 * (name == "pip"))
        )
    for key in ("sigma2", "pve_sparse", "pve_polygenic"):
        assert found.summary[key] == pytest.approx(expected.summary[key], rel=0.02)


def test_a_panel_gives_nearly_the_accuracy_of_genotypes_in_the_units_of_the_file(people):
    found, best = fit(), only(mrash_cli.fit(people.x, people.y))
    correlation, slope = accuracy(found, people)
    assert (
        correlation
        > np.corrcoef(people.test @ best.beta, people.test @ people.effects)[0, 1] - 0.03
    )
    assert slope == pytest.approx(1, abs=0.12)
    about = found.summary["sumstats"]
    assert about["heritability"] == pytest.approx(0.4, abs=0.06) and about["trust"] > 0.9
    assert (found.summary["effect_scale"], found.summary["warnings"]) == ("trait", [])
    assert (about["n_used"], about["corrected"], about["dropped"]) == (600, {}, {})


def test_the_other_commands_accept_the_model(mrash, people):
    write_panel("new", people.test)
    y = people.test @ people.effects + np.random.default_rng(0).normal(0, 5 * 0.6**0.5, 500)
    write_table("y.txt", height=y)
    assert "Warning" not in mrash("fit", *FILES, "--draws", 50)
    assert not Path("mrash.fitted.tsv").exists()
    assert "Warning" not in mrash("predict", "--bfile", "new")
    assert abs(column("mrash.pred.tsv", "PRED").mean()) < 0.6
    quartiles = np.quantile(column("mrash.pred.tsv", "PERCENTILE"), [0.25, 0.5, 0.75])
    np.testing.assert_allclose(quartiles, [25, 50, 75], atol=8)
    assert column("mrash.pred.tsv", "RELIABILITY").mean() > 0.6
    mrash("evaluate", "--pred", "mrash", "--pheno", "y.txt")
    assert read_json("mrash.evaluate.json")["traits"]["height"]["n"] == 500
    mrash("export", "--format", "plink")
    mrash("fit", "--bfile", "new", "--pheno", "y.txt", "--borrow", "mrash", "--out", "both")
    (worth,) = read_json("both.summary.json")["traits"]["height"]["borrowed"].values()
    assert worth > 0
    pytest.importorskip("matplotlib")
    from mrash_cli.commands.report.sumstats_plot import sumstats_figure

    mrash("report")
    figure = sumstats_figure("mrash.sumstats.tsv")
    assert figure.subfigs[0].legends[0].get_texts()[0].get_text() == "600 used"
    assert all(len(axes.collections[0].get_offsets()) > 100 for axes in figure.axes)


def test_threads_and_the_form_of_the_inputs_change_nothing(mrash, people):
    # A short window, so that there are several stretches for the threads to share.
    one, three = (fit(threads=k, ld_window=32, spectrum="estimated") for k in (1, 3))
    np.testing.assert_array_equal(one.beta, three.beta)
    expected, rng = fit(), np.random.default_rng(0)
    gwas, swap = dict(people.gwas), rng.random(600) < 0.5
    gwas["EA"], gwas["NEA"] = np.where(swap, "G", "A"), np.where(swap, "A", "G")
    gwas["BETA"], gwas["EAF"] = gwas["BETA"] * (1 - 2 * swap), np.abs(swap - gwas["EAF"])
    gwas["slope"], order = gwas.pop("BETA"), rng.permutation(600)
    files = [write_gwas(f"part{k}.tsv", gwas, order[k::2]) for k in (0, 1)]
    mrash_cli.store_ld("ref", bfile="panel")
    assert_close(fit(sumstats=files, ld="ref", columns={"beta": "slope"}).beta, expected.beta, 1e-3)
    Path("c.toml").write_text(
        'sumstats = ["part0.tsv", "part1.tsv"]\nld = "ref"\n'
        'columns = "beta=slope"\ntrait-name = "T"'
    )
    mrash("fit", "--config", "c.toml")
    assert_close(column("mrash.coef.tsv", "BETA", "T"), expected.beta, 1e-3)


def test_the_sample_size_hardly_changes_the_weights(people):
    write_gwas("huge.tsv", people.gwas | {"N": 1000 * people.gwas["N"]})
    found, expected = fit(sumstats="huge.tsv"), fit()
    assert accuracy(found, people) == pytest.approx(accuracy(expected, people), abs=0.08)
    assert found.summary["sumstats"]["heritability"] == pytest.approx(0.4e-3, rel=0.25)


def test_z_alone_gives_standard_deviations(people):
    z = people.gwas["BETA"] / people.gwas["SE"]
    write_gwas("z.tsv", people.gwas | {"Z": z} | dict.fromkeys(["BETA", "SE", "EAF", "N", "POS"]))
    with pytest.raises(mrash_cli.InputError, match="Give it with --n"):
        fit(sumstats="z.tsv")
    found = fit(sumstats="z.tsv", n=4000)
    assert found.summary["effect_scale"] == "sd"
    assert accuracy(found, people)[1] == pytest.approx(5, rel=0.12)


@pytest.mark.parametrize("sizes", ["counts", "none", "too many"])
def test_cases_and_controls_give_log_odds(people, sizes):
    log_odds = 0.25 * (people.x - people.x.mean(0)) @ people.effects - 1
    y = np.random.default_rng(0).random(4000) < 1 / (1 + np.exp(-log_odds))
    gwas, cases = gwas_of(people.x, y * 1.0), int(y.sum())
    odds = {
        "OR": np.exp(gwas["BETA"] / y.var()),
        "SE": gwas["SE"] / y.var(),
        "BETA": None,
        "N": None,
    }
    write_gwas("height.tsv", gwas | odds)
    given = {"counts": {"n_cases": cases, "n_controls": 4000 - cases}, "too many": {"n": 12_000}}
    model = mrash_cli.fit(sumstats="height.tsv", ld="panel", prevalence=0.1, **given.get(sizes, {}))
    found = only(model)
    assert found.summary["effect_scale"] == "log_odds"
    assert found.summary["n_samples"] == pytest.approx(4 * 4000 * y.var(), rel=0.05)
    assert len(found.summary["warnings"]) == (sizes == "too many")
    assert 0.25 * accuracy(found, people)[1] == pytest.approx(1.1, abs=0.25)
    risks = mrash_cli.predict(model, bfile=write_panel("new", people.test)).pred["height"]
    assert risks.mean() == pytest.approx(0.1, abs=0.02)
    about = found.summary["sumstats"]  # The normal density is 0.1755 at the ninth decile.
    factor = 4 * (0.09 / 0.1755) ** 2
    assert about["heritability_liability"] == pytest.approx(factor * about["heritability"], 1e-3)


def test_annotations_are_learned(mrash):
    rng, x = np.random.default_rng(0), genotypes(2000, 2000)
    coding = rng.random(2000) < 0.1
    genetic = x @ (rng.normal(size=2000) * coding * (rng.random(2000) < 0.5))
    gwas = gwas_of(x, genetic + genetic.std() * rng.normal(size=2000))
    write_gwas("height.tsv", gwas)
    write_panel("panel", x[:500])
    write_rows("annot.tsv", [["ID", "CODING"], *zip(gwas["SNP"], coding * 1, strict=True)])
    assert fit(annot="annot.tsv").summary["enrichment"]["CODING"]["log_odds"] > 1


def test_the_filters_choose_among_the_variants(people):
    ids = people.gwas["SNP"]
    write_rows("list", [[name] for name in ids[::2]])
    found = fit(extract="list", chr=2, maf=0.3, standardize=True)
    kept = (
        (np.arange(600) % 2 == 0)
        & (people.gwas["CHR"] == 2)
        & (np.abs(people.gwas["EAF"] - 0.5) <= 0.2)
    )
    assert found.variants.id.to_pylist() == ids[kept].tolist()
    assert np.corrcoef(scores_of(found, people.x), people.y)[0, 1] > 0.2


@pytest.mark.parametrize("sweeps", [5, 90])
def test_a_resumed_fit_is_the_same(mrash, people, sweeps):
    mrash("fit", *FILES, "--out", "whole")
    with stopping_after(sweeps):
        mrash("fit", *FILES, status=143)
    assert "other inputs" in mrash("fit", *FILES, "--resume", "--maf", 0.3, status=2)
    assert "Resuming" in mrash("fit", *FILES, "--resume")
    assert_close(column("mrash.coef.tsv", "BETA"), column("whole.coef.tsv", "BETA"))
    assert not list(Path().glob("*checkpoint*"))


def test_the_options_of_running(mrash, people):
    assert "Memory needed" in mrash("fit", *FILES, "--dry-run")
    assert not list(Path().glob("mrash*"))
    assert "Give it --memory" in mrash("fit", *FILES, "--memory", "100M", status=2)
    assert "did not converge" in mrash("fit", *FILES, "--max-iter", 2, "--strict", status=3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit --sumstats a", "needs --ld"),
        ("fit --bfile g --ld r", "--ld goes with --sumstats"),
        ("fit --bfile g --n 50", "--n goes with --sumstats"),
        ("cv --sumstats a --ld r", "cv holds out samples"),
        ("fit --sumstats a --bfile g", "give it as --ld"),
        ("fit --sumstats a --ld r --pheno y", "--pheno can't go with"),
        ("fit --sumstats a --ld r --family binomial", "--n-cases"),
        ("fit --sumstats a --ld r --preset paper", "need genotypes"),
        ("fit --sumstats a --ld r --mpi", "one machine"),
        ("fit --sumstats a --ld r --columns effect=B", "no key 'effect'"),
    ],
)
def test_options_that_make_no_sense_are_refused_at_once(mrash, words, message):
    assert message in mrash(*words.split(), status=2)
