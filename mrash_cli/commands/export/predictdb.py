"""The SQLite file and the covariances that S-PrediXcan reads."""

import gzip
import logging
import math
import os
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mrash_cli.commands.export.weights import Weights, weights_of
from mrash_cli.errors import InputError, ResourceError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.streaming import dosage_blocks
from mrash_cli.io.output import Outputs, tsv_lines
from mrash_cli.io.text import shown
from mrash_cli.io.variants.listing import select_variants
from mrash_cli.model.file import model_path, model_prefix
from mrash_cli.model.fitted import Model
from mrash_cli.model.overlap import match_model
from mrash_cli.options.export import ExportOptions
from mrash_cli.options.predict import PredictOptions
from mrash_cli.progress import progress
from mrash_cli.run import inputs
from mrash_cli.run.loading import genotypes_of
from mrash_cli.run.provenance import read_cv_results

logger = logging.getLogger(__name__)

_MAX_PAIRS = 2e8  # Several gigabytes, compressed.
_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE weights (gene TEXT, rsid TEXT, ref_allele TEXT, eff_allele TEXT, weight REAL);
CREATE TABLE extra (
    gene TEXT, genename TEXT, "n.snps.in.model" INTEGER,
    "pred.perf.R2" REAL, "pred.perf.pval" REAL, "pred.perf.qval" REAL
);
CREATE INDEX weights_gene ON weights (gene);
"""


def export_predictdb(model: Model, options: ExportOptions, outputs: Outputs) -> None:
    genotypes = _reference(model, options)
    samples = np.flatnonzero(inputs.kept_samples(genotypes.samples, options.keep, options.remove))
    usable = select_variants(genotypes.variants)
    _, match, places, _ = match_model(model, genotypes.variants, usable, PredictOptions.min_overlap)
    performance = _performance(model, options)
    genes = {}
    for (name, trait), own in zip(model.traits.items(), places, strict=True):
        # A weight without covariances is of no use to S-PrediXcan.
        present = replace(trait, beta=np.where(match.rows[own] >= 0, trait.beta, 0.0))
        genes[name] = weights_of(name, present, options.max_variants)
        _check_names(name, genes[name])
    _check_size(genes, options)
    ids = {id for weights in genes.values() for id in weights.variants.id.to_pylist()}
    if others := sum("rs" not in id for id in ids):
        logger.warning(
            "%d of %d IDs are not rsIDs: run S-PrediXcan with --keep_non_rsid, or it drops them.",
            *(others, len(ids)),
        )

    kept_shares = []
    with gzip.GzipFile(outputs.path(".covariances.txt.gz"), "wb", 1, mtime=0) as file:
        file.write(b"GENE\tRSID1\tRSID2\tVALUE\n")
        for done, (name, own) in enumerate(zip(genes, places, strict=True)):
            progress("Genes", done, len(genes))
            weights, beta = genes[name], model.traits[name].beta
            if not len(weights.beta):
                continue
            dosages = _centred_dosages(genotypes, samples, match.rows[own], match.swapped[own])
            _write_covariances(file, name, weights, dosages[weights.places])
            whole, part = beta @ dosages, weights.beta @ dosages[weights.places]
            kept_shares.append((whole @ part) ** 2 / ((whole @ whole) * (part @ part) or 1))
    if options.max_variants and kept_shares:
        logger.warning(
            "The shortened scores have R² %.3f (median; least %.3f) with SCORE. "
            "The pred.perf columns describe the whole models.",
            *(np.median(kept_shares), min(kept_shares)),
        )
    _write_database(outputs.path(".db"), genes, performance)


def _reference(model: Model, options: ExportOptions) -> Genotypes:
    if options.has_genotype_files:
        return genotypes_of(options)
    used = {kind: tuple(model.run["options"][kind]) for kind in ("bfile", "parquet", "pfile")}
    logger.info("No genotypes are given, so the covariances come from those of the fit.")
    try:
        return genotypes_of(ExportOptions(format=options.format, **used))  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"The covariances need genotypes: give --bfile. {error}") from error


def _check_names(name: str, weights: Weights) -> None:
    if not weights.has_distinct_ids():
        raise InputError(
            f"Gene {shown(name)} has unnamed or repeated variant IDs, and PredictDB matches by ID. "
            "Name them (plink2 --set-all-var-ids) and refit."
        )
    for text in (name, *weights.variants.id.to_pylist()):
        if len(text.split()) != 1 or '"' in text:
            raise InputError(f"{shown(text)} holds a space or a quote, which PredictDB can't.")


def _check_size(genes: dict[str, Weights], options: ExportOptions) -> None:
    pairs = sum(len(weights.beta) ** 2 / 2 for weights in genes.values())
    if pairs > _MAX_PAIRS and options.max_variants is None:
        most = math.isqrt(int(2 * _MAX_PAIRS / len(genes)))
        raise InputError(
            f"The covariances would take {pairs:.1e} lines, as every variant has a weight. "
            f"Choose how many to keep for each gene, such as --max-variants {most}."
        )


def _centred_dosages(
    genotypes: Genotypes, samples: np.ndarray, rows: np.ndarray, swapped: np.ndarray
) -> np.ndarray:
    """Of the model's A1. Missing calls, and variants with no row, are at the mean."""
    order = np.argsort(rows)[np.count_nonzero(rows < 0) :]
    found = np.vstack(list(dosage_blocks(genotypes, samples, rows[order])), dtype=np.float64)
    values = np.ma.masked_invalid(found)
    centred = np.zeros((len(rows), len(samples)))
    centred[order] = (values - values.mean(1, keepdims=True)).filled(0)
    return np.where(swapped[:, None], -centred, centred)


