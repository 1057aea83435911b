"""What can be learned of XX' from products alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.design.interface import Design

_MAX_STEPS = 40
# The ratios of genetic variance to noise at which the traces are judged. Less converges sooner.
QUICK_REACH, _FULL_REACH = 1.5, 10.0
_PROBED = 5000  # Samples, times probes.
_LARGE = 1e8  # Genotypes.
_KEPT_VECTORS = 48
_RATIOS = np.array([0, 0.1, 0.4, 1.6, 6.4])  # Of the background to the noise.
_STRUCTURE = 0.02  # The share of all variance that one direction must hold to be taken apart.
_MOST_COMPONENTS = 24


def bisect(rising: Callable[[float], float], low: float, high: float) -> float:
    for _ in range(44):
        middle = (low + high) / 2
        low, high = (low, middle) if rising(middle) > 0 else (middle, high)
    return low


class Probed(NamedTuple):
    eigenvalues: np.ndarray  # With the multiplicities, they give nearly the traces of XX'.
    multiplicities: np.ndarray
    taus: np.ndarray  # Rising from 0.
    precisions: np.ndarray | None  # For each τ, unbiased but very noisy estimates of each d.
    loadings: np.ndarray  # Of the columns on population structure, if there is any.


def is_large(design: Design) -> bool:
    """Whether passes are so dear that a quick estimate should be tried first."""
    return design.n * design.p >= _LARGE


def probe(design: Design, seed: int, is_quick: bool) -> Probed:
    dimension = design.probe_space
    mean = design.d.sum() / dimension
    # The trait is itself one random probe, so four add a quarter to the variance of τ. In a larger
    # problem that variance is too small to matter.
    probes = int(np.clip(np.ceil(_PROBED / min(design.n, design.p)), 1, 4))
    vectors = design.probes(probes, seed)
    unit = (design.n - design.n_fixed) / dimension
    reach, bracket, least = (QUICK_REACH, 0.15, 5) if is_quick else (_FULL_REACH, 0.02, 0)
    tau, basis, images = unit * reach, [], []
    vectors /= np.sqrt(design.inner(vectors, vectors))[:, None]
    previous, length = np.zeros_like(vectors), np.zeros(probes)
    tridiagonal = np.zeros((probes, _MAX_STEPS + 1, _MAX_STEPS + 1))
    for step in range(_MAX_STEPS):
        if isinstance(design, GenotypeDesign):
            image = design.cross(vectors)
            ahead = design.times(image / mean) - length[:, None] * previous
            if (step + 1) * probes <= _KEPT_VECTORS:
                basis.append(vectors)
                images.append(image.astype(np.float32))
        else:  # Probes over columns tell so little of each column's d that they mislead the prior.
            ahead = design.spread(vectors, mean) - length[:, None] * previous
        tridiagonal[:, step, step] = design.inner(ahead, vectors)
        ahead -= tridiagonal[:, step, step, None] * vectors
        length = np.sqrt(design.inner(ahead, ahead))
        tridiagonal[:, step + 1, step] = length
        gauss, radau = _bracketing_rules(tridiagonal[:, : step + 2, : step + 2])
        above, below = (shares @ (values / (1 + tau * values)) for values, shares in (gauss, radau))
        if above - below < bracket * above and step >= least:
            break
        previous, vectors = vectors, ahead / np.maximum(length, 1e-30)[:, None]
    # The middle is far nearer than either rule. But well beyond the reach it understates
    # log det V, which would reward an endless τ. Gauss's rule can only overstate it.
    values, shares = np.hstack([gauss, radau]) / [[1], [2]] if is_quick else gauss

    # The mean eigenvalue is known. Tilting the shares to match it removes most of the noise.
    def tilted(tilt: float) -> np.ndarray:
        weighted = shares * np.exp(tilt * values / values.max())
        return weighted / weighted.sum()

    shares = tilted(bisect(lambda tilt: tilted(tilt) @ values - 1, -20, 20))
    taus, kept = unit * _RATIOS / mean, len(images)
    precisions, structure = None, np.empty((design.width, 0), np.float32)
    if kept:
        precisions = _precisions(design, images, mean * tridiagonal[:, :kept, :kept], taus)
        if values.max() > _STRUCTURE * dimension:
            structure = _principal_components(design, basis, images)
    eigenvalues = values * mean / (shares @ values)
    return Probed(eigenvalues, shares * dimension, taus, precisions, structure)


def _precisions(
    design: Design, images: list[np.ndarray], tridiagonal: np.ndarray, taus: np.ndarray
) -> np.ndarray:
    """For a probe z over samples, d is the mean of (x'V^(-1/2) z)²."""
    values, vectors = np.linalg.eigh(tridiagonal)
    values = np.maximum(values, 0)
    estimates = np.empty((len(taus), design.width))
    for estimate, tau in zip(estimates, taus, strict=True):
        function = (1 + tau * values) ** -0.5
        terms = np.einsum("vsk,vk,vk->sv", vectors, function, vectors[:, 0]).astype(np.float32)
        applied = sum(term[:, None] * image for term, image in zip(terms, images, strict=True))
        estimate[:] = design.probe_space * np.mean(applied * applied, 0)
    return estimates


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


def _principal_components(
    design: Design, basis: list[np.ndarray], images: list[np.ndarray]
) -> np.ndarray:
    """The columns' loadings on the largest eigenvectors of XX' within the span of the steps."""
    vectors, loadings = np.vstack(basis), np.vstack(images)
    squares, rotation = np.linalg.eigh(design.team.sum(vectors @ vectors.T))
    spanned = squares > 1e-3 * squares[-1]
    rotation = rotation[:, spanned] / np.sqrt(squares[spanned])
    values, within = np.linalg.eigh(rotation.T @ (loadings @ loadings.T) @ rotation)
    count = min(_MOST_COMPONENTS, max(len(values) // 2, 1))  # The rest have not converged.
    return loadings.T @ (rotation @ within[:, -count:]).astype(np.float32)
