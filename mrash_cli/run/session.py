"""What every command does around its work: check the outputs, keep a log, limit the threads."""

import dataclasses
import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
from threadpoolctl import threadpool_limits

from mrash_cli.errors import InputError
from mrash_cli.io.output import Outputs
from mrash_cli.model.file import model_path
from mrash_cli.model.optional_tables import refuse_to_overwrite
from mrash_cli.options import parsing
from mrash_cli.options.by_study import PATH_LISTS, split_path
from mrash_cli.options.common import RunOptions
from mrash_cli.options.fit import FitOptions
from mrash_cli.progress import PROGRESS
from mrash_cli.run.messages import each_message_once
from mrash_cli.run.ranks import thread_share
from mrash_cli.version import __version__

package_logger = logging.getLogger("mrash_cli")
logger = logging.getLogger(__name__)


def named_files(options: RunOptions) -> list[str]:
    """Every path that the options name as an input."""
    found: list[str] = []
    for field in dataclasses.fields(options):
        value = getattr(options, field.name)
        if field.metadata["parse"] in PATH_LISTS:
            found += [split_path(name)[1] for name in value]
        elif value and field.metadata["parse"] is parsing.path and field.name != "out":
            found.append(value)
    if isinstance(options, FitOptions) and options.starts_from_file:
        found.append(str(model_path(options.init)))
    return [name for name in found if Path(name).is_file()]


class _LogFile(logging.Handler):
    """Writes OUT.COMMAND.log. It holds lines back until that file is known not to be an input."""

    def __init__(self) -> None:
        super().__init__(logging.DEBUG)
        self.addFilter(lambda record: record.levelno != PROGRESS)
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        self.file: Any = None
        self._waiting: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self._waiting.append(self.format(record) + "\n")
        if self.file:
            with suppress(OSError):  # A full disk is reported by the files that matter.
                self.file.write("".join(self._waiting).encode(errors="backslashreplace"))
            self._waiting.clear()


class Session:
    """One run of a command: its options, its number of threads, its output files and its log."""

    def __init__(self, command: str, options: RunOptions, threads: int, writes: bool) -> None:
        self.command = command
        self.options = options
        self.threads = threads
        self._writes = writes and options.out is not None
        self._log = _LogFile()

    def outputs(self, suffixes: list[str], inputs: Iterable[Any] = ()) -> Outputs | None:
        """Check the output files and start the log. None if this process writes no files."""
        if not self._writes:
            return None
        suffix = f".{self.command}.log"
        prefix = str(self.options.out)
        outputs = Outputs(prefix, [*named_files(self.options), *inputs], [suffix, *suffixes])
        refuse_to_overwrite(outputs, suffixes)
        if not self._log.file and not getattr(self.options, "dry_run", False):
            mode = "ab" if getattr(self.options, "resume", False) else "wb"
            try:
                self._log.file = open(outputs.final_path(suffix), mode, buffering=0)  # noqa: SIM115
            except OSError as error:
                raise InputError(
                    f"{error.filename}: {error.strerror}. Choose another --out."
                ) from error
        return outputs

    def required_outputs(self, suffixes: list[str], inputs: Iterable[Any] = ()) -> Outputs:
        """As ``outputs``, for a command that always writes files."""
        outputs = self.outputs(suffixes, inputs)
        assert outputs is not None
        return outputs

    def close(self, error: BaseException | None) -> None:
        """End the log with "Done." or with the error."""
        level = logging.INFO if error is None else logging.ERROR
        message = "Done." if error is None else str(error) or repr(error)
        self._log.emit(logger.makeRecord("", level, "", 0, message, (), None))
        if self._log.file:
            self._log.file.close()


@contextmanager
def session(
    command: str, options: RunOptions, sharing: int = 1, writes: bool = True
) -> Iterator[Session]:
    """Run a command with its log and its limit on threads, and restore the caller's afterwards.

    ``sharing`` counts the processes of this job on this machine.
    """
    current = Session(command, options, options.threads or thread_share(sharing), writes)
    with ExitStack() as stack:
        # Our own threads call BLAS, each on its own piece: the result is then the same for any
        # number of them.
        stack.enter_context(threadpool_limits(1, "blas"))
        stack.enter_context(each_message_once("mrash_cli.io.text.", "mrash_cli.io.tables."))
        stack.callback(pa.set_cpu_count, pa.cpu_count())
        stack.callback(pa.set_io_thread_count, pa.io_thread_count())
        pa.set_cpu_count(current.threads)
        pa.set_io_thread_count(current.threads)
        if options.out is not None and not package_logger.isEnabledFor(logging.INFO):
            stack.callback(package_logger.setLevel, package_logger.level)
            # Handlers of the calling program would show the debugging lines too.
            package_logger.setLevel(logging.INFO if package_logger.hasHandlers() else logging.DEBUG)
            # With a handler of ours in place, logging would stop showing warnings by itself.
            if not package_logger.hasHandlers() and logging.lastResort:
                package_logger.addHandler(logging.lastResort)
                stack.callback(package_logger.removeHandler, logging.lastResort)
        if options.out is not None:
            package_logger.addHandler(current._log)
            stack.callback(package_logger.removeHandler, current._log)
        logger.info("mrash %s %s. Threads: %d.", __version__, command, current.threads)
        try:
            yield current
        except BaseException as error:
            current.close(error)
            raise
        current.close(None)
