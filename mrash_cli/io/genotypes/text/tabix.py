"""Reading the parts of a bgzipped VCF that its .tbi or .csi index shows to be wanted."""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.text.compression import byte_chunks, is_bgzf
from mrash_cli.io.text.decoding import lines_of, whole_lines
from mrash_cli.io.variants.wanted import Wanted

# A start and a stop, as virtual offsets: a block's byte in the file, times 65,536, plus a byte in
# its decompressed text.
Span = tuple[int, int]

_BLOCK_HEADER = 18
_COPYING_SECONDS = 60  # An index may be copied a little before its file.


def index_of(path: Path) -> Path | None:
    """The file's index, unless it is older than the file."""
    for index in (Path(f"{path}.csi"), Path(f"{path}.tbi")):
        if index.is_file() and index.stat().st_mtime > path.stat().st_mtime - _COPYING_SECONDS:
            return index
    return None


def indexed_lines(path: Path, index: Path, wanted: Wanted) -> tuple[list[str], Iterator[bytes]]:
    """The file's chromosomes, and every line that overlaps a wanted position, among others."""
    try:
        names, spans = _wanted_spans(b"".join(byte_chunks(index)), wanted)
    except (struct.error, ValueError, OverflowError) as error:
        raise InputError(f"{index} is damaged ({error}).") from error
    merged: list[Span] = []
    for start, stop in sorted(spans):
        if merged and start >> 16 <= merged[-1][1] >> 16:
            merged[-1] = merged[-1][0], max(stop, merged[-1][1])
        else:
            merged.append((start, stop))
    return names, lines_of(whole_lines(_text_of(path, merged), path))


def _wanted_spans(data: bytes, wanted: Wanted) -> tuple[list[str], list[Span]]:
    """From an index's bytes: its chromosomes, and the spans that may hold wanted positions."""
    is_csi = data.startswith(b"CSI\1")
    if not is_csi and not data.startswith(b"TBI\1"):
        raise ValueError("it is not a tabix index")
    shift, depth = struct.unpack_from("<2i", data, 4) if is_csi else (14, 5)
    if not 0 < shift < 32 or not 0 <= depth < 12:
        raise ValueError("its bins have no possible size")
    at = 40 if is_csi else 32
    (length,) = struct.unpack_from("<I", data, at)
    names = data[at + 4 : at + 4 + length].decode().split("\0")[:-1]
    at += 4 + length + 4 * is_csi
    spans: list[Span] = []
    for name in names:
        bins = _bins(wanted.positions_on(name) - 1, shift, depth)
        (n_bins,) = struct.unpack_from("<I", data, at)
        at += 4
        for _ in range(n_bins):
            number, n_spans = struct.unpack_from("<I8xI" if is_csi else "<II", data, at)
            at += 16 if is_csi else 8
            if number in bins:
                spans += struct.iter_unpack("<QQ", data[at : at + 16 * n_spans])
            at += 16 * n_spans
        if not is_csi:
            at += 4 + 8 * struct.unpack_from("<I", data, at)[0]
    return names, spans


def _bins(places: np.ndarray, shift: int, depth: int) -> set[int]:
    """The index's bins, at every level, that hold these 0-based positions. A bin has 8 children."""
    return {
        (8**level - 1) // 7 + number
        for level in range(depth + 1)
        for number in np.unique(places >> (shift + 3 * (depth - level))).tolist()
        if number < 8**level
    }


def _text_of(path: Path, spans: list[Span]) -> Iterator[bytes]:
    """The decompressed text of these spans, a block at a time."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        for start, stop in spans:
            at = start >> 16
            skip = start & 0xFFFF
            last = b"\n"
            while at << 16 < stop:
                file.seek(min(at, size))
                head = file.read(_BLOCK_HEADER)
                if not is_bgzf(head):
                    raise InputError(f"No block starts at byte {at:,}.")
                length = int.from_bytes(head[16:], "little") + 1
                try:
                    text = zlib.decompress(head + file.read(max(length - len(head), 0)), 31)
                except zlib.error as error:
                    raise InputError(f"The block at byte {at:,} is damaged.") from error
                text = text[skip : stop & 0xFFFF if at == stop >> 16 else None]
                yield text
                at = at + length
                skip = 0
                last = text[-1:] or last
            if last != b"\n":
                raise InputError(f"No line ends where the index says, near byte {at:,}.")
