"""From a trait's fitted effects to its fixed effects, its summary and its predictions."""

import logging
from typing import Any, NamedTuple, cast

import numpy as np

from mrash_cli.engine.likelihoods.interface import Baseline, Likelihood, SampleFit, Working
from mrash_cli.engine.likelihoods.repeated import REPEATABILITY_KEYS
from mrash_cli.engine.results import Estimates, FitSummary
from mrash_cli.families import Family
from mrash_cli.model.file import checksum
from mrash_cli.model.summary import Summary
from mrash_cli.run.fitting.covariate_effects import CovariateEffects
from mrash_cli.run.fitting.job_genotypes import JobGenotypes
from mrash_cli.run.fitting.outcome import Fitted, HeldOut
from mrash_cli.run.fitting.weights import reversed_weights_warning
from mrash_cli.scoring.percentiles import score_quantiles
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_PRIOR_SAMPLES = 5  # The variance of a few samples' predicted noise is shrunk by so many zeros.


class GeneticFit(NamedTuple):
    """What a solver has found for one trait, with any borrowed weights added."""

    estimates: Estimates
    summary: FitSummary
    working: Working
    samples: SampleFit
    optimism: np.ndarray  # How far each training sample's score has moved towards its own values.
    # From a joint fit, for the whole cohort: the noise that a sample's other traits predict.
    predicted_noise: np.ndarray | None = None


def final_outcome(
    covariates: CovariateEffects,
    trait: int,
    likelihood: Likelihood,
    genotypes: JobGenotypes,
    fit: GeneticFit,
) -> Fitted | HeldOut:
    """Add the fixed effects to a fit, and predict the held-out or else the training samples."""
    cohort, job = covariates.cohort, covariates.job
    family = cohort.families[trait]
    scores = genotypes.scores(fit.estimates.beta)
    baseline = likelihood.baseline(fit.working, fit.samples, scores[job.training], fit.optimism)
    scores = baseline.slope * scores
    noise, factors = _known_noise(fit, baseline, family, job.training, len(scores))
    samples = job.training if job.held_out is None else job.held_out
    fixed_part = covariates.predicted(trait, baseline, samples)
    correction = covariates.to_average_environment(baseline, fixed_part)
    summary = _summary(covariates, trait, fit, baseline, genotypes.warnings)
    if job.held_out is not None:
        score = scores[samples] + noise[samples]
        score += (factors[samples] - 1) * (fixed_part + score)
        return HeldOut(
            summary=summary,
            score=score,
            pred=family.prediction(fixed_part + score),
            training_score=float(scores[job.training].mean()),
            training_baseline=covariates.level(baseline),
            correction=correction,
        )
    if (repeatability := summary.get("repeatability")) is not None:
        label = job.label(cohort.names[trait])
        records = counted(summary["n_records"], "record")
        logger.info("%s: repeatability %.3f, from %s.", label, repeatability, records)
    left_out = scores[job.training] - baseline.slope * fit.optimism
    summary["score_quantiles"] = score_quantiles(left_out, likelihood.population_weights())
    filled = None
    if fit.predicted_noise is not None:
        lacking = np.flatnonzero(np.isnan(cohort.y[trait]))
        linear = covariates.unobserved(baseline, lacking) + scores[lacking] + noise[lacking]
        filled = family.prediction(factors[lacking] * linear)
    return Fitted(
        summary=summary,
        score=scores[samples],
        pred=family.prediction(fixed_part + scores[samples]),
        variants=genotypes.variants,
        estimates=fit.estimates.times(baseline.slope),
        correction=correction,
        filled=filled,
    )


def _known_noise(
    fit: GeneticFit, baseline: Baseline, family: Family, training: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """For the n samples of the cohort: the noise that other traits predict, and its sharpening."""
    if fit.predicted_noise is None:
        return np.zeros(n), np.ones(n)
    noise = baseline.slope * fit.predicted_noise
    noise[training] = 0
    variance = noise @ noise / (np.count_nonzero(noise) + _PRIOR_SAMPLES)
    return noise, np.where(noise != 0, family.sharpening(variance), 1.0)


def _summary(
    covariates: CovariateEffects,
    trait: int,
    fit: GeneticFit,
    baseline: Baseline,
    filter_warnings: list[str],
) -> Summary:
    cohort, job = covariates.cohort, covariates.job
    warnings = covariates.warnings() + filter_warnings + fit.summary["warnings"]
    of_likelihood = baseline.summary
    if not covariates.is_within_environment:
        warnings += baseline.warnings
    elif baseline.warnings:  # Of too few repeats, which is usual within one environment.
        of_likelihood = of_likelihood | dict.fromkeys(REPEATABILITY_KEYS)
    if cohort.records.weights is not None:
        left_out = fit.samples.residual + fit.samples.optimism(fit.working)
        warnings += reversed_weights_warning(fit.working.weights, left_out)
    intercept, terms = covariates.described(baseline)
    summary: Summary = {
        "n_samples": len(job.training),
        "intercept": intercept,
        "covariates": {label: term["effect"] for label, term in terms.items()},
        "covariate_terms": list(terms.values()),
        "dropped_covariates": covariates.dropped(),
        **fit.summary,
        "warnings": warnings,
        "y_checksum": checksum(cohort.y[trait, job.training]),
        **cast(Any, of_likelihood),
    }
    if coefficients := summary.get("borrowed"):
        summary["borrowed"] = {name: baseline.slope * value for name, value in coefficients.items()}
    return summary
