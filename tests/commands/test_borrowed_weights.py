"""--borrow, as users give it."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import (
    assert_close,
    bim_rows,
    column,
    genotypes,
    only,
    read_json,
    sample_ids,
    trait,
    write_bed,
    write_rows,
    write_table,
)

from mrash_cli import fit

N, P = 300, 400
ALL = genotypes(N + 1200, P, linkage=0.3)
FILES = ["--bfile", "g", "--pheno", "y.txt", "--average", "off", "--threads", 1]


def write_weights(path, weights, swapped=False):
    rows = [
        [f"v{j}", *("GA" if swapped else "AG"), -w if swapped else w] for j, w in enumerate(weights)
    ]
    return write_rows(path, [["ID", "A1", "A2", "BETA"], *rows])


def summary():
    return read_json("mrash.summary.json")["traits"]["Y"]


def beta(prefix="mrash"):
    return column(f"{prefix}.coef.tsv", "BETA")


@pytest.fixture
def study(mrash):
    """A small cohort, and ridge weights from a larger one."""
    rng = np.random.default_rng(0)
    effects = rng.normal(size=P)
    effects /= np.std(ALL @ effects)
    y = ALL @ effects + rng.normal(size=len(ALL))
    write_bed("g", ALL[:N])
    write_table("y.txt", Y=y[:N])

    def ridge(rows):
        x = ALL[rows] - ALL[rows].mean(0)
        return np.linalg.solve(x.T @ x + np.eye(P) / effects.var(), x.T @ y[rows])

    def error(*options):
        printed = mrash("fit", *FILES, *options)
        assert "Warning" not in printed
        return np.var(ALL @ (beta() - effects))

    return SimpleNamespace(
        y=y, effects=effects, ridge=ridge, error=error, weights=ridge(slice(N, None))
    )


def test_honest_weights_are_worth_about_one_and_improved_upon(study):
    error = study.error("--borrow", write_weights("w.txt", study.weights))
    assert summary()["borrowed"]["w.txt"] == pytest.approx(1, abs=0.2)
    assert 0.25 < summary()["pve_borrowed"] < 0.5
    assert error < 1.03 * np.var(ALL @ (study.weights - study.effects)) < 0.6 * study.error()


def test_the_form_the_alleles_and_the_units_of_the_weights_do_not_matter(mrash, study):
    ids = [f"t{i}" for i in range(len(ALL) - N)]
    write_bed("other", 2 - ALL[N:], ids, [[*row[:4], "G", "A"] for row in bim_rows(P)])
    write_table("other.txt", ids, Z=study.y[N:])
    mrash("fit", "--bfile", "other", "--pheno", "other.txt", "--grid", "0", "--out", "other")
    weights = -beta("other")
    mrash("fit", *FILES, "--borrow", write_weights("w.txt", weights), "--out", "plain")
    catalog = [["#format_version=2.0"], ["#pgs_id=PGS000001"], ["#weight_type=OR"]]
    catalog += [["chr_name", "chr_position", "effect_allele", "other_allele", "effect_weight"]]
    catalog += [
        [v[0], v[3], "A", "G", np.exp(w)] for v, w in zip(bim_rows(P), weights, strict=True)
    ]
    for file in (
        *("other", "other.model.parquet", "other.coef.tsv"),
        write_rows("PGS000001.txt", catalog),
        write_weights("swapped.txt", weights, swapped=True),
        write_weights("small.txt", 1e-10 * weights),
        write_weights("large.txt", -1e10 * weights),
    ):
        study.error("--borrow", file)
        assert_close(beta(), beta("plain"), 1e-3)
    by_python = fit(bfile="g", pheno="y.txt", average="off", borrow=[Path("w.txt")])
    assert_close(only(by_python).beta, beta("plain"), 1e-3)


def test_several_studies_add_up_and_a_useless_one_costs_little(study):
    halves = [slice(N, N + 600), slice(N + 600, None)]
    first, second = (write_weights(f"w{k}.txt", study.ridge(rows)) for k, rows in enumerate(halves))
    useless = write_weights("useless.txt", np.random.default_rng(5).normal(size=P))
    assert study.error("--borrow", useless) < 1.03 * study.error()
    one = study.error("--borrow", first)
    assert (
        study.error(
            "--borrow", first, "--borrow", write_weights("twin.txt", study.ridge(halves[0]))
        )
        < 1.03 * one
    )
    assert study.error("--borrow", first, "--borrow", useless, "--borrow", second) < 0.9 * one
    assert abs(summary()["borrowed"]["useless.txt"]) < 0.01


def test_a_score_that_is_a_covariate_already_is_worth_nothing(study):
    covariate = ["--covar", write_table("z.txt", PGS=ALL[:N] @ study.weights)]
    study.error(*covariate)
    without = beta()
    others = [write_weights(f"w{k}.txt", study.ridge(slice(N + k, None, 6))) for k in range(6)]
    file = write_weights("w.txt", study.weights)
    study.error(*covariate, "--borrow", file)
    assert_close(beta(), without, 1e-2)
    study.error(
        *covariate, "--borrow", file, *(word for own in others for word in ("--borrow", own))
    )
    assert summary()["borrowed"]["w.txt"] == 0


@pytest.mark.parametrize("command", ["fit", "cv"])
def test_weights_that_were_trained_on_these_samples_get_a_warning(mrash, study, command):
    leaked = write_weights("w.txt", study.ridge(slice(N)))
    assert "trained on these samples" in mrash(command, *FILES, "--borrow", leaked)
    mrash("fit", *FILES, "--out", "own")
    assert "300 samples with the same ID" in mrash(command, *FILES, "--borrow", "own", "--dry-run")


@pytest.mark.parametrize("sigma2", [1, 0.1])
def test_a_fixed_sigma2_does_not_hide_that(mrash, study, sigma2):
    leaked = write_weights("w.txt", study.ridge(slice(N)))
    assert "trained on these" in mrash("fit", *FILES, "--borrow", leaked, "--fix-sigma2", sigma2)


@pytest.mark.parametrize("fixed", [[], ["--fix-sigma2", 0.02]])
def test_a_file_with_the_frequencies_of_these_samples_gets_a_warning(mrash, study, fixed):
    """The score of a sparse trait fits no better than its heritability allows."""
    y = trait(ALL, 8, pve=0.8)
    write_table("y.txt", Y=y[:N])
    write_bed("other", ALL[N : 2 * N], ids := [f"t{i}" for i in range(N)])
    write_table("other.txt", ids, Y=y[N : 2 * N])
    for name, files in (("own", FILES), ("other", ["--bfile", "other", "--pheno", "other.txt"])):
        mrash("fit", *files, "--out", name)
        mrash("export", "--model", name, "--format", "pgs-catalog", "--genome-build", "NR")
        for file in ("mrash.Y.pgs.txt.gz", f"{name}.coef.tsv"):
            printed = mrash("cv", *FILES, "--folds", 3, "--borrow", file, *fixed)
            assert ("these very samples" in " ".join(printed.split())) == (name == "own")


def test_honest_weights_may_have_had_this_cohort_for_their_panel(study):
    rows = [[f"v{j}", "A", w, ALL[:N, j].mean()] for j, w in enumerate(study.weights)]
    study.error("--borrow", write_rows("w.txt", [["ID", "A1", "BETA", "MEAN"], *rows]))
    assert summary()["borrowed"]["w.txt"] > 0.5


def test_log_odds_serve_a_disease_and_borrowed_says_what_beta_holds(mrash, study):
    risk = 1 / (1 + np.exp(-1.5 * (ALL[:N] - ALL.mean(0)) @ study.effects))
    write_table("y.txt", Y=1 * (np.random.default_rng(3).random(N) < risk))
    # Nothing but the borrowed weights can give an effect to a variant that is constant here.
    write_bed("g", np.where(np.arange(P) == 7, 1, ALL[:N]))
    study.error("--family", "binomial", "--borrow", write_weights("w.txt", 1.5 * study.weights))
    coefficient = summary()["borrowed"]["w.txt"]
    assert coefficient == pytest.approx(1, abs=0.35)
    assert beta()[7] == pytest.approx(coefficient * 1.5 * study.weights[7], rel=1e-5)


def test_even_the_true_effects_on_a_disease_get_no_warning(mrash, study):
    liabilities = ALL @ study.effects + np.random.default_rng(1).normal(size=(6, len(ALL)))
    write_bed("g", ALL[:700])
    cases = {f"D{k}": 1 * (own > own.mean() + 0.7)[:700] for k, own in enumerate(liabilities)}
    write_table("y.txt", **cases)
    file = write_weights("w.txt", study.effects)
    assert "Warning" not in mrash("fit", *FILES, "--family", "binomial", "--borrow", file)


def test_cv_predict_export_and_report_include_what_is_borrowed(mrash, study):
    borrow, r2 = ["--borrow", write_weights("w.txt", study.weights)], []
    for more in ([], borrow):
        assert "Warning" not in mrash("cv", *FILES, "--folds", 3, *more)
        r2.append(read_json("mrash.cv.json")["traits"]["Y"]["pooled"]["r2"])
    assert r2[1] > r2[0] + 0.1
    study.error(*borrow)
    mrash("predict", "--bfile", "g")
    assert_close(column("mrash.pred.tsv", "PRED"), column("mrash.fitted.tsv", "PRED"))
    mrash("export", "--format", "plink", "--out", "shared")
    assert_close(column("shared.Y.weights.tsv", "BETA"), beta())
    pytest.importorskip("matplotlib")
    mrash("report")
    assert "w.txt" in Path("mrash.report.html").read_text(encoding="utf-8")


def test_genes_borrow_the_weights_of_their_own_name(mrash, study):
    header = ["#chr", "start", "end", "phenotype_id", *sample_ids(N)]
    genes = [[1, 9999, 10000, name, *study.y[:N]] for name in "AB"]
    options = ["fit", "--bfile", "g", "--pheno", write_rows("genes.bed", [header, *genes])]
    options += ["--cis-window", 10000, "--borrow"]
    rows = [["A", f"v{j}", "A", "G", w] for j, w in enumerate(study.weights)]
    mrash(*options, write_rows("by_gene.txt", [["TRAIT", "ID", "A1", "A2", "BETA"], *rows]))
    traits = read_json("mrash.summary.json")["traits"]
    assert traits["A"]["borrowed"]["by_gene.txt"] > 0.5 and "borrowed" not in traits["B"]
    assert "named as a gene" in mrash(*options, write_weights("w.txt", study.weights), status=2)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["ID", "A1", "A2", "BETA"], ["rs1", "A", "G", 1]], "none of its weighted variants"),
        ([["ID", "A1", "A2", "BETA"], ["v1", "A", "G", 0]], "all of its weights are 0"),
        ([["ID", "A1", "A2", "BETA"], ["v1", "A", "G", "big"]], "big"),
        (None, "w.txt"),
    ],
)
def test_a_bad_file_is_refused(mrash, cohort, rows, message):
    file = write_rows("w.txt", rows) if rows else "w.txt"
    assert message in mrash("fit", *cohort.files, "--borrow", file, status=2)
