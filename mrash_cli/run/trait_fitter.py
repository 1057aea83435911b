"""Fitting one job: from the cohort's genotypes to each trait's effects and predictions."""

import logging
from collections.abc import Callable

import numpy as np

from mrash_cli.engine.design.store import Moments, Store
from mrash_cli.engine.design.unshrunk import Unshrunk
from mrash_cli.engine.inference.state import Ascent
from mrash_cli.engine.kernels.team import Team
from mrash_cli.engine.regression import Regression, UnfittableError
from mrash_cli.engine.results import Fit
from mrash_cli.model.file import checksum
from mrash_cli.model.summary import Summary
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.cohort import Cohort
from mrash_cli.run.jobs import Job
from mrash_cli.run.outcome import Fitted, HeldOut, Outcome
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_ROUNDING = 1e-12  # A frequency that equals a threshold passes it.


class TraitFitter:
    """Everything that a job's traits share. ``store`` holds this rank's share of the cohort."""

    def __init__(
        self,
        options: FitOptions,
        cohort: Cohort,
        job: Job,
        store: Store,
        scratch: str | None,
        team: Team,
    ) -> None:
        self._options, self._cohort, self._job = options, cohort, job
        self._store, self._team = store, team
        self._warnings: list[str] = []
        self._terms = self._terms_in_training()
        design = cohort.covariates[job.training][:, self._terms]
        self._unshrunk = Unshrunk(design, not options.no_intercept)
        self._dropped = self._dropped_covariates()

        own, rows = store, job.variants
        if len(job.training) < len(cohort.sample_rows):
            share = team.place_of(store.n_samples)
            local = job.training[(job.training >= share.start) & (job.training < share.stop)]
            own, rows = store.subset(local - share.start, rows, team, scratch), np.arange(len(rows))
        moments = own.moments(rows, team)
        passing = self._passing_filters(moments)
        self._variants, moments = job.variants[passing], moments.take(passing)
        self.regression = Regression(
            own, rows[passing], moments, self._unshrunk.basis, options.settings, team
        )
        sizes = counted(len(job.training), "training sample"), counted(len(passing), "variant")
        self._note(", ".join(sizes) + ".")
        self._note_count(self.regression.n_constant, "left without an effect for being constant")

    def _note(self, message: str, level: int = logging.INFO) -> None:
        if not self._cohort.windows:  # Thousands of genes have their counts in the summary.
            label = self._job.label(self._cohort.names[self._job.traits[0]])
            more = f" and {len(self._job.traits) - 1} more" if self._job.traits[1:] else ""
            logger.log(level, "%s%s: %s", label, more, message)

    def _note_count(self, count: int, fate: str) -> None:
        level = logging.INFO if count else logging.DEBUG
        self._note(f"{counted(int(count), 'variant')} {fate}.", level)

    def _terms_in_training(self) -> list[int]:
        """Each category's first level comes last, so that it is the one found redundant."""
        cohort, job = self._cohort, self._job
        seen = cohort.covariates[job.training].any(0)
        tested = seen if job.held_out is None else cohort.covariates[job.held_out].any(0)
        others, first_levels = [], {}
        for place, term in enumerate(cohort.terms):
            if term.level is not None and not seen[place]:
                if tested[place]:
                    self._warnings.append(
                        f"Only held-out samples have {term.label}. They count as its first level."
                    )
            elif term.level is not None and term.covariate not in first_levels:
                first_levels[term.covariate] = place
            else:
                others.append(place)
        self._references = set(first_levels.values())
        return others + list(first_levels.values())

    def _dropped_covariates(self) -> list[str]:
        terms = [self._cohort.terms[place] for place in self._terms]
        names = [term.covariate for term in terms]
        dropped = [
            term.label
            for k, (place, term) in enumerate(zip(self._terms, terms, strict=True))
            if k not in self._unshrunk.kept
            and (place not in self._references or names.count(term.covariate) == 1)
        ]
        if dropped:
            self._warnings.append(
                f"Covariates dropped as constant or collinear: {', '.join(dropped)}."
            )
        return dropped

    def _passing_filters(self, moments: Moments) -> np.ndarray:
        options = self._options
        passing = np.ones(len(moments.mean), bool)
        if options.geno < 1:
            passing &= 1 - moments.called / len(self._job.training) <= options.geno + _ROUNDING
            self._note_count(np.sum(~passing), "dropped by --geno")
        if options.maf > 0:
            frequency = self._frequencies(moments)
            common = np.minimum(frequency, 1 - frequency) >= options.maf - _ROUNDING
            self._note_count(np.sum(passing & ~common), "dropped by --maf")
            passing &= common
        if not passing.any():
            raise UnfittableError("no variant passes --maf and --geno")
        return np.flatnonzero(passing)

    def _frequencies(self, moments: Moments) -> np.ndarray:
        coding, is_called = self._cohort.coding, moments.called > 0
        if coding is None or not coding.holds(moments.mean[is_called]).all():
            raise UnfittableError(
                "--maf needs allele dosages, coded 0 to the ploidy, -1 to 1 or 0 to 1. "
                "Check --ploidy and --geno-missing-code"
            )
        if coding.high == 1 and coding.low == 0 and not self._cohort.genotypes.reading.ploidy:
            binary = moments.called * moments.mean * (1 - moments.mean)
            if coding.ploidy > 1 and np.allclose(moments.squares, binary, 1e-5, 1e-5):
                self._warnings.append(
                    "All markers are 0 or 1, so --maf takes their mean as the frequency."
                )
        frequency = coding.frequency(moments.mean, self._cohort.variants.on_x[self._job.variants])
        return np.where(is_called, frequency, 0)

    def values(self, trait: int) -> np.ndarray:
        return self._cohort.y[trait, self._job.training]

    def fit(
        self,
        traits: list[int],
        resumed: list[Ascent] | None,
        after_sweep: Callable[[list[Ascent]], None],
    ) -> list[Outcome]:
        starts = []
        for trait in traits if self._cohort.starts else []:
            assert self._cohort.starts
            places, effects = self._cohort.starts[trait]
            start = np.zeros(len(self._cohort.variant_rows))
            start[places] = effects
            starts.append(start[self._variants])
        y = np.array([self.values(trait) for trait in traits])
        fits = self.regression.fit(y, starts, resumed, after_sweep)
        if barred := max(fit.summary["n_background_only"] for fit in fits):
            self._note(f"the background alone fits up to {counted(barred, 'rare variant')}.")
        return [self._outcome(*pair) for pair in zip(y, fits, strict=True)]

    def _outcome(self, y: np.ndarray, fit: Fit) -> Outcome:
        job, team = self._job, self._team
        own_scores = self._store.scores(
            self._variants, fit.estimates.beta, fit.estimates.mean, team
        )
        scores = np.concatenate(team.gather(own_scores))
        intercept, effects = self._unshrunk.solve(y - scores[job.training])
        shown = job.training if job.held_out is None else job.held_out
        pred = intercept + self._cohort.covariates[shown][:, self._terms] @ effects
        summary = self._summary(fit, intercept, effects, y)
        values = summary, scores[shown], pred + scores[shown]
        if job.held_out is None:
            return Fitted(*values, self._variants, fit.estimates)
        baseline = float(intercept + self._unshrunk.means @ effects)
        return HeldOut(*values, float(scores[job.training].mean()), baseline)

    def _summary(self, fit: Fit, intercept: float, effects: np.ndarray, y: np.ndarray) -> Summary:
        order = np.argsort(self._terms).tolist()
        terms = {k: self._cohort.terms[self._terms[k]] for k in order}
        return {
            "n_samples": len(self._job.training),
            "intercept": intercept,
            "covariates": {term.label: float(effects[k]) for k, term in terms.items()},
            "covariate_terms": [
                {
                    "covariate": term.covariate,
                    "level": term.level,
                    "mean": float(self._unshrunk.means[k]),
                    "effect": float(effects[k]),
                }
                for k, term in terms.items()
            ],
            "dropped_covariates": self._dropped,
            **fit.summary,
            "warnings": self._warnings + fit.summary["warnings"],
            "y_checksum": checksum(y),
        }
