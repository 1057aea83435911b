"""Averaging with two cautious fits: ridge regression, and a mixture that is stopped early.

Where a trait is nearly polygenic, the mixture still finds a few large effects, and ridge regression
predicts better. Their evidence tells the two apart, but it takes the noise to be normal. With heavy
tails a few samples can decide it, and which variants the mixture chooses. The evidence then counts
for less, and a mixture that has not yet chosen takes some of ridge regression's place.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.ascent import iterate
from mrash_cli.engine.inference.start import begin, choose_among_correlated
from mrash_cli.engine.inference.state import Ascent, Point, Problem

_MOST = 0.85  # The cautious fits' share if the mixture adds no evidence.
_SCALE = 1.8  # The gain in log evidence that divides that share by e, under normal noise.
_HEAVIEST = 5.0
_EARLY_ITERATIONS, _MOST_EARLY = 5, 0.75
_EARLY_FROM = 0.01  # A smaller share is not worth the fit.
_LEFT, _STANDING_OUT = 4.0, (1.2, 1.7)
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
    share: float  # Of both cautious fits,
    early_share: float = 0.0  # and of the early one alone.

    @classmethod
    def of(
        cls, ascent: Ascent, ridge: Ascent | None, kurtosis: Callable[[Ascent], float]
    ) -> "Hedge":
        """``kurtosis`` gives that of a fit's residuals."""
        if ridge is None:
            return cls(ascent.best, 0.0)
        gain = max(ascent.trace[-1] - ridge.trace[-1], 0.0)
        own, left = kurtosis(ridge), kurtosis(ascent)
        # A square's variance, over normal. Tails that the mixture removes were real effects.
        tails = max(min((own - 1) / 2, 1 + _LEFT * (left - 3) / 2, _HEAVIEST), 1.0)
        # If the outliers stand out all the more under the mixture, they gave it no evidence.
        tails = float(np.interp(left / max(own, 1.0), _STANDING_OUT, (tails, 1.0)))
        share = _MOST * math.exp(-gain / (_SCALE * tails**3))
        return cls(ridge.best, share, share * _MOST_EARLY * (1 - 1 / tails))

    def starts(self, variational: Point) -> list[Point]:
        """For the chains. Under long LD they are slow to give up what they begin with."""
        other = self.ridge if self.share > _PLAUSIBLE else variational
        return [replace(variational), replace(other, pi=variational.pi)]

    def early(self, problem: Problem, ascent: Ascent, y: np.ndarray, widest: float | None) -> Point:
        """The mixture while its prior is still broad, and before it has chosen its variants."""
        if self.early_share < _EARLY_FROM:
            return self.ridge
        sigma2 = None if ascent.learns_sigma2 else ascent.best.sigma2
        fresh = begin(
            problem, y, np.zeros(problem.design.width), sigma2, ascent.background_only, widest
        )
        choose_among_correlated(problem, [fresh])
        for _ in range(_EARLY_ITERATIONS):
            iterate(problem, [fresh])
        return fresh.best

    def blend(self, sampled: Point, variational: Point, early: Point) -> Point:
        """The sparse part stays the chains' own, as its SD and PIP are, if u can take the rest."""
        points = sampled, variational, early, self.ridge
        half = (1 - self.share) / 2
        shares = np.array([half, half, self.early_share, self.share - self.early_share])
        whole = shares @ [point.beta + point.u for point in points]
        beta = sampled.beta if sampled.tau else whole
        return replace(
            sampled,
            beta=beta,
            u=whole - beta,
            residual=shares @ [point.residual for point in points],
        )
