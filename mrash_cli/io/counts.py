"""Counts of what was dropped. A count of none is for the log file only."""

import logging
from typing import SupportsInt

from mrash_cli.wording import count_level, counted


def log_count(logger: logging.Logger, count: SupportsInt, noun: str, what_happened: str) -> None:
    """A line such as: 3 variants skipped by --chr."""
    logger.log(count_level(int(count)), "%s %s.", counted(int(count), noun), what_happened)
