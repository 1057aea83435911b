"""Small helpers for messages."""

import logging


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun, as in "1 trait" and "12,000 samples"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def count_level(count: int) -> int:
    """The level at which to log a count: the screen shows it unless it is 0, the log file always.

    As in ``logger.log(count_level(dropped), "Dropped %s.", counted(dropped, "sample"))``.
    """
    return logging.INFO if count else logging.DEBUG
