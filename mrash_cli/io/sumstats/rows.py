"""The rows of summary statistics, as the variants and a column of numbers for each key."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.errors import InputError
from mrash_cli.io.sumstats.header import ALLELES_IN_ID, Header
from mrash_cli.io.sumstats.p_values import read_log10_p
from mrash_cli.io.text import examples
from mrash_cli.io.text.quick import null_where
from mrash_cli.io.text.table import Piece
from mrash_cli.io.variants.columns import variant_columns
from mrash_cli.io.variants.listing import Variants


class Unusable(IntEnum):
    """Why a row gives no statistic. 0 is a row that gives one."""

    NOT_HARMONISED = 1
    NOT_CONVERGED = 2
    NO_EFFECT = 3
    NO_EFFECT_ALLELE = 4
    SE_NOT_POSITIVE = 5
    P_IS_ZERO = 6
    NO_SE = 7
    P_CONTRADICTS_EFFECT = 8
    N_NOT_POSITIVE = 9


ENOUGH = 20  # The fewest variants from which a column's contents are judged.
_SAMPLE = 200_000  # About how many rows ``sample_of`` takes.
_TEXT_KEYS = ("id", "second_id", "chr", "a1", "a2", "ref", "alt", "minor", "test", "status")
_FAILED_HM_CODES = [9, 14, 15, 16, 17, 18]  # The GWAS Catalog's codes for failed harmonisation.
_FAILED_STATUSES = ["0", "UNFINISHED", "TEST_FAIL"]  # Of fastGWA, PLINK 2 and REGENIE.
_PLACE_IN_ID = r"^(?:chr)?(?P<chr>\d{1,2}|X|Y|MT)[:_](?P<pos>\d{1,10})(?:$|[:_])"


@dataclass(frozen=True)
class Rows:
    """The parsed rows of a study. Every array has one entry for each row."""

    variants: Variants
    # The numeric columns by key, without empty ones. "p" holds log10 p, not p.
    numbers: dict[str, np.ndarray]
    unusable: np.ndarray  # A code of ``Unusable``, or 0 for a usable row.

    def mark(self, rows: np.ndarray, reason: Unusable) -> None:
        """Mark the rows of this mask as unusable. A row that is marked already keeps its reason."""
        self.unusable[rows & (self.unusable == 0)] = reason


def sample_of(count: int) -> slice:
    """Evenly spaced rows out of ``count``, enough to estimate a median."""
    return slice(None, None, max(1, count // _SAMPLE))


def read_rows(headers: Sequence[Header]) -> Rows:
    """The rows of all these files, without tests other than the additive one."""
    tables = []
    tests = set()
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    for header in headers:
        columns = header.columns
        texts = [columns[key] for key in (*_TEXT_KEYS, "p", "sign") if key in columns]
        for piece in header.file.pieces(texts, columns.values(), header.layout.lone_ids):
            table = _variants(piece, columns)
            numbers = _numbers(piece, columns)
            if "minor" in columns and "minor_freq" in numbers:
                is_minor = pc.equal(pc.ascii_upper(piece.texts(columns["minor"])), table["A1"])
                minor = numbers.pop("minor_freq")
                own = pc.if_else(is_minor, minor, 1 - minor).to_numpy(zero_copy_only=False)
                numbers.setdefault("freq", own)
            if "test" in columns:
                test = pc.ascii_upper(piece.texts(columns["test"]).fill_null("ADD"))
                tests.update(test.unique().to_pylist())
                additive = _among(test, ["ADD"])
                table = table.filter(additive)
                numbers = {key: values[additive] for key, values in numbers.items()}
            tables.append(table)
            for key, values in numbers.items():
                parts[key].append(values)
    if not sum(map(len, tables)):
        raise InputError(
            f"{headers[0].file.path} has no additive test (ADD), only {examples(sorted(tests))}. "
            "If these are additive, give --columns test=none"
            if tests
            else f"{headers[0].file.path} has a header but no variants. Check the file."
        )
    variants = Variants.from_table(pa.concat_tables(tables))
    del tables
    joined = {}
    for key in list(parts):
        pa.default_memory_pool().release_unused()
        joined[key] = np.concatenate(parts.pop(key))
    unusable = joined.pop("unusable")
    filled = {key: values for key, values in joined.items() if not np.isnan(values).all()}
    if "n_controls" not in filled and filled.keys() >= {"n", "n_cases"}:
        filled["n_controls"] = filled["n"] - filled["n_cases"]
    return Rows(variants, filled, unusable)


def _variants(piece: Piece, columns: dict[str, int]) -> pa.Table:
    """A piece's variants. Alleles and positions that have no column are taken from the IDs."""
    found = variant_columns(piece, columns)
    if "a2" not in columns and "ref" in columns and "alt" in columns:
        ref, alt = (pc.ascii_upper(piece.texts(columns[key])) for key in ("ref", "alt"))
        found["A2"] = pc.if_else(pc.equal(found["A1"], ref), alt, ref)
    if "a1" not in columns:
        found["A2"], found["A1"] = pc.extract_regex(found["ID"], ALLELES_IN_ID).flatten()
    if b"," in piece.text:
        found["A2"] = null_where(pc.match_substring(found["A2"], ","), found["A2"])
        if pc.any(pc.match_substring(found["ID"], ",")).as_py():
            found["ID"] = pc.replace_substring_regex(found["ID"], r"^(rs\d+),.*", r"\1")
    if "pos" not in columns and not pc.all(pc.starts_with(found["ID"], "rs")).as_py():
        chromosome, position = pc.extract_regex(found["ID"], _PLACE_IN_ID).flatten()
        found["CHR"] = pc.coalesce(found["CHR"], chromosome)
        found["POS"] = position.cast(pa.int64())
    return pa.table(found)


def _numbers(piece: Piece, columns: dict[str, int]) -> dict[str, np.ndarray]:
    """A piece's numeric columns by key, and under "unusable" the failures that it reports."""
    readers = {"p": read_log10_p, "sign": _read_sign}
    numbers = {
        key: readers.get(key, Piece.numbers)(piece, column)
        for key, column in columns.items()
        if key not in (*_TEXT_KEYS, "pos")
    }
    unusable = np.zeros(len(piece), np.int8)
    if "status" in columns:
        unusable[_among(piece.texts(columns["status"]), _FAILED_STATUSES)] = Unusable.NOT_CONVERGED
    if "hm_code" in columns:
        unusable[np.isin(numbers.pop("hm_code"), _FAILED_HM_CODES)] = Unusable.NOT_HARMONISED
    return numbers | {"unusable": unusable}


def _read_sign(piece: Piece, column: int) -> np.ndarray:
    """The direction of each effect, from a column of + and - or of signed numbers."""
    text = piece.texts(column)
    plus, minus = _among(text, ["+"]), _among(text, ["-"])
    if plus.any() or minus.any():
        return np.select([plus, minus], [1.0, -1.0], np.nan)
    return np.sign(piece.numbers(column))


def _among(values: pa.Array, wanted: list[str]) -> np.ndarray:
    return pc.is_in(values, pa.array(wanted)).to_numpy(zero_copy_only=False)
