"""Where one option meets another, or one run meets the files of the last."""

from pathlib import Path

import numpy as np
import pytest
from support import read_json, write_rows, write_table

from mrash_cli import InputError, fit


def test_a_new_model_leaves_no_table_of_the_last(mrash, cohort):
    rng = np.random.default_rng(0)
    write_table("two.txt", A=cohort.y, B=cohort.y + rng.normal(size=len(cohort.y)))
    write_rows("a.txt", [["ID", "CODING"], *([f"v{j}", j % 2] for j in range(150))])
    mrash("fit", "--bfile", "g", "--pheno", "two.txt", "--joint", "--annot", "a.txt")
    tables = [Path("mrash.enrichment.tsv"), Path("mrash.correlations.tsv")]
    mrash("fit", *cohort.files, "--pheno-name", "absent", status=2)
    assert all(table.exists() for table in tables)
    mrash("fit", *cohort.files)
    assert not any(table.exists() for table in tables)


def test_a_model_of_a_gwas_is_not_taken_for_the_last_one_with_its_prefix(mrash):
    mrash("simulate", "--samples", 300, "--variants", 250, "--sumstats", "--out", "s")
    individuals = ["fit", "--bfile", "s", "--pheno", "s.pheno", "--keep", "s.test"]
    mrash(*individuals)
    mrash("fit", "--sumstats", "s.Y.gwas.tsv", "--ld", "s")
    assert not Path("mrash.fitted.tsv").exists()
    assert "same ID" not in mrash(*individuals, "--borrow", "mrash", "--out", "other")
    mrash(*individuals)
    assert not Path("mrash.sumstats.tsv").exists()


def test_an_input_that_is_named_as_such_a_table_is_kept(mrash, cohort):
    write_table("mrash.sumstats.tsv", Y=cohort.y)
    mrash("fit", "--bfile", "g", "--pheno", "mrash.sumstats.tsv")
    assert Path("mrash.sumstats.tsv").exists()


def test_shards_take_a_prevalence_as_the_whole_run_does(mrash, cohort):
    cases = 1 * (cohort.y > np.median(cohort.y))
    options = ["fit", "--bfile", "g", "--family", "auto", "--prevalence", 0.1, "--pheno"]
    write_table("two.txt", A=cases, B=1 - cases)
    assert "one disease" in mrash(*options, "two.txt", "--shard", "1/2", status=2)
    write_table("mixed.txt", A=cohort.y, B=cases)
    for index in (1, 2):
        mrash(*options, "mixed.txt", "--shard", f"{index}/2", "--out", f"part{index}")
    mrash("merge", "part1", "part2")
    traits = read_json("mrash.summary.json")["traits"]
    assert traits["A"]["family"] == "gaussian" and traits["B"]["prevalence"] == 0.1


def test_the_screen_shows_the_share_that_was_borrowed(mrash, cohort):
    printed = mrash("fit", *cohort.files, "--max-iter", 1, "--out", "first")
    assert "Borrowed" not in printed and "after 1 iteration." in printed
    printed = mrash("fit", *cohort.files, "--borrow", "first")
    share = read_json("mrash.summary.json")["traits"]["Y"]["pve_borrowed"]
    assert "Borrowed PVE" in printed and f" {share:.4g} " in printed


def test_draws_refuse_units_that_they_can_not_hold(cohort):
    for unit in (1e-50, 1e50):
        with pytest.raises(InputError, match="--draws needs other units"):
            fit(cohort.x, unit * cohort.y, draws=10)


def test_a_wrong_python_argument_gets_a_short_message(cohort):
    with pytest.raises(InputError, match=r"^--borrow must be a path, not this Model\.$"):
        fit(cohort.x, cohort.y, borrow=fit(cohort.x, cohort.y))
    with pytest.raises(InputError, match="must be auto, on or off, not False"):
        fit(cohort.x, cohort.y, average=False)


def test_a_gwas_takes_its_columns_from_toml_and_exports_only_with_genotypes(mrash):
    mrash("simulate", "--samples", 300, "--variants", 250, "--sumstats", "--out", "s")
    gwas = Path("s.Y.gwas.tsv")
    gwas.write_text(gwas.read_text().replace("\tEA\t", "\tODD\t"))
    Path("c.toml").write_text(f'sumstats = "{gwas}"\nld = "s"\ncolumns = {{a1 = "ODD"}}\n')
    assert "column ODD" in mrash("fit", "--config", "c.toml")
    export = ["export", "--model", "mrash", "--format", "predictdb"]
    assert "the fit read no file" in mrash(*export, status=2)
    mrash(*export, "--bfile", "s")
