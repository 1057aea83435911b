"""The SQLite file and the covariances that S-PrediXcan reads."""

import gzip
import logging
import math
import os
import re
import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mrash_cli.commands.export.weights import Weights, weights_of
from mrash_cli.errors import InputError, ResourceError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.genotypes.streaming import centred, dosage_blocks
from mrash_cli.io.genotypes.text.spool import Spool
from mrash_cli.io.output import Outputs, tsv_lines
from mrash_cli.io.text import shown
from mrash_cli.io.variants.chromosomes import plink_spelling
from mrash_cli.io.variants.listing import Variants, select_variants
from mrash_cli.model.file import model_path, model_prefix
from mrash_cli.model.fitted import Model
from mrash_cli.options.export import ExportOptions
from mrash_cli.options.genotypes import FORMAT_OPTIONS, READING_OPTIONS
from mrash_cli.options.predict import PredictOptions
from mrash_cli.progress import progress
from mrash_cli.run import inputs
from mrash_cli.run.loading import genotypes_of
from mrash_cli.run.provenance import read_cv_results
from mrash_cli.scoring.overlap import match_model
from mrash_cli.scoring.recoding import find_recoding
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_MAX_PAIRS = 2e8  # Several gigabytes, compressed.
_BUILD_SUFFIXES = {"grch38": "_b38", "hg38": "_b38", "grch37": "_b37", "hg19": "_b37"}
_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE weights (
    gene TEXT, rsid TEXT, ref_allele TEXT, eff_allele TEXT, weight REAL, varID TEXT
);
CREATE TABLE extra (
    gene TEXT, genename TEXT, "n.snps.in.model" INTEGER,
    "pred.perf.R2" REAL, "pred.perf.pval" REAL, "pred.perf.qval" REAL
);
CREATE INDEX weights_gene ON weights (gene);
"""


def export_predictdb(
    model: Model, coding: Coding, options: ExportOptions, outputs: Outputs
) -> None:
    genotypes = _reference(model, options)
    samples = np.flatnonzero(inputs.kept_samples(genotypes.samples, options))
    usable = select_variants(genotypes.variants)
    overlap = match_model(model, genotypes, usable, PredictOptions.min_overlap)
    match = overlap.match
    places = overlap.places
    # From the reference's dosages to those of the model's A1, from 0 to 2.
    slopes = find_recoding(model, overlap, genotypes).usual.slope * 2 / coding.span
    performance = _performance(model, options)
    genes = {}
    for (name, trait), own in zip(model.traits.items(), places, strict=True):
        # A weight without covariances is of no use to S-PrediXcan.
        present = replace(trait, beta=np.where(match.rows[own] >= 0, trait.beta, 0.0))
        genes[name] = weights_of(name, present, coding, options.max_variants)
        _check_names(name, genes[name])
    _check_size(genes, options)
    if all(re.fullmatch(r"[-+]?\d+\.?\d*", name) for name in genes):
        logger.warning(
            "All gene IDs are numbers, such as %s. S-PrediXcan reads them so in the covariances "
            "but as text in the database, and gives NA for every gene. Put a letter before each "
            "ID in the phenotype file, and fit again.",
            shown(next(iter(genes))),
        )
    ids = {id for weights in genes.values() for id in weights.variants.id.to_pylist()}
    if others := sum("rs" not in id for id in ids):
        logger.warning(
            "There is no rsID for %d of %s. Without --keep_non_rsid, S-PrediXcan drops them.",
            others,
            counted(len(ids), "variant"),
        )

    shortened_r2 = []  # For each gene, the R² of the exported score with the whole one.
    reference = _Dosages(genotypes, samples, match.rows, options.tmp_dir)
    with (
        open(outputs.path(".covariances.txt.gz"), "wb") as raw,
        # The header would otherwise hold the time, and the name of the temporary file.
        gzip.GzipFile("", "wb", 1, raw, mtime=0) as file,
    ):
        file.write(b"GENE\tRSID1\tRSID2\tVALUE\n")
        for done, (name, own) in enumerate(zip(genes, places, strict=True)):
            progress("Genes", done, len(genes))
            weights = genes[name]
            beta = model.traits[name].beta
            if not len(weights.beta):
                continue
            dosages = reference.centred(match.rows[own]) * slopes[own, None]
            _write_covariances(file, name, weights, dosages[weights.places])
            whole = beta @ dosages
            part = weights.beta @ dosages[weights.places]
            shortened_r2.append((whole @ part) ** 2 / ((whole @ whole) * (part @ part) or 1))
    if options.max_variants and shortened_r2:
        logger.warning(
            "The shortened scores have R² %.3f (median; least %.3f) with SCORE. "
            "The pred.perf columns describe the whole models.",
            np.median(shortened_r2),
            min(shortened_r2),
        )
    spell = partial(plink_spelling, human=overlap.variants.human_numbering)
    suffix = _BUILD_SUFFIXES.get(str(options.genome_build).lower(), "")
    var_ids = {name: _var_ids(weights.variants, spell, suffix) for name, weights in genes.items()}
    _write_database(outputs.path(".db"), genes, var_ids, performance)


def _var_ids(variants: Variants, spell: Callable[[str], str], suffix: str) -> list[str]:
    """IDs like GTEx's, chr1_100_G_A_b38. A variant without a position keeps its own ID."""
    entries = zip(variants.chromosome_keys(spell), variants.to_table().to_pylist(), strict=True)
    return [
        f"chr{name}_{v['POS']}_{v['A2'].upper()}_{v['A1'].upper()}{suffix}"
        if v["POS"] > 0 and not v["ID"].startswith(f"chr{name}_{v['POS']}_")
        else v["ID"]
        for name, v in entries
    ]


