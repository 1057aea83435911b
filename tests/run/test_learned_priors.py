"""However a fit with annotations, borrowed weights and joint traits is run, its numbers agree."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from support import (
    COMMAND,
    assert_as_between_seeds,
    assert_close,
    column,
    genotypes,
    run_process,
    write_bed,
    write_rows,
    write_table,
)
from test_mpi import MPIEXEC

from mrash_cli.engine.design import store
from mrash_cli.run.fitting import budget, worker

N, P = 400, 300
FIT = ["fit", "--bfile", "g", "--pheno", "y.txt", "--annot", "a.txt", "--borrow", "w.txt"]


@pytest.fixture(autouse=True)
def files(mrash):
    rng, x = np.random.default_rng(0), genotypes(N, P)
    coding = 1 * (rng.random(P) < 0.15)
    beta = rng.normal(size=(3, P)) * coding
    beta = beta[0] + 0.6 * beta[1:]
    y = x @ beta.T / np.std(x @ beta[0]) + 0.6 * rng.normal(size=(N, 2))
    write_bed("g", x)
    write_table("y.txt", A=y[:, 0], B=y[:, 1], C=np.where(np.arange(N) < 220, np.nan, y.sum(1)))
    write_rows("a.txt", [["ID", "CODING"], *([f"v{j}", own] for j, own in enumerate(coding))])
    rows = [[f"v{j}", "A", "G", own] for j, own in enumerate(beta[0] + rng.normal(size=P))]
    write_rows("w.txt", [["ID", "A1", "A2", "BETA"], *rows])


def assert_same_fit(share):
    assert column("one.enrichment.tsv", "LOG_ODDS").max() > 1
    for name in ("BETA", "PIP"):
        assert_close(column("mrash.coef.tsv", name), column("one.coef.tsv", name), share)


def test_threads_and_streaming(mrash, monkeypatch):
    mrash(*FIT, "--joint", "--threads", 1, "--out", "one")
    mrash(*FIT, "--joint", "--threads", 2)
    assert_same_fit(1e-5)
    # Streaming changes the rounding of an exact spectrum, but not of an estimated one.
    arguments = [*FIT, "--joint", "--spectrum", "estimated"]
    mrash(*arguments, "--out", "one")
    monkeypatch.setattr(store, "CHUNK_BYTES", 1 << 14)
    monkeypatch.setattr(budget, "row_bytes", lambda *_: 1 << 22)  # As if the cohort were huge.
    assert "Streaming" in mrash(*arguments, "--memory", "1G", "--tmp-dir", "scratch")
    assert_same_fit(1e-5)


def test_a_trait_by_itself_and_another_seed(mrash):
    mrash(*FIT, "--out", "one")
    together = column("one.coef.tsv", "BETA", "B")
    mrash(*FIT, "--pheno-name", "B")
    assert_close(column("mrash.coef.tsv", "BETA"), together, 1e-6)
    mrash(*FIT, "--pheno-name", "B", "--seed", 2)
    assert 0.98 < np.corrcoef(column("mrash.coef.tsv", "BETA"), together)[0, 1] < 1 - 1e-9


def test_stopping_again_and_again_while_revising_and_sampling(mrash, monkeypatch):
    arguments = [*FIT, "--joint", "--threads", 1, "--draws", 4]
    stages, stops = [], set()

    def progress(stage, *_, **__):
        if stage != "Fits":
            stages.append(stage)
            if len(stages) in stops:
                os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.setattr(worker, "progress", progress)
    mrash(*arguments, "--out", "one")
    stops.update(range(5, len(stages) - 10, 71))
    assert {"Iteration", "Sampling"} <= {stages[stop - 1] for stop in stops}
    stages.clear()
    for _ in stops:
        mrash(*arguments, "--resume", status=143)
    mrash(*arguments, "--resume")
    for table in ("coef", "correlations", "enrichment", "filled", "fitted"):
        assert Path(f"mrash.{table}.tsv").read_bytes() == Path(f"one.{table}.tsv").read_bytes()


@pytest.mark.slow
@pytest.mark.skipif(not MPIEXEC, reason="there is no mpiexec")
@pytest.mark.parametrize("grid", ["0", "auto"])
def test_mpi(mrash, grid):
    """The first rank has no sample of trait C. Without a mixture, rounding turns no draw."""
    arguments = [*FIT, "--joint", "--spectrum", "estimated", "--threads", 1, "--grid", grid]
    mrash(*arguments, "--out", "one")
    done = run_process(*arguments, "--mpi", command=[MPIEXEC, "-n", "2", *COMMAND])
    assert done.returncode == 0, done.stderr
    correlations = [column(f"{name}.correlations.tsv", "GENETIC") for name in ("mrash", "one")]
    if grid == "0":
        for table, name in (("coef", "BETA"), ("filled", "PRED")):
            assert_close(*(column(f"{own}.{table}.tsv", name) for own in ("mrash", "one")), 1e-2)
        assert_close(*correlations, 1e-2)
    else:
        assert_as_between_seeds(column("mrash.coef.tsv", "BETA"), column("one.coef.tsv", "BETA"))
        assert_as_between_seeds(*correlations)
