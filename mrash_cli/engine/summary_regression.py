"""Fit a trait from its marginal effects and the LD between its variants."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.banded import BandedDesign
from mrash_cli.engine.inference import posterior
from mrash_cli.engine.inference.state import Problem
from mrash_cli.engine.kernels.team import Team
from mrash_cli.engine.ld.uneven import evened_z
from mrash_cli.engine.likelihoods.interface import Working
from mrash_cli.engine.posing import Progress
from mrash_cli.engine.priors.scaling import Annotated, Features
from mrash_cli.engine.results import Estimates, FitSummary
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.solver import Finished, Solver

_EXACT_UP_TO = 1000  # Variants.
_SWEEPS, _UPDATES = (60, 200), 3e6  # More sweeps gain very little, so only small fits get them.
_LEAST_ROOM = 1000  # In squared standard errors.
_RUNAWAY = 30.0  # In standard deviations of the trait, for one of a variant.


class Marginal(NamedTuple):
    """For each variant. Effects come out in standard deviations of the trait for each allele."""

    correlation: np.ndarray  # Of its dosage with the trait.
    n: np.ndarray
    variance: np.ndarray  # Of its dosage, and above 0.
    mean: np.ndarray
    noise: np.ndarray  # The variance of its z, given the effects. Infinity leaves it out.


class DivergedError(FloatingPointError):
    """The effects explain more than any study could hold."""


class Explained(NamedTuple):
    estimates: Estimates
    summary: FitSummary
    heritability: float  # As it came out, even if that is above 1.
    score_variance: float  # Under the trusted LD.
    top_share: float  # The largest share of that variance that one variant tags.


class SummaryRegression(Solver[None, Explained]):
    """``band`` and ``trust`` are those of ``BandedDesign``.

    Only if the LD ``is_whole`` (that of the study itself, between all its variants) can σ² be
    learned. Otherwise all that a variant's neighbours leave is noise to it, and σ² is 1.
    """

    def __init__(
        self,
        marginal: Marginal,
        band: np.ndarray,
        trust: float,
        settings: Settings,
        team: Team,
        annotated: Annotated | None = None,
        is_whole: bool = False,
    ) -> None:
        self.settings, self.count, self.mean = settings, len(marginal.n), marginal.mean
        self.varying, self.warnings, self._trust = np.arange(self.count), [], trust
        self.scale = marginal.variance**-0.5 if settings.standardize else np.ones(self.count)
        variances = marginal.variance * self.scale**2
        self.features = Features(variances, settings.maf_power, annotated)
        n, worth = round(float(np.median(marginal.n))), marginal.n / marginal.noise
        if not is_whole:
            # The start, the grid and the tolerances take n for the most that effects can explain.
            # For one chromosome of a biobank, the statistics set a far lower limit.
            n = min(n, round(max(worth @ marginal.correlation**2, self.count, _LEAST_ROOM)))
        self.design = BandedDesign(band, trust, np.sqrt(worth * variances), n, team)
        self._z, self._is_whole = evened_z(band, trust, marginal.correlation, worth), is_whole
        self._sd = self.design.pad_columns(np.sqrt(marginal.variance))
        self._noise = self.design.pad_columns(n / np.where(worth > 0, worth, np.inf))

    def _design(self, working: Working) -> BandedDesign:
        return self.design

    def _has_exact_spectrum(self) -> bool:
        spectrum = self.settings.spectrum
        return spectrum == "exact" or (spectrum == "auto" and self.count <= _EXACT_UP_TO)

    def _sweeps_worth_averaging(self) -> tuple[int, bool]:
        return int(np.clip(_UPDATES / self.count, *_SWEEPS)), True

    def _first_state(self, trait: None) -> Progress:
        working = Working(np.empty(0), None, None if self._is_whole else 1.0)
        return Progress(1.0, working, self.features.first(), np.empty(0))

    def _target(self, problem: Problem, trait: None, state: Progress) -> np.ndarray:
        return self.design.target(self._z)

    def _variances(self, finished: Finished) -> posterior.Variances:
        """As shares of the trait, which the solver's own n and noise must be taken out of."""
        sparse, background, noise = posterior.variances_of(finished.problem, finished.ascent)
        d, last = finished.problem.design.d, finished.ascent.posterior
        assert last is not None
        weights = d * (finished.ascent.best.beta**2 + last.variance)
        sparse *= weights @ self._noise / weights.sum() if weights.any() else 1
        background *= d @ self._noise / d.sum()
        noise = noise if self._is_whole else max(1 - sparse - background, 0.0)
        return posterior.Variances(sparse, background, noise)

    def _result(self, trait: None, finished: Finished) -> Explained:
        estimates, variances = self._estimates(finished), self._variances(finished)
        effects = self.design.pad_columns(estimates.beta) * self._sd
        if not np.abs(effects).max() < _RUNAWAY or (self._is_whole and variances.noise < 1e-6):
            raise DivergedError
        unit = BandedDesign(self.design.band, self._trust, np.ones(self.count), 1, self.design.team)
        covariances = unit.normal(effects[None])[0]
        variance = max(float(covariances @ effects), 0.0)
        return Explained(
            estimates,
            self._summary(finished, variances),
            float(variances.sparse + variances.background),
            variance,
            float(np.max(covariances**2) / variance) if variance else 0.0,
        )
