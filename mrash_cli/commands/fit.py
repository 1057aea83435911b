"""``mrash fit``: from genotypes and traits, or summary statistics, to a model and its tables."""

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.output import write_tsv
from mrash_cli.io.tables.predictions import Rows, sample_tables
from mrash_cli.io.text import shown
from mrash_cli.model.fitted import Model, TraitModel
from mrash_cli.model.optional_tables import FILLED, FITTED, file_checksum
from mrash_cli.model.tables import fit_files, write_model_files
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.cohort import Arrays, Cohort
from mrash_cli.run.fitting.outcome import Fitted, Skipped
from mrash_cli.run.fitting.scheduler import run_jobs, started, unconverged
from mrash_cli.run.record import require_convergence


def fit(options: FitOptions, arrays: Arrays | None = None) -> Model | None:
    """Fit each trait and write the model's files. Returns the model, or None after a dry run."""
    if options.sumstats:
        if any(array is not None for array in arrays or ()):
            raise InputError("Give arrays of genotypes and traits, or sumstats, not both.")
        from mrash_cli.run.gwas.fitting import fit_sumstats

        return fit_sumstats(options)
    files = fit_files(sumstats=False, annot=options.annot, joint=options.is_joint)
    with started("fit", options, arrays or Arrays(), files) as run:
        cohort = run.cohort
        results = run_jobs(run)
        if results is None:
            return None
        traits = {}
        skipped = {}
        fitted: dict[str, Rows] = {}
        filled: dict[str, Rows] = {}
        for y, (name, [(job, outcome)]) in zip(cohort.y, results.items(), strict=True):
            if isinstance(outcome, Skipped):
                skipped[name] = outcome.reason
            elif isinstance(outcome, Fitted):
                traits[name] = _trait_model(cohort, outcome)
                if outcome.filled is not None:
                    filled[name] = np.flatnonzero(np.isnan(y)), {"PRED": outcome.filled}
                y = y[job.training] + outcome.correction
                pred = outcome.pred + outcome.correction
                fitted[name] = job.training, {"Y": y, "PRED": pred, "SCORE": outcome.score}
        if not traits and not cohort.shard:
            name, reason = next(iter(skipped.items()))
            raise InputError(f"No gene could be fitted. For {shown(name)}, {reason}.")
        model = Model(traits, run.record() | {"skipped": skipped})
        if run.outputs:
            with run.outputs as outputs:
                path = outputs.path(FITTED)
                write_tsv(path, sample_tables(cohort.samples, fitted, ("Y", "PRED", "SCORE")))
                if filled:
                    write_tsv(
                        outputs.path(FILLED), sample_tables(cohort.samples, filled, ("PRED",))
                    )
                if cohort.shard:
                    model.run["shard"] = cohort.shard | {"table": file_checksum(path)}
                write_model_files(outputs, model)
    require_convergence(options, unconverged(results))
    return model


def _trait_model(cohort: Cohort, outcome: Fitted) -> TraitModel:
    places = outcome.variants
    variants = cohort.variants.take(places)
    rows = cohort.variant_rows[places]
    return TraitModel(
        **vars(outcome.estimates), variants=variants, rows=rows, summary=outcome.summary
    )
