"""What fitting one trait on one set of samples comes to."""

from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.results import Estimates
from mrash_cli.model.summary import Summary


@dataclass
class Skipped:
    reason: str


@dataclass
class Fitted:
    """``score`` and ``pred`` are for the training samples."""

    summary: Summary
    score: np.ndarray
    pred: np.ndarray
    variants: np.ndarray  # Places in the cohort.
    estimates: Estimates


@dataclass
class HeldOut:
    """A fold, which keeps only its predictions for the samples held out."""

    summary: Summary
    score: np.ndarray
    pred: np.ndarray
    training_score: float  # The means of SCORE, and of the rest of PRED, in training.
    training_baseline: float


Outcome = Skipped | Fitted | HeldOut
