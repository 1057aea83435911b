"""Weights to start from or to borrow, from a model or a table."""

import logging

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.text import examples, shown
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import match_variants
from mrash_cli.io.variants.score_files import Score, read_score_file
from mrash_cli.model.file import is_model_file, model_path, read_model
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)


def read_weights_file(name: str, sparse_part: bool = False) -> dict[str, Score]:
    """Each trait of a model, or each score of a table. ``sparse_part`` prefers BETA_SPARSE."""
    path = model_path(name)
    if not is_model_file(path):
        return read_score_file(name, sparse_part)
    model = read_model(path)
    # The means of a fit from summary statistics are those of its LD panel.
    coding = None if model.run["options"].get("sumstats") else model.coding
    return {
        name: Score(
            trait.variants,
            trait.beta_sparse if sparse_part else trait.beta,
            coding.frequency(trait.mean) if coding else None,
        )
        for name, trait in model.traits.items()
    }


def read_start(
    name: str, traits: list[str], variants: Variants, sparse_part: bool, every_trait: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Starting effects from the file ``name``: for each trait, rows of ``variants`` and values.

    With ``sparse_part``, BETA_SPARSE is taken where there is one. A trait that the file lacks
    starts from zero, unless ``every_trait`` is set: then it takes the file's only set of weights,
    and it is an error if there are several.
    """
    found = read_weights_file(name, sparse_part)
    starts = []
    for trait in traits:
        if trait not in found and not every_trait:
            logger.info("%s has no trait %s, which starts from zero.", name, shown(trait))
            starts.append((np.empty(0, np.int64), np.empty(0)))
            continue
        if trait not in found and len(found) != 1:
            raise InputError(f"{name} has no trait {shown(trait)}, only {examples(list(found))}.")
        effects = found.get(trait) or next(iter(found.values()))
        match = match_variants(effects.variants, variants)
        used = match.rows >= 0
        signs = np.where(match.swapped, -1, 1)
        if not used.any():
            ids = examples([str(label) for label in effects.variants.id[:4]])
            raise InputError(f"{name}: none of its variants ({ids}) is among those to fit.")
        logger.info(
            "%s: %d of %s matched.", name, used.sum(), counted(len(used), "starting effect")
        )
        starts.append((match.rows[used], signs[used] * effects.weights[used]))
    return starts
