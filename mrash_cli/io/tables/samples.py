"""Sample IDs, and the join of two lists of them."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrash_cli.errors import InputError
from mrash_cli.io.text import examples, shown
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

NO_FAMILY = "0"
_SEVERAL = -2  # In place of a row number: the ID is on more than one row.


class NoSampleInCommonError(InputError):
    """Two lists share no IID."""


@dataclass(frozen=True)
class Samples:
    """IDs as text. ``fid`` is None without family IDs; ``source`` names the file in messages."""

    fid: list[str] | None
    iid: list[str]
    source: str

    def __len__(self) -> int:
        return len(self.iid)

    def take(self, rows: ArrayLike) -> "Samples":
        """The samples at these row numbers, or under this mask."""
        index = np.asarray(rows)
        chosen = (np.flatnonzero(index) if index.dtype == bool else index).tolist()
        fid = None if self.fid is None else [self.fid[row] for row in chosen]
        return Samples(fid, [self.iid[row] for row in chosen], self.source)

    def fids(self) -> list[str]:
        """Family IDs, with PLINK's 0 where there are none."""
        return [NO_FAMILY] * len(self) if self.fid is None else self.fid

    def joined_ids(self) -> list[str]:
        """FID_IID, as PLINK writes a sample's name in a VCF file."""
        return [f"{fid}_{iid}" for fid, iid in zip(self.fid or self.iid, self.iid, strict=True)]

    def label(self, row: int) -> str:
        """One sample's ID, for a message."""
        return self.iid[row] if self.fid is None else f"{self.fid[row]} {self.iid[row]}"

    def repeats(self) -> list[tuple[int, int]]:
        """(first row, later row) for each repetition of a sample."""
        if len(set(self.iid)) == len(self):
            return []
        first_rows: dict[str, int] = {}
        firsts = (first_rows.setdefault(key, row) for row, key in enumerate(_full_ids(self)))
        return [(first, row) for row, first in enumerate(firsts) if first != row]

    def require_distinct(self) -> None:
        """Refuse a list that is empty or holds a sample twice."""
        if not self.iid:
            raise InputError(f"{self.source}: there are no samples. Check the file.")
        if repeats := self.repeats():
            first, later = repeats[0]
            raise InputError(
                f"{self.source}: samples {first + 1} and {later + 1} are both "
                f"{shown(self.label(first))}. Give each sample its own ID."
            )


def match_samples(wanted: Samples, available: Samples) -> NDArray[np.int64]:
    """The row in ``available`` of each wanted sample, or -1.

    Samples join on FID and IID. Where one side has no FID, or FID 0, they join on IID alone,
    provided that it names only one sample. If no IID is shared, FID_IID and FID are tried as IDs.
    """
    same_iids = wanted.iid == available.iid and len(wanted) > 0
    if same_iids and wanted.fids() == available.fids():
        return np.arange(len(wanted), dtype=np.int64)
    rows = _look_up(wanted.iid, available.iid)
    if (rows == -1).all() and (other := _match_otherwise(wanted, available)) is not None:
        return other
    if (rows == _SEVERAL).any() or np.bincount(rows[rows >= 0], minlength=1).max() > 1:
        matched = _match_repeated_iids(wanted, available, rows)
    else:
        matched = _without_other_families(wanted, available, rows)
    other_family = np.flatnonzero((matched < 0) & (rows >= 0))
    if not (matched >= 0).any():
        raise _nothing_in_common(wanted, available, iids_agree=bool((rows != -1).any()))
    # An IID that is matched in its own family is simply shared between families.
    other_family = other_family[~np.isin(rows[other_family], matched)]
    if len(other_family):
        logger.warning(
            "%s: %s left unmatched because the FID differs in %s, such as %s.",
            wanted.source,
            counted(len(other_family), "sample is", "samples are"),
            available.source,
            shown(wanted.label(other_family[0])),
        )
    return matched


def _other_readings(samples: Samples, other: Samples) -> dict[str, list[str]]:
    """Other forms of the IDs of ``samples`` that ``other`` may use as its IIDs, by name."""
    readings = {"FID_IID": samples.joined_ids()}
    if samples.fid is None:
        readings["0_IID"] = [f"{NO_FAMILY}_{iid}" for iid in samples.iid]
    elif other.fid in (None, other.iid) or set(other.fids()) == {NO_FAMILY}:
        readings["FID"] = samples.fid
    # A FID that several samples share names a family.
    return {name: ids for name, ids in readings.items() if len(set(ids)) == len(ids)}


