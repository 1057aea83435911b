"""Repeated records: fixed effects, a genetic value, a permanent effect and each record's noise.

The working response is a sample's mean less its fixed effects, and has the variance
σ²_permanent + σ²_record / count about the genetic value. Each revision solves for the fixed
effects given the genetic values, so that the two settle on the mixed model's joint solution.
"""

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.design.records import RecordDesign
from mrash_cli.engine.likelihoods.gaussian import relative
from mrash_cli.engine.likelihoods.interface import Baseline, Likelihood, SampleFit, Working

_SETTLED = 0.03  # The change in the fixed effects, in their standard errors.
_SAME_WEIGHTS = 0.02  # The relative change that is not worth setting up anew.
_NO_NOISE = 1e-10  # As a share of the records' variance.
_FEW_REPEATS = 20


class Repeated(Likelihood):
    """``unshrunk`` holds the design's free columns, with the weights that it guesses."""

    def __init__(
        self, values: np.ndarray, design: RecordDesign, fixed_effects: FixedEffects
    ) -> None:
        self._design, self._fixed_effects = design, fixed_effects
        self._means, self._variance = design.sample_means(values), float(np.var(values))
        deviations = values - self._means[design.owners]
        self._score_vector, told = design.score_vector(deviations), design.within > 0
        squares = design.weights @ deviations**2 - self._score_vector[told] ** 2 @ (
            1 / design.within[told]
        )
        self._noise = max(float(squares) / max(design.freedom, 1), _NO_NOISE * self._variance)
        # The engine is not told of the degrees of freedom that the other directions take.
        self._dimension = len(self._means) - len(fixed_effects.basis)
        self._freedom = max(self._dimension - float(np.sum(1 - design.within[~design.free])), 1)
        self.is_revised = design.freedom > 0 and bool(np.ptp(design.guess) or not design.free.all())

    def first(self) -> Working:
        """The fixed effects as if the samples were unrelated."""
        design, tied = self._design, ~self._design.free
        columns, within, score_vector = (
            design.between[:, tied],
            design.within[tied],
            self._score_vector[tied],
        )
        along, ratio = (design.guess * design.centred(self._means, design.guess)) @ columns, 0.0
        response = self._means
        for _ in range(10 if tied.any() else 0):
            response = self._means - columns @ (
                (score_vector + ratio * along) / (within + ratio * (1 - within))
            )
            squares = np.sum(self._fixed_effects.unexplained(response) ** 2) * design.guess.mean()
            between = squares / self._freedom
            ratio = self._noise / max(between, self._noise * np.mean(design.guess / design.totals))
        if np.ptp(response) ** 2 < _NO_NOISE * self._variance:  # Only rounding is left to fit.
            response = np.full(len(response), response.mean())
        return Working(response, self._fixed_effects.weights)

    def _variances(self, working: Working, fit: SampleFit) -> tuple[float, float]:
        """σ²_permanent and σ²_record, by Fisher scoring on the records and the left-out residuals.

        The leverage is only an average, so the residuals are scaled to agree with the engine's σ².
        """
        given, uncertain = fit.sigma2 / _weights_of(working), fit.leverage * fit.sigma2
        squares, expected = (fit.residual + fit.optimism(working)) ** 2, given + uncertain
        say = given / expected**2
        squares *= (say @ expected) / max(say @ squares, 1e-300)
        squares *= self._dimension / self._freedom
        parts = np.array([np.ones(len(given)), 1 / self._design.totals])
        permanent, noise = max(float(np.mean(given - self._noise * parts[1])), 0.0), self._noise
        for _ in range(20):
            weighted = parts / (uncertain + permanent + noise * parts[1]) ** 2
            within = np.array([0, self._design.freedom / noise**2])
            information = weighted @ parts.T + np.diag(within)
            score_vector = weighted @ (squares - uncertain) + within * self._noise
            permanent, goal = np.linalg.solve(information, score_vector)
            if permanent < 0:
                permanent, goal = 0.0, score_vector[1] / information[1, 1]
            noise = (noise + max(goal, 0)) / 2
        return float(permanent), float(noise)

    def _solve(self, target: np.ndarray, weights: np.ndarray, told: np.ndarray) -> np.ndarray:
        """θ, from the samples' means less their genetic values, and within them where ``told``.

        The means' ``weights`` are in units of a record's.
        """
        design = self._design
        columns = design.centred(design.between, weights)
        information = (columns.T * weights) @ columns + np.diag(told * design.within)
        score_vector = (
            weights * design.centred(target, weights)
        ) @ columns + told * self._score_vector
        return np.linalg.solve(information, score_vector)

    def revised(self, working: Working, fit: SampleFit) -> Working | None:
        design, tied, before = self._design, ~self._design.free, _weights_of(working)
        permanent, noise = self._variances(working, fit)
        weights = relative(1 / (permanent + noise / design.totals))
        if np.abs((1 if weights is None else weights) - before).mean() < _SAME_WEIGHTS:
            weights = working.weights
        response, change, precisions = working.response, 0.0, before / fit.sigma2
        if tied.any():
            theta = self._solve(self._means - response + fit.residual, noise * precisions, tied)
            response = self._means - design.between[:, tied] @ theta[tied]
            change = precisions @ (response - working.response) ** 2 / np.count_nonzero(tied)
        is_settled = weights is working.weights and change < _SETTLED**2
        return None if is_settled else Working(response, weights)

    def baseline(self, working: Working, fit: SampleFit, scores: np.ndarray) -> Baseline:
        design, weights = self._design, _weights_of(working)
        permanent, noise = 0.0, fit.sigma2
        if design.freedom > 0:
            # Noise that other traits have accounted for is still part of this one.
            left = self._fixed_effects.reweighted(working.weights).unexplained(
                working.response - scores
            )
            whole = fit.sigma2 + float(np.mean((left - fit.residual * np.sqrt(weights)) ** 2))
            fit = SampleFit(left / np.sqrt(weights), whole, fit.leverage * fit.sigma2 / whole)
            permanent, noise = self._variances(working, fit)
        theta = self._solve(self._means - scores, noise * weights / fit.sigma2, design.within > 0)
        corrected, effects = self._means - design.between @ theta, design.effects(theta)
        intercept = 0.0
        if design.intercept:
            level = np.average(corrected - scores, weights=weights)
            level += np.average(design.between @ theta, weights=design.totals)
            intercept = float(level - design.term_means @ effects)
        summary = {"family": "gaussian", "n_records": len(design.owners)}
        summary |= dict.fromkeys(["repeatability", "sigma2_permanent", "sigma2_record"])
        if design.freedom > 0:
            between = self._between_samples(corrected, noise / design.totals)
            summary["repeatability"] = between / (between + noise)
            summary |= {"sigma2_permanent": min(permanent, between), "sigma2_record": noise}
        return Baseline(intercept, effects, summary=summary, warnings=self._doubts())

    def _between_samples(self, corrected: np.ndarray, noise: np.ndarray) -> float:
        """The variance of the samples' true means, genetic or not, by Paule and Mandel's rule."""
        variance, freedom = 0.0, self._freedom
        for _ in range(100):  # Newton's steps rise to the root, which may be below 0.
            weights = 1 / (variance + noise)
            squares = (corrected - np.average(corrected, weights=weights)) ** 2
            if (excess := weights @ squares - freedom) <= 1e-9 * freedom:
                break
            variance += excess / (weights**2 @ squares)
        return float(variance)

    def _doubts(self) -> list[str]:
        design = self._design
        if len(design.owners) == len(self._means):
            return ["Every sample has one record, so there is no repeatability to estimate."]
        if design.freedom <= 0:
            return [
                "The covariates account for every difference within a sample, so there is no "
                "repeatability to estimate. Merge small categories, or leave a covariate out."
            ]
        if self._noise <= _NO_NOISE * self._variance:
            return [
                "A sample's records do not differ, beyond their covariates. They seem to be "
                "copies of one value, so the repeatability of 1 says nothing."
            ]
        if design.freedom < _FEW_REPEATS:
            return ["Very few records are repeats, so the repeatability is rough."]
        return []


def _weights_of(working: Working) -> np.ndarray:
    return np.ones(len(working.response)) if working.weights is None else working.weights
