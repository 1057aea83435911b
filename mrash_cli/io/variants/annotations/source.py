"""What every file of annotations provides, once it is set against the variants."""

from collections.abc import Hashable, Sequence
from typing import Protocol

import numpy as np
import pyarrow as pa

from mrash_cli.io.text import PathLike
from mrash_cli.io.text.table import Piece
from mrash_cli.io.variants.listing import Variants

_FEW_KINDS, MOST_KINDS = 10, 200


class Source(Hashable, Protocol):
    path: PathLike
    names: list[str]
    covered: np.ndarray  # The rows of the variants that it speaks of.
    found: int  # How many variants it lists, or has inside its regions.
    lists_variants: bool  # So one that it leaves out is unknown, not outside.
    example: str  # Of how it names variants.

    def fill(self, outputs: Sequence[np.ndarray]) -> None:
        """Write each annotation into its output, which has a value for every variant."""


class Places:
    """The variants to annotate, which are these ``rows`` of all that the genotypes have ``listed``.

    ``own`` has the chromosome and position of each as one number.
    """

    def __init__(self, listed: Variants, rows: np.ndarray) -> None:
        self.listed, self.rows = listed, rows
        self.variants = variants = listed.take(rows)
        keys = np.unique(variants.chromosome_keys()).tolist()
        self._numbers = {key: number for number, key in enumerate(keys) if key != "0"}
        self.chromosomes = self.number_chromosomes(variants.chromosome)
        self.own = self.of(self.chromosomes, variants.position)

    def number_chromosomes(self, names: pa.Array) -> np.ndarray:
        """-1 for one that the variants are not on."""
        encoded = names.dictionary_encode(null_encoding="encode")
        keys = map(self.variants.chromosome_key, encoded.dictionary.to_pylist())
        numbers = np.array([self._numbers.get(key, -1) for key in keys], np.int64)
        return numbers[encoded.indices.to_numpy()]

    @staticmethod
    def of(chromosomes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """-1 where either is unknown."""
        return np.where((chromosomes >= 0) & (positions > 0), (chromosomes << 41) + positions, -1)


def are_kinds(n_names: int, n_rows: int) -> bool:
    """Names that seldom repeat are those of single regions or genes, not of kinds."""
    return n_names <= _FEW_KINDS or n_names <= min(MOST_KINDS, n_rows // 2)


def checked_values(piece: Piece, column: int) -> np.ndarray:
    values = piece.numbers(column)
    if (huge := np.abs(values) > np.finfo(np.float32).max).any():
        problem = "the value is infinite or too large. Correct it, or write NA."
        raise piece.fault(int(huge.argmax()), column, problem)
    return values


def describe_first(variants: Variants) -> str:
    """The ID and place of the first variant, for a message."""
    place = f"{variants.chromosome[0]}:{variants.position[0]}" if variants.position[0] else None
    return " at ".join(filter(None, [variants.id[0].as_py(), place])) or "one without a name"
