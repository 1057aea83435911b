"""Joining an MPI job, and leaving it."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mrash_cli.errors import InputError, import_extra

_SECONDS_FOR_OTHERS_TO_FAIL = 5.0
_SECONDS_FOR_OUTPUT_TO_ARRIVE = 2.0
_STOPS = (signal.SIGINT, signal.SIGTERM)

# A communicator of its own, as other ranks may be stuck in a sum on the usual one.
_exit: Any = None


def join_ranks() -> tuple[Any, int]:
    """The communicator, and how many of its ranks run on this machine."""
    from mrash_cli.engine.kernels.cache import build_key

    mpi = _start_mpi()
    world = mpi.COMM_WORLD
    # Each rank repeats the updates, so all must round alike.
    if len(set(world.allgather(build_key()))) > 1:
        raise InputError(
            "The ranks differ in processor model or software versions. Run on nodes of one kind."
        )
    return world, world.Split_type(mpi.COMM_TYPE_SHARED).size


def _launched_ranks() -> int:
    return int(os.environ.get("PMI_SIZE") or os.environ.get("OMPI_COMM_WORLD_SIZE") or 0)


@contextmanager
def _killable() -> Iterator[None]:
    """A launcher ends the job if a rank is killed in start-up, but waits forever if it exits."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, signal.SIG_DFL) for number in _STOPS if is_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _start_mpi() -> Any:
    global _exit
    with _killable():
        try:
            mpi = import_extra("mpi4py.MPI", "mpi", "--mpi")
        except RuntimeError as error:
            raise InputError(
                "--mpi found no MPI library. Load your cluster's, or run: pip install mpich"
            ) from error
        world = mpi.COMM_WORLD
        if _launched_ranks() not in (0, world.size):
            raise InputError(
                f"The launcher started {_launched_ranks()} ranks, but mpi4py sees {world.size}. "
                "Use the mpiexec of the MPI library that mpi4py loads."
            )
        _exit = _exit or world.Dup()
    return mpi


def join_after_failure() -> None:
    """Other ranks may be waiting for this one to start."""
    if _launched_ranks() > 1:
        with suppress(InputError):
            _start_mpi()


def own_rank() -> int | None:
    """None outside an MPI job."""
    return _exit.rank if _exit else None


def gather_endings(ending: Any, failed: bool) -> list[Any] | None:
    """How each rank ended. None if this one failed and some other carries on."""
    for number in _STOPS:  # This rank's work is over, and the others count on its waiting.
        signal.signal(number, signal.SIG_IGN)
    arrival, deadline = _exit.Ibarrier(), time.monotonic() + _SECONDS_FOR_OTHERS_TO_FAIL
    while not arrival.Test():
        if failed and time.monotonic() > deadline:
            return None
        time.sleep(0.002)
    return _exit.allgather(ending)


def abort(status: int) -> None:
    """End all ranks. The launcher then drops what output it has not yet passed on."""
    time.sleep(_SECONDS_FOR_OUTPUT_TO_ARRIVE)
    _exit.Abort(status)
