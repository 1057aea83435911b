"""A fitted model, and the Parquet file that holds it. docs/outputs.md gives the format."""

import json
import os
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.text import PathLike, examples, unreadable
from mrash_cli.io.variants import Variants

FORMAT_VERSION = 1
MODEL_SUFFIX = ".model.parquet"
NUMBER_COLUMNS = ("MEAN", "BETA", "BETA_SPARSE", "SD", "PIP", "LFSR")
_ROWS_PER_GROUP = 1 << 18


@dataclass(frozen=True)
class TraitModel:
    """One trait's variants and effects. ``summary`` is its entry in the summary file."""

    variants: Variants
    rows: np.ndarray  # In the training genotypes: tells which traits share a variant.
    mean: np.ndarray
    beta: np.ndarray
    beta_sparse: np.ndarray
    sd: np.ndarray
    pip: np.ndarray
    lfsr: np.ndarray
    summary: dict[str, Any]

    def numbers(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name.lower()) for name in NUMBER_COLUMNS}


@dataclass(frozen=True)
class Model:
    """``run`` holds the version, options and inputs of the fit, and any traits it skipped."""

    traits: dict[str, TraitModel]
    run: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        return self.run | {"traits": {name: t.summary for name, t in self.traits.items()}}

    def choose(self, names: Sequence[str]) -> "Model":
        """The traits named, or all if none is."""
        if absent := [name for name in names if name not in self.traits]:
            known = examples(list(self.traits), 10)
            raise InputError(f"The model has no trait {examples(absent)}. Choose from {known}.")
        if not self.traits:
            raise InputError("The model holds no trait: its fit skipped them all.")
        return Model({name: self.traits[name] for name in names or self.traits}, self.run)

    def all_variants(self) -> tuple[Variants, np.ndarray]:
        """Each variant of any trait, once, and its entry in the traits' ``rows``."""
        traits = list(self.traits.values())
        if all(np.array_equal(trait.rows, traits[0].rows) for trait in traits):
            return traits[0].variants, traits[0].rows
        rows, first = np.unique(np.concatenate([t.rows for t in traits]), return_index=True)
        return Variants.concatenate([trait.variants for trait in traits]).take(first), rows

    def tables(self, with_rows: bool = False) -> Iterator[pa.Table]:
        """The coefficient table, in pieces. There is always one, even without rows."""
        traits = self.traits or {"": _empty_trait()}
        pieces, count = [], 0
        for name, trait in traits.items():
            listed = trait.variants.to_table()
            columns = {"TRAIT": pa.repeat(name, len(listed))}
            columns |= dict(zip(listed.column_names, listed.columns, strict=True))
            columns |= trait.numbers() | ({"ROW": trait.rows} if with_rows else {})
            pieces.append(pa.table(columns))
            count += len(listed)
            if count >= _ROWS_PER_GROUP // 2:
                yield pa.concat_tables(pieces).combine_chunks()
                pieces, count = [], 0
        if pieces:
            yield pa.concat_tables(pieces).combine_chunks()


def _empty_trait() -> TraitModel:
    variants = Variants.from_table(pa.table({"ID": pa.array([], pa.string())}))
    none = np.empty(0)
    return TraitModel(variants, none.astype(np.int64), none, none, none, none, none, none, {})


def model_path(prefix_or_file: PathLike) -> Path:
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
    return checksum(*arrays).encode()


def write_model(path: PathLike, model: Model) -> None:
    import pyarrow.parquet as pq

    summary = json.dumps(model.summary(), allow_nan=False).encode()
    metadata = {
        b"mrash.format_version": b"%d" % FORMAT_VERSION,
        b"mrash.summary": summary,
        b"mrash.checksum": _checksum(summary, model),
    }
    tables = model.tables(with_rows=True)
    first = next(tables)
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
        for table in tables:
            writer.write_table(table, _ROWS_PER_GROUP)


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
    arrays = [table[name].to_numpy() for name in ("ROW", *NUMBER_COLUMNS)]
    traits, start = {}, 0
    for name, entry in summary.pop("traits").items():
        stop = start + entry["n_variants"]
        rows, mean, beta, sparse, sd, pip, lfsr = (array[start:stop] for array in arrays)
        own = variants.take(np.arange(start, stop))
        traits[name] = TraitModel(own, rows, mean, beta, sparse, sd, pip, lfsr, entry)
        start = stop
    return Model(traits, summary)
