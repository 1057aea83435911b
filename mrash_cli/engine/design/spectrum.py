"""What the background needs to know of V = I + τXX', for every τ at once.

That is log det V, and d_j(τ) = x_j'V⁻¹x_j for each column. Both are sums over the eigenvalues λ of
XX'. For d_j, the eigenvalues are replaced by a few nodes, so that a column needs only a few
numbers:

    d_j(τ) = Σ_m weights[j, m] / (1 + τ nodes[m]).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrash_cli.engine.bisection import bisect
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.kernels.float_products import weigh_twice
from mrash_cli.engine.kernels.simd import LANES

MAX_VARIANCE_RATIO = 1000.0  # Of the background to the noise: a heritability of 0.999.
_NODE_RATIO = 2.0  # Between neighbouring nodes. It interpolates 1 / (1 + τλ) to about 1e-4.


@dataclass(frozen=True)
class Spectrum:
    """If it is not ``exact``, the eigenvalues are those of a quadrature rule for the true ones."""

    exact: bool
    eigenvalues: np.ndarray
    multiplicities: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray  # Columns x nodes. Each row adds up to the column's sum of squares.
    eigenvectors: np.ndarray | None = None  # Of XX', where they are known.

    @cached_property
    def _node_totals(self) -> np.ndarray:
        return self.weights.sum(0, dtype=np.float64)

    def log_determinant(self, tau: float) -> float:
        return float(self.multiplicities @ np.log1p(tau * self.eigenvalues))

    def trace(self, tau: float, power: int = 1) -> float:
        """The trace of (V⁻¹XX')^power."""
        ratios = self.eigenvalues / (1 + tau * self.eigenvalues)
        return float(self.multiplicities @ ratios**power)

    def _block_noise(self, tau: float) -> float:
        """The noise variance that one block sees, with the background of all other blocks in it.

        Estimated weights know only the column's own block. The noise is set so that the d_j add up
        to the trace of V⁻¹XX', as they must.
        """
        if self.exact:
            return 1.0
        trace = self.trace(tau)

        def shortfall(noise: float) -> float:
            return trace - float(self._node_totals @ (1 / (noise + tau * self.nodes)))

        return bisect(shortfall, 1.0, 1.0 + self.trace(0.0) / trace)

    def precisions(self, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Each column's d at τ, and minus its derivative in τ."""
        noise = self._block_noise(tau)
        inverse = 1 / (noise + tau * self.nodes)
        noise_slope = 0.0
        if noise > 1 + 1e-9:
            squares = self._node_totals * inverse**2
            noise_slope = (self.trace(tau, 2) - squares @ self.nodes) / squares.sum()
        d, decrease = np.empty((2, len(self.weights)))
        weigh_twice(self.weights, inverse, (noise_slope + self.nodes) * inverse**2, d, decrease)
        return d, decrease


def choose_nodes(design: Design, largest: float) -> np.ndarray:
    """0, and geometric steps up to the largest eigenvalue. They fill whole SIMD vectors."""
    smallest = design.d.sum() / design.n / MAX_VARIANCE_RATIO
    count = 2 + int(np.log(largest / smallest) / np.log(_NODE_RATIO))
    count += -count % LANES
    return np.concatenate([[0.0], np.geomspace(smallest, largest, count - 1)])


def interpolator(nodes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function from eigenvalues to a matrix L, with a row for each and a column for each node.

    1 / (1 + τλ) is nearly the sum of L[λ, m] / (1 + τ nodes[m]). This is Lagrange interpolation by
    rational functions, which is exact at τ = 0 and at τ = 1 / node.
    """
    unit = nodes[-1]
    scaled_nodes = nodes / unit

    def unnormalised(values: np.ndarray) -> np.ndarray:
        poles = values + scaled_nodes[:, None]
        poles[0] = 1
        factors = (values - scaled_nodes[:, None]) / poles
        factors[factors == 0] = 1e-30  # So that each can be divided out of their product.
        return (factors.prod(0) / (factors * poles)).T

    at_nodes = np.diag(unnormalised(scaled_nodes))
    return lambda values: (unnormalised(values / unit) / at_nodes).astype(np.float32)
