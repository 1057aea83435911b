"""A job's intercept and covariates, whether they belong to samples or to records."""

from abc import ABC, abstractmethod

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.design.records import RecordDesign
from mrash_cli.engine.likelihoods.gaussian import relative
from mrash_cli.engine.likelihoods.interface import Baseline, Likelihood
from mrash_cli.engine.likelihoods.repeated import Repeated
from mrash_cli.io.text import examples
from mrash_cli.model.summary import CovariateTerm
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.cohort import Cohort
from mrash_cli.run.fitting.jobs import Job
from mrash_cli.run.fitting.observations import RepeatedCohortRecords


class CovariateEffects(ABC):
    """The fixed effects of one job.

    A term is a numeric covariate, or one level of a categorical one. ``_terms`` has the places,
    among the cohort's terms, of those that are fitted, and their effects come in that order. Each
    category's first level comes last, so that it is the one found redundant and is the reference.
    """

    fixed_effects: FixedEffects  # What the engine fits beside the variants.
    _means: np.ndarray  # Of each term, in training.
    _kept: list[int]  # Places in ``_terms`` of those that are neither constant nor collinear.

    def __init__(self, options: FitOptions, cohort: Cohort, job: Job, seen: np.ndarray) -> None:
        """``seen`` is a mask of the cohort's terms that occur in training."""
        self._options = options
        self.cohort = cohort
        self.job = job
        self._seen = seen
        self.is_within_environment = any(job.traits[0] in own.each for own in cohort.environments)
        others = []
        first_levels = {}
        for place, term in enumerate(cohort.terms):
            if term.level is None or (seen[place] and term.covariate in first_levels):
                others.append(place)
            elif seen[place]:
                first_levels[term.covariate] = place
        self._references = set(first_levels.values())
        self._terms = others + list(first_levels.values())

    @abstractmethod
    def likelihood(self, trait: int) -> Likelihood: ...

    @abstractmethod
    def predicted(self, trait: int, baseline: Baseline, samples: np.ndarray) -> np.ndarray:
        """The intercept plus the covariates' effects, for samples of the cohort."""

    @abstractmethod
    def unobserved(self, baseline: Baseline, samples: np.ndarray) -> np.ndarray | float:
        """The same for samples that lack the trait."""

    @abstractmethod
    def level(self, baseline: Baseline) -> float:
        """The mean of ``predicted`` in training."""

    def to_average_environment(self, baseline: Baseline, own: np.ndarray) -> np.ndarray | float:
        """What is added to the values and predictions of samples whose ``predicted`` is ``own``."""
        return 0.0

    @abstractmethod
    def _untrained_warnings(self) -> list[str]:
        """Warnings of levels that only held-out samples have."""

    def _untrained(self, tested: np.ndarray) -> list[str]:
        """The labels of the levels in the mask ``tested`` that do not occur in training."""
        terms = [self.cohort.terms[place] for place in np.flatnonzero(tested & ~self._seen)]
        return [term.label for term in terms if term.level is not None]

    def dropped(self) -> list[str]:
        """The labels of constant or collinear terms. A reference level counts only if alone."""
        terms = [self.cohort.terms[place] for place in self._terms]
        kept = set(self._kept)
        names = [term.covariate for term in terms]
        return [
            term.label
            for k, (place, term) in enumerate(zip(self._terms, terms, strict=True))
            if k not in kept and term.covariate != self._options.env
            if place not in self._references or names.count(term.covariate) == 1
        ]

    def warnings(self) -> list[str]:
        warnings = [] if self.job.held_out is None else self._untrained_warnings()
        # Years, sites and blocks are bound to be collinear with environments.
        if (dropped := self.dropped()) and not self._options.env:
            warnings.append(f"Covariates dropped as constant or collinear: {', '.join(dropped)}.")
        return warnings

    def described(self, baseline: Baseline) -> tuple[float, dict[str, CovariateTerm]]:
        """The intercept, and each term's entry for the summary, by label and in the cohort's order.

        The column of --env is no covariate of the model: the intercept has its mean effect.
        """
        intercept = baseline.intercept
        entries: dict[str, CovariateTerm] = {}
        for k in np.argsort(self._terms).tolist():
            term = self.cohort.terms[self._terms[k]]
            mean, effect = float(self._means[k]), float(baseline.effects[k])
            if term.covariate == self._options.env:
                intercept += mean * effect
            else:
                entries[term.label] = CovariateTerm(
                    covariate=term.covariate, level=term.level, mean=mean, effect=effect
                )
        return intercept, entries


