"""A run removes or replaces only what mrash wrote, and writes only where it was told to."""

import shutil
from pathlib import Path

import pytest
from gwas_data import gwas_of, write_gwas, write_panel
from support import FIXTURES, imputed, write_rows

TABLES = ["sumstats", "correlations", "enrichment", "fitted"]


@pytest.fixture
def gwas(cohort, mrash):
    x = imputed(cohort.x)
    write_panel("panel", cohort.x)
    return ["--sumstats", write_gwas("study.tsv", gwas_of(x, cohort.y)), "--ld", "panel"]


@pytest.mark.parametrize("table", TABLES)
def test_a_file_that_only_shares_the_prefix_is_kept(mrash, cohort, gwas, table):
    own = Path(f"mrash.{table}.tsv")
    own.write_text("mine\n")
    for _ in range(2):
        mrash("fit", *(gwas if table == "fitted" else cohort.files))
    mrash("predict", "--bfile", "panel")
    mrash("evaluate", "--pheno", "y.txt")
    mrash("fit", *cohort.files, "--borrow", "mrash", "--out", "other")
    assert own.read_text() == "mine\n"


@pytest.mark.parametrize("table", TABLES)
def test_nor_is_it_overwritten(mrash, cohort, gwas, table):
    write_rows("annot", [["ID", "ODD"], *([f"v{j}", j % 2] for j in range(150))])
    options = {"sumstats": gwas, "enrichment": [*cohort.files, "--annot", "annot"]}
    options["correlations"] = [*cohort.files, "--joint"]
    own = Path(f"mrash.{table}.tsv")
    own.write_text("mine\n")
    assert "would overwrite it" in mrash("fit", *options.get(table, cohort.files), status=2)
    assert own.read_text() == "mine\n" and not Path("mrash.model.parquet").exists()


def test_an_earlier_models_table_is_removed_and_logged(mrash, cohort, gwas):
    mrash("fit", *gwas)
    assert "Removed mrash.sumstats.tsv" in mrash("fit", *cohort.files)
    assert not Path("mrash.sumstats.tsv").exists()
    mrash("fit", *gwas)
    assert "Removed mrash.fitted.tsv" in Path("mrash.fit.log").read_text()
    assert not Path("mrash.fitted.tsv").exists()


@pytest.mark.parametrize("doubt", ["edited", "no model", "damaged model", "released model"])
def test_without_proof_it_stays(mrash, cohort, gwas, doubt):
    mrash("fit", *gwas)
    table, model = Path("mrash.sumstats.tsv"), Path("mrash.model.parquet")
    if doubt == "edited":
        table.write_text(table.read_text() + "# Checked.\n")
    elif doubt == "no model":
        model.unlink()
    elif doubt == "damaged model":
        model.write_bytes(model.read_bytes()[:100])
    else:
        shutil.copy(FIXTURES / "format2.model.parquet", model)
    before = table.read_bytes()
    assert "does not describe this model" in mrash("fit", *cohort.files)
    assert table.read_bytes() == before
