"""The steps around the solver that every study takes, whether it is fitted alone or with others."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mrash_cli.engine.ld.panel_ld import PanelLd
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.summary_regression import Marginal
from mrash_cli.errors import InputError
from mrash_cli.run.gwas.consistency import reconcile
from mrash_cli.run.gwas.screening import Screened
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)


def checked_against_ld(
    screened: Screened, band: np.ndarray, team: Team
) -> tuple[Marginal, PanelLd]:
    """The study's corrected results, and the ``band`` of its variants, shrunk to suit them."""
    reference, study = screened.reference, screened.scaled.study
    trust = screened.options.ld_trust
    panel_ld = PanelLd(band, reference.chromosomes(screened.rows), reference.assumed_samples, team)
    overall = None if trust == "auto" else trust
    z, n, is_used = reconcile(panel_ld, study, overall, screened.qc_log, screened.warnings)
    logger.info("To fit: %s.", counted(int(is_used.sum()), "variant"))
    marginal = Marginal(
        correlation=z / np.sqrt(n),
        n=n,
        variance=study.variance,
        mean=study.mean,
        noise=np.where(is_used, 1 if trust == 1 else panel_ld.noise(z), np.inf),
    )
    screened.facts |= {
        "n_used": int(is_used.sum()),
        "trust": panel_ld.shrinkage.overall,
        "trust_in_weak_ld": panel_ld.shrinkage.overall * panel_ld.shrinkage.weak,
        "noise": float(np.mean(marginal.noise[is_used])),
    }
    return marginal, panel_ld


@contextmanager
def explaining_divergence(screened: Screened) -> Iterator[None]:
    try:
        yield
    except FloatingPointError as error:
        is_learned = screened.options.ld_trust == "auto"
        fix = "Check the panel and the standard errors" if is_learned else "Leave out --ld-trust"
        raise InputError(
            f"The panel's LD does not fit the study: the effects come out impossibly large. {fix}."
        ) from error
