"""A table of predictions, joined with what was observed of its samples."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrash_cli.errors import AbsentColumnError, InputError
from mrash_cli.families import family_of
from mrash_cli.io.tables.covariates import Covariates
from mrash_cli.io.tables.phenotypes import Phenotypes
from mrash_cli.io.tables.predictions import Predicted, read_predictions
from mrash_cli.io.tables.records import Records, RecordTable, SingleRecords, sample_means
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import examples, shown
from mrash_cli.options.evaluate import ObservedOptions
from mrash_cli.run.fitting.weights import drop_unweighted, read_weights
from mrash_cli.run.observed_environments import values_by_environment
from mrash_cli.run.provenance import PredictionTable

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Observed:
    """Each trait's predictions and observed values, by sample and by record."""

    samples: Samples
    traits: dict[str, Predicted]
    records: Records
    values: dict[str, np.ndarray]  # Of each record.

    def covariate_means(self, name: str, covariates: Covariates, rows: np.ndarray) -> np.ndarray:
        """The mean covariates of the records of trait ``name``, for the samples ``rows``.

        Samples x (1 + terms). The first column is 0. A sample without a complete record has NaN in
        every column, which the first one shows even if there are no terms.
        """
        owners = self.records.owners
        has_value = ~np.isnan(self.values[name])
        used = np.flatnonzero(has_value & covariates.complete & np.isin(owners, rows))
        terms = covariates.encode(used, warn=False)[1] if len(used) else np.empty((0, 0))
        columns = np.vstack([np.zeros(len(used)), terms.T])
        return sample_means(columns, owners[used], len(self.samples))[:, rows].T


def observed_and_predicted(
    table: PredictionTable, options: ObservedOptions, names: tuple[str, ...]
) -> Observed:
    """The traits named, or all, with ``y`` from --pheno or else from the table itself."""
    path = table.path
    samples, traits = read_predictions(path)
    about = table.about_traits()
    # A fit of several studies has a score for each population, and all predict one trait.
    predicted = {name: about.get(name, {}).get("of_trait", name) for name in traits}
    is_single = bool(options.pheno) and len(set(predicted.values())) == 1
    absent = [name for name in names if name not in traits]
    if absent and not (is_single and len(set(names)) == 1):
        raise InputError(f"{path} has no trait {examples(absent)}, only {examples(list(traits))}.")
    chosen = list(traits if absent else dict.fromkeys(names or traits))
    records: Records = SingleRecords(samples)
    if options.repeated:
        records = RecordTable(str(options.pheno), samples, options.id_column)

    def read(columns: Sequence[str]) -> Phenotypes:
        pheno = str(options.pheno)
        return records.read_traits(pheno, columns, (), options.missing_code, options.id_column)

    columns = chosen
    if options.env:
        columns, y = values_by_environment(options, records, read, chosen, list(traits))
    elif is_single:
        score = predicted[chosen[0]]
        y = np.repeat(_paired_values(read, score, absent[0] if absent else score), len(chosen), 0)
    elif options.pheno:
        y = read(chosen).values
    elif traits[chosen[0]].y is None:
        raise InputError(f"{path} holds no observed values. Give them with --pheno.")
    else:
        y = np.array([traits[name].y for name in chosen])
    values, weights = _weighted(options, records, columns, y)
    y, weights = records.by_sample(values, weights)
    joined = {}
    for k, name in enumerate(chosen):
        own = traits[name].weights if weights is None else weights[k]
        trait = _on_own_scale(name, replace(traits[name], y=y[k], weights=own), about.get(name))
        if trait.is_risk and own is not None:
            raise InputError(
                f"Trait {shown(name)} has cases and controls, which have no noise for --weights "
                "to scale. Leave them out."
            )
        joined[name] = trait
    _check_prevalence(options.prevalence, {predicted[name]: own for name, own in joined.items()})
    joined = table.comparable_across_folds(joined)
    return Observed(samples, joined, records, dict(zip(chosen, values, strict=True)))


def _paired_values(
    read: Callable[[Sequence[str]], Phenotypes], score: str, column: str
) -> np.ndarray:
    """The trait for a table's only score: that of this column, or else the file's only one.

    The names may differ, since a model from a GWAS is named after its file.
    """
    try:
        found = read([column])
    except AbsentColumnError as error:
        if column != score:
            raise
        found = read([])
        if len(found.names) != 1:
            raise InputError(
                f"{error} To compare the score {shown(score)} with one of them, give that as "
                "--pheno-name to evaluate, or as --trait-name to a fit from summary statistics."
            ) from error
    if found.names != [score]:
        logger.info("The score %s is compared with %s.", shown(score), shown(found.names[0]))
    return found.values


def _weighted(
    options: ObservedOptions,
    records: Records,
    names: list[str],
    y: np.ndarray,
) -> tuple[np.ndarray, np.ndarray | None]:
    """The values that have a weight, and the weights, with 0 wherever there is no value."""
    weights = read_weights(options, records, names)
    if weights is None:
        return y, None
    y = drop_unweighted(names, y, weights, np.array(True), records.noun)
    return y, np.where(np.isnan(y), 0, weights)


def _on_own_scale(name: str, trait: Predicted, about: dict[str, Any] | None) -> Predicted:
    """Mark the predictions that are risks, as the JSON ``about`` them or their numbers show."""
    levels = trait.observed_levels()
    if (np.abs(trait.pred - 0.5) > 0.5).any():
        return trait
    if about is None:
        is_risk = len(levels) == 2 and _look_like_risks(trait, levels)
        return trait.as_risks(levels[1], None) if is_risk else trait
    trait = family_of(about).for_metrics(trait)
    if trait.is_risk and len(levels) > 2:
        fix = "Give one value for cases and one for controls."
        if levels == [0, 1, 2]:
            fix = "Give --missing-code 0,-9 if 0 means missing, as in PLINK."
        raise InputError(
            f"Trait {shown(name)} is predicted as a risk, but has {len(levels)} observed values, "
            f"such as {', '.join(f'{value:g}' for value in levels[:4])}. {fix}"
        )
    return trait


def _look_like_risks(trait: Predicted, levels: list[float]) -> bool:
    """Whether PRED seems to be a probability, judged by its slope on SCORE.

    A risk rises at most a quarter as fast as its log odds. Any other PRED rises just as fast.
    """
    known = ~np.isnan(trait.pred + trait.score)
    pred = trait.pred[known]
    score = trait.score[known]
    if len(score) < 2 or not np.ptp(score) or np.array_equal(pred, score):
        return levels == [0, 1]
    return bool(np.cov(pred, score)[0, 1] < np.var(score) / 2)


def _check_prevalence(prevalence: float | None, traits: dict[str, Predicted]) -> None:
    count = sum(trait.is_risk or len(trait.observed_levels()) == 2 for trait in traits.values())
    if prevalence and count != 1:
        raise InputError(
            f"--prevalence is that of one disease, but {count} traits have two values. "
            + ("Choose one with --pheno-name." if count else "Leave it out.")
        )
