"""The plots of a trial, as the observed values of a model that was fitted with --env."""

from collections.abc import Callable, Sequence

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.tables.covariates import table_covariates
from mrash_cli.io.tables.phenotypes import Phenotypes
from mrash_cli.io.tables.records import Records, sample_means
from mrash_cli.io.text import examples, shown
from mrash_cli.options.evaluate import ObservedOptions
from mrash_cli.run.fitting.environments import POOLED


def values_by_environment(
    options: ObservedOptions,
    records: Records,
    read: Callable[[Sequence[str]], Phenotypes],
    chosen: list[str],
    predicted: list[str],
) -> tuple[list[str], np.ndarray]:
    """For each of the ``chosen`` traits: its column of --pheno, and a value for each record.

    TRAIT.ENVIRONMENT gets that environment's records. TRAIT gets all, each moved from the mean of
    its environment to the overall mean. ``predicted`` lists all traits that have predictions.
    """
    table, rows = records.read(str(options.pheno), "COVAR", options.id_column)
    env = str(options.env)
    environment = table_covariates(table, rows, [env], [], None, [env], records.noun)
    known = np.flatnonzero(environment.complete)
    labels = np.full(len(rows), "", object)
    labels[known] = environment.labels(env, known)
    columns, values = [], []
    for name in chosen:
        sources = [own for own in table.names if f"{name}.".startswith(f"{own}.") and own != env]
        if not sources:
            raise InputError(
                f"{options.pheno} has no column for {shown(name)}, only {examples(table.names)}."
            )
        source = max(sources, key=len)
        label = name[len(source) + 1 :]
        is_used = labels == label
        if not label:
            is_used = environment.complete
        elif label == POOLED and not is_used.any():
            has_own = [f"{source}.{own}" in predicted for own in labels]
            is_used = environment.complete & ~np.array(has_own)
        columns.append(source)
        values.append(_levelled(np.where(is_used, read([source]).values[0], np.nan), labels))
    return columns, np.array(values)


def _levelled(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """With the same mean for each label."""
    present = np.flatnonzero(~np.isnan(values))
    if len(present):
        kinds, codes = np.unique(labels[present], return_inverse=True)
        means = sample_means(values[None, present], codes, len(kinds))[0]
        values[present] += values[present].mean() - means[codes]
    return values
