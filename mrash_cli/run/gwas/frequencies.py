"""Checking the study's allele frequencies against the panel's."""

import logging
from dataclasses import replace

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.ld.reference import Reference
from mrash_cli.run.gwas.qc_log import QcLog
from mrash_cli.run.gwas.study import Study
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

ENOUGH = 50  # Variants, to judge a whole study by.
_ROUNDING = 1e-12  # A frequency that equals a threshold passes it.
# A frequency is far from the panel's if the gap exceeds both of these.
_FAR = 0.15
_FAR_IN_SD = 6.0
OTHER_ANCESTRY = 0.02  # Fst. It is under 0.01 within Europe, and 0.1 between continents.
_LEAST_COPIES = 3.5  # Of the minor allele in the panel.
_FEW_SAMPLES = 200


def screen_frequencies(
    study: Study,
    reference: Reference,
    maf: float,
    is_own_panel: bool,
    qc_log: QcLog,
    warnings: list[str],
) -> tuple[Study, float | None]:
    """Drop variants that are too rare, or whose frequency is far from the panel's.

    Also returns Fst between the study and the panel. ``is_own_panel`` says that the panel is the
    study's own samples, whose LD is exact even for rare variants.
    """
    samples = reference.n_samples
    study = _with_sound_column(study)
    own = np.where(np.isnan(study.frequency), study.panel_frequency, study.frequency)
    study = study.without(np.minimum(own, 1 - own) < maf - _ROUNDING, "maf", qc_log)
    fst = fst_between(study.frequency, study.panel_frequency, study.variance, samples)
    if fst is not None and fst > OTHER_ANCESTRY:
        warnings.append(
            f"The allele frequencies differ from the panel's (Fst {fst:.3f}), as between "
            "ancestries. LD will differ too, and the weights will predict less well. Use a panel "
            "of the study's ancestry."
        )
    if samples and samples < _FEW_SAMPLES and not is_own_panel:
        warnings.append(
            f"The panel has only {counted(samples, 'sample')}, so its LD is rough. One of 500 or "
            "more would give better weights."
        )
    is_rare = is_rare_in_panel(
        study.panel_frequency, study.variance, None if is_own_panel else samples
    )
    study = study.without(is_rare, "rare_in_panel", qc_log)
    # On this scale, chance and drift move all frequencies alike.
    gaps = np.abs(np.arcsin(np.sqrt(study.frequency)) - np.arcsin(np.sqrt(study.panel_frequency)))
    known = gaps[~np.isnan(gaps)]
    sd = (8 * reference.assumed_samples) ** -0.5  # That of sampling alone.
    if len(known) >= ENOUGH:
        sd = max(sd, 1.48 * np.median(known))  # For a normal, 1.48 median deviations are one SD.
    is_far = (np.abs(study.frequency - study.panel_frequency) > _FAR) & (gaps > _FAR_IN_SD * sd)
    if is_far.mean() > 0.1 and len(known) >= ENOUGH:
        warnings.append(
            f"The frequency is far from the panel's for {is_far.mean():.0%} of the variants, which "
            "are dropped. Check that the file's frequency is that of its effect allele."
        )
    return study.without(is_far, "frequency", qc_log), fst


def is_rare_in_panel(
    frequency: np.ndarray, variance: np.ndarray, samples: int | None
) -> np.ndarray:
    """Whether each variant has too few copies to measure LD, or without ``samples`` none."""
    is_rare = ~(variance > 0)
    if samples:
        is_rare |= 2 * samples * np.minimum(frequency, 1 - frequency) < _LEAST_COPIES
    return is_rare


def _with_sound_column(study: Study) -> Study:
    """Make sense of a column of minor allele frequencies, and refuse one for the other allele."""
    known = ~np.isnan(study.frequency + study.panel_frequency)
    if known.sum() < ENOUGH:
        return study
    # The frequencies of the file's effect allele, less a half.
    own = study.sign[known] * (study.frequency[known] - 0.5)
    panel = study.sign[known] * (study.panel_frequency[known] - 0.5)
    # Their mean squared difference, if the column is the effect allele's or the minor allele's.
    as_named = np.mean((own - panel) ** 2)
    as_minor = np.mean((own + np.abs(panel)) ** 2)
    # If the effect allele is always the major one, it may just as well be the wrong one.
    if np.mean(own > 0.01) < 0.002 and np.mean(panel < -0.1) > 0.1 and as_minor < as_named / 3:
        logger.info("The file's frequencies seem to be the minor allele's, and are taken as that.")
        side = np.where(study.panel_frequency > 0.5, 1, -1)
        return replace(study, frequency=0.5 + side * np.abs(study.frequency - 0.5))
    if own @ panel < -0.5 * np.linalg.norm(own) * np.linalg.norm(panel):
        raise InputError(
            "The frequencies of the effect alleles are the reverse of the panel's. If the effects "
            "are for the other allele, exchange the two with --columns a1=COLUMN,a2=COLUMN. If "
            "only the frequencies are, give --columns freq=none"
        )
    return study


def fst_between(
    own: np.ndarray, panel: np.ndarray, variance: np.ndarray, samples: int | None
) -> float | None:
    """Hudson's Fst between a study's and a panel's frequencies, without the 2% that differ most.

    The panel's sampling error is taken off, given the ``variance`` of its dosages.
    """
    known = ~np.isnan(own + panel)
    if known.sum() < ENOUGH:
        return None
    own = own[known]
    panel = panel[known]
    squares = (own - panel) ** 2
    kept = squares <= np.quantile(squares, 0.98)
    excess = squares - (variance[known] / (4 * samples) if samples else 0)
    between = own * (1 - panel) + panel * (1 - own)
    return max(float(excess[kept].sum() / max(between[kept].sum(), 1e-12)), 0.0)
