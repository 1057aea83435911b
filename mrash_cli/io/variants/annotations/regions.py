"""Annotations by region: BED files of marked regions, and bedGraph files of values."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.errors import InputError
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.text.values import is_number
from mrash_cli.io.variants.annotations.source import Places, are_kinds, checked_values
from mrash_cli.io.variants.file_names import name_from_file
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_LABEL = 3  # The column after the chromosome, the start and the end.
_BEDGRAPH_FILE = re.compile(r"(?i)\.(bedgraph(\.|$)|(bdg|bg)(\.(gz|bgz|bz2|xz|zst))?$)")


def holds_regions(file: TableFile) -> bool:
    """Whether the file is BED or bedGraph, rather than a table with a row for each variant."""
    bounds = [field.upper().removeprefix("CHROM") for field in file.header[1:3]]
    if bounds == ["START", "END"]:
        return True
    if len(bounds) < 2 or not all(map(is_number, bounds)):
        return False
    is_named_so = ".bed" in Path(file.path).name.lower() or _says_bedgraph(file)
    # A third column of only 0 and 1 is an annotation, and not the ends of regions.
    has_ends = not {file.header[2], *file.first_cells(2)} <= {"0", "1"}
    return is_named_so or (has_ends and bool(re.match(r"(?i)chr|(\d+|X|Y|MT)$", file.header[0])))


def _says_bedgraph(file: TableFile) -> bool:
    has_track = any(re.match(r'(?i)track .*type="?bedgraph', line) for line in file.comments)
    return has_track or _BEDGRAPH_FILE.search(Path(file.path).name) is not None


class Regions:
    """Each annotation is a region's value for the variants inside it, and 0 for all others."""

    lists_variants = False

    def __init__(self, file: TableFile, places: Places) -> None:
        self.path = file.path
        self._places = places
        file.has_header = not is_number(file.header[1])
        table = _read_regions(file)
        self.example = "{chr}:{start}-{end}".format(**table.slice(0, 1).to_pylist()[0])
        chromosomes = places.number_chromosomes(table["chr"].combine_chunks())
        covered = np.flatnonzero((places.own >= 0) & np.isin(places.chromosomes, chromosomes))
        self.covered = covered[np.argsort(places.own[covered], kind="stable")]
        # Counted from 1, a region holds the positions from start + 1 to end.
        sorted_places = places.own[self.covered]
        starts = places.of(chromosomes, table["start"].to_numpy() + 1)
        ends = places.of(chromosomes, table["end"].to_numpy() + 1)
        self._starts = np.searchsorted(sorted_places, starts)
        self._ends = np.searchsorted(sorted_places, ends)
        self.found = int(np.count_nonzero(self._sums(np.ones(len(table)))))
        labels = table["label"].combine_chunks()
        self._values = _read_values(file) if _are_values(labels, file) else {}
        self.names = list(self._values)
        self._kinds = np.zeros(len(table), int)
        if not self._values:
            self._find_kinds(labels)

    def _find_kinds(self, labels: pa.Array) -> None:
        """Make an annotation of each label, or just one if the labels name single regions."""
        encoded = labels.dictionary_encode(null_encoding="encode")
        stem = name_from_file(self.path, without_chromosome=True)
        count = len(encoded.dictionary)
        if are_kinds(count, len(labels)):
            self.names = [label or stem for label in encoded.dictionary.to_pylist()]
            self._kinds = encoded.indices.to_numpy()
        else:
            logger.info("%s has %s, so it is one annotation.", self.path, counted(count, "name"))
            self.names = [stem]

    def _sums(self, values: np.ndarray) -> np.ndarray:
        """For each variant that is ``covered``, the sum over the regions that hold it."""
        opened = np.bincount(self._starts, values, len(self.covered) + 1)
        closed = np.bincount(self._ends, values, len(self.covered) + 1)
        return np.cumsum(opened - closed)[:-1]

    def fill(self, outputs: Sequence[np.ndarray]) -> None:
        placed = self._places.own >= 0
        for kind, (name, output) in enumerate(zip(self.names, outputs, strict=True)):
            output[placed & np.isnan(output)] = 0
            if not self._values:
                output[self.covered[self._sums(self._kinds == kind) > 0]] = 1
                continue
            # Where regions overlap, their values are averaged.
            values = self._values[name]
            counts = self._sums(~np.isnan(values))
            means = self._sums(np.nan_to_num(values))[counts > 0] / counts[counts > 0]
            output[self.covered[counts > 0]] = means


def _read_regions(file: TableFile) -> pa.Table:
    has_labels = len(file.header) > _LABEL
    tables = []
    for piece in file.pieces([0, _LABEL] if has_labels else [0], [1, 2]):
        if (wrong := ~((piece.numbers(1) >= 0) & (piece.numbers(1) <= piece.numbers(2)))).any():
            problem = "a region needs a start of 0 or more, and an end that is not before it."
            raise piece.fault(int(wrong.argmax()), 2, problem)
        columns = {"chr": piece.texts(0), "start": piece.positions(1), "end": piece.positions(2)}
        labels = piece.texts(_LABEL) if has_labels else pa.nulls(len(piece), pa.string())
        tables.append(pa.table(columns | {"label": labels}))
    if not tables:
        raise InputError(f"{file.path} has a header but no regions. Check the file.")
    return pa.concat_tables(tables)


def _are_values(labels: pa.Array, file: TableFile) -> bool:
    """Whether the fourth column measures the regions. In BED it names them, perhaps by number."""
    distinct = pc.unique(labels.drop_null())
    some = distinct[:1000].to_pylist()
    if not some:
        return False
    if _says_bedgraph(file):
        return True
    is_called_name = file.has_header and file.header[_LABEL].lower() in ("name", "id")
    if is_called_name or not all(map(is_number, some)):
        return False
    if 4 * sum(not cell.isdecimal() for cell in some) > len(some):
        return True
    may_be_bed = len(file.header) > _LABEL + 1 or ".bed" in Path(file.path).name.lower()
    is_measure = file.has_header or not may_be_bed
    if are_kinds(len(distinct), len(labels)):
        return False
    if not is_measure and len(file.header) == _LABEL + 1 and len(distinct) < len(labels):
        logger.warning(
            "%s: its fourth column is taken for the regions' names. If those numbers are values, "
            "end the file's name in .bedGraph.",
            file.path,
        )
    return is_measure


def _read_values(file: TableFile) -> dict[str, np.ndarray]:
    """The fourth column, and under a header any further columns of numbers."""
    columns = {name_from_file(file.path, without_chromosome=True): _LABEL}
    if file.has_header:
        columns = {
            file.header[at]: at
            for at in range(_LABEL, len(file.header))
            if at == _LABEL or any(map(is_number, file.first_cells(at)))
        }
    logger.info("%s gives each region a value, and other variants have 0.", file.path)
    parts = [
        [checked_values(piece, column) for column in columns.values()]
        for piece in file.pieces((), list(columns.values()))
    ]
    return dict(zip(columns, np.hstack(parts), strict=True))
