import os
import signal
from pathlib import Path

import numpy as np
import pytest
from support import trait, write_bed, write_table

from mrash_cli.run import record, signals
from mrash_cli.run.fitting import checkpoint, worker

CHECKPOINT = Path("mrash.fit.checkpoint.npz")


@pytest.fixture
def interrupt(monkeypatch):
    """Call an action at the given report of progress, once, and count the reports."""
    state = {"count": 0}

    def arrange(at, action=lambda: os.kill(os.getpid(), signal.SIGTERM)):
        def progress(*_, **__):
            state["count"] += 1
            if state["count"] == at:
                action()

        state["count"] = 0
        monkeypatch.setattr(worker, "progress", progress)
        return state

    return arrange


@pytest.mark.parametrize(
    "options", [[], ["--preset", "paper", "--order", "lasso"], ["--spectrum", "estimated"]]
)
@pytest.mark.parametrize("share", [0.1, 0.9])
def test_resuming_after_sigterm_gives_the_same_files(mrash, cohort, interrupt, options, share):
    write_table(
        "y.txt",
        A=cohort.y,
        B=trait(cohort.x, seed=2),
        C=np.where(np.arange(203) % 9, cohort.y, np.nan),
    )
    arguments = ["fit", *cohort.files, *options, "--threads", 1]
    state = interrupt(0)
    mrash(*arguments, "--out", "straight")
    total = state["count"]
    interrupt(int(share * total))
    assert "--resume continues" in mrash(*arguments, status=143)
    assert CHECKPOINT.exists() and not Path("mrash.model.parquet").exists()
    state = interrupt(0)
    assert "Resuming" in mrash(*arguments, "--resume")
    assert state["count"] <= total - int(share * total) + 2
    assert Path("mrash.coef.tsv").read_bytes() == Path("straight.coef.tsv").read_bytes()
    assert not CHECKPOINT.exists()


def test_folds_fitted_side_by_side_resume_too(mrash, cohort, interrupt):
    arguments = ["cv", *cohort.files, "--folds", 12, "--threads", 2]
    mrash(*arguments, "--out", "straight")
    interrupt(2)
    mrash(*arguments, status=143)
    assert "Resuming" in mrash(*arguments, "--resume")
    assert Path("mrash.cv.tsv").read_bytes() == Path("straight.cv.tsv").read_bytes()


def test_another_version_s_checkpoint_is_not_called_damaged(mrash, cohort, interrupt, monkeypatch):
    interrupt(2)
    mrash("fit", *cohort.files, status=143)
    monkeypatch.setattr(record, "__version__", "99.0.0")
    monkeypatch.setattr(checkpoint, "_KINDS", {})  # That version has renamed its records.
    assert "another version" in mrash("fit", *cohort.files, "--resume", status=2)


def test_timed_checkpoints_outlive_a_crash_and_refuse_other_work(mrash, cohort, interrupt):
    def crash():
        raise MemoryError

    assert "starting afresh" in mrash("fit", *cohort.files, "--resume", "--out", "straight")
    interrupt(8, crash)
    mrash("fit", *cohort.files, "--checkpoint-every", 0, status=1)
    resume = ["fit", *cohort.files, "--resume"]
    assert "other inputs" in mrash(*resume, "--seed", 2, status=2)
    write_table("y.txt", Y=cohort.y[::-1])
    assert "other inputs" in mrash(*resume, status=2)
    write_table("y.txt", Y=cohort.y)
    write_bed("g", cohort.x[[1, 0, *range(2, 203)]])  # The same size and allele counts.
    assert "other inputs" in mrash(*resume, status=2)
    write_bed("g", cohort.x)
    whole = CHECKPOINT.read_bytes()
    CHECKPOINT.write_bytes(whole[:-100])
    assert "damaged" in mrash(*resume, status=2)
    CHECKPOINT.write_bytes(whole)
    assert "at iteration 7" in mrash(*resume, "--threads", 1)
    assert Path("mrash.coef.tsv").read_bytes() == Path("straight.coef.tsv").read_bytes()


@pytest.fixture
def python_handles_sigint():
    """Background jobs start deaf to it."""
    with signals.handling([signal.SIGINT], signal.default_int_handler):
        yield


@pytest.mark.usefixtures("python_handles_sigint")
@pytest.mark.parametrize(
    ("name", "status"), [("SIGINT", 130), ("SIGUSR1", 143), ("SIGUSR2", 143), ("SIGXCPU", 143)]
)
def test_other_schedulers_signals_write_a_checkpoint(
    mrash, cohort, interrupt, monkeypatch, name, status
):
    def warn_and_then_terminate():
        signal.raise_signal(getattr(signal, name))
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, "isatty", lambda _: False)
    mrash("fit", *cohort.files, "--out", "straight")
    interrupt(3, warn_and_then_terminate)
    assert f"Stopped by {name}. --resume continues" in mrash("fit", *cohort.files, status=status)
    assert "Resuming" in mrash("fit", *cohort.files, "--resume")
    assert Path("mrash.coef.tsv").read_bytes() == Path("straight.coef.tsv").read_bytes()


@pytest.mark.usefixtures("python_handles_sigint")
def test_ctrl_c_at_a_terminal_stops_at_once(mrash, cohort, interrupt, monkeypatch):
    monkeypatch.setattr(os, "isatty", lambda _: True)
    interrupt(3, lambda: signal.raise_signal(signal.SIGINT))
    assert "Interrupted" in mrash("fit", *cohort.files, status=130)
    assert not CHECKPOINT.exists()
