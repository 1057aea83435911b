"""The array script under bash, with SLURM's variables and stand-ins for srun and scontrol."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from pipeline import CONFIGS, run

SWEEPS = 1500  # Each writes a checkpoint, which leaves ample room for a signal.
# As with the real one, the step is in no process group of the script's, and gets SIGUSR1 passed on.
SRUN = f"""#!{sys.executable}
import itertools, pathlib, signal, subprocess, sys
command = list(itertools.dropwhile(lambda word: word.startswith("--"), sys.argv[1:]))
step = subprocess.Popen(command, start_new_session=True)
signal.signal(signal.SIGUSR1, lambda number, _: step.send_signal(number))
signal.signal(signal.SIGTERM, lambda *_: step.kill())
pathlib.Path("step.pid").write_text(str(step.pid))
sys.exit(step.wait())
"""


def signal_the_step(_, number):
    os.kill(int(Path("step.pid").read_text()), number)


@pytest.fixture(scope="module")
def options(cohort):
    return [
        *("--bfile", str(cohort), "--pheno", f"{cohort}.pheno", "--pheno-name", "Y1,Y2"),
        *("--tol", "0", "--no-accelerate", "--max-iter", str(SWEEPS)),
    ]


@pytest.fixture(scope="module")
def uninterrupted(options, tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    run("mrash", "fit", *options, "--shard", "2/2", cwd=folder)
    return (folder / "mrash.coef.tsv").read_text()


@pytest.fixture
def job(tmp_path):
    scontrol = tmp_path / "scontrol"
    scontrol.write_text('#!/bin/sh\necho "$@" >>scontrol.calls\n')
    scontrol.chmod(0o755)
    variables = {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "SLURM_ARRAY_JOB_ID": "41",
        "SLURM_ARRAY_TASK_ID": "2",
        "SLURM_CPUS_PER_TASK": "1",
        "SLURM_MEM_PER_NODE": "1500",
    }
    return {"cwd": tmp_path, "env": os.environ | variables}


def script(*options):
    return ["bash", CONFIGS / "slurm/fit_array.sh", "2", "my shards", *options]


@pytest.mark.parametrize(
    ("srun", "send", "number", "requeued"),
    [
        pytest.param(True, signal_the_step, signal.SIGTERM, "", id="pre-empted"),
        pytest.param(True, os.kill, signal.SIGTERM, "", id="the script signalled"),
        pytest.param(False, os.killpg, signal.SIGTERM, "", id="every process signalled"),
        pytest.param(True, os.kill, signal.SIGUSR1, "requeue 41_2\n", id="out of time"),
    ],
)
def test_a_stopped_task_resumes(
    options, uninterrupted, job, tmp_path, monkeypatch, srun, send, number, requeued
):
    monkeypatch.chdir(tmp_path)
    if srun:
        Path("srun").write_text(SRUN)
        Path("srun").chmod(0o755)
    checkpoint = tmp_path / "my shards/2of2.fit.checkpoint.npz"
    calls = tmp_path / "scontrol.calls"
    calls.touch()
    command = script(*options, "--checkpoint-every", "0", "--quiet")
    with subprocess.Popen(command, start_new_session=True, **job) as task:
        while not checkpoint.exists():
            assert task.poll() is None
            time.sleep(0.005)
        send(task.pid, number)
    assert task.returncode == 143
    assert calls.read_text() == requeued
    assert not (tmp_path / "my shards/2of2.model.parquet").exists()

    printed = run(*script(*options), **job)
    assert 0 < int(re.search(r"Resuming.* iteration (\d+)", printed)[1]) < SWEEPS
    assert (tmp_path / "my shards/2of2.coef.tsv").read_text() == uninterrupted
    assert not checkpoint.exists()


def test_a_finished_task_is_skipped_unless_its_options_changed(cohort, job, tmp_path):
    command = script("--bfile", cohort, "--pheno", f"{cohort}.pheno")
    printed = run(*command, **job)
    assert "Threads: 1." in printed
    assert "1500M allowed" in printed
    assert run(*command, **job) == "Shard 2/2 is finished already.\n"

    run(*command, "--maf", "0.2", **job)
    summary = json.loads((tmp_path / "my shards/2of2.summary.json").read_text())
    assert summary["options"]["maf"] == 0.2


def test_a_failed_task_is_neither_requeued_nor_skipped(cohort, job, tmp_path):
    command = script("--bfile", cohort, "--pheno", f"{cohort}.pheno", "--max-iter", "1", "--strict")
    for _ in range(2):
        run(*command, status=3, **job)
    assert not (tmp_path / "scontrol.calls").exists()
