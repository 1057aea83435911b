"""What the background needs to know of V = I + τXX', for every τ at once.

That is log det V, and d_j(τ) = x_j'V⁻¹x_j for each column. Both are sums over eigenvalues λ.
Small problems take them from XX' itself. Large ones take the eigenvalues from Lanczos
quadrature, and each column's weights from its own block, where most of its LD is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrash_cli.engine.design import lanczos
from mrash_cli.engine.design.blocks import Blocks, batches
from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.design.interface import Design
from mrash_cli.engine.kernels.columns import Columns
from mrash_cli.engine.kernels.float_products import weigh_twice
from mrash_cli.engine.kernels.simd import LANES
from mrash_cli.engine.kernels.team import split

MAX_VARIANCE_RATIO = 1000.0  # Of the background to the noise.
_NODE_RATIO = 2.0  # Interpolates 1 / (1 + τλ) to about 1e-4.
_PANEL = 2048  # Columns expanded at once for the exact spectrum.


def is_exact(choice: str, n: int, p: int) -> bool:
    """Whether the spectrum is computed exactly: if asked for, or by "auto" where that is cheap."""
    return choice == "exact" or (choice == "auto" and n <= 2000 and n * n * p <= 1e10)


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

    @cached_property
    def _node_totals(self) -> np.ndarray:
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

    def _noise(self, tau: float) -> float:
        """The noise variance that a block sees, with the background of all other blocks in it.

        It is set so that the d_j add up to the trace of V⁻¹XX', as they must.
        """
        if self.exact:
            return 1.0
        goal, noise = self.trace(tau), 1.0
        # The reciprocal of their sum is concave in the noise, so Newton's steps only rise.
        for _ in range(30):
            inverse = 1 / (noise + tau * self.nodes)
            found, slope = self._node_totals @ inverse, self._node_totals @ inverse**2
            if not found > goal * (1 + 1e-12):
                break
            noise += float((found / goal - 1) * found / slope)
        return noise

    def precisions(self, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Each column's d at τ, and how fast it falls as τ grows."""
        noise = self._noise(tau)
        inverse = 1 / (noise + tau * self.nodes)
        noise_slope = 0.0
        if noise > 1 + 1e-9:
            squares = self._node_totals * inverse**2
            noise_slope = (self.trace(tau, 2) - squares @ self.nodes) / squares.sum()
        d, fall = np.empty((2, len(self.weights)))
        weigh_twice(self.weights, inverse, (noise_slope + self.nodes) * inverse**2, d, fall)
        return d, fall


def _choose_nodes(design: Design, largest: float) -> np.ndarray:
    smallest = design.d.sum() / design.n / MAX_VARIANCE_RATIO
    count = 2 + int(np.log(largest / smallest) / np.log(_NODE_RATIO))
    return np.concatenate([[0.0], np.geomspace(smallest, largest, count + -count % LANES - 1)])


