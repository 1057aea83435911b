"""Cases and controls, with a logistic link, by expectation propagation.

Each sample is replaced by the normal observation that has the same effect on its own log odds,
given what all other samples say of them. Plain reweighted least squares would expand about the
fitted log odds, which are biased towards the sample's own outcome.
"""

from dataclasses import replace

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.likelihoods.interface import Baseline, Likelihood, SampleFit, Working
from mrash_cli.engine.likelihoods.logistic import expit, logistic_regression

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(24)  # Gauss-Hermite quadrature.
_LEAST_WEIGHT = 1e-5  # Keeps the working response finite where a risk is near 0 or 1.
# The prior variance in log odds that one variant may explain. The effect of a variant that only
# cases carry would otherwise grow without end.
_MAX_VARIANCE = 2.0
# Revisions end below this relative change in σ², and this change in the working response in its own
# standard errors.
_SETTLED = 0.01
# New weights need a new set-up, so the old are kept unless they are off by this share on average,
# or one is too low by this factor: that sample's step would throw its log odds too far.
_SAME_WEIGHTS, _TOO_LOW = 0.15, 2.5


def _risks_at_nodes(log_odds: np.ndarray, variance: float) -> np.ndarray:
    """Samples x nodes: the risk at each node of a normal about the sample's log odds."""
    return expit(log_odds[:, None] + np.sqrt(variance) * _NODES)


def _left_out_log_odds(working: Working, fit: SampleFit) -> np.ndarray:
    """Each sample's log odds as all the other samples predict them."""
    return working.response - fit.residual - fit.optimism(working)


