"""A fit from summary statistics, from its files to its model."""

import logging
import re

from mrash_cli.engine.parallel import Team
from mrash_cli.io.output import write_tsv
from mrash_cli.io.sumstats.reader import default_trait_name
from mrash_cli.model.fitted import Model
from mrash_cli.model.optional_tables import CORRELATIONS, SUMSTATS_TABLE
from mrash_cli.model.tables import fit_files, write_model_files
from mrash_cli.options.fit import FitOptions
from mrash_cli.options.sumstats import StudyOptions
from mrash_cli.run.fitting.checkpoint import checkpoint_suffix
from mrash_cli.run.gwas.naming import about, prefix_of
from mrash_cli.run.gwas.one_study import fit_one_study
from mrash_cli.run.gwas.references import open_reference
from mrash_cli.run.gwas.screening import Warnings, screen
from mrash_cli.run.gwas.several import fit_several_studies
from mrash_cli.run.record import require_convergence, run_record
from mrash_cli.run.session import session

logger = logging.getLogger(__name__)


def fit_sumstats(options: FitOptions) -> Model | None:
    """Fit the studies, write their files, and return their model. A dry run returns None."""
    with session("fit", options) as current, Team(current.threads) as team:
        given = options.studies()
        references = []
        for own in given:
            with about(own):
                references.append(open_reference(options, own))
        paths = [path for reference in references for path in reference.paths]
        files = fit_files(sumstats=True, annot=options.annot, joint=False)
        files += [CORRELATIONS] * (len(given) > 1)
        outputs = current.outputs([*files, checkpoint_suffix("fit")], paths)
        studies = []
        for own, reference in zip(given, references, strict=True):
            with about(own, "reading and checking its variants"):
                studies.append(screen(options, own, reference, Warnings(prefix_of(own)), team))
        name = options.trait_name or _default_name(given[0])
        fit = fit_one_study if len(studies) == 1 else fit_several_studies
        if not (fitted := fit(options, name, studies, team)):
            logger.info("Dry run: the inputs are in order.")
            return None
        record = run_record(options, paths, fitted.n_variants, references[0].coding)
        model = Model(fitted.traits, record | {"skipped": {}})
        if outputs:
            with outputs:
                tables = (part for own in studies for part in own.qc_log.tables(own.options.name))
                write_tsv(outputs.path(SUMSTATS_TABLE), tables)
                write_model_files(outputs, model)
        fitted.checkpoints.discard()
    unconverged = [name for name, trait in model.traits.items() if not trait.summary["converged"]]
    require_convergence(options, unconverged)
    return model


def _default_name(study: StudyOptions) -> str:
    """From the file's name, without the study's own."""
    name = default_trait_name(study.sumstats[0], len(study.sumstats) > 1)
    if not study.name:
        return name
    own = rf"(^|[._-]){re.escape(study.name)}(?=$|[._-])"
    return re.sub(own, "", name, flags=re.IGNORECASE).strip("._-") or "TRAIT"
