"""``mrash cv``: predictions for each fold from a fit on the others."""

import logging
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.output import write_json, write_tsv
from mrash_cli.io.tables.predictions import Predicted, Rows, sample_tables
from mrash_cli.io.tables.sample_tables import read_folds
from mrash_cli.model.file import checksum
from mrash_cli.model.tables import CV_RESULTS, CV_TABLE, file_checksum
from mrash_cli.options.cv import CvOptions
from mrash_cli.run.fitting.cohort import Arrays, Cohort
from mrash_cli.run.fitting.outcome import HeldOut, Skipped
from mrash_cli.run.fitting.scheduler import Result, require_convergence, run_jobs, started
from mrash_cli.run.metrics import measure
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_DEFAULT_FOLDS = 5


def cross_validate(options: CvOptions, arrays: Arrays | None = None) -> dict[str, Any] | None:
    """What OUT.cv.json holds. None after a dry run."""
    with started("cv", options, arrays or Arrays(), [CV_TABLE, CV_RESULTS]) as run:
        cohort = run.cohort
        results = run_jobs(run, _folds(options, cohort))
        if results is None:
            return None
        report: dict[str, Any] = run.record() | {"skipped": {}, "traits": {}}
        tables: dict[str, Rows] = {}
        for y, (name, own) in zip(cohort.y, results.items(), strict=True):
            if reason := next((o.reason for _, o in own if isinstance(o, Skipped)), None):
                report["skipped"][name] = reason
            else:
                tables[name], report["traits"][name] = _pooled(y, own)
        if run.outputs:
            with run.outputs as outputs:
                columns = ("FOLD", "Y", "PRED", "SCORE")
                path = outputs.path(CV_TABLE)
                write_tsv(path, sample_tables(cohort.samples, tables, columns))
                if cohort.shard:
                    report["shard"] = cohort.shard | {"table": file_checksum(path)}
                write_json(outputs.path(CV_RESULTS), report)
            logger.info("Wrote %s.cv.tsv and %s.cv.json.", outputs.prefix, outputs.prefix)
    require_convergence(options, results)
    return report


def _folds(options: CvOptions, cohort: Cohort) -> dict[str, np.ndarray]:
    n = len(cohort.sample_rows)
    if options.fold_file is None:
        count = options.folds or _DEFAULT_FOLDS
        if count > n:
            raise InputError(f"--folds {count} is more than the {n} samples.")
        numbers = np.random.default_rng([options.seed, 5]).permutation(n) % count
        return {str(fold + 1): numbers == fold for fold in range(count)}
    listed = read_folds(options.fold_file, cohort.genotypes.samples)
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


def _pooled(y: np.ndarray, results: list[Result]) -> tuple[Rows, dict[str, Any]]:
    """A trait's rows of the table, and its metrics."""
    pred, score, fold = np.zeros(len(y)), np.zeros(len(y)), np.empty(len(y), object)
    folds: dict[Any, dict[str, Any]] = {}
    for job, outcome in results:
        assert isinstance(outcome, HeldOut)
        rows = job.held_out
        pred[rows], score[rows], fold[rows] = outcome.pred, outcome.score, job.fold
        folds[job.fold] = measure(y[rows], pred[rows], score[rows], pred[rows] - score[rows])
        folds[job.fold] |= {
            "iterations": outcome.summary["iterations"],
            "converged": outcome.summary["converged"],
            "training_score": outcome.training_score,
            "training_baseline": outcome.training_baseline,
        }
    rows = np.flatnonzero(~np.isnan(y))
    columns = {"FOLD": fold[rows], "Y": y[rows], "PRED": pred[rows], "SCORE": score[rows]}
    predicted = Predicted(pred, score, pred - score, y, fold).without_fold_levels(folds)
    pooled = measure(*predicted.take(rows))
    return (rows, columns), {"pooled": pooled, "folds": folds, "y_checksum": checksum(y[rows])}
