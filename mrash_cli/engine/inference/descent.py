"""A few sweeps, with momentum, on a convex problem: an elastic net, or ridge regression."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference.state import Point, Problem, effects_at
from mrash_cli.engine.sweeps import sweep
from mrash_cli.engine.sweeps.effects import LASSO, Plan

_OVERSHOOT = 1.01  # Momentum can raise the objective a little. Groups that are too large, a lot.


def alike(keys: Sequence[Hashable]) -> list[list[int]]:
    """The places of equal keys, which can share a sweep."""
    places: dict[Hashable, list[int]] = {}
    for place, key in enumerate(keys):
        places.setdefault(key, []).append(place)
    return list(places.values())


def descend(
    problem: Problem,
    points: list[Point],
    d: np.ndarray,
    penalty: np.ndarray,
    groups: list[int],
    sweeps: int,
    passes: int,
) -> list[Point]:
    """Where d is 0, beta stays as it is. A group that proves too large is halved, in place."""
    design = problem.design

    def objective(k: int, point: Point) -> float:
        misfit = design.squares(point.residual[None], (point.beta + point.u)[None])[0]
        ridge = point.u @ point.u / point.tau if point.tau else 0.0
        return float(misfit + ridge + 2 * penalty[k] @ np.abs(point.beta))

    behind, ahead, steps = list(points), list(points), [0] * len(points)
    values = [objective(*pair) for pair in enumerate(points)]
    while waiting := [k for k, step in enumerate(steps) if step < sweeps]:
        rows = [waiting[place] for place in alike([(groups[k], steps[k]) for k in waiting])[0]]
        effects = effects_at([ahead[k] for k in rows], d[rows])._replace(penalty=penalty[rows])
        residuals, step = np.array([ahead[k].residual for k in rows]), steps[rows[0]]
        shuffle = np.random.default_rng([problem.settings.seed, 4, step])
        plan = Plan(LASSO, passes, shuffle, groups[rows[0]])
        sweep(design, problem.blocks, effects, residuals, plan)
        for row, k in enumerate(rows):
            now = replace(
                behind[k], beta=effects.beta[row], u=effects.u[row], residual=residuals[row]
            )
            value = objective(k, now) if groups[k] > 1 else 0.0
            if groups[k] > 1 and not value < values[k] + (_OVERSHOOT - 1) * abs(values[k]):
                groups[k], ahead[k] = groups[k] // 2, behind[k]
                continue
            ahead[k], behind[k] = now.ahead_of(behind[k], step / (step + 3)), now
            steps[k], values[k] = step + 1, value
    return behind
