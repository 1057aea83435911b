"""The meaning of each column, from the header and --columns."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mrash_cli.errors import InputError
from mrash_cli.io.sumstats.keys import IGNORED
from mrash_cli.io.sumstats.layouts import (
    ALLELE_PAIRS,
    COMMON_NAMES,
    LAYOUTS,
    MA_ORDER,
    MUNGED_COLUMNS,
    Layout,
)
from mrash_cli.io.text import examples, shown
from mrash_cli.io.text.names import ROW_NAMES
from mrash_cli.io.text.table import Table
from mrash_cli.io.text.values import is_number

EFFECT_KEYS = ("log_or", "beta", "or")
ALLELES_IN_ID = r"^[^:_]+[:_]\d+[:_](?P<ref>[ACGT]+)[:_/](?P<alt>[ACGT]+)(?:_b3[78])?$"
# Keys in a family are alternatives. If --columns names one, the others are not read.
_FAMILIES = (
    EFFECT_KEYS,
    ("p", "log10_p"),
    ("id", "second_id"),
    ("n", "n_eff", "half_n_eff"),
)


class StatedStudy(NamedTuple):
    """What a file says of its study outside its columns. 0 is unknown."""

    cases: float = 0.0
    samples: float = 0.0
    has_cases: bool = False


@dataclass(frozen=True)
class Header:
    """A file of summary statistics, and which of its columns holds what."""

    file: Table
    layout: Layout
    columns: dict[str, int]  # The column number of each key.
    given: Mapping[str, str]  # The column names that --columns gave, by key.
    stated: StatedStudy

    def name(self, key: str) -> str:
        """The file's own name for the column of this key."""
        return self.file.header[self.columns[key]]

    def head_counts(self) -> tuple[float, float] | None:
        """The numbers of cases and controls, where the header holds them."""
        if 0 < self.stated.cases < self.stated.samples:
            return self.stated.cases, self.stated.samples - self.stated.cases
        found = [self.file.find(name) for name in self.layout.counts_in_header]
        ends = [self.file.header[at].rpartition("_")[2] for at in found if at is not None]
        counts = [float(end) for end in ends if is_number(end) and float(end) > 0]
        return (counts[0], counts[1]) if len(counts) == 2 else None

    def stated_samples(self) -> float:
        """The size of a study without cases, where the header holds it. Otherwise NaN."""
        return self.stated.samples or math.nan

    def has_ambiguous_effect_allele(self) -> bool:
        """Whether the file looks like MungeSumstats' output, so that A1 or A2 may have the effect.

        MungeSumstats gives effects for A2, except in its files for LDSC, which have z.
        """
        if not _starts_with(self.file, MUNGED_COLUMNS) or "a1" in self.given:
            return False
        name = self.name("a1")
        return name == "A1" or (name == "A2" and "z" in self.columns)


def read_header(file: Table, given: Mapping[str, str], stated: StatedStudy) -> Header:
    """Recognise the layout and assign columns to keys. ``given`` (--columns) takes precedence."""
    if any(map(is_number, file.header)) and not given:
        raise InputError(
            f"{file.path}: its first line ({examples(file.header, 6)}) is no header. "
            "Add one that names the columns."
        )
    layout = next(layout for layout in LAYOUTS if _fits(layout, file))
    choices = _choices(layout, file)
    _apply_given(choices, given, file)
    columns = {key: found[0] for key, found in choices.items()}
    if unclear := {key: found for key, found in choices.items() if len(found) > 1}:
        rivals = "; ".join(
            f"{key} could be {' or '.join(file.header[column] for column in found)}"
            for key, found in unclear.items()
        )
        pairs = {key: file.header[columns[key]] for key in unclear}
        raise InputError(
            f"{file.path}: the header is ambiguous: {rivals}. "
            f"Say which, as in {_option({**given, **pairs})}"
        )
    if columns.keys() & set(EFFECT_KEYS):  # Then the standard errors show what INFO would.
        columns.pop("info", None)
    _check_enough(columns, given, file)
    return Header(file=file, layout=layout, columns=columns, given=given, stated=stated)


def _starts_with(file: Table, names: tuple[str, ...]) -> bool:
    """Whether the header begins with these names, ignoring the row names that R and pandas add."""
    own = file.header[1:] if file.header[0] in ROW_NAMES else file.header
    return tuple(own[: len(names)]) == names