def _interpolator(nodes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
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


def _panels(design: GenotypeDesign) -> Iterator[list[tuple[slice, np.ndarray]]]:
    """Groups of (columns, their projected values for all samples), one for each thread."""
    basis = design.full_basis.astype(np.float32)

    def expand(job: tuple[int, Columns]) -> tuple[slice, np.ndarray]:
        first, columns = job
        return slice(first, first + len(columns.rows)), design.expand(columns, 0, design.height)

    for blocks, columns in design.chunks():
        pairs = -(-len(blocks) * design.block // (2 * _PANEL))  # So that two threads end together.
        step = -(-len(blocks) // (2 * pairs))
        jobs = [
            (blocks[at] * design.block, design.some_blocks(columns, slice(at, at + step)))
            for at in range(0, len(blocks), step)
        ]
        for group in split(len(jobs), -(-len(jobs) // design.team.threads)):
            panels = []
            for span, share in design.team.map(expand, jobs[group]):
                values = np.hstack(design.team.gather(share)) if design.team.ranks > 1 else share
                values -= np.dot(design.loadings[span].astype(np.float32), basis)
                panels.append((span, values))
            yield panels


def exact_spectrum(design: Design) -> Spectrum:
    """XX' and X'X have the same nonzero eigenvalues, so take the smaller."""
    if isinstance(design, GenotypeDesign) and design.p >= design.n:
        return _from_samples(design)
    return _from_columns(design)


def _from_columns(design: Design) -> Spectrum:
    gram = np.eye(design.width)
    for rows in split(design.width, design.width // 16):
        gram[rows] = design.normal(gram[rows])
    eigenvalues, vectors = decompose(gram)
    nodes = _choose_nodes(design, eigenvalues[-1])
    weights = (vectors**2 * eigenvalues).astype(np.float32) @ _interpolator(nodes)(eigenvalues)
    weights[design.d == 0] = 0
    return Spectrum(True, eigenvalues, np.ones(design.width), nodes, weights)


def _from_samples(design: GenotypeDesign) -> Spectrum:
    team = design.team
    kinship = np.zeros((design.n, design.n))
    for panels in _panels(design):
        for product in team.map(lambda panel: panel[1].T @ panel[1], panels):
            kinship += product
    eigenvalues, vectors = decompose(kinship)
    nodes = _choose_nodes(design, eigenvalues[-1])
    onto_nodes = _interpolator(nodes)(eigenvalues)
    weights = np.empty((design.width, len(nodes)), np.float32)

    def weigh(panel: tuple[slice, np.ndarray]) -> None:
        rotated = panel[1] @ vectors
        weights[panel[0]] = np.square(rotated, out=rotated) @ onto_nodes

    for panels in _panels(design):
        team.map(weigh, panels)
    return Spectrum(True, eigenvalues, np.ones(design.n), nodes, weights, vectors)


def estimated_spectrum(design: Design, blocks: Blocks, seed: int, reach: float) -> Spectrum:
    eigenvalues, multiplicities, taus, probed, spikes, loadings = lanczos.probe(design, seed, reach)
    nodes = _choose_nodes(design, max(eigenvalues.max(), float(blocks.eigenvalues.max())))
    onto_nodes = _interpolator(nodes)
    # Population structure is LD between all blocks, so its few directions are taken apart.
    weights = (loadings**2).astype(np.float32) @ onto_nodes(np.clip(spikes, 0, nodes[-1]))

    def add_own(part: slice) -> None:
        span = slice(part.start * design.block, part.stop * design.block)
        vectors, values = blocks.matrices[part], blocks.eigenvalues[part]
        shares = np.square(vectors)
        if len(spikes):
            own = loadings[span].reshape(len(vectors), design.block, -1)
            values = np.maximum(values - np.square(vectors.swapaxes(1, 2) @ own).sum(2), 0)
            left = np.maximum(design.d[span].reshape(values.shape) - np.square(own).sum(2), 0)
            shares *= (left / np.maximum((shares @ values[..., None])[..., 0], 1e-30))[..., None]
        onto = onto_nodes(values.ravel().astype(np.float64)).reshape(*values.shape, -1)
        weights[span] += (shares @ (values[..., None] * onto)).reshape(-1, len(nodes))

    design.team.map(add_own, batches(len(blocks.matrices)))
    weights[design.d == 0] = 0
    spectrum = Spectrum(False, eigenvalues, multiplicities, nodes, weights)
    return replace(spectrum, taus=taus, errors=_errors(spectrum, design.d, taus, probed))


def _errors(spectrum: Spectrum, d: np.ndarray, taus: np.ndarray, probed: np.ndarray) -> np.ndarray:
    """The probes' error at τ = 0 is known, and foretells much of it elsewhere."""
    errors = np.zeros(probed.shape, np.float32)
    known = np.divide(probed[0], d, out=np.ones(len(d)), where=d > 0) - 1
    for error, tau, estimate in zip(errors[1:], taus[1:], probed[1:], strict=True):
        own = spectrum.precisions(tau)[0]
        difference, foretold = own - estimate, own * known
        difference -= foretold * (foretold @ difference) / max(foretold @ foretold, 1e-300)
        error[:] = tau * (difference - own * difference.sum() / own.sum())
    return errors
