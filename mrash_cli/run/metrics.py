"""How well predictions agree with observations."""

import math
from typing import Any

import numpy as np

from mrash_cli.engine.design.unshrunk import Unshrunk

NAMES = {
    "r2": "R2",
    "correlation": "Correlation",
    "rmse": "RMSE",
    "calibration_slope": "Slope",
    "r2_gain": "R2 gain",
    "auc": "AUC",
}
_CELLS = 1 << 21  # Resampling weights held at once.


class _Comparison:
    """Each metric as a function of sample weights, so that resampling needs no copies."""

    def __init__(
        self, y: np.ndarray, pred: np.ndarray, score: np.ndarray, covariates: np.ndarray
    ) -> None:
        centred = [y - y.mean(), pred - pred.mean() if np.ptp(pred) else np.zeros(len(y))]
        a, b = centred
        self._products = np.column_stack([a, b, a * a, a * b, b * b, (y - pred) ** 2])
        # An orthonormal basis keeps the regressions well conditioned, whatever the units.
        nested = Unshrunk(np.column_stack([covariates, score]), intercept=True)
        self._score_adds = covariates.shape[1] in nested.kept
        self._regression = np.vstack([nested.basis * len(y) ** 0.5, a / (a.std() or 1)])
        self._is_case = y == y.max() if len(np.unique(y)) == 2 else None
        self._order = np.argsort(pred, kind="stable")
        self._ties = np.flatnonzero(np.diff(pred[self._order], prepend=-np.inf))

    def __call__(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """``weights`` has one row, which adds up to 1, for each resample."""
        a, b, aa, ab, bb, error = (weights @ self._products).T
        variance, covariance, spread = aa - a * a, ab - a * b, bb - b * b
        variance = np.where(variance > 1e-12 * aa, variance, np.nan)
        spread = np.where(spread > 1e-12 * bb, spread, np.nan)
        values = {
            "r2": 1 - error / variance,
            "correlation": covariance / np.sqrt(variance * spread),
            "rmse": np.sqrt(error),
            "calibration_slope": covariance / spread,
        }
        beyond = self._beyond_covariates(weights) * np.where(np.isnan(variance), np.nan, 1)
        values["r2_gain"], values["partial_correlation"] = beyond
        return values if self._is_case is None else values | {"auc": self._auc(weights)}

    def _beyond_covariates(self, weights: np.ndarray) -> np.ndarray:
        """The R² that the score adds to a regression on the covariates, and its correlation.

        Both are negative if the score predicts backwards.
        """
        if not self._score_adds:
            return np.zeros((2, len(weights)))
        grams = np.array([(self._regression * row) @ self._regression.T for row in weights])
        inverse = np.linalg.pinv(grams[:, :-2, :-2], 1e-10, hermitian=True)
        left = grams[:, -2:, -2:] - grams[:, -2:, :-2] @ inverse @ grams[:, :-2, -2:]
        correlation = left[:, 0, 1] / np.sqrt(left[:, 0, 0] * left[:, 1, 1])
        variance = grams[:, -1, -1] - grams[:, 0, -1] ** 2
        return np.array([correlation * np.abs(correlation) * left[:, 1, 1] / variance, correlation])

    def _auc(self, weights: np.ndarray) -> np.ndarray:
        assert self._is_case is not None
        cases, controls = (
            np.add.reduceat((weights * group)[:, self._order], self._ties, axis=1)
            for group in (self._is_case, ~self._is_case)
        )
        below = np.cumsum(controls, axis=1) - controls / 2
        return (cases * below).sum(1) / (cases.sum(1) * controls.sum(1))


def measure(
    y: np.ndarray,
    pred: np.ndarray,
    score: np.ndarray,
    baseline: np.ndarray,
    covariates: np.ndarray | None = None,
    resamples: int = 0,
    seed: int = 1,
) -> dict[str, Any]:
    """The metrics, None where undefined, and their 95% percentile intervals if resampling.

    Without ``covariates``, the model's own covariate effects, ``baseline``, stand for them.
    """
    n = len(y)
    if covariates is None:
        varies = np.ptp(baseline) > 1e-7 * max(np.abs(pred).max(), np.abs(score).max())
        covariates = baseline[:, None] if varies else np.empty((n, 0))
    compare = _Comparison(y, pred, score, covariates)
    with np.errstate(divide="ignore", invalid="ignore"):
        estimates = {
            name: float(value[0]) for name, value in compare(np.full((1, n), 1 / n)).items()
        }
        generator, step, draws = np.random.default_rng(seed), max(1, _CELLS // n), []
        for start in range(0, resamples, step):
            picks = generator.integers(n, size=(min(step, resamples - start), n))
            draws.append(compare(np.array([np.bincount(row, minlength=n) for row in picks]) / n))
    result: dict[str, Any] = {"n": n}
    result |= {name: value if math.isfinite(value) else None for name, value in estimates.items()}
    if draws:
        result["intervals"] = {}
        for name in estimates:
            values = np.concatenate([draw[name] for draw in draws])
            values = values[np.isfinite(values)]
            ends = np.quantile(values, [0.025, 0.975]).tolist() if len(values) else None
            result["intervals"][name] = ends
    return result
