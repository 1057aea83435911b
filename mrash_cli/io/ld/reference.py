"""What every source of LD provides."""

import itertools
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.ld.band import Window
from mrash_cli.engine.ld.decay import Decay
from mrash_cli.engine.ld.panel_ld import Chromosome
from mrash_cli.engine.parallel import Team
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.variants.listing import Variants

_USUAL_SAMPLES = 500


class Dosages(NamedTuple):
    """Of A1, counted from 0 to the ploidy, for every variant of a reference."""

    mean: np.ndarray
    variance: np.ndarray


class Reference(ABC):
    """Variants in the order of the genome, and the LD between them. ``rows`` always rise."""

    variants: Variants
    paths: list[Path]
    n_samples: int | None
    coding: Coding
    window_length: int | None  # Over which LD fades out, if it does. Known after ``choose_window``,
    decay: Decay  # as this is.
    tag_r2: float | None = None
    held_bytes = 0  # Of memory, until it is closed.

    @abstractmethod
    def dosages(self, rows: np.ndarray, team: Team) -> Dosages:
        """Only these rows need be known, and only these will be asked about from now on."""

    @abstractmethod
    def choose_window(self, rows: np.ndarray, priority: np.ndarray, team: Team) -> np.ndarray:
        """Find ``decay`` and ``reach``. Returns a mask of the rows that have room in the band.

        If not all have, ``tag_r2`` is set, and rows of higher ``priority`` are kept as tags.
        """

    @abstractmethod
    def fill(self, band: np.ndarray, rows: np.ndarray, team: Team) -> None:
        """Write their correlations into a band of zeros."""

    def close(self) -> None:  # noqa: B027
        """Free what only the LD needed."""

    @property
    def assumed_samples(self) -> int:
        """The panel's size, or a usual one if it does not say."""
        return self.n_samples or _USUAL_SAMPLES

    @cached_property
    def chromosome_numbers(self) -> np.ndarray:
        return chromosome_numbers(self.variants)

    def places(self, rows: np.ndarray) -> np.ndarray:
        """In the list of variants in which ``reach`` counts."""
        return rows

    def window(self, rows: np.ndarray) -> Window:
        """Its places lie on a line on which chromosomes are out of each other's reach."""
        gaps = (self.window_length or 0) * self.chromosome_numbers[rows].astype(np.int64)
        return Window(self.places(rows) + gaps, self.window_length)

    def chromosomes(self, rows: np.ndarray) -> list[Chromosome]:
        return chromosomes_of(
            self.places(rows), self.chromosome_numbers[rows], self.window_length, self.decay
        )

    def width(self, rows: np.ndarray) -> int:
        """Of a band that holds all LD between these variants."""
        return max(own.window.width for own in self.chromosomes(rows))


def chromosome_numbers(variants: Variants) -> np.ndarray:
    """In the order in which they first appear."""
    names = variants.chromosome.dictionary_encode(null_encoding="encode")
    numbers: dict[str, int] = {}
    keys = map(variants.chromosome_key, names.dictionary.to_pylist())
    by_name = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int32)
    return by_name[names.indices.to_numpy()]


def chromosomes_of(
    places: np.ndarray, numbers: np.ndarray, window_length: int | None, decay: Decay, first: int = 0
) -> list[Chromosome]:
    """For a band in which these variants begin at ``first``. Without a reach, they are all one."""
    inner = (np.flatnonzero(np.diff(numbers)) + 1).tolist() if window_length else []
    return [
        Chromosome(
            slice(first + start, first + stop), Window(places[start:stop], window_length), decay
        )
        for start, stop in itertools.pairwise([0, *inner, len(places)])
    ]
