"""A fit from summary statistics, from its files to its model."""

import dataclasses
import logging
import os
from typing import Any, NamedTuple

import numpy as np

from mrash_cli.engine.kernels.team import Team
from mrash_cli.engine.ld.band import empty_band
from mrash_cli.engine.ld.linkage import Linkage
from mrash_cli.engine.priors.scaling import Annotated
from mrash_cli.engine.summary_regression import Marginal, SummaryRegression
from mrash_cli.errors import InputError, NotConvergedError
from mrash_cli.io.ld.reference import Reference
from mrash_cli.io.output import write_tsv
from mrash_cli.io.sumstats.keys import parse_columns
from mrash_cli.io.sumstats.reader import default_trait_name, read_sumstats
from mrash_cli.io.text import shown
from mrash_cli.io.variants.annotations import read_annotations
from mrash_cli.model.file import checksum
from mrash_cli.model.fitted import Model
from mrash_cli.model.optional_tables import SUMSTATS_TABLE
from mrash_cli.model.tables import fit_files, write_model_files
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.checkpoint import Checkpoints, checkpoint_suffix
from mrash_cli.run.fitting.cohort import fingerprint
from mrash_cli.run.fitting.worker import show_progress
from mrash_cli.run.gwas.consistency import check_panel, check_selection, reconcile, report_refits
from mrash_cli.run.gwas.frequencies import screen_frequencies
from mrash_cli.run.gwas.ledger import Ledger
from mrash_cli.run.gwas.log_odds import with_population_frequencies
from mrash_cli.run.gwas.memory import fit_bytes, require_memory
from mrash_cli.run.gwas.references import describe, open_reference
from mrash_cli.run.gwas.result import Solved, trait_model
from mrash_cli.run.gwas.scales import Disease, Scaled, scale_study
from mrash_cli.run.gwas.study import line_up, within_bounds
from mrash_cli.run.session import named_files, session
from mrash_cli.version import __version__
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)


class _Doubts(list[str]):
    """Warnings for the summary, which are shown as they arise."""

    def append(self, doubt: str) -> None:
        logger.warning("%s", doubt)
        super().append(doubt)


class _Screened(NamedTuple):
    scaled: Scaled
    ledger: Ledger
    annotated: Annotated | None
    facts: dict[str, Any]


def fit_sumstats(options: FitOptions) -> Model | None:
    """None after a dry run."""
    with session("fit", options) as current, Team(current.threads) as team:
        reference, doubts = open_reference(options), _Doubts()
        files = fit_files(sumstats=True, annot=options.annot, joint=False)
        outputs = current.outputs([*files, checkpoint_suffix("fit")], reference.paths)
        name = options.trait_name or default_trait_name(
            options.sumstats[0], len(options.sumstats) > 1
        )
        screened = _screen(options, reference, doubts, team)
        rows, ledger = screened.scaled.study.panel_rows, screened.ledger
        width = reference.width(rows)
        sizes = len(rows), width, screened.facts["n_rows"]
        require_memory(
            fit_bytes(options, reference, *sizes, screened.annotated, team.threads), options.memory
        )
        if options.dry_run:
            logger.info("Dry run: the inputs are in order.")
            return None
        solved, checkpoints = _solve(options, reference, screened, width, doubts, team)
        facts = screened.facts | {"ld_samples": reference.n_samples, "ld_window": reference.reach}
        trait = trait_model(solved, screened.scaled, reference.variants, options.prevalence, doubts)
        trait.summary["sumstats"] = facts | trait.summary["sumstats"] | ledger.counts()
        model = Model({name: trait}, _record(options, reference))
        if outputs:
            with outputs:
                write_tsv(outputs.path(SUMSTATS_TABLE), ledger.tables())
                write_model_files(outputs, model)
        checkpoints.discard()
    if options.strict and not trait.summary["converged"]:
        raise NotConvergedError(
            f"{shown(name)} did not converge in {counted(options.max_iter, 'iteration')}. "
            "The files are written. Raise --max-iter, or leave out --strict."
        )
    return model


