"""The possible results of fitting one trait on one set of samples."""

from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.results import Estimates, FitSummary
from mrash_cli.model.summary import Summary
from mrash_cli.run.borrowing.correlations import Relation


@dataclass
class Skipped:
    """A gene that can't be fitted."""

    reason: str


@dataclass
class Fitted:
    """A fit on all samples, with SCORE and PRED for each of them."""

    summary: Summary
    score: np.ndarray
    pred: np.ndarray
    variants: np.ndarray  # Places in the cohort.
    estimates: Estimates
    relations: dict[str, Relation]  # With other traits, as seen from this one.
    correction: np.ndarray | float = 0.0  # As in HeldOut.


@dataclass
class HeldOut:
    """A fold, which keeps only its predictions for the samples held out."""

    summary: Summary
    score: np.ndarray
    pred: np.ndarray
    training_score: float  # The means of SCORE, and of the rest of PRED, in training.
    training_baseline: float
    # What takes a mean of records, and its PRED, to the average environment of training.
    correction: np.ndarray | float = 0.0


@dataclass
class SeparateFit:
    """A trait fitted by itself in the first round of --joint. Arrays cover the whole cohort."""

    weights: np.ndarray  # BETA of each variant.
    scores: np.ndarray  # SCORE of each sample.
    optimism: np.ndarray  # How far each score has moved towards its own sample's value.
    noise: np.ndarray  # Residuals times root relative weights, and 0 outside training.
    genetic: float  # The genetic variance.
    noise_variance: float
    first_slope: float  # See ``Likelihood.first_slope``.
    variance: float  # Of the whole trait, which for a disease is on the logistic scale.
    error: float  # The error variance of a new sample's score.
    summary: FitSummary
    estimates: Estimates | None  # For the trait's own variants. A fold has no use for them.


FinalOutcome = Skipped | Fitted | HeldOut
Outcome = FinalOutcome | SeparateFit
