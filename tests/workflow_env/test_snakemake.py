import json
import re
import shutil
from pathlib import Path

import pytest
from pipeline import CONFIGS, assert_same_results, read_table, run
from snakemake.cli import parse_args

FOLDER = CONFIGS / "snakemake"


def snakemake(folder, settings, *flags, status=0):
    (folder / "settings.json").write_text(json.dumps(settings))
    command = ["snakemake", "--snakefile", FOLDER / "Snakefile", "--configfile", "settings.json"]
    return run(*command, "--cores", 2, *flags, cwd=folder, status=status)


def inputs(cohort, *keys):
    return {"bfile": str(cohort)} | {key: f"{cohort}.{key}" for key in ("pheno", *keys)}


def test_shards_give_the_result_of_one_fit(cohort, unsharded, tmp_path):
    settings = inputs(cohort, "covar", "test") | {
        "fit_config": f"{cohort}.toml",
        "out": "my results/all",
        "shards": 2,
        "threads": 1,
        "mem_mb": 1500,
    }
    snakemake(tmp_path, settings)

    out = tmp_path / settings["out"]
    assert_same_results(out, unsharded)
    assert "Y3" in Path(f"{out}.report.html").read_text()
    options = json.loads(Path(f"{out}.shards/2of2.summary.json").read_text())["options"]
    assert (options["threads"], options["memory"]) == (1, 1500 << 20)
    assert "Nothing to be done" in snakemake(tmp_path, settings)


def test_the_template_predicts_those_who_were_not_fitted(cohort, tmp_path):
    (tmp_path / "data").mkdir()
    for kind in ("bed", "bim", "fam", "pheno", "train"):
        shutil.copy(f"{cohort}.{kind}", tmp_path / f"data/cohort.{kind}")
    template = re.sub(r"(?m)^test:.*", "", (FOLDER / "config.yaml").read_text())
    (tmp_path / "my.yaml").write_text(template)
    command = ["snakemake", "--snakefile", FOLDER / "Snakefile", "--configfile", "my.yaml"]
    run(*command, "--cores", 1, "results/mrash.pred.tsv", cwd=tmp_path)

    predicted = {row["IID"] for row in read_table(tmp_path / "results/mrash.pred.tsv")}
    assert predicted == {row["IID"] for row in read_table(f"{cohort}.test")}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covars": "x"}, "Unknown settings: covars"),
        ({"test": None}, "train or test"),
        ({"fit_config": "fit.toml"}, "Remove missing_code from fit.toml"),
    ],
)
def test_settings_that_would_mislead_are_refused(cohort, tmp_path, change, message):
    (tmp_path / "fit.toml").write_text('missing-code = "-999"\n')
    assert message in snakemake(tmp_path, inputs(cohort, "test") | change, "--dry-run", status=1)


def test_the_slurm_profile_is_parsed():
    _, arguments = parse_args(["--profile", str(FOLDER / "slurm")])
    assert (arguments.executor, arguments.retries) == ("slurm", 2)


def test_the_slurm_profile_gives_every_step_its_resources(cohort, tmp_path):
    flags = ["--profile", FOLDER / "slurm", "--dry-run", "--printshellcmds"]
    plan = snakemake(tmp_path, inputs(cohort, "test") | {"mem_mb": 1500}, *flags)
    assert "--memory 1500M" in plan
    minutes = dict(re.findall(r"(?s)rule (\w+):.*?runtime=(\d+)", plan))
    assert (minutes["fit"], minutes["merge"]) == ("720", "60")
    assert not re.search(r"(?m)runtime: \d+\b", (FOLDER / "slurm/config.yaml").read_text())
