"""Which columns of a table hold the sample IDs."""

import logging
from collections.abc import Callable, Sequence
from functools import cached_property

from mrash_cli.errors import InputError
from mrash_cli.io.tables.samples import NO_FAMILY, Samples
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.text.names import FID_KEYS, IID_KEYS, ROW_NAMES, is_id_name, name_key
from mrash_cli.io.text.values import is_number, to_number

logger = logging.getLogger(__name__)

_PARENT_PREFIXES = ("sire", "dam", "pat", "mat", "father", "mother", "parent")
_SEARCHED_COLUMNS = 100  # Beyond these a table holds traits, such as genes, and no labels.
# Columns tie if one holds this share of the other's IDs: a trial may have a few ungenotyped lines,
# whose plot numbers still match.
_TIE = 0.8


class KnownSamples:
    """The genotyped samples, if any, as evidence of what a cell is, and the user's --id-column."""

    def __init__(self, samples: Samples | None, id_column: str | None = None) -> None:
        self.samples, self.id_column = samples or Samples(None, [], ""), id_column

    def is_id_name(self, name: str) -> bool:
        return name == self.id_column or is_id_name(name)

    @cached_property
    def iids(self) -> set[str]:
        return set(self.samples.iid)

    @cached_property
    def _joined(self) -> set[str]:
        return set(self.samples.joined_ids())

    @cached_property
    def fids(self) -> set[str]:
        return set(self.samples.fid or ())

    def __contains__(self, cell: object) -> bool:
        return cell in self.iids or cell in self.fids

    def count(self, cells: Sequence[str]) -> int:
        """How many distinct genotyped IIDs the cells hold, or failing any, FID_IIDs."""
        found = self.iids.intersection(cells)
        if not found and "_" in "".join(cells):
            found = self._joined.intersection(cells)
        return len(found)

    def count_pairs(self, fids: Sequence[str], iids: Sequence[str]) -> int:
        pairs = set(zip(self.samples.fids(), self.samples.iid, strict=True))
        return len(pairs.intersection(zip(fids, iids, strict=True)))


