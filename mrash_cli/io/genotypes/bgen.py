"""BGEN files, read as dosages of each allele but the first through the ``bgen`` package."""

import logging
import os
import sqlite3
import threading
import weakref
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache, partial
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np

from mrash_cli.errors import InputError, import_extra
from mrash_cli.io.genotypes.source import Reading, Rows, Source, Values, batches
from mrash_cli.io.tables.pedigree import read_oxford_samples
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike, composed, shown, unreadable
from mrash_cli.io.variants.splitting import SplitRecords
from mrash_cli.wording import counted

Record = tuple[str, int, str, list[str]]  # Chromosome, position, ID and alleles.

# Through an index, older releases gave one variant the genotypes of another at its position.
_LEAST_RELEASE = (1, 10)
_NO_ID = ("", ".", None)
_FIXED_BYTES = 20  # The bytes of a variant's lengths, position and counts, before its data.
_INDEX_QUERY = """
SELECT chromosome, position, rsid, number_of_alleles, allele1, allele2,
       file_start_position + size_in_bytes
FROM Variant ORDER BY file_start_position
"""


def _open_quietly(package: Any, path: str) -> Any:
    """Open a reader without letting the package set up the root logger, which would then print."""
    root = logging.getLogger()
    handler = logging.NullHandler()
    root.addHandler(handler)
    try:
        return package.BgenReader(path, delay_parsing=True)
    finally:
        root.removeHandler(handler)


