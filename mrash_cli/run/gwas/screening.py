"""Reading a study, and the checks of its variants that need no LD."""

import logging
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrash_cli.engine.parallel import Team
from mrash_cli.errors import InputError
from mrash_cli.io.ld.reference import Reference
from mrash_cli.io.sumstats.keys import parse_columns
from mrash_cli.io.sumstats.reader import read_sumstats
from mrash_cli.options.fit import FitOptions
from mrash_cli.options.sumstats import StudyOptions
from mrash_cli.run.gwas.consistency import check_panel, check_selection
from mrash_cli.run.gwas.frequencies import screen_frequencies
from mrash_cli.run.gwas.log_odds import with_population_frequencies
from mrash_cli.run.gwas.qc_log import QcLog
from mrash_cli.run.gwas.references import describe
from mrash_cli.run.gwas.scales import Disease, Scaled, scale_study
from mrash_cli.run.gwas.study import match_to_panel
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_SIGNIFICANT_Z = 5.45  # At p = 5e-8. Choosing tags by a lesser z would choose by noise.


class Warnings(list[str]):
    """Warnings for the summary, which are shown as they arise. Each begins with the ``prefix``."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix

    def append(self, warning: str) -> None:
        logger.warning("%s%s", self._prefix, warning)
        super().append(self._prefix + warning)


@dataclass
class Screened:
    """A study's variants that have passed the checks so far, and what is known of the rest."""

    options: StudyOptions
    reference: Reference
    scaled: Scaled
    qc_log: QcLog
    warnings: Warnings
    facts: dict[str, Any]  # Entries of the summary.

    @property
    def rows(self) -> np.ndarray:
        """Those of the panel."""
        return self.scaled.study.panel_rows

    @property
    def panel(self) -> Hashable:
        """Equal for two studies that take their LD from the same people."""
        paths = tuple(path.resolve() for path in self.reference.paths)
        return paths, self.options.keep, self.options.remove

    @property
    def priority(self) -> np.ndarray:
        """As tags: the strongest signals first, and then the variants with the most samples."""
        study = self.scaled.study
        size = np.abs(study.z)
        return np.where(size > _SIGNIFICANT_Z, size, np.round(study.n / study.n.max(), 1))

    def drop(self, is_dropped: np.ndarray, reason: str) -> None:
        study = self.scaled.study.without(is_dropped, reason, self.qc_log)
        self.scaled = self.scaled._replace(study=study)

    def choose_window(self, rows: np.ndarray, priority: np.ndarray, team: Team) -> np.ndarray:
        """Have the reference choose it for these of its rows, which include the study's.

        Returns a mask of the rows that there is room for. The study loses the others.
        """
        reference = self.reference
        is_kept = reference.choose_window(rows, priority, team)
        if r2 := reference.tag_r2:
            logger.info("A variant is left to a neighbour with an r² of %g or more.", r2)
        self.drop(~is_kept[np.searchsorted(rows, self.rows)], "tagged")
        logger.info("%s", describe(reference))
        check_panel(reference, self.warnings)
        self.facts |= {
            "tag_r2": reference.tag_r2,
            "ld_samples": reference.n_samples,
            "ld_window": reference.window_length,
        }
        return is_kept


def screen(
    options: FitOptions, own: StudyOptions, reference: Reference, warnings: Warnings, team: Team
) -> Screened:
    """Read the study, match it with the panel, and drop the variants that fail a check."""
    columns = parse_columns(own.columns)
    sumstats = read_sumstats(own.sumstats, columns, own.n, own.n_cases, own.n_controls)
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
    is_own_panel = own.ld_trust == 1
    study, fst = screen_frequencies(study, reference, options.maf, is_own_panel, qc_log, warnings)
    scaled = scale_study(study, disease, reference.assumed_samples, qc_log, warnings)
    check_selection(scaled.study, reference, warnings)
    facts = {"layout": sumstats.layout, "n_rows": len(sumstats.z), "fst": fst}
    return Screened(own, reference, scaled, qc_log, warnings, facts)
