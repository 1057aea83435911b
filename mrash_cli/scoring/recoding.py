"""Converting the dosages of new genotypes to a model's coding, with checks on both.

Throughout, "ours" is the model's coding and "theirs" is that of the target: the new genotypes.
"""

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.coding import ROUNDING, Coding
from mrash_cli.io.genotypes.survey import (
    MANY_HOMOZYGOTES,
    MANY_IN_ONE_SAMPLE,
    Tally,
    coding_of_values,
    haploid_share,
    sampled_places,
    tally,
)
from mrash_cli.model.fitted import Model
from mrash_cli.scoring.overlap import Overlap
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_CHECKED = 500  # Variants to look at if their alleles are named.
_UNCHECKED = 20_000  # Variants to look at if some alleles are not.
_LEAST_VARIANTS, _LEAST_ALLELES = 50, 100  # Fewer could halve or double by chance.
_MAX_FREQUENCY_RATIO = 1.4  # Halfway, in logs, to the factor of 2 that a wrong coding gives.
_MANY_REVERSED = 0.25  # A share of reversed frequencies too large for populations to differ by.


class Conversion(NamedTuple):
    """For each model variant, its dosage is ``offset`` + ``slope`` x the target's."""

    offset: np.ndarray
    slope: np.ndarray


@dataclass(frozen=True)
class Recoding:
    """How each sample's dosages are converted to the model's coding."""

    usual: Conversion
    for_males: Conversion | None = None  # Only if males need another conversion on X.
    male: np.ndarray | None = None  # A mask over all samples of the genotypes.

    def groups(self, samples: np.ndarray) -> Iterator[tuple[np.ndarray, Conversion]]:
        """Each conversion that is needed, with the indices in ``samples`` that it applies to."""
        male = np.zeros(len(samples), bool) if self.male is None else self.male[samples]
        for members, conversion in ((~male, self.usual), (male, self.for_males)):
            if conversion and members.any():
                yield np.flatnonzero(members), conversion


def find_recoding(model: Model, overlap: Overlap, genotypes: Genotypes) -> Recoding:
    """The conversion to the model's coding. Warns of signs that the genotypes still differ."""
    match = overlap.match
    ours = model.coding
    found = np.flatnonzero(match.rows >= 0)
    found = found[np.argsort(match.rows[found])]
    probes = found[
        sampled_places(genotypes, len(found), _UNCHECKED if match.unchecked.any() else _CHECKED)
    ]
    seen = tally(genotypes, match.rows[probes])
    means = overlap.means[probes]
    if ours is None:
        if swaps := int(match.swapped.sum()):
            raise InputError(
                f"The alleles are swapped at {counted(swaps, 'variant')}, but the model's "
                "predictors were in no known coding, so those can't be converted. "
                "Make the genotypes count the model's A1."
            )
        conversion = Conversion(np.zeros(len(match.rows)), np.ones(len(match.rows)))
        _check_level(seen, seen.mean, means, np.nanmax(seen.high - seen.low, initial=0))
        return Recoding(conversion)

    ours, theirs = _codings(ours, genotypes, seen, means, match.swapped[probes])
    if match.swapped.any() and not ours.certain:
        logger.warning(
            "The model's coding is not known for sure, and is taken as %s for %s. "
            "To settle it, fit again with --ploidy, or count the model's A1 throughout.",
            ours,
            counted(int(match.swapped.sum()), "swapped variant"),
        )
    conversion = _conversion(ours, theirs, match.swapped)
    converted = conversion.offset[probes] + conversion.slope[probes] * seen.mean
    _check_level(seen, converted, means, ours.span)
    _check_alleles(
        model, overlap, genotypes, seen.called, ours.frequency(converted), ours.frequency(means)
    )
    on_x = found[overlap.variants.on_x[found]]
    if len(on_x) and ours.span == theirs.span == 2:
        return _with_males(conversion, ours, theirs, on_x, overlap, genotypes)
    return Recoding(conversion)


