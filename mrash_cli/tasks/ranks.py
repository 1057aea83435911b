"""Joining an MPI job."""

import os
from typing import Any

from mrash_cli.engine.cache import build_key
from mrash_cli.errors import InputError, import_extra


def join_ranks() -> tuple[Any, int]:
    """The communicator, and how many of its ranks run on this machine."""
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
    # Each rank repeats the updates, so all must round alike.
    if len(set(world.allgather(build_key()))) > 1:
        raise InputError(
            "The ranks differ in processor model or software versions. Run on nodes of one kind."
        )
    return world, world.Split_type(mpi.COMM_TYPE_SHARED).size
