"""Saying which study a message is about."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from mrash_cli.options.sumstats import StudyOptions
from mrash_cli.run.messages import prefixed

logger = logging.getLogger(__name__)


def prefix_of(study: StudyOptions) -> str:
    return f"Study {study.name}: " if study.name else ""


@contextmanager
def about(study: StudyOptions, step: str | None = None) -> Iterator[None]:
    """If the study has a name, log that this ``step`` begins, and name the study in any error."""
    if step and study.name:
        logger.info("%s%s.", prefix_of(study), step)
    with prefixed(prefix_of(study)):
        yield
