"""Random numbers within a sweep. Each has a place of its own in a sequence with the seed ``key``.

So no draw depends on the order of the updates, or on the number of threads.
"""

import math

import numpy as np

from mrash_cli.engine.kernels.jit import helper


@helper
def uniform(key: int, place: int) -> float:
    """By SplitMix64."""
    z = key + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (np.int64((z ^ z >> np.uint64(31)) >> np.uint64(12)) + 0.5) * 2.0**-52


@helper
def normal(key: int, place: int, variance: float) -> float:
    """By Box and Muller's method. It uses this place and the next."""
    radius = math.sqrt(-2 * math.log(uniform(key, place)) * variance)
    return radius * math.cos(2 * math.pi * uniform(key, place + 1))


@helper
def pick(weights: np.ndarray, last: int, share: float) -> int:
    """The first index, up to ``last``, at which the sum of the weights exceeds ``share``."""
    k = 0
    while k < last and share >= weights[k]:
        share -= weights[k]
        k += 1
    return k
