"""PLINK's fam and psam files, whose rows must match the genotype file one for one."""

from dataclasses import dataclass

from mrash_cli.errors import InputError
from mrash_cli.io.tables.fields import check_width
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike, read_lines

_FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
_NOT_PHENOTYPES = frozenset(["FID", "IID", "SID", "PAT", "MAT", "SEX"])


@dataclass(frozen=True)
class Pedigree:
    samples: Samples
    phenotypes: dict[str, list[str]]
    lines: list[int]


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
    tabs = all(line.count("\t") >= 5 and "\t\t" not in line for _, line in records)
    width = len(names) if names else max(5, len(records[0][1].split("\t" if tabs else None)))
    cells = []
    for number, line in records:
        words = line.split("\t" if tabs else None, width)
        if len(words) != width:
            raise InputError(
                f"{path}, line {number}: expected {width} fields, found "
                f"{len(line.split())}. Correct the line; IDs may not hold spaces."
            )
        cells += words
    columns = {
        name: [cell.strip() for cell in cells[place::width]]
        for place, name in enumerate(names or _FAM_COLUMNS[:width])
        if name in ("FID", "IID") or name.upper() not in _NOT_PHENOTYPES
    }
    samples = Samples(columns.pop("FID", None), columns.pop("IID"), str(path))
    samples.require_distinct()
    return Pedigree(samples, columns, [number for number, _ in records])
