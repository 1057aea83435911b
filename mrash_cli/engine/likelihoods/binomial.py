"""Cases and controls, with a logistic link.

Each sample is replaced by the normal observation that has the same effect on its own log odds,
given what all other samples say of them: expectation propagation. Plain reweighting would take
the fitted log odds at their word, though they have seen the sample's own outcome.
"""

from dataclasses import replace

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.likelihoods.interface import Baseline, Likelihood, SampleFit, Working
from mrash_cli.engine.likelihoods.logistic import expit, logistic_regression

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(24)
_LEAST_WEIGHT = 1e-5
# The prior variance in log odds that one variant may explain. One of cases alone would want no end.
_WIDEST = 2.0
_SETTLED = 0.01  # The change in σ², and in the working response in its own standard errors.
_SAME_WEIGHTS = 0.15  # The relative change that is not worth setting up anew.
_OVERSHOOT = 2.5  # A sample whose weight is too low by this factor throws its log odds too far.


def _averaged(log_odds: np.ndarray, variance: float) -> np.ndarray:
    """The risk at each node of a normal about the log odds."""
    return expit(log_odds[:, None] + np.sqrt(variance) * _NODES)


class Binomial(Likelihood):
    """Of the two values in ``values``, the larger marks the cases."""

    is_revised = True
    latent_noise = np.pi**2 / 3

    def __init__(
        self, values: np.ndarray, fixed_effects: FixedEffects, prevalence: float | None
    ) -> None:
        self._case_value = float(values.max())
        y = 1.0 * (values == self._case_value)
        self._y, self._fixed_effects, self._prevalence = y, fixed_effects, prevalence
        self._alone = logistic_regression(fixed_effects.basis, y, np.zeros(len(y)))

    def _slope_and_curvature(self, mean: np.ndarray, variance: float) -> np.ndarray:
        """Of the log chance of each outcome, when its log odds are normal."""
        sign = 2 * self._y - 1
        chance = _averaged(sign * mean, variance)
        masses = chance * _MASSES + 1e-300
        masses /= masses.sum(1, keepdims=True)
        slope = np.einsum("ik,ik->i", masses, 1 - chance)
        curvature = np.einsum("ik,ik->i", masses, (1 - chance) * (2 * chance - 1)) + slope**2
        return np.array(
            [sign * slope, np.clip(curvature, _LEAST_WEIGHT, 0.9 / max(variance, 1e-9))]
        )

    def first(self) -> Working:
        log_odds = self._alone.log_odds
        slope, weights = self._slope_and_curvature(log_odds, 0.0)
        return Working(log_odds + slope / weights, weights, 1.0, _WIDEST * float(weights.mean()))

    def revised(self, working: Working, fit: SampleFit) -> Working | None:
        assert working.weights is not None
        mean = working.response - fit.residual - fit.optimism(working)
        if self._alone.is_separated:  # The covariates' effects would grow with every revision.
            mean = logistic_regression(self._fixed_effects.basis, self._y, mean).log_odds
        variance = fit.leverage * fit.sigma2
        slope, curvature = self._slope_and_curvature(mean, variance)
        # At large log odds the curvature vanishes all at once, and the evidence would go with it.
        least = working.weights / fit.sigma2 / 2
        precisions = np.maximum(curvature / (1 - variance * curvature), least)
        # New weights need a new set-up. A change in their level does not: σ² takes it.
        weights, sigma2 = working.weights, float(working.weights.sum() / precisions.sum())
        ratios = precisions * sigma2 / weights
        if (
            np.average(np.abs(ratios - 1), weights=weights) > _SAME_WEIGHTS
            or ratios.max() > _OVERSHOOT
        ):
            weights, sigma2 = precisions, 1.0
        response = mean + slope * (variance + sigma2 / weights)
        change = np.sqrt(np.mean(weights * (response - working.response) ** 2))
        is_settled = weights is working.weights and change < _SETTLED
        is_settled &= abs(sigma2 / fit.sigma2 - 1) < _SETTLED
        return (
            None
            if is_settled
            else replace(working, response=response, weights=weights, sigma2=sigma2)
        )

    def baseline(self, working: Working, fit: SampleFit, scores: np.ndarray) -> Baseline:
        """Make the risks of new samples calibrated.

        Averaging a risk over what is uncertain of the score flattens it. The slope takes that in,
        and the covariates' effects are fitted beside scores that have not seen their own sample.
        """
        fixed_effects, y, slope = self._fixed_effects, self._y, 1.0
        left_out = scores - fit.optimism(working)
        rest = fixed_effects.unexplained(left_out)
        if fit.leverage > 0 and (length := np.linalg.norm(rest)) > 1e-9:
            mean = working.response - fit.residual - fit.optimism(working)
            risks = _averaged(mean, fit.leverage * fit.sigma2) @ _MASSES / _MASSES.sum()
            basis = np.vstack([fixed_effects.basis, rest / length])
            flattened = logistic_regression(basis, risks, np.zeros(len(y))).log_odds
            slope = float(np.clip(flattened @ rest / length**2, 0.2, 1.0))
        log_odds, is_separated = logistic_regression(fixed_effects.basis, y, slope * left_out)
        intercept, effects = fixed_effects.solve(log_odds - slope * left_out)
        share, prevalence = float(y.mean()), self._prevalence
        if prevalence:  # Sampling by outcome shifts the log odds, and changes nothing else.
            intercept += float(np.log(prevalence / (1 - prevalence) * (1 - share) / share))
        summary = {
            "family": "binomial",
            "n_cases": int(y.sum()),
            "case_value": self._case_value,
            "prevalence": prevalence,
        }
        warning = (
            "A covariate separates cases from controls, so the covariates' effects have Firth's "
            "penalty, and risks near 0 or 1 are rough."
        )
        return Baseline(intercept, effects, slope, summary, [warning] * is_separated)

    def first_slope(self, working: Working, fit: SampleFit) -> float:
        """Risks near 0 or 1 hardly move with their log odds, and the variants put many there."""
        mean = working.response - fit.residual - fit.optimism(working)
        risks, first = _averaged(mean, fit.leverage * fit.sigma2), expit(self._alone.log_odds)
        slopes = (risks * (1 - risks)) @ _MASSES / _MASSES.sum()
        return float(slopes.sum() / max(first @ (1 - first), 1e-300))

    def expected(self, linear: np.ndarray) -> np.ndarray:
        return expit(linear)

    def population_weights(self) -> np.ndarray | None:
        share, prevalence = self._y.mean(), self._prevalence
        if not prevalence:
            return None
        return np.where(self._y, prevalence / share, (1 - prevalence) / (1 - share))
