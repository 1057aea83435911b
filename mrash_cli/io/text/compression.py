"""The bytes of a file, whichever way it is compressed."""

import bz2
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.text import PathLike, unreadable

HEAD_BYTES = 1 << 12  # Enough to tell a file's format.

_BGZF_START = b"\x1f\x8b\x08\x04"
_BGZF_FIELD = b"BC\x02\x00"
_EMPTY_BLOCK_END = b"\x1b\x00\x03\x00" + bytes(8)


def byte_chunks(path: PathLike, size: int = 1 << 18) -> Iterator[bytes]:
    """The decompressed bytes, in chunks of up to ``size``."""
    require_bgzf_end(path)
    with _decompressed(path) as stream:
        while chunk := stream.read(size):
            yield chunk


def first_bytes(path: PathLike) -> bytes:
    """The start of the file, decompressed."""
    with _decompressed(path) as stream:
        return stream.read(HEAD_BYTES)


def stored_bytes(path: PathLike) -> bytes:
    """The start of the file, not decompressed. Empty for a pipe, which can be read only once."""
    with suppress(OSError):  # The error is reported when the file is read.
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(HEAD_BYTES)
    return b""


@contextmanager
def _decompressed(path: PathLike) -> Iterator[Any]:
    try:
        file = io.BufferedReader(io.FileIO(path))
    except OSError as error:
        raise unreadable(path, error) from error
    with file:
        try:
            magic = file.peek(10)
            if magic.startswith(b"\x1f\x8b"):
                yield gzip.GzipFile(fileobj=file)
            elif magic.startswith(b"BZh") and magic[4:10] == b"1AY&SY":
                yield bz2.BZ2File(file)
            elif magic.startswith(b"\xfd7zXZ"):
                with lzma.LZMAFile(file) as stream:
                    yield stream
            elif magic.startswith(b"\x28\xb5\x2f\xfd"):
                yield pa.CompressedInputStream(file, "zstd")
            else:
                yield file
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{path}: damaged or cut short ({error}). Copy it again.") from error


def is_bgzf(head: bytes) -> bool:
    """Whether a file that starts with these bytes was compressed by bgzip."""
    return head.startswith(_BGZF_START) and head[12:16] == _BGZF_FIELD


def require_bgzf_end(path: PathLike) -> None:
    """Refuse a bgzipped file that lacks its closing empty block.

    A file that is cut between two blocks would otherwise decompress without an error.
    """
    if not is_bgzf(stored_bytes(path)):
        return
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(size - len(_EMPTY_BLOCK_END))
        if file.read() != _EMPTY_BLOCK_END:
            raise InputError(
                f"{path} is cut short: it ends at byte {size:,}, without the last block "
                "that bgzip writes. Copy it again."
            )
