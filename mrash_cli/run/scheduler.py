"""Running the jobs of a fit or a cross-validation, within the budget and with checkpoints."""

import copy
import dataclasses
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mrash_cli.engine.design.store import Store
from mrash_cli.engine.inference.state import Ascent
from mrash_cli.engine.kernels.team import Team
from mrash_cli.engine.regression import UnfittableError
from mrash_cli.errors import InputError, NotConvergedError
from mrash_cli.io.output import Outputs
from mrash_cli.io.text import examples, shown
from mrash_cli.model.file import checksum
from mrash_cli.options.fit import FitOptions
from mrash_cli.progress import progress
from mrash_cli.run.budget import Budget, plan_budget
from mrash_cli.run.checkpoint import Checkpoints, checkpoint_suffix
from mrash_cli.run.cohort import Arrays, Cohort, fingerprint, read_cohort
from mrash_cli.run.jobs import Job, check_jobs, obstacle, refusal
from mrash_cli.run.loading import fill_store, genotypes_of, seems_packed
from mrash_cli.run.outcome import Outcome, Skipped
from mrash_cli.run.ranks import join_ranks
from mrash_cli.run.resources import shown_size
from mrash_cli.run.session import named_files, session
from mrash_cli.run.trait_fitter import TraitFitter
from mrash_cli.version import __version__
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

Result = tuple[Job, Outcome]


@dataclasses.dataclass
class Run:
    command: str
    options: FitOptions
    cohort: Cohort
    team: Team
    sharing: int  # Ranks on this machine.
    outputs: Outputs | None
    checkpoints: Checkpoints | None = None

    def record(self) -> dict[str, Any]:
        """What was run, for the output files."""
        options = dataclasses.asdict(self.options)
        files = dict.fromkeys(map(str, [*self.cohort.genotypes.paths, *named_files(self.options)]))
        return {
            "version": __version__,
            "options": {k: list(v) if isinstance(v, tuple) else v for k, v in options.items()},
            "inputs": [{"path": file, "bytes": os.path.getsize(file)} for file in files],
            "n_genotyped_variants": len(self.cohort.genotypes.variants),
            "coding": self.cohort.coding and dataclasses.asdict(self.cohort.coding),
        }


@contextmanager
def started(command: str, options: FitOptions, arrays: Arrays, files: list[str]) -> Iterator[Run]:
    """Read and check the inputs. The checkpoint goes once the caller has written its files."""
    communicator, sharing = join_ranks() if options.mpi else (None, 1)
    writes = not communicator or communicator.rank == 0
    with (
        session(command, options, sharing, writes) as current,
        Team(current.threads, communicator) as team,
    ):
        genotypes = genotypes_of(options, arrays.genotypes)
        outputs = current.outputs([*files, checkpoint_suffix(command)], genotypes.paths)
        cohort = read_cohort(options, genotypes, arrays)
        run = Run(command, options, cohort, team, sharing, outputs)
        yield run
        if run.checkpoints:
            run.checkpoints.discard()


