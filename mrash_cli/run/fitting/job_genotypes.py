"""The genotypes of one job: its training samples, at the variants that pass the filters there."""

import logging

import numpy as np

from mrash_cli.engine.design.store import Moments, Store
from mrash_cli.engine.genotype_matrix import TrainingGenotypes
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.scaling import Annotated
from mrash_cli.engine.regression import UnfittableError
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.cohort import Cohort
from mrash_cli.run.fitting.jobs import Job
from mrash_cli.wording import count_level, counted

logger = logging.getLogger(__name__)

_ROUNDING = 1e-12  # A frequency that equals a threshold passes it.


class JobGenotypes:
    """``store`` holds this rank's share of the cohort's genotypes.

    If the job has fewer samples, it gets a copy: in the folder ``scratch``, or with None in memory.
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
        self.warnings: list[str] = []

        own = store
        rows = job.variants
        if len(job.training) < len(cohort.sample_rows):
            share = team.place_of(store.n_samples)
            local = job.training[(job.training >= share.start) & (job.training < share.stop)]
            own = store.subset(local - share.start, rows, team, scratch)
            rows = np.arange(len(rows))
        moments = own.moments(rows, team)
        passing = self._passing_filters(moments)
        self.variants = job.variants[passing]  # Places in the cohort.
        known = cohort.annotations
        annotated = Annotated(known.names, known.values, self.variants) if known else None
        self.training = TrainingGenotypes(
            own, rows[passing], moments.take(passing), team, annotated
        )
        samples = counted(len(job.training), "training sample")
        self.note(f"{samples}, {counted(len(passing), 'variant')}.")

    def scores(self, beta: np.ndarray) -> np.ndarray:
        """Xβ for every sample of the cohort, held-out ones too."""
        team = self.training.team
        own = self._store.scores(self.variants, beta, self.training.moments.mean, team)
        return np.concatenate(team.gather(own))

    def note(self, message: str, level: int = logging.INFO) -> None:
        if not self._cohort.windows:  # Thousands of genes have their counts in the summary.
            label = self._job.label(self._cohort.names[self._job.traits[0]])
            more = f" and {len(self._job.traits) - 1} more" if self._job.traits[1:] else ""
            logger.log(level, "%s%s: %s", label, more, message)

    def note_count(self, count: int, what_happened: str) -> None:
        self.note(f"{counted(int(count), 'variant')} {what_happened}.", count_level(count))

    def _passing_filters(self, moments: Moments) -> np.ndarray:
        """The places, among the job's variants, of those that pass --geno and --maf."""
        options = self._options
        passing = np.ones(len(moments.mean), bool)
        if options.geno < 1:
            passing &= 1 - moments.called / len(self._job.training) <= options.geno + _ROUNDING
            self.note_count(np.sum(~passing), "dropped by --geno")
        if options.maf > 0:
            frequency = self._frequencies(moments)
            common = np.minimum(frequency, 1 - frequency) >= options.maf - _ROUNDING
            self.note_count(np.sum(passing & ~common), "dropped by --maf")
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
                self.warnings.append(
                    "All markers are 0 or 1, so --maf takes their mean as the frequency."
                )
        frequency = coding.frequency(moments.mean, self._cohort.variants.on_x[self._job.variants])
        return np.where(is_called, frequency, 0)
