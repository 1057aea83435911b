import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from support import (
    FIXTURES,
    SMALL,
    assert_close,
    bim_rows,
    column,
    imputed,
    read_bed,
    read_json,
    read_tsv,
    write_bed,
    write_parquet,
    write_rows,
    write_table,
)

from mrash_cli import InputError, fit, load_model, predict

needs_plink = pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")


@pytest.fixture
def fitted(mrash, cohort):
    mrash("fit", *cohort.files)
    cohort.beta, cohort.mean = (column("mrash.coef.tsv", name) for name in ("BETA", "MEAN"))
    cohort.score = imputed(cohort.x) @ cohort.beta
    return cohort


def scores(mrash, x, bim=None, *options):
    mrash("predict", "--bfile", write_bed("new", x, bim=bim), *options)
    return column("mrash.pred.tsv", "SCORE")


def test_predictions_for_the_training_samples_are_the_fitted_values(mrash, fitted):
    mrash("predict", "--bfile", "g")
    assert list(read_tsv("mrash.pred.tsv")) == [
        "FID",
        "IID",
        "TRAIT",
        "PRED",
        "SCORE",
        "PERCENTILE",
    ]
    assert_close(column("mrash.pred.tsv", "SCORE"), fitted.score, 1e-12)
    assert_close(column("mrash.pred.tsv", "PRED"), column("mrash.fitted.tsv", "PRED"), 1e-12)
    mrash("predict", "--parquet", write_parquet("g.parquet", fitted.x))
    assert_close(column("mrash.pred.tsv", "SCORE"), fitted.score, 1e-12)


def test_one_person_alone_gets_the_same_score(mrash, fitted):
    assert_close(scores(mrash, fitted.x[17:18]), fitted.score[17:18], 1e-12)


def test_variants_reordered_swapped_flipped_and_absent(mrash, fitted):
    x, bim = fitted.x.copy(), bim_rows(150)
    alleles = {1: ["G", "A"], 2: ["t", "c"], 3: ["C", "T"]}
    for j in range(150):
        bim[j][4:] = alleles.get(j % 4, ["A", "G"])
        x[:, j] = 2 - x[:, j] if j % 2 else x[:, j]
    absent = np.argsort(np.abs(fitted.beta))[:10]
    order = np.random.default_rng(0).permutation(np.delete(np.arange(150), absent))
    extra = [[3, "other", 0, 5, "A", "G"]]
    actual = scores(mrash, np.column_stack([x[:, order], x[:, 0]]), [bim[j] for j in order] + extra)
    known = fitted.x.copy()
    known[:, absent] = np.nan
    assert_close(actual, np.where(np.isnan(known), fitted.mean, known) @ fitted.beta, 1e-12)
    statuses = ["matched", "swapped", "flipped", "flipped"]
    expected = ["absent" if j in absent else statuses[j % 4] for j in range(150)]
    assert read_tsv("mrash.match.tsv")["STATUS"] == expected


def test_too_little_overlap_is_refused_by_count_or_by_weight(mrash, fitted):
    by_size = np.argsort(np.abs(fitted.beta))
    for name, lost in (("count", by_size[:50]), ("weight", by_size[-10:])):
        write_rows(name, [[f"v{j}"] for j in lost])
        printed = mrash("predict", "--bfile", "g", "--exclude", name, "--dry-run", status=2)
        assert "below --min-overlap 0.75" in printed and f"v{min(lost)}" in printed
    assert not Path("mrash.pred.tsv").exists()
    printed = mrash("predict", "--bfile", "g", "--exclude", "count", "--min-overlap", 0.5)
    assert "Warning: Overlap for trait 'Y': 66.7% by count" in printed


