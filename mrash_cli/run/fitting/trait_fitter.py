"""Fitting one job: from the cohort's genotypes to each trait's effects and predictions."""

import logging
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mrash_cli.engine.design.store import Moments, Store
from mrash_cli.engine.likelihoods.interface import Baseline, Likelihood
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.scaling import Annotated
from mrash_cli.engine.problem_setup import FitState
from mrash_cli.engine.regression import Fit, Regression, Trait, UnfittableError
from mrash_cli.model.file import checksum
from mrash_cli.model.summary import Summary
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.borrowing.correlations import Relation
from mrash_cli.run.borrowing.external_scores import ExternalScores, SeparateFits, StudyScore
from mrash_cli.run.fitting.cohort import Cohort
from mrash_cli.run.fitting.covariate_effects import covariate_effects
from mrash_cli.run.fitting.jobs import Job, job_settings
from mrash_cli.run.fitting.outcome import Fitted, HeldOut, Outcome, SeparateFit
from mrash_cli.run.fitting.weights import reversed_weights_warning
from mrash_cli.scoring.percentiles import score_quantiles
from mrash_cli.wording import count_level, counted

if TYPE_CHECKING:  # Its readers are slow to import, and most runs need none.
    from mrash_cli.run.borrowing.external_weights import ExternalWeights

logger = logging.getLogger(__name__)

_ROUNDING = 1e-12  # A frequency that equals a threshold passes it.
_DRAWN_SD = (1e-25, 1e32)  # Draws are held in single precision.