def _reference(model: Model, options: ExportOptions) -> Genotypes:
    """The genotypes that the covariances come from: those given, or else those of the fit."""
    if options.has_genotype_files:
        return genotypes_of(options, model=model)
    fitted = model.run["options"]
    used = {name: fitted[name] for name in READING_OPTIONS if fitted.get(name)}
    if not any(used.get(name) for name in FORMAT_OPTIONS):
        raise InputError(
            "The covariances need genotypes, and the fit read no file of them: give --bfile, "
            "or genotypes in another format."
        )
    used = {name: tuple(v) if isinstance(v, list) else v for name, v in used.items()}
    logger.info("No genotypes are given, so the covariances come from those of the fit.")
    try:
        return genotypes_of(replace(options, **used), model=model)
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


class _Dosages:
    """The matched variants, read once into a scratch file, since genes' windows overlap."""

    def __init__(
        self, genotypes: Genotypes, samples: np.ndarray, rows: np.ndarray, scratch: str | None
    ) -> None:
        self._rows = np.sort(rows[rows >= 0])
        self._spool = Spool(len(samples), scratch)
        for block in dosage_blocks(genotypes, samples, self._rows):
            for dosages in block:
                self._spool.append(dosages)
        self._spool.finish()

    def centred(self, rows: np.ndarray) -> np.ndarray:
        """Centred dosages, as rows x samples. Missing calls, and rows of -1, are 0."""
        order = np.argsort(rows)[np.count_nonzero(rows < 0) :]
        blocks = self._spool.read(np.searchsorted(self._rows, rows[order]), 1 << 24, packed=False)
        values = np.zeros((len(rows), self._spool.width))
        values[order] = centred(np.vstack(list(blocks)))
        return values


def _write_covariances(
    file: gzip.GzipFile, name: str, weights: Weights, dosages: np.ndarray
) -> None:
    count = len(dosages)
    ids = weights.variants.id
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
    logger.log(
        level,
        "There are results of cv for %d of %s.",
        len(pooled),
        counted(len(model.traits), "gene"),
    )
    p = {}
    for gene, (r, n) in pooled.items():
        degrees = max(n - 3 - len(model.traits[gene].summary["covariates"]), 1)
        fisher_z = math.atanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))
        p[gene] = math.erfc(fisher_z * (degrees / 2) ** 0.5) / 2
    result = {}
    q = 1.0
    for rank, gene in reversed(list(enumerate(sorted(p, key=p.__getitem__), 1))):
        q = min(q, p[gene] * len(p) / rank)  # Benjamini and Hochberg.
        result[gene] = max(pooled[gene][0], 0.0) ** 2, p[gene], q
    return result


def _write_database(
    path: Path,
    genes: dict[str, Weights],
    var_ids: dict[str, list[str]],
    performance: dict[str, tuple[float, float, float]],
) -> None:
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.executescript(_SCHEMA)
            for name, weights in genes.items():
                variants = weights.variants
                count = len(weights.beta)
                # S-PrediXcan compares these with the upper-cased alleles of the GWAS.
                ref_alleles = map(str.upper, variants.a2.to_pylist())
                effect_alleles = map(str.upper, variants.a1.to_pylist())
                rows = zip(
                    [name] * count,
                    variants.id.to_pylist(),
                    ref_alleles,
                    effect_alleles,
                    weights.beta.tolist(),
                    var_ids[name],
                    strict=True,
                )
                database.executemany("INSERT INTO weights VALUES (?, ?, ?, ?, ?, ?)", rows)
                r2, p_value, q_value = performance.get(name, (None, None, None))
                extra = (name, name, count, r2, p_value, q_value)
                database.execute("INSERT INTO extra VALUES (?, ?, ?, ?, ?, ?)", extra)
    except sqlite3.Error as error:
        raise ResourceError(f"The database could not be written: {error}.") from error
