"""What clusters do to a job, done to real processes."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from support import (
    COMMAND,
    SMALL,
    SMALL_INPUT,
    UNAVERAGED,
    assert_as_between_seeds,
    assert_close,
    column,
    run_process,
    write_bed,
    write_table,
)

import mrash_cli
from mrash_cli import load_model
from mrash_cli.run import resources

pytestmark = pytest.mark.slow


def environment(**changes):
    return os.environ | {name: str(value) for name, value in changes.items()}


# Prediction needs one small kernel, so it shows the cache at work at a fraction of a fit's cost.
PREDICT = ["predict", "--bfile", str(SMALL), "--model", "expected"]


@pytest.fixture
def expected(mrash):
    mrash("fit", *SMALL_INPUT, "--out", "expected")
    mrash(*PREDICT, "--out", "expected")
    return Path("expected.pred.tsv").read_text()


def run_without_compiling(*arguments, env):
    done = run_process(*arguments, env=env | {"NUMBA_DEBUG_CACHE": "1"})
    assert done.returncode == 0, done.stderr
    assert "data loaded" in done.stdout and "data saved" not in done.stdout


def test_eight_jobs_on_a_cold_cache_and_then_a_damaged_one(expected, tmp_path):
    env = environment(MRASH_CACHE_DIR=tmp_path / "cache")
    words = [*COMMAND, *PREDICT, "--quiet", "--out"]
    jobs = [subprocess.Popen([*words, f"job{k}"], env=env) for k in range(8)]
    assert [job.wait(600) for job in jobs] == [0] * 8
    assert all(Path(f"job{k}.pred.tsv").read_text() == expected for k in range(8))

    (archive,) = Path("cache").iterdir()
    run_without_compiling(*PREDICT, env=env)
    damaged = bytearray(archive.read_bytes())
    damaged[len(damaged) // 2 : len(damaged) // 2 + 2000] = bytes(2000)
    archive.write_bytes(damaged)
    assert run_process(*PREDICT, "--out", "again", env=env).returncode == 0
    assert Path("again.pred.tsv").read_text() == expected and archive.read_bytes() != damaged


def test_another_processor_gets_its_own_kernels_and_the_same_answer(mrash, expected, tmp_path):
    env = environment(MRASH_CACHE_DIR=tmp_path / "cache")
    generic = env | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert run_process("warmup", env=generic).returncode == 0
    for options in (["--preset", "paper"], []):
        run_without_compiling("fit", *SMALL_INPUT, *options, env=generic)
    assert_as_between_seeds(column("mrash.coef.tsv", "BETA"), column("expected.coef.tsv", "BETA"))
    run_without_compiling("fit", *SMALL_INPUT, *UNAVERAGED, env=generic)
    mrash("fit", *SMALL_INPUT, *UNAVERAGED, "--out", "own")
    assert_close(column("mrash.coef.tsv", "BETA"), column("own.coef.tsv", "BETA"), 1e-4)
    assert run_process(*PREDICT, env=env).returncode == 0
    assert len(list(Path("cache").iterdir())) == 2


def test_a_read_only_install_and_home(expected):
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        package = Path(mrash_cli.__file__).parent
        shutil.copytree(
            package, root / "install/mrash_cli", ignore=shutil.ignore_patterns("__pycache__")
        )
        (root / "home").mkdir()
        locked = [root / "home", root / "install", *(root / "install").rglob("*")]
        for path in locked:
            path.chmod(0o555)
        # Root ignores permissions, unless it gives up the right to.
        drop = (
            ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"]
            if os.getuid() == 0
            else []
        )
        if drop and (not shutil.which("setpriv") or run_process("true", command=drop).returncode):
            pytest.skip("root's rights can't be dropped here")
        assert run_process("touch", root / "home/probe", command=drop).returncode != 0
        env = {"PATH": os.environ["PATH"], "HOME": f"{root}/home", "PYTHONPATH": f"{root}/install"}
        done = run_process(*PREDICT, command=drop + COMMAND, env=env)
        assert done.returncode == 0, done.stderr
        assert Path("mrash.pred.tsv").read_text() == expected
        assert not list(root.rglob("*.zip"))


@pytest.fixture
def earlier_model(mrash):
    """A finished fit with large files. Returns their contents."""
    rng = np.random.default_rng(0)
    write_bed("g", rng.integers(0, 3, (20, 100_000)))
    write_table("y.txt", A=rng.normal(size=20), B=rng.normal(size=20))
    mrash("fit", "--bfile", "g", "--pheno", "y.txt", "--max-iter", 1)
    return results()


def results():
    return {path: path.read_bytes() for path in Path().glob("mrash.*") if path.suffix != ".log"}


AGAIN = ["fit", "--bfile", "g", "--pheno", "y.txt", "--max-iter", "2", "--quiet"]


@pytest.mark.parametrize(
    ("sent", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)]
)
def test_a_signal_while_writing_leaves_the_earlier_model_whole(earlier_model, sent, status):
    script = f"""
import os, signal
from mrash_cli.cli.main import main
from mrash_cli.io import output
signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs start deaf to it.
def tsv_lines(columns, real=output.tsv_lines):
    if len(columns[0]) > 1000:  # The coefficients: their header is written.
        os.kill(os.getpid(), {int(sent)})
    return real(columns)
output.tsv_lines = tsv_lines
main()
"""
    done = run_process(*AGAIN, command=[sys.executable, "-c", script])
    assert done.returncode == status and "Traceback" not in done.stderr
    assert results() == earlier_model and len(load_model("mrash").traits) == 2
    assert bool(list(Path().glob(".*.tmp"))) == (sent == signal.SIGKILL)


def test_a_write_that_fails_leaves_the_earlier_model_whole(earlier_model):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2 << 20, 2 << 20))

    done = run_process(*AGAIN, preexec_fn=limit_file_size)
    assert done.returncode == 1 and "mrash.coef.tsv: could not be written" in done.stderr
    assert results() == earlier_model and not list(Path().glob(".*.tmp"))


def test_one_thread_means_one_busy_thread(tmp_path):
    script = (
        "import atexit, threadpoolctl\n"
        "from mrash_cli.cli.main import main\n"
        "pools = threadpoolctl.threadpool_info\n"
        "atexit.register(lambda: print({pool['num_threads'] for pool in pools()}))\n"
        "main()"
    )
    env = environment(SLURM_CPUS_PER_TASK=1, OPENBLAS_NUM_THREADS=64)
    done = run_process(
        "fit", *SMALL_INPUT, command=[sys.executable, "-c", script], env=env, cwd=tmp_path
    )
    assert "Threads: 1." in done.stderr and done.stdout.endswith("{1}\n")


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "350000 100000",
                "job/step/cpu.max": "max 100000",
                "job/memory.max": "4096",
            },
        ),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "400000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "4096",
            },
        ),
    ],
)
def test_four_cpus_of_a_large_node(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(128)), raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert (resources.allotted_threads(), resources.allotted_memory()) == (4, 4096)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})
    assert resources.allotted_threads() == 3


def test_help_imports_nothing_heavy():
    done = run_process(
        "-X", "importtime", "-m", "mrash_cli", "fit", "--help", command=[sys.executable]
    )
    assert "--bfile" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "numba", "pyarrow"))
