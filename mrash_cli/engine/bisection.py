"""The root of a function of one number."""

from collections.abc import Callable


def bisect(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function crosses 0, to 1e-13 of the interval. Else the nearer end."""
    for _ in range(44):
        middle = (low + high) / 2
        if rising(middle) > 0:
            high = middle
        else:
            low = middle
    return low
