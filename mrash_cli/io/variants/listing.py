"""Lists of variants, and their selection by --extract, --exclude and --chr."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from mrash_cli.errors import InputError
from mrash_cli.io.counts import log_count
from mrash_cli.io.text import PathLike, examples
from mrash_cli.io.text.decoding import read_utf8
from mrash_cli.io.variants.chromosomes import (
    MITOCHONDRION_LENGTH,
    has_human_numbering,
    normalise_chromosome,
)
from mrash_cli.io.variants.ids import each_id
from mrash_cli.io.variants.plink_files import read_bim_table, read_pvar_table
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Variants:
    """The columns of a bim file, with an entry for each variant.

    ``a1`` is the counted allele. ``position`` is in base pairs. Null, or position 0, is unknown.
    """

    chromosome: pa.Array
    position: NDArray[np.int64]
    id: pa.Array
    a1: pa.Array
    a2: pa.Array

    def __len__(self) -> int:
        return len(self.position)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variants) and self.to_table().equals(other.to_table())

    def take(self, rows: ArrayLike) -> "Variants":
        """The variants at these row numbers, or under this mask."""
        index = np.asarray(rows)
        index = np.flatnonzero(index) if index.dtype == bool else index.astype(np.int64)
        if len(index) == len(self) and np.array_equal(index, np.arange(len(self))):
            return self
        return Variants.from_table(self.to_table().take(index))

    @staticmethod
    def concatenate(parts: Sequence["Variants"]) -> "Variants":
        if len(parts) == 1:
            return parts[0]
        return Variants.from_table(pa.concat_tables([part.to_table() for part in parts]))

    def to_table(self) -> pa.Table:
        columns = [self.chromosome, self.position, self.id, self.a1, self.a2]
        return pa.table(columns, names=["CHR", "POS", "ID", "A1", "A2"])

    @staticmethod
    def from_table(table: pa.Table) -> "Variants":
        """From the columns CHR POS ID A1 A2. One that is absent is unknown."""

        def column(name: str, kind: pa.DataType) -> pa.Array:
            if name not in table.column_names:
                return pa.nulls(table.num_rows, kind)
            values = table[name] if table[name].type == kind else table[name].cast(kind)
            return values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()

        position = column("POS", pa.int64())
        if position.null_count:
            position = position.fill_null(0)
        return Variants(
            chromosome=column("CHR", pa.string()),
            position=position.to_numpy(),
            id=column("ID", pa.string()),
            a1=column("A1", pa.string()),
            a2=column("A2", pa.string()),
        )

    @cached_property
    def human_numbering(self) -> bool:
        """Whether chromosome 23 is X here, and not an autosome."""
        far = self.chromosome.filter(pa.array(self.position > MITOCHONDRION_LENGTH))
        return has_human_numbering(self.chromosome.unique().to_pylist(), far.unique().to_pylist())

    def chromosome_key(self, name: str) -> str:
        """A chromosome name from elsewhere, as ``chromosome_keys`` spells it."""
        return normalise_chromosome(name, self.human_numbering)

    def chromosome_keys(self, spell: Callable[[str], str] | None = None) -> NDArray[np.str_]:
        """The chromosome of each variant, normalised or as ``spell`` writes it."""
        encoded = self.chromosome.dictionary_encode(null_encoding="encode")
        keys = list(map(spell or self.chromosome_key, encoded.dictionary.to_pylist()))
        return np.array(keys, dtype=str)[encoded.indices.to_numpy()]

    @cached_property
    def on_x(self) -> NDArray[np.bool_]:
        return self.chromosome_keys() == self.chromosome_key("X")

    @cached_property
    def may_be_haploid(self) -> NDArray[np.bool_]:
        """Which variants lie on a sex chromosome or in an organelle."""
        names = ("X", "Y", "Z", "W", "MT", "PT")
        return np.isin(self.chromosome_keys(), [self.chromosome_key(name) for name in names])

    def rows_by_chromosome(self) -> dict[str, tuple[NDArray[np.int64], NDArray[np.int64]]]:
        """For each chromosome, its placed variants' rows and positions, in order of position."""
        keys = self.chromosome_keys()
        placed = np.flatnonzero(self.position > 0)
        rows = placed[np.lexsort((self.position[placed], keys[placed]))]
        names, starts = np.unique(keys[rows], return_index=True)
        groups = zip(names.tolist(), np.split(rows, starts[1:]), strict=False)
        return {name: (own, self.position[own]) for name, own in groups}


