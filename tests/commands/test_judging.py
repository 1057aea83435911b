"""cv, evaluate, simulate and report."""

import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from support import (
    assert_close,
    column,
    genotypes,
    imputed,
    only,
    read_bed,
    read_json,
    read_tsv,
    sample_ids,
    write_bed,
    write_rows,
    write_table,
)

from mrash_cli import fit, predict

FOLDS = np.arange(203) % 3


def cross_validate(mrash, cohort, *options):
    mrash("cv", *cohort.files, "--fold-file", write_table("folds.txt", FOLD=FOLDS), *options)
    return column("mrash.cv.tsv", "PRED")


def test_each_fold_is_predicted_by_a_separate_fit_on_the_others(mrash, cohort):
    cohort.x[FOLDS != 0, 0] = 1  # Constant in the first fold's training samples.
    write_bed("g", cohort.x)
    z = np.random.default_rng(0).normal(size=203)
    pred = cross_validate(mrash, cohort, "--covar", write_table("z.txt", Z=z), "--maf", 0.25)
    assert list(read_tsv("mrash.cv.tsv")) == ["FID", "IID", "TRAIT", "FOLD", "Y", "PRED", "SCORE"]
    metrics = read_json("mrash.cv.json")["traits"]["Y"]
    for fold in range(3):
        test = fold == FOLDS
        model = fit(cohort.x[~test], cohort.y[~test], z[~test], maf=0.25)
        assert_close(pred[test], predict(model, cohort.x[test], z[test]).pred["Y"], 1e-9)
        rmse = np.sqrt(np.mean((cohort.y - pred)[test] ** 2))
        assert metrics["folds"][str(fold)]["rmse"] == pytest.approx(rmse)
    assert metrics["pooled"]["r2"] == pytest.approx(
        1 - np.mean((cohort.y - pred) ** 2) / cohort.y.var()
    )


@pytest.mark.parametrize("options", [[], ["--preset", "paper"]])
def test_a_test_folds_phenotypes_do_not_reach_its_predictions(mrash, cohort, options):
    before = cross_validate(mrash, cohort, *options)
    write_table("y.txt", Y=np.where(FOLDS == 1, 100 - 7 * cohort.y, cohort.y))
    after = cross_validate(mrash, cohort, *options)
    assert np.array_equal(after[FOLDS == 1], before[FOLDS == 1])
    assert not np.allclose(after[FOLDS == 0], before[FOLDS == 0])


def test_random_folds_are_even_and_a_fold_file_must_be_whole(mrash, cohort):
    mrash("cv", *cohort.files, "--folds", 4)
    assert sorted(np.unique(column("mrash.cv.tsv", "FOLD"), return_counts=True)[1]) == [
        50,
        51,
        51,
        51,
    ]
    write_table("folds.txt", FOLD=FOLDS[:200])
    assert "3 samples have no fold" in mrash(
        "cv", *cohort.files, "--fold-file", "folds.txt", status=2
    )


def r2_of(y, *columns):
    design = np.column_stack([np.ones(len(y)), *columns])
    return 1 - np.var(y - design @ np.linalg.lstsq(design, y, rcond=None)[0]) / y.var()


@pytest.mark.parametrize("with_covariate", [False, True])
def test_the_pooled_gain_does_not_depend_on_the_counted_allele(mrash, cohort, with_covariate):
    z = np.random.default_rng(0).normal(size=203)
    y, centred = cohort.y + z, np.empty(203)
    write_table("y.txt", Y=y)
    covariates = [z] if with_covariate else []
    options = ["--covar", write_table("z.txt", Z=z)] if with_covariate else []
    for fold in range(3):
        test = fold == FOLDS
        own = only(fit(cohort.x[~test], y[~test], *(c[~test] for c in covariates)))
        centred[test] = np.nan_to_num(cohort.x[test] - own.mean) @ own.beta
    expected = r2_of(y, *covariates, centred) - r2_of(y, *covariates)
    for x in (cohort.x, 2 - cohort.x):
        write_bed("g", x)
        cross_validate(mrash, cohort, *options)
        pooled = read_json("mrash.cv.json")["traits"]["Y"]["pooled"]["r2_gain"]
        assert pooled == pytest.approx(expected, abs=0.005 if with_covariate else 1e-4)
        for given, goal in (([], pooled), (options, expected)):
            mrash("evaluate", *given, "--bootstrap", 0)
            gain = read_json("mrash.evaluate.json")["traits"]["Y"]["r2_gain"]
            assert gain == pytest.approx(goal, abs=1e-4)
    Path("mrash.cv.json").unlink()
    assert "that of PRED" in mrash("evaluate", "--bootstrap", 0)


