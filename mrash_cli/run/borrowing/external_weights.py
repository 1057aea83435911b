"""Other studies' weights, for ``--borrow``."""

import logging
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.tables.predictions import read_predictions
from mrash_cli.io.tables.samples import NoSampleInCommonError, Samples, match_samples
from mrash_cli.io.text import examples
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import Match, match_variants
from mrash_cli.io.variants.score_files import Score
from mrash_cli.model.coefficients import read_weights_file
from mrash_cli.model.file import model_path, model_prefix
from mrash_cli.model.optional_tables import FITTED, has_table
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_LOW_OVERLAP = 0.75  # A warning is given if less of a file's absolute weight is found.
_MAX_SCORES = 200
# The number of variants whose frequencies are compared with the cohort's.
_LEAST_COMPARED = 30
_MOST_COMPARED = 300
# Other samples of one population differ from these by a mean squared z of 1 or more. If these are
# a share q of theirs, it is 1 - q.
_SAME_SAMPLES = 0.25

# For places among the cohort's variants: the frequency of A1, and the number of alleles counted.
Frequencies = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class ExternalWeights(NamedTuple):
    """One score of a --borrow file, at the variants that the cohort has."""

    name: str  # In the summary: the file, and its trait if it has several.
    trait: str
    places: np.ndarray  # Among the cohort's variants.
    weights: np.ndarray
    has_our_frequencies: bool  # Its file gives allele frequencies that must be from this cohort.

    def named_apart_from(self, traits: list[str]) -> "ExternalWeights":
        """Rename a file that has the name of a trait to ./NAME."""
        return self._replace(name=os.path.join(".", self.name)) if self.name in traits else self

    def for_all(self, count: int) -> np.ndarray:
        """A weight for each of the cohort's ``count`` variants, with 0 where the file has none."""
        return np.bincount(self.places, self.weights, count)


class Genes(NamedTuple):
    """The names of the genes of a run with --cis-window, and of those that this shard fits."""

    of_run: list[str]
    of_shard: list[str]


def read_external_weights(
    files: tuple[str, ...], variants: Variants, frequencies: Frequencies, genes: Genes | None = None
) -> list[ExternalWeights]:
    """Every score of every file, on the alleles that the cohort counts."""
    external_weights: list[ExternalWeights] = []
    for file in dict.fromkeys(files):
        scores = read_weights_file(file)
        found = []  # The share of each score's absolute weight that the cohort's variants have.
        if not any(score.weights.any() for score in scores.values()):
            raise InputError(f"--borrow {file}: all of its weights are 0. Check the file.")
        names = {trait: file if len(scores) == 1 else f"{file}:{trait}" for trait in scores}
        if genes and not (scores := _of_genes(file, scores, genes)):
            continue
        for trait, score in scores.items():
            match = match_variants(score.variants, variants, warn=not genes)
            used = (match.rows >= 0) & (score.weights != 0)
            sizes = np.abs(score.weights)
            found.append(sizes[used].sum() / max(sizes.sum(), 1e-300))
            if used.any():
                weights = np.where(match.swapped, -score.weights, score.weights)[used]
                is_ours = not genes and _has_our_frequencies(score, match, frequencies)
                external_weights.append(
                    ExternalWeights(
                        name=names[trait],
                        trait=trait,
                        places=match.rows[used],
                        weights=weights,
                        has_our_frequencies=is_ours,
                    )
                )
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
            file,
            counted(len(scores), "score"),
            100 * share,
        )
    if len(external_weights) > _MAX_SCORES and not genes:
        raise InputError(
            f"--borrow takes up to {_MAX_SCORES} scores, not {len(external_weights):,}."
        )
    return external_weights


def _has_our_frequencies(score: Score, match: Match, frequencies: Frequencies) -> bool:
    """Whether the file's allele frequencies are closer to the cohort's than other samples' are."""
    if score.frequency is None:
        return False
    theirs = np.where(match.swapped, 1 - score.frequency, score.frequency)
    common = np.flatnonzero((match.rows >= 0) & (np.abs(theirs - 0.5) < 0.45))
    if len(common) < _LEAST_COMPARED:
        return False
    common = common[:: 1 + len(common) // _MOST_COMPARED]
    ours, alleles = frequencies(match.rows[common])
    theirs = theirs[common]
    squares = (ours - theirs) ** 2 * alleles / (theirs * (1 - theirs))
    squares = squares[~np.isnan(squares)]
    return bool(len(squares) >= _LEAST_COMPARED and squares.mean() < _SAME_SAMPLES)


def _of_genes(file: str, scores: dict[str, Score], genes: Genes) -> dict[str, Score]:
    if scores.keys().isdisjoint(genes.of_run):
        raise InputError(
            f"--borrow {file}: with --cis-window a gene borrows the score of its own name, but "
            f"none of these ({examples(list(scores))}) is named as a gene "
            f"({examples(genes.of_run)}). Give a model of genes, or a table with a column TRAIT."
        )
    return {gene: scores[gene] for gene in genes.of_shard if gene in scores}


def warn_of_shared_samples(files: tuple[str, ...], samples: Samples) -> None:
    """Warn if a borrowed model's table of fitted values names some of these samples."""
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
                file,
                counted(int(shared.sum()), "sample"),
            )
