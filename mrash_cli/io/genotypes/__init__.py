"""Genotypes from any number of files, behind one interface."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.arrays import array_source
from mrash_cli.io.genotypes.bed import BedSource
from mrash_cli.io.genotypes.bgen import BgenSource
from mrash_cli.io.genotypes.pgen import PgenSource
from mrash_cli.io.genotypes.sniffing import wrong_flag
from mrash_cli.io.genotypes.source import Gap, Reading, Rows, Source, Values
from mrash_cli.io.tables.samples import Samples, match_samples
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.variants.listing import Variants
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Block:
    """Some variants of one file, one row each, from ``variant_rows[start]`` on.

    ``values`` holds bed codes (uint8, four samples a byte, any padding) or A1 dosages (NaN for
    missing), and may be overwritten by the next block. Sample i of the genotypes is sample
    ``sample_rows[i]`` of the file.
    """

    start: int
    values: Values
    sample_rows: Rows


class Genotypes:
    """The variants of every file, for the samples that all of them hold."""

    def __init__(self, sources: Sequence[Source], reading: Reading | None = None) -> None:
        self.sources, self.reading = list(sources), reading or Reading()
        self.ploidy = _shared_ploidy(sources, self.reading.ploidy)
        self.samples, self._sample_rows = _shared_samples(sources)
        self.variants = Variants.concatenate([source.variants for source in sources])
        self.paths = [path for source in sources for path in source.paths]
        self.phenotype_path = next((s.phenotype_path for s in sources if s.phenotype_path), None)
        self.packed = all(source.packed for source in sources)
        self.seeks = all(source.seeks for source in sources)
        pairs = zip(sources, self._sample_rows, strict=True)
        sexes = [source.male[rows] for source, rows in pairs if source.male is not None]
        self.male = np.any(sexes, axis=0) if sexes else None
        self.names_samples = all(source.names_samples for source in sources)
        self.indexes_samples = all(source.indexes_samples for source in sources)
        self.names_variants = all(source.names_variants for source in sources)

    def blocks(self, variant_rows: Rows, max_bytes: int) -> Iterator[Block]:
        """Read these variants, in blocks of at most ``max_bytes`` or of one variant."""
        rows = np.asarray(variant_rows, dtype=np.int64)
        if (np.diff(rows, prepend=0, append=len(self.variants) - 1) < 0).any():
            raise ValueError("variant_rows must be sorted rows of the variants")
        first = 0
        for source, sample_rows in zip(self.sources, self._sample_rows, strict=True):
            start, stop = np.searchsorted(rows, [first, first + len(source.variants)]).tolist()
            if start < stop:
                for values in source.read(rows[start:stop] - first, max_bytes):
                    yield Block(start, values, sample_rows)
                    start += len(values)
            first += len(source.variants)

    def gaps(self) -> list[Gap]:
        """The stretches of gVCFs without calls, with the samples numbered as here."""
        return [
            gap._replace(samples=np.flatnonzero(np.isin(rows, gap.samples)))
            for source, rows in zip(self.sources, self._sample_rows, strict=True)
            for gap in source.gaps
        ]

    def read_as(self, reading: Reading) -> "Genotypes":
        """An array, which was wrapped before the options were known."""
        for source in self.sources:
            source.reading = reading
        return Genotypes(self.sources, reading)


def open_genotypes(
    bfile: Sequence[PathLike] = (),
    parquet: Sequence[PathLike] = (),
    pfile: Sequence[PathLike] = (),
    *,
    vcf: Sequence[PathLike] = (),
    bgen: Sequence[PathLike] = (),
    sample: Sequence[PathLike] = (),
    matrix: Sequence[PathLike] = (),
    **how: Any,
) -> Genotypes:
    """Check the files and read their samples and variants. ``how`` holds fields of ``Reading``.

    ``sample`` is one file for all of ``bgen``, or one for each.
    """
    reading = Reading(**how)
    sample_files = dict(zip(bgen, list(sample) * len(bgen), strict=False))
    formats: dict[str, tuple[Sequence[PathLike], Callable[[PathLike], list[Source]]]] = {
        "bfile": (bfile, lambda path: [BedSource(path)]),
        "parquet": (parquet, lambda path: _parquet(path, reading)),
        "pfile": (pfile, lambda path: [PgenSource(path)]),
        "vcf": (vcf, lambda path: [_vcf(path, reading)]),
        "bgen": (bgen, lambda path: [BgenSource(path, sample_files.get(path), reading)]),
        "matrix": (matrix, lambda path: [_matrix(path, reading)]),
    }
    sources: list[Source] = []
    for flag, (paths, opener) in formats.items():
        for name in paths:
            try:
                sources += opener(name)
            except InputError as error:
                if better := wrong_flag(os.fspath(name), flag):
                    raise better from error
                raise
    if not sources:
        raise InputError(
            "No genotypes were given. Use --bfile, --pfile, --vcf, --bgen, --matrix or --parquet."
        )
    seen = set()
    for source in sources:
        path = source.paths[0]
        status = os.stat(path)
        if (status.st_dev, status.st_ino) in seen:
            raise InputError(f"{path} is given twice. Give each genotype file once.")
        seen.add((status.st_dev, status.st_ino))
        logger.info(
            "%s: %s, %s.",
            path,
            counted(len(source.samples), "sample"),
            counted(len(source.variants), "variant"),
        )
    if len(sources) > 1:
        _require_distinct_variants(sources)
    return Genotypes(sources, reading)


# These three readers are slow to import.
def _parquet(path: PathLike, reading: Reading) -> list[Source]:
    from mrash_cli.io.genotypes.parquet_parts import parquet_sources

    return parquet_sources(path, reading)


def _vcf(path: PathLike, reading: Reading) -> Source:
    from mrash_cli.io.genotypes.text.vcf import VcfSource

    return VcfSource(path, reading)


def _matrix(path: PathLike, reading: Reading) -> Source:
    from mrash_cli.io.genotypes.text.matrix import matrix_source

    return matrix_source(path, reading)


def _shared_ploidy(sources: Sequence[Source], declared: int | None) -> int | None:
    """The ploidy that the formats fix, if all do."""
    fixed = {source.ploidy: source.samples.source for source in sources if source.ploidy}
    for ploidy, name in fixed.items():
        if declared not in (None, ploidy):
            raise InputError(
                f"{name} belongs to genotypes of ploidy {ploidy}, coded 0 to {ploidy}. "
                f"Leave out --ploidy {declared}."
            )
    if len(fixed) > 1:
        described = " and ".join(f"{ploidy} in {name}" for ploidy, name in fixed.items())
        raise InputError(f"The ploidy is {described}. Give files of one ploidy.")
    return sources[0].ploidy if all(source.ploidy for source in sources) else None


def _require_distinct_variants(sources: Sequence[Source]) -> None:
    chromosomes = [set(source.variants.chromosome.unique().to_pylist()) for source in sources]
    owners: dict[tuple[Any, ...], Source] = {}
    for source, own in zip(sources, chromosomes, strict=True):
        if sum(bool(own & other) for other in chromosomes) < 2:
            continue
        columns = (column.to_pylist() for column in source.variants.to_table().columns)
        for variant in zip(*columns, strict=True):
            if (owner := owners.setdefault(variant, source)) is not source:
                raise InputError(
                    f"Variant {shown(str(variant[2]))} is in both {owner.paths[0]} and "
                    f"{source.paths[0]}. The files must hold different variants."
                )


def array_genotypes(array: Any, counted: str | None = None) -> Genotypes:
    """Wrap a samples-by-variants array, or a result of pandas-plink's readers.

    ``counted`` is the allele that a pandas-plink array counts, "a0" or "a1". It is needed only if
    the array was computed or recoded after it was read.
    """
    return Genotypes([array_source(array, counted)])


def _shared_samples(sources: Sequence[Source]) -> tuple[Samples, list[Rows]]:
    first = sources[0].samples
    rows = [match_samples(first, source.samples) for source in sources]
    shared = np.logical_and.reduce([found >= 0 for found in rows])
    if not shared.any():
        raise InputError(
            f"No sample of {first.source} is in every genotype file. "
            "The files must hold the same samples and different variants."
        )
    rows = [found[shared] for found in rows]
    for source, found in zip(sources, rows, strict=True):
        if len(found) < len(source.samples):
            dropped = np.setdiff1d(np.arange(len(source.samples)), found)
            logger.warning(
                "Another genotype file lacks %s of %s, such as %s. Those are dropped.",
                counted(len(dropped), "sample"),
                source.samples.source,
                shown(source.samples.label(dropped[0])),
            )
    return (first if shared.all() else first.take(shared)), rows
