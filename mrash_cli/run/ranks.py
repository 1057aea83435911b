"""Joining an MPI job, and leaving it."""

import signal
import time
from contextlib import suppress
from typing import Any

from mrash_cli.errors import InputError, import_extra
from mrash_cli.run.resources import allotted_threads, allowed_processors, count_in
from mrash_cli.run.signals import SCHEDULER_SIGNALS, handling

_SECONDS_FOR_OTHERS_TO_FAIL = 5.0
_SECONDS_FOR_OUTPUT_TO_ARRIVE = 2.0
_STOPS = (signal.SIGINT, *SCHEDULER_SIGNALS)

# A communicator of its own, as other ranks may be stuck in a sum on the usual one.
_exit_communicator: Any = None
_processor_masks: list[set[int]] = []  # The processors that each rank on this machine may use.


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
    _processor_masks[:] = world.Split_type(mpi.COMM_TYPE_SHARED).allgather(allowed_processors())
    return world, len(_processor_masks)


def thread_share(sharing: int) -> int:
    """The threads that fall to this process, of which ``sharing`` run on this machine."""
    ranks = _exit_communicator.size if _exit_communicator else 1
    return allotted_threads(sharing, ranks, _processor_masks if sharing > 1 else ())


def _launched_ranks() -> int:
    return count_in("PMI_SIZE") or count_in("OMPI_COMM_WORLD_SIZE")


def _start_mpi() -> Any:
    global _exit_communicator
    # A launcher ends the job if a rank is killed in start-up, but waits forever if it exits.
    with handling(_STOPS, signal.SIG_DFL):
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
        if world.size == 1 and not _launched_ranks() and count_in("SLURM_STEP_NUM_TASKS") > 1:
            raise InputError(
                f"srun started {count_in('SLURM_STEP_NUM_TASKS')} tasks, but MPI did not connect "
                "them, so each would fit everything and write the same files. "
                "Run srun with --mpi=pmix or --mpi=pmi2, or use mpiexec."
            )
        _exit_communicator = _exit_communicator or world.Dup()
    return mpi


def join_after_failure() -> None:
    """Start MPI after an early error, since other ranks may be waiting for this one to do so."""
    if _launched_ranks() > 1:
        with suppress(InputError):
            _start_mpi()


def own_rank() -> int | None:
    """This process's rank, or None outside an MPI job."""
    return _exit_communicator.rank if _exit_communicator else None


def gather_endings(ending: Any, failed: bool) -> list[Any] | None:
    """How each rank ended. None if this one failed and some other carries on."""
    for number in _STOPS:  # This rank's work is over, and the others count on its waiting.
        signal.signal(number, signal.SIG_IGN)
    arrival = _exit_communicator.Ibarrier()
    deadline = time.monotonic() + _SECONDS_FOR_OTHERS_TO_FAIL
    while not arrival.Test():
        if failed and time.monotonic() > deadline:
            return None
        time.sleep(0.002)
    return _exit_communicator.allgather(ending)


def abort(status: int) -> None:
    """End all ranks, after a pause: the launcher drops any output that it has not passed on."""
    time.sleep(_SECONDS_FOR_OUTPUT_TO_ARRIVE)
    _exit_communicator.Abort(status)
