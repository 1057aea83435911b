"""Numbers and missing values, as tables spell them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mrash_cli.errors import InputError
from mrash_cli.io.text import shown

Floats = NDArray[np.float64]

# What R, pandas, Python, SQL, C, spreadsheets and the GWAS Catalog write for no value, in any case.
_MISSING = frozenset(["", ".", "na", "n/a", "#na", "#n/a", "<na>", "nan", "-nan", "null", "none"])
# The usual cases of these, for readers that compare exactly.
MISSING_SPELLINGS = sorted({*_MISSING, *map(str.upper, _MISSING), "NaN", "Null", "None"})
# These spellings may also be categories: no treatment, a null allele, or sodium.
_POSSIBLE_CATEGORIES = frozenset(["none", "None", "null", "Null", "na", "Na", "Nan"])
DEFAULT_MISSING_CODES = ("-9", "-9.0")  # In tables of samples, as in PLINK.
POSITION_LIMIT = 2**53  # Positions are parsed as floats, which hold whole numbers exactly below it.

_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
# The word for 0, and then the word for 1.
_WORD_PAIRS = [
    ("control", "case"),
    ("controls", "cases"),
    ("ctrl", "case"),
    ("unaffected", "affected"),
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("f", "t"),
]
_WHOLE_WORDS = frozenset(word for pair in _WORD_PAIRS for word in pair if len(word) > 1)
_STARTS_AS_NUMBER = re.compile(r"[-+−<>=~$€£(' ]*[.,]?\d")
_FORMATTED_NUMBER = re.compile(
    r"[-+−]?\d+(?:(?:[,.' \xa0\u202f]\d{3})+(?:[.,]\d+)?|(?:[.,]\d+)?\s?%|[.,]\d+\s[a-zA-Z/]+)"
)
_MAYBE_THOUSANDS = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def missing_labels(
    cells: Iterable[str], codes: Sequence[str] | None, is_category: bool = False
) -> set[str]:
    """The cells that mean missing in a column of labels. ``codes`` replace the usual ones."""
    if codes is not None:
        return {"", *codes}
    distinct = set(cells)
    absent = set(filter(is_missing, distinct))
    if is_category or not all(map(is_number, distinct - absent)):
        absent -= _POSSIBLE_CATEGORIES
    return {"", *absent, *DEFAULT_MISSING_CODES}


def binary_words(cells: Iterable[str]) -> dict[str, int]:
    """For cells such as case and control, or yes and no, the 1 or 0 that each stands for."""
    distinct = set(cells)
    words = {cell.lower() for cell in distinct}
    for pair in _WORD_PAIRS:
        if words == set(pair) or (words < set(pair) and words <= _WHOLE_WORDS):
            return {cell: pair.index(cell.lower()) for cell in distinct}
    return {}


def to_number(cell: str) -> float | None:
    """The cell's value under either decimal mark, NaN for NA and the like, or None for text."""
    lowered = cell.lower()
    if lowered in _MISSING:
        return math.nan
    if "_" in cell:  # Python would read 1_2 as 12
        return None
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return _TRUTH_VALUES.get(lowered)


def is_number(cell: str) -> bool:
    value = to_number(cell)
    return value is not None and math.isfinite(value)


def is_numeral(cell: str) -> bool:
    """Whether the cell is a number in digits, unlike TRUE."""
    return is_number(cell) and not cell.isalpha()


def to_position(cell: str) -> int | None:
    """The cell as a whole number, or None. It may be in R's form, 1e+05 for 100000."""
    try:
        value = float(cell)
    except ValueError:
        return None
    return int(value) if value.is_integer() and abs(value) < POSITION_LIMIT else None


def resembles_number(cell: str) -> bool:
    """Whether the cell is a number or starts like one, as "12 kg" and "<0.1" do."""
    return is_number(cell) or _STARTS_AS_NUMBER.match(cell) is not None


def is_formatted_number(cell: str) -> bool:
    """True of "1,234.5", "12%" or "1.5 kg", but not of labels such as "2A" or "2019-05"."""
    return _FORMATTED_NUMBER.fullmatch(cell) is not None


