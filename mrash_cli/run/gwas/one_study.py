"""The fit of one study, whose variants have been screened."""

from typing import Any

import numpy as np

from mrash_cli.engine.ld.band import empty_band
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.scaling import Annotated
from mrash_cli.engine.summary_regression import SummaryRegression
from mrash_cli.io.variants.annotations import read_annotations
from mrash_cli.model.file import checksum
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.checkpoint import Checkpoints
from mrash_cli.run.fitting.worker import show_progress
from mrash_cli.run.gwas.memory import fit_bytes, require_memory
from mrash_cli.run.gwas.result import Fitted, Weighted, report_refits, trait_model
from mrash_cli.run.gwas.screening import Screened
from mrash_cli.run.gwas.solving import checked_against_ld, explaining_divergence
from mrash_cli.run.record import fingerprint


def fit_one_study(
    options: FitOptions, name: str, studies: list[Screened], team: Team
) -> Fitted | None:
    """The model's traits, under this ``name``. A dry run returns None."""
    (screened,) = studies
    reference = screened.reference
    screened.choose_window(screened.rows, screened.priority, team)
    rows = screened.rows
    annotated = None
    if options.annot:
        known = read_annotations(options.annot, reference.variants, rows)
        annotated = Annotated(known.names, known.values, np.arange(len(rows)))
    require_memory(fit_bytes(options, [(screened, rows)], annotated, team.threads), options.memory)
    if options.dry_run:
        return None

    band = empty_band(len(rows), reference.width(rows))
    reference.fill(band, rows, team)
    reference.close()
    marginal, panel_ld = checked_against_ld(screened, band, team)
    regression = SummaryRegression(marginal, panel_ld, options.settings, annotated)

    def find_fingerprint() -> str:
        data = [*marginal, checksum(band), annotated and annotated.values]
        return fingerprint(options, reference.variants.take(rows), *data)

    def after_sweep(states: list[Any]) -> None:
        show_progress(states)
        checkpoints.after_sweep(["trait"], states)

    checkpoints = Checkpoints("fit", options, team, find_fingerprint)
    with explaining_divergence(screened), checkpoints.catching_signals():
        (fit,) = regression.fit([None], checkpoints.running[1], after_sweep)
    is_used = np.isfinite(marginal.noise)
    report_refits(screened, fit.ridges, is_used)
    estimates = fit.estimates.times(screened.scaled.study.to_log_odds)
    summary = fit.summary.copy()
    summary["n_constant"] -= int(np.sum(~is_used))
    weighted = Weighted(
        variants=reference.variants.take(rows[is_used]),
        rows=rows[is_used],
        estimates=estimates.take(is_used),
        score=panel_ld.score_variance(estimates.beta * np.sqrt(marginal.variance)),
        summary=summary,
        heritability=fit.heritability,
    )
    trait = trait_model(weighted, screened, options.prevalence)
    names = [name]
    if screened.options.name:  # A workflow then finds the same traits for any number of studies.
        names.append(f"{name}.{screened.options.name}")
        trait.summary["of_trait"] = name
    return Fitted(dict.fromkeys(names, trait), len(reference.variants), checkpoints)
