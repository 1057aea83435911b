"""Traits, aligned to the genotyped samples."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from mrash_cli.errors import AbsentColumnError, InputError
from mrash_cli.io.tables.containers import read_table_text
from mrash_cli.io.tables.expression import ExpressionBed, Locus, find_expression_bed
from mrash_cli.io.tables.id_columns import KnownSamples
from mrash_cli.io.tables.joining import align
from mrash_cli.io.tables.pedigree import read_pedigree
from mrash_cli.io.tables.plausibility import warn_of_extreme_values
from mrash_cli.io.tables.sample_tables import SampleTable
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike, examples, shown
from mrash_cli.io.text.values import (
    DEFAULT_MISSING_CODES,
    Floats,
    binary_words,
    is_missing,
    minus_nine_is_plausible,
    parse_numbers,
    resembles_number,
)
from mrash_cli.wording import counted

__all__ = [
    "Locus",
    "Phenotypes",
    "fam_phenotypes",
    "read_phenotypes",
    "table_phenotypes",
    "warn_of_extreme_values",
]

logger = logging.getLogger(__name__)

_MAX_TRAITS_LOGGED = 20


@dataclass(frozen=True)
class Phenotypes:
    """``values`` has one row per trait and one column per sample, with NaN for missing."""

    names: list[str]
    values: Floats
    loci: list[Locus] | None = None  # Each trait's gene, if read from an expression BED.


def read_phenotypes(
    path: PathLike,
    samples: Samples,
    names: Sequence[str] = (),
    skip: Sequence[str] = (),
    missing_codes: Sequence[str] | None = None,
    id_column: str | None = None,
) -> Phenotypes:
    """The traits named, or else all but ``skip``, from a sample table or an expression BED."""
    if Path(path).suffix in (".fam", ".psam"):
        return fam_phenotypes(path, samples, missing_codes, names, skip)
    text = read_table_text(path, KnownSamples(samples))
    if expression := find_expression_bed(text.lines, path):
        return _expression_phenotypes(expression, samples, names, skip, missing_codes)
    table = SampleTable(text, path, samples, default_name="PHENO", id_column=id_column)
    table.require_id_column()
    return table_phenotypes(table, align(table.samples, samples), names, skip, missing_codes)


def table_phenotypes(
    table: SampleTable,
    rows: np.ndarray,
    names: Sequence[str],
    skip: Sequence[str],
    missing_codes: Sequence[str] | None,
) -> Phenotypes:
    """The traits in these rows of a table, where -1 stands for a row that it lacks."""
    traits = _Traits(table.samples.source, rows, missing_codes)
    if {"PAT", "MAT"} <= set(table.names):
        skip = [*skip, "SEX"]
    chosen = table.choose(names, [*skip, *table.declared.not_traits])
    is_wanted = bool(names) or len(chosen) == 1
    for name in chosen:
        cells = table.text(name)
        if (values := _coded_words(cells, missing_codes, name, is_wanted)) is not None:
            traits.add(name, values, cells)
        elif is_wanted or not _is_words(cells, name, table.path):
            traits.add(name, table.numbers(name, missing_codes), cells)
    return traits.finish("Check its columns and --pheno-name.")


def fam_phenotypes(
    path: PathLike,
    samples: Samples,
    missing_codes: Sequence[str] | None = None,
    names: Sequence[str] = (),
    skip: Sequence[str] = (),
) -> Phenotypes:
    """The sixth column of a fam file, as PHENO1, or the phenotype columns of a psam file."""
    pedigree = read_pedigree(path)
    _require(names, list(pedigree.phenotypes), path)
    traits = _Traits(pedigree.samples.source, align(pedigree.samples, samples), missing_codes)

    def locate(name: str, row: int) -> str:
        return f"{path}, line {pedigree.lines[row]}, column {shown(name)}"

    chosen = list(dict.fromkeys(names)) or [n for n in pedigree.phenotypes if n not in skip]
    is_wanted = bool(names) or len(chosen) == 1
    for name in chosen:
        cells = pedigree.phenotypes[name]
        if (values := _coded_words(cells, missing_codes, name, is_wanted)) is not None:
            traits.add(name, values, cells)
        elif is_wanted or not _is_words(cells, name, path):
            traits.add(name, parse_numbers(cells, missing_codes, partial(locate, name)), cells)
    return traits.finish("Give a phenotype file with --pheno.")


def _expression_phenotypes(
    expression: ExpressionBed,
    samples: Samples,
    names: Sequence[str],
    skip: Sequence[str],
    missing_codes: Sequence[str] | None,
) -> Phenotypes:
    listed = expression.samples
    traits = _Traits(listed.source, align(listed, samples), missing_codes)

    def locate(line: int, column: int) -> str:
        return f"{listed.source}, line {line}, sample {shown(listed.iid[column])}"

    wanted = set(names)
    unwanted = set(skip)
    loci = {}
    for gene in expression.genes():
        loci[gene.name] = gene.locus
        if gene.name in wanted or not (wanted or gene.name in unwanted):
            place = partial(locate, gene.line)
            values = parse_numbers(gene.cells, missing_codes, place, expression.decimal_comma)
            traits.add(gene.name, values, gene.cells)
    _require(names, list(loci), listed.source)
    found = traits.finish("Check its rows.", order=list(dict.fromkeys(names)))
    return Phenotypes(found.names, found.values, [loci[name] for name in found.names])


class _Traits:
    """Collects the traits of one file, and reports what a user should know of them."""

    def __init__(self, source: str, rows: np.ndarray, missing_codes: Sequence[str] | None) -> None:
        self._source = source
        self._rows = rows
        self._default_codes = missing_codes is None
        self._values: dict[str, Floats] = {}
        self._ambiguous_minus_nine: list[str] = []  # Traits in which -9 may be a real value.

    def add(self, name: str, values: Floats, cells: Sequence[str]) -> None:
        if self._default_codes and minus_nine_is_plausible(values, cells):
            self._ambiguous_minus_nine.append(name)
        is_minus_nine = values == -9
        if is_minus_nine.any() and not (values[~is_minus_nine] < 0).any():
            logger.warning(
                "%s: -9 is read as a value in %s, though no other is negative. "
                "If it means missing, add it to --missing-code.",
                self._source,
                shown(name),
            )
        self._values[name] = np.where(self._rows >= 0, values[self._rows], np.nan)

    def finish(self, advice: str, order: Sequence[str] = ()) -> Phenotypes:
        names = list(order or self._values)
        values = np.array([self._values[name] for name in names])
        if np.isnan(values).all():
            raise InputError(f"{self._source}: no genotyped sample has a trait value. {advice}")
        if self._ambiguous_minus_nine:
            logger.warning(
                "%s: -9 is read as missing in %s, though other values are of that size. "
                "If it is a value, give --missing-code NA.",
                self._source,
                examples(self._ambiguous_minus_nine),
            )
        for name, own in zip(names[:_MAX_TRAITS_LOGGED], values, strict=False):
            _describe(name, own)
        return Phenotypes(names, values)


def _describe(name: str, values: Floats) -> None:
    present = values[~np.isnan(values)]
    absent = len(values) - len(present)
    gaps = f", {absent:,} missing" if absent else ""
    counts = {code: np.count_nonzero(present == code) for code in (0, 1, 2)}
    is_coded = 0 < len(present) == sum(counts.values())
    classes = ", ".join(f"{count:,} coded {code}" for code, count in counts.items() if count)
    classes = f" ({classes})" if is_coded else ""
    logger.info("Trait %s: %s%s%s.", name, counted(len(present), "value"), classes, gaps)
    if is_coded and all(counts.values()):
        logger.warning(
            "Trait %s: 0 is a value here. If it means missing, as in PLINK's case/control "
            "coding, give --missing-code 0,-9.",
            name,
        )


def _coded_words(
    cells: Sequence[str], missing_codes: Sequence[str] | None, name: str, is_wanted: bool
) -> Floats | None:
    """1 and 0 for a column of words such as case and control. None for any other.

    A column with only one of the two words counts only if it ``is_wanted``: asked for by name, or
    the only trait.
    """
    codes = DEFAULT_MISSING_CODES if missing_codes is None else missing_codes
    first = next((cell for cell in cells if not is_missing(cell) and cell not in codes), "0")
    if not first.isalpha():  # Avoids scanning a column of numbers.
        return None
    meanings = binary_words({cell for cell in set(cells) - set(codes) if not is_missing(cell)})
    if not meanings or (len(set(meanings.values())) == 1 and not is_wanted):
        return None
    described = ", ".join(f"{shown(word)} as {value}" for word, value in sorted(meanings.items()))
    logger.info("Trait %s is read with %s.", name, described)
    return np.array([meanings.get(cell, np.nan) for cell in cells], float)


def _is_words(cells: Sequence[str], name: str, path: PathLike) -> bool:
    """Whether a column is text throughout, and so no trait."""
    if any(resembles_number(cell) for cell in cells if cell not in DEFAULT_MISSING_CODES):
        return False
    logger.warning(
        "%s: column %s holds no numbers, so it is not a trait. If it is a covariate, name it in "
        "--covar-name.",
        path,
        shown(name),
    )
    return True


def _require(names: Sequence[str], available: list[str], path: PathLike) -> None:
    if absent := sorted(set(names).difference(available)):
        raise AbsentColumnError(
            f"{path}: there is no trait {examples(absent)}. Choose from {examples(available, 10)}."
        )
