"""Cutting rows into parts and groups."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise

import numpy as np


def split(count: int, parts: int) -> list[slice]:
    """Cut range(count) into nearly equal parts, leaving out empty ones."""
    edges = [count * part // parts for part in range(parts + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]


def split_by_size(count: int, most: int) -> list[slice]:
    """The fewest nearly equal parts of range(count) that hold at most ``most`` each."""
    return split(count, -(-count // most))


def consecutive_runs(rows: np.ndarray) -> Iterator[tuple[int, int]]:
    """Where in ``rows`` each run of consecutive numbers starts and stops."""
    breaks = np.flatnonzero(np.diff(rows) != 1) + 1
    return pairwise([0, *breaks.tolist(), len(rows)])


def places_by_key(keys: Sequence[Hashable]) -> list[list[int]]:
    """For each distinct key, in the order of their first appearance, the places that have it."""
    places: dict[Hashable, list[int]] = {}
    for place, key in enumerate(keys):
        places.setdefault(key, []).append(place)
    return list(places.values())
