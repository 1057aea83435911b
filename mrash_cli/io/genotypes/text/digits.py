"""The genotype files of BLUPF90, FImpute and the like: an ID, then one digit for each marker."""

import logging
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.genotypes.source import Reading, Rows, Source, Values
from mrash_cli.io.genotypes.text.spool import Spool
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import shown
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.variants.listing import Variants

logger = logging.getLogger(__name__)

_LEAST_MARKERS = 8  # Fewer digits could be one number.
_MOST_FIELDS = 3  # FImpute has the chip's number between the ID and the calls.
_MISSING = 5
_DIGITS = re.compile(rf"[0-9]{{{_LEAST_MARKERS},}}")
_FRACTIONS = re.compile(r"([0-9]\.[0-9]{2}){2,}")  # BLUPF90's imputed dosages, as in 0.501.12.


def holds_digit_strings(table: TableFile) -> bool:
    """Whether the table has an ID and then one unbroken string of calls in each row."""
    rows = table.first_rows or [table.header]
    return 2 <= len(table.header) <= _MOST_FIELDS and _is_string_of_calls(rows[0][-1])


def _is_string_of_calls(cell: str) -> bool:
    return bool(_DIGITS.fullmatch(cell) or _FRACTIONS.fullmatch(cell))


class DigitSource(Source):
    """A file with a string of digits for each sample. Its markers are named v0, v1 and so on."""

    names_variants = False

    def __init__(self, table: TableFile, reading: Reading) -> None:
        self._name = str(table.path)
        self.reading = reading
        table.has_header = not _is_string_of_calls(table.header[-1])
        self._first = table.first_row[-1] if table.has_header else table.header[-1]
        if len(self._first) > limits.MAX_COLUMNS:
            raise InputError(f"{self._name}: past the limit of {limits.MAX_COLUMNS:,} columns.")
        is_fimpute = len(table.header) == _MOST_FIELDS or table.has_header
        self._dosages = _dosages_of_digits(reading, is_fimpute)
        iids = []
        spool = Spool(len(self._parse(self._first)), reading.scratch)
        for number, cells in table.rows():
            self._check(cells[-1], number)
            dosages = self._parse(cells[-1])
            if np.isinf(dosages).any():
                raise InputError(
                    f"{self._name}, line {number}: a diploid's call can't be "
                    f"{cells[-1][np.isinf(dosages).argmax()]}. Give --ploidy if it counts alleles, "
                    "or --geno-missing-code if it is missing. If 3 and 4 are FImpute's phased "
                    "heterozygotes, keep its header or write 1 for them."
                )
            iids.append(cells[0])
            spool.append(dosages)
        spool.finish()
        self.samples = Samples(None, iids, self._name)
        self.samples.require_distinct()
        self._spool = spool.transposed()
        self.packed = self._spool.packed
        ids = [f"v{column}" for column in range(spool.width)]
        self.variants = Variants.from_table(pa.table({"ID": ids}))
        logger.info("%s has a string of calls for each sample, and names no markers.", self._name)

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        for values in self._spool.read(rows, max_bytes, self.packed):
            batch, rows = np.split(rows, [len(values)])
            yield values if self.packed else self.checked(values, batch)

    def _check(self, calls: str, number: int) -> None:
        pattern = _FRACTIONS if "." in self._first else _DIGITS
        if len(calls) != len(self._first) or not pattern.fullmatch(calls):
            raise InputError(
                f"{self._name}, line {number}: {shown(calls)} has {len(calls):,} characters. Every "
                f"sample needs {len(self._first):,} digits, with {_MISSING} for a missing call."
            )

    def _parse(self, calls: str) -> np.ndarray:
        if "." in calls:
            dosages = np.frombuffer(calls.encode(), "S4").astype(np.float32)
            return np.where(dosages == _MISSING, self._dosages[_MISSING], dosages)
        return self._dosages[np.frombuffer(calls.encode(), np.uint8) - ord("0")]


def _dosages_of_digits(reading: Reading, is_fimpute: bool) -> np.ndarray:
    """The dosage that each digit from 0 to 9 stands for: NaN if missing, infinite if invalid."""
    digits = np.arange(10, dtype=np.float32)
    dosages = np.where(digits <= reading.highest_dosage, digits, np.inf)
    if is_fimpute and reading.highest_dosage == 2:
        dosages[3:5] = 1  # Phased heterozygotes.
        dosages[5:] = np.nan  # Missing calls, and calls of only one allele.
    dosages[np.isinf(dosages) & np.isin(digits, (_MISSING, 9))] = np.nan
    dosages[[str(digit) in reading.missing_codes for digit in range(10)]] = np.nan
    return dosages
