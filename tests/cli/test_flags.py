"""Flags, help and shell completion."""

import dataclasses
import os
import re
from pathlib import Path

import numpy as np
import pytest
from support import read_json, run_process, write_rows, write_table

from mrash_cli.options import parsing, resolve
from mrash_cli.options.fit import FitOptions

COMMANDS = [
    "fit",
    "predict",
    "cv",
    "evaluate",
    "report",
    "simulate",
    "export",
    "merge",
    "warmup",
    "ld",
]


@pytest.fixture
def options_of(mrash, monkeypatch):
    """The options that a command line of fit comes to."""
    seen = []
    monkeypatch.setattr("mrash_cli.commands.fit.fit", seen.append)

    def parse(line):
        mrash("fit", *line.split())
        return seen[-1]

    return parse


@pytest.mark.parametrize(
    ("spaced", "plain"),
    [
        ("--covar-name A B --seed 3", "--covar-name A,B --seed 3"),
        ("--covar-name A, B , C", "--covar-name A,B,C"),
        ("--pheno-name=A B --pheno-name C", "--pheno-name A,B,C"),
        ("--missing-code -9 NA -999", "--missing-code -9,NA,-999"),
        ("--chr 1-3 X --keep a b,c", "--chr 1-3,X --keep a --keep b,c"),
        ("--grid 0 1 --fix-pi 0.5 0.5", "--grid 0,1 --fix-pi 0.5,0.5"),
    ],
)
def test_lists_may_have_spaces(options_of, spaced, plain):
    assert options_of(spaced) == options_of(plain) != options_of("")


def test_a_second_word_after_any_other_flag_is_refused(mrash):
    assert "b.txt" in mrash("fit", "--pheno", "a.txt", "b.txt", status=2)


def test_a_flag_turns_off_each_switch_of_a_config_file(options_of):
    switches = [
        field.name
        for field in dataclasses.fields(FitOptions)
        if field.metadata["parse"] is parsing.switch
    ]
    assert {"standardize", "no_intercept", "quiet"} <= set(switches)
    for name in switches:
        Path("c.toml").write_text(f"{name} = true\n")
        opposite = parsing.flag_of(f"no_{name}").replace("no-no-", "")
        assert getattr(options_of("--config c.toml"), name) is True
        assert getattr(options_of(f"--config c.toml {opposite}"), name) is False


def test_genotypes_on_the_command_line_replace_those_of_the_config_file(tmp_path):
    (config := tmp_path / "c.toml").write_text('pfile = "a"\nkeep = "k"\n')
    options = resolve(FitOptions, {"config": config, "bfile": "b", "remove": "r"})
    assert (options.pfile, options.bfile, options.keep) == ((), ("b",), ("k",))
    assert resolve(FitOptions, {"config": config, "remove": "r"}).pfile == ("a",)


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_no_types(mrash, command):
    text = mrash(*command.split(), "--help")
    assert "--help" in text and not re.search(r"<(bool|str)|BOOL|TEXT", text)


def test_help_lists_every_option_once_and_the_common_ones_first(mrash):
    sections = mrash("fit", "--help").split("\n\n")[2:]
    listed = [re.findall(r"(?m)^  (?:-h, )?(--[\w-]+)", section) for section in sections]
    fields = dataclasses.fields(FitOptions)
    assert sorted(sum(listed, [])) == sorted(["--help", *(parsing.flag_of(f.name) for f in fields)])
    assert set(listed[0]) == {parsing.flag_of(f.name) for f in fields if f.metadata["common"]}
    assert {"--pheno", "--sumstats", "--ld", "--out"} <= set(listed[0])


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("mrash pre", "predict"),
        ("mrash fit --cis-w", "--cis-window"),
        ("mrash fit --order r", "random"),
    ],
)
def test_shell_completion(line, offered):
    words = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    done = run_process(env=os.environ | words | {"_MRASH_COMPLETE": "complete_bash"})
    assert done.stdout.split() == [offered]


def test_counts_of_zero_go_to_the_log_file_alone(mrash, cohort):
    write_rows("keep", [[f"s{i}"] for i in range(203)])
    write_table("z.txt", A=np.arange(203) / 7, B=np.arange(203) % 2, C=np.arange(203) ** 0.5)
    printed = mrash(
        "fit", *cohort.files, "--keep", "keep", "--covar", "z.txt", "--covar-name", "A", "B"
    )
    log = Path("mrash.fit.log").read_text()
    assert "0 samples dropped by --keep" in log and "--keep" not in printed
    assert "Iteration: " not in log
    assert list(read_json("mrash.summary.json")["traits"]["Y"]["covariates"]) == ["A", "B"]
