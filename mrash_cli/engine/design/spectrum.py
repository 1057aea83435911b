"""What the background needs to know of V = I + τXX', for every τ at once.

That is log det V, and d_j(τ) = x_j'V⁻¹x_j for each column. Both are sums over eigenvalues λ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrash_cli.engine.design import lanczos
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.kernels.float_products import weigh_twice
from mrash_cli.engine.kernels.simd import LANES

MAX_VARIANCE_RATIO = 1000.0  # Of the background to the noise.
_NODE_RATIO = 2.0  # Interpolates 1 / (1 + τλ) to about 1e-4.


@dataclass(frozen=True)
class Spectrum:
    exact: bool
    eigenvalues: np.ndarray
    multiplicities: np.ndarray
    nodes: np.ndarray  # A few values of λ that stand for all.
    weights: np.ndarray  # Columns x nodes: each column's sum of squares, spread over the nodes.
    directions: np.ndarray | None = None  # The eigenvectors of XX', where they are known.
    taus: np.ndarray | None = None
    errors: np.ndarray | None = None  # For each of these τ: see ``errors_at``.
    loadings: np.ndarray | None = None  # Of the columns on population structure.

    @cached_property
    def node_totals(self) -> np.ndarray:
        return self.weights.sum(0, dtype=np.float64)

    def log_determinant(self, tau: float) -> float:
        return float(self.multiplicities @ np.log1p(tau * self.eigenvalues))

    def trace(self, tau: float, power: int = 1) -> float:
        """The trace of (V⁻¹XX')^power."""
        return float(
            self.multiplicities @ (self.eigenvalues / (1 + tau * self.eigenvalues)) ** power
        )

    def errors_at(self, tau: float) -> np.ndarray:
        """τ times the error of each column's d. It is so noisy that only long sums tell anything.

        LD between blocks is not the same for rare and common variants, so these sums are not 0.
        """
        if self.errors is None or self.taus is None:
            return np.zeros(len(self.weights))
        shares = [
            np.interp(np.sqrt(tau), np.sqrt(self.taus), row) for row in np.eye(len(self.taus))
        ]
        return shares @ self.errors

    def noise(self, tau: float) -> float:
        """The noise variance that a block sees, with the background of all other blocks in it.

        It is set so that the d_j add up to the trace of V⁻¹XX', as they must.
        """
        if self.exact:
            return 1.0
        goal = self.trace(tau)
        return lanczos.bisect(
            lambda noise: goal - float(self.node_totals @ (1 / (noise + tau * self.nodes))),
            1.0,
            1.0 + self.trace(0.0) / goal,
        )

    def precisions(self, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Each column's d at τ, and how fast it falls as τ grows."""
        noise = self.noise(tau)
        inverse = 1 / (noise + tau * self.nodes)
        noise_slope = 0.0
        if noise > 1 + 1e-9:
            squares = self.node_totals * inverse**2
            noise_slope = (self.trace(tau, 2) - squares @ self.nodes) / squares.sum()
        d, fall = np.empty((2, len(self.weights)))
        weigh_twice(self.weights, inverse, (noise_slope + self.nodes) * inverse**2, d, fall)
        return d, fall


def choose_nodes(design: Design, largest: float) -> np.ndarray:
    smallest = design.d.sum() / design.n / MAX_VARIANCE_RATIO
    count = 2 + int(np.log(largest / smallest) / np.log(_NODE_RATIO))
    return np.concatenate([[0.0], np.geomspace(smallest, largest, count + -count % LANES - 1)])


def interpolator(nodes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Weights L such that 1 / (1 + τλ) is nearly the sum of L[λ, m] / (1 + τ nodes[m]).

    This is Lagrange interpolation by rational functions, exact at τ = 0 and τ = 1 / node.
    """
    unit, x = nodes[-1], nodes / nodes[-1]

    def unscaled(values: np.ndarray) -> np.ndarray:
        poles = values + x[:, None]
        poles[0] = 1
        factors = (values - x[:, None]) / poles
        factors[factors == 0] = 1e-30  # So that each can be divided out of their product.
        return (factors.prod(0) / (factors * poles)).T

    at_nodes = np.diag(unscaled(x))
    return lambda values: (unscaled(values / unit) / at_nodes).astype(np.float32)
