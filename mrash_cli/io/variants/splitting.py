"""Records of several alleles split into variants of two, without the bases that both share."""

from array import array
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.variants.listing import Variants

ANY_OTHER_ALLELE = ("<NON_REF>", "<*>", "<X>")  # A gVCF's stand-ins, which are no variants.
_ROWS_PER_PIECE = 1 << 15


def trim(position: int, a1: str, a2: str) -> tuple[int, str, str]:
    """Drop shared bases from the end and then from the start, leaving each allele at least one."""
    if min(len(a1), len(a2)) < 2 or (a1 + a2).upper().strip("ACGTN") or a1 == a2:
        return position, a1, a2
    while min(len(a1), len(a2)) > 1 and a1[-1].upper() == a2[-1].upper():
        a1, a2 = a1[:-1], a2[:-1]
    while min(len(a1), len(a2)) > 1 and a1[0].upper() == a2[0].upper():
        a1, a2 = a1[1:], a2[1:]
        if position > 0:  # 0 stands for an unknown position.
            position += 1
    return position, a1, a2


def trimmed(variants: Variants) -> Variants:
    """The same variants, each in its shortest spelling."""
    import pyarrow.compute as pc

    lengths = (pc.binary_length(a).fill_null(0).to_numpy() for a in (variants.a1, variants.a2))
    padded = np.minimum(*lengths) > 1
    if not padded.any():
        return variants
    some = variants.take(padded)
    position = variants.position.copy()
    spellings = map(trim, some.position.tolist(), some.a1.to_pylist(), some.a2.to_pylist())
    position[padded], a1, a2 = zip(*spellings, strict=True)
    return replace(
        variants,
        position=position,
        a1=pc.replace_with_mask(variants.a1, pa.array(padded), pa.array(a1)),
        a2=pc.replace_with_mask(variants.a2, pa.array(padded), pa.array(a2)),
    )


class SplitRecords:
    """Collects a variant for each allele of a record but the first, which is its A2."""

    def __init__(self) -> None:
        self._pieces: list[Variants] = []
        self._rows: list[tuple[str, int, str, str, str]] = []
        self._records = array("q")
        self._alleles = array("q")

    def add(
        self, record: int, chromosome: str, position: int, name: str, alleles: Sequence[str]
    ) -> list[int]:
        """Add a record whose reference allele is first. Returns the indices of the alleles kept."""
        added = [k for k in range(1, len(alleles)) if alleles[k] not in ANY_OTHER_ALLELE]
        for allele in added:
            start, a1, a2 = trim(position, alleles[allele], alleles[0])
            self._rows.append((chromosome, start, name, a1, a2))
            self._records.append(record)
            self._alleles.append(allele)
        if len(self._rows) >= _ROWS_PER_PIECE:
            self._flush()
        return added

    def _flush(self) -> None:
        if self._rows:
            columns = list(map(pa.array, zip(*self._rows, strict=True)))
            table = pa.table(columns, names=["CHR", "POS", "ID", "A1", "A2"])
            self._pieces.append(Variants.from_table(table))
            self._rows = []

    def finish(self, source: str) -> tuple[Variants, np.ndarray, np.ndarray]:
        """The variants, each one's record number, and the index of its A1 among the alleles."""
        self._flush()
        if not self._pieces:
            raise InputError(f"{source}: there are no variants. Check the file.")
        return Variants.concatenate(self._pieces), np.array(self._records), np.array(self._alleles)
