"""What the solver is asked to do. The options import this, so it must not import NumPy."""

from dataclasses import dataclass
from typing import Literal

PAPER_COMPONENTS = 20  # The size of the paper's grid.


def has_background(polygenic: str | float) -> bool:
    return polygenic not in ("off", 0)


@dataclass(frozen=True)
class Settings:
    """The options of ``mrash fit`` that concern the solver, with presets and defaults resolved."""

    polygenic: Literal["auto", "off"] | float = "auto"  # A number is a heritability.
    grid: Literal["auto", "paper"] | tuple[float, ...] = "auto"  # The mixture's variances.
    init: Literal["auto", "null", "lasso"] = "auto"  # "null" starts at zero, or from a file.
    order: Literal["natural", "random", "lasso"] = "random"  # "lasso": as they enter its path.
    fixed_pi: tuple[float, ...] | None = None  # The mixture's weights, from --fix-pi.
    standardize: bool = False
    intercept: bool = True
    max_iter: int = 1000
    stop_on: Literal["elbo", "pi"] = "elbo"
    tol: float | None = None  # None: the rule's own default.
    accelerate: bool = True
    spectrum: Literal["auto", "exact", "estimated"] = "auto"  # The eigenvalues of XX'.
    seed: int = 1
    maf_power: float | None = None  # None: it is learned.
    average: Literal["auto", "on", "off"] = "auto"  # The Gibbs chains, with simpler fits.
    draws: int = 0  # Posterior draws of the effects to keep.

    @property
    def has_background(self) -> bool:
        return has_background(self.polygenic)

    @property
    def needs_full_precision(self) -> bool:
        """Whether the stopping rule rules out rounded products and loosely solved updates."""
        return self.stop_on == "pi" or (self.tol is not None and self.tol < 1e-7)

    @property
    def takes_newton_steps(self) -> bool:
        """Newton steps move π and τ together, so both must be learned."""
        return self.accelerate and self.polygenic == "auto" and self.fixed_pi is None

    @property
    def chooses_grid(self) -> bool:
        """Whether the fit may widen the grid, or drop the mixture."""
        return self.grid == "auto" and self.fixed_pi is None
