"""Multi-trait GBLUP for given covariances, by conjugate gradients.

The observed values y have the covariance V, whose block for traits k and l is G_kl X_k X_l' plus
R_kl for each sample that has both. With the fixed effects projected out, let a = V⁻¹y. The
posterior mean of the effects is then GX'a, and that of the noise is Ra, observed or not.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.conjugate_gradients import conjugate_gradients
from mrash_cli.engine.joint.design import JointDesign


class Covariances(NamedTuple):
    """A variant's effects have the covariance ``common`` plus the diagonal of its ``own``."""

    common: np.ndarray  # Traits x traits.
    own: np.ndarray  # Traits x columns, or traits x 1.
    noise: np.ndarray  # Traits x traits: R.

    @property
    def are_diagonal(self) -> bool:
        return not (self.common.any() or np.triu(self.noise, 1).any())

    def effects(self, slopes: np.ndarray) -> np.ndarray:
        """GX'a, from the traits x columns of X'a."""
        return self.common @ slopes + self.own * slopes


def solve(
    design: JointDesign, covariances: Covariances, targets: np.ndarray, tolerance: float
) -> np.ndarray:
    """V⁻¹y for each y in ``targets``, until the residual is the share ``tolerance`` of y."""
    # Independent traits converge sooner with step lengths of their own.
    axes = (-1,) if covariances.are_diagonal else (-2, -1)

    def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sum(a * b, axes, keepdims=True)

    def times(values: np.ndarray) -> np.ndarray:
        noise = design.project(design.is_observed * (covariances.noise @ values))
        return design.times(covariances.effects(design.cross(values))) + noise

    return conjugate_gradients(times, inner, targets, tolerance)
