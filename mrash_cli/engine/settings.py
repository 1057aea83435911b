"""What the solver is asked to do, and what it returns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Settings:
    polygenic: Literal["auto", "off"] | float = "auto"  # A number is a heritability.
    grid: Literal["auto", "paper"] | tuple[float, ...] = "auto"
    init: Literal["auto", "null", "lasso"] = "auto"
    order: Literal["natural", "random", "lasso"] = "random"
    fixed_pi: tuple[float, ...] | None = None
    fixed_sigma2: float | None = None
    standardize: bool = False
    intercept: bool = True
    max_iter: int = 1000
    stop_on: Literal["elbo", "pi"] = "elbo"
    tol: float | None = None  # None: the rule's own default.
    accelerate: bool = True
    spectrum: Literal["auto", "exact", "estimated"] = "auto"
    seed: int = 1

    @property
    def has_background(self) -> bool:
        return self.polygenic not in ("off", 0)

    @property
    def chooses_grid(self) -> bool:
        return self.grid == "auto" and self.fixed_pi is None


@dataclass
class Fit:
    """One trait's result, in the units of its input. Arrays have an entry for each variant."""

    beta: np.ndarray
    beta_sparse: np.ndarray
    sd: np.ndarray
    pip: np.ndarray
    lfsr: np.ndarray
    grid: np.ndarray
    pi: np.ndarray
    sigma2: float
    tau: float
    omega: float
    polygenic_variance: float
    pve_sparse: float
    pve_polygenic: float
    typical_d: float  # The typical x'V⁻¹x, in the units of the grid's inverse.
    n_barred: int  # Rare variants that were kept out of the mixture.
    elbo_trace: list[float]
    elbo_correction: float  # The part of the last ELBO that is no strict bound.
    elbo_exact: bool
    iterations: int
    stop_reason: str
    warnings: list[str]

    @property
    def converged(self) -> bool:
        return self.stop_reason != "max_iter"
