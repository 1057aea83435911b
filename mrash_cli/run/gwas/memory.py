"""How much memory the work on a band of LD needs."""

import logging

import numpy as np

from mrash_cli.engine.ld.thinning import CHAIN_BYTES, SOLVER_BYTES
from mrash_cli.engine.priors.scaling import Annotated
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.gwas.screening import Screened
from mrash_cli.run.resources import PROGRAM_BYTES, MemoryLimit, shown_size

logger = logging.getLogger(__name__)

_JOINT_BYTES = 900  # For each variant and set of weights, in a fit of several studies.


def require_memory(size: float, allowed: int | None) -> None:
    """Refuse a job whose data take ``size`` bytes, if that is more than --memory ``allowed``."""
    needed = PROGRAM_BYTES + size
    limit = MemoryLimit.of(allowed)
    fix = "use fewer variants or a shorter --ld-window"
    limit.require(needed, f"about {shown_size(needed)} of memory", fix)
    logger.info(
        "Memory needed: about %s of the %s allowed.", shown_size(needed), shown_size(limit.size)
    )


def correlating_bytes(samples: int, width: int, threads: int) -> int:
    """The bytes for computing LD: the standardised genotypes, and each thread's products."""
    return (32 << 20) + 8 * samples * (3 * width + 128 * threads) + 4000 * width * threads


def fit_bytes(
    options: FitOptions,
    studies: list[tuple[Screened, np.ndarray]],
    annotated: Annotated | None,
    threads: int,
) -> int:
    """The peak bytes for these studies, each with the rows of its panel that get weights."""
    settings = options.settings
    held = annotated.values.nbytes if annotated else 0
    panels = sum(screened.reference.held_bytes for screened, _ in studies)
    steps = []
    for screened, rows in studies:
        reference = screened.reference
        count, width, listed = len(rows), reference.width(rows), screened.facts["n_rows"]
        held += 100 * listed + 150 * len(reference.variants) + count * (2 * width + 150)
        solving = count * SOLVER_BYTES + (40 * count**2 if settings.spectrum == "exact" else 0)
        if len(studies) == 1:
            solving += count * (CHAIN_BYTES * (settings.average != "off") + 20 * settings.draws)
        elif len(screened.rows) < count:  # A band of the study's own variants.
            solving += 2 * len(screened.rows) * reference.width(screened.rows)
        correlating = panels + correlating_bytes(reference.n_samples or 0, width, threads)
        steps += [correlating, solving, 150 * listed]
    if len(studies) > 1:
        count = max(len(rows) for _, rows in studies)
        steps.append((len(studies) + 1) * count * (_JOINT_BYTES + 20 * settings.draws))
    return held + max(steps)
