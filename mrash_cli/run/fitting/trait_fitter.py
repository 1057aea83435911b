"""Fitting one job: from the cohort's genotypes to each trait's effects and predictions."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mrash_cli.engine.joint.separate import SeparateRegression
from mrash_cli.engine.likelihoods.interface import Likelihood
from mrash_cli.engine.problem_setup import FitState
from mrash_cli.engine.regression import Fit, Regression, Trait, UnfittableError
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.borrowing.external_scores import ExternalScores, StudyScore
from mrash_cli.run.fitting.cohort import Cohort
from mrash_cli.run.fitting.covariate_effects import covariate_effects
from mrash_cli.run.fitting.job_genotypes import JobGenotypes
from mrash_cli.run.fitting.jobs import Job, job_settings
from mrash_cli.run.fitting.outcome import Outcome, SeparateFit
from mrash_cli.run.fitting.prediction import GeneticFit, final_outcome
from mrash_cli.wording import counted

if TYPE_CHECKING:  # Its readers are slow to import, and most runs need none.
    from mrash_cli.run.borrowing.external_weights import ExternalWeights

_DRAWN_SD = (1e-25, 1e32)  # Draws are held in single precision.


class TraitFitter:
    """Fits the traits of one job, which share their variant filters, covariates and design.

    If a joint fit is to follow, each outcome is a ``SeparateFit``.
    """

    def __init__(
        self, options: FitOptions, cohort: Cohort, job: Job, genotypes: JobGenotypes
    ) -> None:
        self._options = options
        self._cohort = cohort
        self._job = job
        self._genotypes = genotypes
        self._likelihoods: dict[int, Likelihood] = {}  # Of the traits checked and not yet fitted.
        self._study_scores: dict[str, np.ndarray] = {}  # From each --borrow file.
        self._covariates = covariate_effects(options, cohort, job)
        solver = SeparateRegression if options.is_joint else Regression
        self._regression = solver(
            genotypes.training, self._covariates.fixed_effects, job_settings(options, cohort, job)
        )
        if not options.is_joint:
            constant = len(genotypes.variants) - np.count_nonzero(self._regression.design.d)
            genotypes.note_count(int(constant), "left without an effect for being constant")

    def check(self, trait: int) -> None:
        """Raise UnfittableError if the covariates leave nothing of a trait. Call it first."""
        self._likelihoods[trait] = self._covariates.likelihood(trait)
        unit = self._regression.unit_of(self._likelihoods[trait].first())
        if self._options.draws and not _DRAWN_SD[0] < unit < _DRAWN_SD[1]:
            raise UnfittableError(f"its SD is {unit:g}, and --draws needs other units")

    def _study(self, external: "ExternalWeights") -> StudyScore:
        """A --borrow file's weights and scores. All the job's traits share the scores."""
        weights = external.for_all(len(self._cohort.variant_rows))[self._genotypes.variants]
        if external.name not in self._study_scores:
            self._study_scores[external.name] = self._genotypes.scores(weights)[self._job.training]
        scores = self._study_scores[external.name]
        return StudyScore(external.name, weights, scores, external.has_our_frequencies)

    def _external_scores(self, trait: int) -> ExternalScores:
        studies = [
            self._study(external)
            for external in self._cohort.external_weights
            if not self._cohort.windows or external.trait == self._cohort.names[trait]
        ]
        return ExternalScores(studies, self._covariates.fixed_effects)

    def _start(self, trait: int) -> np.ndarray | None:
        """The effects of --init FILE at the job's variants, or None."""
        if not self._cohort.starts:
            return None
        places, effects = self._cohort.starts[trait]
        return np.bincount(places, effects, len(self._cohort.variant_rows))[
            self._genotypes.variants
        ]

    def fit(
        self,
        traits: list[int],
        resumed: list[FitState] | None,
        after_sweep: Callable[[list[FitState]], None],
    ) -> list[Outcome]:
        """Fit these traits in the same sweeps, from the ``resumed`` states if there are any."""
        external_scores = [self._external_scores(trait) for trait in traits]
        problems = [
            Trait(self._likelihoods.pop(trait), self._start(trait), own.scores)
            for trait, own in zip(traits, external_scores, strict=True)
        ]
        fits = self._regression.fit(problems, resumed, after_sweep)
        if background_only := max(fit.summary["n_background_only"] for fit in fits):
            self._genotypes.note(
                f"the background alone fits up to {counted(background_only, 'rare variant')}."
            )
        outcomes: list[Outcome] = []
        for trait, problem, external, fit in zip(
            traits, problems, external_scores, fits, strict=True
        ):
            fit = external.added_to(fit, problem.likelihood)
            if self._options.is_joint:
                outcomes.append(self._separate_fit(fit, external.weights(fit)))
                continue
            genetic = GeneticFit(
                estimates=fit.estimates,
                summary=fit.summary,
                working=fit.working,
                samples=fit.samples,
                optimism=fit.samples.optimism(fit.working),
            )
            outcomes.append(
                final_outcome(self._covariates, trait, problem.likelihood, self._genotypes, genetic)
            )
        return outcomes

    def _separate_fit(self, fit: Fit, borrowed: np.ndarray) -> SeparateFit:
        assert fit.joint_start is not None
        variants = self._genotypes.variants
        count = len(self._cohort.variant_rows)
        return SeparateFit(
            start=fit.joint_start.placed(variants, count),
            summary=fit.summary,
            working=fit.working,
            samples=fit.samples,
            weights=np.bincount(variants, fit.estimates.beta, count),
            borrowed=np.bincount(variants, borrowed, count),
        )
