"""The files that describe a model, which fit and merge both write."""

import hashlib
import json
import logging
from pathlib import Path
from typing import Any

import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.model import MODEL_SUFFIX, Model, write_model
from mrash_cli.io.output import Outputs, write_json, write_tsv
from mrash_cli.io.text import read_utf8
from mrash_cli.options.fitting import RUNNING_ONLY
from mrash_cli.options.parsing import flag_of

logger = logging.getLogger(__name__)

FITTED = ".fitted.tsv"
FIT_FILES = [FITTED, ".coef.tsv", ".prior.tsv", ".summary.json", MODEL_SUFFIX]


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
    write_json(outputs.path(".summary.json"), model.summary())
    # The model takes its name last, so that a workflow that sees it has all the rest.
    write_model(outputs.path(MODEL_SUFFIX), model)
    logger.info("Wrote %s%s and its tables.", outputs.prefix, MODEL_SUFFIX)


def read_cv_results(path: str, model: Model) -> dict[str, dict[str, Any]]:
    """Each trait's pooled metrics, with a warning if they are not those of this model's options."""
    text = read_utf8(path)
    try:
        results = json.loads(text)
        pooled = {name: trait["pooled"] for name, trait in results["traits"].items()}
        ours, theirs = model.run["options"], results["options"]
        differing = [
            name for name in ours if name not in RUNNING_ONLY and ours[name] != theirs[name]
        ]
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a result of mrash cv.") from error
    if differing:
        flags = ", ".join(map(flag_of, differing))
        logger.warning("%s may not describe this model: the two runs differ in %s.", path, flags)
    return pooled


def file_checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
