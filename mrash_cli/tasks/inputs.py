"""Opening the inputs that several commands share."""

import logging
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.covariates import Covariates, read_covariates
from mrash_cli.io.genotypes import Genotypes, open_genotypes
from mrash_cli.io.genotypes.arrays import axis_labels
from mrash_cli.io.phenotypes import Phenotypes, fam_phenotypes, read_phenotypes
from mrash_cli.io.samples import NoSampleInCommonError, Samples, match_samples
from mrash_cli.io.tables import read_sample_list
from mrash_cli.options.common import GenotypeOptions, PhenotypeOptions

logger = logging.getLogger(__name__)


def genotypes_of(options: GenotypeOptions, array: Genotypes | None = None) -> Genotypes:
    if array is None:
        scratch = getattr(options, "tmp_dir", None)
        return open_genotypes(options.bfile, options.parquet, options.pfile, scratch)
    if options.has_genotype_files:
        raise InputError("Give genotypes as an array or as files, not both.")
    return array


def kept_samples(samples: Samples, keep: Sequence[str], remove: Sequence[str]) -> np.ndarray:
    """A mask of the samples that --keep and --remove leave."""
    kept = np.ones(len(samples), bool)
    for flag, files, wanted in (("--keep", keep, True), ("--remove", remove, False)):
        if files:
            listed = np.any([_listed(file, samples, wanted) for file in files], axis=0)
            logger.info("%d samples dropped by %s.", np.sum(kept & (listed != wanted)), flag)
            kept &= listed == wanted
            if not kept.any():
                raise InputError(f"No sample is left after {flag} {files[0]}. Check the list.")
    return kept


def _listed(file: str, samples: Samples, must_name_some: bool) -> np.ndarray:
    try:
        return read_sample_list(file, samples)
    except NoSampleInCommonError as error:
        if must_name_some:
            raise
        logger.warning("--remove drops nobody. %s", error)  # As for data that are already clean.
        return np.zeros(len(samples), bool)


def _columns(
    values: Any, genotypes: Genotypes, what: str, stem: str
) -> tuple[list[str], np.ndarray]:
    """Names and a samples-by-columns matrix, from an array, a data frame or a dict of columns."""
    if hasattr(values, "keys") and getattr(values, "ndim", 2) == 2:
        names = [str(name) for name in values]
        parts = [_aligned(values[name], genotypes, what) for name in values]
        matrix = np.column_stack(parts) if parts else np.empty((0, 0))
    else:
        matrix = _aligned(values, genotypes, what)
        names = [stem] if matrix.ndim == 1 else [f"{stem}{k + 1}" for k in range(len(matrix.T))]
        matrix = matrix.reshape(len(matrix), -1)
    if not matrix.size or len(set(names)) != matrix.shape[1]:
        raise InputError(f"{what} needs at least one column, and a distinct name for each.")
    if np.isinf(matrix).any():
        raise InputError(f"{what} is infinite in row {np.argwhere(np.isinf(matrix))[0, 0]}.")
    return names, matrix


def _aligned(values: Any, genotypes: Genotypes, what: str) -> np.ndarray:
    """By position, unless both a pandas index and the genotypes name their samples."""
    samples, labels = genotypes.samples, axis_labels(values, "index")
    try:
        array: np.ndarray = np.ma.filled(np.ma.asarray(values, float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers, with NaN for missing ({error}).") from error
    if labels and genotypes.names_samples and labels != samples.iid:
        if not all(isinstance(label, str) for label in values.index):
            raise InputError(
                f"The index of {what} is not the genotypes' sample IDs, and may be row numbers. "
                "Index it by IDs as text, or put it in the genotypes' order and pass .to_numpy()."
            )
        rows = match_samples(samples, Samples(None, labels, what))
        logger.info("%s is joined by its index: %d samples are absent.", what, np.sum(rows < 0))
        array = np.concatenate([array, np.full_like(array[:1], np.nan)])[rows]
    if array.ndim not in (1, 2) or len(array) != len(samples):
        raise InputError(f"{what} has shape {array.shape}, but there are {len(samples)} samples.")
    return array


def array_covariates(values: Any, genotypes: Genotypes, file: str | None) -> Covariates:
    if file:
        raise InputError("Give covariates as an array or as a file, not both.")
    return Covariates.from_arrays(*_columns(values, genotypes, "covariates", "COVAR"))


def _renumbered(names: Sequence[str], old: str, new: str) -> list[str]:
    """In a file without a header, the column that is PHENO2 as a trait is COVAR2 as a covariate."""
    return [re.sub(rf"^{old}(?=\d+$)", new, name) for name in names]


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
    traits = [*traits, *(_renumbered(traits, "PHENO", "COVAR") if shared else [])]
    codes = options.covar_missing_code or options.missing_code
    covariates = read_covariates(file, samples, names, traits, codes, options.categorical)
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
        names, matrix = _columns(array, genotypes, "y", "Y")
        return Phenotypes(names, np.ascontiguousarray(matrix.T))
    skip = covariates.names if covariates else []
    if options.pheno:
        if _same_file(options.covar or options.pheno, options.pheno):
            skip = [*skip, *_renumbered(skip, "COVAR", "PHENO")]
        return read_phenotypes(
            options.pheno, samples, options.pheno_name, skip, options.missing_code
        )
    if genotypes.phenotype_path is None:
        raise InputError("These genotypes hold no trait. Give a phenotype file with --pheno.")
    return fam_phenotypes(
        genotypes.phenotype_path, samples, options.missing_code, options.pheno_name, skip
    )
