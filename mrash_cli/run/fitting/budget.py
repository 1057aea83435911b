"""How much memory and scratch space a fit needs, and how to stay within what there is."""

import logging
import math
import os
import shutil
import tempfile
from dataclasses import dataclass

from mrash_cli.engine.design.store import CHUNK_BYTES, row_bytes
from mrash_cli.engine.inference.lasso import FOLDS
from mrash_cli.engine.joint.noise import MAX_RANK
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.sizes import block_size, group_size, has_exact_spectrum, is_averaged
from mrash_cli.errors import InputError, ResourceError
from mrash_cli.io.genotypes.transpose import SLAB_BYTES
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.cohort import Cohort
from mrash_cli.run.fitting.jobs import Job, job_settings
from mrash_cli.run.resources import PROGRAM_BYTES, MemoryLimit, shown_size

logger = logging.getLogger(__name__)

_MAX_BATCH = 32
# Up to this many genotypes, threads gain more from a job each than from sharing one.
_SMALL_JOB = 1e8


@dataclass(frozen=True)
class Budget:
    """How a run stays within its memory."""

    scratch: str | None  # The folder for the cohort's genotypes, if not in memory.
    copy_scratch: str | None  # The same for a job's copy, which holds only its samples.
    batch: int  # Traits swept together.
    side_by_side: bool  # Whether each thread takes whole jobs.


def _design_bytes(settings: Settings, n: int, p: int, covariates: int, threads: int) -> int:
    """The bytes that a job's traits share: the design, its blocks and its spectrum."""
    total = p * (300 + 6 * block_size(n) + 24 * covariates) + n * (400 + 48 * covariates)
    if settings.has_background and has_exact_spectrum(settings, n, p):
        total += min(n, p) ** 2 * (40 + 4 * threads) + min(n, p) * 24576 * threads + 600 * n
    if "lasso" in (settings.init, settings.order):
        total += (FOLDS + 1) * 80 * (n + p)
    return total


def _trait_bytes(settings: Settings, n: int, p: int, borrowed: int) -> int:
    """The bytes for the state of one trait's fit, with so many ``borrowed`` scores."""
    total = (180 + 4 * settings.draws + 24 * borrowed) * p + (100 + 64 * borrowed) * n
    if settings.draws or is_averaged(settings, n):
        total += 250 * p
    return total


def _joint_bytes(options: FitOptions, cohort: Cohort, jobs: list[Job]) -> int:
    """The bytes for one joint fit. Traits with the same weights share their Gram matrices."""
    n, p = len(cohort.sample_rows), len(cohort.variant_rows)
    traits = len(cohort.names)
    if not options.joint:
        traits = max(len(own.each) for own in cohort.environments)
    weightings = len({job.traits[0] for job in jobs})
    weightings += sum(family.reweights_samples for family in cohort.families)  # By covariates.
    if options.repeated:
        weightings = traits
    terms = sum(term.covariate != options.env for term in cohort.terms) + 1
    per_trait = p * (420 + 4 * options.draws + 8 * terms) + n * (300 + 16 * terms)
    per_weighting = 4 * block_size(n) * p
    shared = p * (500 + 8 * block_size(n) + 24 * terms) + 1000 * n
    shared += 32 * n * min(traits, MAX_RANK) ** 2  # The covariances of the noise's factors.
    return shared + traits * per_trait + min(weightings, traits) * per_weighting


def _result_bytes(options: FitOptions, jobs: list[Job]) -> int:
    """The bytes for the results of all jobs, which are kept until the files are written."""
    per_variant = 0 if jobs[0].fold else 80 + 12 * options.draws  # Folds keep only predictions.
    if options.is_joint:  # The separate fits are kept too.
        per_variant += 50
    return sum(
        len(job.traits) * (per_variant * len(job.variants) + 16 * len(job.training)) for job in jobs
    )


def _input_bytes(cohort: Cohort) -> int:
    """The bytes for the traits, the lists of samples and variants, and the readers' buffers."""
    genotypes = cohort.genotypes
    total = 3 * cohort.y.nbytes + 200 * len(genotypes.variants) + 400 * len(genotypes.samples)
    if not genotypes.packed:
        total += 4 * SLAB_BYTES
    if cohort.annotations:
        total += cohort.annotations.values.nbytes
    return total


