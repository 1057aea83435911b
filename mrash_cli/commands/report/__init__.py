"""``mrash report``: one HTML file that shows whether to trust a model."""

import io
import logging
import os
from typing import Any

import numpy as np

from mrash_cli.commands.report import page
from mrash_cli.commands.report.page import Comparison
from mrash_cli.errors import import_extra
from mrash_cli.evaluation import measure
from mrash_cli.io.output import Outputs, file_label
from mrash_cli.io.tables.predictions import predictions_path
from mrash_cli.model.file import model_path, model_prefix, read_model
from mrash_cli.model.fitted import Model
from mrash_cli.model.optional_tables import FITTED, has_table
from mrash_cli.model.tables import CV_TABLE
from mrash_cli.options.report import ReportOptions
from mrash_cli.run.observed import observed_and_predicted
from mrash_cli.run.provenance import PredictionTable, training_masks
from mrash_cli.run.session import session

logger = logging.getLogger(__name__)

_MAX_TRAITS = 10


def report(options: ReportOptions) -> None:
    import_extra("matplotlib", "plot", "mrash report")
    from mrash_cli.commands.report import plots

    with session("report", options) as current:
        path = model_path(options.model)
        model = read_model(options.model)
        chosen = model.choose(options.pheno_name or list(model.traits)[:_MAX_TRAITS])
        prefix = model_prefix(path)
        with current.required_outputs([".report.html"], [path]) as outputs:
            comparisons = _comparisons(options, chosen, prefix)
            sections = []
            for name, trait in chosen.traits.items():
                figures = plots.figures(trait, comparisons.get(name))
                pictures = _pictures(figures, f".{file_label(name)}", options.plots, outputs)
                sections.append(page.section(name, trait, comparisons.get(name), pictures))
            pictures = _pictures(plots.model_figures(model, prefix), "", options.plots, outputs)
            html = page.whole(path.name, model, pictures, sections)
            outputs.path(".report.html").write_bytes(html.encode(errors="backslashreplace"))
        logger.info("Wrote %s.report.html.", outputs.prefix)


def _pictures(
    figures: dict[str, Any], label: str, file_type: str | None, outputs: Outputs
) -> dict[str, bytes]:
    """The figures as PNG bytes for the page. With ``file_type``, each is written as a file too."""
    if file_type:
        for kind, figure in figures.items():
            outputs.path(f"{label}.{kind}.{file_type}").write_bytes(_rendered(figure, file_type))
    return {kind: _rendered(figure, "png") for kind, figure in figures.items()}


def _rendered(figure: Any, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110)
    return buffer.getvalue()


def _table_to_show(options: ReportOptions, model: Model, prefix: str) -> PredictionTable | None:
    if options.pred:
        return PredictionTable(predictions_path(options.pred))
    if options.pheno and os.path.isfile(prefix + ".pred.tsv"):
        return PredictionTable(prefix + ".pred.tsv")
    if model.is_from_sumstats:  # It has no samples, so any such table is another fit's.
        return None
    if (cv := PredictionTable(prefix + CV_TABLE)).is_cv_of(model):
        return cv
    return PredictionTable(prefix + FITTED) if has_table(prefix, FITTED) else None


def _comparisons(options: ReportOptions, model: Model, prefix: str) -> dict[str, Comparison]:
    """Each trait's predictions against its observed values, in held-out samples if possible."""
    table = _table_to_show(options, model, prefix)
    if table is None:
        logger.log(
            logging.INFO if model.is_from_sumstats else logging.WARNING,
            "No predictions were found beside the model. To plot some, give --pred.",
        )
        return {}
    names = tuple(model.traits) if options.pheno else ()
    observed = observed_and_predicted(table, options, names)
    samples = observed.samples
    traits = observed.traits
    logger.info("Predictions are from %s.", table.path)
    cross_validated = any(trait.folds is not None for trait in traits.values())
    trained = {} if cross_validated else training_masks(prefix + FITTED, samples, traits)
    comparisons = {}
    for name in traits.keys() & table.traits_predicted_by(model):
        trait = traits[name]
        assert trait.y is not None
        rows = ~np.isnan(trait.y + trait.pred)
        if trait.folds is not None:
            kind = "held-out (cross-validated)"
        elif name not in trained:
            kind = "not known to be held out"
        elif np.count_nonzero(rows & ~trained[name]) >= 3:
            kind = "held-out"
            rows = rows & ~trained[name]
        else:
            kind = "training"
            rows = rows & trained[name]
        if rows.any():
            own = trait.take(rows)
            source = os.path.basename(table.path)
            metrics = measure(own, prevalence=options.prevalence)
            prevalence = options.prevalence or own.prevalence
            comparisons[name] = Comparison(
                kind=kind, source=source, trait=own, prevalence=prevalence, metrics=metrics
            )
    return comparisons
