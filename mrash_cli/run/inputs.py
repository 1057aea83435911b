"""Opening the inputs that several commands share."""

import logging
import os
import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.counts import log_count
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.tables.covariates import Covariates, table_covariates
from mrash_cli.io.tables.phenotypes import Phenotypes, fam_phenotypes
from mrash_cli.io.tables.records import Records
from mrash_cli.io.tables.sample_tables import read_sample_list
from mrash_cli.io.tables.samples import NoSampleInCommonError, Samples
from mrash_cli.io.text import shown
from mrash_cli.options.common import CovariateOptions, PhenotypeOptions

logger = logging.getLogger(__name__)


class SampleFilters(Protocol):
    @property
    def keep(self) -> tuple[str, ...]: ...
    @property
    def remove(self) -> tuple[str, ...]: ...


def kept_samples(samples: Samples, options: SampleFilters) -> np.ndarray:
    """A mask of the samples that --keep and --remove leave."""
    kept = np.ones(len(samples), bool)
    id_column = getattr(options, "id_column", None)  # Commands that read only lists have none.
    for flag, files in (("--keep", options.keep), ("--remove", options.remove)):
        if not files:
            continue
        is_keep = flag == "--keep"
        listed = np.any([_listed(file, samples, is_keep, id_column) for file in files], axis=0)
        passing = listed if is_keep else ~listed
        log_count(logger, np.count_nonzero(kept & ~passing), "sample", f"dropped by {flag}")
        kept &= passing
        if not kept.any():
            raise InputError(f"No sample is left after {flag} {files[0]}. Check the list.")
    return kept


def _listed(file: str, samples: Samples, must_name_some: bool, id_column: str | None) -> np.ndarray:
    """A mask of the samples that a file lists."""
    try:
        return read_sample_list(file, samples, id_column)
    except NoSampleInCommonError as error:
        if must_name_some:
            raise
        logger.warning("--remove drops nobody. %s", error)  # As for data that are already clean.
        return np.zeros(len(samples), bool)


def array_covariates(
    values: Any,
    genotypes: Genotypes,
    records: Records,
    options: CovariateOptions,
    missing_codes: Sequence[str] | None,
    categorical: Sequence[str] = (),
) -> Covariates:
    """The covariates that a Python caller gives as ``values``, with a row for each record."""
    if options.covar:
        raise InputError("Give covariates as an array or as a file, not both.")
    columns = records.columns(values, genotypes, "covariates", "COVAR", missing_codes)
    return Covariates.from_columns(columns, options.covar_name, categorical)


def renumbered(names: Sequence[str], old: str, new: str) -> list[str]:
    """The names, with the stem ``old`` of any default name changed to ``new``.

    In a file without a header, the column that is PHENO2 as a trait is COVAR2 as a covariate.
    """
    return [re.sub(rf"^{old}(?=\d+$)", new, name) for name in names]


def same_file(a: str | None, b: str | None) -> bool:
    return bool(a and b and os.path.exists(a) and os.path.exists(b) and os.path.samefile(a, b))


def covariates_of(
    options: PhenotypeOptions,
    records: Records,
    traits: Sequence[str],
    skip: Sequence[str],
) -> Covariates | None:
    """The covariates of --covar, or those of --pheno that the options name. None if there are none.

    ``traits`` and ``skip`` name columns that are not covariates, since one file may hold all.
    """
    named = options.covar_name or options.categorical
    file = options.covar or (options.pheno if named else None)
    if file is None:
        if named:
            raise InputError(
                "Covariates are named, but there is no --covar file to read them from."
            )
        return None
    names = options.covar_name or (() if options.covar else options.categorical)
    shared = same_file(file, options.pheno)
    if shared and not names and not traits:
        raise InputError(
            f"{file} is given for both traits and covariates. "
            "Tell them apart with --pheno-name or --covar-name."
        )
    if shared:
        traits = [*traits, *renumbered(traits, "PHENO", "COVAR")]
    table, rows = records.read(file, "COVAR", options.id_column)
    if not options.pheno:
        table.require_id_column()
    codes = options.covariate_codes
    skip = [*traits, *skip]
    covariates = table_covariates(
        table, rows, names, skip, codes, options.categorical, records.noun
    )
    if both := [name for name in traits if name in covariates.names]:
        raise InputError(f"{both[0]} is named as both a trait and a covariate. Choose one.")
    return covariates


def phenotypes_of(
    options: PhenotypeOptions,
    genotypes: Genotypes,
    covariates: Covariates | None,
    array: Any,
    records: Records,
    skip: Sequence[str],
) -> Phenotypes:
    """The traits of a Python caller's ``array``, of --pheno or of the fam file, for each record."""
    samples = genotypes.samples
    if array is not None:
        if options.pheno or options.pheno_name:
            raise InputError("Give traits as an array or as a file, not both.")
        columns = records.columns(array, genotypes, "y", "Y", options.missing_code)
        values = [column.trait_values(f"Trait {shown(name)}") for name, column in columns.items()]
        return Phenotypes(list(columns), np.array(values))
    if covariates:
        skip = [*skip, *covariates.names]
    if options.pheno:
        if same_file(options.covar or options.pheno, options.pheno):
            skip = [*skip, *renumbered(skip, "COVAR", "PHENO")]
        return records.read_traits(
            options.pheno, options.pheno_name, skip, options.missing_code, options.id_column
        )
    if genotypes.phenotype_path is None:
        raise InputError("These genotypes hold no trait. Give a phenotype file with --pheno.")
    return fam_phenotypes(
        genotypes.phenotype_path, samples, options.missing_code, options.pheno_name, skip
    )
