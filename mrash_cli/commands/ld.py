"""``mrash ld``: a panel's LD, computed once for many fits."""

import logging
from collections.abc import Iterator

import numpy as np

from mrash_cli.engine.parallel import Team
from mrash_cli.errors import InputError
from mrash_cli.io.counts import log_count
from mrash_cli.io.ld.reference import Dosages
from mrash_cli.io.ld.stored import LD_SUFFIX, batches_of, write_stored
from mrash_cli.options.ld import LdOptions
from mrash_cli.progress import progress
from mrash_cli.run.gwas.memory import correlating_bytes, require_memory
from mrash_cli.run.gwas.panel import PanelReference
from mrash_cli.run.gwas.references import describe
from mrash_cli.run.resources import shown_size
from mrash_cli.run.session import session
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_ROUNDING = 1e-12  # A frequency that equals a threshold passes it.


def store_ld(options: LdOptions) -> None:
    with session("ld", options) as current, Team(current.threads) as team:
        panel = PanelReference(options)
        outputs = current.required_outputs([LD_SUFFIX], panel.paths)
        dosages = _filtered(panel, panel.dosages(np.arange(len(panel.variants)), team), options)
        dosages = _with_window(panel, dosages, team)
        rows = np.arange(len(panel.variants))
        width = panel.width(rows)
        logger.info("%s It takes %s.", describe(panel), shown_size(len(rows) * (2 * width + 60)))
        working = correlating_bytes(panel.n_samples or 0, width, team.threads)
        require_memory(panel.held_bytes + working + 400 * len(rows), options.memory)
        if options.dry_run:
            logger.info("Dry run: the inputs are in order.")
            return

        def bands() -> Iterator[np.ndarray]:
            for part in batches_of(len(rows), width):
                band = np.zeros((part.stop - part.start, width), np.int16)
                panel.fill(band, rows, team, part)
                progress("Correlating variants", part.stop, len(rows))
                yield band

        with outputs:
            write_stored(outputs.path(LD_SUFFIX), panel, dosages, width, bands())
        logger.info(
            "Wrote %s%s. Give it to fit as --ld %s", outputs.prefix, LD_SUFFIX, outputs.prefix
        )


def _with_window(panel: PanelReference, dosages: Dosages, team: Team) -> Dosages:
    """Choose the panel's LD window, and narrow the panel and ``dosages`` to the variants kept."""
    count = len(panel.variants)
    is_kept = panel.choose_window(np.arange(count), np.zeros(count), team)
    if panel.tag_r2:
        logger.warning(
            "Only %s of the %s are stored: each other one has an r² of %g or more with a "
            "neighbour. That suits a GWAS as dense as the panel. For a sparser one, --extract its "
            "variants here, or give the genotypes to fit as --ld.",
            f"{is_kept.sum():,}",
            counted(count, "variant"),
            panel.tag_r2,
        )
    panel.narrow(is_kept)
    return Dosages(*(values[is_kept] for values in dosages))


def _filtered(panel: PanelReference, dosages: Dosages, options: LdOptions) -> Dosages:
    """Narrow the panel and ``dosages`` to the variants that pass --geno and --maf."""
    is_called = panel.missing_share <= options.geno + _ROUNDING
    frequency = panel.coding.frequency(dosages.mean, panel.variants.on_x)
    is_kept = is_called & (np.minimum(frequency, 1 - frequency) >= options.maf - _ROUNDING)
    log_count(logger, np.sum(~is_called), "variant", "dropped by --geno")
    log_count(logger, np.sum(is_called & ~is_kept), "variant", "dropped by --maf")
    if not dosages.variance[is_kept].any():
        raise InputError("No variant of the panel both varies and passes --maf and --geno.")
    panel.narrow(is_kept)
    return Dosages(*(values[is_kept] for values in dosages))
