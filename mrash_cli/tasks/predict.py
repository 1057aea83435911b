"""``mrash predict``: a model's scores and predictions for other genotypes."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from mrash_cli.engine.team import Team
from mrash_cli.io.covariates import Covariates, Term, read_covariates
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.matching import STATUSES, Match
from mrash_cli.io.model import Model, TraitModel, model_path, read_model
from mrash_cli.io.output import write_tsv
from mrash_cli.io.predictions import sample_tables
from mrash_cli.io.samples import Samples
from mrash_cli.io.variants import Variants, select_variants
from mrash_cli.options.others import PredictOptions
from mrash_cli.resources import shown_size
from mrash_cli.tasks import inputs
from mrash_cli.tasks.loading import BLOCK_BYTES
from mrash_cli.tasks.overlap import match_model
from mrash_cli.tasks.scoring import Weights, stream_scores
from mrash_cli.tasks.session import session

logger = logging.getLogger(__name__)

_PROGRAM_BYTES = 330 << 20


@dataclass(frozen=True)
class Predictions:
    """``pred`` and ``score`` map each trait to one value per sample."""

    fid: list[str]
    iid: list[str]
    pred: dict[str, np.ndarray]
    score: dict[str, np.ndarray]


def predict(
    options: PredictOptions,
    model: Model | None = None,
    array: Genotypes | None = None,
    covariates: Any = None,
) -> Predictions | None:
    """None after a dry run."""
    with session("predict", options) as current, Team(current.threads) as team:
        files = [] if model else [model_path(options.model)]
        model = (model or read_model(options.model)).choose(options.pheno_name)
        genotypes = inputs.genotypes_of(options, array)
        outputs = current.outputs([".match.tsv", ".pred.tsv"], [*files, *genotypes.paths])
        rows = np.flatnonzero(inputs.kept_samples(genotypes.samples, options.keep, options.remove))
        table = _covariates(options, model, genotypes.samples, covariates)
        baselines = [_baseline(trait, table, rows) for trait in model.traits.values()]
        if unknown := np.count_nonzero(np.isnan(baselines).any(0)):
            logger.warning("%d samples lack a covariate: they have a SCORE, but no PRED.", unknown)

        usable = select_variants(genotypes.variants, options.extract, options.exclude, options.chr)
        variants, match, places = match_model(
            model, genotypes.variants, usable, options.min_overlap
        )
        needed = _PROGRAM_BYTES + 400 * (len(genotypes.variants) + len(genotypes.samples))
        needed += 200 * sum(map(len, places)) + 8 * BLOCK_BYTES * team.threads
        needed += 8 * (team.threads + 4) * len(rows) * len(places)
        logger.info(
            "To predict: %d samples. Memory needed: about %s.", len(rows), shown_size(needed)
        )
        if options.dry_run:
            logger.info("Dry run: the inputs are in order.")
            return None

        pairs = [_weights(*pair, match) for pair in zip(model.traits.values(), places, strict=True)]
        scores = stream_scores(genotypes, rows, [weights for weights, _ in pairs], team)
        scores += np.array([constant for _, constant in pairs])[:, None]
        samples = genotypes.samples.take(rows)
        result = Predictions(
            samples.fids(),
            samples.iid,
            dict(zip(model.traits, scores + baselines, strict=True)),
            dict(zip(model.traits, scores, strict=True)),
        )
        if outputs:
            everyone = np.arange(len(rows))
            columns = {
                name: (everyone, {"PRED": result.pred[name], "SCORE": result.score[name]})
                for name in model.traits
            }
            with outputs:
                write_tsv(outputs.path(".match.tsv"), [_fates(variants, match, genotypes.variants)])
                write_tsv(
                    outputs.path(".pred.tsv"), sample_tables(samples, columns, ("PRED", "SCORE"))
                )
            logger.info("Wrote %s.pred.tsv.", outputs.prefix)
        return result


def _covariates(
    options: PredictOptions, model: Model, samples: Samples, array: Any
) -> Covariates | None:
    terms = [term for trait in model.traits.values() for term in trait.summary["covariate_terms"]]
    if array is None and not options.covar:
        if terms:
            logger.info("Without --covar, the covariates stand at their training means.")
        return None
    if not terms:
        logger.warning("The model has no covariates, so those given are not used.")
        return None
    if array is not None:
        return inputs.array_covariates(array, samples, options.covar)
    names = list(dict.fromkeys(term["covariate"] for term in terms))
    categories = list(dict.fromkeys(t["covariate"] for t in terms if t["level"] is not None))
    return read_covariates(str(options.covar), samples, names, (), options.missing_code, categories)


def _baseline(trait: TraitModel, covariates: Covariates | None, rows: np.ndarray) -> np.ndarray:
    """The intercept plus the covariates' effects."""
    terms = trait.summary["covariate_terms"]
    if covariates is None:
        values = np.array([[term["mean"] for term in terms]])
    else:
        values = covariates.evaluate([Term(t["covariate"], t["level"]) for t in terms], rows)
    effects = values @ np.array([term["effect"] for term in terms])
    return np.broadcast_to(trait.summary["intercept"] + effects, len(rows))


def _weights(trait: TraitModel, places: np.ndarray, match: Match) -> tuple[Weights, float]:
    """Weights on the new file's own A1, and what swapped and absent variants add to every score."""
    rows, swapped = match.rows[places], match.swapped[places]
    found = rows >= 0
    constant = trait.beta[~found] @ trait.mean[~found] + 2 * trait.beta[found & swapped].sum()
    used = np.flatnonzero(found & (trait.beta != 0))
    used = used[np.argsort(rows[used], kind="stable")]
    beta = np.where(swapped, -trait.beta, trait.beta)
    fill = np.where(swapped, 2 - trait.mean, trait.mean)
    return Weights(rows[used], beta[used], fill[used]), float(constant)


def _fates(variants: Variants, match: Match, target: Variants) -> pa.Table:
    rows = pa.array(match.rows, mask=match.rows < 0)
    table = variants.to_table().append_column("STATUS", pa.array(STATUSES).take(match.status))
    for name, column in (("ID", target.id), ("A1", target.a1), ("A2", target.a2)):
        table = table.append_column(f"TARGET_{name}", column.take(rows))
    return table
