from pathlib import Path

import numpy as np
import pytest
from support import (
    UNAVERAGED,
    assert_close,
    bim_rows,
    column,
    genotypes,
    imputed,
    only,
    read_json,
    read_tsv,
    sample_ids,
    trait,
    write_bed,
    write_parquet,
    write_rows,
    write_table,
)

import mrash_cli
from mrash_cli import fit
from mrash_cli.engine.design import store
from mrash_cli.io.genotypes import streaming
from mrash_cli.run.fitting import budget


def beta(prefix="mrash", name=None):
    return column(f"{prefix}.coef.tsv", "BETA", name)


def summary(prefix="mrash", name="Y"):
    return read_json(f"{prefix}.summary.json")["traits"][name]


def test_writes_every_file_with_its_columns(mrash, cohort):
    assert "Converged" in mrash("fit", *cohort.files, "--out", "a b/c[1]/y.1")
    out = "a b/c[1]/y.1"
    headers = {
        "coef": "TRAIT CHR POS ID A1 A2 MEAN BETA BETA_SPARSE SD PIP LFSR",
        "prior": "TRAIT K VARIANCE PI",
        "fitted": "FID IID TRAIT Y PRED SCORE",
    }
    for kind, header in headers.items():
        assert list(read_tsv(f"{out}.{kind}.tsv")) == header.split()
    assert {"version", "options", "inputs", "traits"} <= read_json(f"{out}.summary.json").keys()
    keys = "n_samples n_variants intercept covariates sigma2 grid pi polygenic_variance elbo"
    assert {*keys.split(), "elbo_trace", "iterations", "converged", "stop_reason"} <= set(
        summary(out)
    )
    assert "203 training samples, 150 variants" in Path(f"{out}.fit.log").read_text()
    assert len(list(Path(out).parent.iterdir())) == 6
    score = imputed(cohort.x) @ beta(out)
    assert_close(column(f"{out}.fitted.tsv", "SCORE"), score, 1e-12)
    assert_close(column(f"{out}.fitted.tsv", "PRED"), score + summary(out)["intercept"], 1e-12)
    assert column(f"{out}.prior.tsv", "PI").sum() == pytest.approx(1)


@pytest.mark.parametrize("by_variant", [False, True])
def test_bed_parquet_and_array_give_the_same_fit(mrash, cohort, by_variant):
    mrash("fit", *cohort.files, "--out", "bed")
    write_parquet("g.parquet", cohort.x, by_variant, row_group_size=40)
    mrash("fit", "--parquet", "g.parquet", "--pheno", "y.txt")
    assert np.array_equal(beta(), beta("bed"))
    assert np.array_equal(beta(), only(fit(cohort.x, cohort.y)).beta)
    in_floats, packed = (only(fit(x, cohort.y, average="off")) for x in (cohort.x + 0.5, cohort.x))
    assert_close(in_floats.beta, packed.beta, 1e-4)


def test_a_dosage_late_in_the_file_is_not_rounded(cohort, monkeypatch):
    monkeypatch.setattr(streaming, "BLOCK_BYTES", 1 << 13)
    x = cohort.x.copy()
    x[7, -1] = 0.25
    assert_close(only(fit(x, cohort.y)).mean, np.nanmean(x, axis=0), 1e-9)


def test_one_file_per_chromosome_in_any_sample_order(mrash, cohort):
    mrash("fit", *cohort.files, "--out", "whole")
    order = np.random.default_rng(0).permutation(203)
    write_bed("c1", cohort.x[:, :75], bim=bim_rows(150)[:75])
    write_bed("c2", cohort.x[order, 75:], [f"s{i}" for i in order], bim_rows(150)[75:])
    files = ["--bfile", "c1", "--bfile", "c2.bed"]
    mrash("fit", *files, "--pheno", "y.txt")
    assert read_tsv("mrash.coef.tsv") == read_tsv("whole.coef.tsv")
    mrash("predict", *files)
    assert_close(column("mrash.pred.tsv", "PRED"), column("whole.fitted.tsv", "PRED"), 1e-12)


def test_the_fam_file_gives_the_trait_by_default(mrash, cohort):
    write_rows(
        "g.fam", [[i, i, 0, 0, 1, y] for i, y in zip(sample_ids(203), cohort.y, strict=True)]
    )
    mrash("fit", "--bfile", "g")
    assert np.array_equal(beta(), only(fit(cohort.x, cohort.y)).beta)


