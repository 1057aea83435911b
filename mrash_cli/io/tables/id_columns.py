"""Which columns of a table hold the sample IDs."""

from collections.abc import Callable, Sequence
from functools import cached_property

from mrash_cli.errors import InputError
from mrash_cli.io.tables.id_matching import IdMatching, is_parent, is_row_numbers
from mrash_cli.io.tables.samples import NO_FAMILY, Samples
from mrash_cli.io.text import PathLike
from mrash_cli.io.text.names import FID_KEYS, IID_KEYS, ROW_NAMES, is_id_name, name_key
from mrash_cli.io.text.values import is_number, to_number


class KnownSamples:
    """What helps to recognise IDs in a table: the genotyped samples, if any, and --id-column."""

    def __init__(self, samples: Samples | None, id_column: str | None = None) -> None:
        self.samples = samples or Samples(None, [], "")
        self.id_column = id_column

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
        """How many distinct pairs of FID and IID in these two columns are genotyped."""
        pairs = set(zip(self.samples.fids(), self.samples.iid, strict=True))
        return len(pairs.intersection(zip(fids, iids, strict=True)))


def _are_values(cells: Sequence[str]) -> bool:
    """Whether the cells are measurements, which repeat or have decimals, as IDs don't."""
    numbers = [to_number(cell) for cell in cells]
    return None not in numbers and (len(set(cells)) < len(cells) or "." in "".join(cells))


class IdColumns:
    """The ID columns of a table. ``column`` gives the cells at a column index.

    ``fid`` and ``iid`` are column indices, or None. ``labels`` holds those and the index of any row
    names. ``is_given`` says that the table has the column that --id-column names.
    """

    def __init__(
        self,
        header: list[str] | None,
        width: int,
        column: Callable[[int], list[str]],
        known: KnownSamples,
        path: PathLike,
    ) -> None:
        self._column = column
        self._known = known
        self._path = path
        self._header = header or []
        self._has_header = header is not None
        self._keys = [name_key(name) for name in header or [""] * width]
        self._row_names = header is not None and header[0] in ROW_NAMES and width > 1
        self.is_given = known.id_column in self._header
        self.iid: int | None
        if self.is_given:
            self.iid = self._header.index(str(known.id_column))
        else:
            self.iid = self._find_iid()
        self.fid = None if self.iid is None else self._find_fid(self.iid)
        labels = (self.fid, self.iid, 0 if self._row_names else None)
        self.labels = {place for place in labels if place is not None}

    def _find_iid(self) -> int | None:
        if "iid" in self._keys:
            return self._keys.index("iid")
        likeliest = self._find_by_name_and_place()
        if likeliest is None or not self._known.iids or not self._has_header:
            return likeliest  # Without a header, later columns may be parents, as in a fam file.
        matching = IdMatching(
            self._header, self._column, self._known.iids, self._known.id_column, self._path
        )
        return matching.choose(likeliest, self._find_fid(likeliest))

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
        names = self._column(0)
        following = self._column(1)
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
        in_first = self._known.count(first)
        in_second = self._known.count(second)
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
        if self._known.count_pairs(first, second) >= max(in_first, 1):
            return 1
        # Offspring may be genotyped less often than the parents beside them.
        are_offspring = in_first > 0 and len(set(first)) == len(first) and not is_number(first[0])
        if self._has_header and (is_parent(self._keys[1]) or are_offspring):
            return 0
        if in_second > in_first:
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
        before = self._column(iid - 1)
        iids = self._column(iid)
        agrees = before == iids or set(before) == {NO_FAMILY}
        if agrees or (self._keys[iid - 1] in FID_KEYS and not self._known.iids):
            return iid - 1
        if self._keys[iid] != "iid" or self._keys[iid - 1] in FID_KEYS:
            pairs = self._known.count_pairs(before, iids)
            pairs = pairs or self._known.count(Samples(before, iids, "").joined_ids())
            return iid - 1 if pairs >= max(1, self._known.count(iids)) else None
        return None
