"""BCF files, which htslib turns into the lines of a VCF."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mrash_cli.errors import InputError, import_extra
from mrash_cli.io.text.compression import byte_chunks, require_bgzf_end
from mrash_cli.io.variants.wanted import Wanted

_NEARBY = 50_000  # Positions this close share one look-up in the index.


class Bcf:
    """A BCF file, read through cyvcf2 as lines of VCF text."""

    def __init__(self, path: Path) -> None:
        self._cyvcf2 = import_extra("cyvcf2", "vcf", "Reading a BCF file")
        self._path = path
        require_bgzf_end(path)

    def numbered_lines(self, wanted: Wanted | None) -> Iterator[tuple[int, bytes]]:
        """The header, then the records that may be wanted, counted from 1."""
        with self._opened() as file:
            for line in file.raw_header.splitlines(keepends=True):
                yield 0, line.encode()
            # Only the newest htslib knows where a reference block with LEN ends.
            wanted = None if "##FORMAT=<ID=LEN," in file.raw_header else wanted
            for number, record in enumerate(file, 1):
                if not wanted or number <= 4 or _is_wanted(record, wanted):
                    yield number, str(record).encode()
        # A damaged block can pass for the end, so check them all.
        for _ in byte_chunks(self._path):
            pass

    def indexed_lines(self, wanted: Wanted) -> tuple[list[str], Iterator[bytes]]:
        """The chromosomes that have records, and the records at the wanted positions."""
        with self._opened() as file:
            names = [name for name in file.seqnames if next(iter(file(name)), None) is not None]
        return names, self._lines_on(names, wanted)

    def _lines_on(self, names: list[str], wanted: Wanted) -> Iterator[bytes]:
        with self._opened() as file:
            for name in names:
                positions = wanted.positions_on(name)
                done = 0
                for run in np.split(positions, np.flatnonzero(np.diff(positions) > _NEARBY) + 1):
                    for record in file(f"{name}:{run[0]}-{run[-1]}") if len(run) else ():
                        if done < record.POS and _is_wanted(record, wanted):
                            yield str(record).encode()
                    done = run.max(initial=0)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            # An absolute path is never taken for the address of a remote file.
            file = self._cyvcf2.VCF(os.path.abspath(self._path), lazy=True)
            try:
                yield file
            finally:
                file.close()
        except (InputError, MemoryError):
            raise
        except Exception as error:  # cyvcf2 raises nothing more specific.
            raise InputError(
                f"{self._path} is damaged or cut short ({error}). Copy it again."
            ) from error


def _is_wanted(record: Any, wanted: Wanted) -> bool:
    return wanted.has(record.POS, max(record.end - record.start, len(record.REF)), record.ID)