def test_filters_equal_a_fit_on_what_they_leave(mrash, cohort):
    write_rows("keep", [[f"s{i}", f"s{i}"] for i in range(180)])
    write_rows("remove", [[f"s{i}"] for i in range(20)])
    write_rows("extract", [[f"v{j}"] for j in range(10, 150)])
    write_rows("exclude", [["v20", "v21"]])
    lists = [
        word for name in ("keep", "remove", "extract", "exclude") for word in (f"--{name}", name)
    ]
    printed = mrash("fit", *cohort.files, *lists, "--chr", 1, "--maf", 0.3, "--geno", 0.025)
    x = cohort.x[20:180]
    frequency, number = np.nanmean(x, axis=0) / 2, np.arange(150)
    kept = (np.minimum(frequency, 1 - frequency) >= 0.3) & (np.isnan(x).mean(0) <= 0.025)
    kept &= (number >= 10) & (number < 75) & ~np.isin(number, [20, 21])
    assert read_tsv("mrash.coef.tsv")["ID"] == [f"v{j}" for j in np.flatnonzero(kept)]
    assert np.array_equal(beta(), only(fit(x[:, kept], cohort.y[20:180])).beta)
    assert "20 samples dropped by --remove" in printed and "dropped by --maf" in printed


def test_covariates_of_every_kind(mrash, cohort):
    rng = np.random.default_rng(0)
    age, site = rng.normal(50, 9, 203), rng.choice(["north", "east", "west"], 203)
    y = cohort.y + age / 10 + 2 * (site == "west")
    age[:3] = np.nan
    write_table(
        "all.txt", AGE=age, Y=y, SITE=site, ONE=np.ones(203), MONTHS=12 * age, K=[0.1] * 203
    )
    names = ["--covar-name", "AGE,SITE,ONE,MONTHS,K"]
    printed = mrash("fit", "--bfile", "g", "--pheno", "all.txt", "--covar", "all.txt", *names)
    assert "3 samples dropped for a gap" in printed and "collinear: ONE, MONTHS, K." in printed
    z = np.column_stack([age, site == "north", site == "west"])
    clean = only(fit(cohort.x[3:], y[3:], z[3:]))
    assert_close(beta(), clean.beta)
    effects = summary()["covariates"]
    assert effects["SITE=east"] == effects["ONE"] == 0
    ours = [effects[name] for name in ("AGE", "SITE=north", "SITE=west")]
    assert_close(ours, list(clean.summary["covariates"].values()))
    mrash("fit", "--bfile", "g", "--pheno", "all.txt", *names, "--out", "one_file")
    assert np.array_equal(beta("one_file"), beta())


def test_columns_without_a_header_are_shared_only_within_one_file(mrash, cohort):
    z = np.random.default_rng(0).normal(size=(2, 203))
    ids = sample_ids(203)
    write_rows("traits", zip(ids, ids, cohort.y, z[0], strict=True))
    write_rows("covariates", zip(ids, ids, *z, strict=True))
    files = ["--bfile", "g", "--pheno", "traits", "--covar"]
    mrash("fit", *files, "covariates", "--pheno-name", "PHENO1")
    assert list(summary(name="PHENO1")["covariates"]) == ["COVAR1", "COVAR2"]
    mrash("fit", *files, "covariates", "--covar-name", "COVAR2")
    assert list(read_json("mrash.summary.json")["traits"]) == ["PHENO1", "PHENO2"]
    for names in (["--covar-name", "COVAR2"], ["--pheno-name", "PHENO1"]):
        mrash("fit", *files, "traits", *names)
        assert np.array_equal(beta(), only(fit(cohort.x, cohort.y, z[0])).beta)


def test_plinks_case_control_codes_need_no_guessing(mrash, cohort):
    status = np.concatenate([[0, -9], 1 + (cohort.y > 3)[2:]])
    write_table("y.txt", Y=status)
    files = [*cohort.files, "--covar", write_table("z.txt", PARITY=np.arange(203) % 4)]
    assert "--missing-code 0,-9" in mrash("fit", *files)
    printed = mrash("fit", *files, "--missing-code", 0, "--quiet")
    assert "-9 is read as a value" in printed and "0 is read as missing in the covariate" in printed
    mrash("fit", *files, "--missing-code", "0,-9", "--covar-missing-code", "NA")
    assert summary()["n_samples"] == 201


