"""The metrics of any trait, taken as numbers."""

import numpy as np

from mrash_cli.engine.design.fixed_effects import FixedEffects


class Comparison:
    """Each metric as a function of sample weights, so that resampling needs no copies."""

    def __init__(
        self, y: np.ndarray, pred: np.ndarray, score: np.ndarray, covariates: np.ndarray
    ) -> None:
        errors = y - pred
        y = y - y.mean()
        pred = pred - pred.mean() if np.ptp(pred) else np.zeros(len(y))
        # Samples x 6. The metrics are functions of these columns' weighted means.
        self._products = np.column_stack([y, pred, y * y, y * pred, pred * pred, errors**2])
        # An orthonormal basis keeps the regressions well conditioned, whatever the units.
        nested = FixedEffects(np.column_stack([covariates, score]), intercept=True)
        self._score_adds = covariates.shape[1] in nested.kept
        # Rows with a mean square of 1: the intercept, the covariates, the score and the trait.
        self._regression = np.vstack([nested.basis * len(y) ** 0.5, y / (y.std() or 1)])

    def __call__(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """``weights`` has one row, which adds up to 1, for each resample."""
        y_mean, pred_mean, y_square, product, pred_square, error = (weights @ self._products).T
        y_variance = y_square - y_mean * y_mean
        pred_variance = pred_square - pred_mean * pred_mean
        covariance = product - y_mean * pred_mean
        # A variance that is only rounding leaves the metrics undefined.
        y_variance = np.where(y_variance > 1e-12 * y_square, y_variance, np.nan)
        pred_variance = np.where(pred_variance > 1e-12 * pred_square, pred_variance, np.nan)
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
        # Resamples x rows x rows: the weighted mean products of the rows of ``_regression``.
        products = np.array([(self._regression * row) @ self._regression.T for row in weights])
        fixed = slice(None, -2)  # The intercept and the covariates.
        pair = slice(-2, None)  # The score and the trait.
        inverse = np.linalg.pinv(products[:, fixed, fixed], 1e-10, hermitian=True)
        explained = products[:, pair, fixed] @ inverse @ products[:, fixed, pair]
        partial = products[:, pair, pair] - explained  # The pair's covariances given the rest.
        correlation = partial[:, 0, 1] / np.sqrt(partial[:, 0, 0] * partial[:, 1, 1])
        trait_variance = products[:, -1, -1] - products[:, 0, -1] ** 2
        gain = correlation * np.abs(correlation) * partial[:, 1, 1] / trait_variance
        return np.array([gain, correlation])
