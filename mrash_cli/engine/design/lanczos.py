"""What can be learned of XX' from products alone."""

from collections.abc import Callable

import numpy as np

from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.design.interface import Design

_MAX_STEPS = 40
_BRACKET = 0.02
_PROBED = 5000  # Samples, times probes.
_SUBSPACE, _POWERS = 16, 2


def bisect(rising: Callable[[float], float], low: float, high: float) -> float:
    for _ in range(48):
        middle = (low + high) / 2
        low, high = (low, middle) if rising(middle) > 0 else (middle, high)
    return low


def quadrature(design: Design, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and multiplicities that give nearly the same traces as those of XX'."""
    dimension = design.probe_space
    mean = design.d.sum() / dimension
    # The trait is itself one random probe, so four add a quarter to the variance of τ. In a larger
    # problem that variance is too small to matter.
    probes = int(np.clip(np.ceil(_PROBED / min(design.n, design.p)), 1, 4))
    vectors = design.probes(probes, seed)
    # Judged at a heritability of 0.9; lower ones converge sooner.
    tau = 10 * (design.n - design.n_unshrunk) / dimension
    vectors /= np.sqrt(design.inner(vectors, vectors))[:, None]
    previous, length = np.zeros_like(vectors), np.zeros(probes)
    tridiagonal = np.zeros((probes, _MAX_STEPS + 1, _MAX_STEPS + 1))
    for step in range(_MAX_STEPS):
        ahead = design.spread(vectors, mean) - length[:, None] * previous
        tridiagonal[:, step, step] = design.inner(ahead, vectors)
        ahead -= tridiagonal[:, step, step, None] * vectors
        length = np.sqrt(design.inner(ahead, ahead))
        tridiagonal[:, step + 1, step] = length
        gauss, radau = _bracketing_rules(tridiagonal[:, : step + 2, : step + 2])
        above, below = (shares @ (values / (1 + tau * values)) for values, shares in (gauss, radau))
        if above - below < _BRACKET * above:
            break
        previous, vectors = vectors, ahead / np.maximum(length, 1e-30)[:, None]
    # Gauss's rule can only overstate log det V. To understate it would reward an endless τ.
    values, shares = gauss

    # The mean eigenvalue is known. Tilting the shares to match it removes most of the noise.
    def tilted(tilt: float) -> np.ndarray:
        weighted = shares * np.exp(tilt * values / values.max())
        return weighted / weighted.sum()

    shares = tilted(bisect(lambda tilt: tilted(tilt) @ values - 1, -20, 20))
    return values * mean / (shares @ values), shares * dimension


def _bracketing_rules(tridiagonal: np.ndarray) -> list[np.ndarray]:
    """Gauss's rule, and Radau's with a node at 0: the traces that we need lie between them.

    ``tridiagonal`` is each probe's Lanczos matrix, with one more row that lacks its diagonal.
    """
    values, vectors = np.linalg.eigh(tridiagonal[:, :-1, :-1])
    singular = tridiagonal.copy()
    last_of_inverse = (vectors[:, -1] ** 2 / np.maximum(values, 1e-9)).sum(1)
    singular[:, -1, -1] = tridiagonal[:, -1, -2] ** 2 * last_of_inverse
    return [
        np.array([np.maximum(nodes, 0).ravel(), rotation[:, 0].ravel() ** 2 / len(tridiagonal)])
        for nodes, rotation in ((values, vectors), np.linalg.eigh(singular))
    ]


def principal_components(design: GenotypeDesign, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of XX', and each column's loadings on their eigenvectors."""
    loadings = design.cross(design.probes(_SUBSPACE, seed))
    for _ in range(_POWERS):
        vectors = design.times(loadings / np.abs(loadings).max())
        squares, rotation = np.linalg.eigh(design.team.sum(vectors @ vectors.T))
        spanned = squares > 1e-10 * squares[-1]
        loadings = design.cross((rotation[:, spanned] / np.sqrt(squares[spanned])).T @ vectors)
    values, rotation = np.linalg.eigh(loadings @ loadings.T)
    return values, loadings.T @ rotation
