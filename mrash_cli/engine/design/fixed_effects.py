"""The fixed effects: the intercept and covariates, which are fitted by least squares."""

import numpy as np

_LEAST_NEW_SHARE = 1e-7  # A column that adds less than this share of its length is collinear.


class FixedEffects:
    """A QR decomposition of the intercept and ``covariates``, which have a row for each sample.

    The samples' ``weights`` need not average 1.

    ``basis`` has orthonormal rows that span the intercept and the covariates, after each sample's
    values are multiplied by the square root of its weight. ``kept`` lists the covariates that are
    not collinear with those before them.
    """

    def __init__(
        self, covariates: np.ndarray, intercept: bool, weights: np.ndarray | None = None
    ) -> None:
        n, count = covariates.shape
        self.covariates = covariates
        self.intercept = intercept
        self.weights = weights
        self.sqrt_weights = np.ones(n) if weights is None else np.sqrt(weights)
        self.means = self._mean(covariates)
        centred = covariates - self.means if intercept else covariates
        columns = centred * self.sqrt_weights[:, None]
        # Gram-Schmidt. The first row is the intercept's, if there is one. The others are
        # placeholders until their covariate is reached.
        intercept_row = self.sqrt_weights / np.linalg.norm(self.sqrt_weights)
        basis = np.tile(intercept_row, (intercept + count, 1))
        self.kept: list[int] = []
        for number in range(count):
            earlier = basis[: intercept + len(self.kept)]
            new = columns[:, number].copy()
            length = np.linalg.norm(new)
            for _ in range(2):  # Once leaves rounding errors along the earlier rows.
                new -= earlier.T @ (earlier @ new)
            if np.linalg.norm(new) > _LEAST_NEW_SHARE * length:
                basis[len(earlier)] = new / np.linalg.norm(new)
                self.kept.append(number)
        self.basis = basis[: intercept + len(self.kept)]
        self._triangle = self.basis[intercept:] @ columns[:, self.kept]  # The R of QR.

    def reweighted(self, weights: np.ndarray | None) -> "FixedEffects":
        if weights is self.weights:
            return self
        return FixedEffects(self.covariates, self.intercept, weights)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        if self.weights is None:
            return values.mean(0)
        return self.weights @ values / self.weights.sum()

    def weighted_residuals(self, y: np.ndarray) -> np.ndarray:
        """The residuals of y on these effects, times the square roots of the weights."""
        centred = (y - self._mean(y) if self.intercept else y) * self.sqrt_weights
        return centred - self.basis.T @ (self.basis @ centred)

    def solve(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """The intercept, and an effect for each covariate: 0 for those not kept."""
        mean = float(self._mean(y)) if self.intercept else 0.0
        q_times_y = self.basis[self.intercept :] @ ((y - mean) * self.sqrt_weights)
        effects = np.zeros(len(self.means))
        effects[self.kept] = np.linalg.solve(np.triu(self._triangle), q_times_y)
        intercept = mean - float(self.means @ effects) if self.intercept else 0.0
        return intercept, effects
