"""How each trait was observed: as numbers or as cases and controls, and with what weights."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.tables.array_columns import array_columns
from mrash_cli.io.tables.joining import align
from mrash_cli.io.tables.sample_tables import read_table
from mrash_cli.io.text import examples, shown
from mrash_cli.options.fit import FitOptions
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_WIDEST_WEIGHTS = 1e8  # Past this ratio, rounding would decide what the lightest samples say.


def binomial_traits(options: FitOptions, names: list[str], y: np.ndarray) -> list[bool]:
    """Which rows of y are fitted as cases and controls."""
    levels = [np.unique(row[~np.isnan(row)]) for row in y]
    binary = [len(own) == 2 for own in levels]
    if options.family == "gaussian":
        if found := [name for name, is_binary in zip(names, binary, strict=True) if is_binary]:
            logger.info(
                "%s: two values, which are fitted as numbers. For probabilities, give "
                "--family binomial.",
                examples(found),
            )
        return [False] * len(y)
    for name, row, own in zip(names, y, levels, strict=True):
        if options.family == "binomial" and len(own) > 2:
            fix = "Give --missing-code 0,-9 if 0 means missing, as in PLINK."
            fix = fix if own.tolist() == [0, 1, 2] else "--family auto chooses for each trait."
            raise InputError(
                f"--family binomial needs a trait with two values, but {shown(name)} has "
                f"{len(own)}, such as {', '.join(f'{value:g}' for value in own[:4])}. {fix}"
            )
        if len(own) == 2:
            cases, controls = (int(np.sum(row == value)) for value in own[::-1])
            logger.info(
                "Trait %s: %s (coded %g) and %s (coded %g).",
                *(name, counted(cases, "case"), own[1], counted(controls, "control"), own[0]),
            )
    if options.prevalence and sum(binary) != 1:
        raise InputError(
            f"--prevalence is that of one disease, but {sum(binary)} traits have two values. "
            "Choose one with --pheno-name."
        )
    if any(binary) and options.fix_sigma2:
        raise InputError("Cases and controls have no σ² to fix. Leave out --fix-sigma2.")
    return binary


def read_weights(
    options: FitOptions, genotypes: Genotypes, traits: list[str], array: Any
) -> np.ndarray | None:
    """A row for each trait, or one for all, with NaN where a sample has no weight."""
    if array is not None:
        source, given = "weights", array_columns(array, genotypes, "weights", "WEIGHT", None)
        names = _chosen(list(given), options.weights_name, traits, source)
        weights = np.array([given[name].numbers("The weights") for name in names])
    elif options.weights:
        source, table = (
            options.weights,
            read_table(options.weights, genotypes.samples, False, "WEIGHT"),
        )
        names = _chosen(table.names, options.weights_name, traits, source)
        rows = align(table.samples, genotypes.samples)
        columns = [table.numbers(name, options.missing_code) for name in names]
        weights = np.where(rows >= 0, np.array(columns)[:, rows], np.nan)
    elif options.weights_name:
        raise InputError("--weights-name needs a --weights file to read them from.")
    else:
        return None
    if (weights < 0).any():
        row, sample = np.argwhere(weights < 0)[0]
        raise InputError(
            f"{source}: sample {shown(genotypes.samples.label(sample))} has the weight "
            f"{weights[row, sample]:g}. A weight must be positive, or 0 to drop the sample."
        )
    return weights


def _chosen(columns: list[str], names: Sequence[str], traits: list[str], source: str) -> list[str]:
    if absent := [name for name in names if name not in columns]:
        raise InputError(
            f"{source}: there is no column {examples(absent)}. Choose from {examples(columns, 10)}."
        )
    if len(names) not in (0, 1, len(traits)):
        raise InputError(
            f"--weights-name has {len(names)} columns for {counted(len(traits), 'trait')}. "
            "Name one for all traits, or one for each in their order."
        )
    if names:
        return list(names)
    if set(traits) <= set(columns):
        return traits
    if len(columns) != 1:
        raise InputError(
            f"{source} has the columns {examples(columns, 10)}. Choose one with --weights-name, "
            "or name a column after each trait."
        )
    return columns


def drop_unweighted(y: np.ndarray, weights: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The traits, less the values whose weight is absent or 0."""
    present = ~np.isnan(y) & kept
    for lost, reason, level in (
        (np.isnan(weights), "no weight", logging.WARNING),
        (weights == 0, "a weight of 0", logging.INFO),
    ):
        count = int(np.count_nonzero((present & lost).any(0)))
        message = f"{counted(count, 'sample')} dropped for having {reason}."
        logger.log(level if count else logging.DEBUG, "%s", message)
    for row in np.where(present & (weights > 0), weights, np.nan):
        if np.fmax.reduce(row) > _WIDEST_WEIGHTS * np.fmin.reduce(row):
            raise InputError(
                f"The weights run from {np.nanmin(row):g} to {np.nanmax(row):g}, which is more "
                "than can be told apart. Cap the largest, or set the smallest to 0."
            )
    return np.where(weights > 0, y, np.nan)
