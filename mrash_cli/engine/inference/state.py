"""What a fit keeps between sweeps. The trait is scaled to unit variance throughout."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.design.lanczos import QUICK_REACH
from mrash_cli.engine.design.spectrum import MAX_VARIANCE_RATIO, Spectrum
from mrash_cli.engine.inference.cavity import MAX_MAGNIFICATION, Cavity, cavity_at
from mrash_cli.engine.kernels.simd import LANES
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.sweeps.effects import Effects
from mrash_cli.engine.sweeps.mixture import PI_FLOOR


class Problem:
    """What all traits with the same samples, weights and scales of the variants share."""

    def __init__(
        self,
        design: Design,
        blocks: Blocks,
        spectrum: Spectrum | None,
        settings: Settings,
        odds: np.ndarray | None = None,
        is_quick: bool = False,
    ) -> None:
        self.design, self.blocks, self.spectrum = design, blocks, spectrum
        self.settings, self.odds = settings, odds
        # The number of observations. With a background this is REML's. The paper centres the
        # data and still counts n.
        self.dimension = design.n - design.n_fixed + (settings.intercept and spectrum is None)
        # A few well-annotated columns must not switch the correction off for all.
        self.max_omega = float(MAX_MAGNIFICATION / np.max(design.d / (1 if odds is None else odds)))
        # A quick spectrum is replaced if τ outgrows it, and must not lead τ astray until then.
        self.is_quick, self.max_ratio = (
            is_quick,
            3 * QUICK_REACH if is_quick else MAX_VARIANCE_RATIO,
        )
        self._tau_unit = float(design.n / design.d.sum())

    def tau_of(self, variance_ratio: float) -> float:
        """The τ at which the background's variance is this multiple of σ²."""
        return variance_ratio * self._tau_unit

    @cached_property
    def null_heritability_se(self) -> float:
        """That of REML at a heritability of 0. It is small if kinship varies much between pairs."""
        design, spectrum = self.design, self.spectrum
        squared_kinships = design.n**2 / design.p
        if spectrum:
            squared_kinships = spectrum.trace(0, 2) * self._tau_unit**2 - design.n
        return math.sqrt(2 / max(squared_kinships, 1))

    def odds_rows(self, count: int) -> np.ndarray:
        return np.empty((0, 0)) if self.odds is None else np.tile(self.odds, (count, 1))


@dataclass
class Point:
    beta: np.ndarray
    u: np.ndarray
    residual: np.ndarray
    pi: np.ndarray
    sigma2: float
    tau: float
    omega: float = 0.0

    def ahead_of(self, behind: "Point", momentum: float) -> "Point":
        def line(now: np.ndarray, before: np.ndarray) -> np.ndarray:
            return now + momentum * (now - before)

        def curve(now: float, before: float) -> float:
            return now * (now / before) ** momentum if before else now

        pi = self.pi * (self.pi / np.maximum(behind.pi, PI_FLOOR)) ** momentum
        return Point(
            line(self.beta, behind.beta),
            line(self.u, behind.u),
            line(self.residual, behind.residual),
            pi / pi.sum(),
            curve(self.sigma2, behind.sigma2),
            curve(self.tau, behind.tau),
            curve(self.omega, behind.omega),
        )


@dataclass
class Posterior:
    """The normal means problems that the last accepted sweep solved."""

    t: np.ndarray
    d: np.ndarray
    variance: np.ndarray
    grid: np.ndarray
    pi: np.ndarray
    sigma2: float


@dataclass
class Ascent:
    """The whole state of one trait's climb."""

    grid: np.ndarray
    background_only: np.ndarray  # A mask of the columns that the mixture leaves to the background.
    start: Point  # Of the next sweep.
    best: Point  # What the last entry of the trace belongs to.
    leap: Point  # The same, with bolder steps for σ², τ and ω.
    learns_sigma2: bool = True
    group: int = 1  # Blocks updated from one residual. It is halved if they overshoot.
    can_widen: bool = True
    is_rough: bool = False  # Whether to stop early, as the problem itself may yet change.
    posterior: Posterior | None = None
    trace: list[float] = field(default_factory=list)
    iterations: int = 0
    turn: int = 0  # Sweeps since the ascent last set out, which choose the random order.
    streak: int = 0  # Sweeps in a row that began with a step that may have to be undone.
    stride: float = 1.0  # The share that is taken of each step in τ and ω.
    settled_from: int = 0  # The length of the trace when the grid last changed.
    stop_reason: str = ""

    def continue_from(self, point: Point) -> None:
        """Go on after a change of the grid or of the problem."""
        self.start = self.best = self.leap = point
        self.streak, self.settled_from, self.stop_reason = 0, len(self.trace), ""


class Swept(NamedTuple):
    """One trait after a sweep."""

    effects: Effects
    residual: np.ndarray
    squares: float  # Of the residual, over all ranks.
    cavity: Cavity | None  # None without a background.


def padded_rows(rows: list[np.ndarray]) -> np.ndarray:
    """Grids or their weights, padded with zeros to whole vectors."""
    longest = max(map(len, rows))
    padded = np.zeros((len(rows), longest + -longest % LANES))
    for out, row in zip(padded, rows, strict=True):
        out[: len(row)] = row
    return padded


def effects_at(points: list[Point], d: np.ndarray) -> Effects:
    """What every rule needs."""
    beta, u, tau, sigma2 = (
        np.array([getattr(point, name) for point in points])
        for name in ("beta", "u", "tau", "sigma2")
    )
    return Effects(beta, d, u, tau, sigma2=sigma2)


def precisions(problem: Problem, ascents: list[Ascent]) -> tuple[np.ndarray, list[Cavity | None]]:
    """Each trait's d for its next sweep, and what it came from."""
    spectrum, starts = problem.spectrum, [ascent.start for ascent in ascents]
    cavities = [cavity_at(spectrum, s.tau, s.omega) if spectrum else None for s in starts]
    d = np.array([(cavity or problem.design).d for cavity in cavities])
    d[np.array([ascent.background_only for ascent in ascents])] = 0
    return d, cavities
