"""The lines of a text file that may be too large to hold."""

import io
import logging
import os
from collections.abc import Iterable, Iterator
from itertools import chain

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.text import PathLike, composed, decompressed, read_utf8

logger = logging.getLogger(__name__)

_CHUNK_BYTES = 1 << 18
_BGZF_START, _BGZF_FIELD = b"\x1f\x8b\x08\x04", b"BC\x02\x00"
_EMPTY_BLOCK_END = b"\x1b\x00\x03\x00" + bytes(8)


def chunks(path: PathLike) -> Iterator[bytes]:
    """The file's bytes, decompressed."""
    with decompressed(path) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            yield chunk


def first_bytes(path: PathLike) -> bytes:
    with decompressed(path) as stream:
        return stream.read(1 << 12)


def numbered_lines(path: PathLike) -> Iterator[tuple[int, bytes]]:
    """Lines with their ends, which only the last may lack."""
    require_bgzf_end(path)
    stream = chunks(path)
    head = next(stream, b"")
    if (b"\0" in head[:400] or (b"\r" in head[:-1] and b"\n" not in head)) and os.path.isfile(path):
        # Only a spreadsheet saves UTF-16 or bare CRs, and what it can hold fits in memory.
        return enumerate(io.BytesIO(read_utf8(path)), 1)
    return enumerate(lines_of(chain([head.removeprefix(b"\xef\xbb\xbf")], stream), path), 1)


def lines_of(pieces: Iterable[bytes], path: PathLike) -> Iterator[bytes]:
    begun: list[bytes] = []
    for piece in pieces:
        lines = io.BytesIO(piece).readlines()
        unfinished = [lines.pop()] if lines and not piece.endswith(b"\n") else []
        if lines:
            lines[0], begun = b"".join([*begun, lines[0]]), []
            yield from lines
        begun += unfinished
        if sum(map(len, begun)) > limits.MAX_LINE_BYTES:
            raise InputError(
                f"{path}: a line is longer than the limit of {limits.MAX_LINE_BYTES:,} bytes. "
                "Check that this is the right file."
            )
    if last := b"".join(begun).removesuffix(b"\x1a"):  # The end-of-file mark of DOS programs.
        yield last


class Decoder:
    """Reads UTF-8, or else Windows-1252 with one warning for the file."""

    def __init__(self, path: PathLike) -> None:
        self._path, self._warned = path, False

    def __call__(self, text: bytes) -> str:
        if text.isascii():
            return text.decode()
        try:
            return composed(text.decode().replace("\ufeff", ""))
        except UnicodeDecodeError:
            if not self._warned:
                logger.warning("%s is not UTF-8, so it is read as Windows-1252.", self._path)
            self._warned = True
            return text.decode("cp1252", "replace")


def is_bgzf(head: bytes) -> bool:
    return head.startswith(_BGZF_START) and head[12:16] == _BGZF_FIELD


def require_bgzf_end(path: PathLike) -> None:
    """A bgzipped file that is cut between two blocks decompresses without complaint."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return
    with open(path, "rb") as file:
        if is_bgzf(file.read(16)):
            size = file.seek(0, os.SEEK_END)
            file.seek(size - len(_EMPTY_BLOCK_END))
            if file.read() != _EMPTY_BLOCK_END:
                raise InputError(
                    f"{path} is cut short: it ends at byte {size:,}, without the last block "
                    "that bgzip writes. Copy it again."
                )
