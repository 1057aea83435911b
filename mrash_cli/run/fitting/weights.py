"""The weights of samples, or of records."""

import logging
import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.evaluation.binary import mean_ranks
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.tables.records import Records
from mrash_cli.io.text import examples, shown
from mrash_cli.run import inputs
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_WIDEST_WEIGHTS = 1e8  # Past this ratio, rounding would decide what the lightest samples say.
_ERROR_NAME = re.compile(
    r"(?i)([a-z0-9]+[-_. ])?(se|sem|std[-_. ]?err(or)?|standard[-_. ]?error|pev)"
)
# Weights seem reversed if their ranks rise with those of the errors so much, and beyond chance.
_LEAST_CORRELATION = 0.1
_LEAST_Z = 2.5
_LEAST_LOG_SD = 0.25  # Weights that are more alike than this matter too little to be checked.


class WeightOptions(Protocol):
    @property
    def pheno(self) -> str | None: ...
    @property
    def missing_code(self) -> tuple[str, ...] | None: ...
    @property
    def id_column(self) -> str | None: ...
    @property
    def weights(self) -> str | None: ...
    @property
    def weights_name(self) -> tuple[str, ...]: ...


def weight_columns_in(file: str | None, options: WeightOptions, stem: str) -> list[str]:
    """The columns of a file of traits or covariates that hold the weights, and so are neither."""
    if not inputs.same_file(options.weights or options.pheno, file):
        return []
    if options.weights and not options.weights_name:
        raise InputError(
            f"{file} holds more than weights. Say which column they are in with --weights-name."
        )
    return [*options.weights_name, *inputs.renumbered(options.weights_name, "WEIGHT", stem)]


def read_weights(options: WeightOptions, records: Records, traits: list[str]) -> np.ndarray | None:
    """The weights that the options name, or None.

    There is a row for each trait, or one for all, with NaN where a record has no weight.
    """
    file = options.weights or (options.pheno if options.weights_name else None)
    if not file:
        if options.weights_name:
            raise InputError("--weights-name needs a --weights file to read them from.")
        return None
    table, rows = records.read(file, "WEIGHT", options.id_column)
    names = _chosen(table.names, options.weights_name, traits, file)
    logger.info("%s: the weights are read from %s.", file, examples(names))
    if errors := [name for name in names if _ERROR_NAME.fullmatch(name)]:
        logger.warning(
            "%s: the weights are read from %s, which is named like a standard error. A larger "
            "weight means a more precise value, so for standard errors give 1 / SE².",
            file,
            examples(errors),
        )
    # The traits' codes may include 0, which has a meaning of its own here.
    codes = options.missing_code and [code for code in options.missing_code if code != "0"]
    columns = np.array([table.numbers(name, codes) for name in names])
    return _checked(np.where(rows >= 0, columns[:, rows], np.nan), file, records)


def array_weights(
    array: Any,
    options: WeightOptions,
    genotypes: Genotypes,
    records: Records,
    traits: list[str],
) -> np.ndarray:
    """As ``read_weights``, from the array that a Python caller gives."""
    given = records.columns(array, genotypes, "weights", "WEIGHT", None)
    names = _chosen(list(given), options.weights_name, traits, "weights")
    weights = np.array([given[name].numbers("A column of weights") for name in names])
    return _checked(weights, "weights", records)


def _checked(weights: np.ndarray, source: str, records: Records) -> np.ndarray:
    if (weights < 0).any():
        row, place = np.argwhere(weights < 0)[0]
        sample = records.samples.label(records.owners[place])
        raise InputError(
            f"{source}: sample {shown(sample)} has the weight {weights[row, place]:g}. "
            "A weight must be positive, or 0 to drop the value."
        )
    return weights