def _screen(options: FitOptions, reference: Reference, doubts: list[str], team: Team) -> _Screened:
    """Choose the variants to fit."""
    sizes = options.n, options.n_cases, options.n_controls
    sumstats = read_sumstats(options.sumstats, parse_columns(options.columns), *sizes)
    logger.info("The study has %s.", counted(len(sumstats.z), "row"))
    if options.prevalence and not sumstats.is_log_odds:
        raise InputError(
            "--prevalence is for cases and controls, but the effects do not seem to be log odds. "
            "If they are, give --n-cases and --n-controls."
        )
    ledger, samples = Ledger(sumstats), reference.n_samples
    study = line_up(sumstats, reference, options, ledger, doubts, team)
    disease = None
    if sumstats.is_log_odds:
        disease = Disease(sumstats.model, sumstats.case_share, options.prevalence)
        study = with_population_frequencies(study)
    study, fst = screen_frequencies(
        study, samples, options.maf, options.ld_trust == 1, ledger, doubts
    )
    scaled = scale_study(study, disease, reference.assumed_samples, ledger, doubts)
    check_selection(scaled.study, reference, doubts)
    scaled = scaled._replace(study=within_bounds(scaled.study, reference, ledger, team))
    logger.info("%s", describe(reference))
    check_panel(reference, doubts)
    annotated = None
    if options.annot:
        known = read_annotations(options.annot, reference.variants, scaled.study.panel_rows)
        annotated = Annotated(known.names, known.values, np.arange(len(scaled.study.z)))
    facts = {
        "layout": sumstats.layout,
        "n_rows": len(sumstats.z),
        "fst": fst,
        "tag_r2": reference.tag_r2,
    }
    return _Screened(scaled, ledger, annotated, facts)


def _solve(
    options: FitOptions,
    reference: Reference,
    screened: _Screened,
    width: int,
    doubts: list[str],
    team: Team,
) -> tuple[Solved, Checkpoints]:
    scaled, ledger, annotated, _ = screened
    rows = scaled.study.panel_rows
    band = empty_band(len(rows), width)
    reference.fill(band, rows, team)
    reference.close()
    overall = None if options.ld_trust == "auto" else options.ld_trust
    linkage = Linkage(band, reference.chromosomes(rows), reference.assumed_samples, team)
    z, n, is_used = reconcile(linkage, scaled.study, overall, ledger, doubts)
    logger.info("To fit: %s.", counted(int(is_used.sum()), "variant"))
    noise = np.where(is_used, 1 if overall == 1 else linkage.noise(z), np.inf)
    marginal = Marginal(z / np.sqrt(n), n, scaled.study.variance, scaled.study.mean, noise)
    regression = SummaryRegression(marginal, linkage, options.settings, annotated)

    def find_fingerprint() -> str:
        data = [*marginal, checksum(band), annotated and annotated.values]
        return fingerprint(options, reference.variants.take(rows), *data)

    def after_sweep(states: list[Any]) -> None:
        show_progress(states)
        checkpoints.after_sweep(["trait"], states)

    checkpoints = Checkpoints("fit", options, team, find_fingerprint)
    try:
        with checkpoints.catching_signals():
            (explained,) = regression.fit([None], checkpoints.running[1], after_sweep)
    except FloatingPointError as error:
        fix = (
            "Check the panel and the standard errors" if overall is None else "Leave out --ld-trust"
        )
        raise InputError(
            f"The panel's LD does not fit the study: the effects come out impossibly large. {fix}."
        ) from error
    used = reference.variants.take(rows[is_used])
    report_refits(explained.ridges[is_used], scaled.study.rows[is_used], used, ledger, doubts)
    estimates = explained.estimates.times(scaled.study.to_log_odds)
    score = linkage.score_variance(estimates.beta * np.sqrt(scaled.study.variance))
    explained, mean_noise = explained._replace(estimates=estimates), float(np.mean(noise[is_used]))
    return Solved(explained, is_used, linkage.trust, mean_noise, score), checkpoints


def _record(options: FitOptions, reference: Reference) -> dict[str, Any]:
    files = dict.fromkeys(map(str, [*named_files(options), *reference.paths]))
    chosen = dataclasses.asdict(options)
    return {
        "version": __version__,
        "options": {name: list(v) if isinstance(v, tuple) else v for name, v in chosen.items()},
        "inputs": [{"path": file, "bytes": os.path.getsize(file)} for file in files],
        "n_genotyped_variants": len(reference.variants),
        "coding": dataclasses.asdict(reference.coding),
        "skipped": {},
    }
