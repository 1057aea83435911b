"""Eigenvalues in single precision, which is all that the kernels' products have."""

import numpy as np

# np.linalg.eigh always works in float64, at twice the cost. This is the routine behind it.
_eigh = getattr(getattr(np.linalg, "_umath_linalg", None), "eigh_lo", None)


def decompose(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues, and float32 eigenvectors, of a positive semidefinite matrix."""
    values, vectors = (_eigh or np.linalg.eigh)(matrix.astype(np.float32))
    if np.isnan(values).any():  # How it says that it did not converge.
        values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values, 0).astype(np.float64), vectors.astype(np.float32, copy=False)
