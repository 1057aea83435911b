"""Stochastic Lanczos quadrature: sums over the eigenvalues of XX', from products with it alone.

For a random vector z, z'f(XX')z estimates the trace of f(XX'). A few Lanczos steps from z give a
small tridiagonal matrix, whose eigenvalues are the nodes of a Gauss rule for that number. Radau's
rule errs to the other side, and the steps end once the two agree (Golub and Meurant, 2010).
Inside this module, eigenvalues are divided by their mean.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.bisection import bisect
from mrash_cli.engine.design.interface import Design

_MAX_STEPS = 40  # Each is two passes over the genotypes, so this bounds the time.
# A quick quadrature holds up to this ratio of genetic variance to noise: a heritability of 0.6.
QUICK_RATIO = 1.5
# When the steps stop: the ratio at which the Gauss and Radau rules are compared, how closely they
# must agree, and the least number of steps. The quick values save a quarter of a large fit's time.
_QUICK_STOP, _FULL_STOP = (QUICK_RATIO, 0.15, 5), (10.0, 0.02, 0)
# If one direction holds this share of all variance, principal components are taken apart. Without
# that, σ² and the sparse part's share are wrong in a cohort of several populations.
_STRUCTURE = 0.02
_KEPT_VECTORS = 48  # To find them from. The leading half of so many has converged.


class Quadrature(NamedTuple):
    """The trace of f(XX') is nearly the sum of f(eigenvalues) x multiplicities."""

    eigenvalues: np.ndarray
    multiplicities: np.ndarray
    loadings: np.ndarray  # Columns x principal components. There may be none of these.


class _Rule(NamedTuple):
    nodes: np.ndarray
    shares: np.ndarray  # They add up to 1.

    def trace(self, ratio: float) -> float:
        """The mean eigenvalue of V⁻¹XX', for a background of this ratio to the noise."""
        return float(self.shares @ (self.nodes / (1 + ratio * self.nodes)))


def lanczos_quadrature(design: Design, seed: int, is_quick: bool) -> Quadrature:
    """With ``is_quick``, it takes a third of the passes, and holds only up to ``QUICK_RATIO``."""
    dimension = design.probe_dimension
    mean_eigenvalue = design.d.sum() / dimension
    ratio, tolerance, least_steps = _QUICK_STOP if is_quick else _FULL_STOP
    ratio *= (design.n - design.n_fixed) / dimension

    count = sizes.probe_count(design.n, design.p)
    vectors = design.probes(count, seed)
    vectors /= np.sqrt(design.inner(vectors, vectors))[:, None]
    previous = np.zeros_like(vectors)
    length = np.zeros(count)
    tridiagonal = np.zeros((count, _MAX_STEPS + 1, _MAX_STEPS + 1))
    kept, kept_products = [], []
    for step in range(_MAX_STEPS):
        product = design.gram_times(vectors, mean_eigenvalue)
        if product.halfway is not None and (step + 1) * count <= _KEPT_VECTORS:
            kept.append(vectors)
            kept_products.append(product.halfway.astype(np.float32))
        following = product.whole - length[:, None] * previous
        tridiagonal[:, step, step] = design.inner(following, vectors)
        following -= tridiagonal[:, step, step, None] * vectors
        length = np.sqrt(design.inner(following, following))
        tridiagonal[:, step + 1, step] = length
        gauss, radau = _gauss_and_radau(tridiagonal[:, : step + 2, : step + 2])
        gap = gauss.trace(ratio) - radau.trace(ratio)
        if gap < tolerance * gauss.trace(ratio) and step >= least_steps:
            break
        previous = vectors
        vectors = following / np.maximum(length, 1e-30)[:, None]

    # The mean of both rules is far nearer than either. But for a much larger background it
    # understates log det V, which would reward an endless τ. Gauss's rule can only overstate it.
    rule = gauss
    if is_quick:
        rule = _Rule(np.append(gauss.nodes, radau.nodes), np.append(gauss.shares, radau.shares) / 2)
    nodes, shares = _with_mean_of_one(rule)

    loadings = np.empty((design.width, 0), np.float32)
    if kept and nodes.max() > _STRUCTURE * dimension:
        loadings = _principal_components(design, np.vstack(kept), np.vstack(kept_products))
    return Quadrature(nodes * mean_eigenvalue / (shares @ nodes), shares * dimension, loadings)


def _gauss_and_radau(tridiagonal: np.ndarray) -> tuple[_Rule, _Rule]:
    """Gauss's rule, and Radau's with a node at 0, each pooled over the probes.

    ``tridiagonal`` is each probe's Lanczos matrix, with one more row that lacks its diagonal.
    """

    def rule(values: np.ndarray, vectors: np.ndarray) -> _Rule:
        return _Rule(np.maximum(values, 0).ravel(), vectors[:, 0].ravel() ** 2 / len(tridiagonal))

    values, vectors = np.linalg.eigh(tridiagonal[:, :-1, :-1])
    singular = tridiagonal.copy()
    last_of_inverse = (vectors[:, -1] ** 2 / np.maximum(values, 1e-9)).sum(1)
    singular[:, -1, -1] = tridiagonal[:, -1, -2] ** 2 * last_of_inverse
    return rule(values, vectors), rule(*np.linalg.eigh(singular))


def _with_mean_of_one(rule: _Rule) -> _Rule:
    """The mean eigenvalue is known. Tilting the shares to match it removes most of their noise."""

    def tilted(tilt: float) -> np.ndarray:
        shares = rule.shares * np.exp(tilt * rule.nodes / rule.nodes.max())
        return shares / shares.sum()

    return _Rule(rule.nodes, tilted(bisect(lambda tilt: tilted(tilt) @ rule.nodes - 1, -20, 20)))


def _principal_components(design: Design, vectors: np.ndarray, products: np.ndarray) -> np.ndarray:
    """The columns' loadings on the leading eigenvectors of XX' within the span of ``vectors``.

    ``products`` has X'v for each of them.
    """
    squares, rotation = np.linalg.eigh(design.team.sum(vectors @ vectors.T))
    is_spanned = squares > 1e-3 * squares[-1]
    to_orthonormal = rotation[:, is_spanned] / np.sqrt(squares[is_spanned])
    values, within = np.linalg.eigh(to_orthonormal.T @ (products @ products.T) @ to_orthonormal)
    count = max(len(values) // 2, 1)  # The rest have not converged.
    return products.T @ (to_orthonormal @ within[:, -count:]).astype(np.float32)
