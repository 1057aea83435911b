"""How the files of fit, predict and cv bear on one another: whose they are, and who trained."""

import json
import logging
import os
from dataclasses import replace
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.tables.predictions import Predicted, read_predictions
from mrash_cli.io.tables.samples import NoSampleInCommonError, Samples, match_samples
from mrash_cli.io.text import examples, read_utf8
from mrash_cli.model.file import checksum, model_prefix
from mrash_cli.model.fitted import Model
from mrash_cli.model.tables import CV_RESULTS, FITTED
from mrash_cli.options.fit import RUNNING_ONLY
from mrash_cli.options.parsing import flag_of

logger = logging.getLogger(__name__)


def read_results(path: str) -> dict[str, Any]:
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


def _differing_flags(model: Model, results: dict[str, Any]) -> str:
    ours, theirs = model.run["options"], results.get("options", {})
    return ", ".join(flag_of(k) for k in ours if k not in RUNNING_ONLY and ours[k] != theirs.get(k))


def has_own_cv(model: Model, prefix: str) -> bool:
    """Whether the results of cv beside a model were made with its options."""
    path = prefix + CV_RESULTS
    if not os.path.isfile(path):
        return False
    if flags := _differing_flags(model, read_results(path)):
        logger.warning("%s is not shown, as that run differs in %s. Give --pred.", path, flags)
    return not flags


def comparable_across_folds(table: str, traits: dict[str, Predicted]) -> dict[str, Predicted]:
    """For a table of cv, take each fold's own level out of its scores."""
    if all(trait.folds is None for trait in traits.values()):
        return traits
    path = table.removesuffix(".tsv") + ".json"
    try:
        results = read_results(path)["traits"]
        return {name: t.without_fold_levels(results[name]["folds"]) for name, t in traits.items()}
    except (InputError, LookupError):
        logger.warning("Without its %s, the R² gain is that of PRED, not of SCORE.", path)
        return {name: replace(t, score=t.pred, baseline=0 * t.pred) for name, t in traits.items()}


def read_cv_results(path: str, model: Model) -> dict[str, dict[str, Any]]:
    """The pooled metrics of the traits whose values were those that the model was fitted on."""
    results = read_results(path)
    if flags := _differing_flags(model, results):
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
        return _current(path, read_results(path), "beta_checksum", expected)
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
        model = os.path.join(os.path.dirname(about), str(read_results(about).get("model")))
        return model_prefix(model) + FITTED
    return table if table.endswith(FITTED) else ""
