"""``mrash export``: a model in the formats of other tools."""

import logging

from mrash_cli.commands.export.pgs_catalog import export_pgs_catalog
from mrash_cli.commands.export.plink import export_plink
from mrash_cli.commands.export.predictdb import export_predictdb
from mrash_cli.commands.export.weights import exported_coding
from mrash_cli.io.text import examples
from mrash_cli.model.file import model_path, read_model
from mrash_cli.options.export import ExportOptions
from mrash_cli.run.session import session
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_EXPORTERS = {
    "plink": export_plink,
    "pgs-catalog": export_pgs_catalog,
    "predictdb": export_predictdb,
}


def export(options: ExportOptions) -> None:
    with session("export", options) as current:
        model = read_model(options.model).choose(options.pheno_name)
        with current.required_outputs([], [model_path(options.model)]) as outputs:
            _EXPORTERS[str(options.format)](model, exported_coding(model), options, outputs)
        if odds := [name for name, trait in model.traits.items() if trait.is_log_odds]:
            logger.info("The weights of %s are log odds ratios.", examples(odds))
        logger.info("Exported %s to %s.*", counted(len(model.traits), "trait"), outputs.prefix)
