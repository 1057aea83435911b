"""The intercept and covariates: effects that are fitted by least squares."""

import numpy as np

_NEW_SHARE = 1e-7  # A column that adds less than this share of its length is collinear.


class Unshrunk:
    """``basis`` has orthonormal rows that span the intercept and the columns of ``covariates``.

    ``kept`` lists the columns that add to those before them.
    """

    def __init__(self, covariates: np.ndarray, intercept: bool) -> None:
        n, count = covariates.shape
        self.intercept, self.means = intercept, covariates.mean(0)
        columns = covariates - self.means if intercept else covariates
        basis = np.full((intercept + count, n), n**-0.5)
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

    def solve(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """The intercept, and an effect for each covariate: 0 for those not kept."""
        mean = float(y.mean()) if self.intercept else 0.0
        effects = np.zeros(len(self.means))
        along = self.basis[self.intercept :] @ (y - mean)
        effects[self.kept] = np.linalg.solve(np.triu(self._triangle), along)
        return (mean - float(self.means @ effects) if self.intercept else 0.0), effects