def _conversion(
    ours: Coding, theirs: Coding, swapped: np.ndarray, spans: tuple[int, int] | None = None
) -> Conversion:
    our_span, their_span = spans or (ours.span, theirs.span)
    slope = np.where(swapped, -our_span, our_span) / their_span
    return Conversion(ours.low + our_span * swapped - slope * theirs.low, slope)


def _codings(
    ours: Coding, genotypes: Genotypes, seen: Tally, means: np.ndarray, swapped: np.ndarray
) -> tuple[Coding, Coding]:
    """The model's coding and the target's."""
    own = coding_of_values(genotypes, seen)
    frequency = np.where(swapped, 1 - ours.frequency(means), ours.frequency(means))
    if not ours.certain:  # Too little is known to convert, but the target may settle it.
        is_as_wide = (
            own is not None and own.certain and own.low == ours.low and own.high >= ours.high
        )
        if own and is_as_wide and _frequency_ratio(ours, seen, frequency) < _MAX_FREQUENCY_RATIO:
            ours = replace(own, haploid_share=ours.haploid_share)
        return ours, ours
    if genotypes.ploidy or own is None:
        theirs = own or ours
    else:
        theirs = _likeliest(ours, own, genotypes.reading.ploidy, seen, frequency)
    if (theirs.low, theirs.high) != (ours.low, ours.high):
        has_ploidy = bool(genotypes.ploidy or genotypes.reading.ploidy)
        is_known = has_ploidy and ours.ploidy == theirs.ploidy
        logger.log(
            logging.INFO if is_known else logging.WARNING,
            "These genotypes and the model's are not coded alike, so %s is converted to %s.",
            theirs,
            ours,
        )
    return ours, theirs


def _frequency_ratio(coding: Coding, seen: Tally, frequency: np.ndarray) -> float:
    """The ratio, at least 1, between the mean frequency under a coding and that in training."""
    level = np.nansum(seen.called * (seen.mean - coding.low)) / coding.span
    low, high = sorted([max(level, 0), seen.called @ frequency])
    return float((high + 1) / (low + 1))


def _likeliest(
    ours: Coding, own: Coding, ploidy: int | None, seen: Tally, frequency: np.ndarray
) -> Coding:
    """The model's coding, unless the values rule it out or fit another far better.

    ``frequency`` is that of the target's counted alleles in training.
    """
    ends = np.array([np.fmin.reduce(seen.low, initial=1), np.fmax.reduce(seen.high, initial=0)])
    others = [own, Coding(ploidy or 2, 0, 1)]
    if not ploidy:
        others += [Coding(), Coding(4, 0, 4)]
    same = [ours] if ploidy in (None, ours.ploidy) else []
    first, *rest = [coding for coding in same + others if coding.holds(ends).all()] or [own]
    top_is_expected = seen.called @ frequency**first.ploidy >= MANY_IN_ONE_SAMPLE
    lacks_top = top_is_expected and ends[1] < first.high - ROUNDING
    lacks_bottom = ends[0] > first.low + 1 - ROUNDING
    is_informative = seen.called @ frequency >= MANY_HOMOZYGOTES
    if not is_informative or (first is ours and not lacks_top and not lacks_bottom):
        return first
    ratios = {coding: _frequency_ratio(coding, seen, frequency) for coding in (first, *rest)}
    best = min(ratios, key=ratios.__getitem__)
    return best if ratios[first] > _MAX_FREQUENCY_RATIO > ratios[best] else first


def _check_level(seen: Tally, converted: np.ndarray, means: np.ndarray, span: float) -> None:
    """Warn if the dosages lie far from the training means."""
    if len(means) < _LEAST_VARIANTS or not seen.called.any():
        return
    total = np.nansum(seen.called * converted)
    expected = seen.called @ means
    shift = (total - expected) / seen.called.sum()
    is_counts = means.min() >= 0 and expected > _LEAST_ALLELES
    if (is_counts and not 0.55 < total / expected < 1.8) or abs(shift) > span / 4 > 0:
        logger.warning(
            "The dosages lie %+.2g from their training means, on average. Check that both "
            "sets of genotypes are coded alike, and count the same allele.",
            shift,
        )


