"""Eigendecomposition in single precision, since the matrices are no more accurate than that."""

from typing import Any

import numpy as np

# np.linalg.eigh always works in float64, at twice the cost. This is the routine behind it.
_eigh: Any = getattr(getattr(np.linalg, "_umath_linalg", None), "eigh_lo", None)


def decompose(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and float32 eigenvectors of one or a stack of positive semidefinite matrices.

    The eigenvalues are in ascending order, and clipped at 0. Only the lower triangle is read.
    """
    values, vectors = _in_single_precision(matrix) or np.linalg.eigh(matrix)
    return np.maximum(values, 0).astype(np.float64), vectors.astype(np.float32, copy=False)


def _in_single_precision(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """None if the private routine is gone, has changed, or does not converge (it gives NaN)."""
    try:
        values, vectors = _eigh(matrix.astype(np.float32))
    except (TypeError, ValueError):
        return None
    return None if np.isnan(values).any() else (values, vectors)
