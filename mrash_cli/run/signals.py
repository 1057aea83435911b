"""The signals by which schedulers warn a job that it will be killed."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from mrash_cli.errors import Terminated

# SLURM and PBS send SIGTERM. Grid Engine and LSF send the others at their time and CPU limits.
SCHEDULER_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)


def terminate(number: int, _: object = None) -> NoReturn:
    raise Terminated(f"Stopped by {signal.Signals(number).name}.")


def checkpoint_signals(under_mpi: bool) -> list[int]:
    """The signals that ask for a checkpoint, less any that the calling program has a use for."""
    numbers = list(SCHEDULER_SIGNALS)
    # LSF kills with SIGINT first. Ranks can't see the terminal, so there only LSF is believed.
    if not any(map(os.isatty, range(3))) and (not under_mpi or "LSB_JOBID" in os.environ):
        numbers.append(signal.SIGINT)
    free = (signal.SIG_DFL, signal.default_int_handler, terminate)
    return [n for n in numbers if n == signal.SIGTERM or signal.getsignal(n) in free]


@contextmanager
def handling(numbers: Iterable[int], handler: Callable[..., Any] | int) -> Iterator[None]:
    """Handle these signals within the block. Off the main thread, Python can't, so nothing is."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
