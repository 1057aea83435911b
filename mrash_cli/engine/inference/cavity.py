"""The precision with which the data measure each effect, given that all others are uncertain.

The plain ELBO counts only the uncertainty of the background, whose variance is τ, and so overstates
what it costs to give correlated variants sparse effects. Here all other columns get a further
variance ω that stands in for the mixture, as in the cavity distribution of expectation propagation.
At ω = 0 this is the plain ELBO. docs/method.md has the formulas, under "The correction".
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.spectrum import Spectrum

# The limit of ω x'x. Taking a column's own ω out of its d magnifies errors by up to 1 + ω x'x.
MAX_OMEGA_TIMES_D = 10.0


class Cavity(NamedTuple):
    """With W = I + (τ + ω)XX', and x a column of X."""

    d: np.ndarray  # For each column, x'(W - ωxx')⁻¹x: its own ω is taken out.
    minus_slope: np.ndarray  # For each column, -∂d/∂ω.
    log_determinant: float  # log det W - Σ log(1 + ωd), which replaces log det V in the objective.
    trace_error: float  # The trace of W⁻¹XX' less the sum of all x'W⁻¹x: 0 if these are exact.


def cavity_at(spectrum: Spectrum, tau: float, omega: float) -> Cavity:
    d, minus_slope = spectrum.precisions(tau + omega)  # x'W⁻¹x, and minus its derivative in τ.
    # By the Sherman-Morrison formula, taking out a column's own ω divides its d by this.
    # Only an error in an estimated d can take the divisor below the floor.
    divisor = np.maximum(1 - omega * d, 1 / (1 + MAX_OMEGA_TIMES_D))
    return Cavity(
        d=d / divisor,
        minus_slope=(minus_slope - d * d) / (divisor * divisor),
        log_determinant=spectrum.log_determinant(tau + omega) + float(np.log(divisor).sum()),
        trace_error=spectrum.trace(tau + omega) - float(d.sum()),
    )
