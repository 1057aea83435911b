"""How much memory the work on a band of LD needs."""

import logging

from mrash_cli.engine.ld.thinning import CHAIN_BYTES, SOLVER_BYTES
from mrash_cli.engine.priors.scaling import Annotated
from mrash_cli.io.ld.reference import Reference
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.resources import PROGRAM_BYTES, MemoryLimit, shown_size

logger = logging.getLogger(__name__)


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
    reference: Reference,
    count: int,
    width: int,
    rows: int,
    annotated: Annotated | None,
    threads: int,
) -> int:
    """The peak bytes for fitting ``count`` variants, from so many ``rows`` of the study's files."""
    settings = options.settings
    held = 100 * rows + 150 * len(reference.variants) + count * (2 * width + 150)
    if annotated:
        held += annotated.values.nbytes
    correlating = reference.held_bytes + correlating_bytes(reference.n_samples or 0, width, threads)
    chains = CHAIN_BYTES if settings.average != "off" else 0
    solving = count * (SOLVER_BYTES + chains + 20 * settings.draws)
    if settings.spectrum == "exact":
        solving += 40 * count**2
    return held + max(correlating, solving, 150 * rows)
