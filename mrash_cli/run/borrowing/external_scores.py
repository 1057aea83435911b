"""Scores from other studies as predictors of a trait, and their part in its weights."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.likelihoods.interface import Likelihood
from mrash_cli.engine.regression import Fit
from mrash_cli.engine.results import Estimates, FitSummary

_NOTHING_NEW = 1e-8  # A score of which the covariates leave less variance is one of them.
# Honest weights can have this cohort's frequencies, from its LD panel. They leave more than this.
_MOST_OF_THE_NOISE = 0.9


class StudyScore(NamedTuple):
    """One score of a --borrow file."""

    name: str
    weights: np.ndarray  # For the job's variants.
    scores: np.ndarray  # For the training samples.
    has_our_frequencies: bool  # Whether its file's allele frequencies must be from this cohort.


class ExternalScores:
    """The extra predictors of one trait. ``scores`` has a row for each study, or is None."""

    def __init__(self, studies: list[StudyScore], fixed_effects: FixedEffects) -> None:
        self._studies = studies
        self._fixed_effects = fixed_effects
        rows = [study.scores for study in studies]
        is_new = [self._variance(row) > _NOTHING_NEW * np.mean(row**2) for row in rows]
        self._is_new = np.array(is_new)
        self.scores = self._is_new[:, None] * np.array(rows) if studies else None

    def weights(self, fit: Fit) -> np.ndarray:
        """The studies' weights, times their coefficients in this fit."""
        if not self._studies:
            return np.zeros(len(fit.estimates.beta))
        return (fit.coefficients * self._is_new) @ [study.weights for study in self._studies]

    def added_to(self, fit: Fit, likelihood: Likelihood) -> Fit:
        """Add those weights to the fit of what they leave."""
        if self.scores is None:
            return fit
        genetic = self._variance(fit.coefficients @ self.scores)
        summary = fit.summary
        whole = fit.variance + genetic
        names = [study.name for study in self._studies]
        more: dict[str, Any] = {
            "pve_sparse": summary["pve_sparse"] * fit.variance / whole,
            "pve_polygenic": summary["pve_polygenic"] * fit.variance / whole,
            "pve_borrowed": genetic / whole,
            "borrowed": dict(zip(names, (fit.coefficients * self._is_new).tolist(), strict=True)),
            "warnings": summary["warnings"] + self._overlap_warnings(fit, likelihood),
        }
        summary = cast(FitSummary, summary | more)
        estimates = with_borrowed(fit.estimates, self.weights(fit), summary)
        return fit._replace(estimates=estimates, summary=summary, variance=whole)

    def _variance(self, values: np.ndarray) -> float:
        return float(np.mean(self._fixed_effects.weighted_residuals(values) ** 2))

    def _overlap_warnings(self, fit: Fit, likelihood: Likelihood) -> list[str]:
        """Warnings of scores that seem to have been trained on these samples.

        No other score explains more of a trait than all its variants together can.
        """
        assert self.scores is not None
        if not fit.before_borrowing:
            return []
        # A later working response has moved towards the scores.
        first = likelihood.first()
        fixed_effects = self._fixed_effects.reweighted(first.weights)
        y = fixed_effects.weighted_residuals(first.response)
        limit = fit.before_borrowing.heritability * likelihood.first_understatement
        limit += 0.05 + 3 * fit.before_borrowing.heritability_se
        suspects_limit = 1 - _MOST_OF_THE_NOISE * (1 - fit.before_borrowing.heritability)
        warnings = []
        for study, score in zip(self._studies, self.scores, strict=True):
            own = fixed_effects.weighted_residuals(score)
            share = (own @ y) ** 2 / max((own @ own) * (y @ y), 1e-300)
            if share > limit:
                sign = "which is more than its heritability allows"
            elif study.has_our_frequencies and share > suspects_limit:
                sign = "and their file gives the allele frequencies of these very samples"
            else:
                continue
            warnings.append(
                f"The weights of {study.name} explain {share:.0%} of the trait, {sign}. They were "
                "probably trained on these samples, and will predict others worse than it seems."
            )
        return warnings


def with_borrowed(estimates: Estimates, weights: np.ndarray, summary: FitSummary) -> Estimates:
    """Add borrowed ``weights``. They count as known, and as part of the genetic variance."""
    prior_sd = estimates.prior_sd
    if prior_sd is not None:
        own = max(summary["pve_sparse"] + summary["pve_polygenic"], 1e-12)
        prior_sd = prior_sd * np.sqrt(1 + cast(Any, summary).get("pve_borrowed", 0) / own)
    return replace(estimates, beta=estimates.beta + weights, prior_sd=prior_sd)
