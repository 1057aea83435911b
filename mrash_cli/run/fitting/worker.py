"""Working through jobs: one at a time on all threads, or small ones side by side."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

from mrash_cli.engine.design.store import Store
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.problem_setup import FitState
from mrash_cli.engine.regression import UnfittableError
from mrash_cli.options.fit import FitOptions
from mrash_cli.progress import progress
from mrash_cli.run.fitting.budget import Budget
from mrash_cli.run.fitting.checkpoint import Checkpoints
from mrash_cli.run.fitting.cohort import Cohort
from mrash_cli.run.fitting.jobs import Job, unfittable_error, why_unfittable
from mrash_cli.run.fitting.outcome import FinalOutcome, Outcome, SeparateFit, Skipped
from mrash_cli.run.fitting.processes import in_processes
from mrash_cli.run.fitting.trait_fitter import TraitFitter

Finish = Callable[[dict[str, Outcome]], None]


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
    # By fold and trait.
    _separate_fits: dict[str | None, dict[str, SeparateFit]] = field(default_factory=dict)

    def fit_separately(self, jobs: list[Job]) -> None:
        """The first round of --joint: each trait by itself, for the others to use in ``fit``."""
        for job, outcomes in zip(jobs, self._fit_all(jobs, is_first_round=True), strict=True):
            for trait, outcome in zip(job.traits, outcomes, strict=True):
                assert isinstance(outcome, SeparateFit)
                self._separate_fits.setdefault(job.fold, {})[self.cohort.names[trait]] = outcome

    def fit(self, jobs: list[Job]) -> list[list[FinalOutcome]]:
        """For each job, the outcome of each of its traits."""
        return cast(list[list[FinalOutcome]], self._fit_all(jobs, is_first_round=False))

    def _fit_all(self, jobs: list[Job], is_first_round: bool) -> list[list[Outcome]]:
        stage = "alone " if is_first_round else ""
        finished = self.checkpoints.finished
        # For each job, its traits by their keys in the checkpoint.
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
            self._run(jobs[number], left[number], is_first_round, Team(), outcomes.update)
            return outcomes

        if self.budget.side_by_side and len(numbers) > 1:
            in_processes(by_itself, numbers, self.team, finish)
        else:
            for number in numbers:
                self._run(jobs[number], left[number], is_first_round, self.team, finish)
        return [[finished[key] for key in own] for own in keys]

    def _run(
        self, job: Job, waiting: dict[str, int], is_first_round: bool, team: Team, finish: Finish
    ) -> None:
        """Fit a job's ``waiting`` traits, which are by key, in batches that the budget allows."""
        cohort = self.cohort
        fitter = None
        for key, trait in list(waiting.items()):
            try:
                if reason := why_unfittable(cohort, job, trait):
                    raise UnfittableError(reason)
                fitter = fitter or TraitFitter(
                    self.options, cohort, job, self.store, self.budget.copy_scratch, team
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

            def after_sweep(states: list[FitState], keys: list[str] = keys) -> None:
                if team is self.team:  # Jobs that run side by side are saved only when finished.
                    show_progress(states)
                    self.checkpoints.after_sweep(keys, states)
                    self.bytes_per_sweep = team.bytes_summed - self._bytes_before
                    self._bytes_before = team.bytes_summed

            separate_fits = None if is_first_round else self._separate_fits.get(job.fold, {})
            outcomes = fitter.fit(traits, separate_fits, copy.deepcopy(saved), after_sweep)
            finish(dict(zip(keys, outcomes, strict=True)))


def show_progress(states: list[FitState]) -> None:
    if sampled := [state.chains for state in states if state.chains and not state.chains.is_done]:
        progress("Sampling", sampled[0].sweeps, sampled[0].length)
    elif ascents := [state.ascent for state in states if state.ascent]:
        furthest = max(ascents, key=lambda ascent: ascent.iterations)
        gain = furthest.trace[-1] - furthest.trace[-2] if furthest.trace[1:] else 0.0
        progress("Iteration", furthest.iterations, note=f"(ELBO {gain:+.3g})")
