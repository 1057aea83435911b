"""Tables of trials as breeders keep them, and warnings of what they may not mean."""

import numpy as np
import pytest
from support import (
    assert_close,
    column,
    genotypes,
    only,
    read_json,
    read_tsv,
    sample_ids,
    trait,
    write_bed,
    write_rows,
    write_table,
)

from mrash_cli import fit

N = 300
X = genotypes(N, 120, linkage=0.3)
GENETIC = trait(X, 20, pve=1)
RNG = np.random.default_rng(0)
Y, ORDER = GENETIC + 0.7 * RNG.normal(size=N), RNG.permutation(N)
FIT = ["fit", "--bfile", "g", "--average", "off", "--quiet", "--pheno"]


def fitted(mrash, table, *options):
    assert "Warning" not in mrash(*FIT, table, *options)
    return column("mrash.fitted.tsv", "PRED")


def write_columns(path, **columns):
    return write_rows(path, [columns, *zip(*columns.values(), strict=True)])


@pytest.fixture
def clean(mrash):
    write_bed("g", X)
    return fitted(mrash, write_table("clean.txt", Y=Y))


def test_ids_are_found_in_any_column(mrash, clean):
    names = np.array(sample_ids(N))
    columns = {
        "plot": range(N),
        "sire": names[ORDER[::-1] // 9],
        "Y": Y[ORDER],
        "cow": names[ORDER],
    }
    assert_close(fitted(mrash, write_columns("y.txt", **columns), "--pheno-name", "Y"), clean)


@pytest.mark.parametrize("ungenotyped", [0, 12])
def test_a_tie_between_columns_of_ids_is_for_the_user_to_settle(mrash, clean, ungenotyped):
    write_bed("g", X, [str(k + 1) for k in range(N)])
    entries = np.r_[ORDER + 1, 900 + np.arange(ungenotyped)][::-1]
    y, plots = np.r_[Y[ORDER], np.zeros(ungenotyped)][::-1], 1 + np.arange(len(entries))
    table = write_columns("y.txt", plot=plots, entry=entries, Y=y)
    assert "'plot' and 'entry' could both" in mrash(*FIT, table, "--pheno-name", "Y", status=2)
    settled = ["--id-column", "entry", "--keep", table]
    assert_close(fitted(mrash, table, "--pheno-name", "Y", *settled), clean)
    mrash("predict", "--bfile", "g", *settled)
    mrash("evaluate", "--pheno", table, "--bootstrap", 0, *settled)
    assert read_json("mrash.evaluate.json")["traits"]["Y"]["r2"] > 0.5
    assert "no column 'entri'" in mrash(*FIT, table, "--id-column", "entri", status=2)
    named = write_columns("named.txt", id=plots, entry=entries, Y=y)
    assert "--id-column" in mrash(*FIT, named, "--pheno-name", "Y")


def test_numbered_entries_are_found_beside_an_index_and_replicates(mrash, clean):
    write_bed("g", X, [str(k + 1) for k in range(N)])
    columns = {"": range(N), "rep": 1 + ORDER % 2, "entry": ORDER + 1, "Y": Y[ORDER]}
    assert_close(fitted(mrash, write_columns("y.txt", **columns), "--pheno-name", "Y"), clean)


def test_replicated_entries_tie_with_the_plots_but_traits_do_not(mrash):
    write_bed("g", X, [str(k + 1) for k in range(N)])
    plots, entries = 1 + np.arange(100), 1 + ORDER[ORDER < 100] % 50
    table = write_columns("y.txt", no=plots, code=entries, Y=Y[entries - 1])
    assert "'no' and 'code' could both" in mrash(*FIT, table, "--repeated", status=2)
    table = write_columns("y.txt", cow=plots[:60], weight=150 + ORDER[:60] // 2, Y=Y[:60])
    assert "IDs" not in mrash(*FIT, table)


@pytest.mark.parametrize("header", [["calf", "bull", "cow", "Y"], ["ID", "P1", "P2", "Y"], []])
def test_genotyped_parents_never_stand_in_for_their_offspring(mrash, clean, header):
    calves = [f"s{k}" if k < 30 else f"ungenotyped{k}" for k in range(100)]
    rows = [[name, f"s{100 + k}", f"s{200 + k}", Y[k]] for k, name in enumerate(calves)]
    table = write_rows("y.txt", [header, *rows] if header else [[0, *row] for row in rows])
    mrash(*FIT, table, "--pheno-name", "Y" if header else "PHENO3", "--keep", table)
    assert read_tsv("mrash.fitted.tsv")["IID"] == calves[:30]


def test_the_column_of_ids_serves_records_covariates_weights_and_folds(mrash):
    write_bed("g", X, [str(k + 1) for k in range(N)])
    owners = np.tile(ORDER, 2)
    values = {"Y": Y[owners] + RNG.normal(size=2 * N), "W": 1 + owners % 3, "AGE": owners % 7 / 2}
    options = ["cv", "--bfile", "g", "--repeated", "--pheno-name", "Y", "--covar-name", "AGE"]
    options += [
        "--weights-name",
        "W",
        "--average",
        "off",
        "--pheno",
        "y.txt",
        "--fold-file",
        "y.txt",
    ]
    write_columns("y.txt", IID=owners + 1, FOLD=owners % 2, **values)
    mrash(*options, "--out", "plain")
    write_columns("y.txt", plot=1 + np.arange(2 * N), entry=owners + 1, FOLD=owners % 2, **values)
    mrash(*options, "--id-column", "entry")
    assert_close(column("mrash.cv.tsv", "PRED"), column("plain.cv.tsv", "PRED"))


def test_tassels_tables(mrash, clean):
    rows = [["<Numeric>", ""], ["<Trait>", "Y", ""], *zip(sample_ids(N), Y, strict=True)]
    assert_close(fitted(mrash, write_rows("y.txt", rows)), clean)
    rows = [["<Phenotype>"], ["taxa", "factor", "data"], ["Taxa", "site", "Y"]]
    write_rows("y.txt", [*rows, *zip(sample_ids(N), ORDER % 3, Y, strict=True)])
    assert_close(fitted(mrash, "y.txt"), clean)
    mrash("fit", "--bfile", "g", "--pheno", "y.txt", "--covar", "y.txt", "--pheno-name", "Y")
    assert "site=2" in read_json("mrash.summary.json")["traits"]["Y"]["covariates"]


@pytest.mark.parametrize("words", [("control", "Case"), ("no", "yes"), ("FALSE", "TRUE"), "NY"])
def test_cases_and_controls_may_be_words(mrash, words):
    write_bed("g", X)
    numbers = np.where(np.arange(N) % 50, np.median(Y) < Y, np.nan)
    cells = ["None" if value != value else words[int(value)] for value in numbers]
    expected = fitted(mrash, write_table("y.txt", D=numbers), "--family", "binomial")
    table = write_columns("words.txt", IID=sample_ids(N), D=cells)
    assert_close(fitted(mrash, table, "--family", "auto"), expected)
    by_python = fit(X, {"D": np.array(cells)}, family="binomial", average="off")
    assert_close(only(by_python).beta, column("mrash.coef.tsv", "BETA"), 1e-4)


def test_words_stay_categories_in_a_covariate(mrash, clean):
    treatment, smoker = (
        np.array(["none", "None", "10mg", "n/a"])[ORDER % 4],
        np.where(Y > 3, "yes", "no"),
    )
    mrash(*FIT, write_table("y.txt", Y=Y, T=treatment, S=smoker), "--covar-name", "T,S")
    summary = read_json("mrash.summary.json")["traits"]["Y"]
    assert list(summary["covariates"]) == ["T=10mg", "T=None", "T=none", "S=no", "S=yes"]
    assert summary["n_samples"] == N * 3 / 4


def test_a_table_that_is_read_three_times_warns_once(mrash, clean):
    ids = [f"other{k}" if k % 2 else name for k, name in enumerate(sample_ids(N))]
    rows = [
        ["Trial é"],
        ["IID", "AGE", "W", "Y"],
        *zip(ids, ORDER / 7, 1 + ORDER % 2, Y, strict=True),
    ]
    with open("y.txt", "w", encoding="cp1252") as file:
        file.writelines("\t".join(map(str, row)) + "\n" for row in rows)
    printed = mrash(*FIT, "y.txt", "--covar-name", "AGE", "--weights-name", "W")
    assert [printed.count(words) for words in ("samples matched", "a title", "UTF-8")] == [1, 1, 1]


def test_a_fixed_sigma2_beside_weights_is_explained(mrash, clean):
    errors = 0.5 * np.exp(0.3 * np.random.default_rng(1).normal(size=N))
    options = [write_table("y.txt", Y=Y, W=errors**-2), "--weights-name", "W", "--fix-sigma2"]
    meant = f"{1 / np.mean(errors**-2):.4g}"
    assert f"give --fix-sigma2 {meant}." in " ".join(mrash(*FIT, *options, 1).split())
    assert "Warning" not in mrash(*FIT, *options, meant)


@pytest.mark.parametrize("repeated", [False, True])
def test_standard_errors_given_as_weights_get_a_warning(mrash, clean, repeated):
    rng, owners = np.random.default_rng(1), np.tile(np.arange(N), 1 + repeated)
    errors = np.exp(0.7 * rng.normal(size=N))[owners]
    y, ids = GENETIC[owners] + errors * rng.normal(size=len(owners)), [f"s{k}" for k in owners]
    options = [write_table("y.txt", ids, Y=y, W=errors, RIGHT=errors**-2, Y_SE=errors**-2)]
    options += ["--pheno-name", "Y", *["--repeated"] * repeated, "--weights-name"]
    assert "noisiest" in mrash(*FIT, *options, "W")
    assert "Warning" not in mrash(*FIT, *options, "RIGHT")
    assert "named like a standard error" in mrash(*FIT, *options, "Y_SE")


@pytest.mark.parametrize("repeated", [False, True])
def test_years_that_no_slope_fits_get_a_warning(mrash, clean, repeated):
    rng, owners = np.random.default_rng(1), np.tile(np.arange(N), 1 + repeated)
    year, ids = rng.integers(4, size=len(owners)), [f"s{k}" for k in owners]
    y = GENETIC[owners] + rng.normal(size=len(owners))
    columns = {"Y": y + np.array([0, 3, -2, 1])[year], "TREND": y + year, "year": 2021 + year}
    options = [write_table("y.txt", ids, **columns, season=[f"s{k}" for k in year])]
    options += [*["--repeated"] * repeated, "--covar-name", "year", "--pheno-name"]
    assert "--categorical year" in mrash(*FIT, *options, "Y")
    assert "Warning" not in mrash(*FIT, *options, "TREND")
    assert "Warning" not in mrash(*FIT, *options, "Y", "--categorical", "year")
    assert "--categorical" not in mrash(*FIT, *options, "Y", "--covar-name", "season")


def test_a_curve_that_the_covariates_already_fit_gets_no_warning(mrash, clean):
    age = 40 + ORDER % 30
    table = write_table("y.txt", Y=Y + (age - 55) ** 2 / 30, age=age, age2=age**2)
    assert "Warning" not in mrash(*FIT, table, "--covar-name", "age,age2")
