"""The state of one trait's fit, and the set-up of the problem that this state defines.

The variants' priors and the samples' weights are built into X. So each change of them, a
*revision*, needs a new *set-up*: the eigenvectors of X'X within each block, and the eigenvalues of
XX' (the spectrum). That costs as much as several sweeps.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.design.blocks import eigen_blocks, gram_blocks
from mrash_cli.engine.design.estimated_spectrum import estimated_spectrum
from mrash_cli.engine.design.exact_spectrum import exact_spectrum
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.inference.sampling import Chains
from mrash_cli.engine.inference.state import Ascent, Point, Problem
from mrash_cli.engine.likelihoods.interface import Working
from mrash_cli.engine.priors.scaling import Features, Scaling
from mrash_cli.engine.results import BeforeBorrowing
from mrash_cli.engine.settings import Settings

_FREE_REVISIONS = 4  # Enough for Newton's steps to reach a strong enrichment.


@dataclass
class FitState:
    """The whole state of one trait's fit, as a checkpoint holds it."""

    unit: float  # What the trait is divided by, to give it unit variance.
    working: Working  # The trait as weighted normal observations.
    scaling: Scaling  # How the prior depends on a variant's variance and annotations.
    coefficients: np.ndarray  # Of each external score.
    ld_ridges: np.ndarray | None = None  # For summary statistics: added to the diagonal of the LD.
    before_borrowing: BeforeBorrowing | None = None
    ascent: Ascent | None = None  # The variational fit.
    ridge: Ascent | None = None  # Ridge regression, for the average.
    chains: Chains | None = None  # The Gibbs chains.
    needs_full_spectrum: bool = False  # Whether the heritability is too high for a quick spectrum.
    revisions: int = 0
    has_stale_residual: bool = False  # Whether the ascent's residual predates the last revision.

    @property
    def gain_factor(self) -> float:
        """Multiplies the gain for which the prior or an external score's coefficient is revised.

        Two choices can each make the other look better. A rising threshold ends such a cycle.
        """
        return 2.0 ** np.clip(self.revisions - _FREE_REVISIONS, 0, 100)

    def points(self) -> list[Point]:
        """Every ``Point`` in this state. Their residuals cover only this MPI rank's samples."""
        points = []
        for ascent in (self.ascent, self.ridge):
            if ascent:
                points += [ascent.start, ascent.best, ascent.accelerated]
        if self.chains:
            points += self.chains.points
        return points

    def problem_key(self) -> Hashable:
        """States with equal keys have the same X, and so the same problem."""
        arrays = self.scaling.enrichment, self.working.weights, self.ld_ridges
        contents = tuple(None if values is None else values.tobytes() for values in arrays)
        return self.scaling.power, contents, self.needs_full_spectrum


class ScaledProblem(NamedTuple):
    problem: Problem
    column_scales: np.ndarray  # p: the factor by which each variant's prior scales its column.


class ProblemSetup(ABC):
    """Builds problems. It keeps the last, which the next trait or step most often shares."""

    settings: Settings
    features: Features
    _last_problem: tuple[Hashable, ScaledProblem] | None = None

    @abstractmethod
    def _design(self, state: FitState) -> Design:
        """X for this state, before the variants' priors scale its columns."""

    @abstractmethod
    def _has_exact_spectrum(self) -> bool: ...

    def problem_for(self, state: FitState) -> ScaledProblem:
        key = state.problem_key()
        if not self._last_problem or self._last_problem[0] != key:
            self._last_problem = None  # Its memory is needed for the next.
            self._last_problem = key, self._set_up(state)
        return self._last_problem[1]

    def _set_up(self, state: FitState) -> ScaledProblem:
        settings = self.settings
        factors = self.features.factors(state.scaling)
        column_scales = factors.column_scales
        unscaled = self._design(state)
        design = unscaled.rescaled(unscaled.pad_columns(column_scales))
        odds = None if factors.odds is None else design.pad_columns(factors.odds - 1) + 1
        if not settings.has_background:
            problem = Problem(design, gram_blocks(design), None, settings, odds)
        elif self._has_exact_spectrum():
            problem = Problem(design, eigen_blocks(design), exact_spectrum(design), settings, odds)
        else:
            is_large = design.n * design.p >= sizes.QUICK_SPECTRUM_FROM
            is_quick = is_large and not state.needs_full_spectrum
            blocks = eigen_blocks(design)
            spectrum = estimated_spectrum(design, blocks, settings.seed, is_quick)
            problem = Problem(design, blocks, spectrum, settings, odds, is_quick)
        return ScaledProblem(problem, column_scales)