def _match_otherwise(wanted: Samples, available: Samples) -> NDArray[np.int64] | None:
    """Match by FID_IID, 0_IID or FID. None unless that gives one consistent, one-to-one match."""
    found = [
        (_look_up(ids, available.iid), name, wanted, available)
        for name, ids in _other_readings(wanted, available).items()
    ] + [
        (_look_up(wanted.iid, ids), name, available, wanted)
        for name, ids in _other_readings(available, wanted).items()
    ]
    found = [each for each in found if (each[0] != -1).any()]
    if not found:
        return None
    rows, name, side, other = found[0]
    is_one_to_one = (rows != _SEVERAL).all() and np.bincount(rows[rows >= 0]).max() == 1
    if not is_one_to_one or any(not np.array_equal(rows, each[0]) for each in found):
        return None
    logger.log(
        logging.WARNING if name == "FID" else logging.INFO,  # Family numbers may agree by chance.
        "No IID of %s is in %s, so they are matched to its %s instead.",
        other.source,
        side.source,
        name,
    )
    return rows


def _full_ids(samples: Samples) -> list[str]:
    return [f"{fid}\0{iid}" for fid, iid in zip(samples.fids(), samples.iid, strict=True)]


def _look_up(keys: Iterable[str], among: list[str]) -> NDArray[np.int64]:
    """The row of each key in ``among``: -1 if it is absent, ``_SEVERAL`` if it is repeated."""
    index = {key: row for row, key in enumerate(among)}
    if len(index) < len(among):
        index.update({key: _SEVERAL for row, key in enumerate(among) if index[key] != row})
    return np.array([index.get(key, -1) for key in keys], dtype=np.int64)


def _without_other_families(
    wanted: Samples, available: Samples, rows: NDArray[np.int64]
) -> NDArray[np.int64]:
    """``rows``, with -1 where both sides give an FID and the two differ."""
    if wanted.fid is None or not available.fid:
        return rows
    ours = np.array(wanted.fid, dtype=object)
    theirs = np.array(available.fid, dtype=object)[rows]
    return np.where((ours == theirs) | (ours == NO_FAMILY) | (theirs == NO_FAMILY), rows, -1)


def _match_repeated_iids(
    wanted: Samples, available: Samples, rows_by_iid: NDArray[np.int64]
) -> NDArray[np.int64]:
    rows = _look_up(_full_ids(wanted), _full_ids(available))
    our_families = _families_by_iid(wanted)
    their_families = _families_by_iid(available)
    fids = wanted.fids()
    for row in np.flatnonzero(rows_by_iid != -1).tolist():
        iid = wanted.iid[row]
        ours, theirs = our_families[iid], their_families[iid]
        both_have_fids = wanted.fid is not None and available.fid is not None
        if rows[row] >= 0 and (both_have_fids or len(ours) == len(theirs) == 1):
            continue
        if rows[row] == -1 and fids[row] != NO_FAMILY and NO_FAMILY not in theirs - ours:
            continue
        if rows_by_iid[row] == _SEVERAL or len(ours) > 1:
            source = available.source if rows_by_iid[row] == _SEVERAL else wanted.source
            raise InputError(
                f"{source}: IID {shown(iid)} names more than one sample, so {wanted.source} and "
                f"{available.source} cannot be joined. Give both files distinct FID and IID pairs."
            )
        rows[row] = rows_by_iid[row]
    return rows


def _families_by_iid(samples: Samples) -> dict[str, set[str]]:
    families: dict[str, set[str]] = {}
    for fid, iid in zip(samples.fids(), samples.iid, strict=True):
        families.setdefault(iid, set()).add(fid)
    return families


def _nothing_in_common(wanted: Samples, available: Samples, iids_agree: bool) -> InputError:
    ours, theirs = (
        examples([side.label(row) for row in range(min(len(side), 4))]) or "none"
        for side in (wanted, available)
    )
    advice = (
        "The IIDs agree but the FIDs do not: correct the FID column, or remove it."
        if iids_agree
        else "IDs are compared as text, so 007 is not 7, nor is R's X7. Spell them alike in both."
    )
    error_type = InputError if iids_agree else NoSampleInCommonError
    return error_type(
        f"No sample ID in common: {wanted.source} has {ours}; {available.source} has {theirs}.\n"
        + advice
    )
