"""Text files in any usual compression, encoding and line ending."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import os
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io import limits

logger = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]

_CHUNK_BYTES = 1 << 22
_UNCHECKED_BYTES = 1 << 26
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x6c\x1b\x01": "a PLINK bed file",
}


def shown(value: str) -> str:
    """Quote a value for a message, on one short line."""
    return repr(value if len(value) <= 40 else value[:40] + "...")


def examples(values: Sequence[str], count: int = 3) -> str:
    """The first few values, for a message."""
    return ", ".join(map(shown, values[:count])) + (", ..." if len(values) > count else "")


def composed(text: str) -> str:
    """One spelling for an accented letter, which macOS may store as a letter and an accent."""
    return unicodedata.normalize("NFC", text)


def unreadable(path: PathLike, error: OSError) -> InputError:
    """The error for a file that the system would not open or read."""
    return InputError(f"{path}: cannot be read ({error.strerror or error}). Check the path.")


def read_utf8(path: PathLike) -> bytes:
    """The file's text as UTF-8 with LF line ends and no byte-order mark."""
    data = as_utf8(_read_within_limits(path), path)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"{path}, line {line}: binary data where text should be. Check the file.")
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS programs


def read_lines(path: PathLike) -> list[str]:
    """Every line of the file, blank ones too, so that an index gives the line number."""
    return read_utf8(path).decode().split("\n")


def _read_within_limits(path: PathLike) -> bytes:
    # A large file is measured before it is held, so refusing it takes little memory.
    # A pipe can be read only once.
    can_read_again = os.path.isfile(path)
    chunks = []
    size = 0
    for chunk in _checked_chunks(path):
        size += len(chunk)
        if size <= _UNCHECKED_BYTES or not can_read_again:
            chunks.append(chunk)
    if size <= _UNCHECKED_BYTES or not can_read_again:
        return b"".join(chunks)
    with decompressed(path) as stream:
        return stream.read(size)


def _checked_chunks(path: PathLike) -> Iterator[bytes]:
    size = lines = open_line = 0
    with decompressed(path) as stream:
        while chunk := stream.read(min(_CHUNK_BYTES, limits.MAX_LINE_BYTES)):
            line_end = b"\n" if b"\n" in chunk else b"\r"
            first, last = chunk.find(line_end), chunk.rfind(line_end)
            open_line += len(chunk) if first < 0 else first
            if open_line > limits.MAX_LINE_BYTES:
                raise InputError(
                    f"{path}, line {lines + 1}: longer than the limit of "
                    f"{limits.MAX_LINE_BYTES:,} bytes. Check that this is the right file."
                )
            if last >= 0:
                open_line = len(chunk) - last - 1
            size += len(chunk)
            lines += chunk.count(line_end)
            if size > limits.MAX_TEXT_BYTES or lines > limits.MAX_LINES:
                raise InputError(
                    f"{path}: past the limit of {limits.MAX_TEXT_BYTES:,} bytes of text or "
                    f"{limits.MAX_LINES:,} lines. Split the file, or drop unused columns."
                )
            yield chunk


@contextmanager
def decompressed(path: PathLike) -> Iterator[Any]:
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


def as_utf8(data: bytes, path: PathLike) -> bytes:
    for magic, kind in _BINARY_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{path}: this is {kind}, not text. Save the table as CSV or TSV.")
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise InputError(f"{path}: damaged {encoding} text. Save it as UTF-8.") from error
    if data.isascii():
        return data
    # Joining files leaves byte-order marks in the middle too.
    data = data.replace(codecs.BOM_UTF8, b"")
    try:
        text = data.decode()
    except UnicodeDecodeError:
        logger.warning("%s is not UTF-8, so it is read as Latin-1 (Windows-1252).", path)
        return b"\n".join(map(_legacy_line_as_utf8, data.split(b"\n")))
    return composed(text).encode()


def _legacy_line_as_utf8(line: bytes) -> bytes:
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding).encode()
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1").encode()


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
