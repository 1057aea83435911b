"""How a file's numbers were rounded, and the z that its most exact columns give.

Consortia often publish effects and standard errors with three or four decimals. In a large study
that leaves the standard error one digit, and their ratio can be wrong by a third.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mrash_cli.io.sumstats.p_values import z_from_log10_p
from mrash_cli.io.sumstats.rows import ENOUGH, sample_of

# Rounding to more decimals or more significant digits than these does no harm.
_MOST_DECIMALS = 7
_MOST_DIGITS = 4
_NEGLIGIBLE = 0.01  # An error in z. It is a tenth of the least noise that a fit allows for.
_SMALLEST_USUAL_P = -15  # In log10. Programs put a floor under p at about 1e-16, or 1e-300.


class RoundedZ(NamedTuple):
    """z-scores, and bounds on what the file's rounding did to them. One entry for each row."""

    z: np.ndarray
    z_error: np.ndarray  # The most by which z is off, not counting the rounding of the SE.
    se_error: np.ndarray  # The most by which the SE is off, as a share of it.
    is_ratio: np.ndarray  # Whether z is the effect over the SE, and so has the SE's error too.


def rounding_errors(values: np.ndarray) -> np.ndarray:
    """Half a unit in the last place that each value was written with. 0 if it is not rounded."""
    with np.errstate(divide="ignore"):
        return 10 ** _log_errors(np.log10(np.abs(values)))


def _log_errors(logs: np.ndarray) -> np.ndarray:
    """``rounding_errors`` with values and errors in log10, since p can be too small for a float.

    A column has a fixed number of decimals, or of significant digits, or both as limits.
    """
    sample = logs[sample_of(len(logs))]
    sample = sample[sample < np.inf]
    places = np.full(len(logs), -np.inf)
    if len(sample) < ENOUGH or not np.isfinite(sample).any():
        return places
    for is_significant, most in ((False, _MOST_DECIMALS), (True, _MOST_DIGITS)):
        for digits in range(1, most + 1):
            if np.mean(_last_places(sample, digits, is_significant)[1]) > 0.99:
                last, fits = _last_places(logs, digits, is_significant)
                places = np.where(fits, np.maximum(places, last), places)
                break
    return places - np.log10(2)


def _last_places(
    logs: np.ndarray, digits: int, is_significant: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The power of ten of the last of these digits, and whether each value ends there."""
    last = np.floor(logs + 1e-9) + 1 - digits if is_significant else np.full(len(logs), -digits)
    with np.errstate(invalid="ignore", over="ignore"):
        units = 10 ** (logs - last)
        # The tolerance lets pass what has been through single precision.
        ends_there = (np.abs(units - np.rint(units)) < 1e-3) & (units > 0.5)
    return last, ends_there | (logs == -np.inf)


def range_of_ratio(
    beta: np.ndarray, beta_error: np.ndarray, se: np.ndarray, se_error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bounds of |beta / se|. ``se_error`` is relative, ``beta_error`` not."""
    size = np.abs(beta)
    return (size - beta_error) / (se * (1 + se_error)), (size + beta_error) / (se * (1 - se_error))


def most_exact_z(
    numbers: dict[str, np.ndarray],
    beta: np.ndarray,
    beta_error: np.ndarray,
    se: np.ndarray,
    se_error: np.ndarray,
) -> RoundedZ:
    """Each row's z, from the columns that rounding has harmed least.

    ``numbers`` are the file's columns by key. Another column gives z where it is more exact than
    beta / se, and agrees with that to within their rounding. Otherwise it may be of another test.
    ``se`` and ``se_error`` are refined in place.
    """
    z = beta / se
    z_error = beta_error / se
    is_ratio = np.ones(len(beta), bool)
    rows = np.flatnonzero(z_error + se_error * np.abs(z) > _NEGLIGIBLE)
    if len(rows):
        least, most = range_of_ratio(beta[rows], beta_error[rows], se[rows], se_error[rows])
        widths = most - least
        signs = np.sign(beta[rows])
        if "z" in numbers and (numbers["z"] < 0).any():
            signs = np.where(signs == 0, np.sign(numbers["z"][rows]), signs)
        for low, high in _ranges_of_z(numbers, rows):
            is_better = (high - low < widths) & (low <= most) & (high >= least)
            widths[is_better] = (high - low)[is_better]
            size = (high + low)[is_better] / 2
            better = rows[is_better]
            z[better] = signs[is_better] * size
            is_ratio[better] = False
            # An effect that was rounded to 0 has lost its sign.
            z_error[better] = np.where(z[better], widths[is_better] / 2, 3**0.5 * size)
    # A large effect has more significant digits than its SE, so beta / z gives a better SE.
    rows = np.flatnonzero(~is_ratio & (np.abs(z) > 2 * z_error))
    z_share = z_error[rows] / np.abs(z[rows])
    low, high = range_of_ratio(beta[rows], beta_error[rows], np.abs(z[rows]), z_share)
    low = np.maximum(low, se[rows] * (1 - se_error[rows]))
    high = np.minimum(high, se[rows] * (1 + se_error[rows]))
    se[rows] = (high + low) / 2
    se_error[rows] = np.abs(high - low) / (high + low)
    return RoundedZ(z, z_error.astype(np.float32), se_error.astype(np.float32), is_ratio)


def _ranges_of_z(
    numbers: dict[str, np.ndarray], rows: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each column that gives |z|: the lower and upper bounds of |z| at these rows."""
    for key, to_size in (("z", np.abs), ("chisq", np.sqrt)):
        if key in numbers:
            values = np.abs(numbers[key][rows])
            errors = rounding_errors(numbers[key])[rows]
            yield to_size(np.maximum(values - errors, 0)), to_size(values + errors)
    if "log10_p" in numbers:
        logs = numbers["log10_p"]
        errors = rounding_errors(numbers["log10_p"])[rows]
        yield _range_from_p(logs, rows, errors, errors)
    if "p" in numbers:
        logs = numbers["p"]
        shares = 10 ** (_log_errors(logs)[rows] - logs[rows])
        yield _range_from_p(logs, rows, -np.log10(1 - shares), np.log10(1 + shares))


def _range_from_p(
    logs: np.ndarray, rows: np.ndarray, below: np.ndarray, above: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds of |z|, if the true log10 p is at most ``below`` under or ``above`` over ``logs``.

    A smallest p that is tiny and repeated is taken for a program's floor, and has no upper bound.
    """
    low = z_from_log10_p(np.minimum(logs[rows] + above, 0))
    high = z_from_log10_p(logs[rows] - below)
    floor = np.min(logs, initial=0, where=np.isfinite(logs))
    if floor < _SMALLEST_USUAL_P and np.count_nonzero(logs == floor) > 1:
        high[logs[rows] == floor] = np.inf
    return low, high
