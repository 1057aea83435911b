"""Other studies' weights, for ``--borrow``."""

import logging
from typing import NamedTuple

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.tables.predictions import read_predictions
from mrash_cli.io.tables.samples import NoSampleInCommonError, Samples, match_samples
from mrash_cli.io.text import examples
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import match_variants
from mrash_cli.io.variants.score_files import Score
from mrash_cli.model.coefficients import read_weights_file
from mrash_cli.model.file import model_path, model_prefix
from mrash_cli.model.optional_tables import FITTED, has_table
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


class Genes(NamedTuple):
    of_run: list[str]
    of_shard: list[str]


def read_loans(
    files: tuple[str, ...], variants: Variants, genes: Genes | None = None
) -> list[Loan]:
    """Every score of every file, on the alleles that the cohort counts."""
    loans: list[Loan] = []
    for file in dict.fromkeys(files):
        scores, found = read_weights_file(file), []
        if not any(score.weights.any() for score in scores.values()):
            raise InputError(f"--borrow {file}: all of its weights are 0. Check the file.")
        names = {trait: file if len(scores) == 1 else f"{file}:{trait}" for trait in scores}
        if genes and not (scores := _of_genes(file, scores, genes)):
            continue
        for trait, score in scores.items():
            match = match_variants(score.variants, variants, warn=not genes)
            used, sizes = (match.rows >= 0) & (score.weights != 0), np.abs(score.weights)
            found.append(sizes[used].sum() / max(sizes.sum(), 1e-300))
            if used.any():
                weights = np.where(match.swapped, -score.weights, score.weights)[used]
                loans.append(Loan(names[trait], trait, match.rows[used], weights))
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
    if len(loans) > _MAX_SCORES and not genes:
        raise InputError(f"--borrow takes up to {_MAX_SCORES} scores, not {len(loans):,}.")
    return loans


def _of_genes(file: str, scores: dict[str, Score], genes: Genes) -> dict[str, Score]:
    if scores.keys().isdisjoint(genes.of_run):
        raise InputError(
            f"--borrow {file}: with --cis-window a gene borrows the score of its own name, but "
            f"none of these ({examples(list(scores))}) is named as a gene "
            f"({examples(genes.of_run)}). Give a model of genes, or a table with a column TRAIT."
        )
    return {gene: scores[gene] for gene in genes.of_shard if gene in scores}


def warn_of_shared_samples(files: tuple[str, ...], samples: Samples) -> None:
    """A model's fitted values name its training samples."""
    for file in files:
        prefix = model_prefix(model_path(file))
        if not has_table(prefix, FITTED):
            continue
        theirs, traits = read_predictions(prefix + FITTED)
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
