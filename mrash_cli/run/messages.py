"""Changing what a part of the program logs, or says in its errors, for a while."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from mrash_cli.errors import InputError


@contextmanager
def _filtered(is_kept: Callable[[logging.LogRecord], bool], *packages: str) -> Iterator[None]:
    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith(packages)]
    with ExitStack() as stack:
        for logger in map(logging.getLogger, names):
            logger.addFilter(is_kept)
            stack.callback(logger.removeFilter, is_kept)
        yield


@contextmanager
def each_message_once(*packages: str) -> Iterator[None]:
    """Drop repeated log messages of these packages.

    A file may be read several times, as for its traits and then for its covariates.
    """
    seen: set[tuple[int | None, str]] = set()

    def is_new(record: logging.LogRecord) -> bool:
        key = record.thread, record.getMessage()
        is_first = key not in seen
        seen.add(key)
        return is_first

    with _filtered(is_new, *packages):
        yield


@contextmanager
def prefixed(prefix: str, *packages: str) -> Iterator[None]:
    """Say what an error in the input is about, and so too the log messages of these packages."""

    def add_prefix(record: logging.LogRecord) -> bool:
        record.msg, record.args = prefix + record.getMessage(), ()
        return True

    try:
        with _filtered(add_prefix, *packages):
            yield
    except InputError as error:
        error.args = (f"{prefix}{error}",)
        raise
