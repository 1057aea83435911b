"""Averaging over the mixture and a background alone.

Where a trait is nearly polygenic, the mixture still finds a few large effects, and ridge regression
predicts better. Their evidence tells the two apart, but it takes the noise to be normal. With heavy
tails a few samples can decide it, so it then counts for less.
"""

import math
from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference.state import Ascent, Point, Problem

_MOST = 0.7  # Ridge regression's share if the mixture adds no evidence.
_SCALE = 3.0  # The gain in log evidence that divides that share by e, under normal noise.
_HEAVIEST = 3.0
_VARIATIONAL = 1 / 3  # Its share beside the two chains, whose noise it lacks.


def begin_ridge(problem: Problem, ascent: Ascent) -> Ascent | None:
    """An ascent without the mixture, from the same fitted values. None if it is not wanted."""
    best, nothing = ascent.best, np.zeros(problem.design.width)
    if problem.settings.polygenic != "auto" or len(ascent.grid) == 1:
        return None
    tau = best.tau + problem.design.d @ best.beta**2 / (problem.design.d.sum() * best.sigma2)
    tau = max(tau, best.tau + best.omega)
    point = replace(best, beta=nothing, u=best.beta + best.u, pi=np.ones(1), tau=tau, omega=0.0)
    return Ascent(np.zeros(1), nothing > 0, point, point, point, ascent.learns_sigma2, ascent.group)


def _ridge_share(ascent: Ascent, ridge: Ascent, kurtosis: float) -> float:
    gain = max(ascent.trace[-1] - ridge.trace[-1], 0.0)
    tails = min(max((kurtosis - 1) / 2, 1.0), _HEAVIEST)  # The variance of a square, over normal.
    return _MOST * math.exp(-gain / (_SCALE * tails**2))


def hedged(sampled: Point, ascent: Ascent, ridge: Ascent | None, kurtosis: float) -> Point:
    """The final weights. ``kurtosis`` is that of ridge regression's residuals.

    The sparse part stays the chains' own, as its SD and PIP are, so u takes the difference.
    """
    share = _ridge_share(ascent, ridge, kurtosis) if ridge else 0.0
    points = sampled, ascent.best, (ridge or ascent).best
    shares = np.array([(1 - share) * (1 - _VARIATIONAL), (1 - share) * _VARIATIONAL, share])
    u = shares @ [point.beta + point.u for point in points] - sampled.beta
    return replace(sampled, u=u, residual=shares @ [point.residual for point in points])
