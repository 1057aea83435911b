"""A model's variants that a file leaves out because its samples have the reference allele."""

import logging
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.genotypes.reference import ReferenceSource, reference_bases
from mrash_cli.io.genotypes.survey import sampled_places, tally
from mrash_cli.io.text import examples
from mrash_cli.io.variants.alleles import names_no_alleles
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import ABSENT, MISMATCHED, Match, match_variants
from mrash_cli.model.fitted import Model
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_MANY_SITES = 10  # Where so many sites are expected, finding none is no accident.
_MOST_CONFLICTS = 0.1  # The share of variants at which a FASTA file may have neither allele.


def omission_warning(
    coding: Coding | None, means: np.ndarray, match: Match, genotypes: Genotypes
) -> str | None:
    """What to tell the user, if a VCF seems to list only the sites where it is not reference."""
    sources = genotypes.sources
    found = np.flatnonzero(match.rows >= 0)
    if coding is None or not sources[-1].may_omit_reference or len(found) == len(match.rows):
        return None
    advice = "If the sites that it lacks are homozygous for REF, give --absent-is-ref."
    if any(source.has_reference_blocks for source in sources):
        return f"The file is a gVCF, with reference blocks in place of most sites. {advice}"
    found = found[sampled_places(genotypes, len(found))]
    frequency = coding.frequency(means[found])
    of_ref = np.where(match.swapped[found], frequency, 1 - frequency)
    expected = np.sum(of_ref ** (coding.ploidy * len(genotypes.samples)))
    if expected < _MANY_SITES or (tally(genotypes, match.rows[found]).high == 0).any():
        return None
    return f"The file seems to list only sites where some sample has an ALT allele. {advice}"


def with_unlisted(model: Model, genotypes: Genotypes, reference: str, least: float) -> Genotypes:
    """The genotypes, and the model's other variants with the reference allele in every sample.

    ``reference`` is "a1", "a2" or a FASTA file. ``least`` is --min-overlap.
    """
    variants, _ = model.all_variants()
    coding = model.coding
    if coding is None or names_no_alleles(variants).any():
        raise InputError("--absent-is-ref needs a model of allele dosages that names its alleles.")
    if not genotypes.ploidy and not genotypes.sources[0].may_omit_reference:
        raise InputError("--absent-is-ref needs a format that has a REF allele, such as --vcf.")
    match = match_variants(variants, genotypes.variants, warn=False)
    if reference in ("a1", "a2"):
        a1_is_ref = np.full(len(variants), reference == "a1")
        is_known = np.ones(len(variants), bool)
    else:
        a1_is_ref, is_known = _from_fasta(reference, variants)
    listed = match.rows >= 0
    if genotypes.sources[0].may_omit_reference:
        _check_reference(reference, (match.swapped != a1_is_ref)[listed & is_known])
    frequency = coding.frequency(model.all_means())
    of_ref = np.where(a1_is_ref, frequency, 1 - frequency)
    chance = (1 - of_ref ** (coding.ploidy * len(genotypes.samples))) * is_known
    covered = _covered(variants, listed, chance, least)
    filled = np.isin(match.status, (ABSENT, MISMATCHED)) & is_known & covered
    if not filled.any():
        return genotypes
    some = _counting_alt(variants.take(filled), a1_is_ref[filled])
    unlisted = ReferenceSource(genotypes.samples, some, genotypes.gaps(), genotypes.ploidy)
    return Genotypes([*genotypes.sources, unlisted], genotypes.reading)


def _counting_alt(variants: Variants, a1_is_ref: np.ndarray) -> Variants:
    """The same variants, with the non-reference allele as A1."""
    count = len(variants)
    alleles = pa.concat_arrays([variants.a1, variants.a2])
    in_a1 = np.arange(count)
    in_a2 = in_a1 + count
    a1 = alleles.take(np.where(a1_is_ref, in_a2, in_a1))
    a2 = alleles.take(np.where(a1_is_ref, in_a1, in_a2))
    return replace(variants, a1=a1, a2=a2)


def _from_fasta(path: str, variants: Variants) -> tuple[np.ndarray, np.ndarray]:
    """Whether A1 is the reference allele, and whether that could be told."""
    alleles = [
        [str(a).upper() for a in column.to_pylist()] for column in (variants.a1, variants.a2)
    ]
    lengths = np.array([max(map(len, pair)) for pair in zip(*alleles, strict=True)])
    bases = reference_bases(path, variants, lengths)
    a1_fits, a2_fits = (np.array(list(map(str.startswith, bases, own))) for own in alleles)
    present = np.array(list(map(bool, bases)))
    if not present.any() or np.mean(~(a1_fits | a2_fits)[present]) > _MOST_CONFLICTS:
        raise InputError(
            f"{path} has one of the model's alleles at only {np.sum(a1_fits | a2_fits):,} of "
            f"{counted(len(bases), 'variant')}. Check its genome build and its chromosomes' names."
        )
    is_known = a1_fits != a2_fits
    # Both alleles of an indel may fit. If REF is always the same column elsewhere, use that.
    if is_known.any() and len(set(a1_fits[is_known].tolist())) == 1:
        return np.full(len(bases), a1_fits[is_known][0]), a1_fits | a2_fits
    return a1_fits, is_known


def _check_reference(reference: str, conflicts: np.ndarray) -> None:
    if not conflicts.any():
        return
    finding = (
        f"The file's REF is not the allele that --absent-is-ref {reference} gives at "
        f"{int(conflicts.sum()):,} of {counted(len(conflicts), 'listed variant')}."
    )
    advice = "Give the reference genome that the file was called against, as a FASTA file."
    if conflicts.all() and reference in ("a1", "a2"):
        advice = f"Give --absent-is-ref {'a1' if reference == 'a2' else 'a2'}."
    if conflicts.mean() > _MOST_CONFLICTS / 10:
        raise InputError(f"{finding} {advice}")
    logger.warning("%s %s", finding, advice)


def _covered(
    variants: Variants, listed: np.ndarray, chance: np.ndarray, least: float
) -> np.ndarray:
    """Which variants lie on a chromosome that the file covers. ``chance`` is that of being listed.

    Without this check, a file of another build or of one chromosome would score as reference.
    """
    names, numbers = np.unique(variants.chromosome_keys(), return_inverse=True)
    expected = np.bincount(numbers, chance)
    found = np.bincount(numbers, listed)
    lacking = (expected >= _MANY_SITES) & (found < expected * least / 4)
    if lacking.all():
        raise InputError(
            f"The file lists {int(found.sum()):,} of the model's variants, where about "
            f"{expected.sum():,.0f} should differ from the reference. Check the genome build."
        )
    if lacking.any():
        logger.warning(
            "The file lists few or none of the model's variants on chromosome %s, so those that "
            "it lacks there are not taken for reference.",
            examples(names[lacking].tolist()),
        )
    return ~lacking[numbers]
