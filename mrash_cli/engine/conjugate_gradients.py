"""The solution of a positive definite system that is known only by its products with vectors."""

from collections.abc import Callable

import numpy as np

_MAX_STEPS = 1000
_ROUNDING = 1e-20  # A sum of squares that counts as 0.


def conjugate_gradients(
    times: Callable[[np.ndarray], np.ndarray],
    inner: Callable[[np.ndarray, np.ndarray], np.ndarray],
    targets: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """x for which ``times(x)`` is the ``targets``, but for the share ``tolerance`` of them.

    ``times`` must be symmetric under the product ``inner``. If that leaves some axes unsummed, each
    of their entries is a system of its own.
    """
    solution = np.zeros_like(targets)
    residual = direction = targets
    squares = inner(residual, residual)
    enough = tolerance**2 * squares + _ROUNDING
    for _ in range(_MAX_STEPS):
        if (squares <= enough).all():
            break
        product = times(direction)
        is_running = squares > enough  # Further steps would only magnify rounding.
        step = is_running * squares / np.where(is_running, inner(direction, product), 1)
        solution = solution + step * direction
        residual = residual - step * product
        before = squares
        squares = inner(residual, residual)
        direction = residual + is_running * squares / np.maximum(before, _ROUNDING) * direction
    return solution
