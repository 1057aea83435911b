"""The intercept and covariates: effects that are fitted by least squares."""

import numpy as np

_NEW_SHARE = 1e-7  # A column that adds less than this share of its length is collinear.


class FixedEffects:
    """``basis`` has orthonormal rows that span the intercept and the columns of ``covariates``.

    ``kept`` lists the columns that add to those before them. With ``weights``, whose mean need not
    be 1, each sample's values are first multiplied by its root weight.
    """

    def __init__(
        self, covariates: np.ndarray, intercept: bool, weights: np.ndarray | None = None
    ) -> None:
        n, count = covariates.shape
        self.covariates, self.intercept, self.weights = covariates, intercept, weights
        self.roots = np.ones(n) if weights is None else np.sqrt(weights)
        self.means = self._mean(covariates)
        columns = (covariates - self.means if intercept else covariates) * self.roots[:, None]
        basis = np.tile(self.roots / np.linalg.norm(self.roots), (intercept + count, 1))
        self.kept: list[int] = []
        for number in range(count):
            earlier = basis[: intercept + len(self.kept)]
            left = columns[:, number].copy()
            length = np.linalg.norm(left)
            for _ in range(2):  # Once leaves rounding errors along the earlier rows.
                left -= earlier.T @ (earlier @ left)
            if np.linalg.norm(left) > _NEW_SHARE * length:
                basis[len(earlier)] = left / np.linalg.norm(left)
                self.kept.append(number)
        self.basis = basis[: intercept + len(self.kept)]
        self._triangle = self.basis[intercept:] @ columns[:, self.kept]

    def reweighted(self, weights: np.ndarray | None) -> "FixedEffects":
        return (
            self
            if weights is self.weights
            else FixedEffects(self.covariates, self.intercept, weights)
        )

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return (
            values.mean(0) if self.weights is None else self.weights @ values / self.weights.sum()
        )

    def unexplained(self, y: np.ndarray) -> np.ndarray:
        """What these effects leave of y, times the root weights."""
        centred = (y - self._mean(y) if self.intercept else y) * self.roots
        return centred - self.basis.T @ (self.basis @ centred)

    def solve(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """The intercept, and an effect for each covariate: 0 for those not kept."""
        mean = float(self._mean(y)) if self.intercept else 0.0
        effects = np.zeros(len(self.means))
        along = self.basis[self.intercept :] @ ((y - mean) * self.roots)
        effects[self.kept] = np.linalg.solve(np.triu(self._triangle), along)
        return (mean - float(self.means @ effects) if self.intercept else 0.0), effects
