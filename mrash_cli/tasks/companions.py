"""How the files of fit, predict and cv bear on one another: whose they are, and who trained."""

import json
import logging
import os
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.model import Model, checksum, model_prefix
from mrash_cli.io.predictions import read_predictions
from mrash_cli.io.samples import NoSampleInCommonError, Samples, match_samples
from mrash_cli.io.text import examples, read_utf8
from mrash_cli.options.fitting import RUNNING_ONLY
from mrash_cli.options.parsing import flag_of
from mrash_cli.tasks.model_files import FITTED

logger = logging.getLogger(__name__)


def _read(path: str) -> dict[str, Any]:
    text = read_utf8(path)
    try:
        results = json.loads(text)
        if all(isinstance(entry, dict) for entry in results["traits"].values()):
            return dict(results)
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} was not written by mrash, or is damaged. Run its command again.")


def _current(path: str, results: dict[str, Any], key: str, expected: dict[str, str]) -> list[str]:
    present = [name for name in expected if name in results["traits"]]
    stale = {name for name in present if results["traits"][name].get(key) != expected[name]}
    if stale:
        names = examples(sorted(stale))
        logger.warning(
            "%s is from other data or another model, and is not used for %s.", path, names
        )
    return [name for name in present if name not in stale]


def read_cv_results(path: str, model: Model) -> dict[str, dict[str, Any]]:
    """The pooled metrics of the traits whose values were those that the model was fitted on."""
    results = _read(path)
    ours, theirs = model.run["options"], results.get("options", {})
    if differing := [k for k in ours if k not in RUNNING_ONLY and ours[k] != theirs.get(k)]:
        flags = ", ".join(map(flag_of, differing))
        logger.warning("%s may not describe this model: the two runs differ in %s.", path, flags)
    expected = {name: trait.summary["y_checksum"] for name, trait in model.traits.items()}
    current = _current(path, results, "y_checksum", expected)
    return {name: results["traits"][name]["pooled"] for name in current}


def traits_predicted_by(model: Model, table: str) -> list[str]:
    """The model's traits, less those that the table's JSON file shows to be another model's."""
    path = table.removesuffix(".tsv") + ".json"
    if path.endswith(".cv.json") and os.path.isfile(path):
        return list(read_cv_results(path, model))
    if path.endswith(".pred.json") and os.path.isfile(path):
        expected = {name: checksum(trait.beta) for name, trait in model.traits.items()}
        return _current(path, _read(path), "beta_checksum", expected)
    return list(model.traits)


def training_masks(fitted: str, samples: Samples) -> dict[str, np.ndarray]:
    """For each trait, which of these samples it was fitted on. Empty without the table."""
    if not os.path.isfile(fitted):
        return {}
    training, traits = read_predictions(fitted)
    try:
        rows = match_samples(samples, training)
    except NoSampleInCommonError:
        rows = np.full(len(samples), -1)
    return {name: (rows >= 0) & ~np.isnan(trait.pred[rows]) for name, trait in traits.items()}


def fitted_table_behind(table: str) -> str:
    """The fitted values of the model that made a table of predictions, or "" if that is unknown."""
    about = table.removesuffix(".tsv") + ".json"
    if about.endswith(".pred.json") and os.path.isfile(about):
        return model_prefix(str(_read(about).get("model"))) + FITTED
    return table if table.endswith(FITTED) else ""
