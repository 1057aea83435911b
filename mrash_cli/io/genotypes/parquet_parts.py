"""Folders of Parquet files, as Spark, Dask and Arrow write them."""

import re
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.batches import SampleBatches
from mrash_cli.io.genotypes.joined import Genotypes
from mrash_cli.io.genotypes.labels import VARIANT_ROLES, key_of
from mrash_cli.io.genotypes.parquet import NoRowsError, ParquetSource
from mrash_cli.io.genotypes.source import Reading, Source
from mrash_cli.io.text import PathLike


def parquet_sources(path: PathLike, reading: Reading) -> list[Source]:
    """The sources in a Parquet file, or in a folder of parts split by variant or by sample."""
    folder = Path(path)
    if not folder.is_dir():
        return [ParquetSource(path, reading)]
    parts: list[Source] = []
    for file in _part_files(folder):
        try:
            parts.append(_with_partition(ParquetSource(file, reading), file.relative_to(folder)))
        except NoRowsError:
            continue
    if not parts:
        raise InputError(f"{folder} holds no Parquet file with any rows. Check the path.")
    if len(parts) > 1 and all(part.variants == parts[0].variants for part in parts):
        return [SampleBatches([Genotypes([part], reading) for part in parts], str(folder))]
    return parts


def _part_files(folder: Path) -> list[Path]:
    """A folder's data files in numerical order, without _SUCCESS markers and hidden checksums."""
    files = [
        file
        for file in folder.rglob("*")
        if file.is_file()
        and file.suffix in (".parquet", ".parq", ".pq", "")
        and not any(name.startswith(("_", ".")) for name in file.relative_to(folder).parts)
    ]
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))


def _with_partition(part: Source, path: Path) -> Source:
    """The part, with its chromosome set from a folder on its path that is named as in ``chr=7``."""
    for name, _, value in (folder.partition("=") for folder in path.parts[:-1]):
        if value and VARIANT_ROLES.get(key_of(name)) == "CHR":
            part.variants = replace(part.variants, chromosome=pa.repeat(value, len(part.variants)))
    return part
