"""Which of a trait's variants are exported, and their weights in other tools' units."""

import logging
from dataclasses import dataclass

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.text import shown
from mrash_cli.io.variants.listing import Variants
from mrash_cli.model.fitted import Model, TraitModel

logger = logging.getLogger(__name__)

_UNKNOWN = frozenset([None, "", ".", "0"])


@dataclass(frozen=True)
class Weights:
    """One trait's exported variants. Each array has an entry for each of them."""

    places: np.ndarray  # The index among the trait's variants.
    variants: Variants
    beta: np.ndarray  # The weight of a dosage from 0 to 2, which the other tools read.
    frequency: np.ndarray  # The frequency of A1 in training.

    def has_distinct_ids(self) -> bool:
        ids = set(self.variants.id.to_pylist())
        return len(ids) == len(self.beta) and not ids & {None, "", "."}


def exported_coding(model: Model) -> Coding:
    """The model's coding, with a warning if it makes the exported weights differ from BETA."""
    if (coding := model.coding) is None:
        raise InputError("The model was not fitted on allele dosages, so other tools can't use it.")
    if (coding.low, coding.high) != (0, 2):
        logger.warning(
            "The model was fitted on dosages coded %s, and other tools read 0 to 2. The exported "
            "weights are therefore %g times BETA%s.",
            coding,
            coding.span / 2,
            ", and their sum differs from SCORE by a constant" if coding.low else "",
        )
    if coding.haploid_share:
        logger.warning("The model takes males as 0/1 on X. Code them so when using its weights.")
    return coding


def weights_of(name: str, trait: TraitModel, coding: Coding, most: int | None) -> Weights:
    """The variants with a nonzero BETA, cut to the ``most`` that explain the most variance."""
    places = np.flatnonzero(trait.beta)
    is_haploid_in_males = trait.variants.on_x if coding.haploid_share else False
    frequency = coding.frequency(trait.mean, is_haploid_in_males)
    if most is not None and len(places) > most:
        explained = (trait.beta**2 * frequency * (1 - frequency))[places]
        places = np.sort(places[np.argsort(-explained, kind="stable")[:most]])
    variants = trait.variants.take(places)
    if _UNKNOWN & {*variants.a1.unique().to_pylist(), *variants.a2.unique().to_pylist()}:
        raise InputError(
            f"Trait {shown(name)} has variants with unknown alleles, which other tools can't "
            "match. Fit it on genotypes that give A1 and A2."
        )
    if not coding.holds(trait.mean[places]).all():
        raise InputError(f"Trait {shown(name)} was not fitted on allele dosages from {coding}.")
    return Weights(places, variants, trait.beta[places] * coding.span / 2, frequency[places])
