"""What every likelihood provides.

The solver fits only weighted normal observations. A likelihood turns a trait into such a *working
response*, and may revise that once it has seen a fit, as in iteratively reweighted least squares.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Working:
    """The trait as normal observations, with variance σ² / weight, over all training samples."""

    response: np.ndarray
    weights: np.ndarray | None = None  # None if they are all 1.
    sigma2: float | None = None  # None if it is to be learned.
    max_variance: float | None = None  # If given, the most that one variant may explain, over σ².


@dataclass
class SampleFit:
    """A fit's residuals and uncertainty, in the units of the working response."""

    residual: np.ndarray  # For each training sample: its response less its fitted value.
    sigma2: float
    leverage: float  # The posterior variance of a new sample's fitted value, over σ².

    def optimism(self, working: Working) -> np.ndarray:
        """How far each fitted value has moved towards its own sample's response.

        A fitted value less this is nearly the leave-one-out prediction.
        """
        return self.leverage * self.residual * (1 if working.weights is None else working.weights)


@dataclass
class Baseline:
    """The final fixed effects. They go with the variants' effects times ``slope``."""

    intercept: float
    effects: np.ndarray  # Of the covariates.
    slope: float = 1.0
    summary: dict[str, Any] = field(default_factory=dict)  # The likelihood's own keys.
    warnings: list[str] = field(default_factory=list)


class Likelihood(ABC):
    is_revised = False  # Whether ``revised`` may change the working response.
    has_given_sigma2 = False  # Whether the user has fixed it.
    # The noise variance of the liability. If given, it replaces σ² in the shares of variance.
    latent_noise: float | None = None
    # How many times a fit of the first working response may understate the heritability.
    first_understatement = 1.0

    @abstractmethod
    def first(self) -> Working:
        """The working response before anything is known of the variants."""

    def revised(self, working: Working, fit: SampleFit) -> Working | None:
        """The next working response, or None once it has settled.

        Keeping the same ``weights`` saves computing X'X and the spectrum again.
        """
        return None

    def for_joint_fit(self, working: Working, fit: SampleFit) -> Working:
        """The working response for a fit with other traits, given the last one and its fit."""
        return working

    @abstractmethod
    def baseline(
        self, working: Working, fit: SampleFit, scores: np.ndarray, optimism: np.ndarray
    ) -> Baseline:
        """The final fixed effects, given each training sample's genetic score.

        ``optimism`` is how far each score has moved towards its own sample's response.
        """

    def population_weights(self) -> np.ndarray | None:
        """How many of the population each training sample stands for, if not equally many."""
        return None
