"""Transposing rows of samples into rows of variants, through a scratch file if they are many."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from mrash_cli.errors import ResourceError
from mrash_cli.io.genotypes.source import Values

SLAB_BYTES = 32 << 20


def transposed(
    strips: Iterable[Values], shape: tuple[int, int], dtype: np.dtype, scratch: str | None
) -> Iterator[Values]:
    """Turn ``strips`` of a few samples by all variants into slabs of a few variants by all samples.

    ``shape`` is the number of variants and the number of samples.
    """
    count, samples = shape
    step = max(1, SLAB_BYTES // (samples * dtype.itemsize))
    starts = range(0, count, step)
    with io.BytesIO() if len(starts) == 1 else scratch_file(scratch) as file:
        strips_at = []
        for strip in strips:
            strip = _narrowed(strip)
            strips_at.append((file.tell(), len(strip), strip.dtype))
            write_scratch(file, strip.T.tobytes(), scratch)
        for start in starts:
            slab = np.empty((min(step, count - start), samples), dtype)
            first = 0
            for offset, width, kind in strips_at:
                file.seek(offset + start * width * kind.itemsize)
                piece = np.frombuffer(file.read(len(slab) * width * kind.itemsize), kind)
                slab[:, first : first + width] = piece.reshape(len(slab), width)
                first += width
            yield slab


def _narrowed(strip: Values) -> Values:
    """The strip as float32 if that loses nothing, as for hard calls stored in 64 bits."""
    with np.errstate(over="ignore"):
        narrow = strip.astype(np.float32, copy=False)
    return narrow if narrow is strip or np.array_equal(narrow, strip, equal_nan=True) else strip


def _failure(error: OSError, scratch: str | None) -> ResourceError:
    return ResourceError(
        f"Reading the genotypes needs scratch space in {scratch or tempfile.gettempdir()} "
        f"({error.strerror}). Choose another --tmp-dir or TMPDIR."
    )


def scratch_file(scratch: str | None) -> IO[bytes]:
    try:
        return tempfile.TemporaryFile(dir=scratch, buffering=0)
    except OSError as error:
        raise _failure(error, scratch) from error


def write_scratch(file: IO[bytes], data: bytes, scratch: str | None) -> None:
    left = memoryview(data)
    try:
        while left:
            left = left[file.write(left) :]
    except OSError as error:
        raise _failure(error, scratch) from error
