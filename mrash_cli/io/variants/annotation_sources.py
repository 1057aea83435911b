"""One file of annotations, set against the variants: a table by variant, or regions."""

import logging
import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.errors import InputError
from mrash_cli.io.text import PathLike, examples
from mrash_cli.io.variants.delimited import TableFile, is_number
from mrash_cli.io.variants.file_names import name_from_file
from mrash_cli.io.variants.listing import Variants
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_KEYS = {
    "id": ("ID", "SNP", "RSID", "SNPID", "VARIANT_ID"),
    "chr": ("CHR", "CHROM", "CHROMOSOME"),
    "pos": ("POS", "BP", "POSITION"),
}
# Besides the keys: the map position of LDSC, and the row names of R and pandas.
_NO_ANNOTATIONS = {"CM", ""}.union(*_KEYS.values())
_ALLELES = {"A1", "A2", "REF", "ALT"}  # Unless they hold numbers.
_FEW_NAMES, _MOST_NAMES = 10, 200


class Source(Hashable, Protocol):
    path: PathLike
    names: list[str]
    covered: np.ndarray  # The rows of the variants that it speaks of.
    found: int  # How many variants it lists, or has inside its regions.
    lists_variants: bool  # So one that it leaves out is unknown, not outside.
    example: str  # Of how it names variants.

    def fill(self, outputs: Sequence[np.ndarray]) -> None:
        """Write each annotation into its output, which has a value for every variant."""


