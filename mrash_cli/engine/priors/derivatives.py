"""How the log evidence would change if one variant's prior did."""

from typing import NamedTuple

import numpy as np

_CHUNK = 1024  # Columns at once, to stay in the processor's cache.


class Derivatives(NamedTuple):
    """For each column, the derivative of the log evidence in the log of a part of its prior."""

    background: np.ndarray  # The variance of its background effect.
    size: np.ndarray  # All variances of its mixture.
    odds: np.ndarray  # Its odds of a sparse effect.


def prior_derivatives(
    t: np.ndarray,
    d: np.ndarray,
    odds: np.ndarray | None,
    sigma2: float,
    tau: float,
    grid: np.ndarray,
    pi: np.ndarray,
) -> Derivatives:
    """From each column's normal means problem: t ~ N(β, σ² / d), where 1 / d includes τ.

    A column's odds multiply the weights of the nonzero components, and divide their variances.
    ``t``, ``d`` and ``odds`` have an entry for each column, and ``grid`` and ``pi`` for each
    component. Matrices here are columns x components.
    """
    derivatives = Derivatives(*np.zeros((3, len(t))))
    is_slab = grid > 0
    for at in range(0, len(t), _CHUNK):
        part = slice(at, at + _CHUNK)
        precisions = d[part, None]
        column_odds = np.ones_like(precisions) if odds is None else odds[part, None]
        prior = pi * np.where(is_slab, column_odds, 1)
        variances = grid / column_odds
        noise_share = 1 / (1 + precisions * variances)  # Of the variance of t.
        z_squared = (d[part] * t[part] ** 2 / sigma2)[:, None] * noise_share
        # The last component has the least z², so none of these overflows.
        weights = prior * np.sqrt(noise_share) * np.exp((z_squared[:, -1:] - z_squared) / 2)
        weights += 1e-300
        weights /= weights.sum(1, keepdims=True)
        # Each component's part of the derivative in a variance, over σ², that is added to β's.
        in_variance = weights * precisions * noise_share * (z_squared - 1) / 2
        derivatives.background[part] = tau * in_variance.sum(1)
        derivatives.size[part] = (in_variance * variances).sum(1)
        derivatives.odds[part] = weights @ is_slab - prior @ is_slab / prior.sum(1)
    return derivatives
