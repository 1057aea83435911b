"""What appears on the terminal: the log and progress on standard error, summaries on output."""

import logging
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from mrash_cli.progress import PROGRESS
from mrash_cli.run.ranks import own_rank
from mrash_cli.wording import counted

_SECONDS_BETWEEN_LINES = 10.0
_MAX_ROWS = 30


def printable(text: str) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def _write(stream: TextIO, text: str) -> None:
    try:
        stream.write(text + "\n")  # In one piece, as other jobs may share the stream.
        stream.flush()
    except OSError:  # Nobody listening, as after "| head", is no reason to fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show_error(message: str) -> None:
    _write(sys.stderr, f"Error: {printable(message)}")


class _Lines(logging.Handler):
    """Timed lines, with a line of progress now and then."""

    def __init__(self) -> None:
        super().__init__()
        self._started = self._last_progress = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if own_rank():  # The first rank speaks for all.
            return
        if hasattr(record, "progress"):
            self.show_progress(record)
        else:
            self.show_line(record)

    def show_progress(self, record: logging.LogRecord) -> None:
        if time.monotonic() - self._last_progress >= _SECONDS_BETWEEN_LINES:
            self._last_progress = time.monotonic()
            self.show_line(record)

    def show_line(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        elapsed = time.monotonic() - self._started
        _write(sys.stderr, f"[{elapsed:6.1f}s] {prefix}{printable(record.getMessage())}")


class _Bars(_Lines):
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress

        super().__init__()
        columns = "{task.description}", BarColumn(), MofNCompleteColumn(), "{task.fields[note]}"
        self._bars = Progress(*columns, console=Console(stderr=True), transient=True)
        self._tasks: dict[str, Any] = {}

    def show_progress(self, record: logging.LogRecord) -> None:
        label, done, total, note = vars(record)["progress"]
        if label not in self._tasks:
            self._bars.start()
            self._tasks[label] = self._bars.add_task(label, total=total, note=note)
        self._bars.update(self._tasks[label], completed=done, total=total, note=note)

    def show_line(self, record: logging.LogRecord) -> None:
        self.close_bars()
        super().show_line(record)

    def close_bars(self) -> None:
        if self._tasks:
            self._bars.stop()
        while self._tasks:
            self._bars.remove_task(self._tasks.popitem()[1])


@contextmanager
def showing_log(quiet: bool) -> Iterator[None]:
    handler = _Bars() if sys.stderr.isatty() and not quiet else _Lines()
    handler.setLevel(logging.WARNING if quiet else PROGRESS)
    logger = logging.getLogger("mrash_cli")
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        if isinstance(handler, _Bars):
            handler.close_bars()


def show_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Aligned text that is never cut to fit: batch logs have no width."""
    if own_rank():
        return

    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return f"{value:.4g}"
        return "NA" if value is None else printable(str(value))

    lines = [list(header), *([cell(value) for value in row] for row in rows[:_MAX_ROWS])]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = [
        "  ".join([a.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]) for a, *rest in lines
    ]
    if len(rows) > _MAX_ROWS:
        text.append(f"The output files have {counted(len(rows) - _MAX_ROWS, 'more row')}.")
    _write(sys.stdout, "\n".join(text))