class Places:
    """Chromosome and position as one number, on the chromosomes of some variants."""

    def __init__(self, variants: Variants) -> None:
        self.variants = variants
        keys = np.unique(variants.chromosome_keys()).tolist()
        self._numbers = {key: number for number, key in enumerate(keys) if key != "0"}
        self.chromosomes = self.number_chromosomes(variants.chromosome)
        self.own = self.of(self.chromosomes, variants.position)

    def number_chromosomes(self, names: pa.Array) -> np.ndarray:
        """-1 for one that the variants are not on."""
        encoded = names.dictionary_encode(null_encoding="encode")
        keys = map(self.variants.chromosome_key, encoded.dictionary.to_pylist())
        numbers = np.array([self._numbers.get(key, -1) for key in keys], np.int64)
        return numbers[encoded.indices.to_numpy()]

    @staticmethod
    def of(chromosomes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """-1 where either is unknown."""
        return np.where((chromosomes >= 0) & (positions > 0), (chromosomes << 41) + positions, -1)


def open_source(path: PathLike, places: Places) -> Source:
    file = TableFile(path)
    bounds = [field.upper().removeprefix("CHROM") for field in file.header[1:3]]
    if len(bounds) == 2 and (bounds == ["START", "END"] or all(map(is_number, bounds))):
        is_bed = ".bed" in Path(path).name.lower()
        named = re.match(r"(?i)chr|(\d+|X|Y|MT)$", file.header[0]) is not None
        file.has_header = not is_number(bounds[0])
        if is_bed or named or file.has_header:
            return _Regions(file, places)
    return _Table(file, places)


class _Table:
    lists_variants = True

    def __init__(self, file: TableFile, places: Places) -> None:
        self.path, self._file = file.path, file
        keys = {key: at for key, names in _KEYS.items() if (at := file.find(*names)) is not None}
        if "id" not in keys and len(keys) < 2:
            raise InputError(
                f"{file.path}: annotations need a header with ID or SNP, or with CHR and POS, or "
                f"else regions in BED format. Its first line has {examples(file.header, 5)}."
            )
        cells = zip(file.header, file.first_row, strict=False)
        worded = {name.upper() for name, cell in cells if not is_number(cell) and cell != "NA"}
        skipped = _NO_ANNOTATIONS | (_ALLELES & worded)
        self._columns = [
            column for column, name in enumerate(file.header) if name.upper() not in skipped
        ]
        self.names = [file.header[column] for column in self._columns]
        if not self.names:
            raise InputError(f"{file.path} names variants but has no annotation. Add a column.")
        texts = [column for key, column in keys.items() if key != "pos"]
        tables = [
            pa.table(piece.variant_columns(keys)).select(["CHR", "POS", "ID"])
            for piece in file.pieces(texts, keys.values())
        ]
        if not tables:
            raise InputError(f"{file.path} has a header but no variants. Check the file.")
        listed = Variants.from_table(pa.concat_tables(tables))
        self.example = describe_first(listed)
        lines = self._find(listed, places)
        covered = np.flatnonzero(lines >= 0)
        self.covered = covered[np.argsort(lines[covered], kind="stable")]
        self._lines = lines[self.covered]
        self.found = len(covered)

    def _find(self, listed: Variants, places: Places) -> np.ndarray:
        """For each variant its row in the file, or -1. Several may share one."""
        variants = places.variants
        by_id = pc.index_in(variants.id, listed.id, skip_nulls=True).fill_null(-1).to_numpy()
        theirs = places.of(places.number_chromosomes(listed.chromosome), listed.position)
        wanted = pa.array(places.own, mask=places.own < 0)
        by_place = pc.index_in(wanted, pa.array(theirs)).fill_null(-1).to_numpy()
        compared = (by_id >= 0) & (places.own >= 0) & (listed.position[by_id] > 0)
        moved = compared & (theirs[by_id] != places.own)
        if 2 * moved.sum() > compared.sum():
            # Either the build differs, or IDs such as snp1, snp2 were given afresh.
            use_ids = (by_id >= 0).sum() >= (by_place >= 0).sum()
            logger.info(
                "%s: its IDs and positions disagree with those of the variants, so only the %s "
                "are used.",
                *(self.path, "IDs" if use_ids else "positions"),
            )
            return by_id if use_ids else by_place
        return np.where((by_id < 0) | (moved & (by_place >= 0)), by_place, by_id)

    def fill(self, outputs: Sequence[np.ndarray]) -> None:
        start = 0
        for piece in self._file.pieces((), self._columns):
            first, last = np.searchsorted(self._lines, [start, start + len(piece)])
            rows, lines = self.covered[first:last], self._lines[first:last] - start
            for column, output in zip(self._columns, outputs, strict=True):
                values = piece.numbers(column)
                if (huge := np.abs(values) > np.finfo(np.float32).max).any():
                    problem = "the value is infinite or too large. Correct it, or write NA."
                    raise piece.fault(int(huge.argmax()), column, problem)
                output[rows] = values[lines]
            start += len(piece)


class _Regions:
    lists_variants = False

    def __init__(self, file: TableFile, places: Places) -> None:
        self.path, self._places = file.path, places
        table = _read_regions(file)
        self.example = "{chr}:{start}-{end}".format(**table.slice(0, 1).to_pylist()[0])
        labels = table["name"].combine_chunks().dictionary_encode(null_encoding="encode")
        stem, count = name_from_file(file.path, without_chromosome=True), len(labels.dictionary)
        # Names that seldom repeat are those of single regions, not of kinds.
        if count <= _FEW_NAMES or count <= min(_MOST_NAMES, len(table) // 2):
            self.names = [label or stem for label in labels.dictionary.to_pylist()]
            kinds = labels.indices.to_numpy()
        else:
            logger.info("%s has %s, so it is one annotation.", file.path, counted(count, "name"))
            self.names, kinds = [stem], np.zeros(len(table), int)
        chromosomes = places.number_chromosomes(table["chr"].combine_chunks())
        here = chromosomes >= 0
        covered = np.flatnonzero((places.own >= 0) & np.isin(places.chromosomes, chromosomes))
        self.covered = covered[np.argsort(places.own[covered], kind="stable")]
        # Counted from 1, a region holds the positions from start + 1 to end.
        self._starts, self._ends = (
            np.searchsorted(
                places.own[self.covered], places.of(chromosomes, table[bound].to_numpy() + 1)[here]
            )
            for bound in ("start", "end")
        )
        self._kinds = kinds[here]
        self.found = len(self._inside(np.ones(len(self._kinds), bool)))

    def _inside(self, regions: np.ndarray) -> np.ndarray:
        opened, closed = (
            np.bincount(bounds[regions], minlength=len(self.covered) + 1)
            for bounds in (self._starts, self._ends)
        )
        return self.covered[np.cumsum(opened - closed)[:-1] > 0]

    def fill(self, outputs: Sequence[np.ndarray]) -> None:
        placed = self._places.own >= 0
        for kind, output in enumerate(outputs):
            output[placed & np.isnan(output)] = 0
            output[self._inside(self._kinds == kind)] = 1


def _read_regions(file: TableFile) -> pa.Table:
    named = len(file.header) > 3
    tables = []
    for piece in file.pieces([0, 3] if named else [0], [1, 2]):
        if (wrong := ~((piece.numbers(1) >= 0) & (piece.numbers(1) <= piece.numbers(2)))).any():
            problem = "a region needs a start of 0 or more, and an end that is not before it."
            raise piece.fault(int(wrong.argmax()), 2, problem)
        columns = {"chr": piece.texts(0), "start": piece.positions(1), "end": piece.positions(2)}
        names = piece.texts(3) if named else pa.nulls(len(piece), pa.string())
        tables.append(pa.table(columns | {"name": names}))
    if not tables:
        raise InputError(f"{file.path} has a header but no regions. Check the file.")
    return pa.concat_tables(tables)


def describe_first(variants: Variants) -> str:
    """The ID and place of the first variant, for a message."""
    place = f"{variants.chromosome[0]}:{variants.position[0]}" if variants.position[0] else None
    return " at ".join(filter(None, [variants.id[0].as_py(), place])) or "one without a name"
