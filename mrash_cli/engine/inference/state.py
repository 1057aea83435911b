"""What a fit keeps between sweeps. The trait is scaled to unit variance throughout."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.design.matrix import Design
from mrash_cli.engine.design.spectrum import Spectrum
from mrash_cli.engine.inference.cavity import MAX_MAGNIFICATION, Cavity, cavity_at
from mrash_cli.engine.inference.mixture import PI_FLOOR
from mrash_cli.engine.inference.updates import Effects
from mrash_cli.engine.kernels.simd import LANES
from mrash_cli.engine.settings import Settings


class Problem(NamedTuple):
    """What all traits on the same samples share."""

    design: Design
    blocks: Blocks
    spectrum: Spectrum | None
    settings: Settings

    @property
    def dimension(self) -> int:
        """The number of observations in the likelihood.

        With a background this is REML's. The paper centres the data and still counts n.
        """
        free_intercept = self.settings.intercept and self.spectrum is None
        return self.design.n - len(self.design.basis) + free_intercept

    @property
    def max_omega(self) -> float:
        return float(MAX_MAGNIFICATION / self.design.d.max())

    def tau_of(self, variance_ratio: float) -> float:
        """The τ at which the background's variance is this multiple of σ²."""
        return float(variance_ratio * self.design.n / self.design.d.sum())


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
    grid: np.ndarray
    pi: np.ndarray
    sigma2: float


@dataclass
class Ascent:
    """The whole state of one trait's fit."""

    grid: np.ndarray
    barred: np.ndarray  # A mask of the columns that the mixture leaves to the background.
    start: Point  # Of the next sweep.
    best: Point  # What the last entry of the trace belongs to.
    leap: Point  # The same, with bolder steps for σ², τ and ω.
    posterior: Posterior | None = None
    trace: list[float] = field(default_factory=list)
    iterations: int = 0
    streak: int = 0  # Sweeps in a row that began with a step that may have to be undone.
    stride: float = 1.0  # The share that is taken of each step in τ and ω.
    settled_from: int = 0  # The length of the trace when the grid last changed.
    stop_reason: str = ""

    def continue_from(self, point: Point) -> None:
        """Go on after a change of the grid."""
        self.start = self.best = self.leap = point
        self.streak, self.settled_from, self.stop_reason = 0, len(self.trace), ""


class Swept(NamedTuple):
    """One trait after a sweep."""

    effects: Effects
    residual: np.ndarray
    squares: float  # Of the residual, over all ranks.
    cavity: Cavity | None  # None without a background.


def load_effects(problem: Problem, ascents: list[Ascent]) -> tuple[Effects, list[Cavity | None]]:
    """The sweep's arrays, and what each trait's d came from."""
    starts = [ascent.start for ascent in ascents]
    count, shape = len(starts), (len(starts), problem.design.width)
    components = max(len(ascent.grid) for ascent in ascents)
    grids, pis, counts = np.zeros((3, count, components + -components % LANES))
    spectrum = problem.spectrum
    cavities = [cavity_at(spectrum, s.tau, s.omega) if spectrum else None for s in starts]
    d = np.array([(cavity or problem.design).d for cavity in cavities])
    for k, ascent in enumerate(ascents):
        grids[k, : len(ascent.grid)], pis[k, : len(ascent.grid)] = ascent.grid, ascent.start.pi
        d[k, ascent.barred] = 0
    effects = Effects(
        beta=np.array([start.beta for start in starts]),
        u=np.array([start.u for start in starts]),
        d=d,
        t=np.zeros(shape),
        variance=np.zeros(shape),
        grid=grids,
        pi=pis,
        sigma2=np.array([start.sigma2 for start in starts]),
        tau=np.array([start.tau for start in starts]),
        penalty=np.zeros((count, 0)),
        counts=counts,
        evidence=np.zeros(count),
    )
    return effects, cavities
