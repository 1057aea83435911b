"""``mrash predict``: a model's scores and predictions for other genotypes."""

import logging
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mrash_cli.engine.parallel import Team
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.streaming import BLOCK_BYTES
from mrash_cli.io.genotypes.survey import check_heterozygotes
from mrash_cli.io.output import Outputs, write_json, write_tsv
from mrash_cli.io.tables.covariates import Covariates, Term, expand_ranges, read_covariates
from mrash_cli.io.tables.predictions import sample_tables
from mrash_cli.io.tables.records import SingleRecords
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import examples
from mrash_cli.io.variants.listing import Variants, select_variants
from mrash_cli.io.variants.matching import STATUSES, Match
from mrash_cli.model.file import checksum, model_path, read_model
from mrash_cli.model.fitted import Model
from mrash_cli.options.predict import PredictOptions
from mrash_cli.run import inputs
from mrash_cli.run.loading import genotypes_of
from mrash_cli.run.reference_panel import Reference, open_panel
from mrash_cli.run.resources import PROGRAM_BYTES, MemoryLimit, shown_size
from mrash_cli.run.session import session
from mrash_cli.scoring.applying import scores_of, uncertainty_of
from mrash_cli.scoring.matched import Matched
from mrash_cli.scoring.overlap import Overlap, check_calls, match_model
from mrash_cli.scoring.percentiles import normal_percentiles, percentiles
from mrash_cli.scoring.recoding import find_recoding
from mrash_cli.scoring.unlisted import with_unlisted
from mrash_cli.version import __version__
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_FILES = [".match.tsv", ".pred.json", ".pred.tsv"]
_NEARLY_WHOLE = 0.95  # An overlap by weight below this narrows the scores enough for a warning.


@dataclass(frozen=True)
class Predictions:
    """The columns of OUT.pred.tsv. Each dict maps a trait's name to one value for each sample.

    ``score_sd`` and ``reliability`` are empty if the model has no posterior draws.
    ``z_adjusted`` and ``percentile_adjusted`` are empty without a reference panel.
    """

    fid: list[str]
    iid: list[str]
    pred: dict[str, np.ndarray]
    score: dict[str, np.ndarray]
    percentile: dict[str, np.ndarray] = field(default_factory=dict)
    score_sd: dict[str, np.ndarray] = field(default_factory=dict)
    reliability: dict[str, np.ndarray] = field(default_factory=dict)
    z_adjusted: dict[str, np.ndarray] = field(default_factory=dict)
    percentile_adjusted: dict[str, np.ndarray] = field(default_factory=dict)


def predict(
    options: PredictOptions,
    model: Model | None = None,
    array: Genotypes | None = None,
    covariates: Any = None,
) -> Predictions | None:
    """Score the genotypes and write the tables. Returns the predictions, or None after a dry run.

    ``model``, ``array`` and ``covariates`` take the place of the files that the options name.
    """
    with session("predict", options) as current, Team(current.threads) as team:
        files = [] if model else [model_path(options.model)]
        model = (model or read_model(options.model)).choose(options.pheno_name)
        genotypes = genotypes_of(options, array, model)
        if options.absent_is_ref:
            genotypes = with_unlisted(model, genotypes, options.absent_is_ref, options.min_overlap)
        panel = open_panel(options, model) if options.reference else None
        read = [*files, *genotypes.paths, *_fasta(options), *(panel.paths if panel else ())]
        outputs = current.outputs(_FILES, read)
        rows = np.flatnonzero(inputs.kept_samples(genotypes.samples, options))
        table = _covariates(options, model, genotypes, covariates)
        baselines = _baselines(model, table, rows)
        if unknown := int(np.isnan(baselines).any(0).sum()):
            logger.warning(
                "There is a SCORE but no PRED for %s with a missing covariate, or with a "
                "category that some trait's training lacked.",
                counted(unknown, "sample"),
            )
        overlap = _match(options, model, genotypes)
        check_heterozygotes(genotypes, np.sort(overlap.match.rows[overlap.match.rows >= 0]))
        recoding = find_recoding(model, overlap, genotypes)
        target = Matched(model, genotypes, rows, overlap, recoding)
        reference = Reference(panel, target, options.min_overlap) if panel else None
        _check_memory(options, target, reference, team.threads)
        if options.dry_run:
            logger.info("Dry run: the inputs are in order.")
            return None

        scores, missing = scores_of(model, overlap, recoding, genotypes, rows, team)
        samples = genotypes.samples.take(rows)
        check_calls(missing, samples, options.min_overlap)
        result = Predictions(fid=samples.fids(), iid=samples.iid, pred={}, score={})
        for (name, trait), score, rest in zip(model.traits.items(), scores, baselines, strict=True):
            result.score[name] = score
            result.pred[name] = trait.family.prediction(score + rest)
            ranks = percentiles(score, trait.summary.get("score_quantiles"))
            has_calls = (missing < 1 - 1e-6) & (overlap.shares[name][0] > 0)
            result.percentile[name] = np.where(has_calls, ranks, np.nan)
        _note_narrow_percentiles(model, overlap)
        if all(trait.rounded_draws for trait in model.traits.values()):
            sds, reliabilities = uncertainty_of(model, overlap, recoding, genotypes, rows, team)
            result.score_sd.update(zip(model.traits, sds, strict=True))
            result.reliability.update(zip(model.traits, reliabilities, strict=True))
        if reference:
            result.z_adjusted.update(
                zip(model.traits, reference.adjusted(scores, team), strict=True)
            )
            for name, z in result.z_adjusted.items():
                result.percentile_adjusted[name] = normal_percentiles(z)
        if outputs:
            _write(outputs, model, files, overlap, genotypes.variants, samples, result)
        return result


