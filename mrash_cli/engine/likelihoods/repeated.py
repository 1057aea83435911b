"""Repeated records: fixed effects, a genetic value, a permanent effect and each record's noise.

The working response is a sample's mean less its fixed effects, and has the variance
σ²_permanent + σ²_record / count about the genetic value. Each revision solves for the fixed
effects given the genetic values, so that the two settle on the mixed model's joint solution.

θ stands for the fixed effects, in the directions of ``RecordDesign``. Each direction has a total
information of 1, of which the share ``design.within`` comes from differences within samples. Those
with almost none are *free*: the solver fits them as covariates. The others are solved for here.
``design.between`` is samples x directions, the samples' mean covariates. ``design.totals`` is each
sample's count of records, or sum of their weights, and ``design.owners`` each record's sample.
"""

from typing import Any

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.design.records import RecordDesign
from mrash_cli.engine.likelihoods.gaussian import relative
from mrash_cli.engine.likelihoods.interface import Baseline, Likelihood, SampleFit, Working

REPEATABILITY_KEYS = "repeatability", "sigma2_permanent", "sigma2_record"  # In the summary.
_SETTLED = 0.03  # The change in the fixed effects, in their standard errors.
_SAME_WEIGHTS = 0.02  # The mean change in the weights that is not worth a new set-up.
_NO_NOISE = 1e-10  # As a share of the records' variance. Less is rounding.
_FEW_REPEATS = 20  # Degrees of freedom. With fewer, σ²_record is uncertain by over 30%.


