"""The file of ``mrash ld``: a band of LD in Arrow's IPC format, which is read by memory mapping."""

import dataclasses
import json
import logging
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mrash_cli.engine.ld.band import take_rows
from mrash_cli.engine.ld.decay import Decay
from mrash_cli.engine.ld.panel_ld import Chromosome
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.slices import split
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.ld.reference import Dosages, Reference, chromosome_numbers, chromosomes_of
from mrash_cli.io.text import PathLike, examples, unreadable
from mrash_cli.io.variants.listing import Variants
from mrash_cli.version import __version__
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

LD_SUFFIX = ".ld.arrow"
FORMAT_VERSION = 1
_VALUES_PER_BATCH = 1 << 23


def stored_path(prefix_or_file: PathLike) -> Path | None:
    """The LD file that this prefix or file name refers to, or None if it refers to none."""
    name = os.fspath(prefix_or_file)
    if os.path.isfile(name + LD_SUFFIX):
        return Path(name + LD_SUFFIX)
    return Path(name) if name.endswith(".arrow") else None


def batches_of(count: int, width: int) -> list[slice]:
    """The rows of each record batch, for a band of ``count`` rows and ``width`` columns."""
    return split(count, -(-count * width // _VALUES_PER_BATCH))


def _listing_checksum(about: bytes, table: pa.Table) -> bytes:
    value = zlib.crc32(about)
    for column in table.columns:
        if pa.types.is_string(column.type):
            value = zlib.crc32("\n".join(column.fill_null("").to_pylist()).encode(), value)
        else:
            value = zlib.crc32(column.to_numpy().tobytes(), value)
    return b"%08x" % value


def write_stored(
    path: PathLike, source: Reference, dosages: Dosages, width: int, bands: Iterable[np.ndarray]
) -> None:
    """Write an LD file. ``bands`` yields the band of all the source's variants, batch by batch."""
    about: dict[str, Any] = {
        "version": __version__,
        "n_samples": source.n_samples,
        "reach": source.window_length,
        "coding": dataclasses.asdict(source.coding),
        "decay": source.decay._asdict(),
    }
    text = json.dumps(about).encode()
    listing = source.variants.to_table()
    for name, values in dosages._asdict().items():
        listing = listing.append_column(name.upper(), pa.array(values))
    schema = listing.schema.append(pa.field("R", pa.list_(pa.int16(), width))).with_metadata(
        {b"mrash.ld_format_version": b"%d" % FORMAT_VERSION, b"mrash.ld": text}
    )
    with open(path, "wb") as file, pa.ipc.new_file(file, schema) as writer:
        start = 0
        for band in bands:
            own = listing.slice(start, len(band))
            start = start + len(band)
            columns = [column.combine_chunks() for column in own.columns]
            columns.append(pa.FixedSizeListArray.from_arrays(band.ravel(), width))
            checksums = {
                b"listing": _listing_checksum(text, own),
                b"band": b"%08x" % zlib.crc32(band.data),
            }
            writer.write_batch(pa.record_batch(columns, schema=schema), custom_metadata=checksums)


class _File:
    """One LD file. Its variants are held in memory, and its correlations are read on demand.

    ``about`` is its metadata, in which "reach" is the window length. ``starts`` has the first row
    of each record batch, and then the number of rows.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        parts = []
        with self._opened() as reader:
            metadata = reader.schema.metadata or {}
            self._check_version(metadata.get(b"mrash.ld_format_version"))
            self.about: dict[str, Any] = json.loads(metadata[b"mrash.ld"])
            self._count = reader.num_record_batches
        for number in range(self._count):
            with self._opened() as reader:
                batch, checksums = reader.get_batch_with_custom_metadata(number)
                own = pa.table(batch).drop_columns("R")
                own.validate(full=True)
                if _listing_checksum(metadata[b"mrash.ld"], own) != checksums[b"listing"]:
                    raise ValueError("the checksum of its variants does not match")
                parts.append(own.take(np.arange(len(own))))  # A copy, so that the map can go.
        self.starts = np.cumsum([0, *map(len, parts)])
        self.listing = pa.concat_tables(parts)
        self.variants = Variants.from_table(self.listing)
        self.chromosome_numbers = chromosome_numbers(self.variants)
        self.decay = Decay([], [], 1 / (self.about["n_samples"] - 1))
        if "decay" in self.about:
            self.decay = Decay(**self.about["decay"])
        else:
            logger.info(
                "%s does not say how much LD lies beyond its window. For a large study, run mrash "
                "ld again: the weights will be better calibrated.",
                path,
            )
        logger.info("%s: LD for %s.", path, counted(len(self.variants), "variant"))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """A reader with a new memory map, so that earlier batches do not stay in memory."""
        try:
            source = pa.memory_map(os.fspath(self.path))
        except OSError as error:
            raise unreadable(self.path, error) from error
        try:
            with source:
                yield pa.ipc.open_file(source)
        except (InputError, MemoryError):
            raise
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            cause = " ".join(str(error).split())[:160]
            raise InputError(
                f"{self.path} is damaged or is not an output of mrash ld ({cause}). "
                "Copy it again, or run mrash ld again."
            ) from error

    def _check_version(self, version: bytes | None) -> None:
        if version is None:
            raise ValueError("it has no format version")
        if int(version) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has LD format {int(version)}, which is newer than this mrash reads "
                f"({FORMAT_VERSION}). Upgrade mrash."
            )

    def fill(self, band: np.ndarray, rows: np.ndarray, team: Team) -> None:
        edges = np.searchsorted(rows, self.starts)

        def copy(number: int) -> None:
            with self._opened() as reader:
                batch, checksums = reader.get_batch_with_custom_metadata(number)
                stored = batch["R"].values.to_numpy().reshape(len(batch), -1)
                if b"%08x" % zlib.crc32(stored.data) != checksums[b"band"]:
                    raise ValueError("the checksum of its correlations does not match")
                own = slice(edges[number], edges[number + 1])
                take_rows(stored, rows[own.start :] - self.starts[number], band[own])

        team.map(copy, np.flatnonzero(np.diff(edges)).tolist())


class StoredReference(Reference):
    """The output of ``mrash ld``: one file, or several for different chromosomes."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = list(paths)
        self._files = [_File(path) for path in paths]
        owners: dict[str, _File] = {}
        for file in self._files:
            own = np.unique(file.variants.chromosome_keys()).tolist()
            if shared := [name for name in own if owners.setdefault(name, file) is not file]:
                raise InputError(
                    f"{owners[shared[0]].path} and {file.path} both hold chromosome "
                    f"{examples(shared)}. Give one file for each chromosome, or one for all."
                )
        abouts = [file.about for file in self._files]
        if len({about["coding"]["ploidy"] for about in abouts}) > 1:
            raise InputError("The files of --ld differ in ploidy. Make them all from one panel.")
        self.variants = Variants.concatenate([file.variants for file in self._files])
        self.n_samples = min(about["n_samples"] for about in abouts)
        codings = [Coding(**about["coding"]) for about in abouts]
        self.coding = next((c for c in codings if c.haploid_share is not None), codings[0])
        lengths = [
            about["reach"] or len(f.variants) for about, f in zip(abouts, self._files, strict=True)
        ]
        self.window_length = max(lengths) if len(abouts) > 1 else abouts[0]["reach"]
        self.decay = max((file.decay for file in self._files), key=lambda decay: decay.noise)

    def _rows_by_file(self, rows: np.ndarray) -> Iterator[tuple[_File, slice, np.ndarray]]:
        """For each file with some of ``rows``: the file, its slice of them, and its own rows."""
        first = 0
        for file in self._files:
            part = slice(*np.searchsorted(rows, [first, first + len(file.variants)]))
            if part.stop > part.start:
                yield file, part, rows[part] - first
            first += len(file.variants)

    def dosages(self, rows: np.ndarray, team: Team) -> Dosages:
        listing = pa.concat_tables([file.listing for file in self._files])
        return Dosages(listing["MEAN"].to_numpy(), listing["VARIANCE"].to_numpy())

    def choose_window(self, rows: np.ndarray, priority: np.ndarray, team: Team) -> np.ndarray:
        """Keep every row: the window was chosen when the files were written."""
        return np.ones(len(rows), bool)

    def chromosomes(self, rows: np.ndarray) -> list[Chromosome]:
        found = []
        for file, part, own in self._rows_by_file(rows):
            numbers = file.chromosome_numbers[own]
            window_length = file.about["reach"]
            found += chromosomes_of(own, numbers, window_length, file.decay, part.start)
        return found

    def fill(self, band: np.ndarray, rows: np.ndarray, team: Team) -> None:
        for file, part, own in self._rows_by_file(rows):
            file.fill(band[part], own, team)
