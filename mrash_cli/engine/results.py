"""What the solver returns. These records travel unchanged from here to the model file."""

from dataclasses import dataclass, fields, replace
from typing import TypedDict

import numpy as np

# The share of BETA that each fit has: "variational", "chains", "early_stopped" or "ridge".
Composition = dict[str, float]


@dataclass(frozen=True)
class Estimates:
    """One trait's arrays, in the units of its input, with an entry for each variant."""

    mean: np.ndarray  # The mean dosage in training.
    beta: np.ndarray  # The weight of one allele in the score.
    beta_sparse: np.ndarray  # The posterior mean of the sparse effect.
    sd: np.ndarray  # Its posterior standard deviation.
    pip: np.ndarray  # The chance that it is not 0.
    lfsr: np.ndarray  # The chance that it is 0 or has the other sign.
    draws: np.ndarray | None = None  # Draws x variants: draws of the whole effect, less beta.
    prior_sd: np.ndarray | None = None  # Of the whole effect. Kept with draws, for reliabilities.

    def times(self, factor: float | np.ndarray) -> "Estimates":
        """With the effects in other units: the same for all variants, or one for each."""
        if np.all(factor == 1):
            return self
        size = np.abs(factor)
        factors = {"beta": factor, "beta_sparse": factor, "sd": size}
        if self.draws is not None:
            factors |= {"draws": np.asarray(factor, np.float32), "prior_sd": size}
        return replace(self, **{name: getattr(self, name) * own for name, own in factors.items()})

    def take(self, variants: np.ndarray) -> "Estimates":
        """For the variants at these places, or under this mask."""
        arrays = {field.name: getattr(self, field.name) for field in fields(Estimates)}
        return Estimates(**{name: v[..., variants] for name, v in arrays.items() if v is not None})

    def numbers(self) -> dict[str, np.ndarray]:
        """The arrays, under the names of their columns."""
        return {name: getattr(self, name.lower()) for name in NUMBER_COLUMNS}


NUMBER_COLUMNS = tuple(f.name.upper() for f in fields(Estimates) if f.default is not None)


@dataclass
class BeforeBorrowing:
    """A trait's fit before any external score had a coefficient."""

    heritability: float
    heritability_se: float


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
    revisions: int
    converged: bool
    stop_reason: str
    warnings: list[str]
    maf_power: float
    maf_power_se: float | None
    averaged_sweeps: int
    beta_composition: Composition
    enrichment: dict[str, dict[str, float | None]]
