"""The units of a study's effects, and what its standard errors say of each variant.

For a trait with SD s, a variant's dosage has the SD s / sqrt(N·SE² + BETA²). That must agree with
its frequency, and the usual ratio gives s. A variant whose SE is clearly larger than that implies
was tested in fewer samples, whatever the file gives as its N.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.run.gwas.frequencies import ENOUGH
from mrash_cli.run.gwas.log_odds import LOG_ODDS_SD, to_first_order, with_own_log_odds
from mrash_cli.run.gwas.qc_log import QcLog
from mrash_cli.run.gwas.study import Study
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

# The range allowed for a dosage's SD as its SE implies it, over that expected from its frequency.
_SD_RATIOS = (0.5, 1.6)  # Poor imputation lowers an SD, and little else raises it.
_N_RATIOS = (1 / 3, 5.0)  # The range allowed for a variant's N, over the ninth decile of all.
_N_TOLERANCE = 1.6  # The factor by which the N that the SEs imply may differ from the stated one.
_LEAST_N = 10
_CHANCE = 2.5  # Standard errors by which a panel's variance may differ from the study's.
_ROUNDED = 0.01  # SEs count as rounded if they may be off by more than this share.


class Disease(NamedTuple):
    """What is known of a study whose effects are log odds."""

    model: str  # "logistic", "score" for a score test, "linear", or "either" if it is unknown.
    case_share: float | None
    prevalence: float | None


class Scaled(NamedTuple):
    """A study on the solver's scale.

    Its z is √N times each variant's correlation with the trait. Its variances are those of the
    dosages in the study, as far as they can be told, and no longer the panel's.
    """

    study: Study
    unit: float  # The trait's SD, in the units of the effects.
    effect_scale: str


def scale_study(
    study: Study, disease: Disease | None, samples: int, qc_log: QcLog, warnings: list[str]
) -> Scaled:
    """Find the trait's SD and each variant's N, and drop variants whose SE does not fit them.

    ``samples`` is the size of the panel.
    """
    has_effects = not np.isnan(study.se).all()
    if has_effects and _is_standardised(study):
        warnings.append(
            "The standard errors do not grow as alleles get rarer, so the effects are not for one "
            "allele. Only their z is used, and BETA is in standard deviations."
        )
        study = replace(study, se=np.full(len(study.z), np.nan))
        has_effects = False
    if np.isnan(study.n).all():
        study = _with_estimated_n(study, has_effects and disease is not None, samples)
    study = _without_odd_sizes(study, qc_log)
    qc_log.note("PANEL_SD", study.rows, np.sqrt(study.variance))
    rows = study.rows
    effects = study.z * study.se
    if disease:
        # A few variants may all have large effects, which change their standard errors.
        has_effects &= len(study.z) >= ENOUGH
        if has_effects:
            study, disease = _in_log_odds(study, disease, samples, warnings)
        if disease.model in ("logistic", "either"):
            study = to_first_order(study, disease.case_share or 0.5, disease.prevalence or 0.0)
    if has_effects:
        study, unit = _with_implied_sizes(study, disease is not None, samples, qc_log, warnings)
        study = _without_odd_sizes(study, qc_log)
    else:
        unit = LOG_ODDS_SD if disease else 1.0
        study = replace(study, variance=_expected_variance(study))
    if disease and not np.isnan(effects).all():
        study = with_own_log_odds(study, effects[np.isin(rows, study.rows)], unit)
    if not disease:
        study = replace(study, z=study.z * np.sqrt(study.n / (study.n - 2 + study.z**2)))
    effect_scale = "log_odds" if disease else "trait" if has_effects else "sd"
    return Scaled(study, unit, effect_scale)


def _without_odd_sizes(study: Study, qc_log: QcLog) -> Study:
    usual = np.quantile(study.n, 0.9)
    is_odd = (study.n < max(_N_RATIOS[0] * usual, _LEAST_N)) | (study.n > _N_RATIOS[1] * usual)
    return study.without(is_odd, "sample_size", qc_log)


def _in_log_odds(
    study: Study, disease: Disease, samples: int, warnings: list[str]
) -> tuple[Study, Disease]:
    """Mend effects or sample sizes that the standard errors show not to be those of log odds."""
    ratio = LOG_ODDS_SD / _precisions(study, True, samples).unit
    if share := disease.case_share:
        linear = share * (1 - share)
        if disease.model == "either" and _is_near_one((ratio * linear) ** 2, _N_TOLERANCE):
            logger.info(
                "The standard errors are those of a linear model of 0 and 1. With %.1f%% cases, "
                "its effects become log odds.",
                100 * share,
            )
            return replace(study, se=study.se / linear), disease._replace(model="linear")
        if disease.model == "linear" and _is_near_one((ratio / linear) ** 2, _N_TOLERANCE):
            logger.info("The standard errors show that the file's effects were log odds already.")
            return replace(study, se=study.se * linear), disease
    if not _is_near_one(ratio**2, _N_TOLERANCE):
        usual = np.quantile(study.n, 0.9)
        warnings.append(
            f"The standard errors of the log odds imply an effective sample size of about "
            f"{ratio**2 * usual:,.0f}, not {usual:,.0f}, and that is used. "
            "Check the numbers of cases and controls, and that the effects are log odds."
        )
        study = replace(study, n=np.maximum(study.n * ratio**2, _LEAST_N))
    return study, disease


def _is_near_one(ratio: float, tolerance: float) -> bool:
    return 1 / tolerance < ratio < tolerance


class _Precisions(NamedTuple):
    """Each variant's N times the variance of its dosage, as its SE shows it, in three factors."""

    unit: float  # The trait's SD.
    shares: np.ndarray  # Of the file's N, in which each variant was tested.
    variance: np.ndarray  # Of each dosage.
    se_factors: np.ndarray  # What a rounded SE is multiplied by to agree with these.


