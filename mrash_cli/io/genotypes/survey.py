"""Finding the coding of genotypes from a sample of their values."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.coding import ROUNDING, Coding
from mrash_cli.io.genotypes.heterozygotes import warn_if_coded_2
from mrash_cli.io.genotypes.joined import Genotypes
from mrash_cli.io.genotypes.source import Rows, stray_code
from mrash_cli.io.genotypes.streaming import dosage_blocks
from mrash_cli.io.text import examples
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

# The most variants and samples whose values are looked at.
_VARIANTS = 2000
_SAMPLES = 2000
_HIGHEST_PLOIDY = 12  # The highest that is detected without --ploidy.
_ODD_SHARE = 0.05  # Up to this share of columns may be something other than genotypes.
# If this many homozygotes are expected, in all or in one sample, finding none is not chance.
MANY_HOMOZYGOTES = 20
MANY_IN_ONE_SAMPLE = 7
_LEAST_MALE_SHARE = 0.15


@dataclass(frozen=True)
class Tally:
    """Summaries of some variants' dosages over a subset of the samples, one entry per variant.

    ``called`` counts the samples with a call. The mean, minimum and maximum are NaN without any.
    """

    rows: Rows
    called: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def sampled_places(genotypes: Genotypes, count: int, most: int = _VARIANTS) -> np.ndarray:
    """Up to ``most`` indices below ``count``: evenly spaced, or the first if seeking is slow."""
    step = 1 + (count - 1) // most if count and genotypes.seeks else 1
    return np.arange(0, count, step)[:most]


def _some_samples(genotypes: Genotypes) -> Rows:
    return np.arange(0, len(genotypes.samples), 1 + (len(genotypes.samples) - 1) // _SAMPLES)


def check_heterozygotes(genotypes: Genotypes, rows: Rows) -> None:
    """Warn if heterozygotes seem to be coded 2 at these sorted rows.

    Formats that fix the coding are not checked.
    """
    if not genotypes.ploidy:
        rows = rows[~genotypes.variants.may_be_haploid[rows]]
        warn_if_coded_2(
            genotypes, rows[sampled_places(genotypes, len(rows), 500)], _some_samples(genotypes)
        )


def tally(genotypes: Genotypes, rows: Rows, samples: Rows | None = None) -> Tally:
    """Summarise the dosages at ``rows``, in any order, without any stray missing-value code."""
    samples = _some_samples(genotypes) if samples is None else samples
    order = np.argsort(rows)
    parts = [np.empty((4, 0))]
    for block in dosage_blocks(genotypes, samples, rows[order]):
        if not genotypes.ploidy and (code := stray_code(block, genotypes.reading.highest_dosage)):
            block = np.where(block == code, np.nan, block)
        called = np.count_nonzero(block == block, axis=1)
        mean = np.nansum(block, 1, np.float64) / np.where(called, called, np.nan)
        parts.append(np.array([called, mean, np.fmin.reduce(block, 1), np.fmax.reduce(block, 1)]))
    called, mean, low, high = np.hstack(parts)[:, np.argsort(order)]
    return Tally(rows=rows, called=called, mean=mean, low=low, high=high)


def find_coding(genotypes: Genotypes, rows: Rows) -> Coding | None:
    """The coding of these variants, from the format, --ploidy or the values."""
    probes = rows[:0] if genotypes.ploidy else rows[sampled_places(genotypes, len(rows))]
    coding = coding_of_values(genotypes, tally(genotypes, probes))
    on_x = rows[genotypes.variants.on_x[rows]]
    if coding and (coding.low, coding.high) == (0, 2) and len(on_x):
        coding = replace(coding, haploid_share=haploid_share(genotypes, on_x))
    return coding


def coding_of_values(genotypes: Genotypes, seen: Tally) -> Coding | None:
    """The coding that fits the range of the values seen, or None if they are not allele dosages."""
    if genotypes.ploidy:
        return Coding(genotypes.ploidy, 0, genotypes.ploidy)
    usable = (seen.called > 0) & ~_odd_columns(genotypes, seen)
    declared = genotypes.reading.ploidy
    ploidy = declared or 2
    if not usable.any():
        return Coding(ploidy, 0, ploidy, certain=False)
    low = seen.low[usable].min()
    high = seen.high[usable].max()
    if low < -ROUNDING:
        half = 1 if max(-low, high) <= 1 + ROUNDING else ploidy // 2
        coding = Coding(ploidy, -half, half)
        # Centred or scaled predictors may lie in the range too, but do not stop at its end.
        if half and coding.holds([low, high]).all() and low < ROUNDING - half:
            return coding
    elif high <= 1 + ROUNDING and ploidy > 1:
        called = seen.called[usable]
        copies = (seen.called * seen.mean)[usable]
        n_expected = np.sum(copies * np.maximum(copies - 1, 0) / (4 * np.maximum(called - 1, 1)))
        if n_expected >= MANY_HOMOZYGOTES and high > 1 - ROUNDING:
            return Coding(ploidy, 0, 1)
        # Rare alleles have no homozygotes either.
        return Coding(ploidy, 0, ploidy, certain=bool(declared))
    elif high <= ploidy + ROUNDING:
        return Coding(ploidy, 0, ploidy)
    elif not declared and high <= _HIGHEST_PLOIDY and low < ROUNDING:
        top = 2 * math.ceil((high - ROUNDING) / 2)
        if high > top - 0.25:
            return Coding(top, 0, top)
    if declared:
        raise InputError(
            f"The dosages run from {low:g} to {high:g}, which does not fit --ploidy {declared}. "
            "Correct it, or name the value that means missing with --geno-missing-code."
        )
    return None


def _odd_columns(genotypes: Genotypes, seen: Tally) -> np.ndarray:
    """A mask of the few columns that look like measurements, not genotypes. Warns of any."""
    usual = np.nan_to_num(seen.high).clip(0, _HIGHEST_PLOIDY)
    top = max(
        genotypes.reading.highest_dosage, np.quantile(usual, 1 - _ODD_SHARE) if len(usual) else 0
    )
    top = 2 * math.ceil(top / 2 - ROUNDING)
    # A whole number may be the rare top dosage of a polyploid.
    is_count = np.isin(seen.high, (3, 4, 6)) & (seen.low >= 0)
    odd = ((seen.low < -1 - ROUNDING) | (seen.high > top + ROUNDING)) & ~is_count
    at_zero = np.isin(seen.low, (-1, 0))
    if not odd.any() or odd.mean() > _ODD_SHARE or at_zero.mean() < 0.5:
        return np.zeros(len(odd), bool)
    logger.warning(
        "The values of %s do not look like genotypes, but are used as such: %s. "
        "Leave out traits and covariates with --exclude.",
        counted(int(odd.sum()), "column"),
        examples([str(name) for name in genotypes.variants.id.take(seen.rows[odd][:4])]),
    )
    return odd


def haploid_share(
    genotypes: Genotypes, rows: Rows, frequency: np.ndarray | None = None
) -> float | None:
    """The share of samples coded 0/1 at these sorted rows on X, or None if that can't be told.

    Such samples lack the homozygotes expected from ``frequency``, or by default from the allele
    frequencies in these genotypes.
    """
    chosen = sampled_places(genotypes, len(rows), 500)
    everyone = np.arange(len(genotypes.samples))
    found = np.zeros(len(everyone))
    n_expected = np.zeros(len(everyone))
    start = 0
    for block in dosage_blocks(genotypes, everyone, rows[chosen]):
        called = block == block
        own = np.nansum(block, 1) / np.maximum(2 * called.sum(1), 1)
        expected = own if frequency is None else frequency[chosen[start : start + len(block)]]
        found += (block > 1 + ROUNDING).sum(0)
        n_expected += expected**2 @ called
        start += len(block)
    male = genotypes.male
    if male is not None and n_expected[male].sum() >= MANY_IN_ONE_SAMPLE:
        return float(male.mean()) if found[male].sum() < n_expected[male].sum() / 8 else 0.0
    if male is None and np.median(n_expected) >= MANY_IN_ONE_SAMPLE:
        share = float(np.mean((found == 0) & (n_expected >= MANY_IN_ONE_SAMPLE)))
        return share if share >= _LEAST_MALE_SHARE else 0.0
    return 0.0 if genotypes.ploidy else None
