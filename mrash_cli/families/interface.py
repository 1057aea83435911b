"""What every family of traits provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.likelihoods.interface import Likelihood
from mrash_cli.io.tables.predictions import Predicted


class Family(ABC):
    """How a trait depends on its linear predictor: the intercept, the covariates and the score."""

    name: ClassVar[str]  # As in --family, and in the summary.
    has_log_odds: ClassVar[bool] = False  # Whether the effects are log odds.
    reweights_samples: ClassVar[bool] = False  # Whether a fit needs a second, weighted design.

    @abstractmethod
    def likelihood(self, y: np.ndarray, fixed_effects: FixedEffects) -> Likelihood:
        """What the engine fits, for the training samples' values y."""

    @abstractmethod
    def prediction(self, linear: np.ndarray) -> np.ndarray:
        """PRED: the trait's expected value, for each sample's linear predictor."""

    def sharpening(self, variance: float) -> float:
        """What multiplies a linear predictor, once known noise of this variance is added to it."""
        return 1.0

    def for_metrics(self, predicted: Predicted) -> Predicted:
        """Predictions and observed values, on the scale on which ``evaluation`` compares them."""
        return predicted

    def strata(self, y: np.ndarray) -> np.ndarray | None:
        """Each sample's class, if cross-validation must spread classes evenly over the folds."""
        return None

    def description(self) -> dict[str, Any]:
        """The JSON keys from which ``family_of`` finds the family again."""
        return {"family": self.name}
