"""What the solver is asked to do. The options import this, so it must not import NumPy."""

from dataclasses import dataclass
from typing import Literal

PAPER_COMPONENTS = 20  # The size of the paper's grid.


def has_background(polygenic: str | float) -> bool:
    return polygenic not in ("off", 0)


@dataclass(frozen=True)
class Settings:
    """Each field is the option of that name, once presets and defaults are resolved."""

    polygenic: Literal["auto", "off"] | float = "auto"  # A number is a heritability.
    grid: Literal["auto", "paper"] | tuple[float, ...] = "auto"
    init: Literal["auto", "null", "lasso"] = "auto"
    order: Literal["natural", "random", "lasso"] = "random"
    fixed_pi: tuple[float, ...] | None = None
    standardize: bool = False
    intercept: bool = True
    max_iter: int = 1000
    stop_on: Literal["elbo", "pi"] = "elbo"
    tol: float | None = None  # None: the rule's own default.
    accelerate: bool = True
    spectrum: Literal["auto", "exact", "estimated"] = "auto"
    seed: int = 1
    maf_power: float | None = None  # None: it is learned.
    average: Literal["auto", "on", "off"] = "auto"
    draws: int = 0

    @property
    def has_background(self) -> bool:
        return has_background(self.polygenic)

    @property
    def is_exacting(self) -> bool:
        """Whether the stopping rule is too strict for rounded products and rough updates."""
        return self.stop_on == "pi" or (self.tol is not None and self.tol < 1e-7)

    @property
    def takes_newton_steps(self) -> bool:
        """Newton steps move π and τ together, so both must be learned."""
        return self.accelerate and self.polygenic == "auto" and self.fixed_pi is None

    @property
    def chooses_grid(self) -> bool:
        """Whether the fit may widen the grid, or drop the mixture."""
        return self.grid == "auto" and self.fixed_pi is None