def run_jobs(run: Run, jobs: list[Job]) -> dict[str, list[Result]] | None:
    """Each trait's outcomes, in the traits' order. None after a dry run."""
    options, cohort, team = run.options, run.cohort, run.team
    check_jobs(cohort, jobs)
    if not cohort.shard and not len(cohort.variant_rows):
        raise InputError("No variant lies near any gene. Check the chromosomes and --cis-window.")
    packed = seems_packed(cohort.genotypes, cohort.sample_rows, cohort.variant_rows)
    budget = plan_budget(options, cohort, jobs, packed, team, run.sharing)
    if options.dry_run:
        logger.info("Dry run: the inputs are in order.")
        return None
    n = len(cohort.sample_rows)
    own = cohort.sample_rows[n * team.rank // team.ranks : n * (team.rank + 1) // team.ranks]
    store = Store(len(own), len(cohort.variant_rows), packed, budget.scratch)
    if not fill_store(store, cohort.genotypes, own, cohort.variant_rows, team):
        logger.info("Some dosages are not whole calls, so all are stored as floats.")
        budget = plan_budget(options, cohort, jobs, False, team, run.sharing)
        store = Store(len(own), len(cohort.variant_rows), False, budget.scratch)
        fill_store(store, cohort.genotypes, own, cohort.variant_rows, team)

    contents = [*team.gather(store.checksums), *team.gather(store.anchor)]
    if cohort.shard and not cohort.windows:  # All shards then read the very same genotypes.
        cohort.shard["run"] += checksum(*contents)

    def find_fingerprint() -> str:
        data = [cohort.samples.iid, cohort.names, cohort.y, cohort.terms, cohort.covariates]
        data += contents + [array for job in jobs for array in (job.training, job.variants)]
        data += [array for start in cohort.starts or [] for array in start]
        return fingerprint(options, cohort.variants, cohort.coding, *data)

    run.checkpoints = checkpoints = Checkpoints(run.command, options, team, find_fingerprint)
    worker = _Worker(run, jobs, store, budget, checkpoints)
    with checkpoints.catching_sigterm():
        if budget.side_by_side:
            team.map(lambda number: worker.run(number, Team()), range(len(jobs)))
        else:
            for number in range(len(jobs)):
                worker.run(number, team)
    if team.communicator:
        logger.info(
            "The %d ranks summed %s in all, and %d bytes in each sweep.",
            *(team.ranks, shown_size(team.bytes_summed), worker.bytes_per_sweep),
        )

    results: dict[str, list[Result]] = {name: [] for name in cohort.names}
    for number, job in enumerate(jobs):
        for trait in job.traits:
            results[cohort.names[trait]].append((job, checkpoints.finished[_key(number, trait)]))
    _warn(results)
    return results


def _key(job: int, trait: int) -> str:
    return f"{job}:{trait}"


@dataclasses.dataclass
class _Worker:
    whole: Run
    jobs: list[Job]
    store: Store
    budget: Budget
    checkpoints: Checkpoints
    bytes_per_sweep: int = 0  # Between ranks, as last measured.
    _bytes_before: int = 0

    def run(self, number: int, team: Team) -> None:
        job, cohort, checkpoints = self.jobs[number], self.whole.cohort, self.checkpoints
        waiting = {_key(number, trait): trait for trait in job.traits}
        waiting = {key: trait for key, trait in waiting.items() if key not in checkpoints.finished}

        def skip(key: str, reason: object) -> None:
            trait = waiting.pop(key)
            if not cohort.windows:
                raise refusal(cohort, job, trait, str(reason))
            checkpoints.after_fits({key: Skipped(str(reason))})

        shared = None
        for key, trait in list(waiting.items()):
            try:
                if reason := obstacle(cohort, job, trait):
                    raise UnfittableError(reason)
                shared = shared or TraitFitter(
                    self.whole.options, cohort, job, self.store, self.budget.copy_scratch, team
                )
                shared.regression.unexplained(shared.values(trait))
            except UnfittableError as error:
                skip(key, error)

        while shared and waiting:
            keys, saved = checkpoints.running
            if not keys or keys[0] not in waiting:
                keys, saved = list(waiting)[: self.budget.batch], []
            resumed = copy.deepcopy(saved)  # Another thread may save them again in mid-sweep.
            traits = [waiting.pop(key) for key in keys]

            def after_sweep(ascents: list[Ascent], keys: list[str] = keys) -> None:
                if not self.budget.side_by_side:  # Small jobs are saved only when finished.
                    furthest = max(ascents, key=lambda ascent: ascent.iterations)
                    gain = furthest.trace[-1] - furthest.trace[-2] if furthest.trace[1:] else 0.0
                    progress("Iteration", furthest.iterations, note=f"(ELBO {gain:+.3g})")
                    checkpoints.after_sweep(keys, ascents)
                    self.bytes_per_sweep = team.bytes_summed - self._bytes_before
                    self._bytes_before = team.bytes_summed

            outcomes = shared.fit(traits, resumed, after_sweep)
            checkpoints.after_fits(dict(zip(keys, outcomes, strict=True)))
        if len(self.jobs) > 1:
            total = len(self.jobs) if cohort.windows else sum(len(j.traits) for j in self.jobs)
            progress("Fits", len(checkpoints.finished), total)


def _warn(results: dict[str, list[Result]]) -> None:
    """One line for each distinct warning, however many traits have it."""
    traits_by_warning: dict[str, dict[str, None]] = {}
    for name, own in results.items():
        for _, outcome in own:
            if isinstance(outcome, Skipped):
                logger.info("%s is skipped: %s.", shown(name), outcome.reason)
                warnings = ["Skipped; the log has the reason."]
            else:
                warnings = outcome.summary["warnings"]
            for warning in warnings:
                traits_by_warning.setdefault(warning, {})[name] = None
    for warning, names in traits_by_warning.items():
        count = f" ({len(names)} traits)" if len(names) > 3 else ""
        logger.warning("%s%s: %s", examples(list(names)), count, warning)


def require_convergence(options: FitOptions, results: dict[str, list[Result]]) -> None:
    unsettled = [
        name
        for name, own in results.items()
        if not all(isinstance(o, Skipped) or o.summary["converged"] for _, o in own)
    ]
    if options.strict and unsettled:
        raise NotConvergedError(
            f"{examples(unsettled)} did not converge in {counted(options.max_iter, 'iteration')}. "
            "The files are written. Raise --max-iter, or leave out --strict."
        )
