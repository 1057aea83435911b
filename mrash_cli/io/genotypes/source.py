"""What every genotype format provides."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrash_cli.errors import InputError
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.variants.listing import Variants

logger = logging.getLogger(__name__)

Rows = NDArray[np.int64]
Values = NDArray[Any]

_USUAL_MISSING_CODES = (-999, -128, -127, -99, -9, 3, 5, 9, 99, 255, 999)


class Source(ABC):
    """One genotype file or array. ``paths`` starts with the file that holds the genotypes."""

    samples: Samples
    variants: Variants
    paths: tuple[Path, ...] = ()
    phenotype_path: Path | None = None
    packed = False
    names_samples = names_variants = True  # A plain array only numbers them.
    indexes_samples = True  # Also true of a data frame whose index is row numbers.
    _warned_of_code = False

    @abstractmethod
    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        """These variants in order, a few at a time, one row each."""

    def checked(self, dosages: Values, rows: Rows) -> Values:
        """Refuse infinity, and point out a missing-value code that stands among dosages."""
        low, high = np.fmin.reduce(dosages, axis=None), np.fmax.reduce(dosages, axis=None)
        if np.isinf(low) or np.isinf(high):
            variant, sample = np.argwhere(np.isinf(dosages))[0]
            raise InputError(
                f"{self.samples.source}: variant {shown(str(self.variants.id[rows[variant]]))} is "
                f"infinite in sample {shown(self.samples.label(sample))}. "
                "Write NaN or null for a missing value."
            )
        if not self._warned_of_code and (code := _stray_code(dosages, low, high)):
            self._warned_of_code = True
            logger.warning(
                "%s holds %d among dosages, and it is used as a number. "
                "If it marks missing calls, write NaN or null instead.",
                self.samples.source,
                code,
            )
        return dosages


def _stray_code(dosages: Values, low: float, high: float) -> float | None:
    """The one value outside the dosages' range, if programs use it for a missing call."""
    if low == -1 and high == 2:  # Up to 1, it is the coding -1/0/1.
        return None if ((dosages > -1) & (dosages < 0)).any() else low
    if low in _USUAL_MISSING_CODES and low < 0 and high <= 2:
        return None if ((dosages > low) & (dosages < -1)).any() else low
    if high in _USUAL_MISSING_CODES and high > 2 and low >= -1:
        return None if ((dosages < high) & (dosages > 2)).any() else high
    return None


def batches(rows: Rows, max_bytes: int, row_bytes: int) -> Iterator[Rows]:
    """Split rows into runs that fit in ``max_bytes``, or hold one row."""
    size = max(1, max_bytes // row_bytes)
    for start in range(0, len(rows), size):
        yield rows[start : start + size]


def fileset_prefix(path: PathLike, suffixes: tuple[str, ...]) -> str:
    """The prefix of a PLINK fileset, given itself or one of its files."""
    name = str(path)
    if not Path(name + suffixes[0]).exists():
        for suffix in suffixes:
            if name.endswith(suffix):
                return name.removesuffix(suffix)
    return name


def companion(prefix: str, suffix: str) -> Path:
    """A text file of a fileset, compressed if it exists only so."""
    choices = [Path(prefix + suffix + ending) for ending in ("", ".zst", ".gz")]
    return next((path for path in choices if path.exists()), choices[0])
