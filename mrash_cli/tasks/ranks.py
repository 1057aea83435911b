"""Joining an MPI job, and leaving it."""

import os
import time
from typing import Any

from mrash_cli.errors import InputError, import_extra

_SECONDS_FOR_OTHERS_TO_FAIL = 5.0
_SECONDS_FOR_OUTPUT_TO_ARRIVE = 2.0

# A communicator of its own, as other ranks may be stuck in a sum on the usual one.
_exit: Any = None


def join_ranks() -> tuple[Any, int]:
    """The communicator, and how many of its ranks run on this machine."""
    from mrash_cli.engine.cache import build_key

    global _exit
    try:
        mpi = import_extra("mpi4py.MPI", "mpi", "--mpi")
    except RuntimeError as error:
        raise InputError(
            "--mpi found no MPI library. Load your cluster's, or run: pip install mpich"
        ) from error
    world = mpi.COMM_WORLD
    launched = os.environ.get("PMI_SIZE") or os.environ.get("OMPI_COMM_WORLD_SIZE")
    if launched and int(launched) != world.size:
        raise InputError(
            f"The launcher started {launched} ranks, but mpi4py sees {world.size}. "
            "Use the mpiexec of the MPI library that mpi4py loads."
        )
    _exit = _exit or world.Dup()
    # Each rank repeats the updates, so all must round alike.
    if len(set(world.allgather(build_key()))) > 1:
        raise InputError(
            "The ranks differ in processor model or software versions. Run on nodes of one kind."
        )
    return world, world.Split_type(mpi.COMM_TYPE_SHARED).size


def own_rank() -> int | None:
    """None outside an MPI job."""
    return _exit.rank if _exit else None


def gather_endings(ending: Any, failed: bool) -> list[Any] | None:
    """How each rank ended. None if this one failed and some other carries on."""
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
