"""Plain logistic regression, on a few columns."""

from typing import NamedTuple

import numpy as np

_SEPARATED = 18.0  # Log odds that still grow this far from the offset are a sign of separation.
_MAX_STEPS = 100  # Of Newton's method. It only ends a fit that does not converge.


def expit(log_odds: np.ndarray) -> np.ndarray:
    return np.exp(-np.logaddexp(0, -log_odds))


class Logistic(NamedTuple):
    log_odds: np.ndarray  # Fitted, with the offset.
    is_separated: bool  # Whether the likelihood had no maximum, so that Firth's penalty was used.


def _newton(
    basis: np.ndarray, y: np.ndarray, offset: np.ndarray, penalised: bool
) -> tuple[np.ndarray, bool]:
    """The fitted log odds, and whether they converged. The penalty is Firth's."""

    def objective(log_odds: np.ndarray) -> float:
        value = y @ log_odds - np.logaddexp(0, log_odds).sum()
        if penalised:
            weights = expit(log_odds) * expit(-log_odds)
            value += np.linalg.slogdet((basis * weights) @ basis.T)[1] / 2
        return float(value)

    log_odds = offset - basis.T @ (basis @ offset)
    for _ in range(_MAX_STEPS):
        risk = expit(log_odds)
        weights = risk * expit(-log_odds)
        errors = y - risk
        inverse = np.linalg.pinv((basis * weights) @ basis.T, 1e-15, hermitian=True)
        if penalised:
            errors += weights * np.einsum("ci,ci->i", basis, inverse @ basis) * (0.5 - risk)
        step = basis.T @ (inverse @ (basis @ errors))
        before = objective(log_odds)
        while np.abs(step).max() > 1e-9 and objective(log_odds + step) < before - 1e-10:
            step /= 2
        log_odds = log_odds + step
        if np.abs(step).max() < 1e-8:
            return log_odds, True
        # Under separation, Newton's steps stay near 1 while the likelihood stops rising.
        is_far = np.abs(log_odds - offset) > _SEPARATED
        if not penalised and (np.abs(step[is_far]) > 0.5).any() and abs(step @ errors) < 1e-6:
            break
    return log_odds, False


def logistic_regression(basis: np.ndarray, y: np.ndarray, offset: np.ndarray) -> Logistic:
    """Regress y on ``basis``, which is terms x samples with orthonormal rows.

    y holds 0 and 1, or probabilities. ``offset`` is added to each sample's log odds.
    """
    if not len(basis):
        return Logistic(offset, False)
    log_odds, has_maximum = _newton(basis, y, offset, penalised=False)
    if has_maximum:
        return Logistic(log_odds, False)
    return Logistic(_newton(basis, y, offset, penalised=True)[0], True)
