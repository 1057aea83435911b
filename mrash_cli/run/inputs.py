"""Opening the inputs that several commands share."""

import logging
import os
import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.tables.array_columns import Column, array_columns
from mrash_cli.io.tables.covariates import Covariates, table_covariates
from mrash_cli.io.tables.joining import align
from mrash_cli.io.tables.phenotypes import Phenotypes, fam_phenotypes, read_phenotypes
from mrash_cli.io.tables.records import Records, RecordTable
from mrash_cli.io.tables.sample_tables import SampleTable, read_sample_list, read_table
from mrash_cli.io.tables.samples import NoSampleInCommonError, Samples
from mrash_cli.io.text import shown
from mrash_cli.options.common import CovariateOptions, PhenotypeOptions
from mrash_cli.wording import count_level, counted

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
    for flag, files, wanted in (
        ("--keep", options.keep, True),
        ("--remove", options.remove, False),
    ):
        if files:
            listed = np.any([_listed(file, samples, wanted, id_column) for file in files], axis=0)
            dropped = int(np.count_nonzero(kept & (listed != wanted)))
            logger.log(count_level(dropped), "%s dropped by %s.", counted(dropped, "sample"), flag)
            kept &= listed == wanted
            if not kept.any():
                raise InputError(f"No sample is left after {flag} {files[0]}. Check the list.")
    return kept


def _listed(file: str, samples: Samples, must_name_some: bool, id_column: str | None) -> np.ndarray:
    try:
        return read_sample_list(file, samples, id_column)
    except NoSampleInCommonError as error:
        if must_name_some:
            raise
        logger.warning("--remove drops nobody. %s", error)  # As for data that are already clean.
        return np.zeros(len(samples), bool)


def aligned_table(
    path: str, samples: Samples, records: Records | None, default_name: str, id_column: str | None
) -> tuple[SampleTable, np.ndarray]:
    """A table, and in it the row of each sample, or of each record if there are any, or -1."""
    if records:
        return records.read(path, default_name, id_column)
    table = read_table(path, samples, default_name=default_name, id_column=id_column)
    return table, align(table.samples, samples)


def columns_of(
    values: Any,
    genotypes: Genotypes,
    records: Records | None,
    what: str,
    stem: str,
    missing_codes: Sequence[str] | None,
) -> dict[str, Column]:
    """Arrays, with a value for each sample, or for each record if there are any."""
    read = records.columns if records else array_columns
    return read(values, genotypes, what, stem, missing_codes)


def array_covariates(
    values: Any,
    genotypes: Genotypes,
    options: CovariateOptions,
    missing_codes: Sequence[str] | None,
    categorical: Sequence[str] = (),
    records: Records | None = None,
) -> Covariates:
    if options.covar:
        raise InputError("Give covariates as an array or as a file, not both.")
    columns = columns_of(values, genotypes, records, "covariates", "COVAR", missing_codes)
    return Covariates.from_columns(columns, options.covar_name, categorical)


def renumbered(names: Sequence[str], old: str, new: str) -> list[str]:
    """In a file without a header, the column that is PHENO2 as a trait is COVAR2 as a covariate."""
    return [re.sub(rf"^{old}(?=\d+$)", new, name) for name in names]


def same_file(a: str | None, b: str | None) -> bool:
    return bool(a and b and os.path.exists(a) and os.path.exists(b) and os.path.samefile(a, b))


def covariates_of(
    options: PhenotypeOptions,
    samples: Samples,
    traits: Sequence[str] = (),
    records: Records | None = None,
    skip: Sequence[str] = (),
) -> Covariates | None:
    """``traits`` and ``skip`` are columns that are not covariates, should one file hold all."""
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
    traits = [*traits, *(renumbered(traits, "PHENO", "COVAR") if shared else [])]
    table, rows = aligned_table(file, samples, records, "COVAR", options.id_column)
    if not options.pheno:
        table.require_id_column()
    reading = options.covariate_codes, options.categorical
    noun = "record" if records else "genotyped sample"
    covariates = table_covariates(table, rows, names, [*traits, *skip], *reading, noun)
    if both := [name for name in traits if name in covariates.names]:
        raise InputError(f"{both[0]} is named as both a trait and a covariate. Choose one.")
    return covariates


def phenotypes_of(
    options: PhenotypeOptions,
    genotypes: Genotypes,
    covariates: Covariates | None,
    array: Any,
    records: Records | None = None,
    skip: Sequence[str] = (),
) -> Phenotypes:
    """With a value for each sample, or for each record if there are any."""
    samples = genotypes.samples
    if array is not None:
        if options.pheno or options.pheno_name:
            raise InputError("Give traits as an array or as a file, not both.")
        columns = columns_of(array, genotypes, records, "y", "Y", options.missing_code)
        values = [column.trait_values(f"Trait {shown(name)}") for name, column in columns.items()]
        return Phenotypes(list(columns), np.array(values))
    skip = [*skip, *(covariates.names if covariates else [])]
    if options.pheno:
        if same_file(options.covar or options.pheno, options.pheno):
            skip = [*skip, *renumbered(skip, "COVAR", "PHENO")]
        if isinstance(records, RecordTable):
            return records.phenotypes(options.pheno_name, skip, options.missing_code)
        return read_phenotypes(
            options.pheno,
            samples,
            options.pheno_name,
            skip,
            options.missing_code,
            options.id_column,
        )
    if genotypes.phenotype_path is None:
        raise InputError("These genotypes hold no trait. Give a phenotype file with --pheno.")
    return fam_phenotypes(
        genotypes.phenotype_path, samples, options.missing_code, options.pheno_name, skip
    )
