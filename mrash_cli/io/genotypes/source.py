"""What every genotype format provides."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrash_cli.errors import InputError
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.text.values import to_number
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.wanted import Wanted

logger = logging.getLogger(__name__)

Rows = NDArray[np.int64]
Values = NDArray[Any]

_USUAL_MISSING_CODES = (-999, -128, -127, -99, -9, -1, 3, 5, 9, 99, 255, 999)


@dataclass(frozen=True)
class Reading:
    """How to read genotypes. Each format takes what concerns it."""

    scratch: str | None = None  # The folder for temporary files.
    ploidy: int | None = None  # As the user declared it.
    missing_codes: tuple[str, ...] = ()
    vcf_field: str = "AUTO"  # "AUTO", "GT" or "DS", from --vcf-field.
    wanted: Wanted | None = None  # The variants that are needed. A reader may skip the others.
    every_record: bool = False  # Forbids the use of a VCF's index.
    highest_dosage: int = 2  # A value up to this is never taken for a missing-value code.
    # Gives the sample IDs known from other files, which show whether a matrix has samples in rows.
    sample_names: Callable[[], set[str]] = set


class Gap(NamedTuple):
    """A stretch of a gVCF in which some samples have no call."""

    chromosome: str
    start: int
    end: int
    samples: Rows


class Source(ABC):
    """One genotype file or array. ``paths`` starts with the file that holds the genotypes."""

    samples: Samples
    variants: Variants
    reading = Reading()
    paths: tuple[Path, ...] = ()
    phenotype_path: Path | None = None  # A .fam or .psam file, which may hold phenotypes.
    ploidy: int | None = None  # Set if the format fixes it. Dosages then run from 0 to it.
    male: NDArray[np.bool_] | None = None  # A mask of the male samples, if the file gives sexes.
    packed = False  # Whether ``read`` yields two-bit bed codes instead of dosages.
    seeks = True  # Whether scattered variants cost no more to read than neighbours.
    # Whether samples and variants have IDs of their own. A plain array only numbers them.
    names_samples = True
    names_variants = True
    indexes_samples = True  # Whether samples have IDs, or at least a data frame's row numbers.
    may_omit_reference = False  # Whether sites where all samples are REF may be absent, as in VCF.
    has_reference_blocks = False  # Whether it is a gVCF, with records for stretches of REF.
    gaps: tuple[Gap, ...] = ()
    _warned_of_code = False

    @abstractmethod
    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        """Yield the genotypes of these sorted variants, in blocks of variants by samples."""

    def checked(self, dosages: Values, rows: Rows) -> Values:
        """Turn missing-value codes into NaN, warn of an undeclared one, and refuse infinity."""
        for code in map(to_number, self.reading.missing_codes):
            if code is not None:
                dosages = np.where(dosages == dosages.dtype.type(code), np.nan, dosages)
        if np.isinf(dosages).any():
            variant, sample = np.argwhere(np.isinf(dosages))[0]
            raise InputError(
                f"{self.samples.source}: variant {shown(str(self.variants.id[rows[variant]]))} is "
                f"infinite in sample {shown(self.samples.label(sample))}. "
                "Write NaN or null for a missing value."
            )
        if not self._warned_of_code and (code := stray_code(dosages, self.reading.highest_dosage)):
            self._warned_of_code = True
            logger.warning(
                "%s holds %d among dosages, and it is used as a number. "
                "If it marks missing calls, give --geno-missing-code=%d.%s",
                self.samples.source,
                code,
                code,
                f" If it counts alleles, give --ploidy {code:g}." if 0 < code < 10 else "",
            )
        return dosages


def stray_code(dosages: Values, highest: int) -> float | None:
    """An outlying lowest or highest value that is a usual missing-value code, or None."""
    low = np.fmin.reduce(dosages, axis=None)
    high = np.fmax.reduce(dosages, axis=None)
    if low in _USUAL_MISSING_CODES and low < 0 and (low < -1 or high > 1):
        floor = 0 if high > 1 else -1  # Up to 1, the coding may be -1/0/1.
        return None if ((dosages > low) & (dosages < floor)).any() else low
    if high in _USUAL_MISSING_CODES and high > highest and low >= -1:
        return None if ((dosages < high) & (dosages > high - 1)).any() else high
    return None


def batches(rows: Rows, max_bytes: int, row_bytes: int) -> Iterator[Rows]:
    """Split rows into runs that fit in ``max_bytes``, or hold one row."""
    size = max(1, max_bytes // row_bytes)
    for start in range(0, len(rows), size):
        yield rows[start : start + size]


def fileset_prefix(path: PathLike, suffixes: tuple[str, ...]) -> str:
    """The prefix of a PLINK fileset, from the prefix itself or the name of one of its files."""
    name = str(path)
    if not Path(name + suffixes[0]).exists():
        for suffix in suffixes:
            if name.endswith(suffix):
                return name.removesuffix(suffix)
    return name


def companion(prefix: str, *suffixes: str) -> Path:
    """A text file of a fileset: the first of these that exists, compressed or not."""
    choices = [Path(prefix + suffix + end) for suffix in suffixes for end in ("", ".zst", ".gz")]
    return next((path for path in choices if path.exists()), choices[0])
