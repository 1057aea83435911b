"""The Parquet file that holds a model. docs/outputs.md gives the format."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mrash_cli.engine.results import NUMBER_COLUMNS
from mrash_cli.errors import InputError
from mrash_cli.io.text import PathLike, unreadable
from mrash_cli.io.variants.listing import Variants
from mrash_cli.model.draws import Draws
from mrash_cli.model.fitted import Model, TraitModel

FORMAT_VERSION = 2
MODEL_SUFFIX = ".model.parquet"
_ROWS_PER_GROUP = 1 << 18


def model_path(prefix_or_file: PathLike) -> Path:
    """The model file that a user means by a fit's --out, or by a file's own name."""
    name = os.fspath(prefix_or_file)
    if os.path.isfile(name + MODEL_SUFFIX) or not (
        os.path.isfile(name) or name.endswith(".parquet")
    ):
        name += MODEL_SUFFIX
    return Path(name)


def model_prefix(path: PathLike) -> str:
    """The --out of the fit that wrote this model file, under which its other files lie."""
    return os.fspath(path).removesuffix(MODEL_SUFFIX)


def checksum(*arrays: np.ndarray) -> str:
    value = 0
    for array in arrays:
        value = zlib.crc32(np.ascontiguousarray(array).data, value)
    return f"{value:08x}"


def _checksum(summary: bytes, model: Model) -> bytes:
    arrays: list[np.ndarray] = [np.frombuffer(summary, np.uint8)]
    for trait in model.traits.values():
        arrays += [trait.rows, trait.variants.position, *trait.numbers().values()]
        arrays += trait.rounded_draws or ()
    return checksum(*arrays).encode()


def write_model(path: PathLike, model: Model, tables: dict[str, str] | None = None) -> None:
    """``tables`` are the checksums of files that go with the model, by their suffixes."""
    import pyarrow.parquet as pq

    summary = json.dumps(model.summary(), allow_nan=False).encode()
    metadata = {
        b"mrash.format_version": b"%d" % FORMAT_VERSION,
        b"mrash.summary": summary,
        b"mrash.checksum": _checksum(summary, model),
        b"mrash.tables": json.dumps(tables or {}).encode(),
    }
    parts = model.tables(for_model_file=True)
    first = next(parts)
    with (
        open(path, "wb") as file,
        pq.ParquetWriter(
            file,
            first.schema.with_metadata(metadata),
            use_dictionary=["TRAIT", "CHR", "A1", "A2"],
            write_statistics=["TRAIT"],
            write_page_checksum=True,
        ) as writer,
    ):
        writer.write_table(first, _ROWS_PER_GROUP)
        for part in parts:
            writer.write_table(part, _ROWS_PER_GROUP)


def recorded_tables(path: PathLike) -> dict[str, str]:
    """The checksums of a model's tables, by suffix. Empty if the file can't give them."""
    import pyarrow.parquet as pq

    try:
        with open(path, "rb") as file:
            return dict(json.loads(pq.read_metadata(file).metadata[b"mrash.tables"]))
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError):
        return {}


def is_model_file(path: Path) -> bool:
    """Whether this is a model. A damaged Parquet file counts, so that reading it says so."""
    import pyarrow.parquet as pq

    if not path.is_file() or path.suffix != ".parquet":
        return False
    try:
        with open(path, "rb") as file:
            return b"mrash.format_version" in (pq.read_metadata(file).metadata or {})
    except (pa.ArrowException, OSError):
        return True


def read_model(prefix_or_file: PathLike) -> Model:
    import pyarrow.parquet as pq

    path = model_path(prefix_or_file)
    try:
        file = open(path, "rb")  # noqa: SIM115
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such model. Give the fit's --out as --model.") from error
    except OSError as error:
        raise unreadable(path, error) from error
    with file:
        try:
            reader = pq.ParquetFile(file, page_checksum_verification=True)
            metadata = reader.metadata.metadata or {}
            _check_version(path, metadata.get(b"mrash.format_version"))
            model = _from_table(reader.read(), json.loads(metadata[b"mrash.summary"]))
            if _checksum(metadata[b"mrash.summary"], model) != metadata[b"mrash.checksum"]:
                raise ValueError("its checksum does not match")
        except (InputError, MemoryError):
            raise
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            cause = " ".join(str(error).split())[:160]
            raise InputError(
                f"{path} is damaged or is not a model ({cause}). Copy it again, or refit."
            ) from error
    return model


def _check_version(path: Path, version: bytes | None) -> None:
    if version is None:
        raise InputError(f"{path} is not an mrash model. Give the {MODEL_SUFFIX} file of a fit.")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has model format {int(version)}, which is newer than this mrash reads "
            f"({FORMAT_VERSION}). Upgrade mrash."
        )


def _from_table(table: pa.Table, summary: dict[str, Any]) -> Model:
    variants = Variants.from_table(table.select(["CHR", "POS", "ID", "A1", "A2"]))
    arrays = {name.lower(): table[name].to_numpy() for name in NUMBER_COLUMNS}
    arrays["rows"] = table["ROW"].to_numpy()
    traits = {}
    start = 0
    for name, entry in summary.pop("traits").items():
        stop = start + entry["n_variants"]
        numbers = {field: array[start:stop] for field, array in arrays.items()}
        own = variants.take(np.arange(start, stop))
        if "DRAWS" in table.column_names:
            draws = Draws.from_table(table[start:stop])
            numbers |= {"draws": draws.values(), "prior_sd": draws.prior_sd}
        traits[name] = TraitModel(**numbers, variants=own, summary=entry)
        start = stop
    return Model(traits, summary)
