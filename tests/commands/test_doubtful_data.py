"""Data that can be read, but would give a poor model without a word."""

import numpy as np
import pytest
from support import (
    assert_close,
    column,
    genotypes,
    imputed,
    only,
    trait,
    write_bed,
    write_parquet,
    write_table,
)

from mrash_cli import fit, predict


@pytest.mark.parametrize(
    ("values", "code", "count"),
    [("normal", -99, 1), ("normal", 999, 30), ("binary", -99, 3), ("scores", 99, 1)],
)
def test_an_extreme_value_is_pointed_out(mrash, cohort, values, code, count):
    y = {"normal": cohort.y, "binary": cohort.y > 3, "scores": cohort.y.round()}[values] * 1.0
    write_table("y.txt", Y=y)
    assert "extreme values" not in mrash("fit", *cohort.files, "--dry-run")
    y[7 : 7 + count] = code
    write_table("y.txt", Y=y)
    assert f"such as {code} for sample 's7" in mrash("fit", *cohort.files, "--dry-run")
    assert "extreme values" not in mrash("fit", *cohort.files, "--dry-run", "--missing-code", code)


def near_twins(differing):
    x = genotypes(400, 100)
    x[:, 1] = x[:, 0]
    x[:differing, 1] = np.where(x[:differing, 0] == 1, 2, 1)
    return x


def test_two_variants_do_not_combine_to_explain_an_outlier():
    x = near_twins(1)
    y = np.where(np.arange(400) == 0, -99, trait(x))
    ours = only(fit(x, y, tol=1e-9))
    ridge = only(fit(x, y, grid=[0], maf_power=ours.summary["maf_power"], tol=1e-9))
    assert "background alone" in ours.summary["warnings"][0]
    assert not ours.beta_sparse.any() and np.abs(ours.beta).max() < 1
    assert ours.summary["elbo"] == pytest.approx(ridge.summary["elbo"], abs=0.01)


def test_effects_that_cancel_are_kept_if_many_samples_show_them():
    x = near_twins(60)
    y = 5 * (x[:, 0] - x[:, 1]) + np.random.default_rng(0).normal(size=400)
    assert only(fit(x, y)).beta[:2] == pytest.approx([5, -5], abs=0.4)


@pytest.mark.parametrize("code", [-1, 3, 5, 9])
def test_a_code_for_missing_among_calls_is_pointed_out(mrash, cohort, code):
    files = "--parquet", "g.parquet", "--pheno", "y.txt"
    write_parquet("g.parquet", np.nan_to_num(cohort.x, nan=code))
    assert f"holds {code} among dosages" in mrash("fit", *files)
    for coding in (cohort.x - 1, cohort.x + cohort.x[::-1]):  # The second is tetraploid.
        write_parquet("g.parquet", coding)
        assert "among dosages" not in mrash("fit", *files)


def test_maf_of_markers_that_are_present_or_absent(cohort):
    x = np.sign(cohort.x)
    frequency = np.nanmean(x, axis=0)
    kept = only(fit(x, cohort.y, maf=0.4))
    assert kept.rows.tolist() == np.flatnonzero(np.abs(frequency - 0.5) <= 0.1).tolist()
    assert "0 or 1" in kept.summary["warnings"][0]


@pytest.mark.parametrize(("factor", "warned"), [(1, False), (0.5, True), (2, True)])
def test_rescaled_dosages_get_a_warning_at_prediction(cohort, caplog, factor, warned):
    predict(fit(cohort.x, cohort.y), factor * cohort.x)
    assert ("coded alike" in caplog.text) == warned


def test_standardizing_nearly_constant_dosages_gets_a_warning(cohort):
    x = imputed(cohort.x)
    assert not only(fit(x, cohort.y, standardize=True)).summary["warnings"]
    x[:, :9] /= 500
    assert "9 variants" in only(fit(x, cohort.y, standardize=True)).summary["warnings"][0]


def test_a_category_that_only_one_trait_lacked_costs_only_its_predictions(mrash, cohort):
    herd = np.array(list("ABC"))[np.arange(203) % 3]
    write_table("y.txt", U=cohort.y, V=np.where(herd == "C", np.nan, cohort.y), HERD=herd)
    mrash("fit", *cohort.files, "--covar-name", "HERD")
    assert "67 samples" in mrash("predict", "--bfile", "g", "--covar", "y.txt")
    u, v = (column("mrash.pred.tsv", "PRED", name) for name in "UV")
    assert_close(u, column("mrash.fitted.tsv", "PRED", "U"), 1e-12)
    assert_close(v[herd != "C"], column("mrash.fitted.tsv", "PRED", "V"), 1e-12)
    assert np.isnan(v[herd == "C"]).all()


def test_dates_as_a_covariate_get_a_warning(mrash, cohort):
    write_table("z.txt", BORN=[f"2020-01-{1 + i % 28:02}" for i in range(203)])
    assert "each date" in mrash("fit", *cohort.files, "--covar", "z.txt", "--dry-run")


@pytest.mark.parametrize(("position", "expected"), [(40_000_000, "23"), (9000, "X")])
def test_a_sheeps_autosomes_keep_their_numbers_in_an_export(mrash, cohort, position, expected):
    bim = [[23 + j // 40, ".", 0, position + j, "A", "G"] for j in range(150)]
    write_bed("g", cohort.x, bim=bim)
    mrash("fit", *cohort.files)
    mrash("export", "--format", "plink")
    with open("mrash.Y.weights.tsv") as weights:
        assert weights.readlines()[1].startswith(f"{expected}:{position}:")
