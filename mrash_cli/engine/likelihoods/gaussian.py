"""A quantitative trait, with or without known weights. It is its own working response."""

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.likelihoods.interface import Baseline, Likelihood, SampleFit, Working


def relative(weights: np.ndarray | None) -> np.ndarray | None:
    """Weights with a mean of 1, rounded so that their unit leaves no trace. None if all equal."""
    if weights is None or np.ptp(weights) <= 1e-7 * weights.max():
        return None
    weights = weights / weights.max()
    return (weights / weights.mean()).astype(np.float32).astype(np.float64)


class Gaussian(Likelihood):
    """The samples' weights are those of ``fixed_effects``."""

    def __init__(
        self, y: np.ndarray, fixed_effects: FixedEffects, sigma2: float | None = None
    ) -> None:
        self._working = Working(y, fixed_effects.weights, sigma2)
        self._fixed_effects = fixed_effects
        self.has_given_sigma2 = sigma2 is not None

    def first(self) -> Working:
        return self._working

    def baseline(
        self, working: Working, fit: SampleFit, scores: np.ndarray, optimism: np.ndarray
    ) -> Baseline:
        # In a joint fit the residuals need not have a mean of 0: other traits may say otherwise.
        intercept, effects = self._fixed_effects.solve(working.response - scores - fit.residual)
        return Baseline(intercept, effects, summary={"family": "gaussian"})
