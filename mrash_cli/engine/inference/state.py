"""The problem that a fit solves, and what the fit keeps between sweeps.

The trait is scaled to unit variance throughout. Arrays over columns have ``Design.width`` entries.
Prior variances (the grid, τ and ω) are in units of σ². docs/method.md defines the symbols. A
*sweep* updates every column's effects once.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.blocks import Blocks
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.design.lanczos import QUICK_RATIO
from mrash_cli.engine.design.spectrum import MAX_VARIANCE_RATIO, Spectrum
from mrash_cli.engine.inference.cavity import MAX_OMEGA_TIMES_D, Cavity, cavity_at
from mrash_cli.engine.kernels.simd import LANES
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.sweeps.effects import Effects
from mrash_cli.engine.sweeps.mixture import PI_FLOOR


class Problem:
    """The matrix X and what has been computed from it. Traits with the same X share one.

    ``blocks`` has X'X within each block of columns. ``spectrum`` has the eigenvalues of XX', or is
    None if the model has no background. ``odds`` has each column's relative prior odds of an
    effect, or is None if all are equal. ``is_quick`` says that the spectrum is accurate only up to
    a background variance of ``QUICK_RATIO`` times the noise.
    """

    def __init__(
        self,
        design: Design,
        blocks: Blocks,
        spectrum: Spectrum | None,
        settings: Settings,
        odds: np.ndarray | None = None,
        is_quick: bool = False,
    ) -> None:
        self.design = design
        self.blocks = blocks
        self.spectrum = spectrum
        self.settings = settings
        self.odds = odds
        self.is_quick = is_quick
        # The number of observations in the likelihood. With a background this is REML's. The paper
        # centres the data and still counts n.
        self.residual_df = design.n - design.n_fixed
        if settings.intercept and spectrum is None:
            self.residual_df += 1
        # Annotations can make a few columns very long, which would cap ω near 0 for all.
        unannotated_d = design.d if odds is None else design.d / odds
        self.max_omega = float(MAX_OMEGA_TIMES_D / np.max(unannotated_d))
        # A quick spectrum is replaced if τ outgrows it, and must not lead τ astray until then.
        self.max_ratio = 3 * QUICK_RATIO if is_quick else MAX_VARIANCE_RATIO
        self._tau_unit = float(design.n / design.d.sum())

    def tau_of(self, variance_ratio: float) -> float:
        """The τ at which the background's variance is this multiple of σ²."""
        return variance_ratio * self._tau_unit

    @cached_property
    def null_heritability_se(self) -> float:
        """The standard error of REML's heritability, if the true one is 0.

        It is √(2 / (tr K² - n)), where the kinship matrix K is XX' scaled to a mean diagonal of 1.
        Without a spectrum the variants are taken to be independent.
        """
        design = self.design
        if self.spectrum:
            squared_kinships = self.spectrum.trace(0, 2) * self._tau_unit**2 - design.n
        else:
            squared_kinships = design.n**2 / design.p
        return math.sqrt(2 / max(squared_kinships, 1))

    def odds_rows(self, count: int) -> np.ndarray:
        """``odds`` for a sweep of so many traits or chains: a row for each, or no row at all."""
        return np.empty((0, 0)) if self.odds is None else np.tile(self.odds, (count, 1))


@dataclass
class Point:
    """A value for each of the model's unknowns."""

    beta: np.ndarray  # The sparse effects: their means, or in a chain their draws.
    u: np.ndarray  # The background effects.
    residual: np.ndarray  # y - X(beta + u), in the form that the design uses.
    pi: np.ndarray  # The weight of each component of the grid.
    sigma2: float
    tau: float  # The prior variance of a background effect, over σ².
    omega: float = 0.0  # The variance of the normal that stands in for the mixture: see ``cavity``.

    def extrapolated(self, previous: "Point", momentum: float) -> "Point":
        """This point, moved on by ``momentum`` times the step that led to it from ``previous``.

        Effects move in a straight line, and π and the variances do so in their logs.
        """

        def linear(now: np.ndarray, before: np.ndarray) -> np.ndarray:
            return now + momentum * (now - before)

        def in_logs(now: float, before: float) -> float:
            return now * (now / before) ** momentum if before else now

        pi = self.pi * (self.pi / np.maximum(previous.pi, PI_FLOOR)) ** momentum
        return Point(
            beta=linear(self.beta, previous.beta),
            u=linear(self.u, previous.u),
            residual=linear(self.residual, previous.residual),
            pi=pi / pi.sum(),
            sigma2=in_logs(self.sigma2, previous.sigma2),
            tau=in_logs(self.tau, previous.tau),
            omega=in_logs(self.omega, previous.omega),
        )


