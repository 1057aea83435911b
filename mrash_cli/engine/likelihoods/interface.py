"""What every likelihood provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


@dataclass
class Working:
    """The trait as normal observations, with variance σ² / weight, over all training samples."""

    response: np.ndarray
    weights: np.ndarray | None = None  # None if they are all 1.
    sigma2: float | None = None  # If it is known.
    widest: float | None = None  # A limit to the grid: what one variant explains, over σ².
    ridges: np.ndarray | None = None  # For summary statistics: what is added to the LD's diagonal.


class SampleFit(NamedTuple):
    """How a fit meets the working response."""

    residual: np.ndarray
    sigma2: float
    leverage: float  # The posterior variance of a new sample's fitted value, over σ².

    def optimism(self, working: Working) -> np.ndarray:
        """How far each fitted value has moved towards its own sample's response."""
        return self.leverage * self.residual * (1 if working.weights is None else working.weights)


@dataclass
class Baseline:
    """The unshrunk effects that go with a fit's weights, once these are multiplied by ``slope``."""

    intercept: float
    effects: np.ndarray
    slope: float = 1.0
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Likelihood(ABC):
    is_revised = False
    latent_noise: float | None = None  # The noise beside which variances are shares, if not σ².

    @abstractmethod
    def first(self) -> Working:
        """Before anything is known of the variants."""

    def revised(self, working: Working, fit: SampleFit) -> Working | None:
        """None once it has settled. Keeping the same ``weights`` saves setting up anew."""
        return None

    @abstractmethod
    def baseline(self, working: Working, fit: SampleFit, scores: np.ndarray) -> Baseline:
        """Given the training samples' scores."""

    def first_slope(self, working: Working, fit: SampleFit) -> float:
        """How far the first working response rises, on average, with the genetic value."""
        return 1.0

    def expected(self, linear: np.ndarray) -> np.ndarray:
        """PRED, for the sum of the baseline and the score."""
        return linear

    def population_weights(self) -> np.ndarray | None:
        """How many of the population each training sample stands for, if not equally many."""
        return None
