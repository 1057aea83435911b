"""Other processors, other versions of the libraries, and what schedulers allot."""

import os
import pickle
import platform
import re
import shutil
import subprocess
import sys
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import llvmlite.binding
import numba
import numpy as np
import pytest
from support import assert_close, column

from mrash_cli.engine.design import eigen
from mrash_cli.engine.kernels import cache, instruction_sets, jit
from mrash_cli.run import ranks, resources
from mrash_cli.run.fitting import checkpoint


def test_a_processor_that_does_not_list_its_features(monkeypatch):
    monkeypatch.setattr(numba.config, "CPU_FEATURES", None)
    usual = cache.build_key.__wrapped__()
    monkeypatch.setattr(llvmlite.binding, "get_host_cpu_features", Mock(side_effect=RuntimeError))
    assert len(cache.build_key.__wrapped__()) == len(usual)


def test_an_edit_of_any_kernel_changes_the_cache_key(tmp_path, monkeypatch):
    copy = tmp_path / "package"
    shutil.copytree(cache._PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(cache, "_PACKAGE", copy)
    keys = {cache.build_key.__wrapped__()}
    sources = [
        path for path in copy.rglob("*.py") if re.search("@kernel|@helper", path.read_text("utf-8"))
    ]
    for source in sources:
        source.write_bytes(source.read_bytes() + b"\n")
        keys.add(cache.build_key.__wrapped__())
    assert len(keys) == len(sources) + 1 > 5


@pytest.mark.parametrize(
    "routine", [eigen._eigh, None, lambda: None, lambda a: a.ravel(), lambda a: (a[0] * np.nan, a)]
)
def test_eigenvalues_without_numpys_private_routine(monkeypatch, routine):
    monkeypatch.setattr(eigen, "_eigh", routine)
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    matrix = basis * np.arange(5) @ basis.T
    values, vectors = eigen.decompose(matrix)
    assert values == pytest.approx(np.arange(5), abs=1e-5) and vectors.dtype == np.float32
    assert vectors * values @ vectors.T == pytest.approx(matrix, abs=1e-5)


def triple(x):
    return 3 * x


def test_instructions_that_numba_has_turned_off_are_not_used(monkeypatch):
    listed = SimpleNamespace(flatten=lambda: "+avx,+avx2,+avx512bw,+avx512vnni,+sse2")
    monkeypatch.setattr(llvmlite.binding, "get_host_cpu_features", lambda: listed)
    monkeypatch.setattr(numba.config, "CPU_FEATURES", None)
    for is_on, best in ((True, "avx512-vnni"), (False, "portable")):
        monkeypatch.setattr(numba.config, "ENABLE_AVX", is_on)
        assert instruction_sets.available()[0] == best


UNTRIED_NUMBA = """
import sys, numba
numba.__version__ = "9.0.0"
from mrash_cli.cli.main import run
status = run(sys.argv[1:])
assert "mrash_cli.engine.kernels.numba_shortcuts" not in sys.modules
sys.exit(status)
"""


@pytest.mark.slow
def test_an_untried_numba_gives_the_same_fit_by_its_public_interface(mrash, cohort, tmp_path):
    options = ["fit", *map(str, cohort.files), "--average", "off", "--threads", "2"]
    mrash(*options)
    environment = os.environ | {"MRASH_CACHE_DIR": str(tmp_path / "cache")}
    for out in ("compiled", "cached"):
        command = [sys.executable, "-c", UNTRIED_NUMBA, *options, "--out", out]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert len(list((tmp_path / "cache").glob("kernels-*.zip"))) == 1
        assert_close(column(f"{out}.coef.tsv", "BETA"), column("mrash.coef.tsv", "BETA"), 1e-4)


@pytest.mark.parametrize(("numpy", "advice"), [("1.26.4", "pyarrow<26"), ("2.1.0", "again")])
def test_libraries_that_do_not_work_together_are_named(mrash, monkeypatch, numpy, advice):
    monkeypatch.delenv("MRASH_TRACEBACK", raising=False)
    monkeypatch.setattr("importlib.metadata.version", {"numpy": numpy, "pyarrow": "26.0.1"}.get)
    monkeypatch.setitem(sys.modules, "mrash_cli.commands.simulate", None)
    printed = mrash("simulate", status=1)
    assert advice in printed and "bug" not in printed


def test_the_container_has_the_extras_for_every_format():
    root = Path(__file__).parents[2]
    extras = tomllib.loads((root / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    everything = re.search(r"\[(.*)\]", extras["all"][0])[1].split(",")
    installed = re.search(r"/src\[(.*)\]", (root / "configs/container/Dockerfile").read_text())
    assert set(everything) - set(installed[1].split(",")) == {"mpi"}


def test_threads_that_declare_kernels_at_once_write_only_to_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "kernel_cache", lambda: SimpleNamespace(folder=tmp_path))
    before, njit, seen = numba.config.CACHE_DIR, numba.njit, []

    def slow_njit(**options):
        time.sleep(0.02)  # Lets every other thread run in the midst of a declaration.
        seen.append(numba.config.CACHE_DIR)
        return njit(**options)

    monkeypatch.setattr(numba, "njit", slow_njit)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(jit.kernel, [triple] * 8))
    assert seen == [str(tmp_path)] * 8 and before == numba.config.CACHE_DIR


@pytest.fixture
def node(monkeypatch, tmp_path):
    """A machine of 64 processors, without control groups. Returns a function that sets it up."""
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "absent")
    monkeypatch.setattr(platform, "node", lambda: "b.cluster")

    def arrange(allowed, **variables):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(allowed), raising=False)
        monkeypatch.setattr(resources, "os", SimpleNamespace(**vars(os) | {"environ": variables}))

    return arrange


