"""PLINK 2 filesets, read as ALT dosages through pgenlib."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mrash_cli.errors import InputError, import_extra
from mrash_cli.io.genotypes.source import Rows, Source, Values, batches, companion, fileset_prefix
from mrash_cli.io.tables.pedigree import read_pedigree
from mrash_cli.io.text import PathLike
from mrash_cli.io.variants.listing import Variants, read_pvar
from mrash_cli.io.variants.splitting import SplitRecords
from mrash_cli.wording import counted

_MISSING = -9


class PgenSource(Source):
    ploidy = 2

    def __init__(self, prefix: PathLike) -> None:
        import pyarrow.compute as pc

        self._pgenlib = import_extra("pgenlib", "pgen", "Reading a pgen file")
        prefix = fileset_prefix(prefix, (".pgen", ".pvar", ".pvar.zst", ".psam"))
        self._pgen = Path(prefix + ".pgen")
        pvar = companion(prefix, ".pvar", ".bim")
        psam = companion(prefix, ".psam", ".fam")
        self.paths = (self._pgen, pvar, psam)
        self.phenotype_path = psam
        pedigree = read_pedigree(psam)
        self.samples = pedigree.samples
        self.male = pedigree.male
        listed = read_pvar(pvar)
        alleles = pc.count_substring(listed.a1, ",").to_numpy() + 2
        self._allele_offsets = np.concatenate([[0], np.cumsum(alleles)]).astype(np.uintp)
        self.variants, self._file_rows, self._allele = _split(listed, alleles > 2, str(pvar))
        with self._opened():
            pass  # pgenlib compares the counts of the three files

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        with self._opened() as reader:
            for batch in batches(rows, max_bytes, 4 * len(self.samples)):
                dosages = np.empty((len(batch), len(self.samples)), dtype=np.float32)
                reader.read_dosages_list(self._file_rows[batch], dosages)
                dosages[dosages == _MISSING] = np.nan
                for place in np.flatnonzero(self._allele[batch]).tolist():
                    dosages[place] = self._copies(reader, int(batch[place]))
                yield dosages

    def _copies(self, reader: Any, row: int) -> Values:
        """Each sample's count of one ALT among several, which pgenlib's dosages would pool."""
        alleles = np.empty(2 * len(self.samples), np.int32)
        reader.read_alleles(int(self._file_rows[row]), alleles)
        copies = (alleles == self._allele[row]).reshape(-1, 2).sum(1)
        return np.where(alleles[::2] == _MISSING, np.nan, copies)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        count = len(self._allele_offsets) - 1
        multiallelic = self._allele.any()
        try:
            with self._pgenlib.PgenReader(
                os.fsencode(self._pgen),
                raw_sample_ct=len(self.samples),
                variant_ct=count,
                allele_idx_offsets=self._allele_offsets if multiallelic else None,
            ) as reader:
                yield reader
        except RuntimeError as error:
            cause = error.args[0]
            cause = cause.decode(errors="replace") if isinstance(cause, bytes) else str(cause)
            raise InputError(
                f"{self._pgen}: cannot be read as {counted(len(self.samples), 'sample')} and "
                f"{counted(count, 'variant')} ({' '.join(cause.split())}). "
                "Copy the three files again."
            ) from error


def _split(listed: Variants, several: np.ndarray, source: str) -> tuple[Variants, Values, Values]:
    """Split the records marked in ``several`` into a variant for each ALT.

    Returns the variants, the row of each in the file, and the number of its ALT (0 if it has one).
    """
    rows = np.flatnonzero(~several)
    variants = listed.take(rows)
    allele = np.zeros(len(rows), np.int64)
    if several.any():
        records = SplitRecords()
        entries = listed.take(several).to_table().to_pylist()
        for row, entry in zip(np.flatnonzero(several).tolist(), entries, strict=True):
            alleles = [entry["A2"], *entry["A1"].split(",")]
            records.add(row, entry["CHR"], entry["POS"], entry["ID"], alleles)
        parts, their_rows, their_alleles = records.finish(source)
        rows = np.append(rows, their_rows)
        allele = np.append(allele, their_alleles)
        order = np.argsort(rows, kind="stable")
        variants = Variants.concatenate([variants, parts]).take(order)
        rows = rows[order]
        allele = allele[order]
    return variants, rows.astype(np.uint32), allele
