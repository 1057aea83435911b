"""evaluate, cv, report and export for cases and controls, weights and repeated records."""

import gzip
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from naive_logistic import expit, irls
from support import (
    FIXTURES,
    assert_close,
    column,
    only,
    read_json,
    trait,
    write_rows,
    write_table,
)

from mrash_cli import Model, load_model, save_model
from mrash_cli.evaluation.binary import liability_r2
from mrash_cli.io.variants.score_files import read_score_file


def auc(y, values):
    return (np.sign(values[y == 1, None] - values[y == 0]).mean() + 1) / 2


def nagelkerke(y, *columns):
    risk = expit(np.column_stack([np.ones(len(y)), *columns]) @ irls(y, *columns))
    own, null = (np.mean(np.log(np.where(y, p, 1 - p))) for p in (risk, y.mean()))
    return (1 - np.exp(2 * (null - own))) / (1 - np.exp(2 * null))


def evaluated(mrash, *options):
    mrash("evaluate", *options)
    return read_json("mrash.evaluate.json")["traits"]["Y"]


@pytest.fixture
def risks(mrash):
    rng = np.random.default_rng(0)
    score, z = rng.normal(size=600), rng.normal(size=600).round()
    pred = expit(-1.5 + score + 0.7 * z)
    y = 1 * (rng.random(600) < pred)
    write_table("mrash.pred.tsv", TRAIT=["Y"] * 600, PRED=pred, SCORE=score)
    write_table("y.txt", Y=1 + y)
    return y, pred, score, z


def test_risks_are_judged_by_the_textbook_formulas(mrash, risks):
    y, pred, score, z = risks
    options = ["--pheno", "y.txt", "--covar", write_table("z.txt", Z=z), "--prevalence", 0.05]
    found, beta = evaluated(mrash, *options), irls(y, z, score)
    expected = {
        "r2": 1 - np.mean((y - pred) ** 2) / y.var(),
        "auc": auc(y, pred),
        "auc_covariates": auc(y, z),
        "auc_gain": auc(y, beta[1] * z + beta[2] * score) - auc(y, z),
        "brier": np.mean((y - pred) ** 2),
        "log_loss": -np.mean(np.log(np.where(y, pred, 1 - pred))),
        "nagelkerke_r2": nagelkerke(y, z, score) - nagelkerke(y, z),
        "odds_ratio_per_sd": np.exp(beta[2] * score.std(ddof=1)),
        "log_odds_slope": irls(y, np.log(pred / (1 - pred)))[1],
        "liability_r2": liability_r2(found["r2_gain"], 0.05, y.mean()),
    }
    for name, value in expected.items():
        assert found[name] == pytest.approx(value), name
        assert found["intervals"][name][0] < value < found["intervals"][name][1], name
    cases = y[np.argsort(score)].reshape(10, 60).sum(1)
    assert [row["cases"] for row in found["deciles"]] == cases.tolist()
    odds = cases / (60 - cases) * 0.05 / 0.95 * (1 - y.mean()) / y.mean()
    assert [row["population_risk"] for row in found["deciles"]] == pytest.approx(odds / (1 + odds))

    own = evaluated(mrash, "--pheno", "y.txt", "--bootstrap", 0)
    assert own["auc_gain"] == pytest.approx(auc(y, pred) - auc(y, z))
    for name in ("r2_gain", "nagelkerke_r2", "odds_ratio_per_sd"):
        assert own[name] == pytest.approx(found[name])


def test_the_intervals_are_those_of_refitting_each_resample(mrash, risks):
    y, _, score, z = risks
    found, refitted = evaluated(mrash, "--pheno", "y.txt", "--bootstrap", 300)["intervals"], []
    for rows in np.random.default_rng(1).integers(600, size=(300, 600)):
        own = y[rows], z[rows], score[rows]
        gain = nagelkerke(*own) - nagelkerke(*own[:2])
        refitted.append([np.exp(irls(*own)[2] * score.std(ddof=1)), gain])
    ratio, gain = np.quantile(refitted, [0.025, 0.975], axis=0).T
    assert found["odds_ratio_per_sd"] == pytest.approx(ratio, rel=0.06)
    assert found["nagelkerke_r2"] == pytest.approx(gain, abs=0.015)


def test_the_liability_scale_undoes_the_sampling_of_cases():
    assert liability_r2(0.06, 0.05, 0.05) == pytest.approx(0.2679337)
    score, noise = np.random.default_rng(0).normal(size=(2, 400_000))
    is_case = 0.2**0.5 * score + 0.8**0.5 * noise > 1.645
    sampled = is_case | (np.arange(400_000) < 21_000)
    observed = np.corrcoef(score[sampled], is_case[sampled])[0, 1] ** 2
    assert liability_r2(observed, 0.05, is_case[sampled].mean()) == pytest.approx(0.2, abs=0.006)


