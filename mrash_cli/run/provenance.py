"""Which model a table of predictions came from, and which of its samples trained that model."""

import json
import logging
import os
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.tables.predictions import Predicted, log_odds_of, read_predictions
from mrash_cli.io.tables.samples import NoSampleInCommonError, Samples, match_samples
from mrash_cli.io.text import examples
from mrash_cli.io.text.decoding import read_utf8
from mrash_cli.model.file import checksum, model_prefix
from mrash_cli.model.fitted import Model
from mrash_cli.model.optional_tables import FITTED, has_table
from mrash_cli.model.tables import CV_RESULTS
from mrash_cli.options.fit import RUNNING_ONLY
from mrash_cli.options.parsing import flag_of
from mrash_cli.wording import count_level, counted

logger = logging.getLogger(__name__)

# The mean squared difference of two scores, over their variance. It is 2 for unrelated samples,
# and for one sample it is about the share of the model that its new genotypes lack.
_SAME_SAMPLE = 0.75
_ENOUGH_TO_CENTRE = 10  # From so many samples on, a shift of all their scores is ignored.


def read_results(path: str) -> dict[str, Any]:
    """The JSON file of a fit, predict or cv run."""
    text = read_utf8(path)
    try:
        results = json.loads(text)
        if all(isinstance(entry, dict) for entry in results["traits"].values()):
            return dict(results)
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} was not written by mrash, or is damaged. Run its command again.")


def read_cv_results(path: str, model: Model) -> dict[str, dict[str, Any]]:
    """The pooled metrics of the traits whose values were those that the model was fitted on."""
    results = read_results(path)
    return {
        name: results["traits"][name]["pooled"] for name in _cross_validated(path, results, model)
    }


class PredictionTable:
    """A pred, cv or fitted table, and what the JSON file beside it says of it."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._json = path.removesuffix(".tsv") + ".json"

    @cached_property
    def _results(self) -> dict[str, Any]:
        return read_results(self._json)

    def _has(self, suffix: str) -> bool:
        return self._json.endswith(suffix) and os.path.isfile(self._json)

    def is_cv_of(self, model: Model) -> bool:
        """Whether it is a table of cv, made with the model's options."""
        if not self._has(CV_RESULTS) or not os.path.isfile(self.path):
            return False
        if flags := _differing_flags(model, self._results):
            logger.warning(
                "%s is not shown, as that run differs in %s. To show it anyway, give --pred.",
                self._json,
                flags,
            )
        return not flags

    def comparable_across_folds(self, traits: dict[str, Predicted]) -> dict[str, Predicted]:
        """For a table of cv, subtract from each fold's scores their mean in its training set."""
        if all(trait.folds is None for trait in traits.values()):
            return traits
        try:
            about = self._results["traits"]
            return {name: t.without_fold_levels(about[name]["folds"]) for name, t in traits.items()}
        except (InputError, LookupError):
            logger.warning("Without %s, the R² gain is that of PRED, not of SCORE.", self._json)
            return {name: _with_pred_as_score(trait) for name, trait in traits.items()}

    def about_traits(self) -> dict[str, dict[str, Any]]:
        """Each trait's entry in the JSON file, which tells its family. Empty without one."""
        try:
            if self.path.endswith(FITTED):
                return read_results(self.path.removesuffix(FITTED) + ".summary.json")["traits"]
            return self._results["traits"]
        except InputError:
            return {}

    def traits_predicted_by(self, model: Model) -> list[str]:
        """The model's traits, less those that the JSON file shows to be another model's."""
        if self._has(CV_RESULTS):
            return _cross_validated(self._json, self._results, model)
        if self._has(".pred.json"):
            expected = {name: checksum(trait.beta) for name, trait in model.traits.items()}
            return _matching_traits(self._json, self._results, "beta_checksum", expected)
        return list(model.traits)

    def fitted_table(self) -> str:
        """The fitted values of the model that made the table, or "" if that is unknown."""
        if self._has(".pred.json"):
            model = os.path.join(os.path.dirname(self._json), str(self._results.get("model")))
            return model_prefix(model) + FITTED
        return self.path if self.path.endswith(FITTED) else ""


def _with_pred_as_score(trait: Predicted) -> Predicted:
    score = log_odds_of(trait.pred) if trait.is_risk else trait.pred
    return replace(trait, score=score, baseline=0 * trait.pred)


def _cross_validated(path: str, results: dict[str, Any], model: Model) -> list[str]:
    """The traits that were cross-validated on the values that the model was fitted on."""
    if flags := _differing_flags(model, results):
        logger.warning("%s may not describe this model: the two runs differ in %s.", path, flags)
    expected = {name: trait.summary.get("y_checksum", "") for name, trait in model.traits.items()}
    return _matching_traits(path, results, "y_checksum", expected)


def _matching_traits(
    path: str, results: dict[str, Any], key: str, expected: dict[str, str]
) -> list[str]:
    """The traits whose checksum ``key`` in the results is as expected. Others get a warning."""
    present = [name for name in expected if name in results["traits"]]
    stale = {name for name in present if results["traits"][name].get(key) != expected[name]}
    if stale:
        names = examples(sorted(stale))
        logger.warning(
            "%s is from other data or another model, and is not used for %s.", path, names
        )
    return [name for name in present if name not in stale]


def _differing_flags(model: Model, results: dict[str, Any]) -> str:
    """The flags whose values differ between the model's run and that of the results."""
    ours = model.run["options"]
    theirs = results.get("options", {})
    shared = [k for k in ours if k not in RUNNING_ONLY | {"draws"}]  # cv keeps no draws.
    return ", ".join(flag_of(k) for k in shared if ours[k] != theirs.get(k))


def training_masks(
    fitted: str, samples: Samples, traits: dict[str, Predicted]
) -> dict[str, np.ndarray]:
    """For each trait, which of these samples it was fitted on. Empty without the fitted table.

    An ID is not enough, since every herd may number its animals from 1: the scores must agree too.
    """
    if not fitted or not has_table(fitted.removesuffix(FITTED), FITTED):
        return {}
    training, fitted_traits = read_predictions(fitted)
    try:
        rows = match_samples(samples, training)
    except NoSampleInCommonError:
        rows = np.full(len(samples), -1)
    masks = {}
    namesakes = 0
    for name in traits.keys() & fitted_traits.keys():
        new = traits[name]
        old = fitted_traits[name]
        named = (rows >= 0) & ~np.isnan(old.pred[rows] + new.score)
        same = _agree(new.score[named], old.score, rows[named])
        if np.array_equal(new.score, new.pred, equal_nan=True):  # The table may have no SCORE.
            same |= _agree(new.pred[named], old.pred, rows[named])
        namesakes = max(namesakes, int(np.count_nonzero(~same)))
        masks[name] = named.copy()
        masks[name][named] = same
    logger.log(
        count_level(namesakes),
        "Counted as held out: %s with the ID of a training sample, but not its score.",
        counted(namesakes, "sample"),
    )
    return masks


def _agree(scores: np.ndarray, fitted: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A mask of the ``scores`` that seem to be of the same samples as ``fitted[rows]``.

    Those that are equal count. The rest count together if they are close, as when the same samples
    were genotyped on another chip.
    """
    differences = scores - fitted[rows]
    variance = np.nanvar(fitted)
    exact = differences**2 <= 1e-14 * variance
    rest = differences[~exact]
    if len(rest) >= _ENOUGH_TO_CENTRE:
        rest = rest - rest.mean()
    are_rest_close = not variance or rest @ rest <= _SAME_SAMPLE * variance * len(rest)
    return exact | are_rest_close
