"""A fit from summary statistics, from its files to its model."""

import logging
from typing import Any, NamedTuple

import numpy as np

from mrash_cli.engine.ld.band import empty_band
from mrash_cli.engine.ld.panel_ld import PanelLd
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.scaling import Annotated
from mrash_cli.engine.summary_regression import Marginal, SummaryRegression
from mrash_cli.errors import InputError
from mrash_cli.io.ld.reference import Reference
from mrash_cli.io.output import write_tsv
from mrash_cli.io.sumstats.keys import parse_columns
from mrash_cli.io.sumstats.reader import default_trait_name, read_sumstats
from mrash_cli.io.variants.annotations import read_annotations
from mrash_cli.model.file import checksum
from mrash_cli.model.fitted import Model
from mrash_cli.model.optional_tables import SUMSTATS_TABLE
from mrash_cli.model.tables import fit_files, write_model_files
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.checkpoint import Checkpoints, checkpoint_suffix
from mrash_cli.run.fitting.worker import show_progress
from mrash_cli.run.gwas.consistency import check_panel, check_selection, reconcile, report_refits
from mrash_cli.run.gwas.frequencies import screen_frequencies
from mrash_cli.run.gwas.log_odds import with_population_frequencies
from mrash_cli.run.gwas.memory import fit_bytes, require_memory
from mrash_cli.run.gwas.qc_log import QcLog
from mrash_cli.run.gwas.references import describe, open_reference
from mrash_cli.run.gwas.result import Solved, trait_model
from mrash_cli.run.gwas.scales import Disease, Scaled, scale_study
from mrash_cli.run.gwas.study import choose_window_and_tags, match_to_panel
from mrash_cli.run.record import fingerprint, require_convergence, run_record
from mrash_cli.run.session import session
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)


class _Warnings(list[str]):
    """Warnings for the summary, which are shown as they arise."""

    def append(self, warning: str) -> None:
        logger.warning("%s", warning)
        super().append(warning)


class _Screened(NamedTuple):
    """The variants that pass the checks which need no LD."""

    scaled: Scaled
    qc_log: QcLog
    annotated: Annotated | None
    facts: dict[str, Any]  # Entries of the summary.


def fit_sumstats(options: FitOptions) -> Model | None:
    """Fit the study, write its files, and return its model. A dry run returns None."""
    with session("fit", options) as current, Team(current.threads) as team:
        reference = open_reference(options)
        warnings = _Warnings()
        files = fit_files(sumstats=True, annot=options.annot, joint=False)
        outputs = current.outputs([*files, checkpoint_suffix("fit")], reference.paths)
        name = options.trait_name or default_trait_name(
            options.sumstats[0], len(options.sumstats) > 1
        )
        screened = _screen(options, reference, warnings, team)
        qc_log = screened.qc_log
        rows = screened.scaled.study.panel_rows
        width = reference.width(rows)
        needed = fit_bytes(
            options,
            reference,
            count=len(rows),
            width=width,
            rows=screened.facts["n_rows"],
            annotated=screened.annotated,
            threads=team.threads,
        )
        require_memory(needed, options.memory)
        if options.dry_run:
            logger.info("Dry run: the inputs are in order.")
            return None
        solved, checkpoints = _solve(options, reference, screened, width, warnings, team)
        facts = screened.facts | {
            "ld_samples": reference.n_samples,
            "ld_window": reference.window_length,
        }
        trait = trait_model(
            solved, screened.scaled, reference.variants, options.prevalence, warnings
        )
        trait.summary["sumstats"] = facts | trait.summary["sumstats"] | qc_log.counts()
        record = run_record(options, reference.paths, len(reference.variants), reference.coding)
        model = Model({name: trait}, record | {"skipped": {}})
        if outputs:
            with outputs:
                write_tsv(outputs.path(SUMSTATS_TABLE), qc_log.tables())
                write_model_files(outputs, model)
        checkpoints.discard()
    require_convergence(options, [] if trait.summary["converged"] else [name])
    return model


