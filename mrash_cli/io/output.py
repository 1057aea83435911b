"""Output files that appear whole or not at all."""

import hashlib
import json
import logging
import math
import os
import string
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError, ResourceError
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.text.tsv import tsv_lines

logger = logging.getLogger(__name__)

_CELLS_PER_WRITE = 1 << 19
_SAFE_IN_NAMES = frozenset((string.ascii_letters + string.digits + "_-.").encode())
_MAX_LABEL = 100
_NAME_COLUMNS = frozenset(["FID", "IID", "TRAIT", "FOLD", "ID", "TARGET_ID"])
# Names that look like formulas, in the tables of the Outputs that are being written.
_formulas: ContextVar[list[str]] = ContextVar("formulas")


class Outputs:
    """The files of one command: written under temporary names, and renamed once all are whole."""

    def __init__(
        self, prefix: PathLike, inputs: Iterable[PathLike], suffixes: Iterable[str]
    ) -> None:
        self.prefix = os.fspath(prefix)
        self._inputs = {identity: path for path in inputs if (identity := _identity(path))}
        self._temporary: dict[Path, Path] = {}
        self._outdated: list[Path] = []
        if os.path.basename(self.prefix) in ("", ".", ".."):
            example = os.path.join(self.prefix, "mrash")
            raise InputError(f"--out {self.prefix!r} is a folder. Add a name, as in {example}.")
        try:
            folder = Path(self.prefix).parent
            folder.mkdir(parents=True, exist_ok=True)
            _create_beside(Path(self.prefix)).unlink()
            for suffix in suffixes:
                self.final_path(suffix)
        except OSError as error:
            raise InputError(
                f"{self.prefix}: cannot write there ({error.strerror}). Choose another --out."
            ) from error

    def final_path(self, suffix: str) -> Path:
        """The path ``prefix + suffix``, checked to be usable and to overwrite no input."""
        final = Path(self.prefix + suffix)
        if (identity := _identity(final)) in self._inputs:
            raise InputError(
                f"{final} would overwrite the input {self._inputs[identity]}. Choose another --out."
            )
        if len(os.fsencode(final.name)) > 255:
            raise InputError(f"{final}: the file name is too long. Choose a shorter --out.")
        if final.is_dir():
            raise InputError(f"{final} is a folder. Move it, or choose another --out.")
        return final

    def path(self, suffix: str) -> Path:
        """The temporary file to write in place of ``prefix + suffix``."""
        final = self.final_path(suffix)
        if final not in self._temporary:
            try:
                self._temporary[final] = _create_beside(final)
            except OSError as error:
                raise _write_failed(final, error) from error
        return self._temporary[final]

    def is_writing(self, suffix: str) -> bool:
        return Path(self.prefix + suffix) in self._temporary

    def remove(self, suffix: str) -> None:
        """Delete an earlier run's file when the new ones are renamed, unless it is an input."""
        path = Path(self.prefix + suffix)
        if _identity(path) not in self._inputs:
            self._outdated.append(path)

    def __enter__(self) -> "Outputs":
        self._token = _formulas.set([])
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        formulas = _formulas.get()
        _formulas.reset(self._token)
        try:
            if error is None:
                self._publish()
                if formulas:
                    logger.warning(
                        "The tables keep names such as %s as they are, but a spreadsheet would "
                        "take them for formulas. Import those columns as text.",
                        shown(formulas[0]),
                    )
            elif isinstance(error, OSError):
                raise _write_failed(self._file_behind(error), error) from error
        finally:
            for temporary in self._temporary.values():
                with suppress(OSError):
                    temporary.unlink()
            self._temporary.clear()

    def _publish(self) -> None:
        try:
            for final in self._temporary:
                with open(self._temporary[final], "rb+") as file:
                    os.fsync(file.fileno())
            for final in self._outdated:
                final.unlink(missing_ok=True)
                logger.info("Removed %s, which an earlier run wrote.", final)
            for final, temporary in self._temporary.items():
                os.replace(temporary, final)
        except OSError as error:
            raise _write_failed(final, error) from error

    def _file_behind(self, error: OSError) -> PathLike:
        """The final name of the file that this error concerns."""
        for final, temporary in self._temporary.items():
            if str(error.filename) == str(temporary):
                return final
        # A failed write carries no name; the file asked for last is the one being written.
        return error.filename or next(reversed(self._temporary), self.prefix)


def write_tsv(path: PathLike, tables: Iterable[pa.Table]) -> None:
    """Write tables with the same columns under one header. Floats read back exactly."""
    names = None
    with _opened(path) as file:
        for table in tables:
            if names is None:
                names = table.column_names
                file.write(tsv_lines([pa.array([name]) for name in names]))
            _note_formulas(table)
            for batch in table.select(names).to_batches(max(1, _CELLS_PER_WRITE // len(names))):
                if batch.num_rows:
                    file.write(tsv_lines(batch.columns))


def _note_formulas(table: pa.Table) -> None:
    """Record the first name that a spreadsheet would take for a formula, for a later warning."""
    import pyarrow.compute as pc

    found = _formulas.get([])
    for name, column in zip(table.column_names, table.columns, strict=True):
        if not found and name in _NAME_COLUMNS:
            text = column.cast(pa.string())
            found += text.filter(pc.match_substring_regex(text, r"^([=@]|[-+]\pL)"))[:1].to_pylist()


def write_json(path: PathLike, value: object) -> None:
    """Write strict JSON, with null for numbers that are not finite."""
    text = json.dumps(_plain(value), indent=2, ensure_ascii=False, allow_nan=False)
    with _opened(path) as file:
        file.write(text.encode(errors="backslashreplace") + b"\n")


def file_label(name: str) -> str:
    """A name made safe as part of a file name. Distinct names give distinct labels."""
    encoded = name.encode(errors="surrogatepass")
    label = "".join(
        chr(byte) if byte in _SAFE_IN_NAMES and (place or byte not in b".-") else f"%{byte:02X}"
        for place, byte in enumerate(encoded)
    )
    if 0 < len(label) <= _MAX_LABEL:
        return label
    return f"{label[: _MAX_LABEL - 17]}+{hashlib.sha256(encoded).hexdigest()[:16]}"


def _identity(path: PathLike) -> tuple[int, int] | None:
    """A file's device and inode, which all its names share. None if it does not exist."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _create_beside(final: Path) -> Path:
    # Not tempfile, whose files only their owner can read.
    temporary = final.with_name(f".{final.name[:50]}.{os.urandom(6).hex()}.tmp")
    temporary.touch(exist_ok=False)
    return temporary


def _write_failed(path: PathLike, error: OSError) -> ResourceError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return ResourceError(f"{path}: could not be written ({cause}). Free space or change --out.")


@contextmanager
def _opened(path: PathLike) -> Iterator[BinaryIO]:
    try:
        with open(path, "wb") as file:
            yield file
    except OSError as error:
        error.filename = error.filename or os.fspath(path)
        raise


def _plain(value: object) -> Any:
    """The value in types that JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