@pytest.mark.parametrize("sign", [-1, 0])
def test_a_backward_or_constant_score_gains_nothing(mrash, risks, sign):
    y, _, score, z = risks
    write_table("mrash.pred.tsv", TRAIT=["Y"] * 600, PRED=expit(sign * score), SCORE=sign * score)
    for options in ([], ["--covar", write_table("z.txt", Z=z)]):
        found = evaluated(mrash, "--pheno", "y.txt", "--bootstrap", 20, *options)
        assert np.sign([found["auc_gain"], found["nagelkerke_r2"]]).tolist() == [sign, sign]
        assert found["odds_ratio_per_sd"] < 1 if sign else found["odds_ratio_per_sd"] is None


def test_whole_weights_count_as_copies(mrash):
    rng = np.random.default_rng(0)
    score, z, noise = rng.normal(size=(3, 200))
    y, weights, results = score + z + noise, rng.integers(0, 4, 200), []
    write_table("w.txt", W=weights / 7)
    for rows, options in (
        (np.arange(200), ["--weights", "w.txt"]),
        (np.repeat(range(200), weights), []),
    ):
        pred = (score + z)[rows]
        write_table(
            "mrash.pred.tsv", TRAIT=["Y"] * len(rows), Y=y[rows], PRED=pred, SCORE=score[rows]
        )
        results.append(evaluated(mrash, "--bootstrap", 0, *options))
    assert results[0].pop("n") == np.count_nonzero(weights) < results[1].pop("n")
    assert results[0] == pytest.approx(results[1])


def test_repeated_records_are_judged_by_their_means(mrash):
    rng = np.random.default_rng(0)
    pred, owners = rng.normal(size=50), rng.permutation(np.arange(130) % 50)
    y, z, weights = pred[owners] + rng.normal(size=130), rng.normal(size=130), rng.random(130)
    write_table("mrash.pred.tsv", TRAIT=["Y"] * 50, PRED=pred)
    write_table("y.txt", [f"s{k}" for k in owners], Y=y, Z=z, W=weights)
    assert "--repeated" in mrash("evaluate", "--pheno", "y.txt", status=2)
    records = ["--pheno", "y.txt", "--repeated", "--bootstrap", 0]
    means = np.bincount(owners, y) / np.bincount(owners)
    found = evaluated(mrash, *records, "--covar-name", "Z")
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean((means - pred) ** 2)))
    write_table("means.txt", Y=means, Z=np.bincount(owners, z) / np.bincount(owners))
    plain = evaluated(mrash, "--pheno", "means.txt", "--covar-name", "Z", "--bootstrap", 0)
    assert found == pytest.approx(plain)
    totals = np.bincount(owners, weights)
    error = np.average((np.bincount(owners, y * weights) / totals - pred) ** 2, weights=totals)
    assert evaluated(mrash, *records, "--weights-name", "W")["rmse"] == pytest.approx(error**0.5)


def test_options_that_do_not_fit_the_trait_are_refused(mrash, risks):
    weights = ["--weights", write_table("w.txt", W=np.ones(600))]
    assert "cases and controls" in mrash("evaluate", "--pheno", "y.txt", *weights, status=2)
    write_table("y.txt", Y=np.arange(600) % 3)
    assert "one disease" in mrash("evaluate", "--pheno", "y.txt", "--prevalence", 0.1, status=2)
    Path("mrash.pred.json").write_text('{"traits": {"Y": {"family": "binomial"}}}')
    assert "--missing-code 0,-9" in mrash("evaluate", "--pheno", "y.txt", status=2)


def test_cv_spreads_the_cases_and_agrees_with_evaluate(mrash, cohort):
    y = 1 + (cohort.y > np.sort(cohort.y)[-22])
    write_table("y.txt", Y=np.where(np.arange(203) % 9, y, np.nan))
    covariates = ["--covar", write_table("z.txt", Z=np.random.default_rng(0).normal(size=203))]
    model = ["--family", "binomial", "--prevalence", 0.01, "--average", "off"]
    assert "Nagelkerke" in mrash("cv", *cohort.files, *covariates, *model, "--folds", 4)
    results = read_json("mrash.cv.json")["traits"]["Y"]
    for key in ("n_cases", "n"):
        assert np.ptp([fold[key] for fold in results["folds"].values()]) <= 1
    found, pred = evaluated(mrash, "--bootstrap", 0), column("mrash.cv.tsv", "PRED")
    assert found == results["pooled"] and "liability_r2" in found
    is_case = column("mrash.cv.tsv", "Y") == 2
    brier = 0.01 * np.mean((1 - pred[is_case]) ** 2) + 0.99 * np.mean(pred[~is_case] ** 2)
    assert found["population_brier"] == pytest.approx(brier)