def _fits(layout: Layout, file: Table) -> bool:
    required = [names.split("|") for names in layout.signature.split()]
    has_signature = all(file.find(*names) is not None for names in required)
    starts_right = _starts_with(file, layout.first_columns)
    return has_signature and starts_right and layout.in_file_name in Path(file.path).name


def _choices(layout: Layout, file: Table) -> dict[str, list[int]]:
    """For each key, the columns that could hold it."""
    own = {key: file.find(*names.split()) for key, names in layout.columns.items()}
    choices = {key: [column] for key, column in own.items() if column is not None}
    for key, names in COMMON_NAMES.items():
        if key not in choices and key not in layout.excluded_keys:
            free = [at for at in file.find_all(*names.split()) if at not in own.values()]
            if free:
                choices[key] = free[:1] if key == "id" else free
    if re.search(r"\.ma(\.|$)", Path(file.path).name) and len(file.header) == len(MA_ORDER):
        ordered = {key: [column] for column, key in enumerate(MA_ORDER)}
        if all(ordered.get(key) == found for key, found in choices.items()):
            return ordered
    return choices


def _apply_given(choices: dict[str, list[int]], given: Mapping[str, str], file: Table) -> None:
    """Change ``choices`` in place so that it agrees with --columns."""
    named = {}
    for key, name in given.items():
        if name.lower() == IGNORED:
            choices.pop(key, None)
        elif (column := file.find(name)) is not None:
            named[key] = column
        else:
            raise InputError(
                f"{file.path} has no column {shown(name)}, which --columns gives for {key}. "
                f"Its columns are {examples(file.header, 30)}."
            )
    if "a1" in named and named["a1"] not in choices.get("a1", [named["a1"]]):
        choices.pop("freq", None)  # The frequency is of the allele that --columns overruled.
    aside = {key for family in _FAMILIES if named.keys() & family for key in family}
    for key in list(choices):
        choices[key] = [column for column in choices[key] if column not in named.values()]
        if key in aside or not choices[key]:
            del choices[key]
    choices.update({key: [column] for key, column in named.items()})
    if "a1" in named and "a2" not in choices and "a2" not in given:
        for pair in ALLELE_PAIRS:
            both = {column for name in pair if (column := file.find(name)) is not None}
            if len(both) == 2 and named["a1"] in both:
                choices["a2"] = list(both - {named["a1"]})


def _check_enough(columns: Mapping[str, int], given: Mapping[str, str], file: Table) -> None:
    """Refuse a header that lacks the variant, the effect allele, the effect or its precision."""
    keys = columns.keys()
    lacking = []
    pairs = {}
    if "id" not in keys and not keys >= {"chr", "pos"}:
        lacking.append("the variant's ID (or chr and pos)")
        pairs["id"] = "COLUMN"
    if "a1" not in keys and not _has_alleles_only_in_id(columns, file):
        lacking.append("the effect allele")
        pairs["a1"] = "COLUMN"
        if "a2" not in keys:
            pairs["a2"] = "COLUMN"
        for pair in reversed(ALLELE_PAIRS):
            found = [file.header[at] for name in pair if (at := file.find(name)) is not None]
            if len(found) == 2:
                lacking[-1] = f"the effect allele ({found[0]} or {found[1]}: see the study's notes)"
                pairs |= {"a1": found[0], "a2": found[1]}
    has_size = bool(keys & {"z", "chisq", "p", "log10_p"})
    has_error = "se" in keys or keys >= {"ci_lower", "ci_upper"}
    if not keys & {*EFFECT_KEYS, "z"} and not ("sign" in keys and has_size):
        lacking.append("the effect (beta, or, log_or, z or sign)")
        pairs["beta"] = "COLUMN"
    if not has_size and not has_error:
        lacking.append("the standard error (or z or p)")
        pairs["se"] = "COLUMN"
    if lacking:
        raise InputError(
            f"{file.path}: the header does not show which column holds {', nor '.join(lacking)}. "
            f"Its columns are {examples(file.header, 30)}. "
            f"Name them, as in {_option({**given, **pairs})}"
        )


def _has_alleles_only_in_id(columns: Mapping[str, int], file: Table) -> bool:
    names = {name for pair in ALLELE_PAIRS for name in pair}
    if "id" not in columns or "a2" in columns or file.find(*names) is not None:
        return False
    first = file.first_row[columns["id"] :][:1]
    return any(re.match(ALLELES_IN_ID, cell) for cell in first)


def _option(pairs: Mapping[str, str]) -> str:
    return "--columns " + ",".join(f"{key}={name}" for key, name in pairs.items())
