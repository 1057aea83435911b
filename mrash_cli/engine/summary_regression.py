"""Fit a trait from its marginal effects and the LD between its variants."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.banded import BandedDesign
from mrash_cli.engine.inference import posterior
from mrash_cli.engine.inference.state import Problem
from mrash_cli.engine.kernels.team import Team
from mrash_cli.engine.likelihoods.interface import Working
from mrash_cli.engine.priors.scaling import Annotated, Features
from mrash_cli.engine.results import Estimates, FitSummary
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.solver import Finished, Progress, Solver

_EXACT_UP_TO = 1000  # Variants.
_AVERAGED_SWEEPS = 200


class Marginal(NamedTuple):
    """For each variant. Effects come out in standard deviations of the trait for each allele."""

    correlation: np.ndarray  # Of its dosage with the trait.
    n: np.ndarray
    variance: np.ndarray  # Of its dosage, and above 0.
    mean: np.ndarray


class SummaryRegression(Solver[None, tuple[Estimates, FitSummary]]):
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
        self.varying, self.warnings = np.arange(self.count), []
        self.scale = marginal.variance**-0.5 if settings.standardize else np.ones(self.count)
        variances = marginal.variance * self.scale**2
        self.features = Features(variances, settings.maf_power, annotated)
        n = round(float(np.median(marginal.n)))
        self.design = BandedDesign(band, trust, np.sqrt(marginal.n * variances), n, team)
        self._z, self._is_whole = np.sqrt(marginal.n) * marginal.correlation, is_whole

    def _design(self, working: Working) -> BandedDesign:
        return self.design

    def _has_exact_spectrum(self) -> bool:
        spectrum = self.settings.spectrum
        return spectrum == "exact" or (spectrum == "auto" and self.count <= _EXACT_UP_TO)

    def _sweeps_worth_averaging(self) -> tuple[int, bool]:
        return _AVERAGED_SWEEPS, True

    def _first_state(self, trait: None) -> Progress:
        working = Working(np.empty(0), None, None if self._is_whole else 1.0)
        return Progress(1.0, working, self.features.first(), np.empty(0))

    def _target(self, problem: Problem, trait: None, state: Progress) -> np.ndarray:
        return self.design.target(self._z)

    def _result(self, trait: None, finished: Finished) -> tuple[Estimates, FitSummary]:
        sparse, background, noise = posterior.variances_of(finished.problem, finished.ascent)
        noise = noise if self._is_whole else max(1 - sparse - background, 0.0)
        variances = posterior.Variances(sparse, background, noise)
        return self._estimates(finished), self._summary(finished, variances)
