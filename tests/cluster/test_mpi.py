import os
import shutil
import sys
from pathlib import Path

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


def patched(patch):
    """mrash, with a line run at the second rank's fifth report of progress."""
    script = f"""
import itertools, os, signal
from mpi4py import MPI
from mrash_cli.cli.main import main
from mrash_cli.tasks import running
count = itertools.count(1)
def progress(*_, **__):
    if MPI.COMM_WORLD.rank == 1 and next(count) == 5:
        {patch}
running.progress = progress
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
    assert "rare variants" in mrash(*arguments, "--out", "one")
    assert on_ranks(2, *arguments).returncode == 0
    assert_close(column("mrash.coef.tsv", "BETA"), column("one.coef.tsv", "BETA"), 1e-3)


@pytest.mark.parametrize("failure", ["raise MemoryError", "os.kill(os.getpid(), signal.SIGKILL)"])
def test_a_failing_rank_ends_the_job_without_a_model(failure):
    done = on_ranks(2, "fit", "--bfile", "g", *INPUT, command=patched(failure))
    assert done.returncode != 0
    assert [path.name for path in Path().glob("*mrash*")] == ["mrash.fit.log"]


def test_bad_input_is_reported_once_with_its_status():
    done = on_ranks(2, "fit", "--bfile", "absent", *INPUT)
    assert done.returncode == 2 and done.stderr.count("absent.bed") == 1


def test_sigterm_to_one_rank_saves_them_all():
    arguments = ["fit", "--bfile", "g", *INPUT]
    assert on_ranks(2, *arguments, "--out", "straight").returncode == 0
    assert on_ranks(
        2, *arguments, command=patched("os.kill(os.getpid(), signal.SIGTERM)")
    ).returncode
    assert "at iteration 5" in on_ranks(2, *arguments, "--resume").stderr
    assert Path("mrash.coef.tsv").read_bytes() == Path("straight.coef.tsv").read_bytes()