def test_a_score_that_predicts_backwards_has_a_negative_gain(mrash, cohort):
    write_table("mrash.pred.tsv", TRAIT=["Y"] * 203, PRED=-cohort.y)
    mrash("evaluate", "--pheno", "y.txt", "--bootstrap", 0)
    assert read_json("mrash.evaluate.json")["traits"]["Y"]["r2_gain"] == pytest.approx(-1)


def test_training_samples_are_pointed_out_from_any_folder(mrash, cohort, monkeypatch):
    mrash("fit", *cohort.files, "--out", "models/m")
    mrash("predict", "--bfile", "g", "--model", "models/m", "--out", "scores/m")
    monkeypatch.chdir("scores")
    assert "trained the model" in mrash("evaluate", "--pred", "m", "--pheno", "../y.txt")


def test_evaluate_equals_the_textbook_formulas(mrash):
    rng = np.random.default_rng(0)
    score, z = rng.normal(size=400).round(1), rng.normal(size=400)
    y, pred = score + z + rng.normal(size=400), 0.3 + score + 0.8 * z
    case = 1 + (y > 0.5)
    rows = [[i, i, "Q", p, s] for i, p, s in zip(sample_ids(400), pred, score, strict=True)]
    rows += [[i, i, "B", s, s] for i, s in zip(sample_ids(400), score, strict=True)]
    write_rows("mrash.pred.tsv", [["FID", "IID", "TRAIT", "PRED", "SCORE"], *rows])
    write_table("y.txt", sample_ids(400)[::-1], B=case[::-1], Q=y[::-1])
    assert "AUC" in mrash("evaluate", "--pheno", "y.txt")
    q, b = read_json("mrash.evaluate.json")["traits"].values()
    gain = r2_of(y, z, score) - r2_of(y, z)
    expected = {
        "r2": 1 - np.mean((y - pred) ** 2) / y.var(),
        "correlation": np.corrcoef(y, pred)[0, 1],
        "rmse": np.sqrt(np.mean((y - pred) ** 2)),
        "calibration_slope": np.polyfit(pred, y, 1)[0],
        "r2_gain": gain,
        "partial_correlation": np.sqrt(gain / (1 - r2_of(y, z))),
    }
    for name, value in expected.items():
        assert q[name] == pytest.approx(value)
        assert q["intervals"][name][0] < value < q["intervals"][name][1]
    fisher = np.tanh(np.arctanh(q["correlation"]) + np.array([-1.96, 1.96]) / 397**0.5)
    assert q["intervals"]["correlation"] == pytest.approx(fisher, abs=0.01)
    pairs = np.sign(score[case == 2, None] - score[case == 1])
    assert b["auc"] == pytest.approx((pairs.mean() + 1) / 2) and "auc" not in q
    mrash("evaluate", "--pheno", "y.txt", "--covar", write_table("z.txt", Z=z), "--bootstrap", 0)
    b = read_json("mrash.evaluate.json")["traits"]["B"]
    assert b["r2_gain"] == pytest.approx(r2_of(case, z, score) - r2_of(case, z))
    assert "no observed values" in mrash("evaluate", status=2)


@pytest.mark.parametrize("design", ["cohort", "independent", "equicorrelated", "given"])
def test_simulated_traits_follow_from_the_written_effects(mrash, cohort, design):
    source = ["--design", design, "--samples", 2001, "--variants", 120]
    source += ["--rho", 0.6] if design == "equicorrelated" else []
    source = ["--bfile", "g"] if design == "given" else source
    mrash("simulate", *source, "--causal", 9, "--pve", 0.3, "--noise", "t8")
    if design in ("cohort", "given"):
        x = imputed(read_bed("g" if design == "given" else "mrash"))
    else:
        x = np.array([values.to_numpy() for values in pq.read_table("mrash.parquet").columns[1:]])
    numbers = [int(name[1:]) - (design != "given") for name in read_tsv("mrash.effects.tsv")["ID"]]
    genetic = x[:, numbers] @ column("mrash.effects.tsv", "BETA")
    assert len(numbers) == 9
    assert_close(column("mrash.truth.tsv", "GENETIC"), genetic - genetic.mean())
    noise = column("mrash.pheno", "Y") - genetic
    assert genetic.var() / (genetic.var() + noise.var()) == pytest.approx(0.3, abs=0.05)
    neighbours = np.diag(np.corrcoef(x.T), 1).mean()
    expected = {"independent": (-0.02, 0.02), "equicorrelated": (0.55, 0.65)}.get(
        design, (0.3, 0.9)
    )
    assert expected[0] < neighbours < expected[1]
    listed = read_tsv("mrash.train")["IID"] + read_tsv("mrash.test")["IID"]
    assert sorted(listed) == sorted(read_tsv("mrash.pheno")["IID"])


