"""How the alleles of two descriptions of a variant relate."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mrash_cli.io.variants.listing import Variants

Rows = NDArray[np.int64]

# Values of ``Alleles.rank``. From 0 to 3 the alleles are the same, swapped, on the other strand, or
# both. From 4 to 7 it is likewise, but an allele is unknown. UNCHECKED: one side names none.
UNCHECKED = 8
INCOMPATIBLE = 9

_UNKNOWN = -1  # The code of an allele that is not given.
_UNSEEN = -2  # The code of a reverse complement that equals no allele in either list.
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
    """For each pair of a model row and a target row: whether and how their alleles agree.

    Each attribute has an entry per pair. ``rank`` is lowest for the closest agreement. The masks:

    - ``swapped``: the target's A1 is the model's A2.
    - ``flipped``: the target is on the other strand.
    - ``partial``: at least one of the four alleles is unknown.
    - ``palindromic``: the alleles are each other's reverse complement, as A/T and C/G are.
    - ``indel``: the model's two alleles differ in length.
    - ``is_guess``: each side names only its A1, and as they differ a swap is assumed.
    """

    def __init__(self, model: Variants, target: Variants, rows: Rows, target_rows: Rows) -> None:
        codes, spellings = joint_codes([model.a1, model.a2, target.a1, target.a2])
        forward, reverse = _number_strands(spellings)
        a1, a2 = (forward[column[rows]] for column in codes[:2])
        b1, b2 = (forward[column[target_rows]] for column in codes[2:])
        a1_flipped, a2_flipped = (reverse[column[rows]] for column in codes[:2])
        b1_flipped = reverse[codes[2][target_rows]]
        known_in_model = (a1 >= 0).astype(int) + (a2 >= 0)
        known_in_target = (b1 >= 0).astype(int) + (b2 >= 0)
        known = known_in_model + known_in_target
        self.partial = (known_in_model < 2) | (known_in_target < 2)
        model_palindromic = (a1_flipped == a2) & (known_in_model == 2)
        target_palindromic = (b1_flipped == b2) & (known_in_target == 2)
        self.palindromic = model_palindromic | target_palindromic
        lengths = np.array([len(spelling or "") for spelling in spellings])
        self.indel = (known_in_model == 2) & (lengths[codes[0][rows]] != lengths[codes[1][rows]])
        # With one allele known on each side, A against T may be a swap as well as a flip.
        can_flip = (known > 2) & ~self.palindromic
        ways = [
            _agree(a1, a2, b1, b2),
            _agree(a2, a1, b1, b2),
            _agree(a1_flipped, a2_flipped, b1, b2) & can_flip,
            _agree(a2_flipped, a1_flipped, b1, b2) & can_flip,
        ]
        # Each side names only the allele that it counts. On neither strand are they the same.
        only_a1_known = (a1 >= 0) & (b1 >= 0) & (known == 2)
        ways[1] |= only_a1_known & (a1 != b1) & (a1_flipped != b1)
        self.is_guess = ways[1] & only_a1_known
        way = np.select(ways, range(len(ways)), -1)
        # One known allele that fits the other strand may as well be a third allele. That is rare,
        # so believe it only beside flips that are certain, or if such variants are many.
        partial_flips = (way >= 2) & self.partial
        many = partial_flips.sum() > _THIRD_ALLELES * len(way)
        if not many and not ((way >= 2) & ~self.partial).any():
            way[partial_flips] = -1
        self.swapped = (way == 1) | (way == 3)
        self.flipped = way >= 2
        self.rank = np.where(way < 0, INCOMPATIBLE, way + len(ways) * self.partial)
        self.rank[(known_in_model == 0) | (known_in_target == 0)] = UNCHECKED


def names_no_alleles(variants: Variants) -> NDArray[np.bool_]:
    """A mask of the variants of which neither allele is given."""
    (a1, a2), spellings = joint_codes([variants.a1, variants.a2])
    unknown = np.array([(spelling or "") in _NO_ALLELE for spelling in spellings], dtype=bool)
    return unknown[a1] & unknown[a2]


def other_strand(allele: str) -> str:
    """The reverse complement of an allele in upper case."""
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
    first = (a1 == b1) & (a1 >= 0)
    second = (a2 == b2) & (a2 >= 0)
    first_unknown = (a1 == _UNKNOWN) | (b1 == _UNKNOWN)
    second_unknown = (a2 == _UNKNOWN) | (b2 == _UNKNOWN)
    return (first & (second | second_unknown)) | (second & first_unknown)