def plan_budget(
    options: FitOptions, cohort: Cohort, jobs: list[Job], bits: int, team: Team, sharing: int
) -> Budget:
    """Choose what is streamed from disk and what runs at once, or refuse a run that can't fit.

    ``bits`` is the size of one stored dosage. ``sharing`` ranks run on this machine.
    """
    limit = MemoryLimit.of(options.memory, sharing)
    by_size = {(len(job.training), len(job.variants)): job for job in jobs}
    shapes = [(job_settings(options, cohort, job), n, p) for (n, p), job in by_size.items()]
    n = max(len(job.training) for job in jobs)
    if options.is_joint:
        n = len(cohort.sample_rows)
    p = max(len(job.variants) for job in jobs)
    variant_bytes = row_bytes(math.ceil(len(cohort.sample_rows) / team.ranks), bits)
    whole = len(cohort.variant_rows) * variant_bytes  # This rank's share of the genotypes.
    needs_copy = any(len(job.training) < len(cohort.sample_rows) for job in jobs)
    copy = p * row_bytes(math.ceil(n / team.ranks), bits) if needs_copy else 0

    buffers = team.threads * 2 * CHUNK_BYTES + group_size(n, p) * block_size(n) * variant_bytes
    fixed = PROGRAM_BYTES + _input_bytes(cohort) + _result_bytes(options, jobs)
    fixed += min(buffers, 16 * whole)
    covariates = len(cohort.terms) + 1
    per_job = max(_design_bytes(*shape, covariates, team.threads) for shape in shapes)
    if any(family.reweights_samples for family in cohort.families):
        per_job += 2 * block_size(n) * p
    borrowed = 0 if cohort.windows else len(cohort.external_weights)
    per_trait = max(_trait_bytes(*shape, borrowed) for shape in shapes)
    if options.is_joint:  # It comes after the separate fits, and so can have their memory.
        per_job = max(per_job, _joint_bytes(options, cohort, jobs) - per_trait)
    least = fixed + per_job + per_trait
    described = f"at least {shown_size(least)} of memory, with the genotypes on disk"
    limit.require(least, described, "fit fewer variants or traits")

    spare = limit.size - least
    on_disk = 0
    scratches: list[str | None] = []
    for size in (copy, whole):  # The copy is swept over and over, so it comes first.
        if size <= spare:
            spare -= size
            scratches.append(None)
        else:
            on_disk += size
            scratches.append(options.tmp_dir or tempfile.gettempdir())
    copy_scratch, scratch = scratches

    batch = min(_MAX_BATCH, max(len(job.traits) for job in jobs), 1 + spare // per_trait)
    if options.order == "lasso":  # Each trait has its own order of the variants.
        batch = 1
    spare -= (batch - 1) * per_trait
    other_jobs = (min(team.threads, len(jobs)) - 1) * (per_job + copy + batch * per_trait)
    side_by_side = len(jobs) >= team.threads > 1 and n * p <= _SMALL_JOB and other_jobs <= spare
    side_by_side &= team.ranks == 1 and not on_disk
    needed = limit.size - spare
    if side_by_side:
        needed += other_jobs

    folder = options.tmp_dir or copy_scratch or scratch
    if folder:
        _check_scratch(folder, on_disk * sharing)
    streaming = f" Streaming from {shown_size(on_disk)} of scratch in {folder}." if on_disk else ""
    logger.info(
        "Memory needed: about %s of the %s allowed; the least that would do is %s.%s",
        shown_size(needed),
        shown_size(limit.size),
        shown_size(least),
        streaming,
    )
    return Budget(scratch, copy_scratch, batch, side_by_side)


def _check_scratch(folder: str, size: int) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        free = shutil.disk_usage(folder).free
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Choose another --tmp-dir.") from error
    if free < size:
        raise ResourceError(
            f"Streaming needs {shown_size(size)} of scratch space, but {folder} has "
            f"{shown_size(free)} free. Choose another --tmp-dir, or allow more --memory."
        )
