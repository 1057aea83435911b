"""Averaging over the mixture and a background alone.

Where a trait is nearly polygenic, the mixture still finds a few large effects, and ridge regression
predicts better. Their evidence tells the two apart, but it takes the noise to be normal. With heavy
tails a few samples can decide it, so it then counts for less.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.state import Ascent, Point, Problem

_MOST = 0.7  # Ridge regression's share if the mixture adds no evidence.
_SCALE = 1.8  # The gain in log evidence that divides that share by e, under normal noise.
_HEAVIEST = 2.7
_VARIATIONAL = 0.5  # Its share beside the chains, whose noise it lacks.
_PLAUSIBLE = 2e-4  # The least share at which ridge regression is a start for a chain.


def begin_ridge(problem: Problem, ascent: Ascent) -> Ascent | None:
    """An ascent without the mixture, from the same fitted values. None if it is not wanted."""
    best, nothing = ascent.best, np.zeros(problem.design.width)
    if problem.settings.polygenic != "auto" or len(ascent.grid) == 1:
        return None
    tau = best.tau + problem.design.d @ best.beta**2 / (problem.design.d.sum() * best.sigma2)
    tau = max(tau, best.tau + best.omega)
    point = replace(best, beta=nothing, u=best.beta + best.u, pi=np.ones(1), tau=tau, omega=0.0)
    return Ascent(np.zeros(1), nothing > 0, point, point, point, ascent.learns_sigma2, ascent.group)


class Hedge(NamedTuple):
    ridge: Point
    share: float

    @classmethod
    def of(cls, ascent: Ascent, ridge: Ascent | None, kurtosis: float) -> "Hedge":
        """``kurtosis`` is that of ridge regression's residuals."""
        if ridge is None:
            return cls(ascent.best, 0.0)
        gain = max(ascent.trace[-1] - ridge.trace[-1], 0.0)
        tails = min(max((kurtosis - 1) / 2, 1.0), _HEAVIEST)  # A square's variance, over normal.
        return cls(ridge.best, _MOST * math.exp(-gain / (_SCALE * tails**3)))

    def starts(self, variational: Point) -> list[Point]:
        """For the chains. Under long LD they are slow to give up what they begin with."""
        other = self.ridge if self.share > _PLAUSIBLE else variational
        return [replace(variational), replace(other, pi=variational.pi)]

    def blend(self, sampled: Point, variational: Point) -> Point:
        """The sparse part stays the chains' own, as its SD and PIP are, if u can take the rest."""
        points, rest = (sampled, variational, self.ridge), 1 - self.share
        shares = np.array([rest * (1 - _VARIATIONAL), rest * _VARIATIONAL, self.share])
        whole = shares @ [point.beta + point.u for point in points]
        beta = sampled.beta if sampled.tau else whole
        return replace(
            sampled,
            beta=beta,
            u=whole - beta,
            residual=shares @ [point.residual for point in points],
        )
