"""How much of a model is found in other genotypes, and whether that is enough."""

import logging
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.genotypes.reference import ReferenceSource
from mrash_cli.io.genotypes.survey import coding_of_values, tally
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import examples, shown
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import (
    REFERENCE,
    STATUSES,
    Match,
    frequency_evidence,
    match_variants,
)
from mrash_cli.model.fitted import Model
from mrash_cli.scoring.sums import Weights
from mrash_cli.scoring.unlisted import omission_warning
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_CALL_SAMPLE = 2000  # A sample's call rate is estimated from at most this many variants.
_LEAST_FOR_FREQUENCIES = 20  # Samples. With fewer, each one's own call would choose its strand.


class Overlap(NamedTuple):
    """A model's variants, matched with those of the genotypes to be scored."""

    variants: Variants  # Each variant of any trait, once.
    means: np.ndarray  # The mean dosage of each in training.
    match: Match  # Where each is in the genotypes.
    places: list[np.ndarray]  # For each trait, the indices of its variants in ``variants``.
    shares: dict[str, tuple[float, float]]  # Each trait's share found, by count and by |BETA|.


def match_model(model: Model, genotypes: Genotypes, usable: np.ndarray, least: float) -> Overlap:
    """Find the model's variants among the genotypes' rows ``usable``.

    Raises InputError if the share found is below ``least``, which is --min-overlap.
    """
    variants, rows = model.all_variants()
    means = model.all_means()
    target = genotypes.variants
    evidence = partial(_strand_evidence, model.coding, means, genotypes, usable)
    match = match_variants(variants, target.take(usable), evidence, warn=False)
    match = replace(match, rows=np.where(match.rows >= 0, usable[match.rows], -1))
    match.warn_of_moves()
    if isinstance(filled := genotypes.sources[-1], ReferenceSource):
        match.status[match.rows >= len(target) - len(filled.variants)] = REFERENCE
    counts = zip(np.bincount(match.status, minlength=len(STATUSES)), STATUSES, strict=True)
    by_status = ", ".join(f"{count} {status}" for count, status in counts if count)
    logger.info("Model variants: %s.", by_status)

    places = [np.searchsorted(rows, trait.rows) for trait in model.traits.values()]
    shares = {}
    for (name, trait), own in zip(model.traits.items(), places, strict=True):
        found = match.rows[own] >= 0
        weight = np.abs(trait.beta)
        if weight.any():
            by_count = found[weight > 0].mean()
            by_weight = 1 - weight[~found].sum() / weight.sum()
        else:
            by_count = by_weight = found.mean()
        shares[name] = (by_count, by_weight)
    short = [name for name, pair in shares.items() if min(pair) < least - 1e-12]
    if model.run["options"].get("cis_window") is None:
        name = min(shares, key=lambda name: min(shares[name]))
        subject = f"trait {shown(name)}"
        by_count, by_weight = shares[name]
    else:  # Among thousands of genes, a few with poor cover must not stop the rest.
        subject = "the average gene"
        by_count, by_weight = np.mean(list(shares.values()), axis=0)
    overlap = f"Overlap for {subject}: {by_count:.1%} by count, {by_weight:.1%} by weight"
    if warning := omission_warning(model.coding, means, match, genotypes):
        if least > 0:
            raise InputError(f"{overlap}. {warning} If not, give --min-overlap 0.")
        logger.warning("%s", warning)
    if min(by_count, by_weight) < least - 1e-12:
        hint = ""
        if genotypes.sources[-1].may_omit_reference:
            hint = " If the file lists only non-reference sites, give --absent-is-ref."
        if len(short) < len(shares) and model.is_from_sumstats:
            enough = examples([own for own in shares if own not in short])
            hint += f" There is enough for {enough}: choose with --pheno-name."
        lost = _described(variants.take(np.flatnonzero(match.rows < 0)[:4]))
        raise InputError(
            f"{overlap}, below --min-overlap {least:g} ({by_status}).\nNot found: {lost}; the "
            f"genotypes have {_described(target.take(usable[:4]))}. Check IDs, alleles and build."
            + hint
        )
    is_whole = by_count == 1 and not short
    message = "%s." if is_whole else "%s. The rest count as their training means."
    logger.log(logging.INFO if is_whole else logging.WARNING, message, overlap)
    if short:
        logger.warning(
            "The overlap is below --min-overlap for %s: %s.",
            counted(len(short), "gene"),
            examples(short),
        )
    return Overlap(variants=variants, means=means, match=match, places=places, shares=shares)


def _strand_evidence(
    coding: Coding | None,
    means: np.ndarray,
    genotypes: Genotypes,
    usable: np.ndarray,
    rows: np.ndarray,
    target_rows: np.ndarray,
) -> np.ndarray:
    """What allele frequencies say about the strand of each pair of variants; 0 if nothing."""
    if coding is None or len(genotypes.samples) < _LEAST_FOR_FREQUENCIES:
        return np.zeros(len(rows))
    seen = tally(genotypes, usable[target_rows])
    theirs = coding_of_values(genotypes, seen)
    if theirs is None or not theirs.certain:
        return np.zeros(len(rows))
    # Counting one allele for each sample allows for inbred lines.
    return frequency_evidence(
        coding.frequency(means[rows]), theirs.frequency(seen.mean), seen.called
    )


def _described(variants: Variants) -> str:
    rows = variants.to_table().to_pylist()
    return examples([f"{v['ID']} {v['A1']}/{v['A2']}" if v["A1"] else str(v["ID"]) for v in rows])


def call_counters(match: Match) -> list[Weights]:
    """Two scores whose difference is a sample's share of missing calls, at some of the variants."""
    rows = np.sort(match.rows[match.rows >= 0])
    rows = rows[:: 1 + len(rows) // _CALL_SAMPLE]
    beta = np.ones(len(rows)) / max(len(rows), 1)
    return [Weights(rows, beta, np.full(len(rows), fill)) for fill in (1.0, 0.0)]


def check_calls(missing: np.ndarray, samples: Samples, least: float) -> None:
    """Log the share of missing calls, and warn of samples whose call rate is below ``least``."""
    level = logging.INFO if missing.mean() >= 5e-4 else logging.DEBUG
    logger.log(
        level, "About %.1f%% of the calls are missing, and count as means.", 100 * missing.mean()
    )
    if len(poor := np.flatnonzero(1 - missing < least - 1e-6)):
        logger.warning(
            "The call rate at the variants found is below %.0f%% for %s, such as %s. "
            "Such scores lean towards the mean.",
            100 * least,
            counted(len(poor), "sample"),
            shown(samples.label(poor[0])),
        )
