"""The entry point: every way of ending becomes an exit status and a short message."""

import gc
import os
import signal
import sys
import time
from collections.abc import Sequence
from typing import NoReturn

import typer

from mrash_cli.cli import screen
from mrash_cli.cli.commands import app
from mrash_cli.errors import MrashError, NotConvergedError, Terminated

_INTERRUPTED = 128 + signal.SIGINT


def run(arguments: Sequence[str]) -> int:
    command = typer.main.get_command(app)
    try:
        status = command.main(list(arguments) or ["--help"], "mrash", standalone_mode=False)
        if status != _INTERRUPTED:
            return status or 0
        message = "Interrupted."
    except MrashError as error:
        status, message = error.exit_status, str(error)
        if isinstance(error, NotConvergedError) and screen.is_follower():
            return 0  # The first rank reports it, once the files are written.
    except (KeyboardInterrupt, typer.Abort):
        status, message = _INTERRUPTED, "Interrupted."
    except MemoryError:
        status, message = 1, "Out of memory. Give --memory, so that the genotypes stay on disk."
    except OSError as error:
        status, message = 1, str(error)
    except Exception as error:
        if hasattr(error, "format_message"):  # Typer's usage errors have no public base class.
            status, message = 2, f"{error.format_message()} See --help."
        elif os.environ.get("MRASH_TRACEBACK"):
            raise
        else:
            status = 1
            message = f"A fault in mrash: {error!r}. Report it, run with MRASH_TRACEBACK=1."
    if screen.is_follower():
        time.sleep(2)  # If all ranks have this error, the first one says so and ends the job.
    print(f"Error: {screen.printable(message)}", file=sys.stderr, flush=True)
    return int(status)


def _terminate(*_: object) -> NoReturn:
    raise Terminated("Stopped by SIGTERM.")


def main() -> NoReturn:
    # Before they load: these libraries would start a thread for every core of the node.
    for library in ("OPENBLAS", "MKL", "OMP", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Arrow's own allocator reserves a gigabyte, which a limit on the address space would count.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, _terminate)
    gc.set_threshold(100_000)  # Importing makes many objects, and no garbage.
    status = 1
    try:
        status = run(sys.argv[1:])
    finally:
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi and mpi.COMM_WORLD.size > 1 and status not in (0, NotConvergedError.exit_status):
            mpi.COMM_WORLD.Abort(status)  # The other ranks would wait for this one forever.
    gc.freeze()  # Collecting numba's objects at exit would take a tenth of a small fit's time.
    sys.exit(status)
