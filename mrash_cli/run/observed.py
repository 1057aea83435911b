"""A table of predictions, joined with what was observed of its samples."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.tables.phenotypes import read_phenotypes
from mrash_cli.io.tables.predictions import Predicted, read_predictions
from mrash_cli.io.tables.records import read_sample_means
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import examples, shown
from mrash_cli.options.evaluate import ObservedOptions
from mrash_cli.run.provenance import PredictionTable

logger = logging.getLogger(__name__)


def observed_and_predicted(
    table: PredictionTable, options: ObservedOptions, names: tuple[str, ...]
) -> tuple[Samples, dict[str, Predicted]]:
    """The traits named, or all, with ``y`` from --pheno or else from the table itself."""
    path = table.path
    samples, traits = read_predictions(path)
    if absent := [name for name in names if name not in traits]:
        raise InputError(f"{path} has no trait {examples(absent)}, only {examples(list(traits))}.")
    traits = {name: traits[name] for name in names or traits}
    if options.pheno:
        read = read_sample_means if options.repeated else read_phenotypes
        found = read(options.pheno, samples, list(traits), (), options.missing_code)
        observed = dict(zip(found.names, found.values, strict=True))
        traits = {name: replace(trait, y=observed[name]) for name, trait in traits.items()}
    elif any(trait.y is None for trait in traits.values()):
        raise InputError(f"{path} holds no observed values. Give them with --pheno.")
    about = table.about_traits()
    traits = {name: _on_own_scale(name, t, about.get(name)) for name, t in traits.items()}
    _check_prevalence(options.prevalence, traits)
    return samples, table.comparable_across_folds(traits)


def _levels(trait: Predicted) -> list[float]:
    assert trait.y is not None
    return np.unique(trait.y[~np.isnan(trait.y)]).tolist()


def _on_own_scale(name: str, trait: Predicted, about: dict[str, Any] | None) -> Predicted:
    """Mark the predictions that are risks, as the file beside them or their own numbers show."""
    levels = _levels(trait)
    if (np.abs(trait.pred - 0.5) > 0.5).any():
        return trait
    if about is None:
        is_risk = len(levels) == 2 and _look_like_risks(trait, levels)
        return trait.as_risks(levels[1], None) if is_risk else trait
    if about.get("family") != "binomial":
        return trait
    if len(levels) > 2:
        fix = "Give --missing-code 0,-9 if 0 means missing, as in PLINK."
        raise InputError(
            f"Trait {shown(name)} is predicted as a risk, but has {len(levels)} observed values, "
            f"such as {', '.join(f'{value:g}' for value in levels[:4])}. "
            + (fix if levels == [0, 1, 2] else "Give one value for cases and one for controls.")
        )
    case_value = levels[1] if len(levels) == 2 else about.get("case_value", 1)
    return trait.as_risks(case_value, about.get("prevalence"))


def _look_like_risks(trait: Predicted, levels: list[float]) -> bool:
    """A risk rises at most a quarter as fast as its log odds, and any other PRED just as fast."""
    known = ~np.isnan(trait.pred + trait.score)
    pred, score = trait.pred[known], trait.score[known]
    if len(score) < 2 or not np.ptp(score) or np.array_equal(pred, score):
        return levels == [0, 1]
    return bool(np.cov(pred, score)[0, 1] < np.var(score) / 2)


def _check_prevalence(prevalence: float | None, traits: dict[str, Predicted]) -> None:
    count = sum(trait.is_risk or len(_levels(trait)) == 2 for trait in traits.values())
    if prevalence and count != 1:
        raise InputError(
            f"--prevalence is that of one disease, but {count} traits have two values. "
            + ("Choose one with --pheno-name." if count else "Leave it out.")
        )