def parse_numbers(
    cells: Sequence[str],
    missing_codes: Sequence[str] | None,
    locate: Callable[[int], str],
    decimal_comma: bool = False,
    plain: Floats | None = None,
) -> Floats:
    """Read cells as finite numbers or NaN. ``locate`` names a cell's place for a message.

    NA and its other spellings are missing whatever the codes, as they can be nothing else.
    ``decimal_comma`` says that the rest of the file writes 1,5 for one and a half. ``plain``
    holds the cells' values, if a quicker way has found them.
    """
    codes = DEFAULT_MISSING_CODES if missing_codes is None else missing_codes
    absent = {*codes, "NA", ""}
    values = None if plain is None else plain.copy()
    if values is None and not decimal_comma:
        values = _plain_numbers(cells, absent)
    if values is None:
        present = ["" if cell in absent else cell for cell in cells]
        values = spelled_numbers(present, locate, decimal_comma, " (or give --missing-code)")
    for number in _numeric_codes(tuple(codes)):
        values[values == number] = np.nan
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise InputError(f"{locate(row)}: {shown(cells[row])} is infinite. Write NA if missing.")
    return values


def uses_decimal_comma(cells: Sequence[str], delimiter: str) -> bool:
    """Whether a file with these cells writes 1,5 for one and a half."""
    marked = {mark: [cell for cell in cells if mark in cell and is_number(cell)] for mark in ".,"}
    commas = sum(not _MAYBE_THOUSANDS[","].fullmatch(cell) for cell in marked[","])
    points = sum(not _MAYBE_THOUSANDS["."].fullmatch(cell) for cell in marked["."])
    return commas > points or (delimiter == ";" and not marked["."])


@cache
def _numeric_codes(codes: tuple[str, ...]) -> set[float | None]:
    return {to_number(code) for code in codes if not is_missing(code)} - {None}


def _plain_numbers(cells: Sequence[str], absent: set[str]) -> Floats | None:
    if "_" in "".join(cells):
        return None
    with suppress(ValueError):
        return np.array(cells, dtype=np.float64)
    with suppress(ValueError):
        return np.array([math.nan if cell in absent else float(cell) for cell in cells])
    return None


def spelled_numbers(
    cells: Sequence[str], locate: Callable[[int], str], decimal_comma: bool, advice: str = ""
) -> Floats:
    """Read cells one by one as numbers, in any unambiguous spelling. Infinity is allowed."""
    found = list(map(to_number, cells))
    if None in found:
        row = found.index(None)
        raise InputError(
            f"{locate(row)}: {shown(cells[row])} is not a number. Write numbers without units or "
            f"thousands separators, and a missing value as NA{advice}."
        )
    values = np.array(found, dtype=np.float64)
    _check_decimal_marks(cells, np.flatnonzero(np.isfinite(values)), locate, decimal_comma)
    return values


def _check_decimal_marks(
    cells: Sequence[str], rows: NDArray[np.intp], locate: Callable[[int], str], decimal_comma: bool
) -> None:
    """Refuse 1,234 or 1.234 where it could be a thousand times what it seems."""
    marked = {mark: [row for row in rows.tolist() if mark in cells[row]] for mark in ".,"}
    for mark, other in (",.", ".,"):
        ambiguous = [row for row in marked[mark] if _MAYBE_THOUSANDS[mark].fullmatch(cells[row])]
        file_uses_mark = decimal_comma == (mark == ",")
        settled = file_uses_mark or len(ambiguous) < len(marked[mark])
        if ambiguous and (marked[other] or not settled):
            raise InputError(
                f"{locate(ambiguous[0])}: in {shown(cells[ambiguous[0]])}, {mark!r} may mark "
                "decimals or thousands. Write decimal points and no thousands separators."
            )


def minus_nine_is_plausible(values: Floats, cells: Sequence[str]) -> bool:
    """Whether a -9 was taken as missing in a column where it could well be a measurement."""
    missing = np.isnan(values)
    if missing.all() or not missing.any():
        return False
    low, high = np.nanmin(values), np.nanmax(values)
    # Beside a range of tens, -9 is no outlier even if the other values stop short of it.
    if low >= 0 or low - (high - low) / 4 > -9:
        return False
    return any(to_number(cells[row]) == -9 for row in np.flatnonzero(missing).tolist())


def plain_spelling(word: str) -> str:
    """A key shared by words that differ only in case, letter width or a final full stop."""
    return unicodedata.normalize("NFKC", word).casefold().rstrip(".")


def label_of(cell: str) -> str:
    """The cell as the label of a category or fold, without the .0 that pandas may add to 1."""
    return cell[:-2] if cell.endswith(".0") and to_number(cell) is not None else cell
