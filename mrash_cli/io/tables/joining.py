"""A table's samples joined to the genotyped ones, with a log of those left unmatched."""

import logging
import re

import numpy as np
from numpy.typing import NDArray

from mrash_cli.io.tables.samples import Samples, match_samples
from mrash_cli.io.text import examples, shown
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_RUNS = re.compile(r"\d+|[^\W\d_]+")
_MAX_UNMATCHED_SHARE = 0.1  # A warning is given if more than this share of both lists is unmatched.


def align(listed: Samples, samples: Samples, is_subset: bool = False) -> NDArray[np.int64]:
    """The row in ``listed`` of each genotyped sample, or -1.

    ``is_subset`` says that the list is meant to leave genotyped samples out, as for --keep.
    """
    rows = match_samples(samples, listed)
    found = int(np.count_nonzero(rows >= 0))
    ungenotyped = listed.take(np.setdiff1d(np.arange(len(listed)), rows))
    unlisted = samples.take(rows < 0)
    level = logging.INFO
    message = f"{listed.source}: {counted(found, 'sample')} matched."
    if len(ungenotyped):
        message += f" Not in {samples.source}: {_some_of(ungenotyped)}."
    if len(unlisted) and not is_subset:
        message += f" Only in {samples.source}: {_some_of(unlisted)}."
    if len(ungenotyped) and len(unlisted):
        share = min(len(ungenotyped) / len(listed), len(unlisted) / len(samples))
        if alike := _spelled_alike(ungenotyped.iid, unlisted.iid):
            level = logging.WARNING
            message += (
                f" {counted(len(alike), 'ID seems', 'IDs seem')} only to be spelled differently, "
                f"such as {shown(alike[0][0])} and {shown(alike[0][1])}: R and spreadsheets "
                "change IDs in this way. Spell them alike in both files."
            )
        elif share > (0.5 if is_subset else _MAX_UNMATCHED_SHARE):
            level = logging.WARNING
            message += " Check that both files spell the IDs alike."
    logger.log(level, "%s", message)
    return rows


def owners_of(listed: Samples, samples: Samples) -> NDArray[np.int64]:
    """For each row of ``listed``, which may repeat samples, its index in ``samples``, or -1."""
    firsts = np.arange(len(listed))
    for first, later in listed.repeats():
        firsts[later] = first
    distinct, places = np.unique(firsts, return_inverse=True)
    rows = align(listed.take(distinct), samples)
    owners = np.full(len(distinct), -1)
    owners[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
    return owners[places]


def _some_of(samples: Samples) -> str:
    return f"{len(samples):,} ({examples(samples.iid)})"


def _spelled_alike(ours: list[str], theirs: list[str]) -> list[tuple[str, str]]:
    by_normalised_id = {_normalised_id(name): name for name in ours}
    pairs = ((by_normalised_id.get(_normalised_id(name), name), name) for name in theirs)
    return [(one, other) for one, other in pairs if one != other]


def _normalised_id(name: str) -> tuple[str, ...]:
    """An ID without its case, punctuation, leading zeros, or the X that R puts before a digit."""
    runs = _RUNS.findall(re.sub(r"^X(?=[\d._])|\.0$", "", name).casefold())
    return tuple(run.lstrip("0") for run in runs)