def _write_covariances(
    file: gzip.GzipFile, name: str, weights: Weights, dosages: np.ndarray
) -> None:
    count, ids = len(dosages), weights.variants.id
    step = max(1, (1 << 19) // count)
    for start in range(0, count, step):
        block = dosages[start : start + step] @ dosages.T / max(dosages.shape[1] - 1, 1)
        first, second = np.triu_indices(len(block), start, count)
        columns = [pa.repeat(name, len(first)), ids.take(start + first), ids.take(second)]
        file.write(tsv_lines([*columns, pa.array(block[first, second].round(9))]))


def _performance(model: Model, options: ExportOptions) -> dict[str, tuple[float, float, float]]:
    """Each gene's cross-validated R² beyond the covariates, one-sided p-value and q-value."""
    beside = model_prefix(model_path(options.model)) + ".cv.json"
    pooled: dict[str, Any] = {}
    for name in options.cv or filter(os.path.isfile, [beside]):
        path = name if name.endswith(".json") else name + ".cv.json"
        for gene, metrics in read_cv_results(path, model).items():
            pooled[gene] = metrics["partial_correlation"] or 0.0, metrics["n"]
    level = logging.INFO if len(pooled) == len(model.traits) else logging.WARNING
    logger.log(level, "%d of %d genes have results of cv.", len(pooled), len(model.traits))
    p = {}
    for gene, (r, n) in pooled.items():
        degrees = max(n - 3 - len(model.traits[gene].summary["covariates"]), 1)
        p[gene] = (
            math.erfc(math.atanh(np.clip(r, -1 + 1e-12, 1 - 1e-12)) * (degrees / 2) ** 0.5) / 2
        )
    result, q = {}, 1.0
    for rank, gene in reversed(list(enumerate(sorted(p, key=p.__getitem__), 1))):
        q = min(q, p[gene] * len(p) / rank)  # Benjamini and Hochberg.
        result[gene] = max(pooled[gene][0], 0.0) ** 2, p[gene], q
    return result


def _write_database(
    path: Path, genes: dict[str, Weights], performance: dict[str, tuple[float, float, float]]
) -> None:
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.executescript(_SCHEMA)
            for name, weights in genes.items():
                variants, count = weights.variants, len(weights.beta)
                # S-PrediXcan compares these with the upper-cased alleles of the GWAS.
                alleles = (map(str.upper, a.to_pylist()) for a in (variants.a2, variants.a1))
                columns = variants.id.to_pylist(), *alleles, weights.beta.tolist()
                rows = zip([name] * count, *columns, strict=True)
                database.executemany("INSERT INTO weights VALUES (?, ?, ?, ?, ?)", rows)
                extra = name, name, count, *performance.get(name, (None, None, None))
                database.execute("INSERT INTO extra VALUES (?, ?, ?, ?, ?, ?)", extra)
    except sqlite3.Error as error:
        raise ResourceError(f"The database could not be written: {error}.") from error
