"""The precision with which the data measure each effect, given that all others are uncertain.

The ELBO counts only the background's uncertainty, τ. Giving the other columns a further variance
ω corrects it for the mixture's. At ω = 0 it is the plain ELBO. docs/model.md derives this.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.spectrum import Spectrum

# Taking a column's own ω out of its d magnifies errors by up to 1 + ω x'x, so ω x'x has a limit.
MAX_MAGNIFICATION = 10.0


class Cavity(NamedTuple):
    d: np.ndarray  # x'V⁻¹x, where V gives this column the variance τ and all others τ + ω.
    coupling: np.ndarray  # How fast d falls as ω grows.
    log_determinant: float  # What stands for log det V in the objective.
    shortfall: float  # Of the sum of all x'V⁻¹x from their trace, where these are estimated.


def cavity_at(spectrum: Spectrum, tau: float, omega: float) -> Cavity:
    d, fall = spectrum.precisions(tau + omega)
    kept = np.maximum(1 - omega * d, 1 / (1 + MAX_MAGNIFICATION))  # Less only by error.
    return Cavity(
        d / kept,
        (fall - d * d) / (kept * kept),
        spectrum.log_determinant(tau + omega) + float(np.log(kept).sum()),
        spectrum.trace(tau + omega) - float(d.sum()),
    )