def test_a_list_that_names_nobody_may_remove_but_not_keep(mrash, cohort):
    nobody = write_rows("list", [["x", "x"]])
    assert "drops nobody" in mrash("fit", *cohort.files, "--remove", nobody)
    assert summary()["n_samples"] == 203
    assert "No sample ID in common" in mrash("fit", *cohort.files, "--keep", nobody, status=2)


def test_a_variant_in_two_files_is_refused(mrash, cohort):
    copy = write_bed("copy", cohort.x[:, 5:7], bim=bim_rows(150)[5:7])
    assert "'v5' is in both" in mrash("fit", *cohort.files, "--bfile", copy, status=2)


@pytest.mark.parametrize("start", ["first", "first.model.parquet", "first.coef.tsv", "swapped.txt"])
def test_a_start_from_a_file_continues_where_it_stood(mrash, cohort, start):
    fixed = ["--polygenic", "off", "--grid", "0,0.1", "--fix-pi", "0.8,0.2", "--fix-sigma2", 0.5]
    plain = [*cohort.files, *fixed, "--tol", 0, "--no-accelerate", "--init"]
    mrash("fit", *plain, "null", "--max-iter", 2, "--out", "first")
    rows = [[f"v{j}", "G", "A", -value] for j, value in enumerate(beta("first"))]
    write_rows("swapped.txt", [["ID", "A1", "A2", "BETA"], *rows[::-1]])
    mrash("fit", *plain, start, "--max-iter", 1)
    mrash("fit", *plain, "null", "--max-iter", 3, "--out", "straight")
    assert_close(beta(), beta("straight"))


def test_flags_beat_the_config_which_beats_the_preset(mrash, cohort):
    Path("c.toml").write_text(
        'preset = "paper"\nbfile = "g"\ninit = "null"\nmax-iter = 7\nseed = 5\n'
    )
    mrash("fit", "--config", "c.toml", "--pheno", "y.txt", "--max-iter", 3)
    options = read_json("mrash.summary.json")["options"]
    chosen = [options[key] for key in ("grid", "init", "max_iter", "seed")]
    assert chosen == ["paper", "null", 3, 5]


def test_not_converging_is_a_warning_or_with_strict_a_failure(mrash, cohort):
    assert "Not converged" in mrash("fit", *cohort.files, "--max-iter", 2, "--quiet")
    assert (summary()["converged"], summary()["stop_reason"]) == (False, "max_iter")
    assert "did not converge" in mrash("fit", *cohort.files, "--max-iter", 2, "--strict", status=3)
    assert mrash("fit", *cohort.files, "--strict", "--quiet") == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--maf", "0.7"], "--maf must be a number of at least 0 and at most 0.5"),
        (["--maf", "0.5", "--geno", "0", "--chr", "2"], "no variant passes"),
        (["--polygenic", "1"], "--polygenic must be auto, off or"),
        (["--tol", "nan"], "--tol must be"),
        (["--threads", "0"], "--threads must be"),
        (["--grid", "1,0"], "must rise"),
        (["--fix-pi", "1"], "needs a known grid"),
        (["--grid", "0,1", "--fix-pi", "1"], "1 weights for 2"),
        (["--grid", "0,1", "--fix-pi", "1,1"], "add up to 1"),
        (["--memory", "lots"], "such as 800M"),
        (["--memory", "50M"], "needs at least"),
        (["--shard", "3/2"], "I/N"),
        (["--shard", "1/2"], "only 1 trait."),
        (["--pheno", "other.txt"], "takes one file"),
        (["--pheno-name", "Z"], "no column 'Z'"),
        (["--covar", "y.txt"], "both traits and covariates"),
        (["--covar", "y.txt", "--covar-name", "Y", "--pheno-name", "Y"], "both a trait and"),
        (["--cis-window", "5"], "expression BED"),
        (["--init", "y.txt"], "columns ID and BETA"),
        (["--out", "y.txt/below"], "cannot write"),
        (["--tmp-dir", "y.txt"], "--tmp-dir"),
        (
            ["--config", "typo.toml"],
            "typo.toml: There is no option 'max_itr'. Did you mean max-iter?",
        ),
        (["--config", "y.txt"], "not valid TOML"),
        (["--no-such-flag"], "--no-such-flag"),
    ],
)
def test_bad_usage_gets_a_short_message_and_writes_no_result(mrash, cohort, arguments, message):
    Path("typo.toml").write_text("max_itr = 3")
    printed = mrash("fit", *cohort.files, *arguments, "--quiet", status=2)
    assert message in printed and len(printed.splitlines()) <= 2
    assert {path.name for path in Path().glob("*mrash*")} <= {"mrash.fit.log"}


