import re

import pytest
from pipeline import CONFIGS, read_table, run

EXAMPLES = sorted(CONFIGS.glob("*.toml"))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_example_passes_a_dry_run(example, cohort, tmp_path):
    pheno = f"{cohort}.pheno"
    if "cis-window" in example.read_text():
        rows, pheno = read_table(pheno), tmp_path / "expression.bed"
        header = ["#chr", "start", "end", "phenotype_id", *(row["IID"] for row in rows)]
        gene = ["1", "4999", "5000", "gene", *(row["Y1"] for row in rows)]
        pheno.write_text("\t".join(header) + "\n" + "\t".join(gene) + "\n")
    command = ["mrash", "fit", "--bfile", cohort, "--pheno", pheno, "--config", example]
    assert "Memory needed" in run(*command, "--dry-run", cwd=tmp_path)


def test_keys_that_are_commented_out_are_options_too():
    keys = {key for path in EXAMPLES for key in re.findall(r"# ([\w-]+) = ", path.read_text())}
    assert keys
    assert keys <= set(re.findall(r"--([\w-]+)", run("mrash", "fit", "--help")))
