"""The choice among columns that could hold the sample IDs, by their overlap with genotyped IDs.

Whole numbers make this hard: plot numbers, and even traits, match numeric IDs by chance.
"""

import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

from mrash_cli.errors import InputError
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.text.names import FID_KEYS, IID_KEYS, name_key
from mrash_cli.io.text.values import is_number

logger = logging.getLogger(__name__)

_ENDING = r"(id|no|nr|num|number|code|name|\d)?"
_PARENT = re.compile(
    rf"(sire|dam|pat|mat|father|mother|parent|female|male|paternal|maternal){_ENDING}"
)
_ENTRY = re.compile(
    rf"(entry|variety|cultivar|clone|hybrid|geno|material|patient|participant){_ENDING}"
)
_PLOT = re.compile(rf"(plot|row|record|obs|unit){_ENDING}")
_SEARCHED_COLUMNS = 100  # Beyond these a table holds traits, such as genes, and no labels.
# Columns tie if one holds this share of the other's IDs: a trial may have a few ungenotyped lines,
# whose plot numbers still match.
_TIE = 0.8
_MOST_REPLICATES = 6  # Values that recur more often are blocks or herds.


def is_row_numbers(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1, as pandas and R number their rows."""
    start = int(cells[0] == "1")
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def is_parent(key: str) -> bool:
    """Whether a column names a parent, such as sire or dam. ``key`` is its ``name_key``."""
    return _PARENT.fullmatch(key) is not None


class IdMatching:
    """Compares the columns of a table with the genotyped ``iids``.

    ``column`` gives the cells at a column index. ``asked_for`` is the value of --id-column.
    """

    def __init__(
        self,
        header: list[str],
        column: Callable[[int], list[str]],
        iids: set[str],
        asked_for: str | None,
        path: PathLike,
    ) -> None:
        self._header = header
        self._column = column
        self._iids = iids
        self._asked_for = asked_for
        self._path = path
        self._keys = list(map(name_key, header))
        self._ids = cache(lambda place: iids.intersection(column(place)))

    def choose(self, likeliest: int, fid: int | None) -> int:
        """The index of the IID column: ``likeliest``, unless another matches clearly better.

        ``likeliest`` was chosen by name and position. An ambiguous choice is refused or warned of.
        """
        others = [
            place
            for place, key in enumerate(self._keys[:_SEARCHED_COLUMNS])
            if place not in (likeliest, fid) and key not in FID_KEYS and not is_parent(key)
        ]
        if not self._header[0] and is_row_numbers(self._column(0)):
            others = [place for place in others if place]
        ranks = {place: (len(self._ids(place)), self._has_id_name(place)) for place in others}
        best = max(ranks, key=ranks.__getitem__, default=likeliest)
        if self._is_better(best, likeliest):
            logger.log(
                logging.WARNING if self._has_id_name(likeliest) else logging.INFO,
                "%s: the IDs are taken from column %s, which matches the most genotyped samples. "
                "To use another, give --id-column.",
                self._path,
                self._label(best),
            )
            least = _TIE * len(self._ids(best))
            self._report_ambiguity(
                best, [place for place in others if len(self._ids(place)) >= least]
            )
            return best
        if self._ids(likeliest) and len(self._header) > 2:  # Else the other column has the values.
            self._report_ambiguity(
                likeliest, [at for at in others if self._is_rival(at, likeliest)]
            )
        return likeliest

    def _is_better(self, place: int, likeliest: int) -> bool:
        found = len(self._ids(place))
        cells = self._column(place)
        if _TIE * found <= len(self._ids(likeliest)):
            return False
        if self._ids(likeliest) and (
            self._has_id_name(likeliest) or not self._is_numeric(likeliest)
        ):
            return False  # A pedigree may well have more genotyped parents than offspring.
        if not self._is_numeric(place):
            holds_most = 2 * found >= min(len(set(cells)), len(self._iids))
            return holds_most or not self._has_id_name(likeliest)
        holds_most = 2 * found >= min(len(cells), len(self._iids))
        is_label = self._has_id_name(place) or (holds_most and not is_row_numbers(cells))
        return is_label and len(self._header) > 2 and not self._has_id_name(likeliest)

    def _is_rival(self, place: int, chosen: int) -> bool:
        """Whether the column at ``place`` could hold the IDs just as well as the chosen one."""
        ours, theirs = self._ids(chosen), self._ids(place)
        if not theirs and not self._has_id_name(place):
            return False
        if len(ours & theirs) >= _TIE * len(ours):
            return True
        if _PLOT.fullmatch(self._keys[chosen]) and self._has_id_name(place):
            return True
        # Plot numbers match whatever the entries are, and there are more of them than entries.
        is_serial = is_row_numbers(self._column(chosen)) or _PLOT.fullmatch(self._keys[chosen])
        counts = Counter(self._column(place))
        replicates, agreeing = Counter(counts.values()).most_common(1)[0]
        is_even = replicates <= _MOST_REPLICATES and agreeing >= 0.97 * len(counts)
        is_label = self._has_id_name(place) or (is_even and len(counts) >= 20)
        return bool(is_serial and is_label and 2 * len(theirs) >= len(counts))

    def _report_ambiguity(self, chosen: int, rivals: list[int]) -> None:
        """If a rival differs from the chosen column, warn, or refuse if no name settles it."""
        rival = next((at for at in rivals if self._column(at) != self._column(chosen)), None)
        if rival is None:
            return
        finding = (
            f"{self._path}: the columns {self._label(chosen)} and {self._label(rival)} could both "
            "hold the sample IDs."
        )
        if not self._has_id_name(chosen):
            lacking = f" It has no column {shown(self._asked_for)}." if self._asked_for else ""
            raise InputError(f"{finding}{lacking} Name the right one with --id-column.")
        logger.warning(
            "%s The first is taken, for its name. Give --id-column to settle it.", finding
        )

    def _has_id_name(self, place: int) -> bool:
        return self._keys[place] in IID_KEYS or _ENTRY.fullmatch(self._keys[place]) is not None

    def _is_numeric(self, place: int) -> bool:
        return all(map(is_number, self._ids(place)))

    def _label(self, place: int) -> str:
        return shown(self._header[place]) if self._header[place] else f"{place + 1}"
