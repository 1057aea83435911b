"""The variants that a reader need look for, so that it can pass over the rest."""

from bisect import bisect_left
from functools import cached_property

import numpy as np

from mrash_cli.io.variants.chromosomes import place_key
from mrash_cli.io.variants.ids import NO_ID, SEPARATOR, each_id
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.splitting import trimmed


class Wanted:
    """A quick filter of records by ID or position. It may pass some that matching then rejects."""

    def __init__(self, variants: Variants) -> None:
        self._variants = variants

    @cached_property
    def ids(self) -> set[str]:
        return set(each_id(self._variants.id)[0].to_pylist()) - NO_ID

    @cached_property
    def _by_chromosome(self) -> dict[str, np.ndarray]:
        keys = self._variants.chromosome_keys(place_key)
        positions = self._positions
        return {key: np.unique(positions[keys == key]) for key in np.unique(keys).tolist()}

    @cached_property
    def _positions(self) -> np.ndarray:
        return trimmed(self._variants).position

    @cached_property
    def _sorted_positions(self) -> list[float]:
        return [*np.unique(self._positions).tolist(), np.inf]

    @property
    def all_placed(self) -> bool:
        """Whether every wanted variant has a known chromosome and position."""
        return bool((self._positions > 0).all()) and "0" not in self._by_chromosome

    def has(self, position: int, length: int, name: str | None) -> bool:
        """Whether a record has a wanted ID, or spans a wanted position on any chromosome."""
        positions = self._sorted_positions
        return self.has_id(name) or positions[bisect_left(positions, position)] < position + length

    def has_id(self, name: str | None) -> bool:
        if name and SEPARATOR in name:
            return not self.ids.isdisjoint(name.split(SEPARATOR))
        return name in self.ids

    def positions_on(self, chromosome: str) -> np.ndarray:
        """The distinct wanted positions on a chromosome, in rising order."""
        return self._by_chromosome.get(place_key(chromosome), np.empty(0, np.int64))
