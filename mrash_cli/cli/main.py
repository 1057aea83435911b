"""The entry point: every way of ending becomes an exit status and a short message."""

import gc
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import typer

from mrash_cli.cli import screen
from mrash_cli.cli.app import CONTEXT, app
from mrash_cli.errors import MrashError, NotConvergedError, broken_install
from mrash_cli.run import ranks, signals

_INTERRUPTED = 128 + signal.SIGINT


class _Ending(NamedTuple):
    status: int
    message: str = ""


def _attempt(arguments: Sequence[str]) -> _Ending:
    command: Any = typer.main.get_command(app)
    words = list(arguments) or ["--help"]
    name = "mrash"
    if words[0] in command.commands:  # The group has nothing to do, and is slow to find that out.
        command = command.commands[words[0]]
        name = f"mrash {words[0]}"
        words = words[1:]
    try:
        status = command.main(words, name, standalone_mode=False, **CONTEXT)
    except MrashError as error:
        return _Ending(error.exit_status, str(error))
    except (KeyboardInterrupt, typer.Abort):
        status = _INTERRUPTED
    except MemoryError:
        return _Ending(1, "Out of memory. Give --memory, so that the genotypes stay on disk.")
    except ImportError as error:
        if os.environ.get("MRASH_TRACEBACK"):
            raise
        return _Ending(1, str(broken_install(error)))
    except OSError as error:
        return _Ending(1, str(error))
    except Exception as error:
        if hasattr(error, "format_message"):  # Typer's usage errors have no public base class.
            return _Ending(2, f"{error.format_message()} See --help.")
        if os.environ.get("MRASH_TRACEBACK"):
            raise
        advice = "Please report it, with the output of a run under MRASH_TRACEBACK=1."
        return _Ending(1, f"This is a bug in mrash: {error!r}. {advice}")
    return _Ending(status or 0, "Interrupted." if status == _INTERRUPTED else "")


def _report(ending: _Ending, rank: int = 0) -> None:
    if ending.message:
        screen.show_error(f"On rank {rank}: {ending.message}" if rank else ending.message)


def _end_with_other_ranks(own: _Ending, rank: int) -> int:
    """If all ranks get here, the first speaks for them. If not, they must be aborted."""
    # After a fit that did not converge, the first rank may yet be writing the files.
    failed = own.status not in (0, NotConvergedError.exit_status)
    endings = ranks.gather_endings(own, failed)
    if endings is None:
        _report(own, rank)
        ranks.abort(own.status)
        return own.status
    if rank == 0:
        for ending in dict.fromkeys(endings):
            _report(ending, endings.index(ending))
    return next((ending.status for ending in endings if ending.status), 0)


def run(arguments: Sequence[str]) -> int:
    try:
        ending = _attempt(arguments)
    except Exception:
        if ranks.own_rank() is None:
            raise
        ending = _Ending(1, traceback.format_exc())
    if ending.status and "--mpi" in arguments:
        ranks.join_after_failure()
    if (rank := ranks.own_rank()) is not None:
        return _end_with_other_ranks(ending, rank)
    _report(ending)
    return ending.status


def main() -> NoReturn:
    # Before they load: these libraries would start a thread for every core of the node.
    for library in ("OPENBLAS", "MKL", "OMP", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Arrow's own allocator reserves a gigabyte, which a limit on the address space would count.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    for number in signals.SCHEDULER_SIGNALS:
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signals.terminate)
    gc.set_threshold(100_000)  # Importing makes many objects, and no garbage.
    status = run(sys.argv[1:])
    gc.freeze()  # Collecting numba's objects at exit would take a tenth of a small fit's time.
    sys.exit(status)