def is_row_numbers(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1, as pandas and R number their rows."""
    start = int(cells[0] == "1")
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def _are_values(cells: Sequence[str]) -> bool:
    """Whether the cells are measurements, which repeat or have decimals, as IDs don't."""
    numbers = [to_number(cell) for cell in cells]
    return None not in numbers and (len(set(cells)) < len(cells) or "." in "".join(cells))


class IdColumns:
    """The places of FID and IID, or None, and of every column that holds no values."""

    def __init__(
        self,
        header: list[str] | None,
        width: int,
        column: Callable[[int], list[str]],
        known: KnownSamples,
        path: PathLike,
    ) -> None:
        self._column, self._known, self._path = column, known, path
        self._header, self._has_header = header or [], header is not None
        self._keys = [name_key(name) for name in header or [""] * width]
        self._row_names = header is not None and header[0] in ROW_NAMES and width > 1
        self.is_given = known.id_column in self._header
        self.iid = self._header.index(str(known.id_column)) if self.is_given else self._find_iid()
        self.fid = None if self.iid is None else self._find_fid(self.iid)
        labels = (self.fid, self.iid, 0 if self._row_names else None)
        self.labels = {place for place in labels if place is not None}

    def _find_iid(self) -> int | None:
        if "iid" in self._keys:
            return self._keys.index("iid")
        likeliest = self._find_by_name_and_place()
        if likeliest is None or not self._known.iids:
            return likeliest
        counts = self._count_ids(likeliest)
        chosen = self._choose_by_matching(likeliest, counts)
        self._check_rivals(chosen, counts)
        return chosen

    def _count_ids(self, likeliest: int) -> dict[int, int]:
        """The genotyped IDs in each column that could hold the rows' own, unlike their parents'."""
        others = [
            place
            for place, key in enumerate(self._keys[:_SEARCHED_COLUMNS])
            if key not in FID_KEYS and not key.startswith(_PARENT_PREFIXES)
        ]
        if not self._has_header:  # PLINK's order holds: the IID is the first column or the second.
            others = [place for place in others if place > 1]
        return {place: self._known.count(self._column(place)) for place in [likeliest, *others]}

    def _choose_by_matching(self, likeliest: int, counts: dict[int, int]) -> int:
        """Another column, if it holds clearly more IDs, and not by the chance of whole numbers."""
        best = max(counts, key=counts.__getitem__)
        if counts[likeliest] >= _TIE * counts[best]:
            return likeliest
        cells, is_named = self._column(best), self._is_named(likeliest)
        holds_most = 2 * counts[best] >= min(len(cells), len(self._known.iids))
        if all(to_number(cell) is not None for cell in set(cells)):
            # With one other column, these are the values.
            is_better = holds_most and len(self._keys) > 2 and not is_row_numbers(cells)
            is_better = is_better and not is_named and self._has_header
        else:
            is_better = holds_most or not is_named
        if not is_better:
            return likeliest
        logger.log(
            logging.WARNING if is_named and counts[likeliest] else logging.INFO,
            "%s: the IDs are taken from column %s, which matches the most genotyped samples. "
            "To use another, give --id-column.",
            self._path,
            self._label(best),
        )
        return best

    def _check_rivals(self, chosen: int, counts: dict[int, int]) -> None:
        """Refuse or point out a choice that the IDs themselves do not settle."""
        cells = self._column(chosen)
        if not counts[chosen] or not self._has_header or len(self._keys) < 3:
            return
        rivals = [
            place
            for place, key in enumerate(self._keys[:_SEARCHED_COLUMNS])
            if counts.get(place, 0) >= _TIE * counts[chosen]
            or (key in IID_KEYS and not self._is_named(chosen) and is_row_numbers(cells))
        ]
        if self._row_names and chosen and is_row_numbers(self._column(0)):
            rivals = [place for place in rivals if place]
        fid = self._find_fid(chosen)
        rivals = [place for place in rivals if place != fid and self._column(place) != cells]
        if not rivals:
            return
        finding = (
            f"{self._path}: the columns {self._label(chosen)} and {self._label(rivals[0])} could "
            "both hold the sample IDs."
        )
        if not self._is_named(chosen) and not (self._row_names and chosen == 0):
            given = self._known.id_column
            lacking = f" It has no column {shown(given)}." if given else ""
            raise InputError(f"{finding}{lacking} Name the right one with --id-column.")
        logger.warning(
            "%s The first is taken, for its name. Give --id-column to settle it.", finding
        )

    def _is_named(self, place: int) -> bool:
        return self._keys[place] in IID_KEYS

    def _label(self, place: int) -> str:
        return (
            shown(self._header[place]) if any(self._header[place : place + 1]) else f"{place + 1}"
        )

    def _find_by_name_and_place(self) -> int | None:
        named = [place for place, key in enumerate(self._keys) if key in IID_KEYS]
        if "id" in self._keys and self._known.count(self._column(self._keys.index("id"))):
            return self._keys.index("id")
        counts = [self._known.count(self._column(place)) for place in named]
        if named and (any(counts) or not self._known.iids):
            return named[counts.index(max(counts))]
        if self._row_names:
            return self._find_beside_row_names()
        if len(self._keys) == 1:
            cells = self._column(0)
            words = [cell for cell in cells if to_number(cell) is None]
            are_ids = named or self._known.count(words) or self._known.count(cells) == len(cells)
            return 0 if are_ids else None
        return self._choose_between_first_two()

    def _find_beside_row_names(self) -> int | None:
        names, following = self._column(0), self._column(1)
        matched = self._known.count(names)
        if not is_row_numbers(names):
            numeric = all(map(str.isdecimal, names))
            return 1 if numeric and self._known.count(following) > matched else 0
        # Row numbers meet numeric IDs by chance, so they are IDs only if every one of them is.
        second = self._known.count(following)
        third = self._known.count(self._column(2)) if len(self._keys) > 2 else 0
        if matched == len(names) and second < matched and third < matched:
            return 0
        if len(self._keys) == 2 and second < len(names) and any(map(is_number, following)):
            return None
        return 2 if third >= max(second, 1) else 1

    def _choose_between_first_two(self) -> int:
        first, second = self._column(0), self._column(1)
        in_first, in_second = self._known.count(first), self._known.count(second)
        no_families = set(first) == {NO_FAMILY} and in_second >= in_first
        if first == second or no_families:
            return 1
        if not in_second and self._known.count(Samples(first, second, "").joined_ids()):
            return 1
        if not in_second and _are_values(second) and any(cell in self._known for cell in first):
            return 0  # The only IDs, though the header or the genotypes may call them FIDs.
        if self._keys[0] in FID_KEYS:
            return 1
        if in_first == in_second == 0:
            if self._has_header:
                return 0
            return 1 if len(self._keys) > 2 or not any(map(is_number, second)) else 0
        if in_second > in_first or self._known.count_pairs(first, second) >= in_first:
            return 1
        if in_first == in_second and not self._has_header:
            raise InputError(
                f"{self._path}: the first two columns both hold sample IDs, and either could be "
                "the IID. Add a header line that names FID and IID."
            )
        return 0

    def _find_fid(self, iid: int) -> int | None:
        if "fid" in self._keys and self._keys.index("fid") != iid:
            return self._keys.index("fid")
        if iid == 0 or (iid == 1 and self._row_names):
            return None
        if not self._has_header:
            return 0 if iid == 1 else None
        # Under another name, the column before the IID may be a covariate, such as a herd.
        before, iids = self._column(iid - 1), self._column(iid)
        agrees = before == iids or set(before) == {NO_FAMILY}
        if agrees or (self._keys[iid - 1] in FID_KEYS and not self._known.iids):
            return iid - 1
        if self._keys[iid] != "iid" or self._keys[iid - 1] in FID_KEYS:
            pairs = self._known.count_pairs(before, iids)
            pairs = pairs or self._known.count(Samples(before, iids, "").joined_ids())
            return iid - 1 if pairs >= max(1, self._known.count(iids)) else None
        return None
