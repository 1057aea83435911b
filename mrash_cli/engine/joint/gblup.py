"""Multi-trait GBLUP for given covariances, by conjugate gradients.

The observed values y have the covariance V, whose block for traits k and l is G_kl X_k X_l' plus
R_kl for each sample that has both. With the fixed effects projected out, let a = V⁻¹y. The
posterior mean of the effects is then GX'a, and that of the noise is Ra, observed or not.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.joint.design import JointDesign

_MAX_STEPS = 1000
_ROUNDING = 1e-20  # A sum of squares that counts as 0.


class Covariances(NamedTuple):
    """A variant's effects have the covariance ``common`` plus the diagonal of its ``own``."""

    common: np.ndarray  # Traits x traits.
    own: np.ndarray  # Traits x columns, or traits x 1.
    noise: np.ndarray  # Traits x traits: R.

    @property
    def are_diagonal(self) -> bool:
        return not (self.common.any() or np.triu(self.noise, 1).any())

    def effects(self, design: JointDesign, solved: np.ndarray) -> np.ndarray:
        """GX'a."""
        slopes = design.cross(solved)
        return self.common @ slopes + self.own * slopes


def solve(
    design: JointDesign, covariances: Covariances, targets: np.ndarray, tolerance: float
) -> np.ndarray:
    """V⁻¹y for each y in ``targets``, until the residual is the share ``tolerance`` of y."""
    # Independent traits converge sooner with step lengths of their own.
    axes = (-1,) if covariances.are_diagonal else (-2, -1)

    def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sum(a * b, axes, keepdims=True)

    solution = np.zeros_like(targets)
    residual = direction = targets
    squares = inner(residual, residual)
    enough = tolerance**2 * squares + _ROUNDING
    for _ in range(_MAX_STEPS):
        if (squares <= enough).all():
            break
        product = design.times(covariances.effects(design, direction))
        product += design.project(design.is_observed * (covariances.noise @ direction))
        is_running = squares > enough  # Further steps would only magnify rounding.
        step = is_running * squares / np.where(is_running, inner(direction, product), 1)
        solution = solution + step * direction
        residual = residual - step * product
        before = squares
        squares = inner(residual, residual)
        direction = residual + is_running * squares / np.maximum(before, _ROUNDING) * direction
    return solution
