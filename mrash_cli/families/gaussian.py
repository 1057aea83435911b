"""Quantitative traits."""

from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.likelihoods.gaussian import Gaussian
from mrash_cli.engine.likelihoods.interface import Likelihood
from mrash_cli.families.interface import Family


@dataclass(frozen=True)
class GaussianFamily(Family):
    """The linear predictor plus normal noise, whose variance is learned if ``sigma2`` is None."""

    name = "gaussian"

    sigma2: float | None = None

    def likelihood(self, y: np.ndarray, fixed_effects: FixedEffects) -> Likelihood:
        return Gaussian(y, fixed_effects, self.sigma2)

    def prediction(self, linear: np.ndarray) -> np.ndarray:
        return linear
