"""Running the jobs of a fit or a cross-validation, within the budget and with checkpoints."""

import dataclasses
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mrash_cli.engine.design.store import PACKED, Store
from mrash_cli.engine.parallel import Team
from mrash_cli.errors import InputError
from mrash_cli.io.output import Outputs
from mrash_cli.io.text import examples, shown
from mrash_cli.model.file import checksum
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.budget import plan_budget
from mrash_cli.run.fitting.checkpoint import Checkpoints, checkpoint_suffix
from mrash_cli.run.fitting.cohort import Arrays, Cohort, read_cohort
from mrash_cli.run.fitting.jobs import Job, check_jobs, plan_jobs
from mrash_cli.run.fitting.outcome import FinalOutcome, Skipped
from mrash_cli.run.fitting.worker import Worker
from mrash_cli.run.loading import dosage_bits, fill_store, genotypes_of, seems_packed
from mrash_cli.run.ranks import join_ranks
from mrash_cli.run.record import fingerprint, run_record
from mrash_cli.run.resources import shown_size
from mrash_cli.run.session import session

logger = logging.getLogger(__name__)

Result = tuple[Job, FinalOutcome]


@dataclasses.dataclass
class Run:
    """A run of fit or cv, once its inputs have been read."""

    command: str
    options: FitOptions
    cohort: Cohort
    team: Team
    sharing: int  # Ranks on this machine.
    outputs: Outputs | None
    checkpoints: Checkpoints | None = None

    def record(self) -> dict[str, Any]:
        """What was run, for the output files."""
        genotypes = self.cohort.genotypes
        return run_record(
            self.options, genotypes.paths, len(genotypes.variants), self.cohort.coding
        )


@contextmanager
def started(command: str, options: FitOptions, arrays: Arrays, files: list[str]) -> Iterator[Run]:
    """Read and check the inputs. The checkpoint is deleted if the block ends without an error."""
    communicator, sharing = join_ranks() if options.mpi else (None, 1)
    writes = not communicator or communicator.rank == 0
    with (
        session(command, options, sharing, writes) as current,
        Team(current.threads, communicator) as team,
    ):
        genotypes = genotypes_of(options, arrays.genotypes)
        outputs = current.outputs([*files, checkpoint_suffix(command)], genotypes.paths)
        cohort = read_cohort(options, genotypes, arrays)
        run = Run(command, options, cohort, team, sharing=sharing, outputs=outputs)
        yield run
        if run.checkpoints:
            run.checkpoints.discard()


def run_jobs(
    run: Run, folds: dict[str, np.ndarray] | None = None
) -> dict[str, list[Result]] | None:
    """Each trait's outcomes, in the traits' order. None after a dry run."""
    options = run.options
    cohort = run.cohort
    team = run.team
    jobs = plan_jobs(cohort, folds, every_fold=options.is_joint)
    check_jobs(cohort, jobs)
    if not cohort.shard and not len(cohort.variant_rows):
        raise InputError("No variant lies near any gene. Check the chromosomes and --cis-window.")
    n = len(cohort.sample_rows)
    p = len(cohort.variant_rows)
    settings = options.settings
    dense = dosage_bits(n * p, settings.needs_full_precision or not settings.has_background)
    has_whole_calls = seems_packed(cohort.genotypes, cohort.sample_rows, cohort.variant_rows)
    bits = PACKED if has_whole_calls else dense
    budget = plan_budget(options, cohort, jobs, bits, team, run.sharing)
    if options.dry_run:
        logger.info("Dry run: the inputs are in order.")
        return None
    own = cohort.sample_rows[n * team.rank // team.ranks : n * (team.rank + 1) // team.ranks]
    store = Store(len(own), p, bits, budget.scratch)
    if not fill_store(store, cohort.genotypes, own, cohort.variant_rows, team):
        logger.info("Some dosages are not whole calls, so all are stored as fractions.")
        budget = plan_budget(options, cohort, jobs, dense, team, run.sharing)
        store = Store(len(own), p, dense, budget.scratch)
        fill_store(store, cohort.genotypes, own, cohort.variant_rows, team)

    contents = [*team.gather(store.checksums), *team.gather(store.anchor), *team.gather(store.step)]
    if cohort.shard and not cohort.windows:  # All shards then read the very same genotypes.
        cohort.shard["run"] += checksum(*contents)

    def find_fingerprint() -> str:
        data = [cohort.samples.iid, cohort.names, cohort.y, cohort.terms, cohort.covariates]
        data += contents + [array for job in jobs for array in (job.training, job.variants)]
        data += [array for start in cohort.starts or [] for array in start]
        data.append(cohort.weights)
        for external in cohort.external_weights:
            data += [external.places, external.weights, external.has_our_frequencies]
        if cohort.annotations:
            data += [cohort.annotations.names, cohort.annotations.values]
        data += cohort.records.for_fingerprint()
        return fingerprint(options, cohort.variants, cohort.coding, *data)

    checkpoints = Checkpoints(run.command, options, team, find_fingerprint)
    run.checkpoints = checkpoints
    worker = Worker(options, cohort, store, budget, checkpoints, team)
    with checkpoints.catching_signals():
        outcomes = worker.fit(jobs)
    if team.communicator:
        logger.info(
            "The %d ranks summed %s in all, and %d bytes in each sweep.",
            team.ranks,
            shown_size(team.bytes_summed),
            worker.bytes_per_sweep,
        )

    results: dict[str, list[Result]] = {name: [] for name in cohort.names}
    for trait, job, outcome in outcomes:
        if job.held_out is None or len(job.held_out):
            results[cohort.names[trait]].append((job, outcome))
    _warn(results)
    return results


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


def unconverged(results: dict[str, list[Result]]) -> list[str]:
    """The traits of which some fit reached --max-iter."""
    return [
        name
        for name, own in results.items()
        if not all(isinstance(o, Skipped) or o.summary["converged"] for _, o in own)
    ]
