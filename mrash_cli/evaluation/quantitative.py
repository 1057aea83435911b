"""The metrics of any trait, taken as numbers."""

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects


class Comparison:
    """Each metric as a function of sample weights, so that resampling needs no copies."""

    def __init__(
        self, y: np.ndarray, pred: np.ndarray, score: np.ndarray, covariates: np.ndarray
    ) -> None:
        a = y - y.mean()
        b = pred - pred.mean() if np.ptp(pred) else np.zeros(len(y))
        self._products = np.column_stack([a, b, a * a, a * b, b * b, (y - pred) ** 2])
        # An orthonormal basis keeps the regressions well conditioned, whatever the units.
        nested = FixedEffects(np.column_stack([covariates, score]), intercept=True)
        self._score_adds = covariates.shape[1] in nested.kept
        self._regression = np.vstack([nested.basis * len(y) ** 0.5, a / (a.std() or 1)])

    def __call__(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """``weights`` has one row, which adds up to 1, for each resample."""
        a, b, aa, ab, bb, error = (weights @ self._products).T
        y_variance = aa - a * a
        pred_variance = bb - b * b
        covariance = ab - a * b
        y_variance = np.where(y_variance > 1e-12 * aa, y_variance, np.nan)
        pred_variance = np.where(pred_variance > 1e-12 * bb, pred_variance, np.nan)
        values = {
            "r2": 1 - error / y_variance,
            "correlation": covariance / np.sqrt(y_variance * pred_variance),
            "rmse": np.sqrt(error),
            "calibration_slope": covariance / pred_variance,
        }
        beyond = self._beyond_covariates(weights) * np.where(np.isnan(y_variance), np.nan, 1)
        values["r2_gain"], values["partial_correlation"] = beyond
        return values

    def _beyond_covariates(self, weights: np.ndarray) -> np.ndarray:
        """The R² that the score adds to a regression on the covariates, and its correlation.

        Both are negative if the score predicts backwards.
        """
        if not self._score_adds:
            return np.zeros((2, len(weights)))
        grams = np.array([(self._regression * row) @ self._regression.T for row in weights])
        inverse = np.linalg.pinv(grams[:, :-2, :-2], 1e-10, hermitian=True)
        # The covariances of the score and the trait, given the covariates.
        left = grams[:, -2:, -2:] - grams[:, -2:, :-2] @ inverse @ grams[:, :-2, -2:]
        correlation = left[:, 0, 1] / np.sqrt(left[:, 0, 0] * left[:, 1, 1])
        variance = grams[:, -1, -1] - grams[:, 0, -1] ** 2
        return np.array([correlation * np.abs(correlation) * left[:, 1, 1] / variance, correlation])
