"""The files that describe a model, which fit and merge both write."""

import hashlib
import logging
import math
from pathlib import Path

import pyarrow as pa

from mrash_cli.io.output import Outputs, write_json, write_tsv
from mrash_cli.model.file import MODEL_SUFFIX, write_model
from mrash_cli.model.fitted import Model

logger = logging.getLogger(__name__)

FITTED, CV_TABLE, CV_RESULTS = ".fitted.tsv", ".cv.tsv", ".cv.json"
ENRICHMENT, CORRELATIONS = ".enrichment.tsv", ".correlations.tsv"
SUMSTATS_TABLE = ".sumstats.tsv"
FIT_FILES = [
    FITTED,
    ENRICHMENT,
    CORRELATIONS,
    ".coef.tsv",
    ".prior.tsv",
    ".summary.json",
    MODEL_SUFFIX,
]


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
    outputs.outdate([FITTED, ENRICHMENT, CORRELATIONS, SUMSTATS_TABLE])
    write_json(outputs.path(".summary.json"), model.summary())
    # The model takes its name last, so that a workflow that sees it has all the rest.
    write_model(outputs.path(MODEL_SUFFIX), model)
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
            "WORTH": trait.summary["borrowed"][other],
        }
        for name, trait in model.traits.items()
        for other, genetic in trait.summary.get("genetic_correlations", {}).items()
    ]


def file_checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