@pytest.mark.parametrize(
    ("masks", "threads"),
    [
        ([range(8)] * 8, 1),  # The job's cpuset.
        ([range(32)] * 4 + [range(32, 64)] * 4, 8),  # Bound to sockets.
        ([range(4), range(4, 8)], 4),  # Bound to cores of their own.
        ([range(9)] * 3, 3),
        ([range(2)] * 5, 1),
    ],
)
def test_ranks_divide_the_processors_that_they_share(node, masks, threads):
    node(masks[0])
    assert resources.allotted_threads(len(masks), len(masks), list(map(set, masks))) == threads


@pytest.mark.parametrize(
    ("variables", "alone", "among_ranks"),
    [
        ({"NSLOTS": "16"}, 16, 4),
        ({"LSB_DJOB_NUMPROC": "8"}, 8, 2),
        ({"LSB_DJOB_NUMPROC": "24", "LSB_MCPU_HOSTS": "a 18 b 6 "}, 6, 3),
        ({"NCPUS": "6"}, 6, 3),
        ({"PBS_NUM_PPN": "6"}, 6, 3),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "8"}, 4, 4),
        ({"SLURM_CPUS_PER_TASK": "8", "SLURM_CPUS_ON_NODE": "8"}, 8, 4),
        ({"NCPUS": "many"}, 64, 32),
    ],
)
def test_threads_keep_to_the_allocation(node, variables, alone, among_ranks):
    node(range(64), **variables)
    assert resources.allotted_threads() == alone
    assert resources.allotted_threads(sharing=2, ranks=4) == among_ranks


def test_tasks_of_srun_that_mpi_did_not_connect_are_refused(mrash, cohort, monkeypatch):
    alone = SimpleNamespace(COMM_WORLD=SimpleNamespace(size=1))
    monkeypatch.setattr(ranks, "import_extra", lambda *_: alone)
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert "srun started 4 tasks" in mrash("fit", *cohort.files, "--mpi", status=2)


def test_a_checkpoint_larger_than_a_message_reaches_every_rank(monkeypatch):
    monkeypatch.setattr(checkpoint, "_PIECE_BYTES", 1000)
    barrier, posted, received = threading.Barrier(3, timeout=60), [b""] * 3, {}

    def work(rank):
        def gather(value):
            posted[rank] = pickle.dumps(value)
            barrier.wait()
            values = [pickle.loads(data) for data in posted if len(data) < 1100]
            barrier.wait()
            return values

        team = SimpleNamespace(rank=rank, ranks=3, gather=gather)
        received[rank] = checkpoint._sent_by(1, list(range(5000)) if rank == 1 else None, team)

    threads = [threading.Thread(target=work, args=[rank]) for rank in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert received == dict.fromkeys(range(3), list(range(5000)))
