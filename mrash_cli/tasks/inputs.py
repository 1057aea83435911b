"""Opening the inputs that several commands share."""

import logging
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.covariates import Covariates, read_covariates
from mrash_cli.io.genotypes import Genotypes, open_genotypes
from mrash_cli.io.phenotypes import Phenotypes, fam_phenotypes, read_phenotypes
from mrash_cli.io.samples import Samples
from mrash_cli.io.tables import read_sample_list
from mrash_cli.options.common import GenotypeOptions, PhenotypeOptions

logger = logging.getLogger(__name__)


def genotypes_of(options: GenotypeOptions, array: Genotypes | None = None) -> Genotypes:
    if array is None:
        return open_genotypes(options.bfile, options.parquet, options.pfile)
    if options.bfile or options.parquet or options.pfile:
        raise InputError("Give genotypes as an array or as files, not both.")
    return array


def kept_samples(samples: Samples, keep: Sequence[str], remove: Sequence[str]) -> np.ndarray:
    """A mask of the samples that --keep and --remove leave."""
    kept = np.ones(len(samples), bool)
    for flag, files, wanted in (("--keep", keep, True), ("--remove", remove, False)):
        if files:
            listed = np.any([read_sample_list(file, samples) for file in files], axis=0)
            logger.info("%d samples dropped by %s.", np.sum(kept & (listed != wanted)), flag)
            kept &= listed == wanted
            if not kept.any():
                raise InputError(f"No sample is left after {flag} {files[0]}. Check the list.")
    return kept


def _columns(values: Any, samples: Samples, what: str, stem: str) -> tuple[list[str], np.ndarray]:
    """Names and a samples-by-columns matrix, from an array, a data frame or a dict of columns."""
    try:
        if hasattr(values, "keys") and getattr(values, "ndim", 2) == 2:
            names = [str(name) for name in values]
            matrix = np.column_stack([np.asarray(values[name], float) for name in values])
        else:
            matrix = np.ma.filled(np.ma.asarray(values, float), np.nan)
            names = [stem] if matrix.ndim < 2 else [f"{stem}{k + 1}" for k in range(len(matrix.T))]
            matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers, with NaN for missing ({error}).") from error
    if matrix.ndim != 2 or len(matrix) != len(samples) or not matrix.size:
        raise InputError(f"{what} has shape {matrix.shape}, but there are {len(samples)} samples.")
    if np.isinf(matrix).any():
        raise InputError(f"{what} is infinite in row {np.argwhere(np.isinf(matrix))[0, 0]}.")
    return names, matrix


def array_covariates(values: Any, samples: Samples, file: str | None) -> Covariates:
    if file:
        raise InputError("Give covariates as an array or as a file, not both.")
    return Covariates.from_arrays(*_columns(values, samples, "covariates", "COVAR"))


def _same_file(a: str | None, b: str | None) -> bool:
    return bool(a and b and os.path.exists(a) and os.path.exists(b) and os.path.samefile(a, b))


def covariates_of(
    options: PhenotypeOptions, samples: Samples, traits: Sequence[str] = ()
) -> Covariates | None:
    """``traits`` are the columns that are not covariates, should one file hold both."""
    named = options.covar_name or options.categorical
    file = options.covar or (options.pheno if named else None)
    if file is None:
        if named:
            raise InputError(
                "Covariates are named, but there is no --covar file to read them from."
            )
        return None
    names = options.covar_name or (() if options.covar else options.categorical)
    shared = _same_file(file, options.pheno)
    if shared and not names and not traits:
        raise InputError(
            f"{file} is given for both traits and covariates. "
            "Tell them apart with --pheno-name or --covar-name."
        )
    covariates = read_covariates(
        file, samples, names, traits, options.missing_code, options.categorical
    )
    if both := [name for name in traits if name in covariates.names]:
        raise InputError(f"{both[0]} is named as both a trait and a covariate. Choose one.")
    return covariates


def phenotypes_of(
    options: PhenotypeOptions, genotypes: Genotypes, covariates: Covariates | None, array: Any
) -> Phenotypes:
    samples = genotypes.samples
    if array is not None:
        if options.pheno or options.pheno_name:
            raise InputError("Give traits as an array or as a file, not both.")
        names, matrix = _columns(array, samples, "y", "Y")
        return Phenotypes(names, np.ascontiguousarray(matrix.T))
    skip = covariates.names if covariates else []
    if options.pheno:
        if not options.covar_name and not _same_file(options.covar or options.pheno, options.pheno):
            # Columns numbered for want of a header say nothing of another file's columns.
            skip = [name for name in skip if not name.removeprefix("COVAR").isdecimal()]
        return read_phenotypes(
            options.pheno, samples, options.pheno_name, skip, options.missing_code
        )
    if genotypes.phenotype_path is None:
        raise InputError("These genotypes hold no trait. Give a phenotype file with --pheno.")
    return fam_phenotypes(
        genotypes.phenotype_path, samples, options.missing_code, options.pheno_name, skip
    )
