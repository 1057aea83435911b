"""The work of a run, cut into jobs: traits that share their samples, weights and variants."""

from dataclasses import dataclass

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.settings import Settings
from mrash_cli.errors import InputError
from mrash_cli.io.text import shown
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.cohort import Cohort
from mrash_cli.wording import counted

MIN_SAMPLES = 3


@dataclass(frozen=True)
class Job:
    """Traits that are fitted on one design. Traits, samples and variants are places in the cohort.

    In cross-validation, a job is one fold.
    """

    traits: list[int]
    training: np.ndarray
    variants: np.ndarray
    fold: str | None = None
    held_out: np.ndarray | None = None

    def label(self, name: str) -> str:
        return f"Trait {shown(name)}" + ("" if self.fold is None else f" in fold {self.fold}")


def plan_jobs(
    cohort: Cohort, folds: dict[str, np.ndarray] | None, every_fold: bool = False
) -> list[Job]:
    """Group the traits into jobs. Each gene is a job of its own.

    ``folds`` holds a mask of what each fold holds out: of the samples, or of traits x samples. With
    ``every_fold``, a trait is fitted even for a fold in which it has no sample.
    """
    present = ~np.isnan(cohort.y)
    holds_out_values = any(inside.ndim == 2 for inside in (folds or {}).values())
    groups: dict[bytes | int, list[int]] = {}
    for trait in range(len(present)):
        is_alone = bool(cohort.windows or cohort.environments or holds_out_values)
        key = trait if is_alone else cohort.records.pattern(trait).tobytes()
        groups.setdefault(key, []).append(trait)
    everywhere = np.arange(len(cohort.variant_rows))
    shared: dict[bytes, np.ndarray] = {}

    def places(mask: np.ndarray) -> np.ndarray:  # Thousands of genes need only one copy.
        return shared.setdefault(mask.tobytes(), np.flatnonzero(mask))

    jobs = []
    for traits in groups.values():
        mask = present[traits[0]]
        variants = cohort.windows[traits[0]] if cohort.windows else everywhere
        tested = {
            fold: mask & np.broadcast_to(inside, present.shape)[traits[0]]
            for fold, inside in (folds or {}).items()
        }
        fold_jobs = [
            Job(traits, places(mask & ~inside), variants, fold=fold, held_out=places(inside))
            for fold, inside in tested.items()
            if inside.any() or every_fold
        ]
        jobs += fold_jobs or [Job(traits, places(mask), variants)]
    return jobs


def job_settings(options: FitOptions, cohort: Cohort, job: Job) -> Settings:
    """The solver's settings for this job. Those of a gene depend on its size."""
    if cohort.windows:
        return sizes.gene_settings(options.settings, len(job.training), len(job.variants))
    return options.settings


def why_unfittable(cohort: Cohort, job: Job, trait: int) -> str | None:
    """Why a trait can't be fitted, where that shows before the genotypes are read."""
    y = cohort.y[trait, job.training]
    if len(y) < MIN_SAMPLES:
        return f"it has values for only {counted(len(y), 'sample')}"
    if np.ptp(y) <= 1e-13 * abs(y[0]):  # Means of equal records differ by their rounding.
        return f"it is constant: {y[0]:g} in all {len(y)} samples"
    if not 1e-100 < np.ptp(y) < 1e100:
        return f"its values span {np.ptp(y):g}, which needs other units"
    return None if len(job.variants) else "no variant lies in its window"


def unfittable_error(cohort: Cohort, job: Job, trait: int, reason: str) -> InputError:
    fix = " Leave it out with --pheno-name." if len(cohort.names) > 1 else ""
    if any(trait in own.each for own in cohort.environments):
        fix = " Join that environment to another, or remove its records."
        fix += " Or spread its samples over the folds." if job.fold else ""
    return InputError(f"{job.label(cohort.names[trait])} can't be fitted: {reason}.{fix}")


def check_jobs(cohort: Cohort, jobs: list[Job]) -> None:
    """Refuse a trait that can't be fitted. Genes are skipped later, one by one."""
    if cohort.windows:
        return
    for job in jobs:
        for trait in job.traits:
            if reason := why_unfittable(cohort, job, trait):
                raise unfittable_error(cohort, job, trait, reason)
