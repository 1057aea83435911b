"""The one matcher of a model's variants and alleles to those of another file."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrash_cli.io.variants.alleles import (
    INCOMPATIBLE,
    UNCHECKED,
    Alleles,
    joint_codes,
    names_no_alleles,
)
from mrash_cli.io.variants.chromosomes import place_key
from mrash_cli.io.variants.ids import NO_ID, each_id
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.splitting import trimmed
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

Rows = NDArray[np.int64]
Mask = NDArray[np.bool_]

# For pairs of a model row and a target row: the log of how much likelier their frequencies are
# if A1 is the same allele in both than if it is the other.
Evidence = Callable[[Rows, Rows], np.ndarray]

STATUSES = ("matched", "swapped", "flipped", "ambiguous", "absent", "mismatched", "reference")
MATCHED, SWAPPED, FLIPPED, AMBIGUOUS, ABSENT, MISMATCHED, REFERENCE = range(len(STATUSES))

_DECISIVE = 3.0  # Log odds, of 20 to 1.
_DRIFT = 0.02  # Frequencies in two populations differ as if from 50 alleles.
# An ID or position shared by more variants than this is a placeholder, and identifies none.
_MAX_SHARING = 100


@dataclass(frozen=True)
class Match:
    """For each model variant: its target row or -1, whether that counts A2, and a status code.

    A flipped variant may be swapped too. Ambiguous, absent and mismatched ones have no row.
    """

    rows: Rows
    swapped: Mask
    status: NDArray[np.int8]
    unchecked: Mask  # Matched although one side names no alleles.
    moved: Mask  # Matched by ID although the positions differ.

    def warn_of_moves(self) -> None:
        if moved := int(self.moved.sum()):
            logger.warning(
                "The position differs for %s matched by ID. Check the genome build.",
                counted(moved, "variant"),
            )

    def unchecked_warning(self) -> str:
        return (
            f"One side names no alleles for {counted(int(self.unchecked.sum()), 'variant')} "
            "matched by ID: both files must count the same allele."
        )


def match_variants(
    model: Variants, target: Variants, evidence: Evidence | None = None, warn: bool = True
) -> Match:
    """Match on ID or position, then on alleles. No target row is used twice.

    ``evidence`` is asked only about A/T and C/G variants, and only if others are flipped.
    """
    count = len(model)
    if model == target:
        unchecked = names_no_alleles(model)
        swapped, moved = np.zeros((2, count), dtype=bool)
        match = Match(np.arange(count), swapped, np.zeros(count, np.int8), unchecked, moved)
    else:
        pairs = _Pairs(trimmed(model), trimmed(target))
        pairs.accept(pairs.same_id & pairs.same_place)
        _match_the_rest(pairs)
        match = _result(pairs, count, evidence)
    if warn:
        match.warn_of_moves()
        if match.unchecked.any():
            logger.warning("%s", match.unchecked_warning())
    return match


def frequency_evidence(model: np.ndarray, target: np.ndarray, n_alleles: ArrayLike) -> np.ndarray:
    """``Evidence`` from each side's frequency of its A1, the target's among so many alleles."""
    model = np.clip(model, 0.01, 0.99)
    weight = np.asarray(n_alleles) / (1 + _DRIFT * np.asarray(n_alleles))
    return np.nan_to_num(weight * (2 * target - 1) * np.log(model / (1 - model)))


class _Pairs:
    """Every pair of a model and a target variant that share an ID or a position."""

    def __init__(self, model: Variants, target: Variants) -> None:
        model_places, target_places = _place_keys(model, target)
        by_id, by_place = _join_ids(model, target), _join(model_places, target_places)
        # Sorted by model row and then target row, so exact duplicates pair up in file order.
        scale = max(1, len(target))
        id_keys, place_keys = (rows * scale + others for rows, others in (by_id, by_place))
        keys = np.sort(np.concatenate([id_keys, place_keys]))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        self.model, self.target = np.divmod(keys, scale)
        places, other_places = model_places[self.model], target_places[self.target]
        self.same_id = np.zeros(len(keys), dtype=bool)
        self.same_id[np.searchsorted(keys, np.sort(id_keys))] = True
        self.same_place = (places >= 0) & (places == other_places)
        self.moved = (places >= 0) & (other_places >= 0) & ~self.same_place
        self.alleles = Alleles(model, target, self.model, self.target)
        # A position alone says too little where it cannot be backed by an allele on this strand.
        weak = (self.alleles.rank == UNCHECKED) | (self.alleles.flipped & self.alleles.partial)
        sure_flips = (self.alleles.flipped & ~self.alleles.partial).any()
        weak &= ~(self.alleles.flipped & sure_flips)
        # One base may be the reference allele of a SNP as well as an allele of an indel.
        weak |= self.alleles.is_guess | (self.alleles.partial & self.alleles.indel)
        self.usable = (self.alleles.rank != INCOMPATIBLE) & (self.same_id | ~weak)
        self.chosen = np.full(len(model), -1)
        self.undecided = np.zeros(len(model), dtype=bool)
        self._taken = np.zeros(len(target), dtype=bool)

    def open(self, among: Mask) -> Mask:
        """The usable pairs whose two variants are both still free."""
        return among & self.usable & (self.chosen[self.model] < 0) & ~self._taken[self.target]

    def accept(self, among: Mask, ties_are_duplicates: bool = True) -> None:
        """Pair variants off, those with the closest alleles first."""
        for rank in np.flatnonzero(np.bincount(self.alleles.rank[self.open(among)])):
            found = np.flatnonzero(self.open(among) & (self.alleles.rank == rank))
            rows, others = self.model[found], self.target[found]
            alone = (np.bincount(rows)[rows] == 1) & (np.bincount(others)[others] == 1)
            self.chosen[rows[alone]] = found[alone]
            self._taken[others[alone]] = True
            if not ties_are_duplicates:
                self.undecided[rows[~alone]] = True
                among = among & ~self.undecided[self.model]
                continue
            for pair in found[~alone].tolist():
                if self.chosen[self.model[pair]] < 0 and not self._taken[self.target[pair]]:
                    self.chosen[self.model[pair]] = pair
                    self._taken[self.target[pair]] = True


def _match_the_rest(pairs: _Pairs) -> None:
    """Use IDs and positions singly, but not the one that the other shows to be unreliable."""
    by_id, by_place = pairs.open(pairs.same_id), pairs.open(pairs.same_place)
    moved = by_id & pairs.moved
    if len(np.unique(pairs.model[by_id])) >= len(np.unique(pairs.model[by_place])):
        another_build = moved.sum() > (pairs.usable & pairs.same_id & pairs.same_place).sum()
        pairs.accept(by_id, ties_are_duplicates=False)
        if not another_build:
            pairs.accept(by_place)
    else:
        pairs.accept(by_place)
        # Serial IDs such as snp1, snp2 name other variants in a file that was numbered afresh.
        renumbered = (pairs.chosen[pairs.model[moved]] >= 0).any()
        pairs.accept(by_id & ~moved if renumbered else by_id, ties_are_duplicates=False)


def _result(pairs: _Pairs, count: int, evidence: Evidence | None) -> Match:
    alleles = pairs.alleles
    status = np.full(count, ABSENT, dtype=np.int8)
    status[pairs.model[alleles.rank == INCOMPATIBLE]] = MISMATCHED
    status[pairs.model[pairs.usable]] = ABSENT  # its only partner went to another variant
    status[pairs.undecided] = AMBIGUOUS
    chosen = pairs.chosen[pairs.chosen >= 0]
    if alleles.flipped[chosen].any():
        unsettled = _settle_strands(pairs, chosen, evidence)
        status[pairs.model[chosen[unsettled]]] = AMBIGUOUS
        chosen = chosen[~unsettled]
    # A/AT and AT/A at one position are an insertion and a deletion, unless the file swaps alleles.
    doubtful = (alleles.swapped & alleles.indel & ~pairs.same_id)[chosen]
    if not alleles.swapped[chosen[~doubtful]].any():
        status[pairs.model[chosen[doubtful]]] = AMBIGUOUS
        chosen = chosen[~doubtful]
    found = pairs.model[chosen]
    rows, swapped = np.full(count, -1, dtype=np.int64), np.zeros(count, dtype=bool)
    rows[found], swapped[found] = pairs.target[chosen], alleles.swapped[chosen]
    status[found] = np.select(
        [alleles.flipped[chosen], swapped[found]], [FLIPPED, SWAPPED], MATCHED
    )
    unchecked, moved = np.zeros((2, count), dtype=bool)
    unchecked[found], moved[found] = alleles.rank[chosen] == UNCHECKED, pairs.moved[chosen]
    return Match(rows, swapped, status, unchecked, moved)


def _settle_strands(pairs: _Pairs, chosen: Rows, evidence: Evidence | None) -> Mask:
    """Flip the A/T and C/G variants that are on the other strand. Returns those left in doubt.

    The share of other variants that are flipped gives the odds, which frequencies then change.
    """
    alleles = pairs.alleles
    is_palindrome = alleles.palindromic[chosen]
    telling = chosen[~is_palindrome & (alleles.rank[chosen] != UNCHECKED)]
    flips, palindromes = np.count_nonzero(alleles.flipped[telling]), chosen[is_palindrome]
    odds = np.full(len(palindromes), np.log((len(telling) - flips + 0.5) / (flips + 0.5)))
    if evidence and len(palindromes):
        same = evidence(pairs.model[palindromes], pairs.target[palindromes])
        odds += np.where(alleles.swapped[palindromes], -same, same)
    flipped = palindromes[odds < -_DECISIVE]
    alleles.flipped[flipped], alleles.swapped[flipped] = True, ~alleles.swapped[flipped]
    unsettled = np.zeros(len(chosen), dtype=bool)
    unsettled[is_palindrome] = np.abs(odds) <= _DECISIVE
    return unsettled


def _join_ids(model: Variants, target: Variants) -> tuple[Rows, Rows]:
    """The rows of every pair that shares an ID."""
    (ours, our_rows), (theirs, their_rows) = each_id(model.id), each_id(target.id)
    codes, ids = joint_codes([ours, theirs])
    unnamed = np.array([name in NO_ID for name in ids], dtype=bool)
    first, second = _join(*(np.where(unnamed[part], -1, part) for part in codes))
    return our_rows[first], their_rows[second]


def _place_keys(model: Variants, target: Variants) -> list[Rows]:
    human = model.human_numbering and target.human_numbering
    codes, names = joint_codes([model.chromosome, target.chromosome])
    keys = np.array([place_key(name, human) for name in names], dtype=str)
    numbers = np.where(keys == "0", -1, np.unique(keys, return_inverse=True)[1])
    chromosomes = numbers[np.concatenate(codes)]
    positions = np.concatenate([model.position, target.position])
    ranks = np.unique(positions, return_inverse=True)[1]
    places = np.where((chromosomes >= 0) & (positions > 0), chromosomes * len(ranks) + ranks, -1)
    return np.split(places, [len(model)])


def _join(keys: Rows, other_keys: Rows) -> tuple[Rows, Rows]:
    """The rows of every pair with the same key. A negative key is unknown."""
    rows, order = np.argsort(keys), np.argsort(other_keys)
    ours, theirs = keys[rows], other_keys[order]
    starts = np.searchsorted(theirs, ours)
    counts = np.searchsorted(theirs, ours, side="right") - starts
    sharing = np.searchsorted(ours, ours, side="right") - np.searchsorted(ours, ours)
    counts[(ours < 0) | (np.maximum(counts, sharing) > _MAX_SHARING)] = 0
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(rows, counts), order[np.repeat(starts, counts) + within]
