"""Working through jobs: one at a time on all threads, or small ones side by side."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from mrash_cli.engine.design.store import Store
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.regression import UnfittableError
from mrash_cli.errors import InputError
from mrash_cli.options.fit import FitOptions
from mrash_cli.progress import progress
from mrash_cli.run.fitting.budget import Budget
from mrash_cli.run.fitting.checkpoint import Checkpoints, State, ascents_of
from mrash_cli.run.fitting.cohort import Cohort
from mrash_cli.run.fitting.job_genotypes import JobGenotypes
from mrash_cli.run.fitting.jobs import Job, unfittable_error, why_unfittable
from mrash_cli.run.fitting.outcome import FinalOutcome, Outcome, SeparateFit, Skipped
from mrash_cli.run.fitting.processes import in_processes
from mrash_cli.run.fitting.trait_fitter import TraitFitter
from mrash_cli.run.joint.fitter import JointFitter, JointJob, plan_joint_jobs

Finish = Callable[[dict[str, Outcome]], None]
# Fits what is left of the job with this number: its traits, by their keys in the checkpoint.
Runner = Callable[[int, dict[str, int], Team, Finish], None]


@dataclass
class Worker:
    """Fits the jobs that the checkpoints do not have as finished, and records each outcome."""

    options: FitOptions
    cohort: Cohort
    store: Store
    budget: Budget
    checkpoints: Checkpoints
    team: Team
    bytes_per_sweep: int = 0  # Between ranks, as last measured.
    _bytes_before: int = 0

    def fit(self, jobs: list[Job]) -> list[tuple[int, Job, FinalOutcome]]:
        """Each trait's outcome in each of its jobs."""
        outcomes = self._fit_all("", jobs, lambda number, *rest: self._run(jobs[number], *rest))
        results = [
            (trait, job, outcome)
            for job, own in zip(jobs, outcomes, strict=True)
            for trait, outcome in zip(job.traits, own, strict=True)
        ]
        if self.options.is_joint:
            fits = {(job.fold, trait): cast(SeparateFit, fit) for trait, job, fit in results}
            results = self._fit_jointly(
                plan_joint_jobs(self.cohort, jobs, self.options.joint), fits
            )
        return cast(list[tuple[int, Job, FinalOutcome]], results)

    def _fit_jointly(
        self, jobs: list[JointJob], fits: dict[tuple[str | None, int], SeparateFit]
    ) -> list[tuple[int, Job, Outcome]]:
        """``fits`` has the separate ones, by fold and trait."""

        def run(number: int, waiting: dict[str, int], team: Team, finish: Finish) -> None:
            job = jobs[number]
            own = {trait: fits[job.whole.fold, trait] for trait in job.whole.traits}
            try:
                genotypes = self._genotypes(job.whole, team)
            except UnfittableError as error:
                raise InputError(f"The traits can't be fitted together: {error}.") from error
            fitter = JointFitter(self.options, self.cohort, job, genotypes, own)
            keys, saved = self.checkpoints.running
            resumed = saved[0] if keys == list(waiting) else None
            after_sweep = partial(self._after_sweep, team, list(waiting))
            outcomes = fitter.fit(resumed, lambda state: after_sweep([state]))
            finish(dict(zip(waiting, outcomes, strict=True)))

        outcomes = self._fit_all("joint ", [job.whole for job in jobs], run)
        return [
            (trait, job.separate[trait], outcome)
            for job, own in zip(jobs, outcomes, strict=True)
            for trait, outcome in zip(job.whole.traits, own, strict=True)
        ]

    def _fit_all(self, stage: str, jobs: list[Job], run: Runner) -> list[list[Outcome]]:
        finished = self.checkpoints.finished
        keys = [
            {f"{stage}{k}:{trait}": trait for trait in job.traits} for k, job in enumerate(jobs)
        ]
        total = len(finished.keys() | {key for own in keys for key in own})
        left = [{key: trait for key, trait in own.items() if key not in finished} for own in keys]
        numbers = [number for number, own in enumerate(left) if own]

        def finish(outcomes: dict[str, Outcome]) -> None:
            self.checkpoints.after_fits(outcomes)
            if len(jobs) > 1:
                progress("Fits", len(finished), total)

        def by_itself(number: int) -> dict[str, Outcome]:
            outcomes: dict[str, Outcome] = {}
            run(number, left[number], Team(), outcomes.update)
            return outcomes

        if self.budget.side_by_side and len(numbers) > 1:
            in_processes(by_itself, numbers, self.team, finish)
        else:
            for number in numbers:
                run(number, left[number], self.team, finish)
        return [[finished[key] for key in own] for own in keys]

    def _genotypes(self, job: Job, team: Team) -> JobGenotypes:
        scratch = self.budget.copy_scratch
        return JobGenotypes(self.options, self.cohort, job, self.store, scratch, team)

    def _run(self, job: Job, waiting: dict[str, int], team: Team, finish: Finish) -> None:
        """Fit a job's ``waiting`` traits, each by itself, in batches that the budget allows."""
        cohort = self.cohort
        fitter = None
        for key, trait in list(waiting.items()):
            try:
                if reason := why_unfittable(cohort, job, trait):
                    raise UnfittableError(reason)
                fitter = fitter or TraitFitter(
                    self.options, cohort, job, self._genotypes(job, team)
                )
                fitter.check(trait)
            except UnfittableError as error:
                if not cohort.windows:
                    raise unfittable_error(cohort, job, trait, str(error)) from error
                del waiting[key]
                finish({key: Skipped(str(error))})

        while fitter and waiting:
            keys, saved = self.checkpoints.running
            if not keys or keys[0] not in waiting:
                keys = list(waiting)[: self.budget.batch]
                saved = []
            traits = [waiting.pop(key) for key in keys]
            after_sweep = partial(self._after_sweep, team, keys)
            outcomes = fitter.fit(traits, copy.deepcopy(saved), after_sweep)
            finish(dict(zip(keys, outcomes, strict=True)))

    def _after_sweep(self, team: Team, keys: list[str], states: list[Any]) -> None:
        if team is self.team:  # Jobs that run side by side are saved only when finished.
            show_progress(states)
            self.checkpoints.after_sweep(keys, states)
            self.bytes_per_sweep = team.bytes_summed - self._bytes_before
            self._bytes_before = team.bytes_summed


def show_progress(states: Sequence[State]) -> None:
    if sampled := [state.chains for state in states if state.chains and not state.chains.is_done]:
        progress("Sampling", sampled[0].sweeps, sampled[0].length)
    elif ascents := ascents_of(states):
        furthest = max(ascents, key=lambda ascent: ascent.iterations)
        gain = furthest.trace[-1] - furthest.trace[-2] if furthest.trace[1:] else 0.0
        progress("Iteration", furthest.iterations, note=f"(ELBO {gain:+.3g})")
