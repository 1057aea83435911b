"""Numbers and missing values, as tables spell them."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mrash_cli.errors import InputError
from mrash_cli.io.text import shown

Floats = NDArray[np.float64]

DEFAULT_MISSING_CODES = ("NA", "NaN", "nan", ".", "", "-9", "-9.0", "#N/A", "N/A", "<NA>", "NULL")
_NO_NUMBER = frozenset(["", ".", "na", "nan", "n/a", "#n/a", "<na>", "null"])
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_STARTS_AS_NUMBER = re.compile(r"[-+−<>=~$€£(' ]*[.,]?\d")
_FORMATTED_NUMBER = re.compile(
    r"[-+−]?\d+(?:(?:[,.' \xa0\u202f]\d{3})+(?:[.,]\d+)?|(?:[.,]\d+)?\s?%|[.,]\d+\s[a-zA-Z/]+)"
)
_MAYBE_THOUSANDS = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}


def to_number(cell: str) -> float | None:
    """The cell's value under either decimal mark, NaN for NA and the like, or None for text."""
    lowered = cell.lower()
    if lowered in _NO_NUMBER:
        return math.nan
    if "_" in cell:  # Python would read 1_2 as 12
        return None
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return _TRUTH_VALUES.get(lowered)


def is_number(cell: str) -> bool:
    value = to_number(cell)
    return value is not None and not math.isnan(value)


def resembles_number(cell: str) -> bool:
    """True also of "12 kg" or "<0.1", which are numbers in need of fixing rather than words."""
    return is_number(cell) or _STARTS_AS_NUMBER.match(cell) is not None


def is_formatted_number(cell: str) -> bool:
    """True of "1,234.5", "12%" or "1.5 kg", but not of labels such as "2A" or "2019-05"."""
    return _FORMATTED_NUMBER.fullmatch(cell) is not None


def parse_numbers(
    cells: Sequence[str],
    missing_codes: Sequence[str] | None,
    locate: Callable[[int], str],
    decimal_comma: bool = False,
) -> Floats:
    """Read cells as finite numbers or NaN. ``locate`` names a cell's place for a message.

    NA and its other spellings are missing whatever the codes, as they can be nothing else.
    ``decimal_comma`` says that the rest of the file writes 1,5 for one and a half.
    """
    codes = DEFAULT_MISSING_CODES if missing_codes is None else missing_codes
    absent = {*codes, "NA", ""}
    values = None if decimal_comma else _plain_numbers(cells, absent)
    if values is None:
        values = _spelled_numbers(cells, absent, locate)
        _check_decimal_marks(cells, np.flatnonzero(np.isfinite(values)), locate, decimal_comma)
    for number in _numeric_codes(tuple(codes)):
        values[values == number] = np.nan
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise InputError(f"{locate(row)}: {shown(cells[row])} is infinite. Write NA if missing.")
    return values


def proves_decimal_comma(cells: Sequence[str]) -> bool:
    """Whether some number has a comma that cannot be a thousands separator."""
    return any(
        "," in cell and is_number(cell) and not _MAYBE_THOUSANDS[","].fullmatch(cell)
        for cell in cells
    )


@cache
def _numeric_codes(codes: tuple[str, ...]) -> set[float | None]:
    return {to_number(code) for code in codes if is_number(code)}


def _plain_numbers(cells: Sequence[str], absent: set[str]) -> Floats | None:
    if "_" in "".join(cells):
        return None
    with suppress(ValueError):
        return np.array(cells, dtype=np.float64)
    with suppress(ValueError):
        return np.array([math.nan if cell in absent else float(cell) for cell in cells])
    return None


def _spelled_numbers(
    cells: Sequence[str], absent: set[str], locate: Callable[[int], str]
) -> Floats:
    values = [math.nan if cell in absent else to_number(cell) for cell in cells]
    if None in values:
        row = values.index(None)
        raise InputError(
            f"{locate(row)}: {shown(cells[row])} is not a number. Write numbers without units or "
            "thousands separators, and a missing value as NA (or give --missing-code)."
        )
    return np.array(values, dtype=np.float64)


def _check_decimal_marks(
    cells: Sequence[str], rows: NDArray[np.intp], locate: Callable[[int], str], decimal_comma: bool
) -> None:
    """Refuse 1,234 or 1.234 where it could be a thousand times what it seems."""
    marked = {mark: [row for row in rows.tolist() if mark in cells[row]] for mark in ".,"}
    for mark, other in (",.", ".,"):
        doubtful = [row for row in marked[mark] if _MAYBE_THOUSANDS[mark].fullmatch(cells[row])]
        file_uses_mark = decimal_comma == (mark == ",")
        settled = file_uses_mark or len(doubtful) < len(marked[mark])
        if doubtful and (marked[other] or not settled):
            raise InputError(
                f"{locate(doubtful[0])}: in {shown(cells[doubtful[0]])}, {mark!r} may mark "
                "decimals or thousands. Write decimal points and no thousands separators."
            )


def minus_nine_is_plausible(values: Floats, cells: Sequence[str]) -> bool:
    """Whether a -9 was taken as missing in a column where it could well be a measurement."""
    missing = np.isnan(values)
    if missing.all() or not missing.any():
        return False
    low, high = np.nanmin(values), np.nanmax(values)
    # Beside a spread of tens, -9 is no outlier even if the other values stop short of it.
    if low >= 0 or low - (high - low) / 4 > -9:
        return False
    return any(to_number(cells[row]) == -9 for row in np.flatnonzero(missing).tolist())


def label_of(cell: str) -> str:
    """A category or a fold. pandas writes 1.0 for 1 in a column with gaps."""
    return cell[:-2] if cell.endswith(".0") and to_number(cell) is not None else cell
