"""The possible results of fitting one trait on one set of samples."""

from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.joint.start import JointStart
from mrash_cli.engine.likelihoods.interface import SampleFit, Working
from mrash_cli.engine.results import Estimates, FitSummary
from mrash_cli.model.summary import Summary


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
    correction: np.ndarray | float = 0.0  # As in HeldOut.
    filled: np.ndarray | None = None  # From a joint fit: PRED of the samples that lack the trait.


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
    """A trait fitted by itself, for a joint fit to start from. It has all the cohort's variants."""

    start: JointStart
    summary: FitSummary
    working: Working
    samples: SampleFit
    weights: np.ndarray  # BETA.
    borrowed: np.ndarray  # The part of it that is from --borrow.


FinalOutcome = Skipped | Fitted | HeldOut
Outcome = FinalOutcome | SeparateFit
