"""Counts of what was dropped. A count of none is for the log file only."""

import logging
from typing import SupportsInt

from mrash_cli.wording import counted


def log_count(logger: logging.Logger, count: SupportsInt, noun: str, fate: str) -> None:
    """A line such as: 3 variants skipped by --chr."""
    logger.log(logging.INFO if count else logging.DEBUG, "%s %s.", counted(int(count), noun), fate)
