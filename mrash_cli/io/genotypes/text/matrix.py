"""Text tables of dosages or letters: PLINK's .raw and .traw, and others in either orientation."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.labels import (
    PEDIGREE_COLUMNS,
    VARIANT_ROLES,
    key_of,
    variant_roles,
    variants_from_text,
)
from mrash_cli.io.genotypes.source import Reading, Rows, Source, Values
from mrash_cli.io.genotypes.text import letters
from mrash_cli.io.genotypes.text.digits import DigitSource, holds_digit_strings
from mrash_cli.io.genotypes.text.hapmap import HapMapSource, is_hapmap
from mrash_cli.io.genotypes.text.matrix_cells import CallNumbers, is_no_call, reader_of
from mrash_cli.io.genotypes.text.spool import Spool
from mrash_cli.io.tables.pedigree import males
from mrash_cli.io.tables.samples import NO_FAMILY, Samples
from mrash_cli.io.text import PathLike, examples, shown
from mrash_cli.io.text.names import ROW_NAMES
from mrash_cli.io.text.parquet import is_parquet
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.text.values import to_number

logger = logging.getLogger(__name__)

_SAMPLE_KEYS = frozenset(["IID", "SAMPLE", "SAMPLEID", "TAXA", "INDIVIDUAL", "ANIMAL"])
_LABEL_KEYS = {"FID", *_SAMPLE_KEYS, *PEDIGREE_COLUMNS, *VARIANT_ROLES}
_RAW_NAME = re.compile(r"(.*)_([^_(]+)(?:\(/(.+)\))?")
_VARIANT_NAME = re.compile(r"(?i)rs\d|snp|ax-\d|(chr)?\w{1,2}:\d|(s|chr)\d+_\d{3}")
_COMMENT = re.compile(rb"(?m)^#(?:[# ].*)?$")  # A sample's ID may start with #.
_SUMMARY_ROWS = frozenset(["total", "totals", "sum", "mean", "average"])
_BATCH_BYTES = 1 << 22
_PROBED_CELLS = 200  # Cells of each of the first rows, read to tell numbers from letters.


def matrix_source(path: PathLike, reading: Reading) -> Source:
    """Open a text file of genotypes as digit strings, as HapMap or as a plain matrix."""
    if is_parquet(path):
        raise InputError(f"{path} is a Parquet file. Give it with --parquet.")
    table = TableFile(path, _is_label, _COMMENT, is_limited=False)
    source: Source
    if holds_digit_strings(table):
        source = DigitSource(table, reading)
    elif not table.first_rows:
        raise InputError(f"{path} has no rows of genotypes under a header. Check the file.")
    else:
        source = (HapMapSource if is_hapmap(table.header) else MatrixSource)(table, reading)
    source.paths = (Path(path),)
    return source


def _is_label(name: str) -> bool:
    return key_of(name) in _LABEL_KEYS


class MatrixSource(Source):
    """A table of dosages or letters, with either samples or variants in its rows."""

    def __init__(self, table: TableFile, reading: Reading) -> None:
        self._name = str(table.path)
        self.reading = reading
        places = _label_places(table.header)
        keys = list(places)
        names = _without(table.header.copy(), places)
        self._check_names(names)
        described = ", ".join(shown(table.header[place]) for place in places.values())
        logger.info("%s: the rows are labelled by %s.", self._name, described)
        probed = [
            cell
            for row in table.first_rows
            if len(row) >= len(table.header)
            for cell in _without(row.copy(), places)[:_PROBED_CELLS]
        ]
        self._cells = reader_of(probed, reading.missing_codes)
        labels, self._spool = self._parse(table, places, names)
        self._spool_rows = np.arange(self._spool.count)
        roles = variant_roles(keys)
        if self._has_samples_in_rows(labels, names):
            self._describe_sample_rows(labels, names)
        else:
            columns = {role: labels[key] for role, key in roles.items() if role != "CM"}
            if "ID" not in columns and keys[0] not in VARIANT_ROLES:
                columns["ID"] = labels[keys[0]]
            self.variants = variants_from_text(columns, self._name)
            self.samples = Samples(None, names, self._name)
            if "COUNTED" in keys and "(C)M" in keys:
                self.samples = _traw_samples(names, self._name)
                self.ploidy = 2
        self.samples.require_distinct()
        if isinstance(self._cells, CallNumbers):
            self._count_alleles(self._cells.calls, probed)
            self.reading = replace(reading, missing_codes=(), highest_dosage=self.ploidy or 2)
        elif not self._spool.packed:
            self.ploidy = None  # Other programs borrow PLINK's layouts for other codings.
        self.packed = self._spool.packed

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        for values in self._spool.read(self._spool_rows[rows], max_bytes, self.packed):
            batch, rows = np.split(rows, [len(values)])
            yield values if self.packed else self.checked(values, batch)

    def _check_names(self, names: list[str]) -> None:
        if not names:
            raise InputError(f"{self._name} has no columns of genotypes. Check its delimiter.")
        if (
            len(set(names)) < len(names)
            and all(_is_value(name) for name in names)
            and set(names) != {"."}
        ):
            raise InputError(
                f"{self._name} has no header. Add a first line that names the variants, or the "
                "samples if each row is a variant."
            )

    def _parse(
        self, table: TableFile, places: dict[str, int], names: list[str]
    ) -> tuple[dict[str, list[str]], Spool]:
        """Read every row. Returns the columns of labels by key, and the other cells as a spool."""
        labels: dict[str, list[str]] = {key: [] for key in places}
        spool = Spool(len(names), self.reading.scratch)
        number_of = self._cells.__getitem__
        for number, cells in table.rows():
            if summary := [cell for cell in cells[:2] if cell.lower() in _SUMMARY_ROWS]:
                raise InputError(
                    f"{self._name}, line {number}: {shown(summary[0])} seems to be a summary of "
                    "the rows above. Remove the line, or rename it if it holds genotypes."
                )
            for key, place in places.items():
                labels[key].append(cells[place])
            try:
                spool.append(np.fromiter(map(number_of, _without(cells, places)), np.float32))
            except KeyError as error:
                cell = error.args[0]
                kind = "call such as AG" if isinstance(self._cells, CallNumbers) else "dosage"
                raise InputError(
                    f"{self._name}, line {number}, column "
                    f"{shown(names[cells.index(cell)])}: {shown(cell)} is not a "
                    f"{kind}. Remove a column that holds no genotypes, or name what means missing "
                    "with --geno-missing-code."
                ) from error
        spool.finish()
        if not spool.count:
            raise InputError(f"{self._name} has no rows of genotypes. Check the file.")
        return labels, spool

    def _has_samples_in_rows(self, labels: dict[str, list[str]], names: list[str]) -> bool:
        """Judged by the label columns, or else by known variant IDs, sample IDs or ID patterns."""
        if labels.keys() & {"FID", *_SAMPLE_KEYS}:
            return True
        if labels.keys() & VARIANT_ROLES.keys() - {"ID"}:
            return False
        rows = labels.get("ID") or next(iter(labels.values()))
        wanted = self.reading.wanted
        lead = _lead(names, rows, wanted.ids) if wanted else 0.0
        lead = lead or _lead(rows, names, self.reading.sample_names())
        lead = lead or _lead(names, rows, set(filter(_VARIANT_NAME.match, [*names, *rows])))
        if not lead:
            logger.warning(
                "%s does not say what its rows are, so they are taken for samples. "
                "Name its first column IID if they are, or SNP if they are variants.",
                self._name,
            )
        return lead >= 0

    def _describe_sample_rows(self, labels: dict[str, list[str]], names: list[str]) -> None:
        """Set the samples and variants if the rows are samples, and transpose the spool."""
        known = (key for key in ("IID", *sorted(_SAMPLE_KEYS), "ID") if key in labels)
        iids = labels[next(known, next(iter(labels)))]
        if "" in iids:
            raise InputError(f"{self._name}, row {iids.index('') + 1}: there is no sample ID.")
        fids = [fid or NO_FAMILY for fid in labels["FID"]] if "FID" in labels else None
        self.samples = Samples(fids, iids, self._name)
        self.male = males(labels.get("SEX", []))
        self._spool = self._spool.transposed()
        self._spool_rows = np.arange(len(names))
        columns = {"ID": names}
        found = [_RAW_NAME.fullmatch(name) for name in names] if "PAT" in labels else [None]
        if all(found):  # PLINK names the counted allele, and may add a column for dominance.
            kept = {row: match for row, match in enumerate(found) if match and match[2] != "HET"}
            self._spool_rows = np.array(list(kept), np.int64)
            self.ploidy = 2
            columns = {
                role: [match[group] or "" for match in kept.values()]
                for group, role in enumerate(("ID", "A1", "A2"), 1)
            }
        self.variants = variants_from_text(columns, self._name)

    def _count_alleles(self, calls: list[letters.Call], probed: list[str]) -> None:
        """Replace the numbers of calls by dosages, with a variant for each allele but one."""
        found = letters.alleles_in(calls)
        if found > {"A", "B"}:
            raise InputError(
                f"{self._name} has the letters {examples(sorted(found), 8)}. Write calls in A and "
                "B alone, or in bases, and name any other letter with --geno-missing-code."
            )
        usual = map(letters.parse_call, probed)
        self.ploidy = ploidy = letters.usual_ploidy(usual, self.reading.ploidy)
        numbers = self._spool
        self._spool = Spool(self._spool.width, self.reading.scratch)
        listing = zip(self.variants.a2.to_pylist(), self.variants.a1.to_pylist(), strict=True)
        rows = chain.from_iterable(numbers.read(self._spool_rows, _BATCH_BYTES, packed=False))
        dosages_of = cache(lambda allele: letters.dosages_of(allele, calls, ploidy))
        kept = []
        counted = []
        others = []
        for row, (pair, values) in enumerate(zip(listing, rows, strict=True)):
            places = values.astype(np.intp)
            listed = [own.upper() for own in pair if own and letters.is_allele(own.upper())]
            seen = [calls[place] for place in np.flatnonzero(np.bincount(places))]
            if not listed and len(found) == 2:
                listed = sorted(found)
            other, *alleles = letters.alleles_of(listed, seen)
            if len(alleles) > 1 and letters.EITHER in seen:
                place = f"{self._name}, marker {shown(str(self.variants.id[row]))}"
                raise letters.unclear_heterozygote(place, [other, *alleles])
            for allele in alleles:
                self._spool.append(dosages_of(allele)[places])
                kept.append(row)
                counted.append(allele)
                others.append(other)
        self._spool.finish()
        self._spool_rows = np.arange(self._spool.count)
        self.variants = replace(self.variants.take(kept), a1=pa.array(counted), a2=pa.array(others))


def _is_value(cell: str) -> bool:
    return is_no_call(cell) or to_number(cell) is not None or letters.parse_call(cell) is not None


def _label_places(header: list[str]) -> dict[str, int]:
    """The columns that describe the rows: those with a known name, and perhaps the first."""
    keys = list(map(key_of, header))
    known = _LABEL_KEYS.intersection(keys)
    # Samples and markers may be named A1, A2, A3 too.
    if "A3" in keys or not known & VARIANT_ROLES.keys() - {"A0", "A1", "A2"}:
        known -= {"A0", "A1", "A2"}
    has_ids = any(key in _SAMPLE_KEYS or VARIANT_ROLES.get(key) == "ID" for key in known)
    if not has_ids or header[0] in ROW_NAMES:
        known.add(keys[0])
    return {key: keys.index(key) for key in sorted(known, key=keys.index)}


def _without(cells: list[str], places: dict[str, int]) -> list[str]:
    """Removes the labels from a row."""
    for place in reversed(places.values()):
        del cells[place]
    return cells


def _lead(first: list[str], second: list[str], known: set[str]) -> float:
    """Positive if the ``known`` names match the first list better, negative if the second."""
    ours, theirs = (len(known.intersection(names)) ** 2 / len(names) for names in (first, second))
    return ours - theirs


def _traw_samples(names: list[str], source: str) -> Samples:
    """PLINK joins FID and IID with an underscore. They are parted if it is clear where."""
    pairs = []
    for name in names:
        half = name[: len(name) // 2]
        if name == f"{half}_{half}":
            pairs.append((half, half))
        elif name.count("_") == 1 or name.startswith(f"{NO_FAMILY}_"):
            pairs.append(name.partition("_")[::2])
        else:
            return Samples(None, names, source)
    return Samples([fid for fid, _ in pairs], [iid for _, iid in pairs], source)
