"""Text in any usual encoding and line ending, as lines of UTF-8 within the limits on input."""

import codecs
import io
import logging
import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.text import PathLike, composed
from mrash_cli.io.text.compression import HEAD_BYTES, byte_chunks

logger = logging.getLogger(__name__)

_CHUNK_BYTES = 1 << 22
_LINE_CHUNK_BYTES = 1 << 18  # Lines that are parsed one by one then stay in the processor's cache.
# A file that uses more than this share of a size limit is measured whole before it is read further.
_UNMEASURED_SHARE = 1 / 32
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    rb"PK\x03\x04": "an Excel workbook or a zip archive",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook",
    rb"PAR1\x15": "a Parquet file",
    rb"\x6c\x1b\x01": "a PLINK bed file",
    rb"(?s).{257}ustar[\0 ]": "a tar archive",
}
_DOS_END_OF_FILE = b"\x1a"


def text_chunks(path: PathLike, size: int | None = None) -> Iterator[bytes]:
    """The text in runs of whole lines. Each ends in a line feed, unless the file does not."""
    pieces = byte_chunks(path, min(size or _CHUNK_BYTES, limits.MAX_LINE_BYTES))
    opening = []
    for piece in pieces:
        opening.append(piece)
        if len(opening) * len(opening[0]) >= HEAD_BYTES:
            break
    head = b"".join(opening)[:HEAD_BYTES]
    for magic, kind in _BINARY_FORMATS.items():
        if re.match(magic, head):
            fix = "Unpack it, or save" if "archive" in kind else "Save"
            raise InputError(f"{path}: this is {kind}, not text. {fix} the table as CSV or TSV.")
    pieces = chain(opening, pieces)
    if encoding := _wide_encoding(head):
        pieces = _recoded_as_utf8(pieces, encoding, path)
    yield from whole_lines(pieces, path)


def limited_chunks(path: PathLike, max_bytes: int) -> Iterator[bytes]:
    """As ``text_chunks``, but refusing a file of over ``max_bytes`` or of too many lines.

    A large file is measured before much of it is held, so that refusing it takes little memory.
    """
    can_measure = os.path.isfile(path)  # A pipe can be read only once.
    for chunk, share in _with_shares(text_chunks(path), max_bytes, path):
        if can_measure and share > _UNMEASURED_SHARE:
            can_measure = False
            for _ in _with_shares(text_chunks(path), max_bytes, path):
                pass
        yield chunk


def read_utf8(path: PathLike) -> bytes:
    """The whole text, with LF line ends and no byte-order mark."""
    text = io.BytesIO()
    text.writelines(limited_chunks(path, limits.MAX_TEXT_BYTES))
    return text.getvalue()


def read_lines(path: PathLike) -> list[str]:
    """Every line of the file, blank ones too, so that an index gives the line number."""
    return read_utf8(path).decode().split("\n")


def numbered_lines(path: PathLike) -> Iterator[tuple[int, bytes]]:
    """The lines of a file of any size, with their ends, which only the last may lack."""
    return enumerate(lines_of(text_chunks(path, _LINE_CHUNK_BYTES)), 1)


def count_lines(text: bytes) -> int:
    """The number of line feeds. NumPy counts them several times as fast as Python does."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def lines_of(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The lines, with their ends, of chunks that each hold whole lines."""
    return chain.from_iterable(map(io.BytesIO, chunks))


def whole_lines(pieces: Iterable[bytes], path: PathLike) -> Iterator[bytes]:
    """Bytes that were cut anywhere, cut again at line ends and turned into UTF-8."""
    line = 1
    has_warned = False
    for chunk in _cut_at_line_ends(pieces):
        if _first_line_end(chunk) > limits.MAX_LINE_BYTES:
            raise InputError(
                f"{path}, line {line}: longer than the limit of {limits.MAX_LINE_BYTES:,} bytes. "
                "Check that this is the right file."
            )
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in chunk:
            line += chunk.count(b"\n", 0, chunk.index(b"\0"))
            raise InputError(
                f"{path}, line {line}: binary data where text should be. Check the file."
            )
        if not chunk.isascii():
            chunk, is_guess = _as_utf8(chunk)
            if is_guess and not has_warned:
                logger.warning("%s is not UTF-8, so it is read as Latin-1 (Windows-1252).", path)
                has_warned = True
        yield chunk
        line += count_lines(chunk)


def _cut_at_line_ends(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Regroup bytes into chunks of whole lines.

    A line that is past the length limit is yielded unfinished, for the caller to refuse.
    """
    begun: list[bytes] = []
    for piece in pieces:
        # A carriage return at the very end may yet be followed by a line feed.
        end = piece.rfind(b"\n") + 1 or piece.rstrip(b"\r").rfind(b"\r") + 1
        if not end and sum(map(len, begun)) > limits.MAX_LINE_BYTES:
            end = len(piece)
        if end:
            yield b"".join([*begun, piece[:end]])
            begun = []
        begun.append(piece[end:])
    if last := b"".join(begun).removesuffix(_DOS_END_OF_FILE):
        yield last


def _first_line_end(chunk: bytes) -> int:
    """The length of the first line, or 0 if the whole chunk is within the limit for a line."""
    if len(chunk) <= limits.MAX_LINE_BYTES:
        return 0
    return min((at for at in map(chunk.find, b"\n\r") if at >= 0), default=len(chunk))


def _with_shares(
    chunks: Iterable[bytes], max_bytes: int, path: PathLike
) -> Iterator[tuple[bytes, float]]:
    """Each chunk, and the share of the nearer limit that is used up with it."""
    size = lines = 0
    for chunk in chunks:
        size += len(chunk)
        lines += count_lines(chunk)
        if size > max_bytes or lines > limits.MAX_LINES:
            raise InputError(
                f"{path}: past the limit of {max_bytes:,} bytes of text or "
                f"{limits.MAX_LINES:,} lines. Split the file, or drop unused rows and columns."
            )
        yield chunk, max(size / max_bytes, lines / limits.MAX_LINES)


def _as_utf8(chunk: bytes) -> tuple[bytes, bool]:
    """The text, and whether the encoding of more than its ## comments had to be guessed."""
    chunk = chunk.replace(codecs.BOM_UTF8, b"")  # Joining files leaves marks in the middle too.
    try:
        return composed(chunk.decode()).encode(), False
    except UnicodeDecodeError:
        lines = chunk.split(b"\n")
    decoded = list(map(_decoded_line, lines))
    is_guess = any(
        text.encode() != line and not line.startswith(b"##")
        for text, line in zip(decoded, lines, strict=True)
    )
    return composed("\n".join(decoded)).encode(), is_guess


def _decoded_line(line: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")


def _wide_encoding(head: bytes) -> str | None:
    """The name of the encoding if it is UTF-16 or UTF-32, or else None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = head[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _recoded_as_utf8(pieces: Iterable[bytes], encoding: str, path: PathLike) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(pieces, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"{path}: damaged {encoding} text. Save it as UTF-8.") from error