def _precisions(study: Study, is_log_odds: bool, samples: int) -> _Precisions:
    # The trait's variance over the dosage's, if the file's N is right.
    ratios = study.se**2 * (study.n if is_log_odds else study.n - 2 + study.z**2)
    # A panel's departures from Hardy-Weinberg proportions are either the study's too, or chance.
    candidates = _expected_variance(study), _expected_variance(study, as_in_panel=True)
    expected = min(candidates, key=lambda own: _mode(np.log(own * ratios))[1])
    # The log of 1 / the trait's variance, as each variant shows it, and its range under rounding.
    logs = -np.log(expected * ratios)
    least = logs - 2 * np.log1p(study.se_error)
    most = logs - 2 * np.log1p(-study.se_error)
    # Rounded values cluster at false modes. The median of the ends is nearest to all the ranges.
    is_rounded = np.median(study.se_error) > _ROUNDED
    usual = float(np.median([least, most])) if is_rounded else _mode(logs)[0]
    exact = np.clip(usual, least, most)
    se_factors = np.exp((logs - exact) / 2)
    if is_log_odds:  # The variance among cases differs from that among controls by up to the OR.
        log_odds = np.abs(study.z * study.to_log_odds * study.se)
        exact = np.clip(usual, exact - log_odds, exact + log_odds)
    # The variance of a rare variant is known only roughly from a panel, unless its frequency is.
    error = np.sqrt(np.where(np.isnan(study.frequency), np.maximum(1 / study.variance - 1, 1), 1))
    is_chance = np.abs(exact - usual) < _CHANCE * error / np.sqrt(samples)
    sizes = np.where(is_chance | (len(logs) < ENOUGH), usual, exact)
    full = float(np.quantile(sizes, 0.9, method="lower"))
    return _Precisions(
        unit=float(np.exp(-full / 2)),
        shares=np.exp(sizes - full),
        variance=expected * np.exp(exact - sizes),
        se_factors=se_factors,
    )


def _mode(values: np.ndarray) -> tuple[float, float]:
    """The median and the length of the shortest interval that holds a third of the values."""
    rising = np.sort(values)
    count = len(values) // 3 if len(values) >= ENOUGH else len(values) - 1
    lengths = rising[count:] - rising[: len(rising) - count]
    start = int(lengths.argmin())
    return float(np.median(rising[start : start + count + 1])), float(lengths[start])


def _with_implied_sizes(
    study: Study, is_log_odds: bool, samples: int, qc_log: QcLog, warnings: list[str]
) -> tuple[Study, float]:
    """The study with the N and the variances that its standard errors imply, and the trait's SD."""
    unit, shares, variance, se_factors = _precisions(study, is_log_odds, samples)
    qc_log.note("SD", study.rows, np.sqrt(variance * shares))
    ratio = np.sqrt(variance * shares / _expected_variance(study))
    # Without the study's own frequency, allow for the sampling error of the panel's.
    slack = np.where(np.isnan(study.frequency), np.exp(2 / np.sqrt(samples * study.variance)), 1)
    is_odd = ~((ratio > _SD_RATIOS[0] / slack) & (ratio < _SD_RATIOS[1] * slack))
    if is_odd.mean() > 0.2 and len(ratio) >= ENOUGH:
        warnings.append(
            "The standard error does not fit the frequency and sample size for "
            f"{is_odd.mean():.0%} of the variants, which are dropped. "
            "Check the columns of SE and N."
        )
    if fewer := int(np.sum(~is_odd & (shares < 0.9))):
        logger.info("The standard errors of %s show a smaller N.", counted(fewer, "variant"))
    z = np.where(study.is_ratio, study.z / se_factors, study.z)
    study = replace(study, z=z, n=study.n * shares, variance=variance)
    return study.without(is_odd, "sd", qc_log), unit


def _expected_variance(study: Study, as_in_panel: bool = False) -> np.ndarray:
    """Each dosage's variance, from the study's frequency f if it has one, and else the panel's.

    The variance is f(1 - f) times a factor for ploidy and inbreeding. That is the panel's median,
    or with ``as_in_panel`` each variant's own.
    """
    own = study.frequency * (1 - study.frequency)
    panel = study.panel_frequency * (1 - study.panel_frequency)
    factors = study.variance / np.maximum(panel, 1e-12)
    return np.where(own > 0, (factors if as_in_panel else np.median(factors)) * own, study.variance)


def _is_standardised(study: Study) -> bool:
    """Whether the SEs hardly vary though the frequencies do, as for effects per SD of dosage."""
    if len(study.z) < ENOUGH or np.median(study.se_error) > 0.1:
        return False
    own = _log_decile_range(study.se**2 * np.nan_to_num(study.n, nan=1.0))
    expected = _log_decile_range(_expected_variance(study))
    return bool(expected > 0.7 and own < 0.2 * expected)


def _log_decile_range(values: np.ndarray) -> float:
    low, high = np.quantile(np.log(values), [0.1, 0.9])
    return float(high - low)


def _with_estimated_n(study: Study, has_log_odds: bool, samples: int) -> Study:
    """Give a study without N the one that its SEs imply. That needs effects in log odds."""
    if not has_log_odds:
        raise InputError(
            "The summary statistics give no sample size. Give it with --n, or with --n-cases and "
            "--n-controls, or name its column with --columns n=COLUMN"
        )
    ones = np.ones(len(study.z))
    n = (LOG_ODDS_SD / _precisions(replace(study, n=ones), True, samples).unit) ** 2
    logger.info("The standard errors imply an effective sample size of about %s.", f"{n:,.0f}")
    return replace(study, n=n * ones)
