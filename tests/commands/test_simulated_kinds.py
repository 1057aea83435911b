"""simulate's diseases, weights, records and summary statistics."""

import numpy as np
import pytest
from gwas_data import marginal
from naive_logistic import irls
from support import assert_close, column, imputed, read_bed, read_json, read_tsv

SIZES = ["--samples", 3000, "--variants", 60, "--pve", 0.3]


def test_every_kind_of_trait_has_the_same_genetics_for_a_seed(mrash, tmp_path):
    mrash("simulate", *SIZES, "--out", "plain")
    for options in (["--family", "binomial", "--sumstats"], ["--repeated", "--weighted"]):
        mrash("simulate", *SIZES, *options)
        for kind in ("bed", "effects.tsv", "truth.tsv", "train"):
            old, new = (tmp_path / f"{out}.{kind}" for out in ("plain", "mrash"))
            assert old.read_bytes() == new.read_bytes()


def test_cases_have_the_highest_liabilities(mrash):
    mrash("simulate", *SIZES, "--out", "plain")
    mrash("simulate", *SIZES, "--family", "binomial", "--prevalence", 0.02)
    liability = column("plain.pheno", "Y")
    assert np.array_equal(column("mrash.pheno", "Y"), liability > np.quantile(liability, 0.98))


def test_weights_are_the_precisions_of_the_noise(mrash):
    mrash("simulate", *SIZES, "--weighted")
    noise = column("mrash.pheno", "Y") - column("mrash.truth.tsv", "GENETIC")
    weights, truth = column("mrash.weights", "WEIGHT"), read_json("mrash.simulate.json")["traits"]
    for part in (weights < np.median(weights), weights > np.median(weights)):
        assert np.mean((noise**2 * weights)[part]) == pytest.approx(truth["Y"]["sigma2"], rel=0.1)


def test_records_are_as_repeatable_as_asked(mrash):
    mrash("simulate", *SIZES, "--repeated", "--years", 2, "--repeatability", 0.6)
    table, years = read_tsv("mrash.pheno"), {"year1": {}, "year2": {}}
    for name, year, value in zip(table["IID"], table["YEAR"], table["Y"], strict=True):
        years[year][name] = float(value)
    first, second = years.values()
    assert len(first | second) == 3000
    pairs = np.array([(first[name], second[name]) for name in first if name in second])
    assert np.corrcoef(pairs.T)[0, 1] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("source", [SIZES, ["--bfile", "g"]])
def test_the_gwas_is_a_regression_on_the_training_samples(mrash, cohort, source):
    mrash("simulate", *source, "--sumstats")
    training = np.isin(read_tsv("mrash.pheno")["IID"], read_tsv("mrash.train")["IID"])
    x = imputed(read_bed("g" if "g" in source else "mrash")[training])
    fits = [np.polyfit(own, column("mrash.pheno", "Y")[training], 1, cov=True) for own in x.T]
    assert_close(column("mrash.Y.gwas.tsv", "BETA"), [beta[0] for beta, _ in fits])
    assert_close(column("mrash.Y.gwas.tsv", "SE"), [cov[0, 0] ** 0.5 for _, cov in fits])
    assert_close(column("mrash.Y.gwas.tsv", "EAF"), x.mean(0) / 2)


def test_the_gwas_of_a_disease_has_log_odds(mrash):
    mrash(
        "simulate",
        *SIZES,
        "--family",
        "binomial",
        "--prevalence",
        0.4,
        "--sumstats",
        "--test-share",
        0,
    )
    slopes = [irls(column("mrash.pheno", "Y"), own)[1] for own in read_bed("mrash").T]
    assert_close(column("mrash.Y.gwas.tsv", "LOG_OR"), slopes, 0.1)  # One Newton step.


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--prevalence", 0.1], "--family binomial"),
        (["--family", "binomial", "--prevalence", 1e-5], "no case"),
        (["--family", "binomial", "--weighted"], "for numbers"),
        (["--years", 3], "need --repeated"),
        (["--repeated", "--repeatability", 0.2], "below --pve"),
        (["--sumstats", "--design", "independent"], "alleles are named"),
    ],
)
def test_kinds_that_make_no_sense_are_refused(mrash, options, cause):
    assert cause in mrash("simulate", *options, status=2)


def test_ancestries_differ_in_frequency_and_each_has_a_gwas_of_its_training_set(mrash):
    mrash("simulate", "--ancestries", 2, "--samples", 2000, "--sumstats", "--out", "two")
    x, y = read_bed("two"), column("two.pheno", "Y")
    frequencies = []
    for name, everyone in (("POP1", range(1600)), ("POP2", range(1600, 2000))):
        training, test = (
            [int(iid[1:]) - 1 for iid in read_tsv(f"two.{name}.{kind}")["IID"]]
            for kind in ("train", "test")
        )
        assert sorted(training + test) == list(everyone)
        tested = [int(name[1:]) - 1 for name in read_tsv(f"two.Y.{name}.gwas.tsv")["ID"]]
        expected = marginal(x[np.ix_(training, tested)], y[training])[0]
        assert_close(column(f"two.Y.{name}.gwas.tsv", "BETA"), expected)
        frequencies.append(x[everyone].mean(0) / 2)
    a, b = frequencies
    assert np.sum((a - b) ** 2) / np.sum(a + b - 2 * a * b) == pytest.approx(0.1, abs=0.03)
    assert "made-up cohort" in mrash("simulate", "--ancestries", 2, "--bfile", "two", status=2)