class Binomial(Likelihood):
    """Of the two values in ``values``, the larger marks the cases.

    ``prevalence`` is the share of cases in the population, if the risks are to be shifted to it.
    """

    is_revised = True
    latent_noise = np.pi**2 / 3  # The variance of the logistic distribution.
    first_understatement = 2.0  # At first, all of the trait's variance is taken for noise.

    def __init__(
        self, values: np.ndarray, fixed_effects: FixedEffects, prevalence: float | None
    ) -> None:
        self._case_value = float(values.max())
        self._y = 1.0 * (values == self._case_value)
        self._fixed_effects = fixed_effects
        self._prevalence = prevalence
        self._null_fit = logistic_regression(fixed_effects.basis, self._y, np.zeros(len(values)))

    def _gradient_and_curvature(
        self, mean: np.ndarray, variance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each sample, the first and minus the second derivative of log Z in ``mean``.

        Z is the chance of its outcome, averaged over log odds from N(mean, variance).
        """
        sign = 2 * self._y - 1
        chance = _risks_at_nodes(sign * mean, variance)
        masses = chance * _MASSES + 1e-300
        masses /= masses.sum(1, keepdims=True)  # The posterior over the nodes, given the outcome.
        gradient = np.einsum("ik,ik->i", masses, 1 - chance)
        curvature = np.einsum("ik,ik->i", masses, (1 - chance) * (2 * chance - 1)) + gradient**2
        # At 1 / variance, the observation that has this effect would be infinitely precise.
        return sign * gradient, np.clip(curvature, _LEAST_WEIGHT, 0.9 / max(variance, 1e-9))

    def first(self) -> Working:
        """One step of reweighted least squares, from the fit of the covariates alone."""
        log_odds = self._null_fit.log_odds
        gradient, weights = self._gradient_and_curvature(log_odds, 0.0)
        return Working(
            response=log_odds + gradient / weights,
            weights=weights,
            sigma2=1.0,
            max_variance=_MAX_VARIANCE * float(weights.mean()),
        )

    def revised(self, working: Working, fit: SampleFit) -> Working | None:
        """One step of expectation propagation, for all samples at once.

        Given the others, a sample's log odds are N(m, v). With the gradient g and curvature c of
        log Z there, its observation has the precision c / (1 - vc), and the value m + g (v + 1 /
        precision).
        """
        assert working.weights is not None
        mean = _left_out_log_odds(working, fit)
        if self._null_fit.is_separated:  # The covariates' effects would grow with every revision.
            mean = logistic_regression(self._fixed_effects.basis, self._y, mean).log_odds
        variance = fit.leverage * fit.sigma2
        gradient, curvature = self._gradient_and_curvature(mean, variance)
        # At large log odds the curvature vanishes abruptly, so a precision may at most halve.
        half_of_last = working.weights / fit.sigma2 / 2
        precisions = np.maximum(curvature / (1 - variance * curvature), half_of_last)

        # A change in the level of the weights needs no new set-up: σ² takes it.
        weights = working.weights
        sigma2 = float(weights.sum() / precisions.sum())
        ratios = precisions * sigma2 / weights
        mean_error = np.average(np.abs(ratios - 1), weights=weights)
        keeps_weights = mean_error <= _SAME_WEIGHTS and ratios.max() <= _TOO_LOW
        if not keeps_weights:
            weights, sigma2 = precisions, 1.0

        response = mean + gradient * (variance + sigma2 / weights)
        change = np.sqrt(np.mean(weights * (response - working.response) ** 2))
        if keeps_weights and change < _SETTLED and abs(sigma2 / fit.sigma2 - 1) < _SETTLED:
            return None
        return replace(working, response=response, weights=weights, sigma2=sigma2)

    def for_joint_fit(self, working: Working, fit: SampleFit) -> Working:
        """One more step from the left-out log odds, but with the covariates' weights.

        The fit's own weights go with its estimate of the genetic value. They would hold a joint fit
        near that estimate, and weaken the genetic correlations by about 0.04.
        """
        mean = _left_out_log_odds(working, fit)
        gradient, curvature = self._gradient_and_curvature(mean, fit.leverage * fit.sigma2)
        weights = self._gradient_and_curvature(self._null_fit.log_odds, 0.0)[1]
        sigma2 = float(weights.sum() / curvature.sum())
        return Working(mean + gradient * sigma2 / weights, weights, sigma2)

    def baseline(
        self, working: Working, fit: SampleFit, scores: np.ndarray, optimism: np.ndarray
    ) -> Baseline:
        """The covariates' effects are fitted beside scores that have not seen their own sample.

        That, and the slope, make the risks of new samples calibrated.
        """
        y, prevalence = self._y, self._prevalence
        left_out = scores - optimism
        slope = self._flattening(working, fit, left_out)
        log_odds, is_separated = logistic_regression(self._fixed_effects.basis, y, slope * left_out)
        intercept, effects = self._fixed_effects.solve(log_odds - slope * left_out)
        if prevalence:  # Sampling by outcome shifts the log odds, and changes nothing else.
            share = float(y.mean())
            intercept += float(np.log(prevalence / (1 - prevalence) * (1 - share) / share))
        summary = {
            "family": "binomial",
            "n_cases": int(y.sum()),
            "case_value": self._case_value,
            "prevalence": prevalence,
        }
        warnings = []
        if is_separated:
            warnings.append(
                "A covariate separates cases from controls, so the covariates' effects have "
                "Firth's penalty, and risks near 0 or 1 are rough."
            )
        return Baseline(intercept, effects, slope, summary, warnings)

    def _flattening(self, working: Working, fit: SampleFit, scores: np.ndarray) -> float:
        """The factor, from 0.2 to 1, by which the scores' uncertainty flattens the log odds.

        Each sample's risk is averaged over the error of its score. The factor is the coefficient of
        the score in a logistic regression of those risks on it and the covariates.
        """
        score_residuals = self._fixed_effects.weighted_residuals(scores)
        length = np.linalg.norm(score_residuals)
        if fit.leverage <= 0 or length <= 1e-9:
            return 1.0
        at_nodes = _risks_at_nodes(_left_out_log_odds(working, fit), fit.leverage * fit.sigma2)
        risks = at_nodes @ _MASSES / _MASSES.sum()
        basis = np.vstack([self._fixed_effects.basis, score_residuals / length])
        flattened = logistic_regression(basis, risks, np.zeros(len(risks))).log_odds
        return float(np.clip(flattened @ score_residuals / length**2, 0.2, 1.0))

    def population_weights(self) -> np.ndarray | None:
        prevalence = self._prevalence
        if not prevalence:
            return None
        share = self._y.mean()
        return np.where(self._y, prevalence / share, (1 - prevalence) / (1 - share))