def test_covariates_at_prediction(mrash, cohort):
    rng = np.random.default_rng(0)
    age, batch = rng.normal(size=203), rng.choice([1, 2, 3], 203)
    write_table("z.txt", AGE=age, BATCH=batch)
    mrash("fit", *cohort.files, "--covar", "z.txt", "--categorical", "BATCH")
    expected, score = (column("mrash.fitted.tsv", name) for name in ("PRED", "SCORE"))
    assert "training means" in mrash("predict", "--bfile", "g")
    assert_close(column("mrash.pred.tsv", "PRED"), score + (expected - score).mean(), 1e-12)
    age[0] = expected[0] = np.nan
    write_table("z.txt", BATCH=batch, OTHER=["x"] * 203, AGE=age)
    assert "no PRED for 1 sample with" in mrash("predict", "--bfile", "g", "--covar", "z.txt")
    assert_close(column("mrash.pred.tsv", "PRED"), expected, 1e-12)
    write_table("z.txt", AGE=age, BATCH=[77] * 203)
    assert "'77', which training lacked" in mrash(
        "predict", "--bfile", "g", "--covar", "z.txt", status=2
    )


def test_the_fits_missing_code_and_categories_hold_at_prediction(mrash, cohort):
    age, batch = np.arange(203.0), np.arange(203) % 2 + 1
    age[5] = -999
    write_table("z.txt", AGE=age, BATCH=batch)
    mrash("fit", *cohort.files, "--covar", "z.txt", "--categorical", "BATCH", "--missing-code=-999")
    write_table("z.txt", AGE=age, BATCH=batch * 1.0)
    mrash(
        "predict", "--bfile", "g", "--covar", "z.txt", "--covar-name", "AGE,BATCH", "--memory", "2G"
    )
    expected = np.insert(column("mrash.fitted.tsv", "PRED"), 5, np.nan)
    assert_close(column("mrash.pred.tsv", "PRED"), expected, 1e-12)
    assert "needs about" in mrash("predict", "--bfile", "g", "--memory", "20M", status=2)


def test_dosages_in_no_known_coding_get_a_warning(mrash, fitted):
    for x, warned in ((fitted.x, False), (fitted.x[:1], False), (fitted.x - 1.6, True)):
        assert ("coded alike" in mrash("predict", "--parquet", write_parquet("g.pq", x))) == warned


def test_samples_with_few_calls_get_a_warning(mrash, fitted):
    x = np.nan_to_num(fitted.x[:4])
    x[1, :120] = np.nan
    printed = mrash("predict", "--bfile", write_bed("new", x))
    assert "About 20.0% of the calls" in printed
    assert "below 75% for 1 sample, such as 's1 s1'" in printed


def test_one_third_allele_in_a_file_of_one_person_is_no_strand_flip(mrash, cohort):
    bim = bim_rows(150)
    for j in range(20):
        bim[j][4:] = ["A", "T"]
    bim[30][4:] = ["G", "T"]
    write_bed("g", cohort.x, bim=bim)
    mrash("fit", *cohort.files)
    bim[30][4:] = ["0", "A"]
    scores(mrash, np.zeros((1, 150)), bim)
    assert (
        read_tsv("mrash.match.tsv")["STATUS"]
        == ["matched"] * 30 + ["mismatched"] + ["matched"] * 119
    )


def test_evaluate_points_out_training_samples(mrash, cohort):
    train = write_rows("train", [[f"s{i}"] for i in range(150)])
    mrash("fit", *cohort.files, "--keep", train, "--out", "model")
    mrash("predict", "--bfile", "g", "--model", "model")
    assert "150 of these samples trained" in mrash("evaluate", "--pheno", "y.txt")
    assert "trained" not in mrash("evaluate", "--pheno", "y.txt", "--remove", train)


def test_plain_arrays_must_have_the_columns_of_the_fit(cohort):
    z = np.random.default_rng(0).normal(size=(203, 3))
    model = fit(cohort.x, cohort.y, z[:, :2])
    with pytest.raises(InputError, match="149 columns"):
        predict(model, cohort.x[:, 1:])
    with pytest.raises(InputError, match="covariates are"):
        predict(model, cohort.x, z)


def plink_scores(*arguments):
    subprocess.run(
        ["plink2", *map(str, arguments), "--out", "plink"], check=True, capture_output=True
    )
    return column("plink.sscore", "SCORE1_SUM")


