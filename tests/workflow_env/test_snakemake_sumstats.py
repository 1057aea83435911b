import json

import pytest
from pipeline import CONFIGS, read_table, run

FOLDER = CONFIGS / "snakemake/sumstats"
COMMAND = ["snakemake", "--snakefile", FOLDER / "Snakefile", "--cores", 2, "--configfile"]


def scores(path):
    return [float(row["SCORE"]) for row in read_table(path)]


def test_gwas_files_become_the_scores_of_the_plain_commands(tmp_path):
    def here(*command):
        return run(*command, cwd=tmp_path)

    sizes = ["--samples", 600, "--variants", 300, "--traits", 2]
    here("mrash", "simulate", *sizes, "--sumstats", "--out", "a b")
    studies = {"first": "a b.Y1.gwas.tsv", "second": {"sumstats": "a b.Y2.gwas.tsv", "maf": 0.2}}
    settings = {"studies": studies, "panel": "a b", "cohort": ["a b"], "out": "my results"}
    (tmp_path / "settings.json").write_text(json.dumps(settings))
    here(*COMMAND, "settings.json")

    here("mrash", "fit", "--sumstats", "a b.Y2.gwas.tsv", "--ld", "a b", "--maf", 0.2)
    here("mrash", "predict", "--bfile", "a b")
    expected = scores(tmp_path / "mrash.pred.tsv")
    assert scores(tmp_path / "my results/second.pred.tsv") == pytest.approx(expected, abs=1e-3)
    assert "first" in (tmp_path / "my results/first.report.html").read_text()
    assert "Nothing to be done" in here(*COMMAND, "settings.json")


def test_the_template_is_planned(tmp_path):
    (tmp_path / "data").mkdir()
    filesets = [f"{name}.{kind}" for name in ("panel", "cohort") for kind in ("bed", "bim", "fam")]
    for name in ("height.tsv.gz", *filesets):
        (tmp_path / "data" / name).touch()
    plan = run(*COMMAND, FOLDER / "config.yaml", "--dry-run", "--printshellcmds", cwd=tmp_path)
    assert "--sumstats=data/height.tsv.gz --trait-name=height --ld results/reference" in plan