def _chosen(columns: list[str], names: Sequence[str], traits: list[str], source: str) -> list[str]:
    """The columns to read: one for all traits, or one for each. ``names`` is --weights-name."""
    if not columns:
        raise InputError(f"{source} holds only sample IDs. Add a column of weights.")
    if absent := [name for name in names if name not in columns]:
        raise InputError(
            f"{source}: there is no column {examples(absent)}. Choose from {examples(columns, 10)}."
        )
    if len(names) not in (0, 1, len(traits)):
        raise InputError(
            f"--weights-name has {len(names)} columns for {counted(len(traits), 'trait')}. "
            "Name one for all traits, or one for each in their order."
        )
    if names:  # Columns that are named after the traits can only be meant for their namesakes.
        return traits if sorted(names) == sorted(traits) else list(names)
    if set(traits) <= set(columns):
        return traits
    if columns == [f"WEIGHT{k + 1}" for k in range(len(traits))] and source == "weights":
        return columns  # A matrix, shaped as y.
    if len(columns) != 1:
        raise InputError(
            f"{source} has the columns {examples(columns, 10)}. Choose one with --weights-name, "
            "or name a column after each trait."
        )
    if len(traits) > 1 and columns[0] in traits:
        raise InputError(
            f"{source} has weights only for {shown(columns[0])}. Add a column for each other "
            f"trait, or give --weights-name {columns[0]} to use it for all."
        )
    return columns


def drop_unweighted(
    names: list[str], y: np.ndarray, weights: np.ndarray, kept: np.ndarray, noun: str
) -> np.ndarray:
    """The traits, less the values whose weight is absent or 0. ``noun`` names y's columns."""
    present = ~np.isnan(y) & kept
    for lost, reason, level in (
        (np.isnan(weights), "no weight", logging.WARNING),
        (weights == 0, "a weight of 0", logging.INFO),
    ):
        count = int(np.count_nonzero((present & lost).any(0)))
        where = " from a trait" if len(weights) > 1 else ""
        message = f"{counted(count, noun)} dropped{where} for having {reason}."
        logger.log(level if count else logging.DEBUG, "%s", message)
    used = np.where(present & (weights > 0), weights, np.nan)
    for name, values, row, has_values in zip(names, y, used, present, strict=True):
        weighted = ~np.isnan(row)
        if not weighted.any():
            if has_values.any():
                raise InputError(f"No value of {shown(name)} has a weight above 0. Check them.")
        elif np.nanmax(row) > _WIDEST_WEIGHTS * np.nanmin(row):
            raise InputError(
                f"The weights run from {np.nanmin(row):g} to {np.nanmax(row):g}, which is more "
                "than can be told apart. Cap the largest, or set the smallest to 0."
            )
        elif np.ptp(row[weighted]) and np.array_equal(row[weighted], values[weighted]):
            raise InputError(
                f"The weights of {shown(name)} are the trait's own values. Check --weights and "
                "--weights-name."
            )
    return np.where(weights > 0, y, np.nan)


def warn_of_fixed_sigma2(
    sigma2: float, names: list[str], y: np.ndarray, weights: np.ndarray
) -> None:
    """Say how to give --fix-sigma2, if the weights do not average 1.

    Weights of 1 / SE² go with a σ² of 1, but the fit scales them to a mean of 1.
    """
    for name, values, own in zip(names, y, weights, strict=True):
        used = own[~np.isnan(values)]
        values = values[~np.isnan(values)]
        if len(used) and abs(used.mean() - 1) > 0.05:
            variance = np.average((values - np.average(values, weights=used)) ** 2, weights=used)
            logger.log(
                logging.WARNING if sigma2 == 1 or sigma2 > variance else logging.INFO,
                "--fix-sigma2 is the noise variance of a sample of average weight, and the weights "
                "of %s average %.4g. If each sample's variance is to be %g / weight, give "
                "--fix-sigma2 %.4g.",
                shown(name),
                used.mean(),
                sigma2,
                sigma2 / used.mean(),
            )
            return


def reversed_weights_warning(weights: np.ndarray | None, errors: np.ndarray) -> list[str]:
    """A list with a warning if heavier samples have larger leave-one-out ``errors``."""
    if weights is None or np.log(weights).std() < _LEAST_LOG_SD or not np.ptp(np.abs(errors)):
        return []
    correlation = np.corrcoef(mean_ranks(weights), mean_ranks(np.abs(errors)))[0, 1]
    if correlation < max(_LEAST_CORRELATION, _LEAST_Z / np.sqrt(len(weights))):
        return []
    return [
        "The values with the most weight are the noisiest. A weight must be a precision, such as "
        "1 / SE² or a number of records, and not a standard error or a variance."
    ]
