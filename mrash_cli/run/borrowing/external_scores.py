"""Scores from other studies and traits as predictors of a trait, and their part in its weights."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.inference.borrowing import NOISE, STUDY, TRAIT
from mrash_cli.engine.likelihoods.interface import Likelihood
from mrash_cli.engine.regression import Borrowed, Fit
from mrash_cli.engine.results import FitSummary
from mrash_cli.run.borrowing.correlations import Relation
from mrash_cli.run.fitting.outcome import SeparateFit

_NOTHING_NEW = 1e-8  # A score of which the covariates leave less variance is one of them.
_MOST_SD_ERROR = 0.5  # The log of an SD near 0 is not normal, and has no useful standard error.
# Honest weights can have this cohort's frequencies, from its LD panel. They leave more than this.
_MOST_OF_THE_NOISE = 0.9
# The separate fit's share of the weights, if other traits bring no new samples.
_SEPARATE_SHARE = 0.6


class StudyScore(NamedTuple):
    """One score of a --borrow file."""

    name: str
    weights: np.ndarray  # For the job's variants.
    scores: np.ndarray  # For the cohort's samples.
    has_our_frequencies: bool  # Whether its file's allele frequencies must be from this cohort.


class SeparateFits(NamedTuple):
    """The first round of --joint, as one trait sees it."""

    own: SeparateFit
    others: Mapping[str, SeparateFit]


class ExternalScores:
    """The extra predictors of one trait: other studies' scores, and other traits' under --joint.

    Where another trait shares samples with this one, its residuals are a predictor too. They take
    up the noise that the two have in common, which would otherwise pass for shared genetics.

    ``borrowed`` has a row for each study, then each trait's score, then each trait's residuals.
    The job's ``variants`` and ``training`` samples are places in the cohort. ``score`` gives the
    cohort's scores for some weights.
    """

    def __init__(
        self,
        studies: list[StudyScore],
        separate_fits: SeparateFits | None,
        variants: np.ndarray,
        training: np.ndarray,
        fixed_effects: FixedEffects,
        score: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._studies = [study.name for study in studies]
        self._suspected = [study.name for study in studies if study.has_our_frequencies]
        self._fixed_effects = fixed_effects
        self._variants = variants
        self._training = training
        self._own = separate_fits.own if separate_fits else None
        self._traits: Mapping[str, SeparateFit] = separate_fits.others if separate_fits else {}
        self._weights = [study.weights for study in studies]
        scores = [study.scores[training] for study in studies]
        others = self._traits.values()
        for other in others:
            weights = other.weights[variants]
            self._weights.append(weights)
            is_whole = np.count_nonzero(weights) == np.count_nonzero(other.weights)
            scores.append((other.scores if is_whole else score(weights))[training])
        scores += [other.noise[training] / fixed_effects.sqrt_weights for other in others]
        squares = [1.0] * len(studies)
        if own := self._own:
            total = own.genetic + own.noise_variance
            squares += [own.variance / other.variance for other in others]
            squares += [total / (other.genetic + other.noise_variance) for other in others]
        is_new = [self._variance(row) > _NOTHING_NEW * np.mean(row**2) for row in scores]
        self._units = np.where(is_new, np.sqrt(squares), 0.0)  # What each row is multiplied by.
        groups = np.repeat([STUDY, TRAIT, NOISE], [len(studies), len(others), len(others)])
        self.borrowed = Borrowed(self._units[:, None] * scores, groups) if scores else None

    def added_to(self, fit: Fit, likelihood: Likelihood) -> tuple[Fit, np.ndarray]:
        """Add the external weights, times their coefficients, to the fit of what they leave.

        Also returns how far each training sample's score has moved towards its own value.
        """
        optimism = fit.samples.optimism(fit.working)
        if self.borrowed is None:
            return fit, optimism
        coefficients = (fit.coefficients * self._units)[: len(self._weights)]
        beta = fit.estimates.beta + coefficients @ self._weights
        if self._own:
            return self._averaged_with_separate(fit, self._own, beta, optimism)
        genetic = self._variance(fit.coefficients @ self.borrowed.scores)
        summary = fit.summary
        whole = fit.variance + genetic
        more: dict[str, Any] = {
            "pve_sparse": summary["pve_sparse"] * fit.variance / whole,
            "pve_polygenic": summary["pve_polygenic"] * fit.variance / whole,
            "pve_borrowed": genetic / whole,
            "borrowed": dict(zip(self._studies, coefficients.tolist(), strict=True)),
            "warnings": summary["warnings"] + self._overlap_warnings(fit, likelihood),
        }
        prior_sd = fit.estimates.prior_sd
        if prior_sd is not None:  # What is borrowed counts as known, and as part of the variance.
            own = fit.variance * (summary["pve_sparse"] + summary["pve_polygenic"])
            prior_sd = prior_sd * np.sqrt(1 + genetic / max(own, 1e-12 * fit.variance))
        estimates = replace(fit.estimates, beta=beta, prior_sd=prior_sd)
        summary = cast(FitSummary, summary | more)
        return fit._replace(estimates=estimates, summary=summary, variance=whole), optimism

    def _averaged_with_separate(
        self, fit: Fit, own: SeparateFit, beta: np.ndarray, optimism: np.ndarray
    ) -> tuple[Fit, np.ndarray]:
        """Average the weights of the second round of --joint with the trait's ``own`` first ones.

        On the same samples the second fit can be worse, as when one trait is a ratio of others.
        It is a fit of what the other traits leave, so its PIPs and variances say little of this
        trait. Those are taken from the separate fit.
        """
        others = self._traits.values()
        first = len(self._studies)
        training = self._training
        coefficients = fit.coefficients * self._units
        genetic, noise = coefficients[first:].reshape(2, -1)
        taken = (fit.coefficients[first:].reshape(2, -1) ** 2).sum(0)
        common = np.array([np.count_nonzero(other.noise[training]) for other in others])
        sizes = np.array([max(np.count_nonzero(other.noise), 1) for other in others])
        share = _SEPARATE_SHARE * np.average(common / sizes, weights=taken) if taken.any() else 1.0

        def blend(joint: Any, alone: Any) -> Any:
            return (1 - share) * joint + share * alone

        # A trait's residuals hold the errors of its scores, which the second fit can't see.
        error = fit.samples.leverage * fit.samples.sigma2
        error += (noise**2 * common / len(training)) @ [other.error for other in others]
        kept = math.sqrt(min(blend(error, own.error) / own.error, 1)) if own.error else 1.0
        estimates = own.estimates or fit.estimates
        draws = None if estimates.draws is None else estimates.draws * np.float32(kept)
        estimates = replace(estimates, beta=blend(beta, own.weights[self._variants]), draws=draws)

        before: Mapping[str, float] = cast(Any, own.summary).get("borrowed", {})
        names = [*self._studies, *self._traits]
        more: dict[str, Any] = {
            "borrowed": {
                name: float(blend(value, before.get(name, 0)))
                for name, value in zip(names, coefficients, strict=False)
            }
        }
        if own.summary["converged"] and not fit.summary["converged"]:
            warning = "Not converged in the second round of --joint. Raise --max-iter."
            more |= {"converged": False, "stop_reason": fit.summary["stop_reason"]}
            more["warnings"] = [*own.summary["warnings"], warning]
        optimism = optimism + genetic @ [other.optimism[training] for other in others]
        fit = fit._replace(estimates=estimates, summary=cast(FitSummary, own.summary | more))
        return fit, blend(optimism, own.optimism[training])

    def _variance(self, values: np.ndarray) -> float:
        return float(np.mean(self._fixed_effects.weighted_residuals(values) ** 2))

    def _overlap_warnings(self, fit: Fit, likelihood: Likelihood) -> list[str]:
        """Warnings of scores that seem to have been trained on these samples.

        No other score explains more of a trait than all its variants together can.
        """
        assert self.borrowed is not None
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
        for name, score in zip(self._studies, self.borrowed.scores, strict=True):
            own = fixed_effects.weighted_residuals(score)
            share = (own @ y) ** 2 / max((own @ own) * (y @ y), 1e-300)
            if share > limit:
                sign = "which is more than its heritability allows"
            elif name in self._suspected and share > suspects_limit:
                sign = "and their file gives the allele frequencies of these very samples"
            else:
                continue
            warnings.append(
                f"The weights of {name} explain {share:.0%} of the trait, {sign}. They were "
                "probably trained on these samples, and will predict others worse than it seems."
            )
        return warnings

    def relations(self, fit: Fit, likelihood: Likelihood) -> dict[str, Relation]:
        """The correlations with each other trait, as this trait's regression estimates them."""
        relations: dict[str, Relation] = {}
        if not self._own or not fit.before_borrowing:
            return relations
        # The evidence is of the first working response, and its variances carry that one's weights.
        evidence = fit.before_borrowing
        weights = likelihood.first().weights
        mean_weight = 1.0 if weights is None else weights.mean()
        own = np.array([evidence.genetic, evidence.noise]) / mean_weight
        if likelihood.latent_noise:  # Its first fit took all of its variance for noise.
            own[0] = self._own.genetic * self._own.first_slope**2
        sd_error = evidence.heritability_se * own.sum() / max(2 * own[0], 1e-300)
        for k, (name, other) in enumerate(self._traits.items()):
            pair = len(self._studies) + k + np.array([0, len(self._traits)])
            ratios = own / np.maximum([other.genetic, other.noise_variance], 1e-9 * other.variance)
            # A row's coefficient if the correlation is 1. A row that is all 0 tells nothing.
            units = np.sqrt(ratios) / np.where(self._units[pair], self._units[pair], np.inf)
            information = evidence.information[np.ix_(pair, pair)] * np.outer(units, units)
            # A wide prior on each correlation settles what the data leave open.
            covariance = np.linalg.inv(information + np.eye(2))
            genetic, noise = (covariance @ (evidence.score_vector[pair] * units)).tolist()
            precisions = (1 / np.diag(covariance)).tolist()
            relations[name] = Relation(
                genetic=genetic,
                genetic_precision=precisions[0],
                noise=noise,
                noise_precision=precisions[1],
                own_sd_error=float(min(sd_error, _MOST_SD_ERROR)),
            )
        return relations
