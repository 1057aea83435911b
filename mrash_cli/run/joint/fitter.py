"""Fitting one joint model: from the traits' separate fits to their effects and predictions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from mrash_cli.engine.joint.design import Observed
from mrash_cli.engine.joint.problem import JointProblem, JointTrait
from mrash_cli.engine.joint.regression import JointState, fit_jointly
from mrash_cli.engine.joint.result import JointFit
from mrash_cli.engine.results import FitSummary
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.borrowing.external_scores import with_borrowed
from mrash_cli.run.fitting.cohort import Cohort
from mrash_cli.run.fitting.covariate_effects import covariate_effects
from mrash_cli.run.fitting.job_genotypes import JobGenotypes
from mrash_cli.run.fitting.jobs import Job
from mrash_cli.run.fitting.outcome import Outcome, SeparateFit
from mrash_cli.run.fitting.prediction import GeneticFit, final_outcome
from mrash_cli.run.joint.summaries import relations


@dataclass(frozen=True)
class JointJob:
    """``whole`` has the traits of one model, and the training samples of any of them."""

    whole: Job
    separate: dict[int, Job]  # Each trait's job by itself.


def plan_joint_jobs(cohort: Cohort, jobs: list[Job], is_one_model: bool) -> list[JointJob]:
    """From the separate ``jobs``: for each fold, one model, or one for each trait of --env."""
    groups = [list(range(len(cohort.names)))]
    if not is_one_model:
        groups = [own.traits for own in cohort.environments]
    by_fold: dict[str | None, dict[int, Job]] = {}
    for job in jobs:
        by_fold.setdefault(job.fold, {}).update(dict.fromkeys(job.traits, job))
    planned = []
    for traits in groups:
        for fold, of_trait in by_fold.items():
            separate = {trait: of_trait[trait] for trait in traits}
            training = np.unique(np.concatenate([job.training for job in separate.values()]))
            planned.append(JointJob(Job(traits, training, jobs[0].variants, fold), separate))
    return planned


class JointFitter:
    """``fits`` has the separate fit of each of the job's traits.

    The model's own traits are all but those for an average environment. Such a trait's effects are
    a weighted mean of the model's.
    """

    def __init__(
        self,
        options: FitOptions,
        cohort: Cohort,
        job: JointJob,
        genotypes: JobGenotypes,
        fits: dict[int, SeparateFit],
    ) -> None:
        self._options = options
        self._cohort = cohort
        self._job = job
        self._genotypes = genotypes
        self._fits = fits
        self._covariates = {
            trait: covariate_effects(options, cohort, own) for trait, own in job.separate.items()
        }
        trials = [own for own in cohort.environments if own.each[0] in fits]
        self._are_alike = len(trials) == 1
        averaged = [own for own in trials if own.average is not None]
        self._averages = [cast(int, own.average) for own in averaged]
        self._traits = [trait for trait in fits if trait not in self._averages]
        # Averages x the model's traits: each environment's share of the training records.
        self._shares = np.zeros((len(averaged), len(self._traits)))
        for row, own in zip(self._shares, averaged, strict=True):
            assert cohort.weights is not None
            for trait in own.each:
                weights = cohort.weights[trait, job.separate[trait].training]
                row[self._traits.index(trait)] = weights.sum()
            row /= row.sum()

    def _places(self, trait: int) -> np.ndarray:
        """Of a trait's training samples, among those of all traits."""
        return np.searchsorted(self._job.whole.training, self._job.separate[trait].training)

    def _scores(self, weights: np.ndarray) -> np.ndarray:
        """For the training samples of all traits."""
        training = self._job.whole.training
        return (
            self._genotypes.scores(weights)[training] if weights.any() else np.zeros(len(training))
        )

    def fit(
        self, resumed: JointState | None, after_sweep: Callable[[JointState], None]
    ) -> list[Outcome]:
        """The outcome of each of the job's traits, in their order."""
        genotypes = self._genotypes
        training = self._job.whole.training
        borrowed = np.array([self._fits[k].borrowed[genotypes.variants] for k in self._traits])
        traits = []
        for trait, weights in zip(self._traits, borrowed, strict=True):
            start = self._fits[trait].start.take(genotypes.variants)
            fixed_effects = self._covariates[trait].fixed_effects.reweighted(start.working.weights)
            observed = Observed(self._places(trait), fixed_effects)
            traits.append(JointTrait(observed, start, self._scores(weights)))
        problem = JointProblem(
            genotypes=genotypes.training,
            n=len(training),
            traits=traits,
            combinations=self._shares,
            are_alike=self._are_alike,
            settings=self._options.settings,
        )
        joint = fit_jointly(problem, resumed, after_sweep)
        genotypes.note_count(joint.n_constant, "left without an effect for being constant")

        entries: list[dict[str, Any]] = [{} for _ in self._traits]
        if self._job.whole.fold is None:
            entries = self._relations(joint, borrowed)
        for shares in self._shares:
            names = [self._cohort.names[trait] for trait in self._traits]
            environments = {
                name: own for name, own in zip(names, shares.tolist(), strict=True) if own
            }
            entries.append({"environments": environments})
        borrowed = np.vstack([borrowed, self._shares @ borrowed])

        outcomes: dict[int, Outcome] = {}
        for k, trait in enumerate(self._traits + self._averages):
            separate = self._fits[trait]
            summary = separate.summary | entries[k]
            summary |= {
                "n_variants": len(genotypes.variants),
                "n_constant": joint.n_constant,
                "averaged_sweeps": joint.averaged_sweeps,
                "beta_composition": joint.compositions[k],
            }
            predicted_noise = np.zeros(len(self._cohort.sample_rows))
            predicted_noise[training] = joint.predicted_noise[k]
            fit = GeneticFit(
                estimates=with_borrowed(joint.estimates[k], borrowed[k], separate.summary),
                summary=cast(FitSummary, summary),
                working=separate.working,
                samples=joint.samples[k] if trait in self._traits else separate.samples,
                optimism=joint.optimism[k, self._places(trait)],
                predicted_noise=predicted_noise,
            )
            covariates = self._covariates[trait]
            likelihood = covariates.likelihood(trait)
            outcomes[trait] = final_outcome(covariates, trait, likelihood, genotypes, fit)
        return [outcomes[trait] for trait in self._job.whole.traits]

    def _relations(self, joint: JointFit, borrowed: np.ndarray) -> list[dict[str, Any]]:
        """Each of the model's traits' entries in the summary, on how it relates to the others."""
        fits = [self._fits[trait] for trait in self._traits]
        weights = np.array([own.beta for own in joint.estimates[: len(fits)]]) + borrowed
        entries = relations(
            names=[self._cohort.names[trait] for trait in self._traits],
            joint=joint,
            scores=np.array([self._scores(own) for own in weights]),
            separate_scores=np.array(
                [self._scores(fit.weights[self._genotypes.variants]) for fit in fits]
            ),
        )
        for entry, fit in zip(entries, fits, strict=True):
            entry["borrowed"] = cast(Any, fit.summary).get("borrowed", {}) | entry["borrowed"]
        return entries
