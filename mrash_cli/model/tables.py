"""The files that describe a model, which fit and merge both write."""

import logging
import math

import pyarrow as pa

from mrash_cli.io.output import Outputs, write_json, write_tsv
from mrash_cli.model.file import MODEL_SUFFIX, write_model
from mrash_cli.model.fitted import Model
from mrash_cli.model.optional_tables import (
    CORRELATIONS,
    ENRICHMENT,
    FILLED,
    FITTED,
    SUMSTATS_TABLE,
    remove_outdated,
)

logger = logging.getLogger(__name__)

CV_TABLE, CV_RESULTS = ".cv.tsv", ".cv.json"


def fit_files(sumstats: object, annot: object, joint: object) -> list[str]:
    """The suffixes of the files of a fit, given whether it has each of these options."""
    suffixes = [".coef.tsv", ".prior.tsv", ".summary.json", MODEL_SUFFIX]
    suffixes.append(SUMSTATS_TABLE if sumstats else FITTED)
    if annot:
        suffixes.append(ENRICHMENT)
    if joint:
        suffixes += [CORRELATIONS, FILLED]
    return suffixes


def write_model_files(outputs: Outputs, model: Model) -> None:
    prior: dict[str, list[object]] = {"TRAIT": [], "K": [], "VARIANCE": [], "PI": []}
    for name, trait in model.traits.items():
        count = len(trait.summary["grid"])
        prior["TRAIT"] += [name] * count
        prior["K"] += range(1, count + 1)
        prior["VARIANCE"] += trait.summary["grid"]
        prior["PI"] += trait.summary["pi"]
    write_tsv(outputs.path(".coef.tsv"), model.tables())
    write_tsv(outputs.path(".prior.tsv"), [pa.table(prior)])
    for suffix, rows in ((ENRICHMENT, _enrichment(model)), (CORRELATIONS, _correlations(model))):
        if rows:
            write_tsv(outputs.path(suffix), [pa.Table.from_pylist(rows)])
    checksums = remove_outdated(outputs)
    write_json(outputs.path(".summary.json"), model.summary())
    # The model file appears last, so that a workflow that sees it has all the rest.
    write_model(outputs.path(MODEL_SUFFIX), model, checksums)
    logger.info("Wrote %s%s and its tables.", outputs.prefix, MODEL_SUFFIX)


def _enrichment(model: Model) -> list[dict[str, object]]:
    return [
        {
            "TRAIT": name,
            "ANNOTATION": annotation,
            "ENRICHMENT": math.exp(min(entry["log_odds"] or 0, 700)),
        }
        | {key.upper(): value for key, value in entry.items()}
        for name, trait in model.traits.items()
        for annotation, entry in trait.summary.get("enrichment", {}).items()
    ]


def _correlations(model: Model) -> list[dict[str, object]]:
    return [
        {
            "TRAIT": name,
            "OTHER": other,
            "GENETIC": genetic,
            "GENETIC_SE": trait.summary["genetic_correlation_se"][other],
            "NOISE": trait.summary["noise_correlations"][other],
            "WORTH": trait.summary.get("borrowed", {}).get(other),
            "NOISE_SE": trait.summary["noise_correlation_se"][other],
        }
        for name, trait in model.traits.items()
        for other, genetic in trait.summary.get("genetic_correlations", {}).items()
    ]
