"""The precision with which the data measure each effect, given that all others are uncertain.

The plain ELBO counts only the uncertainty of the background, whose variance is τ, and so overstates
what it costs to give correlated variants sparse effects. Here all other columns get a further
variance ω that stands in for the mixture, as in the cavity distribution of expectation propagation.
At ω = 0 this is the plain ELBO. docs/method.md derives it.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.spectrum import Spectrum

# The limit of ω x'x. Taking a column's own ω out of its d magnifies errors by up to 1 + ω x'x.
MAX_MAGNIFICATION = 10.0


class Cavity(NamedTuple):
    d: np.ndarray  # x'V⁻¹x, where V gives this column the variance τ and all others τ + ω.
    coupling: np.ndarray  # For each column, -∂d/∂ω.
    log_determinant: float  # What stands for log det V in the objective.
    shortfall: float  # The trace of V⁻¹XX' less the sum of all x'V⁻¹x: 0 if these are exact.


def cavity_at(spectrum: Spectrum, tau: float, omega: float) -> Cavity:
    d, decrease = spectrum.precisions(tau + omega)
    # By the Sherman-Morrison formula, taking out a column's own ω divides its d by this.
    divisor = np.maximum(1 - omega * d, 1 / (1 + MAX_MAGNIFICATION))  # It is less only by error.
    return Cavity(
        d=d / divisor,
        coupling=(decrease - d * d) / (divisor * divisor),
        log_determinant=spectrum.log_determinant(tau + omega) + float(np.log(divisor).sum()),
        shortfall=spectrum.trace(tau + omega) - float(d.sum()),
    )
