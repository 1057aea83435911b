"""Large odds ratios, which LD does not carry to a variant's neighbours in proportion.

What it does carry in proportion is the difference in allele frequency between cases and controls.
That difference, over f(1 - f) in the population, is the log odds ratio to first order. So the fit
is made on that scale, and its effects are taken back to log odds.
"""

from dataclasses import replace

import numpy as np

from mrash_cli.engine.likelihoods.logistic import expit
from mrash_cli.run.gwas.study import Study

LOG_ODDS_SD = 2.0  # The trait's SD, in log odds, that goes with the effective sample size.
# Less may be chance, and converting chance would give rare variants heavy tails.
_CLEAR_Z = 5.0
_LARGEST = 5.0  # A log odds ratio beyond this comes from a fit that ran away.


def _clear_effects(study: Study) -> np.ndarray:
    """The log odds ratios, shrunk so that only those far beyond chance remain."""
    variance = np.maximum(study.variance, 1e-12)
    se = np.where(np.isnan(study.se), LOG_ODDS_SD / np.sqrt(study.n * variance), study.se)
    kept = 1 - _CLEAR_Z**2 / np.maximum(study.z**2, _CLEAR_Z**2)
    return np.nan_to_num(kept * study.z * se).clip(-_LARGEST, _LARGEST)


def _frequencies(
    log_odds: np.ndarray, frequency: np.ndarray, prevalence: float
) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies in cases and in controls, of alleles with this one in the population."""
    frequency = frequency.clip(1e-6, 1 - 1e-6)
    logit = np.log(frequency / (1 - frequency))
    in_controls = logit  # Exact for a rare disease, and else the start of a fixed-point iteration.
    for _ in range(20 if prevalence else 0):
        mean = prevalence * expit(in_controls + log_odds) + (1 - prevalence) * expit(in_controls)
        in_controls = in_controls + logit - np.log(mean / (1 - mean))
    return expit(in_controls + log_odds), expit(in_controls)


def with_population_frequencies(study: Study) -> Study:
    """Move each frequency towards the panel's, as far as the cases can account for the gap."""
    panel = study.panel_frequency
    own = study.frequency
    cases, controls = _frequencies(_clear_effects(study), panel, 0.0)
    shift = np.abs(cases - controls)
    return replace(study, frequency=np.clip(panel, own - shift, own + shift))


def with_own_log_odds(study: Study, log_odds: np.ndarray, unit: float) -> Study:
    """Set ``to_log_odds`` so that a variant alone in its locus gets the file's ``log_odds`` back.

    The factors of ``to_first_order`` are only rough for a common disease. ``unit`` is the trait's
    SD in log odds.
    """
    rows = np.flatnonzero(study.to_log_odds != 1)
    first_order = study.z[rows] * unit / np.sqrt(study.n[rows] * study.variance[rows])
    # Beyond what so large an effect can do to its SE, the gap is rounding or a smaller N.
    limits = np.exp(np.abs(log_odds[rows]) / 2)
    to_log_odds = study.to_log_odds.copy()
    to_log_odds[rows] = np.clip(log_odds[rows] / first_order, 1 / limits, limits)
    return replace(study, to_log_odds=to_log_odds)


def to_first_order(study: Study, case_share: float, prevalence: float) -> Study:
    """From Wald's z of a logistic regression, to the z of the difference in frequency."""
    effects = _clear_effects(study)
    rows = np.flatnonzero(np.abs(effects) > 1e-6)
    frequency = study.panel_frequency[rows].clip(1e-6, 1 - 1e-6)
    cases, controls = _frequencies(effects[rows], frequency, prevalence)
    variance = frequency * (1 - frequency)
    factors = effects[rows] * variance / (cases - controls)
    # The squared SE of the log odds ratio, over what it would be without an effect.
    inflation = variance * (
        (1 - case_share) / (cases * (1 - cases)) + case_share / (controls * (1 - controls))
    )
    z = study.z.copy()
    z[rows] *= np.sqrt(inflation) / factors
    to_log_odds = study.to_log_odds.copy()
    to_log_odds[rows] = factors
    return replace(study, z=z, to_log_odds=to_log_odds)