def test_cv_weighs_its_metrics(mrash, cohort):
    weights = np.random.default_rng(0).lognormal(size=203)
    options = ["--weights", write_table("w.txt", W=weights), "--average", "off"]
    mrash("cv", *cohort.files, *options, "--folds", 2)
    assert_close(column("mrash.cv.tsv", "WEIGHT"), weights)
    error = np.average((cohort.y - column("mrash.cv.tsv", "PRED")) ** 2, weights=weights)
    assert read_json("mrash.cv.json")["traits"]["Y"]["pooled"]["rmse"] == pytest.approx(error**0.5)
    assert evaluated(mrash, "--bootstrap", 0)["rmse"] == pytest.approx(error**0.5)


def plotted(mrash, *options):
    pytest.importorskip("matplotlib")
    assert "Warning" not in mrash("report", *options)
    html = Path("mrash.report.html").read_text(encoding="utf-8")
    return html, set(re.findall(r'<figure class="(\w+)"', html))


def test_the_report_of_a_disease_has_its_own_plots(mrash, cohort):
    write_table("y.txt", Y=1 * (cohort.y > 3.5))
    options = [*cohort.files, "--family", "binomial", "--average", "off"]
    mrash("cv", *options, "--folds", 2)
    mrash("fit", *options, "--draws", 10)
    html, kinds = plotted(mrash, "--prevalence", 0.1)
    assert {"roc", "calibration", "deciles"} <= kinds and "prediction" not in kinds
    assert all(word in html for word in ("cross-validated", "Liability R2", "OR per SD", "Brier"))


def test_the_report_shows_what_was_learned_from_others(mrash, cohort):
    write_table("y.txt", A=cohort.y, B=trait(cohort.x), C=trait(cohort.x, seed=2))
    write_rows("annot", [["ID", "<coding>"], *([f"v{j}", j % 2] for j in range(150))])
    write_rows(
        "other", [["ID", "A1", "A2", "BETA"], *([f"v{j}", "A", "G", j % 3] for j in range(150))]
    )
    mrash(
        "fit", *cohort.files, "--joint", "--annot", "annot", "--borrow", "other", "--average", "off"
    )
    html, kinds = plotted(mrash, "--pheno-name", "A")
    assert {"enrichment", "correlations"} <= kinds
    assert all(text in html for text in ("Borrowed weights", "Genetic correlation", "Frequency"))


def test_log_odds_are_exported_as_such(mrash, cohort):
    model = load_model(FIXTURES / "format2.model.parquet")
    fitted = only(model)
    numbers = replace(fitted, summary=fitted.summary | {"family": "gaussian"})
    gwas = replace(numbers, summary=numbers.summary | {"effect_scale": "log_odds"})
    save_model(Model({"A": fitted, "B": gwas, "C": numbers}, model.run), "m.parquet")
    mrash("export", "--model", "m.parquet", "--format", "pgs-catalog", "--genome-build", "NR")
    for name, kind in zip("ABC", ("log(OR)", "log(OR)", "beta"), strict=True):
        path = Path(f"mrash.{name}.pgs.txt.gz")
        assert f"#weight_type={kind}\n" in gzip.decompress(path.read_bytes()).decode()
        (score,) = read_score_file(str(path), False).values()
        assert_close(score.weights, fitted.beta[fitted.beta != 0])


@pytest.mark.parametrize("prevalence", [[], ["--prevalence", 0.3]])
def test_a_simulated_gwas_of_a_disease_goes_through_every_command(mrash, prevalence):
    disease = ["--family", "binomial", "--prevalence", 0.3, "--sumstats", "--test-share", 0.4]
    mrash("simulate", "--samples", 3000, "--variants", 300, *disease, "--out", "s")
    panel = ["--ld", "s", "--keep", "s.test", "--trait-name", "Y", "--draws", 20]
    mrash("fit", "--sumstats", "s.Y.gwas.tsv", *panel, *prevalence)
    assert "sumstats" in plotted(mrash)[1]
    mrash("predict", "--bfile", "s", "--keep", "s.test")
    assert 0.3 < column("mrash.pred.tsv", "RELIABILITY").mean() < 1
    found = evaluated(mrash, "--pheno", "s.pheno", "--bootstrap", 0)
    assert found["auc"] > 0.75 and ("brier" in found) == bool(prevalence)
    assert ("calibration" in plotted(mrash, "--pheno", "s.pheno")[1]) == bool(prevalence)
    assert "log odds" in mrash("export", "--format", "plink")
