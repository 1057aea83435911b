"""The genetic and noise correlations of traits that were fitted with --joint."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

_LEAST_PRECISION = 1.5  # The prior alone has 1.
_DEVIATES = np.linspace(-4, 4, 81)


@dataclass
class Relation:
    """What one trait's regression on another's scores and residuals shows of their correlations."""

    genetic: float
    genetic_precision: float
    noise: float
    noise_precision: float
    own_sd_error: float  # The standard error of the log of the first trait's genetic SD.


def correlations(relations: Mapping[str, Mapping[str, Relation]], name: str) -> dict[str, Any]:
    """A trait's entries in the summary. Each pair is measured from both sides, on the same data."""
    genetic, errors, noise = {}, {}, {}
    for other, ours in relations[name].items():
        sides = ours, relations.get(other, {}).get(name, ours)
        value, errors[other] = _genetic_correlation(*sides)
        is_told = max(side.genetic_precision for side in sides) > _LEAST_PRECISION
        genetic[other] = value if is_told else None
        precisions = [side.noise_precision for side in sides]
        value = _bounded(np.average([side.noise for side in sides], weights=precisions))
        noise[other] = value if max(precisions) > _LEAST_PRECISION else None
    return {
        "genetic_correlations": genetic,
        "genetic_correlation_se": errors,
        "noise_correlations": noise,
    }


def _genetic_correlation(one: Relation, other: Relation) -> tuple[float, float]:
    """The estimate and its standard error.

    Each side divides a slope by the ratio of the two genetic SDs. An error in that ratio raises one
    estimate and lowers the other, so it is integrated out, given how far they disagree.
    """
    factors = np.exp(np.outer([1, -1], _DEVIATES) * np.hypot(one.own_sd_error, other.own_sd_error))
    values = factors * [[one.genetic], [other.genetic]]
    variances = factors**2 / [[one.genetic_precision], [other.genetic_precision]]
    log_weights = -(_DEVIATES**2 + (values[0] - values[1]) ** 2 / variances.sum(0)) / 2
    weights = np.exp(log_weights - log_weights.max())
    means = np.average(values, axis=0, weights=1 / variances)
    mean = np.average(means, weights=weights)
    # Both sides see the same data, and each takes the other's scores as exact. The errors of the
    # noisier trait's scores count as far as the traits differ.
    shared = min(mean**2, 1)
    sampling = shared * variances.min(0) + (1 - shared) * variances.max(0)
    variance = np.average(sampling + (means - mean) ** 2, weights=weights)
    return _bounded(mean), float(variance**0.5)


def _bounded(value: Any) -> float:
    return float(np.clip(value, -1, 1))
