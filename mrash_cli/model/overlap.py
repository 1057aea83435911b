"""How much of a model is found in other genotypes, and whether that is enough."""

import logging
from typing import NamedTuple

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.streaming import dosage_blocks
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import examples, shown
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import STATUSES, Match, match_variants
from mrash_cli.model.fitted import Model, TraitModel
from mrash_cli.model.scoring import Weights

logger = logging.getLogger(__name__)

_CODING_SAMPLE, _CALL_SAMPLE = 500, 2000  # Variants.
_LEAST_ALLELES = 100  # Fewer could halve or double by chance.


class Overlap(NamedTuple):
    variants: Variants  # Those of all traits.
    match: Match
    places: list[np.ndarray]  # Each trait's, among ``variants``.
    shares: dict[str, tuple[float, float]]  # Found of each trait, by count and by weight.


def match_model(model: Model, target: Variants, usable: np.ndarray, least: float) -> Overlap:
    """Match among rows ``usable``, and refuse less than a share ``least``."""
    variants, rows = model.all_variants()
    match = match_variants(variants, target.take(usable))
    match = Match(np.where(match.rows >= 0, usable[match.rows], -1), match.swapped, match.status)
    counts = np.bincount(match.status, minlength=len(STATUSES))
    fates = ", ".join(f"{count} {status}" for count, status in zip(counts, STATUSES, strict=True))
    logger.info("Model variants: %s.", fates)

    places = [np.searchsorted(rows, trait.rows) for trait in model.traits.values()]
    shares = {}
    for (name, trait), own in zip(model.traits.items(), places, strict=True):
        found, weight = match.rows[own] >= 0, np.abs(trait.beta)
        counted = weight > 0 if weight.any() else np.ones(len(own), bool)
        by_count = found[counted].mean()
        shares[name] = (
            by_count,
            (1 - weight[~found].sum() / weight.sum() if weight.any() else by_count),
        )
    short = [name for name, pair in shares.items() if min(pair) < least - 1e-12]
    if model.run["options"].get("cis_window") is None:
        name = min(shares, key=lambda name: min(shares[name]))
        subject, (by_count, by_weight) = f"trait {shown(name)}", shares[name]
    else:  # Among thousands of genes, a few with poor cover must not stop the rest.
        subject, (by_count, by_weight) = "the average gene", np.mean(list(shares.values()), axis=0)
    overlap = f"Overlap for {subject}: {by_count:.1%} by count, {by_weight:.1%} by weight"
    if min(by_count, by_weight) < least - 1e-12:
        lost = _described(variants.take(np.flatnonzero(match.rows < 0)[:4]))
        raise InputError(
            f"{overlap}, below --min-overlap {least:g} ({fates}).\nNot found: {lost}; the "
            f"genotypes have {_described(target.take(usable[:4]))}. Check IDs, alleles and build."
        )
    is_whole = by_count == 1 and not short
    message = "%s." if is_whole else "%s. The rest count as their training means."
    logger.log(logging.INFO if is_whole else logging.WARNING, message, overlap)
    if short:
        logger.warning("%d genes are below --min-overlap, such as %s.", len(short), examples(short))
    return Overlap(variants, match, places, shares)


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
    logger.info("About %.1f%% of the calls are missing, and count as means.", 100 * missing.mean())
    if len(poor := np.flatnonzero(1 - missing < least - 1e-6)):
        logger.warning(
            "%d samples have calls at less than %.0f%% of the variants found, such as %s. "
            "Their scores lean towards the mean.",
            *(len(poor), 100 * least, shown(samples.label(poor[0]))),
        )


def check_coding(trait: TraitModel, own: np.ndarray, match: Match, genotypes: Genotypes) -> None:
    """Warn if the dosages lie far from the training means, as -1/0/1 or 0/1 do from 0/1/2."""
    found = np.flatnonzero(match.rows[own] >= 0)
    # Only a bed file gives variants from all over at no more cost than neighbours.
    found = found[:: 1 + len(found) // _CODING_SAMPLE * genotypes.packed][:_CODING_SAMPLE]
    found = found[np.argsort(match.rows[own][found])]
    if len(found) < _CODING_SAMPLE // 10:
        return
    samples = np.arange(min(len(genotypes.samples), 1000))
    dosages = np.vstack(list(dosage_blocks(genotypes, samples, match.rows[own][found])))
    swapped, called = match.swapped[own][found, None], ~np.isnan(dosages)
    if not called.any():
        return
    if swapped.any() and not genotypes.packed and dosages[called].max() <= 1:
        logger.warning(
            "No dosage is above 1, yet swapped variants count as 2 - g. "
            "Code markers as 0 and 2, or count the model's A1 throughout."
        )
    means = np.broadcast_to(trait.mean[found, None], dosages.shape)[called]
    dosages = np.where(swapped, 2 - dosages, dosages)[called]
    shift = (dosages - means).mean()
    is_counts = means.min() >= 0 and means.sum() > _LEAST_ALLELES
    is_rescaled = is_counts and not 0.55 < dosages.sum() / means.sum() < 1.8
    if is_rescaled or abs(shift) > np.ptp(dosages) / 4 > 0:
        logger.warning(
            "The dosages lie %+.2g from their training means, on average. Check that both "
            "sets of genotypes are coded alike, and count the same allele.",
            shift,
        )
