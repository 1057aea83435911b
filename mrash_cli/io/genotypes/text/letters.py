"""Calls that spell out their alleles, such as AG, R or AAAB, turned into dosages."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.text import examples
from mrash_cli.io.text.values import is_missing

Call = tuple[str, ...]  # A sample's alleles at one marker. Empty for a missing call.

EITHER: Call = ("H", "H")  # In crosses, H is the heterozygote of whichever two alleles there are.

# IUPAC's codes.
_HETEROZYGOTES = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
_ALLELE = re.compile(r"[ACGT]+|[BID]")  # B as in Illumina's A and B; I and D for indels.
_SEPARATOR = re.compile(r"[/|: ]")
_UNKNOWN = frozenset(["N", "X", "Z", "0", ".", "?", ""])
_MOST_COPIES = 12
GAPS = frozenset("+-")  # TASSEL's insertion and deletion. Elsewhere, - marks a missing call.


def is_allele(text: str) -> bool:
    return text in GAPS or _ALLELE.fullmatch(text) is not None


@lru_cache(maxsize=1 << 12)
def parse_call(cell: str, gaps: frozenset[str] = frozenset()) -> Call | None:
    """The alleles in a cell, or None if it is no call. Of + and -, only ``gaps`` are alleles."""
    if is_missing(cell):
        return ()
    text = cell.upper()
    if text == "H":
        return EITHER
    alleles = _SEPARATOR.split(text)
    if len(alleles) == 1:
        alleles = list(_HETEROZYGOTES.get(text, text))
    unknown = _UNKNOWN | GAPS.difference(gaps)
    if len(alleles) > _MOST_COPIES or not all(is_allele(a) or a in unknown for a in alleles):
        return None
    return tuple(alleles) if unknown.isdisjoint(alleles) else ()


def usual_ploidy(calls: Iterable[Call | None], declared: int | None) -> int:
    """The commonest number of alleles in a call, ignoring single letters, which fit any."""
    lengths = Counter(len(call) for call in calls if call and len(call) > 1 and call != EITHER)
    return lengths.most_common(1)[0][0] if lengths else declared or 2


def alleles_in(calls: Iterable[Call]) -> set[str]:
    return set().union(*calls).difference(EITHER)


def unclear_heterozygote(place: str, alleles: list[str]) -> InputError:
    return InputError(
        f"{place}: H does not say which of the alleles {examples(alleles, 6)} a sample has. "
        "Spell out such calls, or give --geno-missing-code H."
    )


def alleles_of(listed: Sequence[str], calls: Iterable[Call]) -> list[str]:
    """A marker's alleles: at least two, with "." for an unknown one. The first is not counted.

    The calls override ``listed``: TASSEL's own examples list alleles that no sample has.
    """
    seen = alleles_in(calls)
    unlisted = sorted(seen.difference(listed))
    alleles = [a if a in seen or not unlisted else unlisted.pop(0) for a in listed] + unlisted
    if len(seen) > 1:
        return [allele for allele in alleles if allele in seen]
    return alleles + ["."] * (2 - len(alleles))


def dosages_of(allele: str, calls: Sequence[Call], ploidy: int) -> np.ndarray:
    """The copies of ``allele`` in each call, scaled to ``ploidy``. NaN for a missing call."""
    copies = [ploidy * call.count(allele) / len(call) if call else np.nan for call in calls]
    return np.where([call == EITHER for call in calls], ploidy / 2, copies).astype(np.float32)
