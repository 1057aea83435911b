"""The fit of several studies, whose variants have been screened.

1. Put their variants in one list (``union``).
2. Check each against its LD, and fit it by itself (``separate``).
3. Allow for the noise that they share (``relations``).
4. Fit them together, and again if a study's effects fail its ``WindowCheck``.
5. Give each population its weights, and one set to mixed ancestry (``traits``).
"""

import logging
from typing import Any

import numpy as np

from mrash_cli.engine.ld.band import empty_bands
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.scaling import Annotated
from mrash_cli.engine.studies.problem import StudiesProblem
from mrash_cli.engine.studies.regression import fit_studies
from mrash_cli.io.variants.annotations import read_annotations
from mrash_cli.model.file import checksum
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.checkpoint import Checkpoints
from mrash_cli.run.fitting.worker import show_progress
from mrash_cli.run.gwas.memory import fit_bytes, require_memory
from mrash_cli.run.gwas.naming import about
from mrash_cli.run.gwas.result import Fitted
from mrash_cli.run.gwas.screening import Screened, Warnings
from mrash_cli.run.gwas.several.relations import allow_for_shared_noise, point_to_closer_panels
from mrash_cli.run.gwas.several.separate import Separate, fit_separately
from mrash_cli.run.gwas.several.traits import traits_of
from mrash_cli.run.gwas.several.union import unite
from mrash_cli.run.record import fingerprint

logger = logging.getLogger(__name__)


def fit_several_studies(
    options: FitOptions, name: str, studies: list[Screened], team: Team
) -> Fitted | None:
    """The model's traits, under this ``name``. A dry run returns None."""
    variants, members = unite(studies, options.maf, team)
    point_to_closer_panels(members, len(variants))
    annotated = None
    if options.annot:
        known = read_annotations(options.annot, variants)
        annotated = Annotated(known.names, known.values, np.arange(len(variants)))
    held = [(member.screened, member.rows) for member in members]
    require_memory(fit_bytes(options, held, annotated, team.threads), options.memory)
    if options.dry_run:
        return None

    bands = empty_bands([(len(rows), own.reference.width(rows)) for own, rows in held])
    for (own, rows), band in zip(held, bands, strict=True):
        with about(own.options):
            own.reference.fill(band, rows, team)
            own.reference.close()
    # Taken now, since the bands are about to be shrunk.
    data = [*team.map(checksum, bands), annotated and annotated.values]
    data += [checksum(own.columns, *vars(own.screened.scaled.study).values()) for own in members]
    checkpoints = Checkpoints("fit", options, team, lambda: fingerprint(options, variants, *data))
    # A checkpoint has each finished study's start, and then the state of what was running.
    resumed = list(checkpoints.running[1])
    separate: list[Separate] = []

    def after_sweep(state: Any) -> None:
        show_progress([state])
        checkpoints.after_sweep(["trait"], [*(own.start for own in separate), state])

    warnings = Warnings()
    with checkpoints.catching_signals():
        for member, band in zip(members, bands, strict=True):
            with about(member.screened.options, "checking it against its LD, and fitting it alone"):
                state = resumed.pop(0) if resumed else None
                alone = fit_separately(member, band, annotated, options, state, after_sweep, team)
            separate.append(alone)
        placed, overlaps = allow_for_shared_noise(separate, len(variants), warnings, team)
        starts = [own.joint_start() for own in separate]
        problem = StudiesProblem(placed, starts, annotated, options.settings)
        logger.info("Fitting the studies together.")
        state = resumed.pop() if resumed else None
        while True:
            fit = fit_studies(problem, [own.ridges() for own in separate], state, after_sweep, team)
            if not sum(map(Separate.rejects, separate, fit.on_tested)):
                break
            state = None
    traits = traits_of(name, variants, separate, fit, overlaps, warnings, options.prevalence)
    return Fitted(traits, len(variants), checkpoints)
