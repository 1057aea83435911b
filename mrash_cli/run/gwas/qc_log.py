"""What became of each row of the summary statistics, for the log and for OUT.sumstats.tsv."""

import logging
import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from mrash_cli.engine.slices import split
from mrash_cli.errors import InputError
from mrash_cli.io.counts import log_count
from mrash_cli.io.sumstats.reader import UNUSABLE_REASONS, Sumstats

logger = logging.getLogger(__name__)

_CORRECTED = {
    "other_strand": "taken from the other strand",
    "sign_reversed": "reversed for a sign that the neighbours contradict",
    "refitted": "shrunk more, in a window whose first fit was implausible",
}
_DROPPED = {
    "not_harmonised": "for failing to harmonise",
    "not_converged": "for a test that did not converge",
    "no_effect": "for having no effect",
    "no_effect_allele": "for having no effect allele",
    "se_not_positive": "for a standard error that is not positive",
    "p_is_zero": "for a p-value of 0",
    "no_se": "for having no standard error",
    "p_contradicts_effect": "for a p-value that contradicts the effect",
    "n_not_positive": "for a sample size that is not positive",
    "impossible_z": "for a z above 10,000",
    "not_in_panel": "for not being in the panel",
    "other_alleles": "for alleles that differ from the panel's",
    "ambiguous": "for an uncertain strand or partner in the panel",
    "duplicate": "as repeated",
    "conflicting_duplicate": "as repeated with different results",
    "filtered": "by --extract, --exclude or --chr",
    "maf": "by --maf",
    "rare_in_panel": "for being too rare in the panel to measure LD",
    "frequency": "for a frequency far from the panel's",
    "sample_size": "for a sample size that is tiny, or far from the others'",
    "sd": "for a standard error that does not fit the frequency and sample size",
    "tagged": "in favour of a neighbour that tags them",
    "neighbours": "for a z that the neighbours contradict",
}
_REASONS = ("", *_DROPPED, *_CORRECTED)
_STATUSES = ("used", *["dropped"] * len(_DROPPED), *["corrected"] * len(_CORRECTED))
_MEASURES = ("PANEL_FREQ", "SD", "PANEL_SD", "Z_EXPECTED", "RIDGE")
_ROWS_AT_ONCE = 1 << 18


class QcLog:
    """Whether each row was used, corrected or dropped, why, and the figures behind that.

    ``rows`` are always those of the study's files, and figures are for the files' effect allele.
    """

    def __init__(self, sumstats: Sumstats) -> None:
        self._variants = sumstats.variants
        numbers = {"Z": sumstats.z, "N": sumstats.n, "FREQ": sumstats.frequency}
        self._numbers = {name: _single(values) for name, values in numbers.items()}
        self._codes = np.zeros(len(sumstats.z), np.int8)
        self._measures: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        for code, reason in enumerate(UNUSABLE_REASONS[1:], 1):
            self.mark(np.flatnonzero(sumstats.unusable == code), reason)
        self.mark(np.flatnonzero(np.abs(sumstats.z) > 1e4), "impossible_z")
        self.usable = np.flatnonzero(self._codes == 0)

    def mark(self, rows: np.ndarray, reason: str) -> None:
        """Record why these rows were dropped or corrected, and log their number."""
        self._codes[rows] = _REASONS.index(reason)
        what_happened = _CORRECTED.get(reason) or f"dropped {_DROPPED[reason]}"
        log_count(logger, len(rows), "variant", what_happened)

    def unmarked(self, rows: np.ndarray) -> np.ndarray:
        return rows[self._codes[rows] == 0]

    def note(self, name: str, rows: np.ndarray, values: np.ndarray) -> None:
        """Record the values of one of the table's columns, for these rows."""
        order = np.argsort(rows)
        self._measures[name] = rows[order], _single(values[order])

    def counts(self) -> dict[str, dict[str, int]]:
        """For the summary: the number of rows corrected and dropped for each reason."""
        totals = np.bincount(self._codes, minlength=len(_REASONS)).tolist()
        counts = dict(zip(_REASONS, totals, strict=True))
        return {
            status: {reason: counts[reason] for reason in reasons if counts[reason]}
            for status, reasons in (("corrected", _CORRECTED), ("dropped", _DROPPED))
        }

    def nothing_left(self) -> InputError:
        dropped = self.counts()["dropped"].items()
        reasons = "; ".join(f"{count:,} {_DROPPED[reason]}" for reason, count in dropped)
        return InputError(f"No variant is left to fit. Dropped: {reasons}.")

    def tables(self, study: str) -> Iterator[pa.Table]:
        """OUT.sumstats.tsv, in pieces. If the ``study`` has a name, that is a last column."""
        listing = self._variants.to_table()
        count = len(self._codes)
        not_measured = np.empty(0, int), np.empty(0)
        for part in split(count, math.ceil(count / _ROWS_AT_ONCE)):
            codes = self._codes[part]
            columns = {"STATUS": pa.array(_STATUSES).take(codes)}
            columns["REASON"] = pa.array([None, *_REASONS[1:]]).take(codes)
            columns |= {name: _rounded(values[part]) for name, values in self._numbers.items()}
            for name in _MEASURES:
                rows, values = self._measures.get(name, not_measured)
                first, stop = np.searchsorted(rows, [part.start, part.stop])
                whole = np.full(len(codes), np.nan)
                whole[rows[first:stop] - part.start] = values[first:stop]
                columns[name] = _rounded(whole)
            if study:
                columns["STUDY"] = pa.repeat(study, len(codes))
            table = listing[part]
            for name, column in columns.items():
                table = table.append_column(name, column)
            yield table


def _single(values: np.ndarray) -> np.ndarray:
    return values.clip(-1e30, 1e30).astype(np.float32)


def _rounded(values: np.ndarray) -> pa.Array:
    return pa.array(np.round(values.astype(np.float64), 4))