class SampleEffects(CovariateEffects):
    """Covariates with one value for each sample, which the engine projects out."""

    def __init__(self, options: FitOptions, cohort: Cohort, job: Job) -> None:
        design = cohort.covariates[job.training]
        super().__init__(options, cohort, job, np.asarray(design.any(0)))
        weights = None if cohort.weights is None else cohort.weights[job.traits[0], job.training]
        self.fixed_effects = FixedEffects(
            design[:, self._terms], not options.no_intercept, relative(weights)
        )
        self._means = self.fixed_effects.means
        self._kept = self.fixed_effects.kept

    def likelihood(self, trait: int) -> Likelihood:
        y = self.cohort.y[trait, self.job.training]
        return self.cohort.families[trait].likelihood(y, self.fixed_effects)

    def predicted(self, trait: int, baseline: Baseline, samples: np.ndarray) -> np.ndarray:
        return self.unobserved(baseline, samples)

    def unobserved(self, baseline: Baseline, samples: np.ndarray) -> np.ndarray:
        design = self.cohort.covariates[samples][:, self._terms]
        return baseline.intercept + design @ baseline.effects

    def level(self, baseline: Baseline) -> float:
        return float(baseline.intercept + self.fixed_effects.covariates.mean(0) @ baseline.effects)

    def _untrained_warnings(self) -> list[str]:
        tested = np.asarray(self.cohort.covariates[self.job.held_out].any(0))
        return [
            f"Only held-out samples have {label}. They count as its first level."
            for label in self._untrained(tested)
        ]


class RecordEffects(CovariateEffects):
    """Covariates of repeated records, such as year and site, which the likelihood estimates."""

    def __init__(
        self, options: FitOptions, cohort: Cohort, job: Job, records: RepeatedCohortRecords
    ) -> None:
        self._records = records
        self._training, owners = self._records_of(job.training, job)
        terms = records.terms.take(self._training)
        super().__init__(options, cohort, job, np.isin(np.arange(terms.width), terms.places))
        renumbered = np.zeros(terms.width, np.int64)
        renumbered[self._terms] = np.arange(len(self._terms))
        terms = terms._replace(places=renumbered[terms.places], width=len(self._terms))
        weights = records.pattern(job.traits[0])[self._training].astype(float)
        design = RecordDesign(terms, owners, weights, not options.no_intercept)
        self._design = design
        self.fixed_effects = FixedEffects(
            design.free_columns, design.intercept, relative(design.first_weights)
        )
        self._means = design.term_means
        self._kept = design.kept

    def _records_of(self, samples: np.ndarray, job: Job) -> tuple[np.ndarray, np.ndarray]:
        """The records of these sorted ``samples`` that have a value, and their owners' places."""
        owners = self._records.owners
        has_value = self._records.pattern(job.traits[0]) > 0
        own = np.flatnonzero(np.isin(owners, samples) & has_value)
        return own, np.searchsorted(samples, owners[own])

    def likelihood(self, trait: int) -> Likelihood:
        return Repeated(
            self._records.values[trait, self._training], self._design, self.fixed_effects
        )

    def predicted(self, trait: int, baseline: Baseline, samples: np.ndarray) -> np.ndarray:
        """The intercept plus the mean effect of the covariates on each sample's records.

        A record in a level that training lacked can't be corrected. It counts only if its sample
        has no other, and then as if that level were average.
        """
        own, owners = self._records_of(samples, self.job)
        terms = self._records.terms.take(own)
        effects = np.zeros(terms.width)
        effects[self._terms] = baseline.effects
        means = np.zeros(terms.width)
        means[self._terms] = self._means
        names = [term.covariate for term in self.cohort.terms]
        covariates = np.unique(names, return_inverse=True)[1].astype(np.int64)
        average_effects = np.bincount(covariates, effects * means)[covariates]
        effects = np.where(self._seen, effects, average_effects)
        left = self._records.values[trait, own] - (effects[terms.places] * terms.values).sum(0)
        is_known = self._seen[terms.places].all(0)
        is_counted = is_known | (np.bincount(owners, is_known)[owners] == 0)
        weights = np.where(is_counted, self._records.pattern(trait)[own], 0.0)
        corrected = np.bincount(owners, weights * left) / np.bincount(owners, weights)
        return baseline.intercept + self.cohort.y[trait, samples] - corrected

    def unobserved(self, baseline: Baseline, samples: np.ndarray) -> float:
        return self.level(baseline)

    def level(self, baseline: Baseline) -> float:
        return float(baseline.intercept + self._means @ baseline.effects)

    def to_average_environment(self, baseline: Baseline, own: np.ndarray) -> np.ndarray | float:
        return self.level(baseline) - own

    def _untrained_warnings(self) -> list[str]:
        assert self.job.held_out is not None
        terms = self._records.terms.take(self._records_of(self.job.held_out, self.job)[0])
        labels = self._untrained(np.isin(np.arange(terms.width), terms.places))
        if not labels:
            return []
        return [
            f"Only held-out samples have records in {examples(labels)}. These are left out, or "
            "stay uncorrected for a sample that has no others."
        ]


def covariate_effects(options: FitOptions, cohort: Cohort, job: Job) -> CovariateEffects:
    if isinstance(cohort.records, RepeatedCohortRecords):
        return RecordEffects(options, cohort, job, cohort.records)
    return SampleEffects(options, cohort, job)
