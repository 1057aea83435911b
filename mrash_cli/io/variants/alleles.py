"""How the alleles of two descriptions of a variant relate."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mrash_cli.io.variants.listing import Variants

Rows = NDArray[np.int64]

# Ranks below these are the ways of agreeing, from the closest.
UNCHECKED = 8
INCOMPATIBLE = 9

_UNKNOWN = -1
_UNSEEN = -2
_NO_ALLELE = frozenset(["", "0", "."])
_THIRD_ALLELES = 0.05  # More than this share of variants is no accident.
_COMPLEMENT = str.maketrans("ACGT", "TGCA")


def joint_codes(columns: Sequence[pa.Array]) -> tuple[list[Rows], list[str | None]]:
    """Number the distinct values of several columns: each column's codes, and the values."""
    encoded = pa.concat_arrays(columns).dictionary_encode(null_encoding="encode")
    codes = encoded.indices.to_numpy().astype(np.int64)
    ends = np.cumsum([len(column) for column in columns])
    return np.split(codes, ends[:-1]), encoded.dictionary.to_pylist()


class Alleles:
    """For each pair of a model row and a target row: whether and how their alleles agree."""

    def __init__(self, model: Variants, target: Variants, rows: Rows, target_rows: Rows) -> None:
        codes, spellings = joint_codes([model.a1, model.a2, target.a1, target.a2])
        forward, reverse = _number_strands(spellings)
        a1, a2 = (forward[column[rows]] for column in codes[:2])
        b1, b2 = (forward[column[target_rows]] for column in codes[2:])
        a1_flipped, a2_flipped = (reverse[column[rows]] for column in codes[:2])
        b1_flipped = reverse[codes[2][target_rows]]
        ours = (a1 >= 0).astype(int) + (a2 >= 0)
        theirs = (b1 >= 0).astype(int) + (b2 >= 0)
        self.partial = (ours < 2) | (theirs < 2)
        self.palindromic = ((a1_flipped == a2) & (ours == 2)) | ((b1_flipped == b2) & (theirs == 2))
        lengths = np.array([len(spelling or "") for spelling in spellings])
        self.indel = (ours == 2) & (lengths[codes[0][rows]] != lengths[codes[1][rows]])
        # With one allele known on each side, A against T may be a swap as well as a flip.
        can_flip = (ours + theirs > 2) & ~self.palindromic
        ways = [
            _agree(a1, a2, b1, b2),
            _agree(a2, a1, b1, b2),
            _agree(a1_flipped, a2_flipped, b1, b2) & can_flip,
            _agree(a2_flipped, a1_flipped, b1, b2) & can_flip,
        ]
        # Each side names only the allele that it counts. On neither strand are they the same.
        ways[1] |= (a1 >= 0) & (b1 >= 0) & (ours + theirs == 2) & (a1 != b1) & (a1_flipped != b1)
        self.is_guess = ways[1] & (ours + theirs == 2) & (a1 >= 0) & (b1 >= 0)
        way = np.select(ways, range(len(ways)), -1)
        # One known allele that fits the other strand may as well be a third allele. That is rare,
        # so believe it only beside flips that are certain, or if such variants are many.
        doubtful = (way >= 2) & self.partial
        many = doubtful.sum() > _THIRD_ALLELES * len(way)
        if not many and not ((way >= 2) & ~self.partial).any():
            way[doubtful] = -1
        self.swapped, self.flipped = (way == 1) | (way == 3), way >= 2
        self.rank = np.where(way < 0, INCOMPATIBLE, way + len(ways) * self.partial)
        self.rank[(ours == 0) | (theirs == 0)] = UNCHECKED


def names_no_alleles(variants: Variants) -> NDArray[np.bool_]:
    (a1, a2), spellings = joint_codes([variants.a1, variants.a2])
    unknown = np.array([(spelling or "") in _NO_ALLELE for spelling in spellings], dtype=bool)
    return unknown[a1] & unknown[a2]


def other_strand(allele: str) -> str:
    return allele.translate(_COMPLEMENT)[::-1]


def _number_strands(spellings: list[str | None]) -> tuple[Rows, Rows]:
    """A number for each allele whatever its case, and the number of its reverse complement."""
    alleles = [(spelling or "").upper() for spelling in spellings]
    numbers = {allele: number for number, allele in enumerate(alleles)}
    numbers.update(dict.fromkeys(_NO_ALLELE, _UNKNOWN))

    def on_other_strand(allele: str) -> int:
        if allele in _NO_ALLELE:
            return _UNKNOWN
        if allele.strip("ACGT"):
            return _UNSEEN
        return numbers.get(other_strand(allele), _UNSEEN)

    return (
        np.array([numbers[allele] for allele in alleles], dtype=np.int64),
        np.array([on_other_strand(allele) for allele in alleles], dtype=np.int64),
    )


def _agree(a1: Rows, a2: Rows, b1: Rows, b2: Rows) -> NDArray[np.bool_]:
    """One allele is the same, and the other is the same or unknown."""
    first, second = (a1 == b1) & (a1 >= 0), (a2 == b2) & (a2 >= 0)
    first_unknown = (a1 == _UNKNOWN) | (b1 == _UNKNOWN)
    second_unknown = (a2 == _UNKNOWN) | (b2 == _UNKNOWN)
    return (first & (second | second_unknown)) | (second & first_unknown)
