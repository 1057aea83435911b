"""A fit from summary statistics, from its files to its model."""

import dataclasses
import logging
import os
from typing import Any, NamedTuple

import numpy as np

from mrash_cli.engine.kernels.team import Team
from mrash_cli.engine.ld.band import empty_band
from mrash_cli.engine.ld.misfit import Misfit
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
from mrash_cli.run.gwas.consistency import check_selection, reconcile
from mrash_cli.run.gwas.frequencies import screen_frequencies
from mrash_cli.run.gwas.ledger import Ledger
from mrash_cli.run.gwas.memory import fit_bytes, require_memory
from mrash_cli.run.gwas.references import describe, open_reference
from mrash_cli.run.gwas.result import Solved, trait_model
from mrash_cli.run.gwas.scales import Scaled, scale_study
from mrash_cli.run.gwas.study import line_up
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
        width = reference.width(rows, team)
        logger.info("%s", describe(reference))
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
    """All checks that need no LD."""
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
    study, fst = screen_frequencies(
        study, samples, options.maf, options.ld_trust == 1, ledger, doubts
    )
    scaled = scale_study(study, sumstats.is_log_odds, samples, ledger, doubts)
    check_selection(scaled.study, doubts)
    annotated = None
    if options.annot:
        known = read_annotations(options.annot, reference.variants.take(scaled.study.panel_rows))
        annotated = Annotated(known.names, known.values, np.arange(len(scaled.variance)))
    facts = {"layout": sumstats.layout, "n_rows": len(sumstats.z), "fst": fst}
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
    misfit = Misfit(band, len(rows), reference.n_samples)
    overall = None if options.ld_trust == "auto" else options.ld_trust
    z, n, is_used, trust = reconcile(band, scaled.study, overall, ledger, doubts, team)
    logger.info("To fit: %s.", counted(int(is_used.sum()), "variant"))
    noise = np.where(is_used, 1 if overall == 1 else misfit.noise(z, band, trust.overall), np.inf)
    marginal = Marginal(z / np.sqrt(n - 2 + z**2), n, scaled.variance, scaled.study.mean, noise)
    is_whole = overall == 1 and reference.reach is None
    regression = SummaryRegression(
        marginal, band, trust.overall, options.settings, team, annotated, is_whole
    )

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
    effects = explained.estimates.beta * np.sqrt(scaled.variance)
    ratio = misfit.variance_ratio(effects, band, trust.overall)
    return Solved(explained, is_used, trust, float(np.mean(noise[is_used])), ratio), checkpoints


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
