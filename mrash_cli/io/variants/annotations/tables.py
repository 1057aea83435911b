"""Annotations in a table with a row for each variant, and columns of numbers or of words."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.errors import InputError
from mrash_cli.io.text import shown
from mrash_cli.io.text.table import Piece
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.text.values import (
    binary_words,
    is_formatted_number,
    is_missing,
    is_number,
    missing_labels,
    plain_spelling,
)
from mrash_cli.io.variants.annotations.columns import (
    key_columns,
    needs_keys,
    require_thin,
    value_columns,
)
from mrash_cli.io.variants.annotations.source import (
    MOST_KINDS,
    Places,
    are_kinds,
    checked_values,
    describe_first,
)
from mrash_cli.io.variants.columns import variant_columns
from mrash_cli.io.variants.file_names import chromosome_of_file
from mrash_cli.io.variants.ids import first_with_id
from mrash_cli.io.variants.listing import Variants

logger = logging.getLogger(__name__)


class VariantTable:
    """A ``Source`` with a row for each variant.

    A column of words gives a 0/1 annotation for each of its categories but the commonest.
    """

    lists_variants = True

    def __init__(self, file: TableFile, places: Places) -> None:
        self.path = file.path
        self._file = file
        keys = key_columns(file, places.variants)
        self._columns = value_columns(file, keys)
        listed, words = self._read_keys_and_words(keys)
        self.example = describe_first(listed)
        if not keys:
            require_thin(file)
        lines = self._find(listed, places) if keys else self._find_by_order(len(listed), places)
        covered = np.flatnonzero(lines >= 0)
        self.covered = covered[np.argsort(lines[covered], kind="stable")]
        self._lines = lines[self.covered]
        self.found = len(covered)
        self._codes: dict[int, dict[str, int]] = {}  # By column, 1 or 0 for words like yes and no.
        self._absent: dict[int, set[str]] = {}  # The cells that name no category.
        # For each column of words, by its name, the count of each word. "" stands for no word.
        self.categories: dict[str, Counter[str]] = {}
        for column, counts in words.items():
            self._interpret_words(column, counts, len(listed))
        if not self._columns:
            raise InputError(f"{file.path} names variants but has no annotation. Add a column.")
        self.choose_categories(self.categories)

    def _read_keys_and_words(
        self, keys: dict[str, int]
    ) -> tuple[Variants, dict[int, Counter[str]]]:
        """The variants, and the cells of each column that may hold words, with their counts."""
        file = self._file
        words: dict[int, Counter[str]] = {
            column: Counter()
            for column in self._columns
            if not any(map(is_number, file.first_cells(column)))
        }
        texts = [column for key, column in keys.items() if key != "pos"] + list(words)
        tables = []
        for piece in file.pieces(texts or list(self._columns)[:1], keys.values()):
            tables.append(pa.table(variant_columns(piece, keys)).select(["CHR", "POS", "ID"]))
            for column, counts in words.items():
                if len(counts) <= 2 * MOST_KINDS:
                    cells, numbers = pc.value_counts(piece.labels(column)).flatten()
                    counts.update(dict(zip(cells.to_pylist(), numbers.to_pylist(), strict=True)))
        if not tables:
            raise InputError(f"{file.path} has a header but no variants. Check the file.")
        return Variants.from_table(pa.concat_tables(tables)), words

    def _interpret_words(self, column: int, counts: Counter[str], n_rows: int) -> None:
        name = self._columns[column]
        filled = [cell for cell in counts if not is_missing(cell)]
        numbers = [cell for cell in filled if is_number(cell) or is_formatted_number(cell)]
        if not filled or 2 * len(numbers) > len(filled):
            return  # Numbers below some missing ones, or numbers that must be corrected.
        if codes := binary_words(filled):
            if set(codes.values()) == {1}:  # Where only yes is written, an empty cell means no.
                codes = dict.fromkeys(counts, 0) | codes
            self._codes[column] = codes
        elif not are_kinds(len(filled), n_rows):
            logger.warning(
                "%s: column %s holds too many different words to be categories, so it is not used.",
                self.path,
                shown(name),
            )
            del self._columns[column]
        else:
            absent = missing_labels(counts, None)
            self._absent[column] = absent
            self.categories[name] = Counter()
            for cell, count in counts.items():
                self.categories[name]["" if cell in absent else cell] += count

    def choose_categories(self, counts: dict[str, Counter[str]]) -> None:
        """Decide which categories get an annotation, and set ``names``.

        ``counts`` are summed over all files, so that each chromosome's file gives the same names.
        """
        self._indicated = {name: _Categories.of(counts[name]) for name in self.categories}
        self.names = []
        for name in self._columns.values():
            own = self._indicated.get(name)
            self.names += [f"{name}={word}" for word in own.indicated] if own else [name]

    def _find(self, listed: Variants, places: Places) -> np.ndarray:
        """For each variant its row in the file, or -1. Several may share one."""
        by_id = first_with_id(places.variants.id, listed.id)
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
                self.path,
                "IDs" if use_ids else "positions",
            )
            return by_id if use_ids else by_place
        return np.where((by_id < 0) | (moved & (by_place >= 0)), by_place, by_id)

    def _find_by_order(self, n_rows: int, places: Places) -> np.ndarray:
        """For each variant its row in a file without IDs, or -1.

        LDSC's thin files have a row for every variant of the genotypes, or of one chromosome.
        """
        keys = places.listed.chromosome_keys()
        named = chromosome_of_file(self.path)
        chromosomes, counts = np.unique(keys, return_counts=True)
        fitting = chromosomes[counts == n_rows].tolist()
        if named and (n_rows != len(keys) or len(chromosomes) == 1):
            if (key := places.listed.chromosome_key(named)) not in chromosomes:
                return np.full(len(places.rows), -1)
            fitting = [own for own in fitting if own == key]
        if n_rows != len(keys) and len(fitting) != 1:
            raise InputError(
                f"{needs_keys(self._file)} "
                f"Without IDs it needs a row for each of the {len(keys):,} variants, or for each "
                f"on the chromosome in its name, but it has {n_rows:,}."
            )
        is_meant = np.ones(len(keys), bool) if n_rows == len(keys) else keys == fitting[0]
        logger.info(
            "%s has no IDs, so its rows are taken for the variants%s, in their order.",
            self.path,
            "" if is_meant.all() else f" of chromosome {fitting[0]}",
        )
        return np.where(is_meant, np.cumsum(is_meant) - 1, -1)[places.rows]

    def fill(self, outputs: Sequence[np.ndarray]) -> None:
        worded = [at for at, name in self._columns.items() if name in self.categories]
        start = 0
        for piece in self._file.pieces([*worded, *self._codes], self._columns):
            first, last = np.searchsorted(self._lines, [start, start + len(piece)])
            rows = self.covered[first:last]
            lines = self._lines[first:last] - start
            columns = (values for at in self._columns for values in self._values(piece, at))
            for values, output in zip(columns, outputs, strict=True):
                output[rows] = values[lines]
            start += len(piece)

    def _values(self, piece: Piece, column: int) -> list[np.ndarray]:
        """An array over the piece's rows for each annotation that the column gives."""
        categories = self._indicated.get(self._columns[column])
        codes = self._codes.get(column)
        if categories is None and codes is None:
            return [checked_values(piece, column)]
        encoded = piece.labels(column).dictionary_encode()
        cells = encoded.dictionary.to_pylist()
        places = encoded.indices.to_numpy()
        if codes:
            return [np.array([codes.get(cell, np.nan) for cell in cells])[places]]
        assert categories is not None
        words = np.array(list(map(plain_spelling, cells)))
        is_absent = np.isin(cells, list(self._absent[column]))
        return [
            np.where(is_absent, categories.without_word, words == plain_spelling(word))[places]
            for word in categories.indicated
        ]


class _Categories(NamedTuple):
    """How a column of words is coded as 0/1 annotations."""

    indicated: list[str]  # The categories that get an annotation: all but the reference.
    without_word: float  # The value for a variant that has no category: 0 or NaN.

    @classmethod
    def of(cls, counts: Counter[str]) -> "_Categories":
        merged: Counter[str] = Counter()
        spellings: dict[str, str] = {}  # The commonest of those that differ only in case.
        for word in sorted(counts, key=lambda word: (-counts[word], word)):
            merged[spellings.setdefault(plain_spelling(word), word)] += counts[word]
        words = sorted(set(merged) - {""})
        commonest = merged.most_common(1)[0][0]
        # Some files leave the cell empty for "none of these", as when only "coding" is written.
        if len(words) == 1 or not commonest:
            return cls(words, 0.0)
        return cls([word for word in words if word != commonest], np.nan)