def _note_narrow_percentiles(model: Model, overlap: Overlap) -> None:
    if short := [
        name
        for name, trait in model.traits.items()
        if "score_quantiles" in trait.summary and overlap.shares[name][1] < _NEARLY_WHOLE
    ]:
        logger.warning(
            "The variants not found narrow the scores of %s, so PERCENTILE leans towards 50.",
            examples(short),
        )


def _fasta(options: PredictOptions) -> list[str]:
    """The FASTA file that --absent-is-ref names, as a list of one or of none."""
    name = options.absent_is_ref
    return [name] if name and name not in ("a1", "a2") else []


def _match(options: PredictOptions, model: Model, genotypes: Genotypes) -> Overlap:
    count = len(genotypes.variants)
    trained = model.run["n_genotyped_variants"]
    if not genotypes.names_variants and count != trained:
        raise InputError(
            f"The genotypes have {counted(count, 'column')} without names, but the model was "
            f"fitted on {trained}. Give the same columns, or name them in a header or data frame."
        )
    usable = select_variants(genotypes.variants, options.extract, options.exclude, options.chr)
    return match_model(model, genotypes, usable, options.min_overlap)


def _check_memory(
    options: PredictOptions,
    target: Matched,
    reference: Reference | None,
    threads: int,
) -> None:
    model, genotypes, rows, overlap, _ = target
    n = len(rows)
    needed = PROGRAM_BYTES + 400 * (len(genotypes.variants) + len(genotypes.samples))
    needed += 200 * sum(map(len, overlap.places)) + 8 * BLOCK_BYTES * threads
    needed += 8 * (threads + 4) * n * len(overlap.places)
    needed += reference.needed_bytes if reference else 0
    if draws := [t.draws.shape for t in model.traits.values() if t.draws is not None]:
        at_once = 1 if model.run["options"].get("cis_window") else len(draws)
        needed += 7 * sum(count * p for count, p in draws) + 4 * at_once * draws[0][0] * n
    logger.info(
        "To predict: %s. Memory needed: about %s.", counted(n, "sample"), shown_size(needed)
    )
    if options.memory:
        limit = MemoryLimit.of(options.memory)
        limit.require(needed, f"about {shown_size(needed)} of memory", "predict fewer traits")


