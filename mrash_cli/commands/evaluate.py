"""``mrash evaluate``: predictions against observed traits."""

import logging
from typing import Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.evaluation import measure
from mrash_cli.io.output import write_json
from mrash_cli.io.tables.plausibility import warn_of_extreme_values
from mrash_cli.io.tables.predictions import Predicted, predictions_path
from mrash_cli.io.text import examples, shown
from mrash_cli.options.evaluate import EvaluateOptions
from mrash_cli.progress import progress
from mrash_cli.run import inputs
from mrash_cli.run.observed import observed_and_predicted
from mrash_cli.run.provenance import PredictionTable, training_masks
from mrash_cli.run.session import session
from mrash_cli.version import __version__
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_MIN_SAMPLES = 3


def evaluate(options: EvaluateOptions) -> dict[str, Any]:
    """Measure the accuracy of each trait's predictions. Returns what OUT.evaluate.json holds."""
    with session("evaluate", options) as current:
        path = predictions_path(options.pred)
        outputs = current.outputs([".evaluate.json"], [path])
        table = PredictionTable(path)
        observed = observed_and_predicted(table, options, options.pheno_name)
        samples = observed.samples
        traits = observed.traits
        kept = inputs.kept_samples(samples, options)
        covariates = inputs.covariates_of(
            options, observed.records, list(traits), options.weights_name
        )
        report: dict[str, Any] = {"version": __version__, "predictions": path, "traits": {}}
        trained = training_masks(table.fitted_table(), samples, traits)
        training_counts = {}  # For each trait, how many of the samples compared trained its model.
        for done, (name, trait) in enumerate(traits.items()):
            progress("Traits", done, len(traits))
            assert trait.y is not None
            rows = np.flatnonzero(kept & ~np.isnan(trait.y + trait.pred))
            matrix = None
            if covariates:
                matrix = observed.covariate_means(name, covariates, rows)
                complete = ~np.isnan(matrix[:, 0])
                rows = rows[complete]
                matrix = matrix[complete, 1:]
            if len(rows) < _MIN_SAMPLES:
                few = counted(len(rows), "sample")
                logger.warning("Trait %s is skipped: it has only %s to compare.", shown(name), few)
                continue
            if name in trained and (count := np.count_nonzero(trained[name][rows])):
                training_counts[name] = count
            own = trait.take(rows)
            _note_sampling(name, own)
            report["traits"][name] = measure(
                own, matrix, options.prevalence, resamples=options.bootstrap, seed=options.seed
            )
        if not report["traits"]:
            raise InputError(f"{path}: too few samples have both a prediction and a trait value.")
        if options.pheno:  # Otherwise the values are the fit's, which has warned of them.
            y = np.array([trait.y for trait in traits.values()])
            warn_of_extreme_values(list(traits), np.where(kept, y, np.nan), samples)
        if training_counts:
            logger.warning(
                "Up to %d of these samples trained the model of %s, so its accuracy is overstated. "
                "Leave them out with --remove, or use mrash cv.",
                max(training_counts.values()),
                examples(list(training_counts)),
            )
        if outputs:
            with outputs:
                write_json(outputs.path(".evaluate.json"), report)
            logger.info("Wrote %s.evaluate.json.", outputs.prefix)
        return report


def _note_sampling(name: str, trait: Predicted) -> None:
    """Say so if the share of cases is over 4 SEs from the prevalence that PRED's risks assume."""
    assert trait.y is not None
    prevalence = trait.prevalence
    share = trait.y.mean()
    if prevalence and (share - prevalence) ** 2 * len(trait.y) > 16 * prevalence * (1 - prevalence):
        logger.info(
            "Trait %s: PRED is for a population with %.3g%% cases, and these samples have %.3g%%. "
            "Judge it by population_brier and population_log_loss in the output.",
            name,
            100 * prevalence,
            100 * share,
        )
