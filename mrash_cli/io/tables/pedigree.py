"""The fam, psam and .sample files, whose rows must match a genotype file one for one."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrash_cli.errors import InputError
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.text.decoding import read_lines
from mrash_cli.io.text.fields import WHITESPACE, check_width, split

logger = logging.getLogger(__name__)

_FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
_NOT_PHENOTYPES = frozenset(["FID", "IID", "SID", "PAT", "MAT", "SEX"])


@dataclass(frozen=True)
class Pedigree:
    """The contents of a fam or psam file, with one entry for each sample."""

    samples: Samples
    phenotypes: dict[str, list[str]]  # The cells of each phenotype column, as text.
    lines: list[int]  # Line numbers in the file.
    male: NDArray[np.bool_] | None  # None if the file gives no sexes.


def males(sexes: Sequence[str]) -> NDArray[np.bool_] | None:
    """A mask of the males, from a column of sex codes. None if it does not tell the sexes."""
    codes = {sex: sex.upper().removesuffix(".0") for sex in set(sexes)}
    male = {sex for sex, code in codes.items() if code in ("1", "M", "MALE")}
    has_females = not {"2", "F", "FEMALE"}.isdisjoint(codes.values())
    # Coded 0/1, it might be either way round.
    if not has_females and (not male or "0" in codes.values()):
        return None
    return np.array([sex in male for sex in sexes], bool)


def read_pedigree(path: PathLike) -> Pedigree:
    """Read a psam file by its header, or else the first six columns of a fam file."""
    records = [record for record in enumerate(map(str.strip, read_lines(path)), 1) if record[1]]
    names = None
    while records and records[0][1].startswith("#"):
        words = records[0][1][1:].split()
        if words[:1] == ["IID"] or words[:2] == ["FID", "IID"]:
            names = words
            del records[0]
            break
        if len(words) >= 5 and words[4] in ("0", "1", "2"):
            break  # no comment, but a sample whose FID starts with "#"
        del records[0]
    if not records:
        raise InputError(f"{path}: there are no samples. Check the file.")
    check_width(records[0][1], records[0][0], path)
    # A line of a fam file with tabs may hold spaces in its IDs.
    least = len(names) - 1 if names else 5
    tabs = all(line.count("\t") >= max(least, 1) and "\t\t" not in line for _, line in records)
    first = len(records[0][1].split("\t" if tabs else None))
    width = max(len(names) if names else 5, first)
    cells = []
    for number, line in records:
        words = line.split("\t" if tabs else None, width)
        # plink2 passes over extra fields. Between spaces, they may be the halves of an ID.
        if names and tabs:
            words = (words + [""] * width)[:width]
        if len(words) != width:
            raise InputError(
                f"{path}, line {number}: expected {width} fields, found "
                f"{len(line.split())}. Correct the line; IDs may not hold spaces."
            )
        cells += words
    columns = {
        name.upper() if name.upper() in _NOT_PHENOTYPES else name: cells[place::width]
        for place, name in enumerate(names or _FAM_COLUMNS[:width])
    }
    columns = {name: list(map(str.strip, column)) for name, column in columns.items()}
    samples = Samples(columns.get("FID"), columns["IID"], str(path))
    if "SID" in columns:
        _tell_apart(samples, columns["SID"])
    samples.require_distinct()
    phenotypes = {name: columns[name] for name in columns if name not in _NOT_PHENOTYPES}
    lines = [number for number, _ in records]
    return Pedigree(samples, phenotypes, lines, males(columns.get("SEX", [])))


def _tell_apart(samples: Samples, sids: list[str]) -> None:
    """Rename repeated samples to IID_SID in place, since no other input or output has an SID."""
    later = [row for first, row in samples.repeats() if sids[first] != sids[row]]
    for row in later:
        samples.iid[row] += f"_{sids[row]}"
    if later:
        logger.warning(
            "%s has samples that differ only in SID. The first of each keeps its IID, and the "
            "others are named IID_SID, such as %s.",
            samples.source,
            shown(samples.iid[later[0]]),
        )


def read_oxford_samples(path: PathLike) -> tuple[Samples, NDArray[np.bool_] | None]:
    """The samples of a .sample file, and a mask of the males if it gives sexes."""
    records = [(n, split(line, WHITESPACE)) for n, line in enumerate(read_lines(path), 1)]
    records = [(number, cells) for number, cells in records if cells]
    types = records[1][1] if records[1:] else []
    if types[:1] != ["0"] or not set(types) <= set("0DBCP"):
        raise InputError(
            f"{path} is not an Oxford .sample file: under its header must stand a line of column "
            "types, such as 0 0 0 D. Give the .sample file that came with the BGEN file."
        )
    names = [name.upper() for name in records[0][1]]
    for number, cells in records[1:]:
        if len(cells) != len(names):
            raise InputError(
                f"{path}, line {number}: expected {len(names)} fields, found {len(cells)}. "
                "Correct the line; IDs may not hold spaces."
            )
    columns = [[cells[place] for _, cells in records[2:]] for place in range(len(names))]
    has_families = types[1:2] == ["0"] and names[1] != "MISSING"
    if has_families:
        samples = Samples(columns[0], columns[1], str(path))
    else:
        samples = Samples(None, columns[0], str(path))
    return samples, males(columns[names.index("SEX")] if "SEX" in names else [])
