"""Other studies' weights, for ``--borrow``."""

import logging
import os
from typing import NamedTuple

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.tables.predictions import read_predictions
from mrash_cli.io.tables.samples import NoSampleInCommonError, Samples, match_samples
from mrash_cli.io.text import examples
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import match_variants
from mrash_cli.model.coefficients import read_weights_file
from mrash_cli.model.file import model_path, model_prefix
from mrash_cli.model.tables import FITTED
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_LOW_OVERLAP = 0.75  # By weight.
_MAX_SCORES = 200


class Loan(NamedTuple):
    name: str
    trait: str
    places: np.ndarray  # Among the cohort's variants.
    weights: np.ndarray

    def spread(self, count: int) -> np.ndarray:
        return np.bincount(self.places, self.weights, count)


def read_loans(files: tuple[str, ...], variants: Variants, is_per_gene: bool) -> list[Loan]:
    """Every score of every file, on the alleles that the cohort counts."""
    loans: list[Loan] = []
    for file in dict.fromkeys(files):
        scores, found = read_weights_file(file), []
        for trait, score in scores.items():
            match = match_variants(score.variants, variants, warn=not is_per_gene)
            used, sizes = (match.rows >= 0) & (score.weights != 0), np.abs(score.weights)
            found.append(sizes[used].sum() / max(sizes.sum(), 1e-300))
            if used.any():
                weights = np.where(match.swapped, -score.weights, score.weights)[used]
                name = file if len(scores) == 1 else f"{file}:{trait}"
                loans.append(Loan(name, trait, match.rows[used], weights))
        if not any(found):
            ids = [str(label) for score in scores.values() for label in score.variants.id[:4]]
            raise InputError(
                f"--borrow {file}: none of its weighted variants ({examples(ids)}) is among those "
                "to fit. Check the IDs, the alleles and the genome build."
            )
        share = float(np.mean(found))
        logger.log(
            logging.WARNING if share < _LOW_OVERLAP else logging.INFO,
            "--borrow %s: %s, with %.1f%% of the weight found among the variants to fit.",
            *(file, counted(len(scores), "score"), 100 * share),
        )
    if len(loans) > _MAX_SCORES and not is_per_gene:
        raise InputError(f"--borrow takes up to {_MAX_SCORES} scores, not {len(loans):,}.")
    return loans


def warn_of_shared_samples(files: tuple[str, ...], samples: Samples) -> None:
    """A model's fitted values name its training samples."""
    for file in files:
        if not os.path.isfile(table := model_prefix(model_path(file)) + FITTED):
            continue
        theirs, traits = read_predictions(table)
        try:
            rows = match_samples(samples, theirs)
        except NoSampleInCommonError:
            continue
        shared = np.zeros(len(samples), bool)
        for trait in traits.values():
            shared |= (rows >= 0) & ~np.isnan(trait.pred[rows])
        if shared.any():
            logger.warning(
                "--borrow %s was fitted on %s with the same ID as here. If they are the same, its "
                "weights look better than they are, to the fit and to cv alike. Leave them out of "
                "one fit, or fit the traits together with --joint.",
                *(file, counted(int(shared.sum()), "sample")),
            )
