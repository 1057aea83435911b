"""Checking the study's z against the panel's LD, correcting signs, and shrinking the LD."""

import logging
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.ld import sign_check
from mrash_cli.engine.ld.decay import best_window, shortest_window
from mrash_cli.engine.ld.panel_ld import PanelLd
from mrash_cli.engine.ld.shrinkage import MAX_FACTOR, SampledWindows
from mrash_cli.errors import InputError
from mrash_cli.io.ld.reference import Reference
from mrash_cli.run.gwas.frequencies import ENOUGH
from mrash_cli.run.gwas.qc_log import QcLog
from mrash_cli.run.gwas.study import Study

logger = logging.getLogger(__name__)

# How well the z of strongly linked variants agree, where 1 is as the panel predicts.
_LEAST_AGREEMENT = 0.3  # Below this the study is refused,
_POOR_AGREEMENT = 0.7  # and below this it gets a warning.
_MANY_WRONG_SIGNS = 0.02  # The share of wrong signs that gets a warning.
_LEAST_WEAK = 0.02  # The share of z between -1 and 1. Without any effects it is 0.68.
# In mean r². Five European populations have 0.00004, and an outbred stock of mice 0.007.
_STRUCTURE = 0.003


class Reconciled(NamedTuple):
    """Each variant's results after the checks."""

    z: np.ndarray
    n: np.ndarray  # The effective sample size, which is lower for a rounded z.
    is_used: np.ndarray


def check_panel(reference: Reference, warnings: list[str]) -> None:
    """Warn of LD that the band leaves out."""
    if reference.window_length is None:
        return
    if reference.window_length < shortest_window(reference.decay) / 2:
        warnings.append(
            f"LD reaches over about {best_window(reference.decay):,} variants of the panel, but is "
            f"followed for only {reference.window_length:,}, so the weights will be out of scale. "
            "Leave out --ld-window, also in mrash ld."
        )
    # Among unrelated people of one ancestry, only chance correlates different chromosomes.
    chance = 1 / (reference.assumed_samples - 1)
    if reference.decay.noise - chance > max(_STRUCTURE, chance / 2):
        warnings.append(
            f"The panel has LD across chromosomes (a mean r² of {reference.decay.noise:.3f}, where "
            f"chance gives {chance:.2g}), as relatives or mixed ancestries do. The fit takes "
            "chromosomes to be independent. If the study's samples are like these, the "
            "heritability and the scale of the weights will be wrong, even after a mixed-model "
            "GWAS: fit the genotypes if you have them. Otherwise use unrelated people of one "
            "ancestry as the panel."
        )


def check_selection(study: Study, reference: Reference, warnings: list[str]) -> None:
    """Warn if only significant variants seem to be listed, unless they are one whole locus."""
    numbers = reference.chromosome_numbers[study.panel_rows]
    span = study.panel_rows[-1] - study.panel_rows[0] + 1
    is_one_locus = numbers[0] == numbers[-1] and len(study.z) > max(span / 2, ENOUGH)
    size = np.abs(study.z)
    if not is_one_locus and np.mean(size < 1) < _LEAST_WEAK and np.median(size) > 2:
        warnings.append(
            "Hardly any variant has a small z, as if only the significant ones were listed. Their "
            "effects and the heritability will be overstated. Give the results for all variants."
        )


def reconcile(
    panel_ld: PanelLd,
    study: Study,
    overall: float | None,
    qc_log: QcLog,
    warnings: list[str],
) -> Reconciled:
    """Shrink the panel's LD to suit the study, reverse wrong signs, and drop outlying z.

    ``overall`` is the shrinkage factor of --ld-trust, or None if it is to be learned.
    """
    band = panel_ld.band
    team = panel_ld.team
    # Rounding adds to each z a noise of its own, just as if it lacked some of the samples.
    variance = 1 + study.z_error.astype(np.float64) ** 2 / 3
    z = study.z / np.sqrt(variance)
    n = study.n / variance
    shares = np.minimum(n / np.quantile(n, 0.9), 1)  # Of the full sample, for each variant.
    windows = SampledWindows(band, z, shares, team)
    agreement = windows.agreement()
    if agreement is not None and agreement < _LEAST_AGREEMENT:
        raise InputError(
            "The study's z do not follow the panel's LD: where two variants are strongly linked, "
            f"their z agree only {max(agreement, 0):.0%} as well as they should. Check that the "
            "effects are for the effect allele, and that the panel's genotypes go with its list "
            "of variants and come from the study's population."
        )
    shrinkage, wrong_signs = windows.learn(overall)
    if wrong_signs > _MANY_WRONG_SIGNS:
        warnings.append(
            f"About {wrong_signs:.0%} of the signs seem to be wrong, and only those of variants "
            "in LD can be corrected. Check how the study's alleles were aligned."
        )
    elif agreement is not None and agreement < _POOR_AGREEMENT:
        warnings.append(
            f"The panel's LD fits the study poorly: linked variants agree only {agreement:.0%} as "
            "well as they should. Use a panel of the study's ancestry."
        )
    if not shrinkage.by_size:
        shares = np.ones(len(shares))
    most = min(shrinkage.overall, MAX_FACTOR)
    checked = sign_check.check_signs(
        band, z, shares, most, wrong_signs, team, shrinkage.shrink_weak
    )
    if overall is None:
        shrinkage = shrinkage._replace(weak=min(shrinkage.weak, panel_ld.true_share_of_weak_ld()))
    logger.info(
        "Trust in the panel's LD: %.2f where it is strong, and %.2f where it is weak.",
        shrinkage.overall,
        shrinkage.overall * shrinkage.weak,
    )
    panel_ld.shrink(shrinkage)
    qc_log.note("Z_EXPECTED", study.rows, study.sign * checked.expected)
    if shrinkage.overall == 1:  # A panel of the study's own samples leaves nothing to correct.
        return Reconciled(z, n, np.ones(len(shares), bool))
    is_used = checked.status != sign_check.OUTLYING
    qc_log.mark(study.rows[checked.status == sign_check.REVERSED], "sign_reversed")
    qc_log.mark(study.rows[~is_used], "neighbours")
    if not is_used.any():
        raise qc_log.nothing_left()
    return Reconciled(checked.z, n * checked.shares / shares, is_used)
