"""Fit a trait from its marginal effects and the LD between its variants."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.banded import BandedDesign
from mrash_cli.engine.inference import posterior
from mrash_cli.engine.inference.state import Point, Problem
from mrash_cli.engine.ld.panel_ld import PanelLd
from mrash_cli.engine.ld.unequal_n import evened_z
from mrash_cli.engine.ld.window_check import WindowCheck
from mrash_cli.engine.likelihoods.interface import Working
from mrash_cli.engine.priors.scaling import Annotated, Features
from mrash_cli.engine.problem_setup import FitState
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
    ridges: np.ndarray  # For each variant. Above 0 if its window failed the check.


class SummaryRegression(Solver[None, Explained]):
    """Only if the LD is that of the study itself, between all its variants, can σ² be learned.

    Otherwise all that a variant's neighbours leave is noise to it, and σ² is 1.
    """

    def __init__(
        self,
        marginal: Marginal,
        panel_ld: PanelLd,
        settings: Settings,
        annotated: Annotated | None = None,
    ) -> None:
        self.settings, self.count, self.mean = settings, len(marginal.n), marginal.mean
        self.varying, self.warnings = np.arange(self.count), []
        self._marginal, self._panel_ld = marginal, panel_ld
        self.scale = marginal.variance**-0.5 if settings.standardize else np.ones(self.count)
        self.features = Features(marginal.variance * self.scale**2, settings.maf_power, annotated)
        self._effective_n = marginal.n / marginal.noise  # The samples that each z is as good as.
        is_exact = panel_ld.ld_shrinkage.overall == 1
        self._is_whole = is_exact and all(own.window.length is None for own in panel_ld.chromosomes)
        self._n = round(float(np.median(marginal.n)))
        if not self._is_whole:
            # The start, the grid and the tolerances take n for the most that effects can explain.
            # For one chromosome of a biobank, the statistics set a far lower limit.
            squares = self._effective_n @ marginal.correlation**2
            self._n = min(self._n, round(max(squares, self.count, _LEAST_ROOM)))
        z = marginal.correlation * np.sqrt(marginal.n) * np.isfinite(marginal.noise)
        self._check = None if is_exact else WindowCheck(z, panel_ld.ld_scores)
        band, trust = panel_ld.band, panel_ld.ld_shrinkage.overall
        self._z = evened_z(band, trust, marginal.correlation, self._effective_n)

    def _ridges(self, working: Working) -> np.ndarray:
        return np.zeros(self.count) if working.ridges is None else working.ridges

    def _design(self, working: Working) -> BandedDesign:
        band, trust, team = (
            self._panel_ld.band,
            self._panel_ld.ld_shrinkage.overall,
            self._panel_ld.team,
        )
        lengths = np.sqrt(self._effective_n * self._marginal.variance) * self.scale
        return BandedDesign(band, trust, lengths, self._n, team, 1 + self._ridges(working))

    def _has_exact_spectrum(self) -> bool:
        spectrum = self.settings.spectrum
        return spectrum == "exact" or (spectrum == "auto" and self.count <= _EXACT_UP_TO)

    def _sweeps_worth_averaging(self) -> tuple[int, bool]:
        return int(np.clip(_UPDATES / self.count, *_SWEEPS)), True

    def _first_state(self, trait: None) -> FitState:
        working = Working(np.empty(0), None, None if self._is_whole else 1.0)
        return FitState(1.0, working, self.features.first(), np.empty(0))

    def _target(self, problem: Problem, trait: None, state: FitState) -> np.ndarray:
        assert isinstance(problem.design, BandedDesign)
        return problem.design.target(self._z)

    def _standardised(self, state: FitState, point: Point) -> np.ndarray:
        """The effects, in SDs of the trait for one SD of each variant."""
        effects = (point.beta + point.u)[: self.count] * self.scale * self._factors(state.scaling)
        return effects * np.sqrt(self._marginal.variance)

    def _rejects(self, state: FitState, point: Point) -> bool:
        if not self._check:
            return False
        effects = self._standardised(state, point) * np.sqrt(self._marginal.n)
        ridges = self._check.raised_ridges(effects, self._ridges(state.working))
        if ridges is None:
            return False
        state.working = replace(state.working, ridges=ridges)
        return True

    def _variances(self, finished: Finished) -> posterior.Variances:
        """As shares of the trait, which the solver's own n and noise must be taken out of."""
        design, last = finished.problem.design, finished.ascent.posterior
        sparse, background, noise = posterior.variances_of(finished.problem, finished.ascent)
        assert last is not None
        effective = self._effective_n
        ratios = design.pad_columns(self._n / np.where(effective > 0, effective, np.inf))
        weights = design.d * (finished.ascent.best.beta**2 + last.variance)
        sparse *= weights @ ratios / weights.sum() if weights.any() else 1
        background *= design.d @ ratios / design.d.sum()
        noise = noise if self._is_whole else max(1 - sparse - background, 0.0)
        return posterior.Variances(sparse, background, noise)

    def _result(self, trait: None, finished: Finished) -> Explained:
        variances = self._variances(finished)
        largest = np.abs(self._standardised(finished.state, finished.averages.point)).max()
        if not largest < _RUNAWAY or (self._is_whole and variances.noise < 1e-6):
            raise DivergedError
        return Explained(
            estimates=self._estimates(finished),
            summary=self._summary(finished, variances),
            heritability=float(variances.sparse + variances.background),
            ridges=self._ridges(finished.state.working),
        )