def test_a_constant_trait_is_refused_by_name(mrash, cohort):
    write_table("y.txt", Y=cohort.y, FLAT=np.full(203, 4.0))
    assert "'FLAT' can't be fitted: it is constant" in mrash("fit", *cohort.files, status=2)
    assert "constant" in Path("mrash.fit.log").read_text()


@pytest.mark.parametrize("name", ["o.fitted.tsv", "o.fit.log"])
def test_an_input_is_never_overwritten(mrash, cohort, name):
    before = write_table(Path(name), Y=cohort.y).read_text()
    assert "overwrite" in mrash("fit", "--bfile", "g", "--pheno", name, "--out", "o", status=2)
    assert Path(name).read_text() == before


def test_a_dry_run_reports_and_writes_nothing(mrash, cohort):
    printed = mrash("fit", *cohort.files, "--dry-run")
    assert "203 samples, 150 variants" in printed and "Memory needed" in printed
    assert not list(Path().glob("*mrash*"))


@pytest.mark.parametrize("form", ["bed", "dosages"])
@pytest.mark.parametrize(
    "options", [UNAVERAGED, ["--preset", "paper"], ["--spectrum", "estimated"]]
)
def test_streaming_from_disk_gives_the_same_result(mrash, monkeypatch, form, options):
    """Streaming changes the rounding of an exact spectrum, but not of an estimated one.

    The first sums XX' in single precision, in panels that follow the chunks on disk. That moves a
    fit by up to 4e-5 under some BLAS kernels, so only there is the bound 1e-4.
    """
    x = genotypes(600, 700, missing=0.02)
    y = trait(x)
    write_table("y.txt", A=y, B=np.where(np.arange(600) % 5, y, np.nan))
    files = (
        ["--bfile", write_bed("g", x)]
        if form == "bed"
        else ["--parquet", write_parquet("g.pq", x * 0.9)]
    )
    arguments = ["fit", *files, "--pheno", "y.txt", *options]
    mrash(*arguments, "--out", "memory")
    monkeypatch.setattr(store, "CHUNK_BYTES", 1 << 14)
    monkeypatch.setattr(budget, "row_bytes", lambda *_: 1 << 21)  # As if the cohort were huge.
    assert "Streaming" in mrash(
        *arguments, "--memory", "1G", "--threads", 2, "--tmp-dir", "scratch"
    )
    assert_close(beta(), beta("memory"), 1e-4 if options == UNAVERAGED else 1e-6)
    assert not list(Path("scratch").iterdir())


def test_too_little_scratch_space_is_refused_at_once(mrash, cohort, monkeypatch):
    monkeypatch.setattr(budget, "row_bytes", lambda *_: 1 << 45)
    monkeypatch.setattr(budget, "block_size", lambda _: 0)
    assert "of scratch space, but" in mrash("fit", *cohort.files, status=1)


def test_the_python_interface_is_small_and_writes_only_when_asked(mrash, cohort):
    public = "InputError Model MrashError NotConvergedError Predictions ResourceError"
    assert mrash_cli.__all__ == [
        *public.split(),
        "cross_validate",
        "fit",
        "load_model",
        "predict",
        "save_model",
        "store_ld",
    ]
    before = set(Path().iterdir())
    model = fit(bfile="g", y={"height": cohort.y})
    assert set(Path().iterdir()) == before and list(model.traits) == ["height"]
    mrash_cli.save_model(model, "saved.parquet")
    assert mrash_cli.load_model("saved.parquet").summary() == model.summary()
    from_file = mrash_cli.predict("saved.parquet", bfile=Path("g"))
    assert_close(from_file.score["height"], imputed(cohort.x) @ only(model).beta, 1e-12)
    with pytest.raises(mrash_cli.InputError, match="203 samples"):
        fit(cohort.x, cohort.y[:-1])
    with pytest.raises(mrash_cli.InputError, match="no option 'maxiter'"):
        fit(cohort.x, cohort.y, maxiter=3)


def test_help_and_version(mrash):
    assert mrash("--version") == f"mrash {mrash_cli.__version__}\n"
    for command in ("fit", "predict", "cv", "evaluate", "report", "simulate", "export", "merge"):
        assert f"mrash {command} " in mrash(command, "--help").partition("Examples:")[2]
