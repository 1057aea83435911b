"""``mrash report``: one HTML file that shows whether to trust a model."""

import io
import logging
import os
from typing import Any

import numpy as np

from mrash_cli.commands.evaluate import observed_and_predicted
from mrash_cli.commands.report import page
from mrash_cli.commands.report.page import Comparison
from mrash_cli.errors import import_extra
from mrash_cli.io.output import file_label
from mrash_cli.io.tables.predictions import predictions_path
from mrash_cli.model.file import model_path, model_prefix, read_model
from mrash_cli.model.fitted import Model
from mrash_cli.model.tables import CV_TABLE, FITTED
from mrash_cli.options.common import PhenotypeOptions
from mrash_cli.options.report import ReportOptions
from mrash_cli.run.metrics import measure
from mrash_cli.run.provenance import has_own_cv, training_masks, traits_predicted_by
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
            comparisons, sections = _comparisons(options, chosen, prefix), []
            for name, trait in chosen.traits.items():
                pictures = {}
                for kind, figure in plots.figures(trait, comparisons.get(name)).items():
                    pictures[kind] = _rendered(figure, "png")
                    if options.plots:
                        file = outputs.path(f".{file_label(name)}.{kind}.{options.plots}")
                        file.write_bytes(_rendered(figure, options.plots))
                sections.append(page.section(name, trait, comparisons.get(name), pictures))
            html = page.whole(path.name, model, sections)
            outputs.path(".report.html").write_bytes(html.encode(errors="backslashreplace"))
        logger.info("Wrote %s.report.html.", outputs.prefix)


def _rendered(figure: Any, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110)
    return buffer.getvalue()


def _comparisons(options: ReportOptions, model: Model, prefix: str) -> dict[str, Comparison]:
    fitted = prefix + FITTED
    if options.pred:
        path = predictions_path(options.pred)
    else:
        candidates = [prefix + ".pred.tsv"] if options.pheno else []
        if not any(map(os.path.isfile, candidates)) and has_own_cv(model, prefix):
            candidates.append(prefix + CV_TABLE)
        path = next(filter(os.path.isfile, [*candidates, fitted]), "")
    if not path:
        logger.warning("No predictions lie beside the model, so none are plotted. Give --pred.")
        return {}
    names = tuple(model.traits) if options.pheno else ()
    wanted = PhenotypeOptions(
        pheno=options.pheno, pheno_name=names, missing_code=options.missing_code
    )
    samples, traits = observed_and_predicted(path, wanted)
    logger.info("Predictions are from %s.", path)
    trained = training_masks(fitted, samples)
    comparisons = {}
    for name in traits.keys() & traits_predicted_by(model, path):
        trait = traits[name]
        assert trait.y is not None
        rows = ~np.isnan(trait.y + trait.pred)
        if trait.folds is not None:
            kind = "held-out (cross-validated)"
        elif name not in trained:
            kind = "not known to be held out"
        elif np.count_nonzero(rows & ~trained[name]) >= 3:
            kind, rows = "held-out", rows & ~trained[name]
        else:
            kind, rows = "training", rows & trained[name]
        if rows.any():
            y, pred = trait.y[rows], trait.pred[rows]
            comparisons[name] = Comparison(
                kind, os.path.basename(path), y, pred, measure(*trait.take(rows))
            )
    return comparisons
