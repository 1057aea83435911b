"""PLINK 1 filesets, read as the two-bit codes of the bed file."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mrash_cli.engine.slices import consecutive_runs
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.source import Rows, Source, Values, batches, companion, fileset_prefix
from mrash_cli.io.tables.pedigree import read_pedigree
from mrash_cli.io.text import PathLike, unreadable
from mrash_cli.io.variants.listing import read_bim
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_VARIANT_MAJOR = b"\x6c\x1b\x01"
_SAMPLE_MAJOR = b"\x6c\x1b\x00"
_HEADER_BYTES = 3
_MISSING = 1  # The two-bit code of a missing call.
_PADDING_PROBES = 256  # The number of records whose padding is checked.


class BedSource(Source):
    ploidy = 2
    packed = True

    def __init__(self, prefix: PathLike) -> None:
        prefix = fileset_prefix(prefix, (".bed", ".bim", ".fam"))
        self._bed = Path(prefix + ".bed")
        with self._opened() as descriptor:
            magic = os.pread(descriptor, _HEADER_BYTES, 0)
            size = os.fstat(descriptor).st_size
        if magic not in (_VARIANT_MAJOR, _SAMPLE_MAJOR):
            raise InputError(
                f"{self._bed}: not a PLINK bed file: expected the first bytes 6c 1b 01, found "
                f"{magic.hex(' ') or 'none'} (size {size} bytes). Write it with plink2 --make-bed."
            )
        self._sample_major = magic == _SAMPLE_MAJOR
        self._bim = companion(prefix, ".bim")
        self._fam = companion(prefix, ".fam")
        self.paths = (self._bed, self._bim, self._fam)
        self.phenotype_path = self._fam
        pedigree = read_pedigree(self._fam)
        self.samples = pedigree.samples
        self.male = pedigree.male
        self.variants = read_bim(self._bim)
        if self._sample_major:
            self._records = len(self.samples)
            self._calls_per_record = len(self.variants)
        else:
            self._records = len(self.variants)
            self._calls_per_record = len(self.samples)
        self._record_bytes = (self._calls_per_record + 3) // 4
        self._check_size(size)
        self._check_padding()

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        reader = self._read_sample_major if self._sample_major else self._read_variant_major
        with self._opened() as descriptor:
            yield from reader(descriptor, rows, max_bytes)

    def _read_variant_major(self, descriptor: int, rows: Rows, max_bytes: int) -> Iterator[Values]:
        buffer = None
        for batch in batches(rows, max_bytes, self._record_bytes):
            if buffer is None:
                buffer = np.empty((len(batch), self._record_bytes), dtype=np.uint8)
            for start, stop in consecutive_runs(batch):
                self._fill(descriptor, buffer[start:stop], int(batch[start]) * self._record_bytes)
            yield buffer[: len(batch)]

    def _read_sample_major(self, descriptor: int, rows: Rows, max_bytes: int) -> Iterator[Values]:
        from mrash_cli.engine.kernels.codes import pack_codes  # slow to import

        padded_samples = (len(self.samples) + 3) // 4 * 4
        span = max(1, max_bytes // (2 * padded_samples))
        for batch in np.split(rows, np.flatnonzero(np.diff(rows // span)) + 1):
            first, last = int(batch[0]) // 4, int(batch[-1]) // 4
            stored = np.zeros((padded_samples, last - first + 1), dtype=np.uint8)
            for sample in range(len(self.samples)):
                self._fill(descriptor, stored[sample], sample * self._record_bytes + first)
            codes = stored.T[batch // 4 - first]
            codes >>= (batch % 4 * 2).astype(np.uint8)[:, None]
            codes &= 3
            yield np.ascontiguousarray(pack_codes(codes))

    def _fill(self, descriptor: int, target: Values, offset: int) -> None:
        view = target.data.cast("B")
        while view:
            count = os.preadv(descriptor, [view], _HEADER_BYTES + offset)
            if count == 0:
                raise InputError(f"{self._bed}: cut short while it was being read. Run again.")
            view = view[count:]
            offset = offset + count

    @contextmanager
    def _opened(self) -> Iterator[int]:
        try:
            with open(self._bed, "rb", buffering=0) as file:
                yield file.fileno()
        except OSError as error:
            raise unreadable(self._bed, error) from error

    def _check_size(self, size: int) -> None:
        expected = _HEADER_BYTES + self._records * self._record_bytes
        if size != expected:
            cause = "It is cut short" if size < expected else "A line is missing"
            raise InputError(
                f"{self._bed}: expected {expected} bytes for "
                f"{counted(len(self.samples), 'sample')} and "
                f"{counted(len(self.variants), 'variant')}, found {size}.\n"
                f"{cause}, or {self._bim.name} "
                f"or {self._fam.name} does not belong to it: copy the three files again."
            )

    def _check_padding(self) -> None:
        """Detect a line lost from the .fam or .bim that leaves the expected size unchanged.

        The genotypes of the extra sample or variant then show in the padding of each record.
        """
        used = self._calls_per_record % 4
        if used == 0:
            return
        probes = np.linspace(1, self._records, min(self._records, _PADDING_PROBES), dtype=np.int64)
        last_bytes = np.empty((len(probes), 1), dtype=np.uint8)
        with self._opened() as descriptor:
            for target, record in zip(last_bytes, probes.tolist(), strict=True):
                self._fill(descriptor, target, record * self._record_bytes - 1)
        next_call = (last_bytes >> (2 * used)) & 3
        if next_call.min() == next_call.max():
            return
        listing, kind = (self._bim, "variants") if self._sample_major else (self._fam, "samples")
        problem = (
            f"{listing} seems to lack a line: it lists {self._calls_per_record} {kind}, but "
            f"{self._bed} holds data for at least {self._calls_per_record + 1}."
        )
        # Arbitrary padding would read as missing a quarter of the time; real calls seldom do.
        if len(probes) >= 100 and (next_call == _MISSING).mean() < 0.08:
            raise InputError(
                f"{problem}\nRestore the line; to drop one, use --remove or --exclude."
            )
        logger.warning("%s The extra data is taken for padding.", problem)
