"""The annotations of --annot, from all its files, lined up with the variants."""

import hashlib
import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.text import PathLike, examples
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.variants.annotations.regions import Regions, holds_regions
from mrash_cli.io.variants.annotations.source import Places, Source, describe_first
from mrash_cli.io.variants.annotations.tables import VariantTable
from mrash_cli.io.variants.file_names import name_from_file
from mrash_cli.io.variants.listing import Variants
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_LITTLE_OVERLAP = 0.5  # A table that lists less than this share of the variants gets a warning.
_INTERCEPTS = {"base", "intercept", "(intercept)"}  # The columns of ones of LDSC, SBayesRC and R.


@dataclass(frozen=True)
class Annotations:
    names: list[str]  # Distinct. There are none if every one was constant.
    values: NDArray[np.float32]  # Annotations x variants, NaN where unknown.


@dataclass(frozen=True)
class _Joined:
    """An annotation, and the files that each give it for some of the variants."""

    name: str
    sources: list[Source]


def read_annotations(
    paths: Sequence[PathLike], listed: Variants, chosen: np.ndarray | None = None
) -> Annotations:
    """The files' annotations for the rows ``chosen`` of the variants ``listed``, or for all."""
    places = Places(listed, np.arange(len(listed)) if chosen is None else chosen)
    variants = places.variants
    sources = _open_sources(paths, places)
    joined, rows = _join(sources)
    groups = dict.fromkeys(tuple(annotation.sources) for annotation in joined)
    for group in groups:
        # A rare kind of region may be in only some of the files of a set.
        if group[0].lists_variants or not any(set(group) < set(other) for other in groups):
            _check_overlap(group, variants)
    values = np.full((len(joined), len(variants)), np.nan, np.float32)
    for source, own in zip(sources, rows, strict=True):
        source.fill([values[row] for row in own])
    return _informative(joined, values)


def _open_sources(paths: Sequence[PathLike], places: Places) -> list[Source]:
    files = map(TableFile, paths)
    sources: list[Source] = [
        Regions(file, places) if holds_regions(file) else VariantTable(file, places)
        for file in files
    ]
    tables = [source for source in sources if isinstance(source, VariantTable)]
    categories: dict[str, Counter[str]] = defaultdict(Counter)
    for table in tables:
        for name, counts in table.categories.items():
            categories[name].update(counts)
    for table in tables:
        table.choose_categories(categories)
    if len({name for source in sources for name in source.names}) > limits.MAX_ANNOTATIONS:
        raise InputError(f"--annot is past the limit of {limits.MAX_ANNOTATIONS:,} annotations.")
    return sources


def _join(sources: Sequence[Source]) -> tuple[list[_Joined], list[list[int]]]:
    """Merge columns of one name into one annotation if their files cover different variants.

    Returns the annotations and, for each source, the annotation index of each of its columns.
    """

    @cache
    def overlap(one: Source, other: Source) -> bool:
        shared = np.isin(one.covered, other.covered).sum()
        return one is other or 2 * shared > min(len(one.covered), len(other.covered))

    joined: list[_Joined] = []
    rows: list[list[int]] = [[] for _ in sources]
    for source, own in zip(sources, rows, strict=True):
        for name in source.names:
            fitting = (
                row
                for row, known in enumerate(joined)
                if known.name == name and not any(overlap(source, one) for one in known.sources)
            )
            own.append(next(fitting, len(joined)))
            if own[-1] == len(joined):
                joined.append(_Joined(name, []))
            joined[own[-1]].sources.append(source)
    return joined, rows


def _check_overlap(group: Sequence[Source], variants: Variants) -> None:
    """Refuse files that together match no variant, and warn if a table matches few."""
    first = group[0]
    found = sum(source.found for source in group)
    files = str(first.path)
    if len(group) > 1:
        files += f" and {counted(len(group) - 1, 'other file')}"
    if not found:
        raise InputError(
            f"{files}: no variant in common with those to fit. The annotations begin with "
            f"{first.example}, and the variants with {describe_first(variants)}. Check that the "
            "IDs are of one kind, or the positions of one genome build."
        )
    if first.lists_variants and found < _LITTLE_OVERLAP * len(variants):
        logger.warning(
            "%s: only %s of the %s to fit can be found there. Check the IDs and the genome build.",
            files,
            f"{found:,}",
            counted(len(variants), "variant"),
        )
    else:
        logger.info("%s: annotations for %s.", files, counted(found, "variant"))


def _informative(joined: Sequence[_Joined], values: NDArray[np.float32]) -> Annotations:
    """Drop constant and repeated rows by moving the others up, so that no copy is made."""
    kept: dict[bytes, str] = {}
    constant = []
    repeated = []
    for annotation, row in zip(joined, values, strict=True):
        if not np.fmin.reduce(row) < np.fmax.reduce(row):
            constant.append(annotation.name)
        elif (digest := hashlib.sha1(row.data, usedforsecurity=False).digest()) in kept:
            repeated.append(f"{annotation.name} (the same as {kept[digest]})")
        else:
            name = annotation.name
            while name in kept.values():
                name = f"{name_from_file(annotation.sources[0].path)}:{name}"
            values[len(kept)] = row
            kept[digest] = name
    if constant:
        logger.log(
            logging.INFO if set(map(str.lower, constant)) <= _INTERCEPTS else logging.WARNING,
            "Dropped %s with the same value for every variant that has one: %s.",
            counted(len(constant), "annotation"),
            examples(constant, len(constant)),
        )
    if repeated:
        logger.warning(
            "Dropped %s: %s.", counted(len(repeated), "repeated annotation"), ", ".join(repeated)
        )
    return Annotations(list(kept.values()), values[: len(kept)])
