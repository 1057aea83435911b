"""Genotypes that are already in Python: NumPy arrays, and the lazy arrays of pandas-plink."""

from collections.abc import Iterator
from enum import Enum
from typing import Any

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.source import Rows, Source, Values, batches
from mrash_cli.io.tables.array_columns import axis_labels
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.variants.listing import Variants

_NAME = "the genotype array"


class ArraySource(Source):
    """An array with one row per variant. With ``counts_a2`` its values become 2 - g."""

    def __init__(
        self, array: Any, samples: Samples, variants: Variants, counts_a2: bool = False
    ) -> None:
        if array.shape != (len(variants), len(samples)):
            raise InputError(
                f"The genotypes hold {array.shape[1]} samples and {array.shape[0]} variants, but "
                f"fam and bim list {len(samples)} and {len(variants)}. Subset all three alike."
            )
        samples.require_distinct()
        self.samples = samples
        self.variants = variants
        self._array = array
        self._counts_a2 = counts_a2
        self._dtype = np.dtype(np.float32 if np.can_cast(array.dtype, np.float32) else np.float64)

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        for batch in batches(rows, max_bytes, self._dtype.itemsize * len(self.samples)):
            chosen = self._array[batch]
            if np.ma.isMaskedArray(chosen):
                chosen = np.ma.filled(chosen.astype(self._dtype), np.nan)
            dosages = np.ascontiguousarray(chosen, dtype=self._dtype)
            dosages = self.checked(dosages, batch)
            yield 2 - dosages if self._counts_a2 else dosages


def array_source(array: Any, counted: str | None = None) -> ArraySource:
    """A source for a samples-by-variants array, a data frame or a result of pandas-plink.

    pandas-plink's results are recognised by their structure, so that it need not be imported.
    """
    if isinstance(array, tuple) and len(array) == 3 and hasattr(array[0], "columns"):
        bim, fam, values = array
        return _plink_source(values, bim, fam, counted)
    if all(name in getattr(array, "coords", ()) for name in ("snp", "iid", "a0", "a1")):
        return _plink_source(
            array.transpose("variant", "sample").data, array.coords, array.coords, counted
        )
    if counted is not None:
        raise InputError("counted is for pandas-plink's results: a plain array names no alleles.")
    return _numpy_source(array)


def _numpy_source(array: Any) -> ArraySource:
    needed = "Genotypes must be a numeric array of samples by variants"
    try:
        values = array if np.ma.isMaskedArray(array) else np.asarray(array)
    except ValueError as error:
        raise InputError(f"{needed}, with rows of one length.") from error
    if values.dtype == object and all(
        t.kind in "biuf" for t in getattr(array, "dtypes", [values.dtype])
    ):
        values = array.to_numpy(np.float64, na_value=np.nan)  # pandas' nullable types.
    if values.ndim != 2 or values.size == 0 or values.dtype.kind not in "biuf":
        raise InputError(f"{needed}, not {values.dtype} of shape {values.shape}.")
    iids = axis_labels(array, "index")
    ids = axis_labels(array, "columns")
    samples = Samples(None, iids or [str(row) for row in range(values.shape[0])], _NAME)
    listed = pa.table({"ID": ids or [f"v{column}" for column in range(values.shape[1])]})
    source = ArraySource(values.T, samples, Variants.from_table(listed))
    source.names_samples = bool(iids)
    source.names_variants = bool(ids)
    source.indexes_samples = hasattr(array, "iloc")
    return source


def _plink_source(values: Any, bim: Any, fam: Any, counted: str | None) -> ArraySource:
    def texts(column: Any) -> list[str]:
        return [str(item) for item in np.asarray(column).tolist()]

    # pandas-plink calls PLINK's A1 "a0", and by default counts the other allele.
    names = {"CHR": "chrom", "ID": "snp", "A1": "a0", "A2": "a1"}
    columns = {ours: pa.array(texts(bim[theirs]), pa.string()) for ours, theirs in names.items()}
    variants = Variants.from_table(pa.table({**columns, "POS": np.asarray(bim["pos"])}))
    samples = Samples(texts(fam["fid"]), texts(fam["iid"]), _NAME)
    if counted not in (None, "a0", "a1"):
        raise InputError(f'counted must be "a0" or "a1", as in pandas-plink, not {counted!r}.')
    source = ArraySource(values, samples, variants, (counted or _counted_allele(values)) == "a1")
    source.ploidy = None if counted else 2
    source.seeks = False
    return source


def _counted_allele(values: Any) -> str:
    """Which allele a lazy pandas-plink array counts: "a0" or "a1".

    The only trace of the ``ref`` that it was read with is an argument in its Dask graph.
    """
    graph = values.__dask_graph__() if hasattr(values, "dask") else {}
    for name, layer in getattr(graph, "layers", {}).items():
        # Dask's elementwise steps have output indices. One such as 2 - g changes the allele.
        if hasattr(layer, "output_indices") and not name.startswith(("transpose", "astype")):
            raise InputError(
                "The genotypes were recoded after they were read. "
                'Say which allele they now count, with counted="a0" or counted="a1".'
            )
    names = {
        argument.name
        for task in graph.values()
        for argument in (task if isinstance(task, tuple) else getattr(task, "args", ()))
        if isinstance(argument, Enum) and argument.name in ("a0", "a1")
    }
    if len(names) > 1:
        raise InputError("Parts of the genotypes count a0 and others a1. Read all with one ref.")
    if not names:
        raise InputError(
            'The array no longer shows which allele it counts. Pass counted="a1", which is '
            'pandas-plink\'s default, or counted="a0" if it was read with ref="a0".'
        )
    return names.pop()
