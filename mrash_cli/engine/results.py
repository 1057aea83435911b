"""What the solver returns. These records travel unchanged from here to the model file."""

from dataclasses import dataclass, fields
from typing import NamedTuple, TypedDict

import numpy as np


@dataclass(frozen=True)
class Estimates:
    """One trait's arrays, in the units of its input, with an entry for each variant."""

    mean: np.ndarray  # The mean dosage in training.
    beta: np.ndarray
    beta_sparse: np.ndarray
    sd: np.ndarray
    pip: np.ndarray
    lfsr: np.ndarray

    def numbers(self) -> dict[str, np.ndarray]:
        """The arrays, under the names of their columns."""
        return {name: getattr(self, name.lower()) for name in NUMBER_COLUMNS}


NUMBER_COLUMNS = tuple(field.name.upper() for field in fields(Estimates))


class FitSummary(TypedDict):
    """The solver's part of a trait's summary. docs/outputs.md explains the keys."""

    n_variants: int
    n_constant: int
    n_background_only: int
    sigma2: float
    grid: list[float]
    pi: list[float]
    polygenic_variance: float
    tau: float
    omega: float
    pve_sparse: float
    pve_polygenic: float
    typical_d: float
    elbo: float
    elbo_correction: float
    elbo_exact: bool
    elbo_trace: list[float]
    iterations: int
    converged: bool
    stop_reason: str
    warnings: list[str]


class Fit(NamedTuple):
    estimates: Estimates
    summary: FitSummary
