"""HapMap files, whose calls are letters, read as dosages of each allele but the first."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.labels import VARIANT_ROLES, key_of, variants_from_text
from mrash_cli.io.genotypes.source import Reading, Rows, Source, Values
from mrash_cli.io.genotypes.text import letters
from mrash_cli.io.genotypes.text.letters import GAPS, Call
from mrash_cli.io.genotypes.text.spool import Spool
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import shown
from mrash_cli.io.text.names import name_key
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.text.values import is_missing
from mrash_cli.io.variants.alleles import other_strand
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

# The number of columns before the samples.
_LEAST_LABELS = 4  # The marker's name, alleles, chromosome and position.
_ALL_LABELS = 11  # As TASSEL writes them.
_FURTHER_LABELS = re.compile(r"strand|assembly|cent(er|re)|(prot|assay|panel)lsid|panel|qccode|cm")
_PROBED_SAMPLES = 200
_GAP_HETEROZYGOTE = "0"  # TASSEL's code for a gap beside any other allele.


def is_hapmap(header: list[str]) -> bool:
    if len(header) <= _LEAST_LABELS or key_of(header[1]) != "ALLELES":
        return False
    return len(header) > _ALL_LABELS or VARIANT_ROLES.get(key_of(header[2])) == "CHR"


class HapMapSource(Source):
    def __init__(self, table: TableFile, reading: Reading) -> None:
        self.reading = reading
        first = _count_labels(table)
        self.samples = Samples(None, table.header[first:], str(table.path))
        self.samples.require_distinct()
        self._spool = Spool(len(self.samples), reading.scratch)
        self._n_unclear = 0
        some = [cell for row in table.first_rows for cell in row[first : first + _PROBED_SAMPLES]]
        self.ploidy = ploidy = letters.usual_ploidy(map(letters.parse_call, some), reading.ploidy)
        strands = [at for at in range(first) if name_key(table.header[at]) == "strand"]
        if not strands and first == _ALL_LABELS:
            strands = [_LEAST_LABELS]  # The strand's usual column.
        columns: dict[str, list[str]] = {role: [] for role in ("ID", "CHR", "POS", "A1", "A2")}
        for number, cells in table.rows():
            (name, listing, chromosome, position) = cells[:_LEAST_LABELS]
            own = cells[first:]
            listed = list(filter(letters.is_allele, dict.fromkeys(listing.upper().split("/"))))
            calls = self._calls(listed, own, number)
            alleles = letters.alleles_of(listed, calls.values())
            if len(alleles) > 2 and letters.EITHER in calls.values():
                raise letters.unclear_heterozygote(f"{table.path}, line {number}", alleles)
            for allele in alleles[1:]:
                dosages = letters.dosages_of(allele, list(calls.values()), ploidy).tolist()
                copies = dict(zip(calls, dosages, strict=True))
                self._spool.append(np.fromiter(map(copies.__getitem__, own), np.float32))
                a1, a2 = allele, alleles[0]
                if strands and cells[strands[0]] == "-":
                    a1, a2 = other_strand(a1), other_strand(a2)
                for role, cell in zip(columns, (name, chromosome, position, a1, a2), strict=True):
                    columns[role].append(cell)
        self._spool.finish()
        self.packed = self._spool.packed
        self.variants = variants_from_text(columns, str(table.path))
        if self._n_unclear:
            logger.warning(
                "%s: the call 0 is read as missing at %s with a gap and two other alleles, since "
                "it does not say which two a sample has. Save the file as diploid HapMap.",
                table.path,
                counted(self._n_unclear, "marker"),
            )

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        return self._spool.read(rows, max_bytes, self.packed)

    def _calls(self, listed: list[str], cells: list[str], number: int) -> dict[str, Call]:
        """The alleles in each distinct cell of a marker."""
        distinct = set(cells).difference(self.reading.missing_codes)
        gaps = _gap_alleles(listed, distinct)
        calls: dict[str, Call] = dict.fromkeys(self.reading.missing_codes, ())
        for cell in distinct:
            if (call := letters.parse_call(cell, gaps)) is None:
                raise InputError(
                    f"{self.samples.source}, line {number}: sample "
                    f"{shown(self.samples.label(cells.index(cell)))} has {shown(cell)}, which is "
                    "not a HapMap call such as AG or R. If it means missing, name it with "
                    "--geno-missing-code."
                )
            calls[cell] = call
        if gaps and _GAP_HETEROZYGOTE in distinct:
            seen = gaps | letters.alleles_in(calls.values())
            pair = seen if len(seen) > 1 else seen.union(listed)
            calls[_GAP_HETEROZYGOTE] = tuple(pair) if len(pair) == 2 else ()
            self._n_unclear += len(pair) != 2
        return calls


def _gap_alleles(listed: list[str], cells: set[str]) -> frozenset[str]:
    """Those of + and - that are alleles of a marker, and do not mark missing calls."""
    marks = set("".join(cells).upper())
    has_heterozygotes = _GAP_HETEROZYGOTE in cells and len(marks.union(listed) & set("ACGT")) < 2
    return GAPS.intersection([*listed, *(marks if has_heterozygotes or "+" in marks else ())])


def _count_labels(table: TableFile) -> int:
    """The number of columns before the samples. TASSEL writes eleven, and other programs fewer."""
    names = list(map(name_key, table.header[:_ALL_LABELS]))
    known = [at + 1 for at, name in enumerate(names) if _FURTHER_LABELS.fullmatch(name)]
    count = max([_LEAST_LABELS, *known])
    if len(table.header) <= _ALL_LABELS or count == _ALL_LABELS:
        return count
    # Labels under other names show by their cells. One column of NA may be a sample that failed.
    is_label = [_holds_no_calls(table.first_cells(at)) for at in range(count, _ALL_LABELS)]
    return _ALL_LABELS if is_label[-1] and 2 * sum(is_label) >= len(is_label) else count


def _holds_no_calls(cells: list[str]) -> bool:
    is_text = 2 * sum(letters.parse_call(cell) is None for cell in cells) > len(cells)
    return is_text or all(map(is_missing, cells))
