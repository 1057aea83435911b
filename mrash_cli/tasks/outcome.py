"""What fitting one trait on one set of samples comes to."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Outcome:
    """``score`` and ``pred`` are for the samples held out, or else for those in training."""

    skipped: str | None = None  # The reason, if there is no fit.
    summary: dict[str, Any] = field(default_factory=dict)
    variants: np.ndarray | None = None  # Places in the cohort. Folds keep none.
    numbers: list[np.ndarray] = field(default_factory=list)  # As the model's columns.
    score: np.ndarray | None = None
    pred: np.ndarray | None = None