def _screen(
    options: FitOptions, reference: Reference, warnings: list[str], team: Team
) -> _Screened:
    """Read the study, match it with the panel, and drop the variants that fail a check."""
    columns = parse_columns(options.columns)
    sumstats = read_sumstats(
        options.sumstats, columns, options.n, options.n_cases, options.n_controls
    )
    logger.info("The study has %s.", counted(len(sumstats.z), "row"))
    if options.prevalence and not sumstats.is_log_odds:
        raise InputError(
            "--prevalence is for cases and controls, but the effects do not seem to be log odds. "
            "If they are, give --n-cases and --n-controls."
        )
    qc_log = QcLog(sumstats)
    study = match_to_panel(sumstats, reference, options, qc_log, warnings, team)
    disease = None
    if sumstats.is_log_odds:
        disease = Disease(sumstats.model, sumstats.case_share, options.prevalence)
        study = with_population_frequencies(study)
    is_own_panel = options.ld_trust == 1
    study, fst = screen_frequencies(study, reference, options.maf, is_own_panel, qc_log, warnings)
    scaled = scale_study(study, disease, reference.assumed_samples, qc_log, warnings)
    check_selection(scaled.study, reference, warnings)
    scaled = scaled._replace(study=choose_window_and_tags(scaled.study, reference, qc_log, team))
    logger.info("%s", describe(reference))
    check_panel(reference, warnings)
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
    return _Screened(scaled, qc_log, annotated, facts)


def _solve(
    options: FitOptions,
    reference: Reference,
    screened: _Screened,
    width: int,
    warnings: list[str],
    team: Team,
) -> tuple[Solved, Checkpoints]:
    """Compute the band of LD, check the study against it, and run the solver."""
    scaled, qc_log, annotated, _ = screened
    rows = scaled.study.panel_rows
    band = empty_band(len(rows), width)
    reference.fill(band, rows, team)
    reference.close()
    overall = None if options.ld_trust == "auto" else options.ld_trust
    panel_ld = PanelLd(band, reference.chromosomes(rows), reference.assumed_samples, team)
    z, n, is_used = reconcile(panel_ld, scaled.study, overall, qc_log, warnings)
    logger.info("To fit: %s.", counted(int(is_used.sum()), "variant"))
    noise = np.where(is_used, 1 if overall == 1 else panel_ld.noise(z), np.inf)
    marginal = Marginal(
        correlation=z / np.sqrt(n),
        n=n,
        variance=scaled.study.variance,
        mean=scaled.study.mean,
        noise=noise,
    )
    regression = SummaryRegression(marginal, panel_ld, options.settings, annotated)

    def find_fingerprint() -> str:
        data = [*marginal, checksum(band), annotated and annotated.values]
        return fingerprint(options, reference.variants.take(rows), *data)

    def after_sweep(states: list[Any]) -> None:
        show_progress(states)
        checkpoints.after_sweep(["trait"], states)

    checkpoints = Checkpoints("fit", options, team, find_fingerprint)
    try:
        with checkpoints.catching_signals():
            (fit,) = regression.fit([None], checkpoints.running[1], after_sweep)
    except FloatingPointError as error:
        fix = (
            "Check the panel and the standard errors" if overall is None else "Leave out --ld-trust"
        )
        raise InputError(
            f"The panel's LD does not fit the study: the effects come out impossibly large. {fix}."
        ) from error
    used = reference.variants.take(rows[is_used])
    report_refits(fit.ridges[is_used], scaled.study.rows[is_used], used, qc_log, warnings)
    estimates = fit.estimates.times(scaled.study.to_log_odds)
    score = panel_ld.score_variance(estimates.beta * np.sqrt(scaled.study.variance))
    solved = Solved(
        fit=fit._replace(estimates=estimates),
        is_used=is_used,
        shrinkage=panel_ld.shrinkage,
        noise=float(np.mean(noise[is_used])),
        score=score,
    )
    return solved, checkpoints