@needs_plink
def test_score_equals_plink_on_the_coefficient_file(mrash, fitted):
    theirs = plink_scores(
        "--bfile", "g", "--score", "mrash.coef.tsv", 4, 5, 8, "header", "cols=+scoresums"
    )
    assert_close(scores(mrash, fitted.x), theirs, 2e-5)


@needs_plink
@pytest.mark.parametrize(("named", "second"), [(True, 23), (False, 23), (False, "PAR1")])
def test_the_plink_export_gives_our_score_on_a_few_new_samples(mrash, cohort, named, second):
    bim = [
        [{2: second}.get(c, c), name if named else ".", *rest] for c, name, *rest in bim_rows(150)
    ]
    write_bed("g", cohort.x, bim=bim)
    mrash("fit", *cohort.files)
    command = (
        mrash("export", "--format", "plink").partition("SCORE1_SUM of: plink2")[2].splitlines()[0]
    )
    ours = scores(mrash, 2 - cohort.x[:9], [[*row[:4], "G", "A"] for row in bim])
    assert_close(plink_scores(*command.replace("NEW", "new").replace("'", "").split()), ours, 2e-5)


@needs_plink
def test_pgen_gives_the_same_fit_and_scores_as_bed(mrash, fitted):
    pytest.importorskip("pgenlib")
    subprocess.run(
        ["plink2", "--bfile", "g", "--make-pgen", "--out", "p"], check=True, capture_output=True
    )
    mrash("fit", "--pfile", "p", "--pheno", "y.txt", "--out", "pgen")
    assert read_tsv("pgen.coef.tsv") == read_tsv("mrash.coef.tsv")
    mrash("predict", "--pfile", "p")
    assert_close(column("mrash.pred.tsv", "SCORE"), fitted.score, 1e-12)


def test_a_model_of_format_1_opens_whole(mrash):
    path = FIXTURES / "format1.model.parquet"
    model, table = load_model(path), pq.read_table(path).to_pydict()
    assert model.summary() == read_json(FIXTURES / "format1.summary.json")
    for name, values in model.traits["A"].numbers().items():
        assert values.tolist() == table[name][: len(values)]
    mrash("predict", "--model", path, "--bfile", SMALL)
    x = read_bed(SMALL)
    for name, trait in model.traits.items():
        chosen = x[:, [int(id[1:]) for id in trait.variants.id.to_pylist()]]
        score = np.where(np.isnan(chosen), trait.mean, chosen) @ trait.beta
        terms = trait.summary["covariate_terms"]
        baseline = trait.summary["intercept"] + sum(term["mean"] * term["effect"] for term in terms)
        assert_close(column("mrash.pred.tsv", "PRED", name), baseline + score, 1e-12)


def test_a_newer_or_foreign_or_absent_model_is_refused(mrash, fitted):
    table = pq.read_table("mrash.model.parquet")
    newer = table.schema.metadata | {b"mrash.format_version": b"3"}
    pq.write_table(table.replace_schema_metadata(newer), "newer.parquet")
    write_parquet("g.parquet", fitted.x)
    cases = {
        "newer.parquet": "Upgrade",
        "g.parquet": "not an mrash model",
        "y.txt": "damaged",
        "no": "no such",
    }
    for name, message in cases.items():
        assert message in mrash("predict", "--bfile", "g", "--model", name, status=2)


def test_a_damaged_model_is_refused_or_reads_as_before(fitted):
    whole, before = Path("mrash.model.parquet").read_bytes(), load_model("mrash")
    rng, refused = np.random.default_rng(0), 0
    for attempt, place in enumerate(rng.integers(len(whole), size=400)):
        flipped = whole[:place] + bytes([whole[place] ^ 1 << attempt % 8]) + whole[place + 1 :]
        Path("bad.parquet").write_bytes(flipped if attempt % 10 else whole[:place])
        try:
            after = load_model("bad.parquet")
        except InputError:
            refused += 1
        else:
            assert after.summary() == before.summary()
            assert next(after.tables()).equals(next(before.tables()))
    assert refused > 200


def test_the_model_holds_no_sample(fitted):
    assert b"s101" not in Path("mrash.model.parquet").read_bytes()
