"""The state of a fit, and the problem that it poses: a design, its blocks and its spectrum."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from mrash_cli.engine.design.blocks import Blocks, eigen_blocks, gram_blocks
from mrash_cli.engine.design.estimated_spectrum import estimated_spectrum, rescaled_spectrum
from mrash_cli.engine.design.exact_spectrum import exact_spectrum
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.design.lanczos import is_large
from mrash_cli.engine.design.spectrum import Spectrum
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

    unit: float  # What the trait is divided by.
    working: Working
    scaling: Scaling
    coefficients: np.ndarray  # Of each borrowed score.
    before_borrowing: BeforeBorrowing | None = None
    ascent: Ascent | None = None
    ridge: Ascent | None = None
    chains: Chains | None = None
    has_outgrown: bool = False  # Whether the heritability is too high for a quick spectrum.
    revisions: int = 0
    has_moved: bool = False  # Whether the residual is still that of an earlier problem.

    @property
    def gain_factor(self) -> float:
        """Multiplies the gain for which the prior or a borrowed score's coefficient is revised.

        Two choices can each make the other look better. A rising bar ends such a cycle.
        """
        return 2.0 ** np.clip(self.revisions - _FREE_REVISIONS, 0, 100)

    def points(self) -> list[Point]:
        """Their residuals cover only this rank's samples."""
        ascents = filter(None, [self.ascent, self.ridge])
        own = [point for ascent in ascents for point in (ascent.start, ascent.best, ascent.leap)]
        return own + (self.chains.points if self.chains else [])

    def problem_key(self) -> Hashable:
        arrays = self.working.weights, self.working.ridges
        own = tuple(None if values is None else values.tobytes() for values in arrays)
        return self.scaling.power, self.scaling.enrichment.tobytes(), own, self.has_outgrown


class ProblemSetup(ABC):
    """It keeps the last problem, which the next climb most often shares."""

    settings: Settings
    features: Features
    _last_problem: tuple[Hashable, Problem] | None = None
    _last_spectrum: tuple[Hashable, Spectrum] | None = None

    @abstractmethod
    def _design(self, working: Working) -> Design:
        """Before the prior's scales."""

    @abstractmethod
    def _has_exact_spectrum(self) -> bool: ...

    def _factors(self, scaling: Scaling) -> np.ndarray:
        sizes, odds = self.features.sizes_and_odds(scaling)
        return np.sqrt(sizes if odds is None else sizes * odds)

    def _scaled(self, state: FitState) -> Design:
        design = self._design(state.working)
        return design.rescaled(design.pad_columns(self._factors(state.scaling)))

    def problem_for(self, state: FitState) -> Problem:
        if not self._last_problem or self._last_problem[0] != state.problem_key():
            self._last_problem, settings = None, self.settings  # Its memory is needed for the next.
            design, (_, odds) = self._scaled(state), self.features.sizes_and_odds(state.scaling)
            odds = None if odds is None else design.pad_columns(odds - 1) + 1
            blocks = (eigen_blocks if settings.has_background else gram_blocks)(design)
            spectrum, is_quick = None, False
            if settings.has_background and self._has_exact_spectrum():
                spectrum = exact_spectrum(design)
            elif settings.has_background:
                is_quick = is_large(design) and not state.has_outgrown
                spectrum = self._estimated(state, design, blocks, is_quick)
            self._last_problem = (
                state.problem_key(),
                Problem(design, blocks, spectrum, settings, odds, is_quick),
            )
        return self._last_problem[1]

    def _estimated(
        self, state: FitState, design: Design, blocks: Blocks, is_quick: bool
    ) -> Spectrum:
        """Probes take many passes, so those of the first power also serve the powers near it."""
        first = self.features.first()
        is_near = (
            abs(state.scaling.power - first.power) < 0.3 and not state.scaling.enrichment.any()
        )
        base = replace(state, scaling=first) if is_near else state
        is_base = base.problem_key() == state.problem_key()
        if not self._last_spectrum or self._last_spectrum[0] != base.problem_key():
            self._last_spectrum, own = None, design if is_base else self._scaled(base)
            own_blocks = blocks if is_base else eigen_blocks(own)
            spectrum = estimated_spectrum(own, own_blocks, self.settings.seed, is_quick)
            self._last_spectrum = base.problem_key(), spectrum
        if is_base:
            return self._last_spectrum[1]
        factors = design.pad_columns(self._factors(state.scaling) / self._factors(first))
        return rescaled_spectrum(self._last_spectrum[1], design, blocks, factors)
