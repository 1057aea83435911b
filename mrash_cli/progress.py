"""Progress, sent through the log so that any layer can report it."""

import logging

logger = logging.getLogger(__name__)

PROGRESS = logging.INFO - 5  # Shown on screen, but not worth a line of the log.


def progress(label: str, done: int, total: int | None = None, note: str = "") -> None:
    count = f"{done}" if total is None else f"{done} of {total}"
    state = {"progress": (label, done, total, note)}
    logger.log(PROGRESS, "%s: %s %s", label, count, note, extra=state)
