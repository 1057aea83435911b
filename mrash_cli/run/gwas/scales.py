"""The units of a study's effects, and what its standard errors say of each variant.

For a trait with SD s, a variant's dosage has the SD s / sqrt(N·SE² + BETA²). That must agree with
its frequency, and the typical ratio gives s.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.run.gwas.frequencies import ENOUGH
from mrash_cli.run.gwas.ledger import Ledger
from mrash_cli.run.gwas.study import Study

logger = logging.getLogger(__name__)

_LOG_ODDS_SD = 2.0  # What s is for log odds and their effective N.
_SD_RATIOS = (0.5, 1.6)  # Poor imputation lowers an SD, and little else raises it.
_N_RATIOS = (1 / 3, 5.0)  # To the ninth decile.
_N_TOLERANCE = 1.6
_LEAST_N = 10


class Scaled(NamedTuple):
    study: Study
    variance: np.ndarray  # Of each dosage in the study.
    unit: float  # The trait's SD, in the units of the effects.
    effect_scale: str


def scale_study(
    study: Study, is_log_odds: bool, samples: int | None, ledger: Ledger, doubts: list[str]
) -> Scaled:
    has_effects = not np.isnan(study.se).all()
    if has_effects and _is_standardised(study):
        doubts.append(
            "The standard errors do not grow as alleles get rarer, so the effects are not for one "
            "allele. Only their z is used, and BETA is in standard deviations."
        )
        has_effects = False
    if np.isnan(study.n).all():
        study = _with_estimated_n(study, has_effects and is_log_odds)
    usual = np.quantile(study.n, 0.9)
    is_odd = (study.n < max(_N_RATIOS[0] * usual, _LEAST_N)) | (study.n > _N_RATIOS[1] * usual)
    study = study.without(is_odd, "sample_size", ledger)
    expected = _expected_variance(study)
    ledger.note("PANEL_SD", study.rows, np.sqrt(study.variance))
    if not has_effects:
        if is_log_odds:
            return Scaled(study, expected, _LOG_ODDS_SD, "log_odds")
        return Scaled(study, expected, 1.0, "sd")

    unit = float(np.sqrt(np.median(expected * _spread(study))))
    if is_log_odds and abs(np.log(factor := (_LOG_ODDS_SD / unit) ** 2)) > np.log(_N_TOLERANCE):
        doubts.append(
            f"The standard errors of the log odds imply an effective sample size of about "
            f"{factor * np.median(study.n):,.0f}, not {np.median(study.n):,.0f}, and that is used. "
            "Check the numbers of cases and controls, and that the effects are log odds."
        )
        study = replace(study, n=np.maximum(study.n * factor, _LEAST_N))
        unit = float(np.sqrt(np.median(expected * _spread(study))))
    variance = unit**2 / _spread(study)
    ledger.note("SD", study.rows, np.sqrt(variance))
    # The SD of a rare variant is known only roughly from a panel.
    slack = np.exp(np.isnan(study.frequency) * 2 / np.sqrt((samples or 500) * study.variance))
    ratio = np.sqrt(variance / expected)
    is_odd = ~((ratio > _SD_RATIOS[0] / slack) & (ratio < _SD_RATIOS[1] * slack))
    if is_odd.mean() > 0.2 and len(ratio) >= ENOUGH:
        doubts.append(
            "The standard error does not fit the frequency and sample size for "
            f"{is_odd.mean():.0%} "
            "of the variants, which are dropped. Check the columns of SE and N."
        )
    study = study.without(is_odd, "sd", ledger)
    return Scaled(study, variance[~is_odd], unit, "log_odds" if is_log_odds else "trait")


def _spread(study: Study) -> np.ndarray:
    """The trait's variance over the dosage's."""
    return study.se**2 * (study.n - 2 + study.z**2)


def _expected_variance(study: Study) -> np.ndarray:
    """From the study's own frequency if it has one, allowing for the ploidy and inbreeding."""
    own, panel = (f * (1 - f) for f in (study.frequency, study.panel_frequency))
    factor = np.median(study.variance / np.maximum(panel, 1e-12))
    return np.where(own > 0, factor * own, study.variance)


def _is_standardised(study: Study) -> bool:
    if len(study.z) < ENOUGH:
        return False
    logs = np.log(study.se**2 * np.nan_to_num(study.n, nan=1.0)), np.log(_expected_variance(study))
    own, expected = (np.subtract(*np.quantile(values, [0.9, 0.1])) for values in logs)
    return bool(expected > 0.7 and own < 0.2 * expected)


def _with_estimated_n(study: Study, has_log_odds: bool) -> Study:
    if not has_log_odds:
        raise InputError(
            "The summary statistics give no sample size. Give it with --n, or with --n-cases and "
            "--n-controls, or name its column with --columns n=COLUMN"
        )
    n = float(np.median(_LOG_ODDS_SD**2 / (_expected_variance(study) * study.se**2)))
    logger.info("The standard errors imply an effective sample size of about %s.", f"{n:,.0f}")
    return replace(study, n=np.full(len(study.z), n))
