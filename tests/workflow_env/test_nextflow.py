"""Nextflow's engine can't be installed from PyPI, so its files are parsed and not run."""

import re
from pathlib import Path

from pipeline import CONFIGS, assert_same_results, run
from reftrace import ConfigFile, Module

MAIN, CONFIG = CONFIGS / "nextflow/main.nf", CONFIGS / "nextflow/nextflow.config"
STEPS = ["FIT", "MERGE", "PREDICT", "EVALUATE", "REPORT"]


def test_the_workflow_is_parsed_and_calls_each_process():
    module = Module.from_file(str(MAIN))
    assert isinstance(module, Module), module
    assert [process.name for process in module.processes] == STEPS
    assert re.findall(r"(?m)^    ([A-Z]+)\(", MAIN.read_text()) == STEPS


def test_the_configuration_is_parsed_and_declares_each_parameter():
    assert ConfigFile.from_file(str(CONFIG)).error is None
    declared = re.findall(r"(?m)^    (\w+) =", CONFIG.read_text().partition("\n}")[0])
    assert set(declared) == set(re.findall(r"params\.(\w+)", MAIN.read_text() + CONFIG.read_text()))


def script_of(process, values):
    """A script block as bash would get it. Blocks hold only names and choices of two texts."""

    def filled(found):
        if choice := re.fullmatch(r"(\w+) \? '(.*)' : '(.*)'", found[1]):
            return choice[2] if values[choice[1]] else choice[3]
        return str(values[found[1]])

    block = re.search(rf'(?s)process {process} .*?"""(.*?)"""', MAIN.read_text())[1]
    return re.sub(r"\\([$\\])", r"\1", re.sub(r"\$\{(.*?)\}", filled, block))


def test_the_script_blocks_give_the_result_of_one_fit(cohort, unsharded, tmp_path):
    values = {"beds": "geno1.bed", "params.shards": 2, "task.cpus": 1, "task.memory.toMega()": 1500}
    for kind in ("bed", "bim", "fam"):
        (tmp_path / f"geno1.{kind}").symlink_to(f"{cohort}.{kind}")
    for kind in ("pheno", "covar", "train", "test", "toml"):
        source = values[kind] = Path(f"{cohort}.{kind}")
        (tmp_path / kind).mkdir()
        (tmp_path / kind / source.name).symlink_to(source)

    scripts = [script_of("FIT", values | {"shard": shard}) for shard in (1, 2)]
    for script in scripts + [script_of(process, values) for process in STEPS[1:]]:
        run("bash", "-euc", script, cwd=tmp_path)

    assert_same_results(tmp_path / "mrash", unsharded)
    for name in re.findall(r"path '(mrash[\w.]+)'", MAIN.read_text()):
        assert (tmp_path / name).stat().st_size

    # The report sees only the files that its process declares.
    inputs = re.search(r"(?s)process REPORT .*?output:", MAIN.read_text())[0]
    (alone := tmp_path / "report").mkdir()
    for name in ["pheno", *re.findall(r"path '(.*?)'", inputs)]:
        (alone / name).symlink_to(tmp_path / name)
    run("bash", "-euc", script_of("REPORT", values), cwd=alone)
    assert "<td>held-out</td>" in (alone / "mrash.report.html").read_text()
    assert re.search(r"REPORT\((.*)\)", MAIN.read_text())[1].count(",") + 1 == inputs.count("path ")