def _check_alleles(
    model: Model,
    overlap: Overlap,
    genotypes: Genotypes,
    called: np.ndarray,
    frequency: np.ndarray,
    trained: np.ndarray,
) -> None:
    """Warn if alleles are unnamed, or if frequencies suggest that the other one is counted."""
    n_trained = max(trait.summary["n_samples"] for trait in model.traits.values())
    variance = (trained * (1 - trained) + 0.01) * (1 / np.maximum(called, 1) + 1 / n_trained) / 2
    gap = np.abs(frequency - trained)
    is_reversed = (gap > 3 * np.sqrt(variance)) & (np.abs(frequency + trained - 1) < gap / 2)
    count = int(np.sum(is_reversed & (called >= 10)))
    finding = (
        f"The frequency looks reversed at {count:,} of {counted(len(gap), 'variant')} compared."
    )
    is_named = genotypes.names_variants and not _are_training_files(model, genotypes)
    is_many = count > max(_MANY_REVERSED * len(gap), 5)
    if overlap.match.unchecked.any() and (is_named or count > len(gap) / 100):
        logger.warning("%s %s", overlap.match.unchecked_warning(), finding)
    elif is_many:
        logger.warning("%s Check that the genotypes count the allele that they name.", finding)


def _are_training_files(model: Model, genotypes: Genotypes) -> bool:
    trained = {(entry["path"], entry["bytes"]) for entry in model.run.get("inputs", [])}
    return bool(genotypes.paths) and all(
        (str(path), os.path.getsize(path)) in trained for path in genotypes.paths
    )


def _with_males(
    usual: Conversion,
    ours: Coding,
    theirs: Coding,
    on_x: np.ndarray,
    overlap: Overlap,
    genotypes: Genotypes,
) -> Recoding:
    """The recoding, with a conversion for males if either side codes them 0/1 on X."""
    rows = overlap.match.rows[on_x]
    swapped = overlap.match.swapped
    male = genotypes.male
    frequency = ours.frequency(overlap.means[on_x], True)
    frequency = np.where(swapped[on_x], 1 - frequency, frequency)
    share = haploid_share(genotypes, rows, frequency) if theirs.low == 0 else 0.0
    ours_single = bool(ours.haploid_share)
    theirs_single = ours_single if share is None else share > 0
    differ = ours_single != theirs_single
    if not differ and not (ours_single and swapped[on_x].any()):
        return Recoding(usual)
    if male is None or ours.haploid_share is None:
        styles = ["0/1" if single else "0/2" for single in (theirs_single, ours_single)]
        logger.warning(
            "Males seem to be coded %s on X here, and %s. Their scores may be wrong. %s",
            styles[0],
            "the training data did not show how theirs were"
            if ours.haploid_share is None
            else f"were {styles[1]} in training",
            "Code males as 0/2 in both, or use a format that gives each sample's sex.",
        )
        return Recoding(usual)
    if not male.any():
        return Recoding(usual)
    if theirs_single:  # In the pseudoautosomal regions, males have two copies.
        on_x = on_x[~(tally(genotypes, rows, np.flatnonzero(male)).high > 1 + ROUNDING)]
    haploid = _conversion(ours, theirs, swapped, (2 - ours_single, 2 - theirs_single))
    for_males = Conversion(usual.offset.copy(), usual.slope.copy())
    for_males.offset[on_x] = haploid.offset[on_x]
    for_males.slope[on_x] = haploid.slope[on_x]
    logger.info("On X, males are converted to the model's coding of 0/%d.", 2 - ours_single)
    return Recoding(usual, for_males, male)
