"""Parquet files with one row per sample or one row per variant."""

import json
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.genotypes.labels import PEDIGREE_COLUMNS, VARIANT_ROLES, key_of, variant_roles
from mrash_cli.io.genotypes.source import Reading, Rows, Source, Values, batches
from mrash_cli.io.genotypes.transpose import transposed
from mrash_cli.io.tables.pedigree import males
from mrash_cli.io.tables.samples import NO_FAMILY, Samples
from mrash_cli.io.text import PathLike, composed, examples, shown
from mrash_cli.io.variants.listing import Variants

logger = logging.getLogger(__name__)

_EXACT_IN_FLOAT32 = frozenset(
    [pa.null(), pa.bool_(), pa.int8(), pa.uint8(), pa.int16(), pa.uint16()]
    + [pa.float16(), pa.float32()]
)
# Each column that is being read holds buffers of its own, however few its rows.
_MAX_COLUMNS_PER_READ = 2048
_STREAM_BUFFER_BYTES = 1 << 14
_STRIP_BYTES = 8 << 20
_MAX_FOOTER_BYTES = 2**31 - 1


class NoRowsError(InputError):
    """A file is empty, as some parts in a folder may be."""


class ParquetSource(Source):
    def __init__(self, path: PathLike, reading: Reading) -> None:
        self._path = Path(path)
        self.reading = reading
        self.paths = (self._path,)
        self._metadata = None
        with self._opened() as file:
            self._metadata = file.metadata
            if not file.metadata.num_rows:
                raise NoRowsError(f"{path}: there are no samples or no variants. Check the file.")
            schema = file.schema_arrow
            self._check_names(schema.names)
            named = {key_of(name): name for name in reversed(schema.names)}
            index = _pandas_index(schema)
            ranges = {str(part["name"]).upper(): part for part in index if isinstance(part, dict)}
            stored_index = [part for part in index if isinstance(part, str)]
            has_iid = "IID" in named or "IID" in ranges
            for key in named.keys() & {"REF", "ALT", "A0"}:
                # A sample with that name, not an allele.
                if _is_numeric(schema.field(named[key]).type):
                    del named[key]
            keys = variant_roles([*named, *ranges])
            self._variant_rows = not has_iid and "ID" in keys
            self.seeks = not self._variant_rows
            if self._variant_rows:
                roles = {role: named[key] for role, key in keys.items() if key in named}
            else:
                roles = self._sample_roles(named, stored_index, has_iid)
                # A numeric SEX column stays a predictor too, unless it is in a pedigree.
                if "SEX" in named:
                    sexes = file.read([named["SEX"]], use_threads=False)[0].to_pylist()
                    self.male = males(list(map(str, sexes)))
                    if not _is_numeric(schema.field(named["SEX"]).type):
                        roles["SEX"] = named["SEX"]
            labels = file.read(list(roles.values()), use_threads=False)
            described = {role: labels[name] for role, name in roles.items()}
            # pandas stores evenly spaced integer labels as a range, with no column.
            for role in ranges.keys() & {"IID", "ID"} - described.keys():
                steps = (ranges[role][key] for key in ("start", "stop", "step"))
                described[role] = pa.chunked_array([np.arange(*steps)])
            not_values = {*roles.values(), *stored_index}
            if self._variant_rows:  # Duplicate columns of IDs or alleles are not samples either.
                not_values |= {named[key] for key in VARIANT_ROLES if key in named}
            self._columns = [name for name in schema.names if name not in not_values]
            self._dtype = self._dosage_type(schema)
            self._describe(described)

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        # Arrow's copy of a batch stands beside the array made from it.
        size = max(1, max_bytes // (2 * self._dtype.itemsize * len(self.samples)))
        with self._opened() as file:
            if self._variant_rows:
                yield from self._read_rows(file, rows, size)
            else:
                yield from self._read_columns(file, rows, min(size, _MAX_COLUMNS_PER_READ))

    def _read_columns(self, file: pq.ParquetFile, rows: Rows, size: int) -> Iterator[Values]:
        """Read a file with a column for each variant, ``size`` variants at a time."""
        for batch in batches(rows, size, 1):
            names = [self._columns[row] for row in batch.tolist()]
            yield self.checked(self._stacked(file.read(names, use_threads=False), names), batch)

    def _read_rows(self, file: pq.ParquetFile, rows: Rows, size: int) -> Iterator[Values]:
        """Read a file with a row for each variant, ``size`` variants at a time.

        Arrow holds a page of every column that it reads, so a few samples are read at a time.
        """
        group_stop = 0
        for group in range(file.num_row_groups):
            start = group_stop
            group_stop = group_stop + file.metadata.row_group(group).num_rows
            wanted = rows[np.searchsorted(rows, start) : np.searchsorted(rows, group_stop)]
            if not len(wanted):
                continue
            strips = self._strips(file, group, wanted - start)
            shape = len(wanted), len(self.samples)
            for slab in transposed(strips, shape, self._dtype, self.reading.scratch):
                for first in range(0, len(slab), size):
                    dosages = slab[first : first + size]
                    batch, wanted = np.split(wanted, [len(dosages)])
                    yield self.checked(dosages, batch)

    def _strips(self, file: pq.ParquetFile, group: int, places: Rows) -> Iterator[Values]:
        """The rows ``places`` of a row group, as arrays of a few samples by those variants."""
        column_bytes = self._dtype.itemsize * file.metadata.row_group(group).num_rows
        step = min(max(1, _STRIP_BYTES // column_bytes), _MAX_COLUMNS_PER_READ)
        for first in range(0, len(self._columns), step):
            names = self._columns[first : first + step]
            table = file.read_row_group(group, names, use_threads=False)
            yield self._stacked(table, names)[:, places]

    def _stacked(self, table: pa.Table, names: list[str]) -> Values:
        """The named columns of a table, as the rows of an array."""
        values = np.empty((len(names), table.num_rows), dtype=self._dtype)
        for target, name in zip(values, names, strict=True):
            target[:] = _numbers(table[name])
        return values

    @contextmanager
    def _opened(self) -> Iterator[pq.ParquetFile]:
        try:
            # Opened here so that a path is never taken for the address of a remote store.
            with pa.OSFile(str(self._path)) as stream:
                yield pq.ParquetFile(
                    stream,
                    metadata=self._metadata,
                    buffer_size=_STREAM_BUFFER_BYTES,
                    pre_buffer=False,
                    thrift_string_size_limit=_MAX_FOOTER_BYTES,
                    thrift_container_size_limit=2 * limits.MAX_COLUMNS,
                    page_checksum_verification=True,
                )
        except (InputError, MemoryError):
            raise
        except (OSError, ValueError, KeyError, StopIteration, pa.ArrowException) as error:
            cause = " ".join(str(error).split())[:200]
            raise InputError(
                f"{self._path}: cannot be read as Parquet genotypes ({cause}). Check the file."
            ) from error

    def _check_names(self, names: list[str]) -> None:
        if len(names) > limits.MAX_COLUMNS:
            raise InputError(
                f"{self._path}: {len(names):,} columns are past the limit of "
                f"{limits.MAX_COLUMNS:,}. Split the file by chromosome."
            )
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(
                f"{self._path}: more than one column is named {examples(repeated)}. Rename them."
            )

    def _sample_roles(
        self, named: dict[str, str], index: list[str], has_iid: bool
    ) -> dict[str, str]:
        """The names of the columns that hold FID, IID and the pedigree, if rows are samples."""
        roles: dict[str, str] = {role: named[role] for role in ("FID", "IID") if role in named}
        if not has_iid:
            if len(index) not in (1, 2):
                raise InputError(
                    f"{self._path}: there is no IID column (one row per sample) and no ID column "
                    f"(one row per variant), only {examples(list(named.values())[::-1])}. Add one."
                )
            roles.update(zip(("IID", "FID"), reversed(index), strict=False))
        if "PAT" in named and "MAT" in named:
            pedigree = {role: named[role] for role in PEDIGREE_COLUMNS if role in named}
            logger.info("%s: %s are not read as variants.", self._path, ", ".join(pedigree))
            roles.update(pedigree)
        return roles

    def _dosage_type(self, schema: pa.Schema) -> np.dtype:
        kinds = dict(zip(schema.names, schema.types, strict=True))
        example_by_kind = {kinds[name]: name for name in reversed(self._columns)}
        for kind, name in example_by_kind.items():
            if not _is_numeric(kind):
                raise InputError(
                    f"{self._path}: column {shown(name)} holds {kind}, not numbers. Remove it; "
                    "labels belong in FID and IID, or in CHR, POS, ID, A1 (counted) and A2."
                )
        return np.dtype(np.float32 if example_by_kind.keys() <= _EXACT_IN_FLOAT32 else np.float64)

    def _describe(self, described: dict[str, pa.ChunkedArray]) -> None:
        """Set ``samples`` and ``variants`` from the columns of labels, which are keyed by role."""
        source = str(self._path)
        if self._variant_rows:
            self.samples = Samples(None, list(map(composed, self._columns)), source)
            self.variants = Variants.from_table(pa.table(described))
        else:
            iid = _texts(described["IID"])
            if "" in iid:
                raise InputError(f"{source}, row {iid.index('') + 1}: no IID. Fill it in.")
            fid = None
            if "FID" in described:
                fid = [name or NO_FAMILY for name in _texts(described["FID"])]
            self.samples = Samples(fid, iid, source)
            ids = pa.array(self._columns, pa.string())
            self.variants = Variants.from_table(pa.table({"ID": ids}))
        self.samples.require_distinct()
        if not len(self.variants):
            raise InputError(f"{source}: there are no variants. Check the file.")


def _is_numeric(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return kind in _EXACT_IN_FLOAT32 or any(test(kind) for test in tests)


def _pandas_index(schema: pa.Schema) -> list[str | dict]:
    metadata = schema.metadata or {}
    return json.loads(metadata.get(b"pandas", b"{}")).get("index_columns", [])


def _texts(column: pa.ChunkedArray) -> list[str]:
    if pa.types.is_floating(column.type):
        column = column.cast(pa.int64())
    if column.type != pa.string():
        column = column.cast(pa.string())
    return [composed(text or "") for text in column.to_pylist()]


def _numbers(column: pa.Array | pa.ChunkedArray) -> Values:
    if column.type == pa.bool_() or column.type == pa.null() or pa.types.is_decimal(column.type):
        column = column.cast(pa.float64())
    return column.to_numpy(zero_copy_only=False)
