"""Logging how many items were dropped. A count of 0 goes only to the log file."""

import logging
from typing import SupportsInt

from mrash_cli.wording import count_level, counted


def log_count(logger: logging.Logger, count: SupportsInt, noun: str, what_happened: str) -> None:
    """A line such as: 3 variants skipped by --chr."""
    logger.log(count_level(int(count)), "%s %s.", counted(int(count), noun), what_happened)