class BgenSource(Source):
    def __init__(self, path: PathLike, sample: PathLike | None, reading: Reading) -> None:
        package = import_extra("bgen", "bgen", "Reading a BGEN file", _LEAST_RELEASE)
        self._path = Path(path)
        self._index = Path(f"{path}.bgi")
        self.paths = (self._path, Path(sample)) if sample else (self._path,)
        self._lock = threading.Lock()
        self._check_header()
        with self._translating_errors("the header"):
            self._open = partial(_open_quietly, package, os.path.abspath(path))
            self._reader = self._open()
            header = self._reader.header
            self._has_checksums = (header.layout, header.compression) == (2, "zlib")
            self._describe_samples(sample)
        listing = SplitRecords()
        with self._translating_errors("the list of variants"):
            records = self._indexed_records() if self._index.exists() else self._records()
            for number, (chromosome, position, name, alleles) in enumerate(records):
                wanted = reading.wanted
                if not wanted or number < 4 or wanted.has(position, len(alleles[0]), name):
                    listing.add(number, chromosome, position, name, alleles)
        self.variants, self._record, self._allele = listing.finish(str(path))
        self._find_ploidy(reading.ploidy)

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        for batch in batches(rows, max_bytes, 4 * len(self.samples)):
            dosages = np.empty((len(batch), len(self.samples)), np.float32)
            for target, row in zip(dosages, batch.tolist(), strict=True):
                with self._variant(row) as variant:
                    target[:] = _dosages(variant, int(self._allele[row]), self.ploidy or 2)
            yield dosages

    def _check_header(self) -> None:
        """Check the header's counts, from which the package would allocate any amount of memory."""
        try:
            self._file = open(self._path, "rb", buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            head = self._file.read(20)
        except OSError as error:
            raise unreadable(self._path, error) from error
        self._size = self._path.stat().st_size
        if head[16:] not in (b"bgen", bytes(4)):
            raise InputError(f"{self._path}: this is not a BGEN file. Check the path.")
        offset, header, variants, samples = np.frombuffer(head[:16], "<u4").tolist()
        if not 20 <= header <= offset < self._size or variants > self._size or samples > 1 << 26:
            raise self._damage("the header", "its counts do not fit the size of the file")

    def _describe_samples(self, sample: PathLike | None) -> None:
        header = self._reader.header
        own = list(map(composed, self._reader.samples)) if header.has_sample_ids else None
        if sample:
            self.samples, self.male = read_oxford_samples(sample)
        elif own is not None:
            self.samples = Samples(None, own, str(self._path))
        else:
            raise InputError(f"{self._path} holds no sample IDs. Give its .sample with --sample.")
        self.samples.require_distinct()
        if len(self.samples) != header.nsamples:
            raise InputError(
                f"{sample} lists {counted(len(self.samples), 'sample')}, but {self._path} holds "
                f"{header.nsamples:,}. Give the .sample file that came with it, unedited."
            )
        if own and own != self.samples.iid and set(own) == set(self.samples.iid):
            raise InputError(
                f"{sample} lists the samples of {self._path} in another order. "
                "Leave out --sample to use the file's own IDs."
            )

    def _records(self) -> Iterator[Record]:
        end = self._size
        # A second reader, since one that has been iterated to its end can't look variants up.
        with self._open() as reader:
            for variant in reader:
                end = variant.next_variant_offset
                yield _record_of(variant)
        if end > self._size:
            raise self._damage("the last variant", f"{end - self._size:,} bytes are missing")

    def _indexed_records(self) -> Iterator[Record]:
        count = end = 0
        address = f"{self._index.resolve().as_uri()}?mode=ro&immutable=1"
        with closing(sqlite3.connect(address, uri=True)) as index:
            for count, row in enumerate(index.execute(_INDEX_QUERY), 1):
                chromosome, position, name, n_alleles, *alleles, end = row
                if n_alleles == 2 and name not in _NO_ID:
                    yield chromosome, position, name, alleles
                else:  # The index holds neither further alleles nor the second ID.
                    yield _record_of(self._reader[count - 1])
        if count != self._reader.header.nvariants or end != self._size:
            raise self._stale_index()

    def _stale_index(self) -> InputError:
        return InputError(
            f"{self._index} does not describe {self._path}: one is cut short, or the index is "
            "that of another file. Copy both again, or delete the index."
        )

    def _find_ploidy(self, declared: int | None) -> None:
        """Set the ploidy from an autosomal variant and, if sexes are unknown, the males from X."""
        self.ploidy = declared or 2
        for row in np.flatnonzero(~self.variants.may_be_haploid)[:1].tolist():
            with self._variant(row) as variant:
                self.ploidy = int(variant.ploidy.max())
        on_x = np.flatnonzero(self.variants.on_x)
        if self.male is None and len(on_x):
            # The middle of X, since its pseudoautosomal ends are diploid in males too.
            with self._variant(int(on_x[len(on_x) // 2])) as variant:
                haploid = variant.ploidy == 1
            self.male = haploid if haploid.any() else None

    @contextmanager
    def _variant(self, row: int) -> Iterator[Any]:
        number = int(self._record[row])
        with self._lock, self._translating_errors(f"variant {number + 1}"):
            variant = self._reader[number]
            # Trimming the bases that its alleles share may have raised a variant's position.
            shift = self.variants.position[row] - variant.pos
            if shift and not 0 < shift < len(variant.alleles[0]):
                raise self._stale_index()
            if self._has_checksums:
                self._verify(variant)
            yield variant

    def _verify(self, variant: Any) -> None:
        """The package skips zlib's checksum, so a damaged block would give wrong dosages."""
        names = "".join([variant.varid, variant.rsid, variant.chrom, *variant.alleles]).encode()
        start = variant.fileoffset + len(names) + _FIXED_BYTES + 4 * len(variant.alleles)
        zlib.decompress(os.pread(self._file.fileno(), variant.next_variant_offset - start, start))

    @contextmanager
    def _translating_errors(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except sqlite3.Error as error:
            raise InputError(f"{self._index} is damaged ({error}). Delete it.") from error
        except (ValueError, IndexError, OSError, RuntimeError, OverflowError, zlib.error) as error:
            raise self._damage(place, " ".join(str(error).split())[:160]) from error

    def _damage(self, place: str, cause: str) -> InputError:
        return InputError(
            f"{self._path} is damaged or cut short in {place} ({cause}). Copy it again."
        )


def _record_of(variant: Any) -> Record:
    name = variant.varid if variant.rsid in _NO_ID else variant.rsid
    if not variant.alleles:
        raise ValueError(f"{shown(name)} has no alleles")
    return variant.chrom, variant.pos, name or ".", variant.alleles


def _dosages(variant: Any, allele: int, ploidy: int) -> Values:
    """The expected copies of an allele, scaled from each sample's ploidy to the file's."""
    own = variant.ploidy
    n_alleles = len(variant.alleles)
    if n_alleles == 2 and ploidy == 2 and (own == 2).all() and not variant.is_phased:
        return variant.alt_dosage
    probabilities = variant.probabilities
    dosages = np.full(len(own), np.nan)
    for copies in np.unique(own[own > 0]).tolist():
        counts = _copies_by_column(n_alleles, copies, variant.is_phased)[:, allele]
        chosen = own == copies
        dosages[chosen] = probabilities[chosen, : len(counts)] @ counts * ploidy / copies
    return dosages.round(6)


@cache
def _copies_by_column(n_alleles: int, ploidy: int, phased: bool) -> Values:
    """The copies of each allele that each genotype probability stands for: columns by alleles."""
    if phased:
        return np.tile(np.eye(n_alleles), (ploidy, 1))
    genotypes = combinations_with_replacement(range(n_alleles), ploidy)
    in_file_order = sorted(genotypes, key=lambda alleles: alleles[::-1])
    return np.array([np.bincount(alleles, minlength=n_alleles) for alleles in in_file_order])
