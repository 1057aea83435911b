"""Parsed rows, kept in a scratch file so that text need be parsed only once."""

import os
import weakref
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mrash_cli.engine.kernels import codes
from mrash_cli.io.genotypes.source import Rows, Values, batches
from mrash_cli.io.genotypes.transpose import SLAB_BYTES, scratch_file, transposed, write_scratch

_SLAB_VALUES = 1 << 17  # Few enough to stay in the processor's cache.


class Spool:
    """A matrix of ``count`` rows and ``width`` columns in a scratch file, written row by row.

    Rows are stored in slabs: as bed codes if all are calls of 0, 1 or 2, otherwise as float32.
    """

    def __init__(self, width: int, scratch: str | None) -> None:
        self.width = width
        self.count = 0
        self._scratch = scratch
        self._slab = np.empty((max(1, _SLAB_VALUES // width), width), np.float32)
        self._written: list[tuple[int, bool]] = []  # Each slab's offset, and whether it is packed.
        self._file = scratch_file(scratch)
        weakref.finalize(self, self._file.close)

    @property
    def packed(self) -> bool:
        return all(packed for _, packed in self._written)

    def append(self, row: Values) -> None:
        self._slab[self.count % len(self._slab)] = row
        self.count += 1
        if self.count % len(self._slab) == 0:
            self._write(self._slab)

    def finish(self) -> None:
        """Write the last, partial slab. Call this once, before reading."""
        if left := self.count % len(self._slab):
            self._write(self._slab[:left])

    def transposed(self) -> "Spool":
        """A finished spool, with a row for each column of this one."""
        strips = self.read(np.arange(self.count), SLAB_BYTES // 4, packed=False)
        new = Spool(self.count, self._scratch)
        shape = (self.width, self.count)
        for slab in transposed(strips, shape, np.dtype(np.float32), self._scratch):
            for row in slab:
                new.append(row)
        new.finish()
        return new

    def _write(self, slab: Values) -> None:
        packed = codes.pack(slab)
        self._written.append((self._file.tell(), packed is not None))
        write_scratch(self._file, (slab if packed is None else packed).tobytes(), self._scratch)

    def read(self, rows: Rows, max_bytes: int, packed: bool) -> Iterator[Values]:
        """Yield these sorted rows in blocks: as bed codes if ``packed``, otherwise as dosages.

        ``packed`` may be true only if the whole spool is packed.
        """
        for batch in batches(rows, max_bytes, (self.width + 3) // 4 if packed else 4 * self.width):
            slabs, places = np.divmod(batch, len(self._slab))
            edges = [0, *(np.flatnonzero(np.diff(slabs)) + 1).tolist(), len(batch)]
            parts = [self._rows(slabs[a], places[a:b], packed) for a, b in pairwise(edges)]
            yield np.vstack(parts)

    def _rows(self, slab: int, places: Rows, as_codes: bool) -> Values:
        offset, packed = self._written[slab]
        size = (self.width + 3) // 4 if packed else 4 * self.width
        first = int(places[0])
        count = int(places[-1] - places[0]) + 1
        data = os.pread(self._file.fileno(), count * size, offset + first * size)
        rows = np.frombuffer(data, np.uint8 if packed else np.float32).reshape(count, -1)
        rows = rows[places - first]
        return codes.unpack(rows)[:, : self.width] if packed and not as_codes else rows
