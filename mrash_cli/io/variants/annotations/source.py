"""The interface of an annotation file, and the positions of the variants to annotate."""

from collections.abc import Hashable, Sequence
from typing import Protocol

import numpy as np
import pyarrow as pa

from mrash_cli.io.text import PathLike
from mrash_cli.io.text.table import Piece
from mrash_cli.io.variants.listing import Variants

_FEW_KINDS = 10
MOST_KINDS = 200


class Source(Hashable, Protocol):
    """One file of annotations, matched to the variants."""

    path: PathLike
    names: list[str]
    covered: np.ndarray  # The rows of the variants that it lists, or on its regions' chromosomes.
    found: int  # How many variants it lists, or has inside its regions.
    lists_variants: bool  # If so, a variant that it leaves out is unknown rather than 0.
    example: str  # Its first variant or region, for a message.

    def fill(self, outputs: Sequence[np.ndarray]) -> None:
        """Write each annotation into its output, which has a value for every variant."""


class Places:
    """The variants to annotate, which are these ``rows`` of the genotypes' variants, ``listed``.

    ``own`` has the chromosome and position of each as one integer, or -1 if either is unknown.
    """

    def __init__(self, listed: Variants, rows: np.ndarray) -> None:
        self.listed = listed
        self.rows = rows
        variants = listed.take(rows)
        self.variants = variants
        keys = np.unique(variants.chromosome_keys()).tolist()
        self._numbers = {key: number for number, key in enumerate(keys) if key != "0"}
        self.chromosomes = self.number_chromosomes(variants.chromosome)
        self.own = self.of(self.chromosomes, variants.position)

    def number_chromosomes(self, names: pa.Array) -> np.ndarray:
        """A number for each chromosome name, or -1 for one that has none of the variants."""
        encoded = names.dictionary_encode(null_encoding="encode")
        keys = map(self.variants.chromosome_key, encoded.dictionary.to_pylist())
        numbers = np.array([self._numbers.get(key, -1) for key in keys], np.int64)
        return numbers[encoded.indices.to_numpy()]

    @staticmethod
    def of(chromosomes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Each chromosome number and position as one sortable integer, or -1 if unknown."""
        return np.where((chromosomes >= 0) & (positions > 0), (chromosomes << 41) + positions, -1)


def are_kinds(n_names: int, n_rows: int) -> bool:
    """Whether so many distinct names in so many rows are categories, not single regions' names."""
    return n_names <= _FEW_KINDS or n_names <= min(MOST_KINDS, n_rows // 2)


def checked_values(piece: Piece, column: int) -> np.ndarray:
    """A column of numbers, with NaN for missing. Any too large for float32 is refused."""
    values = piece.numbers(column)
    if (huge := np.abs(values) > np.finfo(np.float32).max).any():
        problem = "the value is infinite or too large. Correct it, or write NA."
        raise piece.fault(int(huge.argmax()), column, problem)
    return values


def describe_first(variants: Variants) -> str:
    """The ID and place of the first variant, for a message."""
    place = f"{variants.chromosome[0]}:{variants.position[0]}" if variants.position[0] else None
    return " at ".join(filter(None, [variants.id[0].as_py(), place])) or "one without a name"
