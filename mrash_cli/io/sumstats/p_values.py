"""P-values as logarithms, so that the smallest do not underflow, and the z that they imply."""

import math
from functools import cache

import numpy as np

from mrash_cli.io.text.table import Piece

_SMALLEST_PRECISE = 1e-300


def read_log10_p(piece: Piece, column: int) -> np.ndarray:
    """log10 of a column of p-values, even of text such as 1e-400. A plain 0 gives -inf."""
    p = piece.numbers(column)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log10(p)
    tiny = np.flatnonzero((p >= 0) & (p < _SMALLEST_PRECISE))
    if len(tiny):
        for row, text in zip(tiny, piece.texts(column).take(tiny).to_pylist(), strict=True):
            digits, _, exponent = text.lower().replace(",", ".").replace("−", "-").partition("e")
            if float(digits) > 0:
                logs[row] = math.log10(float(digits)) + float(exponent or 0)
    return logs


def z_from_log10_p(log10_p: np.ndarray) -> np.ndarray:
    """|z| for two-sided p-values, to six digits. NaN for a p of 0 or above 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_minus_log_p, log_z = _curve()
        z = np.exp(np.interp(np.log(-math.log(10) * log10_p), log_minus_log_p, log_z, right=np.nan))
    z[log10_p == 0] = 0
    return z


@cache
def _curve() -> tuple[np.ndarray, np.ndarray]:
    """A table of log(-log p) and log z to interpolate in. It is nearly linear at both ends."""
    z = np.geomspace(1e-8, 1e5, 10_000)
    return np.log([-_log_p(value) for value in z.tolist()]), np.log(z)


def _log_p(z: float) -> float:
    """The natural log of the two-sided p-value of z."""
    if z < 1:
        return math.log1p(-math.erf(z / math.sqrt(2)))
    if z < 35:
        return math.log(math.erfc(z / math.sqrt(2)))
    # The asymptotic series of the normal tail, where erfc underflows.
    return -z * z / 2 - math.log(z * math.sqrt(math.pi / 2)) + math.log1p(3 / z**4 - 1 / z**2)