class TraitFitter:
    """Fits the traits of one job, which share their variant filters, covariates and design.

    ``store`` holds this rank's share of the cohort's genotypes. If the job has fewer samples, it
    gets a copy: in the folder ``scratch``, or with None in memory.
    """

    def __init__(
        self,
        options: FitOptions,
        cohort: Cohort,
        job: Job,
        store: Store,
        scratch: str | None,
        team: Team,
    ) -> None:
        self._options = options
        self._cohort = cohort
        self._job = job
        self._store = store
        self._team = team
        self._warnings: list[str] = []
        self._likelihoods: dict[int, Likelihood] = {}  # Of the traits checked and not yet fitted.
        self._study_scores: dict[str, np.ndarray] = {}  # From each --borrow file, for the cohort.
        self._covariates = covariate_effects(options, cohort, job)
        self._fixed_effects = self._covariates.fixed_effects

        own = store
        rows = job.variants
        if len(job.training) < len(cohort.sample_rows):
            share = team.place_of(store.n_samples)
            local = job.training[(job.training >= share.start) & (job.training < share.stop)]
            own = store.subset(local - share.start, rows, team, scratch)
            rows = np.arange(len(rows))
        moments = own.moments(rows, team)
        passing = self._passing_filters(moments)
        self._variants = job.variants[passing]
        moments = moments.take(passing)
        known = cohort.annotations
        annotated = Annotated(known.names, known.values, self._variants) if known else None
        self.regression = Regression(
            own,
            rows[passing],
            moments,
            self._fixed_effects,
            job_settings(options, cohort, job),
            team,
            annotated,
        )
        samples = counted(len(job.training), "training sample")
        self._note(f"{samples}, {counted(len(passing), 'variant')}.")
        constant = len(passing) - int(np.count_nonzero(self.regression.design.d))
        self._note_count(constant, "left without an effect for being constant")

    def _note(self, message: str, level: int = logging.INFO) -> None:
        if not self._cohort.windows:  # Thousands of genes have their counts in the summary.
            label = self._job.label(self._cohort.names[self._job.traits[0]])
            more = f" and {len(self._job.traits) - 1} more" if self._job.traits[1:] else ""
            logger.log(level, "%s%s: %s", label, more, message)

    def _note_count(self, count: int, what_happened: str) -> None:
        self._note(f"{counted(int(count), 'variant')} {what_happened}.", count_level(count))

    def _passing_filters(self, moments: Moments) -> np.ndarray:
        """The places, among the job's variants, of those that pass --geno and --maf."""
        options = self._options
        passing = np.ones(len(moments.mean), bool)
        if options.geno < 1:
            passing &= 1 - moments.called / len(self._job.training) <= options.geno + _ROUNDING
            self._note_count(np.sum(~passing), "dropped by --geno")
        if options.maf > 0:
            frequency = self._frequencies(moments)
            common = np.minimum(frequency, 1 - frequency) >= options.maf - _ROUNDING
            self._note_count(np.sum(passing & ~common), "dropped by --maf")
            passing &= common
        if not passing.any():
            raise UnfittableError("no variant passes --maf and --geno")
        return np.flatnonzero(passing)

    def _frequencies(self, moments: Moments) -> np.ndarray:
        coding = self._cohort.coding
        is_called = moments.called > 0
        if coding is None or not coding.holds(moments.mean[is_called]).all():
            raise UnfittableError(
                "--maf needs allele dosages, coded 0 to the ploidy, -1 to 1 or 0 to 1. "
                "Check --ploidy and --geno-missing-code"
            )
        if coding.high == 1 and coding.low == 0 and not self._cohort.genotypes.reading.ploidy:
            binary = moments.called * moments.mean * (1 - moments.mean)
            if coding.ploidy > 1 and np.allclose(moments.squares, binary, 1e-5, 1e-5):
                self._warnings.append(
                    "All markers are 0 or 1, so --maf takes their mean as the frequency."
                )
        frequency = coding.frequency(moments.mean, self._cohort.variants.on_x[self._job.variants])
        return np.where(is_called, frequency, 0)

    def check(self, trait: int) -> None:
        """Raise UnfittableError if the covariates leave nothing of a trait. Call it first."""
        self._likelihoods[trait] = self._covariates.likelihood(trait)
        unit = self.regression.unit_of(self._likelihoods[trait].first())
        if self._options.draws and not _DRAWN_SD[0] < unit < _DRAWN_SD[1]:
            raise UnfittableError(f"its SD is {unit:g}, and --draws needs other units")

    def _scores(self, beta: np.ndarray) -> np.ndarray:
        """Xβ for every sample of the cohort, held-out ones too."""
        own = self._store.scores(self._variants, beta, self.regression.columns.mean, self._team)
        return np.concatenate(self._team.gather(own))

    def _study(self, external: "ExternalWeights") -> StudyScore:
        """A --borrow file's weights and scores. All the job's traits share the scores."""
        weights = external.for_all(len(self._cohort.variant_rows))[self._variants]
        if external.name not in self._study_scores:
            self._study_scores[external.name] = self._scores(weights)
        scores = self._study_scores[external.name]
        return StudyScore(external.name, weights, scores, external.has_our_frequencies)

    def _external_scores(
        self, trait: int, separate_fits: Mapping[str, SeparateFit]
    ) -> ExternalScores:
        name = self._cohort.names[trait]
        studies = [
            self._study(external)
            for external in self._cohort.external_weights
            if not self._cohort.windows or external.trait == name
        ]
        others = {other: fit for other, fit in separate_fits.items() if other != name}
        return ExternalScores(
            studies=studies,
            separate_fits=SeparateFits(separate_fits[name], others) if others else None,
            variants=self._variants,
            training=self._job.training,
            fixed_effects=self._fixed_effects,
            score=self._scores,
        )

    def _start(self, trait: int) -> np.ndarray | None:
        """The effects of --init FILE at the job's variants, or None."""
        if not self._cohort.starts:
            return None
        places, effects = self._cohort.starts[trait]
        return np.bincount(places, effects, len(self._cohort.variant_rows))[self._variants]

    def fit(
        self,
        traits: list[int],
        separate_fits: Mapping[str, SeparateFit] | None,
        resumed: list[FitState] | None,
        after_sweep: Callable[[list[FitState]], None],
    ) -> list[Outcome]:
        """Fit these traits in the same sweeps, from the ``resumed`` states if there are any.

        ``separate_fits`` has the results of the first round of --joint, and is empty without that
        option. None means that this is the first round, so each outcome is a ``SeparateFit``.
        """
        external_scores = [self._external_scores(trait, separate_fits or {}) for trait in traits]
        problems = [
            Trait(self._likelihoods.pop(trait), self._start(trait), own.borrowed)
            for trait, own in zip(traits, external_scores, strict=True)
        ]
        fits = self.regression.fit(problems, resumed, after_sweep)
        if background_only := max(fit.summary["n_background_only"] for fit in fits):
            self._note(
                f"the background alone fits up to {counted(background_only, 'rare variant')}."
            )
        outcomes: list[Outcome] = []
        for k, trait in enumerate(traits):
            likelihood = problems[k].likelihood
            fit, optimism = external_scores[k].added_to(fits[k], likelihood)
            scores = self._scores(fit.estimates.beta)
            if separate_fits is None:
                outcomes.append(self._separate_fit(likelihood, fit, scores, optimism))
            else:
                relations = external_scores[k].relations(fit, likelihood)
                outcomes.append(self._outcome(trait, likelihood, fit, scores, optimism, relations))
        return outcomes

    def _separate_fit(
        self, likelihood: Likelihood, fit: Fit, scores: np.ndarray, optimism: np.ndarray
    ) -> SeparateFit:
        job = self._job
        samples = fit.samples
        weights = fit.working.weights
        beta = np.bincount(self._variants, fit.estimates.beta, len(self._cohort.variant_rows))
        level = 1.0 if weights is None else float(weights.mean())
        noise = samples.residual * (1 if weights is None else np.sqrt(weights / level))
        shares = ("pve_sparse", "pve_polygenic", "pve_borrowed")
        return SeparateFit(
            weights=beta,
            scores=scores,
            optimism=np.bincount(job.training, optimism, len(scores)),
            noise=np.bincount(job.training, noise, len(scores)),
            genetic=fit.variance * sum(cast(Any, fit.summary).get(key, 0) for key in shares),
            noise_variance=samples.sigma2 / level,
            first_slope=likelihood.first_slope(fit.working, samples),
            variance=fit.variance,
            error=samples.leverage * samples.sigma2,
            summary=fit.summary,
            estimates=fit.estimates if job.held_out is None else None,
        )

    def _outcome(
        self,
        trait: int,
        likelihood: Likelihood,
        fit: Fit,
        scores: np.ndarray,
        optimism: np.ndarray,
        relations: dict[str, Relation],
    ) -> Outcome:
        """Add the fixed effects to a fit, and predict the held-out or else the training samples.

        ``optimism`` is how far each training sample's score has moved towards its own value.
        """
        job = self._job
        y = self._cohort.y[trait, job.training]
        baseline = likelihood.baseline(fit.working, fit.samples, scores[job.training], optimism)
        scores = baseline.slope * scores
        samples = job.training if job.held_out is None else job.held_out
        fixed_part = self._covariates.predicted(trait, baseline, samples)
        pred = self._cohort.families[trait].prediction(fixed_part + scores[samples])
        correction = self._covariates.to_average_environment(baseline, fixed_part)
        summary = self._summary(fit, baseline, y)
        if self._cohort.records.weights is not None:
            left_out = fit.samples.residual + fit.samples.optimism(fit.working)
            summary["warnings"] += reversed_weights_warning(fit.working.weights, left_out)
        if job.held_out is not None:
            return HeldOut(
                summary=summary,
                score=scores[samples],
                pred=pred,
                training_score=float(scores[job.training].mean()),
                training_baseline=self._covariates.level(baseline),
                correction=correction,
            )
        if (repeatability := summary.get("repeatability")) is not None:
            label = job.label(self._cohort.names[trait])
            records = counted(summary["n_records"], "record")
            logger.info("%s: repeatability %.3f, from %s.", label, repeatability, records)
        left_out = scores[job.training] - baseline.slope * optimism
        summary["score_quantiles"] = score_quantiles(left_out, likelihood.population_weights())
        return Fitted(
            summary=summary,
            score=scores[samples],
            pred=pred,
            variants=self._variants,
            estimates=fit.estimates.times(baseline.slope),
            relations=relations,
            correction=correction,
        )

    def _summary(self, fit: Fit, baseline: Baseline, y: np.ndarray) -> Summary:
        terms = self._covariates.described(baseline)
        warnings = self._covariates.warnings() + self._warnings + fit.summary["warnings"]
        summary: Summary = {
            "n_samples": len(self._job.training),
            "intercept": baseline.intercept,
            "covariates": {label: term["effect"] for label, term in terms.items()},
            "covariate_terms": list(terms.values()),
            "dropped_covariates": self._covariates.dropped(),
            **fit.summary,
            "warnings": warnings + baseline.warnings,
            "y_checksum": checksum(y),
            **cast(Any, baseline.summary),
        }
        if coefficients := summary.get("borrowed"):
            summary["borrowed"] = {
                name: baseline.slope * value for name, value in coefficients.items()
            }
        return summary
