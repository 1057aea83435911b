"""Warnings that must come for tables that mislead, and never for ordinary ones."""

import numpy as np
import pytest
from support import read_tsv, sample_ids, write_bed, write_table

from mrash_cli.io.tables.covariates import read_covariates
from mrash_cli.io.tables.joining import align
from mrash_cli.io.tables.plausibility import warn_of_extreme_values
from mrash_cli.io.tables.samples import Samples

N = 400
SAMPLES = Samples(None, sample_ids(N), "g")


@pytest.mark.parametrize(
    ("mean", "sd", "code", "count"),
    [(100, 13, 0, 20), (100, 13, 0, 300), (0, 140, -999, 4), (30, 10, 99.9, 9), (170, 20, 0, 3)],
)
@pytest.mark.parametrize("digits", [0, 3])
def test_a_code_for_missing_that_stands_apart(caplog, mean, sd, code, count, digits):
    y = np.random.default_rng(0).normal(mean, sd, N).round(digits)
    y[:count] = code
    warn_of_extreme_values(["Y"], y[None], SAMPLES)
    assert f"{count} samples have the value {code}," in caplog.text
    assert f"--missing-code {code}," in caplog.text


def test_true_zeros_and_ties_get_no_warning(caplog):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        some = rng.random(N) < 0.6
        traits = [rng.poisson(mean, N) for mean in (0.3, 2, 5, 30)]
        traits += [
            some * rng.gamma(2, size=N),
            some * rng.poisson(4, N),
            some,
            rng.integers(1, 6, N),
        ]
        traits += [np.clip(rng.normal(50, 10, N), 30, 60), 10 * rng.binomial(10, 0.8, N)]
        warn_of_extreme_values(["Y"] * len(traits), np.array(traits, float), SAMPLES)
    assert "stands apart" not in caplog.text


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("10-B", "X10.B"), ("007", "7"), ("Line 5", "line_5"), ("12", "12.0"), ("A-1", "A1")],
)
def test_an_id_that_another_program_respelled(caplog, ours, theirs):
    align(Samples(None, [*SAMPLES.iid, ours], "t"), Samples(None, [*SAMPLES.iid, theirs], "g"))
    assert f"such as {ours!r} and {theirs!r}" in caplog.text


def test_samples_that_both_files_lose(caplog):
    align(Samples(None, [*SAMPLES.iid[5:], "1-11", "s999"], "t"), SAMPLES)
    align(SAMPLES.take(np.arange(9)), SAMPLES)
    assert not caplog.text
    align(Samples(None, [*SAMPLES.iid[100:], *(f"other{k}" for k in range(100))], "t"), SAMPLES)
    assert "'other0'" in caplog.text and "'s0'" in caplog.text


CYCLE = np.arange(N)


@pytest.mark.parametrize(
    ("name", "values", "warning"),
    [
        ("SEX", ["Mle"] + ["male", "female", "male"] * 133, "only one sample ('Mle')"),
        ("herd", CYCLE % 12, "--categorical herd"),
        ("Birth_HerdID", CYCLE % 200, "--categorical Birth_HerdID"),
        ("H", np.array([1001, 1002, 2001, 3507])[CYCLE % 4], "--categorical H"),
        ("AGE", np.where(CYCLE % 40, 40 + CYCLE % 30, 0), "--covar-missing-code 0"),
        ("AGE", 40 + CYCLE % 30, ""),
        ("YEAR", 1990 + CYCLE % 9, ""),
        ("herd_size", 20 + CYCLE % 50, ""),
        ("PARITY", 1 + CYCLE % 5, ""),
        ("batch", CYCLE % 2, ""),
    ],
)
def test_doubtful_covariates(tmp_path, caplog, name, values, warning):
    read_covariates(write_table(tmp_path / "z", **{name: values}), SAMPLES).encode(CYCLE)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(("trait", "first"), [("=Y", "s0"), ("Y", "@s"), ("Y", "-12")])
def test_names_that_look_like_formulas_are_kept_with_one_warning(mrash, cohort, trait, first):
    ids = [first, *sample_ids(203)[1:]]
    write_bed("g", cohort.x, ids)
    write_table("y.txt", ids, **{trait: cohort.y})
    for command in (["fit", *cohort.files], ["predict", "--bfile", "g"]):
        assert mrash(*command).count("for formulas") == (first != "-12")
    table = read_tsv("mrash.pred.tsv")
    assert (table["TRAIT"][0], table["IID"][0]) == (trait, first)