def read_bim(path: PathLike) -> Variants:
    """Read a bim file. A1 is its fifth column."""
    return Variants.from_table(read_bim_table(path))


def read_pvar(path: PathLike) -> Variants:
    """Read a pvar file. A1 is ALT, which holds commas at a multiallelic variant."""
    return Variants.from_table(read_pvar_table(path))


def read_variant_list(path: PathLike) -> set[str]:
    """Every word of the file, as in PLINK. Commas, semicolons and quotes may set IDs apart."""
    text = read_utf8(path).decode()
    if "#" in text:
        text = re.sub(r"(?m)^#.*", "", text)
    words = set(text.replace('"', " ").split())
    # Some IDs hold a comma or a semicolon themselves, so the whole word stays too.
    joined = [word for word in words if "," in word or ";" in word]
    words.update(part for word in joined for part in re.split("[,;]", word))
    # A bim file given as a list has "." for every unnamed variant.
    return words - {"", "."}


def select_variants(
    variants: Variants,
    extract: Sequence[PathLike] = (),
    exclude: Sequence[PathLike] = (),
    chromosomes: Sequence[str] = (),
) -> NDArray[np.int64]:
    """The rows left by --extract, --exclude and --chr, less those with a negative position."""
    filters = {}
    if (variants.position < 0).any():
        filters["for a negative position"] = variants.position >= 0
    if chromosomes:
        filters["by --chr"] = _on_chromosomes(variants, chromosomes)
    if extract:
        filters["by --extract"] = _listed(variants, extract)
    if exclude:
        filters["by --exclude"] = ~_listed(variants, exclude)
    kept = np.ones(len(variants), dtype=bool)
    for reason, passes in filters.items():
        log_count(logger, np.count_nonzero(kept & ~passes), "variant", f"skipped {reason}")
        kept &= passes
        if not kept.any():
            raise InputError(
                f"No variant is left: the last were skipped {reason}. "
                f"The genotypes have IDs {examples([str(name) for name in variants.id[:4]])}."
            )
    return np.flatnonzero(kept)


def _listed(variants: Variants, paths: Sequence[PathLike]) -> NDArray[np.bool_]:
    """A mask of the variants whose ID is in any of these files."""
    ids, rows = each_id(variants.id)
    names = ids.to_pylist()
    listed = np.zeros(len(variants), dtype=bool)
    for path in paths:
        words = read_variant_list(path)
        found = np.bincount(rows, [name in words for name in names], len(variants)) > 0
        level = logging.INFO if found.any() else logging.WARNING
        logger.log(level, "%s names %d of %s.", path, found.sum(), counted(len(found), "variant"))
        listed |= found
    return listed


def _on_chromosomes(variants: Variants, requests: Sequence[str]) -> NDArray[np.bool_]:
    keys = variants.chromosome_keys()
    present = np.unique(keys).tolist()
    wanted: set[str] = set()
    unmet = []
    for request in re.findall(r"[^,\s]+", re.sub(r"\s*-\s*", "-", ",".join(requests))):
        found = _chromosomes_named(request, variants, present)
        wanted.update(found)
        if not found:
            unmet.append(request)
    if not wanted:
        raise InputError(
            f"--chr {','.join(requests)} names no chromosome of the genotypes, "
            f"which have {examples(present, 8)}."
        )
    if unmet:
        logger.warning("--chr: the genotypes have no chromosome %s.", examples(unmet, 8))
    return np.isin(keys, list(wanted))


def _chromosomes_named(request: str, variants: Variants, present: list[str]) -> list[str]:
    # A contig's own name may hold a hyphen.
    if (key := variants.chromosome_key(request)) in present:
        return [key]
    ends = [variants.chromosome_key(end) for end in request.split("-") if end]
    if len(ends) != 2 or not all(end.isdecimal() for end in ends):
        return []
    first, last = map(int, ends)
    return [key for key in present if key.isdecimal() and first <= int(key) <= last]
