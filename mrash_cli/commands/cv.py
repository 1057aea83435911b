"""``mrash cv``: predictions for each fold from a fit on the others."""

import logging
from typing import Any

import numpy as np

from mrash_cli.engine.random_streams import Stream
from mrash_cli.errors import InputError
from mrash_cli.evaluation import measure
from mrash_cli.families import Family
from mrash_cli.io.output import write_json, write_tsv
from mrash_cli.io.tables.predictions import Predicted, Rows, sample_tables
from mrash_cli.io.tables.sample_tables import read_folds
from mrash_cli.model.file import checksum
from mrash_cli.model.optional_tables import file_checksum
from mrash_cli.model.tables import CV_RESULTS, CV_TABLE
from mrash_cli.options.cv import CvOptions
from mrash_cli.run.fitting.cohort import Arrays, Cohort
from mrash_cli.run.fitting.outcome import HeldOut, Skipped
from mrash_cli.run.fitting.scheduler import Result, run_jobs, started, unconverged
from mrash_cli.run.record import require_convergence
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_DEFAULT_FOLDS = 5


def cross_validate(options: CvOptions, arrays: Arrays | None = None) -> dict[str, Any] | None:
    """Cross-validate each trait. Returns what OUT.cv.json holds, or None after a dry run."""
    with started("cv", options, arrays or Arrays(), [CV_TABLE, CV_RESULTS]) as run:
        cohort = run.cohort
        results = run_jobs(run, _folds(options, cohort))
        if results is None:
            return None
        report: dict[str, Any] = run.record() | {"skipped": {}, "traits": {}}
        tables: dict[str, Rows] = {}
        for k, (name, own) in enumerate(results.items()):
            if reason := next((o.reason for _, o in own if isinstance(o, Skipped)), None):
                report["skipped"][name] = reason
            else:
                weights = None if cohort.weights is None else cohort.weights[k]
                table, metrics = _pooled(cohort.families[k], cohort.y[k], weights, own)
                tables[name] = table
                report["traits"][name] = metrics
        if run.outputs:
            with run.outputs as outputs:
                columns: tuple[str, ...] = ("FOLD", "Y", "PRED", "SCORE")
                if cohort.weights is not None:
                    columns += ("WEIGHT",)
                path = outputs.path(CV_TABLE)
                write_tsv(path, sample_tables(cohort.samples, tables, columns))
                if cohort.shard:
                    report["shard"] = cohort.shard | {"table": file_checksum(path)}
                write_json(outputs.path(CV_RESULTS), report)
            logger.info("Wrote %s.cv.tsv and %s.cv.json.", outputs.prefix, outputs.prefix)
    require_convergence(options, unconverged(results))
    return report


def _folds(options: CvOptions, cohort: Cohort) -> dict[str, np.ndarray]:
    """Each fold's name, and a mask of what it holds out: samples, or traits x samples."""
    n = len(cohort.sample_rows)
    if options.fold_file is None:
        count = options.folds or _DEFAULT_FOLDS
        if count > n:
            raise InputError(f"--folds {count} is more than the {n} samples.")
        ranks = _value_ranks if options.holds_out_values else _stratified_ranks
        numbers = ranks(cohort, options.seed) % count
        return {str(fold + 1): numbers == fold for fold in range(count)}
    listed = read_folds(options.fold_file, cohort.genotypes.samples, options.id_column)
    labels = [listed[row] for row in cohort.sample_rows]
    if None in labels:
        lacking = counted(labels.count(None), "sample has", "samples have")
        raise InputError(
            f"{options.fold_file}: {lacking} no fold, such as "
            f"{cohort.samples.label(labels.index(None))}. Give them one, or --remove them."
        )
    names = sorted(map(str, set(labels)), key=lambda name: (len(name), name))
    if len(names) < 2:
        raise InputError(f"{options.fold_file}: all samples are in one fold. Give at least two.")
    return {name: np.array(labels) == name for name in names}


def _stratified_ranks(cohort: Cohort, seed: int) -> np.ndarray:
    """Each sample's rank in a random order in which cases are adjacent, as are controls.

    Folds that take every k-th rank therefore have like shares of cases. With several diseases, the
    one with the fewest cases or controls is spread the most evenly.
    """
    shuffled = Stream.CV_FOLDS.generator(seed).permutation(len(cohort.sample_rows))
    by_trait = [family.strata(y) for family, y in zip(cohort.families, cohort.y, strict=True)]
    strata = [classes for classes in by_trait if classes is not None]

    def smaller_class(classes: np.ndarray) -> int:
        return int(np.bincount(classes)[:2].min())

    strata.sort(key=smaller_class, reverse=True)  # lexsort sorts by its last key first.
    return np.argsort(np.lexsort([shuffled, *strata]))


def _value_ranks(cohort: Cohort, seed: int) -> np.ndarray:
    """Traits x samples: each value's rank in a random order in which a sample's are adjacent.

    Folds that take every k-th rank therefore take as few of any one sample's values as they can.
    """
    traits, samples = np.nonzero(~np.isnan(cohort.y))
    shuffled = Stream.CV_FOLDS.generator(seed, 1).permutation(len(samples))
    order = np.lexsort([shuffled, _stratified_ranks(cohort, seed)[samples]])
    ranks = np.zeros(cohort.y.shape, np.int64)
    ranks[traits[order], samples[order]] = np.arange(len(order))
    return ranks


def _pooled(
    family: Family, y: np.ndarray, weights: np.ndarray | None, results: list[Result]
) -> tuple[Rows, dict[str, Any]]:
    """A trait's rows of the table, and its metrics."""
    pred = np.zeros(len(y))
    score = np.zeros(len(y))
    fold = np.empty(len(y), object)
    folds: dict[Any, dict[str, Any]] = {}
    y_checksum = checksum(y[~np.isnan(y)])
    y = y.copy()
    for job, outcome in results:
        assert isinstance(outcome, HeldOut)
        rows = job.held_out
        summary = outcome.summary
        pred[rows] = outcome.pred
        score[rows] = outcome.score
        fold[rows] = job.fold
        y[rows] += outcome.correction
        pred[rows] += outcome.correction
        folds[job.fold] = {
            "iterations": summary["iterations"],
            "converged": summary["converged"],
            "training_score": outcome.training_score,
            "training_baseline": outcome.training_baseline,
        }
    predicted = family.for_metrics(
        Predicted(pred=pred, score=score, baseline=pred - score, y=y, folds=fold, weights=weights)
    )
    present = ~np.isnan(y)
    rows = np.flatnonzero(present)
    columns = {"FOLD": fold, "Y": y, "PRED": pred, "SCORE": score, "WEIGHT": weights}
    entry = {
        "pooled": measure(predicted.without_fold_levels(folds).take(rows)),
        "folds": {
            name: measure(predicted.take(own)) | about
            for name, about in folds.items()
            if (own := present & (fold == name)).any()
        },
        "y_checksum": y_checksum,
    }
    table = {name: values[rows] for name, values in columns.items() if values is not None}
    return (rows, table), entry | family.description()
