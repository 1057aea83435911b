"""Running small jobs in forked processes. In threads they would queue for Python's global lock."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar, cast

from mrash_cli.engine.kernels.cache import kernel_cache
from mrash_cli.engine.kernels.jit import TAKES_SHORTCUTS
from mrash_cli.engine.parallel import Team
from mrash_cli.errors import ResourceError
from mrash_cli.run.signals import checkpoint_signals

Result = TypeVar("Result")

_package_logger = logging.getLogger("mrash_cli")


def _can_fork() -> bool:
    """Not on macOS, whose libraries do not survive it; nor in a pool, or on a side thread."""
    is_main = threading.current_thread() is threading.main_thread()
    return sys.platform == "linux" and is_main and not multiprocessing.current_process().daemon


def in_processes(
    work: Callable[[int], Result], jobs: Sequence[int], team: Team, finish: Callable[[Result], None]
) -> None:
    """Run ``work`` on each job, and call ``finish`` in this process with each result.

    Forked processes share the genotypes. Where forking is unsafe, threads are used.
    """
    cache = kernel_cache()
    # Without the shortcuts, nothing could stop two processes from writing one file of the cache.
    if not _can_fork() or not cache or not TAKES_SHORTCUTS:
        team.map(lambda job: finish(work(job)), jobs)
        return
    if not cache.archive or not cache.has_solver():  # Compile once, and where it can be kept.
        finish(work(jobs[0]))
        jobs = jobs[1:]
    context = multiprocessing.get_context("fork")
    left = list(reversed(jobs))
    processes: dict[Connection, Any] = {}
    try:
        for _ in range(min(team.threads, len(left))):
            ours, theirs = context.Pipe()
            is_first = not processes
            arguments = work, theirs, [ours, *processes], is_first
            process = context.Process(target=_serve, args=arguments, daemon=True)
            with warnings.catch_warnings():  # The other threads are idle, and hold no locks.
                warnings.simplefilter("ignore", DeprecationWarning)
                process.start()
            theirs.close()
            processes[ours] = process
            ours.send(left.pop())
        busy = list(processes)
        while busy:
            for pipe in cast(list[Connection], wait(busy)):
                result = _received(pipe, processes[pipe])
                if left:
                    pipe.send(left.pop())
                else:
                    busy.remove(pipe)
                finish(result)
    finally:
        for pipe, process in processes.items():
            pipe.close()
            process.kill()
            process.join()


def _received(pipe: Connection, process: Any) -> Any:
    """The result of a process's job. Its log lines are logged here, and its error is raised."""
    try:
        records, result, error = pipe.recv()
    except (EOFError, OSError) as cause:
        process.join()
        raise ResourceError(
            f"A worker process ended with status {process.exitcode}, perhaps for lack of memory. "
            "Give the job more, or run it with --threads 1."
        ) from cause
    for record in records:
        logging.getLogger(record.name).handle(record)
    if error:
        raise error
    return result


class _LogCollector(logging.Handler):
    """Collects a job's log records, in a form that can be sent to the parent."""

    def __init__(self) -> None:
        super().__init__()
        self.records: list[logging.LogRecord] = []

    def emit(self, record: logging.LogRecord) -> None:
        record.msg = record.getMessage()
        record.args = None
        self.records.append(record)


def _serve(
    work: Callable[[int], Any], pipe: Connection, others: list[Connection], is_first: bool
) -> None:
    """The loop of a forked process: receive a job, do it, and send back the result.

    The parent alone logs and answers signals. If it dies, the pipe closes and this ends too.
    ``others`` are the parent's ends of the pipes, which the fork has copied.
    """
    for number in {signal.SIGINT, *checkpoint_signals(False)}:
        signal.signal(number, signal.SIG_IGN)
    for other in others:
        other.close()
    if not is_first and (cache := kernel_cache()):  # One may save what it has to compile.
        cache.stop_saving()
    log = _LogCollector()
    _package_logger.handlers = [log]
    _package_logger.propagate = False
    try:
        while True:
            job = pipe.recv()
            log.records = []
            result = error = None
            try:
                result = work(job)
            except Exception as failure:
                error = failure
            pipe.send((log.records, result, error))
    finally:
        os._exit(0)
