"""Genotypes from any number of files, behind one interface."""

import logging
import os
from collections.abc import Callable, Sequence
from typing import Any

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.arrays import array_source
from mrash_cli.io.genotypes.bed import BedSource
from mrash_cli.io.genotypes.bgen import BgenSource
from mrash_cli.io.genotypes.joined import Block, Genotypes
from mrash_cli.io.genotypes.pgen import PgenSource
from mrash_cli.io.genotypes.sniffing import wrong_flag
from mrash_cli.io.genotypes.source import Reading, Source
from mrash_cli.io.text import PathLike, shown
from mrash_cli.wording import counted

__all__ = ["Block", "Genotypes", "array_genotypes", "open_genotypes"]

logger = logging.getLogger(__name__)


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
    return Genotypes(sources, reading) if len(sources) == 1 else _joined(sources, reading)


def _joined(sources: list[Source], reading: Reading) -> Genotypes:
    """Join files with the same samples by variant, then stack those batches by sample."""
    from mrash_cli.io.genotypes.batches import SampleBatches, group_by_samples

    parts = []
    for group in group_by_samples(sources):
        _require_distinct_variants(group)
        parts.append(Genotypes(group, reading))
    if len(parts) == 1:
        return parts[0]
    joined = SampleBatches(parts)
    logger.info(
        "Joined %d batches, of %s in all.", len(parts), counted(len(joined.samples), "sample")
    )
    return Genotypes([joined], reading)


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
                    f"{source.paths[0]}. Files that have a sample in common must hold different "
                    "variants."
                )


def array_genotypes(array: Any, counted: str | None = None) -> Genotypes:
    """Wrap a samples-by-variants array, or a result of pandas-plink's readers.

    ``counted`` is the allele that a pandas-plink array counts, "a0" or "a1". It is needed only if
    the array was computed or recoded after it was read.
    """
    return Genotypes([array_source(array, counted)])
