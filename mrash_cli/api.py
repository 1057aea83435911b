"""The public Python functions. Keyword options are the command line's, with underscores."""

import os
from typing import Any

from mrash_cli.commands import cv as cv_task
from mrash_cli.commands import fit as fit_task
from mrash_cli.commands import ld as ld_task
from mrash_cli.commands import predict as predict_task
from mrash_cli.commands.predict import Predictions
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes, array_genotypes
from mrash_cli.io.output import Outputs
from mrash_cli.io.text import PathLike
from mrash_cli.model.file import read_model, write_model
from mrash_cli.model.fitted import Model
from mrash_cli.options import resolve
from mrash_cli.options.cv import CvOptions
from mrash_cli.options.fit import FitOptions
from mrash_cli.options.ld import LdOptions
from mrash_cli.options.parsing import Options
from mrash_cli.options.predict import PredictOptions
from mrash_cli.run.fitting.cohort import Arrays

__all__ = [
    "Model",
    "Predictions",
    "cross_validate",
    "fit",
    "load_model",
    "predict",
    "save_model",
    "store_ld",
]


def _options(kind: type[Options], given: dict[str, Any]) -> Options:
    options = resolve(kind, given, defaults={"out": None})  # Python writes files only if asked.
    if getattr(options, "dry_run", False):
        raise InputError("dry_run is for the command line: it leaves nothing to return.")
    return options


def _wrapped(genotypes: Any, options: dict[str, Any]) -> Genotypes | None:
    counted = options.pop("counted", None)
    return None if genotypes is None else array_genotypes(genotypes, counted)


def _arrays(genotypes: Any, y: Any, covariates: Any, options: dict[str, Any]) -> Arrays:
    is_file = isinstance(options.get("weights"), str | os.PathLike)
    weights = None if is_file else options.pop("weights", None)
    return Arrays(_wrapped(genotypes, options), y, covariates, weights)


def fit(genotypes: Any = None, y: Any = None, covariates: Any = None, **options: Any) -> Model:
    """Fit a model, from arrays, from files such as ``bfile=`` and ``pheno=``, or from both.

    ``genotypes`` is a samples-by-variants array of dosages, or what pandas-plink's readers return.
    If such an array was computed or recoded, ``counted="a0"`` or ``"a1"`` says what it counts.
    ``y``, ``covariates`` and ``weights`` have a row for each sample, in the genotypes' order: an
    array, a data frame or a dict of columns. NaN is missing.

    For GWAS results give ``sumstats=`` and ``ld=`` instead, and no arrays. For several studies,
    each is a dict by the study's name, as ``n=`` and its kin may be.

    With ``out=``, the usual files are written too.
    """
    arrays = _arrays(genotypes, y, covariates, options)
    model = fit_task.fit(_options(FitOptions, options), arrays)
    assert model is not None
    return model


def cross_validate(
    genotypes: Any = None, y: Any = None, covariates: Any = None, **options: Any
) -> dict[str, Any]:
    """Cross-validate, with the arguments of ``fit``. Returns what ``OUT.cv.json`` holds."""
    arrays = _arrays(genotypes, y, covariates, options)
    report = cv_task.cross_validate(_options(CvOptions, options), arrays)
    assert report is not None
    return report


def predict(
    model: Model | PathLike, genotypes: Any = None, covariates: Any = None, **options: Any
) -> Predictions:
    """Predict with a model, or with its file or prefix, for an array or for genotype files."""
    loaded = model if isinstance(model, Model) else None
    wrapped = _wrapped(genotypes, options)
    chosen = _options(PredictOptions, options if loaded else options | {"model": model})
    predictions = predict_task.predict(chosen, loaded, wrapped, covariates)
    assert predictions is not None
    return predictions


def store_ld(out: PathLike, **options: Any) -> None:
    """Compute the LD of a panel, such as ``bfile=``, for fits with ``sumstats=`` and ``ld=out``."""
    ld_task.store_ld(_options(LdOptions, options | {"out": out}))


def load_model(prefix_or_file: PathLike) -> Model:
    """Read the model that a fit wrote."""
    return read_model(prefix_or_file)


def save_model(model: Model, file: PathLike) -> None:
    """Write a model file, whole or not at all."""
    with Outputs(file, [], [""]) as outputs:
        write_model(outputs.path(""), model)