def test_the_report_says_which_samples_it_shows(mrash, cohort):
    pytest.importorskip("matplotlib")
    write_rows("train", [[name] for name in sample_ids(150)])
    mrash("fit", *cohort.files, "--keep", "train")
    mrash("report", "--plots", "svg")
    html = Path("mrash.report.html").read_text()
    assert "BETA is made of" in html and "Gibbs chains" in html and "Revisions" in html
    assert "<td>training</td><td>150</td>" in html
    assert html.count('src="data:image/png') == html.count("src=") == 5 and "http" not in html
    assert len(list(Path().glob("mrash.Y.*.svg"))) == 5
    mrash("predict", "--bfile", "g")
    mrash("report", "--pheno", "y.txt")
    assert "<td>held-out</td><td>53</td>" in Path("mrash.report.html").read_text()


def test_the_report_leaves_out_predictions_of_another_model(mrash, cohort):
    pytest.importorskip("matplotlib")
    for command in (["fit", *cohort.files], ["cv", *cohort.files], ["predict", "--bfile", "g"]):
        mrash(*command)
    write_table("y.txt", Y=cohort.y[:100])
    mrash("fit", *cohort.files)
    for options in ([], ["--pheno", write_table("all.txt", Y=cohort.y)]):
        assert "another model" in mrash("report", *options)
        assert "held-out" not in Path("mrash.report.html").read_text()


def test_the_report_leaves_out_cv_with_other_options(mrash, cohort):
    pytest.importorskip("matplotlib")
    mrash("cv", *cohort.files)
    for options, shown in (([], True), (["--chr", 1], False)):
        mrash("fit", *cohort.files, *options)
        assert ("differs in --chr" in mrash("report")) != shown
        assert ("cross-validated" in Path("mrash.report.html").read_text()) == shown


def test_users_text_stays_text_in_every_output(mrash, cohort):
    pytest.importorskip("matplotlib")
    names = ["=1+1", "<b>$x^$", "a'b", "../x", "tab\there"]
    ids = ["<i>", "=2", "NA", "007", "Zoë", *sample_ids(203)[5:]]
    write_bed("g", cohort.x, ids, [["$<u>^", f"<s>{j}", 0, j + 1, "A", "G"] for j in range(150)])
    write_table("y.txt", ids, **{f'"{name}"': cohort.y for name in names})
    mrash("fit", *cohort.files, "--out", "out/m")
    mrash("predict", "--bfile", "g", "--model", "out/m", "--out", "out/m")
    mrash("evaluate", "--pred", "out/m", "--pheno", "y.txt", "--out", "out/m", "--bootstrap", 0)
    mrash("report", "--model", "out/m", "--out", "out/m", "--plots", "png")
    mrash("export", "--model", "out/m", "--out", "out/m", "--format", "plink")
    table = read_tsv("out/m.pred.tsv")
    assert table["IID"][:203] == ids and table["TRAIT"][::203] == names
    assert list(read_json("out/m.evaluate.json")["traits"]) == names
    html = Path("out/m.report.html").read_text()
    assert "&lt;b&gt;" in html and not any(tag in html for tag in ("<b>", "<s>", "<u>"))
    assert len(list(Path("out").glob("m.*.weights.tsv"))) == 5
    assert {path.name for path in Path().iterdir()} == {"g.bed", "g.bim", "g.fam", "y.txt", "out"}


def test_a_missing_extra_names_its_install_command(mrash, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in mrash("report", status=2)


def test_another_herd_with_the_same_ids_is_held_out(mrash, cohort):
    mrash("fit", *cohort.files)
    herd = genotypes(203, 150, seed=5)
    for shared, options in ((0, []), (20, []), (203, ["--chr", 1, "--min-overlap", 0])):
        write_bed("herd", np.vstack([cohort.x[:shared], herd[shared:]]))
        mrash("predict", "--bfile", "herd", *options)
        printed = mrash("evaluate", "--pheno", "y.txt", "--bootstrap", 0)
        assert f"Up to {shared} of these" in printed if shared else "Warning" not in printed


def test_a_single_score_is_paired_with_a_trait_of_another_name(mrash, cohort):
    mrash("fit", *cohort.files)
    mrash("predict", *cohort.files[:2])
    mrash("evaluate", "--pheno", "y.txt")
    expected = read_json("mrash.evaluate.json")["traits"]
    write_table("one.txt", HEIGHT=cohort.y)
    write_table("two.txt", AGE=cohort.y[::-1], HEIGHT=cohort.y)
    for options in (["one.txt"], ["two.txt", "--pheno-name", "HEIGHT"]):
        assert "'Y' is compared with 'HEIGHT'" in mrash("evaluate", "--pheno", *options)
        assert read_json("mrash.evaluate.json")["traits"] == expected
    assert "--pheno-name" in mrash("evaluate", "--pheno", "two.txt", status=2)
    assert "no column 'Z'" in mrash("evaluate", "--pheno", "one.txt", "--pheno-name", "Z", status=2)
