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

_DECISIVE = 3.0  # The log odds, 20 to 1, needed to settle the strand of an A/T or C/G variant.
_DRIFT = 0.02  # Frequencies in two populations differ as if from 50 alleles.
# An ID or position shared by more variants than this is a placeholder, and identifies none.
_MAX_SHARING = 100


@dataclass(frozen=True)
class Match:
    """The result of matching, with an entry for each model variant.

    A flipped variant may be swapped too. Ambiguous, absent and mismatched ones have no row.
    """

    rows: Rows  # The variant's row in the target, or -1.
    swapped: Mask  # The target counts the model's A2.
    status: NDArray[np.int8]  # An index into ``STATUSES``.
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
        match = Match(
            rows=np.arange(count),
            swapped=np.zeros(count, dtype=bool),
            status=np.zeros(count, np.int8),
            unchecked=names_no_alleles(model),
            moved=np.zeros(count, dtype=bool),
        )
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
    """The log likelihood ratio that A1 is the same allele on both sides, for each variant.

    ``model`` and ``target`` are each side's frequencies of its own A1. The target's were counted
    among ``n_alleles`` alleles.
    """
    model = np.clip(model, 0.01, 0.99)
    weight = np.asarray(n_alleles) / (1 + _DRIFT * np.asarray(n_alleles))
    return np.nan_to_num(weight * (2 * target - 1) * np.log(model / (1 - model)))


class _Pairs:
    """Every pair of a model and a target variant that share an ID or a position.

    ``model`` and ``target`` hold the two rows of each pair, and most masks have an entry per pair.
    ``chosen`` (the index of the accepted pair, or -1) and ``undecided`` (several pairs tied) have
    one per model variant, and ``_taken`` one per target variant.
    """

    def __init__(self, model: Variants, target: Variants) -> None:
        model_places, target_places = _place_keys(model, target)
        by_id = _join_ids(model, target)
        by_place = _join(model_places, target_places)
        # Sorted by model row and then target row, so exact duplicates pair up in file order.
        scale = max(1, len(target))
        id_keys, place_keys = (rows * scale + others for rows, others in (by_id, by_place))
        keys = np.sort(np.concatenate([id_keys, place_keys]))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        self.model, self.target = np.divmod(keys, scale)
        places = model_places[self.model]
        other_places = target_places[self.target]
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
            rows = self.model[found]
            others = self.target[found]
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
    by_id = pairs.open(pairs.same_id)
    by_place = pairs.open(pairs.same_place)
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
    swapped_indels = (alleles.swapped & alleles.indel & ~pairs.same_id)[chosen]
    if not alleles.swapped[chosen[~swapped_indels]].any():
        status[pairs.model[chosen[swapped_indels]]] = AMBIGUOUS
        chosen = chosen[~swapped_indels]
    found = pairs.model[chosen]
    rows = np.full(count, -1, dtype=np.int64)
    swapped = np.zeros(count, dtype=bool)
    rows[found] = pairs.target[chosen]
    swapped[found] = alleles.swapped[chosen]
    status[found] = np.select(
        [alleles.flipped[chosen], swapped[found]], [FLIPPED, SWAPPED], MATCHED
    )
    unchecked = np.zeros(count, dtype=bool)
    moved = np.zeros(count, dtype=bool)
    unchecked[found] = alleles.rank[chosen] == UNCHECKED
    moved[found] = pairs.moved[chosen]
    return Match(rows=rows, swapped=swapped, status=status, unchecked=unchecked, moved=moved)


def _settle_strands(pairs: _Pairs, chosen: Rows, evidence: Evidence | None) -> Mask:
    """Flip the A/T and C/G variants that are on the other strand.

    The share of other variants that are flipped gives the prior odds, which allele frequencies
    update. Returns a mask over ``chosen`` of the pairs whose strand stays ambiguous.
    """
    alleles = pairs.alleles
    is_palindrome = alleles.palindromic[chosen]
    informative = chosen[~is_palindrome & (alleles.rank[chosen] != UNCHECKED)]
    flips = np.count_nonzero(alleles.flipped[informative])
    palindromes = chosen[is_palindrome]
    log_odds = np.full(len(palindromes), np.log((len(informative) - flips + 0.5) / (flips + 0.5)))
    if evidence and len(palindromes):
        same = evidence(pairs.model[palindromes], pairs.target[palindromes])
        log_odds += np.where(alleles.swapped[palindromes], -same, same)
    flipped = palindromes[log_odds < -_DECISIVE]
    alleles.flipped[flipped] = True
    alleles.swapped[flipped] = ~alleles.swapped[flipped]
    unsettled = np.zeros(len(chosen), dtype=bool)
    unsettled[is_palindrome] = np.abs(log_odds) <= _DECISIVE
    return unsettled


def _join_ids(model: Variants, target: Variants) -> tuple[Rows, Rows]:
    """The rows of every pair that shares an ID."""
    ours, our_rows = each_id(model.id)
    theirs, their_rows = each_id(target.id)
    codes, ids = joint_codes([ours, theirs])
    unnamed = np.array([name in NO_ID for name in ids], dtype=bool)
    first, second = _join(*(np.where(unnamed[part], -1, part) for part in codes))
    return our_rows[first], their_rows[second]


def _place_keys(model: Variants, target: Variants) -> list[Rows]:
    """For each side, an integer per variant for its chromosome and position, or -1 if unknown."""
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
    rows = np.argsort(keys)
    order = np.argsort(other_keys)
    ours, theirs = keys[rows], other_keys[order]
    starts = np.searchsorted(theirs, ours)
    counts = np.searchsorted(theirs, ours, side="right") - starts
    sharing = np.searchsorted(ours, ours, side="right") - np.searchsorted(ours, ours)
    counts[(ours < 0) | (np.maximum(counts, sharing) > _MAX_SHARING)] = 0
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(rows, counts), order[np.repeat(starts, counts) + within]