@dataclass
class NormalMeans:
    """The variational posterior, as one problem for each column: t ~ N(β, σ² / d).

    The prior of β is the mixture with the variances σ² x ``grid`` and the weights ``pi``.
    """

    t: np.ndarray  # Each column's estimate of β before shrinkage, given the other effects.
    d: np.ndarray  # Its precision, times σ². It is 0 for a column outside the mixture.
    variance: np.ndarray  # Of β, given t.
    grid: np.ndarray
    pi: np.ndarray
    sigma2: float


@dataclass
class Ascent:
    """The state of one trait's variational fit, by coordinate ascent on the ELBO."""

    grid: np.ndarray  # The prior variance of each component of the mixture.
    background_only: np.ndarray  # A mask of the columns that are kept out of the mixture.
    best: Point  # The point of the last entry in ``trace``.
    accelerated: Point  # The same, after longer steps in π, σ², τ and ω.
    start: Point  # Where the next sweep begins: ``accelerated`` plus momentum, or ``best``.
    max_iter: int
    learns_sigma2: bool = True
    group_size: int = 1  # Blocks updated from one residual. It is halved if they overshoot.
    can_widen: bool = True  # Whether the grid may get larger variances.
    is_preliminary: bool = False  # Whether to stop early, since the problem may yet be revised.
    posterior: NormalMeans | None = None  # Of the last accepted sweep.
    trace: list[float] = field(default_factory=list)  # The ELBO after each accepted sweep.
    trace_start: int = 0  # The length of the trace when the grid last changed.
    iterations: int = 0  # All sweeps, whether accepted or undone.
    sweeps_since_revision: int = 0  # Seeds the random order of the next sweep.
    accelerated_sweeps: int = 0  # In a row. The momentum grows with them.
    stop_reason: str = ""  # Empty while it runs. Then "elbo", "pi" or "max_iter".

    @property
    def is_ridge(self) -> bool:
        """Whether all sparse effects are 0, which leaves ridge regression."""
        return not self.grid.any()

    def continue_from(self, point: Point) -> None:
        """Go on without momentum, after a change of the grid or of the problem."""
        self.start = self.best = self.accelerated = point
        self.accelerated_sweeps = 0
        self.trace_start = len(self.trace)
        self.stop_reason = ""


class SweepResult(NamedTuple):
    """One trait after a sweep."""

    effects: Effects
    residual: np.ndarray
    squares: float  # The residual's sum of squares, over all ranks.
    cavity: Cavity | None  # What the sweep's d came from. None without a background.


def padded_rows(rows: list[np.ndarray]) -> np.ndarray:
    """Grids or their weights as one matrix, padded with zeros to whole SIMD vectors."""
    longest = max(map(len, rows))
    padded = np.zeros((len(rows), longest + -longest % LANES))
    for out, row in zip(padded, rows, strict=True):
        out[: len(row)] = row
    return padded


def effects_at(points: list[Point], d: np.ndarray) -> Effects:
    """A sweep's arrays, with a row for each point: copies of β, u, τ and σ², and ``d``."""
    return Effects(
        beta=np.array([point.beta for point in points]),
        d=d,
        u=np.array([point.u for point in points]),
        tau=np.array([point.tau for point in points]),
        sigma2=np.array([point.sigma2 for point in points]),
    )


def precisions(problem: Problem, ascents: list[Ascent]) -> tuple[np.ndarray, list[Cavity | None]]:
    """Traits x columns: d for the next sweep. And for each trait, the cavity that it comes from.

    d / σ² is the precision of a column's estimate. Without a background d is x'x, and the cavity is
    None. A column that is kept out of the mixture gets 0.
    """
    d = np.tile(problem.design.d, (len(ascents), 1))
    cavities: list[Cavity | None] = []
    for row, ascent in zip(d, ascents, strict=True):
        cavity = None
        if problem.spectrum:
            cavity = cavity_at(problem.spectrum, ascent.start.tau, ascent.start.omega)
            row[:] = cavity.d
        row[ascent.background_only] = 0
        cavities.append(cavity)
    return d, cavities