class Repeated(Likelihood):
    """``values`` has the trait of each record. ``fixed_effects`` has the free directions."""

    def __init__(
        self, values: np.ndarray, design: RecordDesign, fixed_effects: FixedEffects
    ) -> None:
        self._design = design
        self._fixed_effects = fixed_effects
        self._means = design.sample_means(values)
        self._variance = float(np.var(values))

        # The regression within samples, which their genes and permanent effects drop out of. Its
        # residual variance, ``_within_noise``, estimates σ²_record.
        deviations = values - self._means[design.owners]
        self._within_products = design.within_products(deviations)
        varies = design.within > 0
        explained = self._within_products[varies] ** 2 @ (1 / design.within[varies])
        squares = float(design.weights @ deviations**2 - explained)
        self._within_noise = max(squares / max(design.freedom, 1), _NO_NOISE * self._variance)

        # The degrees of freedom of the samples' means: ``_dimension`` as the solver counts them,
        # and ``_freedom`` less what the directions that are solved for here take.
        self._dimension = len(self._means) - len(fixed_effects.basis)
        self._freedom = max(self._dimension - float(np.sum(1 - design.within[~design.is_free])), 1)
        has_unequal_weights = bool(np.ptp(design.first_weights))
        self.is_revised = design.freedom > 0 and (has_unequal_weights or not design.is_free.all())

    def first(self) -> Working:
        """The fixed effects are solved for as if the samples were unrelated."""
        design = self._design
        weights, is_solved_here = design.first_weights, ~design.is_free
        columns = design.between[:, is_solved_here]
        within = design.within[is_solved_here]
        within_products = self._within_products[is_solved_here]
        between_products = (weights * design.centred(self._means, weights)) @ columns
        least_between = self._within_noise * np.mean(weights / design.totals)
        response = self._means
        ratio = 0.0  # Of the noise within samples to that between them.
        for _ in range(10 if is_solved_here.any() else 0):
            theta = (within_products + ratio * between_products) / (within + ratio * (1 - within))
            response = self._means - columns @ theta
            squares = np.sum(self._fixed_effects.weighted_residuals(response) ** 2) * weights.mean()
            ratio = self._within_noise / max(squares / self._freedom, least_between)
        if np.ptp(response) ** 2 < _NO_NOISE * self._variance:  # Only rounding is left to fit.
            response = np.full(len(response), response.mean())
        return Working(response, self._fixed_effects.weights)

    def _variances(self, working: Working, fit: SampleFit) -> tuple[float, float]:
        """σ²_permanent and σ²_record, by Fisher scoring on the records and left-out residuals."""
        noise_of_means = fit.sigma2 / _weights_of(working)
        uncertain = fit.leverage * fit.sigma2  # The error variance of a genetic value.
        expected = noise_of_means + uncertain
        squares = (fit.residual + fit.optimism(working)) ** 2
        # The leverage is only an average, so the squares are scaled to agree with the solver's σ².
        influence = noise_of_means / expected**2
        squares *= (influence @ expected) / max(influence @ squares, 1e-300)
        squares *= self._dimension / self._freedom

        per_record = 1 / self._design.totals
        # 2 x samples: the coefficients of σ²_permanent and σ²_record in the variance of a mean.
        parts = np.array([np.ones(len(squares)), per_record])
        noise = self._within_noise
        permanent = max(float(np.mean(noise_of_means - noise * per_record)), 0.0)
        for _ in range(20):
            weighted = parts / (uncertain + permanent + noise * per_record) ** 2
            within = np.array([0, self._design.freedom / noise**2])
            information = weighted @ parts.T + np.diag(within)
            score_vector = weighted @ (squares - uncertain) + within * self._within_noise
            permanent, next_noise = np.linalg.solve(information, score_vector)
            if permanent < 0:
                permanent = 0.0
                next_noise = score_vector[1] / information[1, 1]
            noise = (noise + max(next_noise, 0)) / 2
        return float(permanent), float(noise)

    def _solve(
        self, target: np.ndarray, weights: np.ndarray, uses_within: np.ndarray
    ) -> np.ndarray:
        """θ by weighted least squares, from between and within the samples together.

        ``target`` has each sample's mean less its genetic value, and ``weights`` the precision of
        that over a record's. ``uses_within`` is a mask of the directions for which differences
        within samples count.
        """
        design = self._design
        columns = design.centred(design.between, weights)
        information = (columns.T * weights) @ columns + np.diag(uses_within * design.within)
        between_products = (weights * design.centred(target, weights)) @ columns
        return np.linalg.solve(information, between_products + uses_within * self._within_products)

    def revised(self, working: Working, fit: SampleFit) -> Working | None:
        design = self._design
        last_weights = _weights_of(working)
        permanent, noise = self._variances(working, fit)
        weights = relative(1 / (permanent + noise / design.totals))
        if np.abs((1 if weights is None else weights) - last_weights).mean() < _SAME_WEIGHTS:
            weights = working.weights

        response, change = working.response, 0.0
        if (is_solved_here := ~design.is_free).any():
            precisions = last_weights / fit.sigma2
            theta = self._solve(
                self._means - response + fit.residual, noise * precisions, is_solved_here
            )
            response = self._means - design.between[:, is_solved_here] @ theta[is_solved_here]
            change = (
                precisions @ (response - working.response) ** 2 / np.count_nonzero(is_solved_here)
            )
        if weights is working.weights and change < _SETTLED**2:
            return None
        return Working(response, weights)

    def baseline(
        self, working: Working, fit: SampleFit, scores: np.ndarray, optimism: np.ndarray
    ) -> Baseline:
        design = self._design
        weights = _weights_of(working)
        permanent, noise = 0.0, fit.sigma2
        if design.freedom > 0:
            permanent, noise = self._variances(working, fit)
        theta = self._solve(self._means - scores, noise * weights / fit.sigma2, design.within > 0)
        corrected = self._means - design.between @ theta
        effects = design.effects(theta)
        intercept = 0.0
        if design.intercept:
            level = np.average(corrected - scores - fit.residual, weights=weights)
            level += np.average(design.between @ theta, weights=design.totals)
            intercept = float(level - design.term_means @ effects)

        summary: dict[str, Any] = {"family": "gaussian", "n_records": len(design.owners)}
        summary |= dict.fromkeys(REPEATABILITY_KEYS)
        if design.freedom > 0:
            between = self._between_samples(corrected, noise / design.totals)
            summary["repeatability"] = between / (between + noise)
            summary["sigma2_permanent"] = min(permanent, between)
            summary["sigma2_record"] = noise
        return Baseline(intercept, effects, summary=summary, warnings=self._warnings())

    def _between_samples(self, corrected: np.ndarray, noise: np.ndarray) -> float:
        """The variance of the samples' true means, genetic or not, by Paule and Mandel's rule.

        ``corrected`` has each sample's mean less its fixed effects, and ``noise`` the error
        variance of that. The rule solves Σ (corrected - mean)² / (variance + noise) = degrees of
        freedom.
        """
        variance = 0.0
        for _ in range(100):  # Newton's steps rise to the root, which may be below 0.
            weights = 1 / (variance + noise)
            squares = (corrected - np.average(corrected, weights=weights)) ** 2
            excess = weights @ squares - self._freedom
            if excess <= 1e-9 * self._freedom:
                break
            variance += excess / (weights**2 @ squares)
        return float(variance)

    def _warnings(self) -> list[str]:
        design = self._design
        if len(design.owners) == len(self._means):
            return ["Every sample has one record, so there is no repeatability to estimate."]
        if design.freedom <= 0:
            return [
                "The covariates account for every difference within a sample, so there is no "
                "repeatability to estimate. Merge small categories, or leave a covariate out."
            ]
        if self._within_noise <= _NO_NOISE * self._variance:
            return [
                "A sample's records do not differ, beyond their covariates. They seem to be "
                "copies of one value, so the repeatability of 1 says nothing."
            ]
        if design.freedom < _FEW_REPEATS:
            return ["Very few records are repeats, so the repeatability is rough."]
        return []


def _weights_of(working: Working) -> np.ndarray:
    return np.ones(len(working.response)) if working.weights is None else working.weights
