import ctypes
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from support import (
    COMMAND,
    assert_close,
    column,
    genotypes,
    run_process,
    trait,
    write_bed,
    write_parquet,
    write_table,
)

from mrash_cli.engine.parallel import Team

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not MPIEXEC, reason="there is no mpiexec")]
INPUT = ["--pheno", "y.txt", "--covar", "z.txt"]


@pytest.fixture(autouse=True)
def files(mrash):
    x = genotypes(2101, 200, missing=0.02)
    z = np.random.default_rng(0).normal(size=2101)
    write_bed("g", x)
    x[2000, 150] = 0.5  # Only the last rank meets a dosage.
    write_parquet("g.parquet", x)
    # Of three ranks, the first has no sample of trait B.
    y = trait(x, polygenic=0.2) + z
    write_table("y.txt", A=y, B=np.where(np.arange(2101) < 800, np.nan, y))
    write_table("z.txt", Z=z)


def on_ranks(ranks, *arguments, command=COMMAND):
    return run_process(*arguments, "--mpi", command=[MPIEXEC, "-n", str(ranks), *command])


def patched(patch, rank=1):
    """mrash, with a line run at one rank's fifth report of progress."""
    script = f"""
import itertools, os, signal
from mpi4py import MPI
from mrash_cli.cli.main import main
from mrash_cli.run.fitting import worker
count = itertools.count(1)
def progress(*_, **__):
    if MPI.COMM_WORLD.rank == {rank} and next(count) == 5:
        {patch}
worker.progress = progress
main()
"""
    return [sys.executable, "-c", script]


@pytest.mark.parametrize(
    ("ranks", "options"),
    [
        (2, ["--bfile", "g", "--threads", 2]),
        (3, ["--bfile", "g"]),
        (2, ["--bfile", "g", "--preset", "paper"]),
        (3, ["--bfile", "g", "--preset", "paper"]),
        (3, ["--parquet", "g.parquet"]),
    ],
)
def test_ranks_give_the_one_process_result(mrash, ranks, options):
    options = [*options, "--average", "off"]  # Ranks round differently, which can turn a draw.
    mrash("fit", *INPUT, *options, "--out", "one")
    done = on_ranks(ranks, "fit", *INPUT, *options)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("To fit:") == 1
    for table, name in (("coef", "BETA"), ("coef", "MEAN"), ("coef", "LFSR"), ("fitted", "PRED")):
        assert_close(column(f"mrash.{table}.tsv", name), column(f"one.{table}.tsv", name), 1e-4)


@pytest.mark.parametrize("spectrum", ["exact", "estimated"])
def test_ranks_agree_on_wide_structured_data_with_rare_variants(mrash, spectrum):
    rng = np.random.default_rng(0)
    frequencies = np.geomspace(0.003, 0.5, 600) * rng.uniform(0, 2, (2, 600))
    write_bed("g", rng.binomial(2, frequencies[np.arange(300) % 2]))
    write_table("y.txt", Y=1 * (rng.random(300) < 0.08))
    arguments = ["fit", "--bfile", "g", "--pheno", "y.txt", "--spectrum", spectrum]
    arguments += ["--average", "off"]
    assert "rare variants" in mrash(*arguments, "--out", "one")
    assert on_ranks(2, *arguments).returncode == 0
    assert_close(column("mrash.coef.tsv", "BETA"), column("one.coef.tsv", "BETA"), 1e-3)


@pytest.mark.parametrize(
    ("rank", "failure", "message"),
    [
        (0, "raise MemoryError", "Error: Out of memory"),
        (1, "raise MemoryError", "Error: On rank 1: Out of memory"),
        (1, "1 / 0", "ZeroDivisionError"),
        (1, "os.kill(os.getpid(), signal.SIGKILL)", ""),
    ],
)
def test_a_failing_rank_ends_the_job_without_a_model(rank, failure, message):
    done = on_ranks(2, "fit", "--bfile", "g", *INPUT, command=patched(failure, rank))
    assert done.returncode != 0 and message in done.stderr
    assert [path.name for path in Path().glob("*mrash*")] == ["mrash.fit.log"]


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--bfile", "absent"], 2, "absent.bed"),
        (["--bfile", "g", "--max-iter", 1, "--strict"], 3, "leave out --strict"),
    ],
)
def test_an_error_of_all_ranks_is_reported_once_without_an_abort(options, status, message):
    done = on_ranks(3, "fit", *options, *INPUT)
    assert done.returncode == status and done.stderr.count(message) == 1
    assert "Abort" not in done.stderr
    assert Path("mrash.model.parquet").exists() == (status == 3)


def test_a_rank_that_fails_before_it_joins_ends_the_job():
    words = [*COMMAND, "fit", "--mpi", "--bfile", "g", *INPUT]
    second = ":", "-n", 1, *words, "--config", "absent.toml"
    done = run_process("-n", 1, *words, *second, command=[MPIEXEC])
    assert done.returncode != 0 and "On rank 1: absent.toml" in done.stderr


def test_sigterm_to_a_rank_that_waits_for_the_files_does_no_harm():
    script = """
import os, signal
from mrash_cli.cli.main import main
from mrash_cli.run import ranks
def monotonic(real=ranks.time.monotonic):
    if ranks.own_rank():
        os.kill(os.getpid(), signal.SIGTERM)
    return real()
ranks.time = type("Clock", (), {"monotonic": monotonic, "sleep": ranks.time.sleep})
main()
"""
    done = on_ranks(2, "fit", "--bfile", "g", *INPUT, command=[sys.executable, "-c", script])
    assert done.returncode == 0 and Path("mrash.model.parquet").exists()


@pytest.mark.parametrize(("calls", "error"), [(2, OSError), (0, KeyboardInterrupt)])
def test_a_sum_that_fails_or_is_skipped_inside_a_kernel_is_an_error(monkeypatch, calls, error):
    team = Team(1, SimpleNamespace(rank=0, size=2))
    monkeypatch.setattr(team, "sum", Mock(side_effect=[None, OSError]))
    with pytest.raises(error), team.summing_callback(np.zeros(3), 2) as address:
        for _ in range(calls):
            ctypes.CFUNCTYPE(None)(address)()


def test_sigterm_to_one_rank_saves_them_all():
    arguments = ["fit", "--bfile", "g", *INPUT]
    assert on_ranks(2, *arguments, "--out", "straight").returncode == 0
    stopped = on_ranks(2, *arguments, command=patched("os.kill(os.getpid(), signal.SIGTERM)"))
    assert stopped.returncode == 143 and stopped.stderr.count("--resume continues") == 1
    assert "at iteration 5" in on_ranks(2, *arguments, "--resume").stderr
    assert Path("mrash.coef.tsv").read_bytes() == Path("straight.coef.tsv").read_bytes()


def test_ranks_divide_the_slots_of_the_job(monkeypatch):
    monkeypatch.setenv("NSLOTS", "2")
    assert "Threads: 1." in on_ranks(2, "fit", "--bfile", "g", *INPUT, "--dry-run").stderr
