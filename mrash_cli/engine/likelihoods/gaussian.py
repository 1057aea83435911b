"""A quantitative trait, with or without known weights."""

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.likelihoods.interface import Baseline, Likelihood, SampleFit, Working


def relative(weights: np.ndarray | None) -> np.ndarray | None:
    """With a mean of 1, and rounded so that their unit leaves no trace. None if all are equal."""
    if weights is None or np.ptp(weights) <= 1e-7 * weights.max():
        return None
    weights = weights / weights.max()
    return (weights / weights.mean()).astype(np.float32).astype(np.float64)


class Gaussian(Likelihood):
    def __init__(
        self, y: np.ndarray, fixed_effects: FixedEffects, sigma2: float | None = None
    ) -> None:
        self._working, self._fixed_effects = (
            Working(y, fixed_effects.weights, sigma2),
            fixed_effects,
        )

    def first(self) -> Working:
        return self._working

    def baseline(self, working: Working, fit: SampleFit, scores: np.ndarray) -> Baseline:
        return Baseline(
            *self._fixed_effects.solve(working.response - scores), summary={"family": "gaussian"}
        )