def _write(
    outputs: Outputs,
    model: Model,
    files: list[Path],
    overlap: Overlap,
    target: Variants,
    samples: Samples,
    result: Predictions,
) -> None:
    everyone = np.arange(len(samples))
    columns = {}
    summary = {}
    values = {"PRED": result.pred, "SCORE": result.score, "PERCENTILE": result.percentile}
    if result.score_sd:
        values |= {"SCORE_SD": result.score_sd, "RELIABILITY": result.reliability}
    if result.z_adjusted:
        values["Z_ADJUSTED"] = result.z_adjusted
        values["PERCENTILE_ADJUSTED"] = result.percentile_adjusted
    for name, (by_count, by_weight) in overlap.shares.items():
        columns[name] = everyone, {column: own[name] for column, own in values.items()}
        summary[name] = {
            "overlap_by_count": by_count,
            "overlap_by_weight": by_weight,
            "beta_checksum": checksum(model.traits[name].beta),
        } | model.traits[name].family.description()
        if of_trait := model.traits[name].summary.get("of_trait"):
            summary[name]["of_trait"] = of_trait
    with outputs:
        write_tsv(
            outputs.path(".match.tsv"), [_match_table(overlap.variants, overlap.match, target)]
        )
        folder = outputs.final_path(".pred.json").parent.resolve()
        path = os.path.relpath(files[0].resolve(), folder) if files else None
        about = {"version": __version__, "model": path, "traits": summary}
        write_json(outputs.path(".pred.json"), about)
        write_tsv(outputs.path(".pred.tsv"), sample_tables(samples, columns, tuple(values)))
    logger.info("Wrote %s.pred.tsv.", outputs.prefix)


def _covariates(
    options: PredictOptions, model: Model, genotypes: Genotypes, array: Any
) -> Covariates | None:
    """The model's covariates, from ``array`` or --covar. None if there are none to use."""
    terms = [term for trait in model.traits.values() for term in trait.summary["covariate_terms"]]
    names = list(dict.fromkeys(term["covariate"] for term in terms))
    if array is None and not options.covar:
        if options.covar_name:
            raise InputError("--covar-name needs a --covar file to read them from.")
        if terms:
            logger.info("Without --covar, the covariates stand at their training means.")
        return None
    if not terms:
        logger.warning("The model has no covariates, so those given are not used.")
        return None
    fitted = model.run["options"]  # What meant missing then must not become a value now.
    codes = options.covariate_codes or fitted["covar_missing_code"] or fitted["missing_code"]
    is_unnamed = names == ["COVAR"] or not isinstance(getattr(array, "name", None), str)
    if len(names) == 1 and getattr(array, "ndim", None) == 1 and is_unnamed:
        array = {names[0]: array}
    table = None
    if array is not None:
        records = SingleRecords(genotypes.samples)
        table = inputs.array_covariates(array, genotypes, records, options, codes)
    given = expand_ranges(options.covar_name, names) or names
    given = table.names if table and not hasattr(array, "keys") else given
    if set(given) != set(names):
        raise InputError(
            f"The model's covariates are {examples(names, 10)}, not {examples(list(given), 10)}."
        )
    if table:
        return table
    categories = list(dict.fromkeys(t["covariate"] for t in terms if t["level"] is not None))
    return read_covariates(
        str(options.covar), genotypes.samples, names, (), codes, categories, options.id_column
    )


def _baselines(model: Model, covariates: Covariates | None, rows: np.ndarray) -> np.ndarray:
    """The intercept plus the covariates' effects, as traits x samples. NaN where unknown."""
    by_trait = [
        {Term(t["covariate"], t["level"]): t for t in trait.summary["covariate_terms"]}
        for trait in model.traits.values()
    ]
    terms = list(dict.fromkeys(term for own in by_trait for term in own))
    values = covariates.evaluate(terms, rows) if covariates else None
    baselines = np.empty((len(by_trait), len(rows)))
    for baseline, trait, own in zip(baselines, model.traits.values(), by_trait, strict=True):
        baseline[:] = trait.summary["intercept"]
        if values is None:
            baseline += sum(term["mean"] * term["effect"] for term in own.values())
        else:
            baseline += values @ np.array([own[t]["effect"] if t in own else 0.0 for t in terms])
            baseline[values[:, [term not in own for term in terms]].any(1)] = np.nan
    return baselines


def _match_table(variants: Variants, match: Match, target: Variants) -> pa.Table:
    rows = pa.array(match.rows, mask=match.rows < 0)
    table = variants.to_table().append_column("STATUS", pa.array(STATUSES).take(match.status))
    for name, column in (("ID", target.id), ("A1", target.a1), ("A2", target.a2)):
        table = table.append_column(f"TARGET_{name}", column.take(rows))
    return table
