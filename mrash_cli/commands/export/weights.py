"""The variants of a trait that are worth exporting."""

import logging
from dataclasses import dataclass

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.text import shown
from mrash_cli.io.variants.chromosomes import normalise_chromosome
from mrash_cli.io.variants.listing import Variants
from mrash_cli.model.fitted import TraitModel

logger = logging.getLogger(__name__)

_UNKNOWN = frozenset([None, "", ".", "0"])


@dataclass(frozen=True)
class Weights:
    places: np.ndarray  # Among the trait's variants.
    variants: Variants
    beta: np.ndarray
    frequency: np.ndarray  # Of A1.

    def chromosomes(self, human: bool) -> list[str]:
        """As plink2 and the PGS Catalog spell them: for humans X, not 23."""
        letters = {normalise_chromosome(name, human): name for name in ("X", "Y", "XY", "MT")}
        names = self.variants.chromosome.to_pylist()
        keys = {name: normalise_chromosome(name, human) for name in set(names)}
        return [letters.get(keys[name], keys[name]) for name in names]

    def has_distinct_ids(self) -> bool:
        ids = set(self.variants.id.to_pylist())
        return len(ids) == len(self.beta) and not ids & {None, "", "."}


def weights_of(name: str, trait: TraitModel, most: int | None) -> Weights:
    """Those with an effect; past ``most``, those whose effects explain the most."""
    places, frequency = np.flatnonzero(trait.beta), trait.mean / 2
    if most is not None and len(places) > most:
        explained = (trait.beta**2 * frequency * (1 - frequency))[places]
        places = np.sort(places[np.argsort(-explained, kind="stable")[:most]])
    variants = trait.variants.take(places)
    if _UNKNOWN & {*variants.a1.unique().to_pylist(), *variants.a2.unique().to_pylist()}:
        raise InputError(
            f"Trait {shown(name)} has variants with unknown alleles, which other tools can't "
            "match. Fit it on genotypes that give A1 and A2."
        )
    if (np.abs(frequency[places] - 0.5) > 0.5 + 1e-6).any():
        raise InputError(f"Trait {shown(name)} was not fitted on allele dosages from 0 to 2.")
    return Weights(places, variants, trait.beta[places], np.clip(frequency[places], 0, 1))
