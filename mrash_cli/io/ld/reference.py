"""What every source of LD provides."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.kernels.team import Team
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.variants.listing import Variants

_BAND_VALUES, _WIDEST = 8e8, (768, 4096)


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
    reach: int | None  # Over which LD fades out, if it does. Known once ``width`` was asked.
    held_bytes = 0  # Of memory, until it is closed.

    @abstractmethod
    def dosages(self, rows: np.ndarray, team: Team) -> Dosages:
        """Only these rows need be known, and only these will be asked about from now on."""

    @abstractmethod
    def width(self, rows: np.ndarray, team: Team) -> int:
        """Of the band of these variants."""

    @abstractmethod
    def fill(self, band: np.ndarray, rows: np.ndarray, team: Team) -> None:
        """Write their correlations into a band of zeros."""

    def close(self) -> None:  # noqa: B027
        """Free what only the LD needed."""


def longest_reach(used: int, listed: int) -> int:
    """The reach at which the band of ``used`` out of ``listed`` variants is as large as may be."""
    return int(np.clip(_BAND_VALUES / used, *_WIDEST) * listed / used)


def chromosome_numbers(variants: Variants) -> np.ndarray:
    """In the order in which they first appear."""
    _, first, number = np.unique(variants.chromosome_keys(), return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[number]


def places_of(chromosomes: np.ndarray, reach: int | None) -> np.ndarray:
    """Each variant's place in a line on which chromosomes lie out of each other's reach."""
    return np.arange(len(chromosomes)) + (reach or 0) * chromosomes
