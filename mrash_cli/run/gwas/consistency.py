"""The study's z against the panel's LD: what is put right, and how far the panel is trusted."""

import logging
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.kernels.team import Team
from mrash_cli.engine.ld import neighbours
from mrash_cli.engine.ld.trust import MOST, Trust, Windows
from mrash_cli.errors import InputError
from mrash_cli.run.gwas.frequencies import ENOUGH
from mrash_cli.run.gwas.ledger import Ledger
from mrash_cli.run.gwas.study import Study

logger = logging.getLogger(__name__)

_LEAST_AGREEMENT, _POOR_AGREEMENT = 0.3, 0.7
_MANY_WRONG_SIGNS = 0.02
_LEAST_WEAK = 0.02  # The share of z between -1 and 1. Without any effects it is 0.68.


class Reconciled(NamedTuple):
    z: np.ndarray
    n: np.ndarray  # That each z is worth.
    is_used: np.ndarray
    trust: Trust


def check_selection(study: Study, doubts: list[str]) -> None:
    if len(study.z) >= ENOUGH and np.mean(np.abs(study.z) < 1) < _LEAST_WEAK:
        doubts.append(
            "Hardly any variant has a small z, as if only the significant ones were listed. Their "
            "effects and the heritability will be overstated. Give the results for all variants."
        )


def reconcile(
    band: np.ndarray,
    study: Study,
    overall: float | None,
    ledger: Ledger,
    doubts: list[str],
    team: Team,
) -> Reconciled:
    """Reshapes the band. ``overall`` is the trust, if the user has set it."""
    usual = np.quantile(study.n, 0.9)
    shares = np.minimum(study.n / usual, 1)
    windows = Windows(band, study.z, shares, team)
    agreement = windows.agreement()
    if agreement is not None and agreement < _LEAST_AGREEMENT:
        raise InputError(
            "The study's z do not follow the panel's LD: where two variants are strongly linked, "
            f"their z agree only {max(agreement, 0):.0%} as well as they should. Check that the "
            "effects are for the effect allele, and that the panel's genotypes go with its list "
            "of variants and come from the study's population."
        )
    trust, share = windows.learn(overall)
    logger.info(
        "Trust in the panel's LD: %.2f where it is strong, and %.2f where it is weak.",
        trust.overall,
        trust.overall * trust.weak,
    )
    if share > _MANY_WRONG_SIGNS:
        doubts.append(
            f"About {share:.0%} of the signs seem to be wrong, and only those of variants in LD "
            "can be corrected. Check how the study's alleles were aligned."
        )
    elif agreement is not None and agreement < _POOR_AGREEMENT:
        doubts.append(
            f"The panel's LD fits the study poorly: linked variants agree only {agreement:.0%} as "
            "well as they should. Use a panel of the study's ancestry."
        )
    trust.reshape(band, team)
    shares = shares if trust.by_size else np.ones(len(shares))
    judged = neighbours.judge(band, study.z, shares, min(trust.overall, MOST), share, team)
    ledger.note("Z_EXPECTED", study.rows, study.sign * judged.expected)
    if trust.overall == 1:  # A panel of the study's own samples leaves nothing to correct.
        return Reconciled(study.z, study.n, np.ones(len(shares), bool), trust)
    is_used = judged.fate != neighbours.OUTLYING
    ledger.mark(study.rows[judged.fate == neighbours.REVERSED], "sign_reversed")
    ledger.mark(study.rows[~is_used], "neighbours")
    if not is_used.any():
        raise ledger.nothing_left()
    return Reconciled(judged.z, study.n * judged.shares / shares, is_used, trust)
