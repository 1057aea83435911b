"""PLINK 2 filesets, read as ALT dosages through pgenlib."""

import logging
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
from mrash_cli.io.variants.listing import read_pvar

logger = logging.getLogger(__name__)

_MISSING = -9


class PgenSource(Source):
    def __init__(self, prefix: PathLike) -> None:
        import pyarrow.compute as pc

        self._pgenlib = import_extra("pgenlib", "pgen", "Reading a pgen file")
        prefix = fileset_prefix(prefix, (".pgen", ".pvar", ".pvar.zst", ".psam"))
        self._pgen = Path(prefix + ".pgen")
        pvar, psam = companion(prefix, ".pvar"), companion(prefix, ".psam")
        self.paths = (self._pgen, pvar, psam)
        self.phenotype_path = psam
        self.samples = read_pedigree(psam).samples
        listed = read_pvar(pvar)
        alleles = pc.count_substring(listed.a1, ",").to_numpy() + 2
        self._allele_offsets = np.concatenate([[0], np.cumsum(alleles)]).astype(np.uintp)
        self._file_rows = np.flatnonzero(alleles == 2).astype(np.uint32)
        self.variants = listed.take(self._file_rows)
        mend = "Split them into biallelic variants (bcftools norm -m-) to use them."
        if not len(self.variants):
            raise InputError(f"{pvar}: every variant is multiallelic. {mend}")
        if skipped := len(listed) - len(self.variants):
            logger.warning("%s: %d multiallelic variants are skipped. %s", pvar, skipped, mend)
        with self._opened():
            pass  # pgenlib compares the counts of the three files

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        with self._opened() as reader:
            for batch in batches(rows, max_bytes, 4 * len(self.samples)):
                dosages = np.empty((len(batch), len(self.samples)), dtype=np.float32)
                reader.read_dosages_list(self._file_rows[batch], dosages)
                dosages[dosages == _MISSING] = np.nan
                yield dosages

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        count = len(self._allele_offsets) - 1
        multiallelic = count > len(self.variants)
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
                f"{self._pgen}: cannot be read as {len(self.samples)} samples and {count} variants "
                f"({' '.join(cause.split())}). Copy the three files again."
            ) from error
