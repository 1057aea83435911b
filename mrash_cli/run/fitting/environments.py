"""--env: a trait's records, split into one trait for each environment."""

import logging
from typing import Any, NamedTuple

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.tables.covariates import Covariates, table_covariates
from mrash_cli.io.tables.records import Records
from mrash_cli.io.text import examples, shown
from mrash_cli.options.fit import FitOptions
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_LEAST_SAMPLES = 10  # With fewer, not even an environment's total variance is known to within half.
_MOST_ENVIRONMENTS = 200
POOLED = "OTHER"  # The name of all smaller environments together.


class Environments(NamedTuple):
    """The traits that stand for one trait of a trial, as places among all traits."""

    average: int | None  # The trait itself, for the average environment, if that is fitted.
    each: list[int]

    @property
    def traits(self) -> list[int]:
        return self.each if self.average is None else [self.average, *self.each]


def read_environment(
    options: FitOptions, genotypes: Genotypes, records: Records, y: Any, covariates: Any
) -> tuple[Covariates, Any]:
    """The column of --env as a categorical covariate, and ``y`` without that column.

    It may be among the traits or among the covariates, which are files or a Python caller's tables.
    """
    name = str(options.env)
    codes = options.covariate_codes
    known: list[str] = []
    for given, file in ((y, options.pheno), (covariates, options.covar)):
        if hasattr(given, "keys"):
            known += map(str, given.keys())
            if name in given:
                column = {name: given[name]}
                columns = records.columns(column, genotypes, "env", "COVAR", codes)
                if given is y:
                    y = {key: values for key, values in y.items() if key != name}
                return Covariates.from_columns(columns, categorical=[name]), y
        elif given is None and file:
            table, rows = records.read(file, "COVAR", options.id_column)
            known += table.names
            if name in table.names:
                return table_covariates(table, rows, [name], [], codes, [name], records.noun), y
    raise InputError(f"--env: there is no column {shown(name)}. Choose from {examples(known, 10)}.")


class Split(NamedTuple):
    names: list[str]
    sources: list[int]  # For each trait, the one that its records are from.
    has_record: np.ndarray  # Traits x records.
    environments: list[Environments]


def split_by_environment(
    names: list[str],
    values: np.ndarray,
    owners: np.ndarray,
    levels: np.ndarray,
    with_average: bool,
) -> Split:
    """``values`` is traits x records. Each record has its sample in ``owners``, and a level."""
    labels, codes = np.unique(levels, return_inverse=True)
    traits: list[tuple[str, int, np.ndarray]] = []
    environments = []
    for source, (name, row) in enumerate(zip(names, values, strict=True)):
        average = None
        if with_average:
            average = len(traits)
            traits.append((name, source, ~np.isnan(row)))
        masks = _large_environments(name, row, owners, labels.tolist(), codes)
        environments.append(Environments(average, [len(traits) + k for k in range(len(masks))]))
        traits += [(f"{name}.{label}", source, mask) for label, mask in masks]
    all_names, sources, has_record = map(list, zip(*traits, strict=True))
    if repeated := [name for name in all_names if all_names.count(name) > 1]:
        raise InputError(
            f"--env would give two traits the name {shown(repeated[0])}. Rename a trait or an "
            "environment."
        )
    return Split(all_names, sources, np.array(has_record), environments)


def _large_environments(
    name: str, values: np.ndarray, owners: np.ndarray, labels: list[str], codes: np.ndarray
) -> list[tuple[str, np.ndarray]]:
    """The label and a mask of the records, for each environment of a trait that can be fitted."""
    large = []
    small = []
    pooled = np.zeros(len(values), bool)
    has_value = ~np.isnan(values)
    for code in np.unique(codes[has_value]).tolist():
        mask = has_value & (codes == code)
        if not np.ptp(values[mask]) and mask.sum() > 1:
            logger.warning(
                "%s is %g in all of the environment %s, which is left out of the weights.",
                shown(name),
                values[mask][0],
                shown(labels[code]),
            )
        elif len(np.unique(owners[mask])) >= _LEAST_SAMPLES:
            large.append((labels[code], mask))
        else:
            small.append(labels[code])
            pooled |= mask
    if not 2 <= len(large) <= _MOST_ENVIRONMENTS:
        raise InputError(
            f"--env needs from 2 to {_MOST_ENVIRONMENTS} environments with {_LEAST_SAMPLES} "
            f"samples or more, but {shown(name)} has {len(large):,}. Group the environments "
            "otherwise, or give their column to --categorical and leave out --env. --pheno-name "
            "leaves out a trait."
        )
    if small:
        fate = "left out of the weights"
        # Each environment's mean takes one of the samples' degrees of freedom.
        if len(np.unique(owners[pooled])) - len(small) >= _LEAST_SAMPLES:
            large.append((POOLED, pooled))
            fate = f"fitted together as {shown(f'{name}.{POOLED}')}"
        logger.warning(
            "%s: %s fewer than %d samples (%s), too few for weights of their own. Their %s %s.",
            shown(name),
            counted(len(small), "environment has", "environments have"),
            _LEAST_SAMPLES,
            examples(small),
            counted(int(pooled.sum()), "record is", "records are"),
            fate,
        )
    return large
