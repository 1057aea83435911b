"""A fixed number of sweeps, with momentum, on the elastic net.

It minimises ‖y - X(β + u)‖² + ‖u‖² / τ + 2 Σ penalty_j |β_j|. With β held fixed, that is ridge
regression for u. The problem is convex, so the result does not depend on the order of the variants.
"""

from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference.state import Point, Problem, effects_at
from mrash_cli.engine.random_streams import Stream
from mrash_cli.engine.slices import places_by_key
from mrash_cli.engine.sweeps import sweep
from mrash_cli.engine.sweeps.effects import LASSO, Plan

# Momentum can raise the objective by a little. A larger rise shows that the blocks of a group are
# correlated, as on duplicated chromosomes, where updating them together would diverge.
_ALLOWED_RISE = 0.01


def solve_elastic_net(
    problem: Problem,
    points: list[Point],
    d: np.ndarray,
    penalty: np.ndarray,
    group_sizes: list[int],
    sweeps: int,
    passes: int,
) -> list[Point]:
    """Where each of the points is after so many sweeps, of ``passes`` rounds within each block.

    ``d`` (the precisions of ``state.precisions``) and ``penalty`` are points x columns. Where d is
    0, β stays as it is. ``group_sizes`` has, for each point, how many blocks are updated from the
    same residual. One that proves too large is halved, in place, and the sweep is repeated.
    """
    design = problem.design

    def objective(k: int, point: Point) -> float:
        squares = design.squares(point.residual[None], (point.beta + point.u)[None])[0]
        ridge = point.u @ point.u / point.tau if point.tau else 0.0
        return float(squares + ridge + 2 * penalty[k] @ np.abs(point.beta))

    current = list(points)
    starts = list(points)  # Of the next sweep: the current points plus momentum.
    done = [0] * len(points)  # The sweeps that each point has had.
    values = [objective(k, point) for k, point in enumerate(points)]
    while waiting := [k for k, count in enumerate(done) if count < sweeps]:
        same_order = places_by_key([(group_sizes[k], done[k]) for k in waiting])[0]
        rows = [waiting[place] for place in same_order]
        step = done[rows[0]]
        effects = effects_at([starts[k] for k in rows], d[rows])._replace(penalty=penalty[rows])
        residuals = np.array([starts[k].residual for k in rows])
        shuffle = Stream.ELASTIC_NET_ORDER.generator(problem.settings.seed, step)
        plan = Plan(LASSO, passes, shuffle, group_sizes[rows[0]])
        sweep(design, problem.blocks, effects, residuals, plan)
        for row, k in enumerate(rows):
            new = replace(
                current[k], beta=effects.beta[row], u=effects.u[row], residual=residuals[row]
            )
            if group_sizes[k] > 1:
                value = objective(k, new)
                if not value < values[k] + _ALLOWED_RISE * abs(values[k]):
                    group_sizes[k] //= 2
                    starts[k] = current[k]
                    continue
                values[k] = value
            starts[k] = new.extrapolated(current[k], step / (step + 3))
            current[k] = new
            done[k] += 1
    return current
