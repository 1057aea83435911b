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
    """The mean and variance of A1's dosage (0 to the ploidy), for every variant of a reference."""

    mean: np.ndarray
    variance: np.ndarray


class Reference(ABC):
    """Variants in the order of the genome, and the LD between them.

    ``rows`` are always sorted indices into ``variants``. ``engine.ld.band`` describes the band.
    """

    variants: Variants
    paths: list[Path]
    n_samples: int | None
    coding: Coding
    # These three are known once ``choose_window`` has been called.
    window_length: int | None  # In variants. LD is tapered to 0 over it, or with None not at all.
    decay: Decay
    tag_r2: float | None = None  # The r² at which variants were pruned to tags, if they were.
    held_bytes = 0  # The memory that the reference holds until it is closed.

    @abstractmethod
    def dosages(self, rows: np.ndarray, team: Team) -> Dosages:
        """Dosage means and variances, valid at least at ``rows``. Later calls use no other rows."""

    @abstractmethod
    def choose_window(self, rows: np.ndarray, priority: np.ndarray, team: Team) -> np.ndarray:
        """Set ``decay`` and ``window_length``. Returns a mask of the rows that fit in the band.

        If not all fit, ``tag_r2`` is set, and rows of higher ``priority`` are kept as tags.
        """

    @abstractmethod
    def fill(self, band: np.ndarray, rows: np.ndarray, team: Team) -> None:
        """Write the correlations between ``rows`` into ``band``, which starts as zeros."""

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
        """Each row's index in the list of variants along which ``window_length`` is counted."""
        return rows

    def window(self, rows: np.ndarray) -> Window:
        """The LD window over these rows, with chromosomes set a whole window length apart."""
        gaps = (self.window_length or 0) * self.chromosome_numbers[rows].astype(np.int64)
        return Window(self.places(rows) + gaps, self.window_length)

    def chromosomes(self, rows: np.ndarray) -> list[Chromosome]:
        """For each chromosome: its slice of ``rows``, its window and its decay of LD."""
        return chromosomes_of(
            self.places(rows), self.chromosome_numbers[rows], self.window_length, self.decay
        )

    def width(self, rows: np.ndarray) -> int:
        """The number of columns of a band that holds all LD between these variants."""
        return max(own.window.width for own in self.chromosomes(rows))


def chromosome_numbers(variants: Variants) -> np.ndarray:
    """A number for each variant's chromosome, from 0 in the order of their first appearance."""
    names = variants.chromosome.dictionary_encode(null_encoding="encode")
    numbers: dict[str, int] = {}
    keys = map(variants.chromosome_key, names.dictionary.to_pylist())
    by_name = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int32)
    return by_name[names.indices.to_numpy()]


def genome_order(variants: Variants) -> np.ndarray:
    """The rows by chromosome and then by position. Ties keep their order."""
    return np.lexsort((variants.position, chromosome_numbers(variants)))


def chromosomes_of(
    places: np.ndarray, numbers: np.ndarray, window_length: int | None, decay: Decay, first: int = 0
) -> list[Chromosome]:
    """Split variants by their chromosome ``numbers``. They begin at row ``first`` of the band.

    Without a window length, all of them count as one chromosome.
    """
    inner = (np.flatnonzero(np.diff(numbers)) + 1).tolist() if window_length else []
    return [
        Chromosome(
            slice(first + start, first + stop), Window(places[start:stop], window_length), decay
        )
        for start, stop in itertools.pairwise([0, *inner, len(places)])
    ]
