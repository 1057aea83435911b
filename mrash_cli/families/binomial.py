"""Diseases, and other traits of cases and controls."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.likelihoods.binomial import Binomial
from mrash_cli.engine.likelihoods.interface import Likelihood
from mrash_cli.engine.likelihoods.logistic import expit
from mrash_cli.families.interface import Family
from mrash_cli.io.tables.predictions import Predicted

# The mean of expit(N(m, v)) is close to expit(m / √(1 + cv)), for this c (Zeger et al. 1988).
_FLATTENING = (16 * 3**0.5 / (15 * np.pi)) ** 2
_LEAST_UNKNOWN = 0.25  # The share of the liability's noise that other traits are taken to leave.


@dataclass(frozen=True)
class BinomialFamily(Family):
    """The linear predictor is the log odds of being a case."""

    name = "binomial"
    has_log_odds = True
    reweights_samples = True

    case_value: float | None  # What marked a case in training. None for summary statistics.
    prevalence: float | None  # Of the population that the risks are for, if not the training one.

    def likelihood(self, y: np.ndarray, fixed_effects: FixedEffects) -> Likelihood:
        return Binomial(y, fixed_effects, self.prevalence)

    def prediction(self, linear: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # NaN stands for a missing covariate.
            return expit(linear)

    def sharpening(self, variance: float) -> float:
        """With this factor, the mean of the risks over that noise is the risk without it."""
        return max(1 - _FLATTENING * variance, _LEAST_UNKNOWN) ** -0.5

    def for_metrics(self, predicted: Predicted) -> Predicted:
        """The larger of two observed values marks a case, even if training coded them otherwise."""
        levels = predicted.observed_levels()
        if len(levels) == 2:
            case_value = levels[1]
        else:
            case_value = 1.0 if self.case_value is None else self.case_value
        return predicted.as_risks(case_value, self.prevalence)

    def strata(self, y: np.ndarray) -> np.ndarray | None:
        return np.unique(y, return_inverse=True)[1]

    def description(self) -> dict[str, Any]:
        description = super().description()
        if self.case_value is not None:
            description["case_value"] = self.case_value
        description["prevalence"] = self.prevalence
        return description
