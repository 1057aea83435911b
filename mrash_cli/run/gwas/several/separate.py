"""One study of several, checked against its LD and fitted by itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mrash_cli.engine.joint.start import JointStart
from mrash_cli.engine.ld.band import empty_band, take_rows
from mrash_cli.engine.ld.panel_ld import PanelLd, ScoreVariance
from mrash_cli.engine.ld.window_check import WindowCheck
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.scaling import Annotated
from mrash_cli.engine.problem_setup import FitState
from mrash_cli.engine.slices import split
from mrash_cli.engine.studies.separate import SeparateStudy, StudyStart
from mrash_cli.engine.studies.study import PlacedStudy
from mrash_cli.engine.summary_regression import Marginal
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.gwas.several.union import Member
from mrash_cli.run.gwas.solving import checked_against_ld, explaining_divergence


@dataclass
class Separate:
    """``study`` and ``panel_ld`` have all the member's variants. The rest have the study's own."""

    member: Member
    study: PlacedStudy
    panel_ld: PanelLd
    start: StudyStart
    check: WindowCheck | None

    def joint_start(self) -> JointStart:
        return self.start.start.placed(self.member.own, len(self.member.rows))

    def ridges(self) -> np.ndarray:
        return _spread(self.member, self.start.ridges, 0.0)

    def to_log_odds(self) -> np.ndarray:
        return _spread(self.member, self.member.screened.scaled.study.to_log_odds, 1.0)

    def score_variance(self, weights: np.ndarray) -> ScoreVariance:
        """In the panel, for a weight of each of the member's variants, on the model's A1."""
        sds = self.study.signs * np.sqrt(self.study.marginal.variance)
        return self.panel_ld.score_variance(weights * sds)

    def rejects(self, effects: np.ndarray) -> bool:
        """Whether a window's effects are too large for its z. If so, raise its ridge.

        ``effects`` has one for each of the member's variants, of an allele, in SDs of the trait.
        """
        if not self.check:
            return False
        marginal = self.study.marginal
        in_z = effects * np.sqrt(marginal.n * marginal.variance) * self.study.is_tested
        ridges = self.check.raised_ridges(in_z[self.member.own], self.start.ridges)
        if ridges is None:
            return False
        self.start.ridges = ridges
        return True


def _spread(member: Member, values: np.ndarray, others: np.ndarray | float) -> np.ndarray:
    """From the study's own variants to all the member's, of which the rest get the ``others``."""
    result = np.full(len(member.rows), others, float)
    result[member.own] = values
    return result


def fit_separately(
    member: Member,
    band: np.ndarray,
    annotated: Annotated | None,
    options: FitOptions,
    resumed: StudyStart | FitState | None,
    after_sweep: Callable[[FitState], None],
    team: Team,
) -> Separate:
    """``band`` has the LD of the member's variants, and is shrunk in place.

    ``annotated`` is for the variants of all studies.
    """
    screened = member.screened
    reference = screened.reference
    own_band = band
    if len(screened.rows) < len(member.rows):  # The checks compare neighbours that all have a z.
        own_band = empty_band(len(screened.rows), reference.width(screened.rows))
        own = member.own

        def take(part: slice) -> None:
            take_rows(band, own[part.start :], own_band[part])

        team.map(take, split(len(own), team.threads))
    marginal, panel_ld = checked_against_ld(screened, own_band, team)
    settings = replace(options.settings, average="off", draws=0)
    annotated = annotated and annotated.take(member.columns[member.own])
    regression = SeparateStudy(marginal, panel_ld, settings, annotated)
    if isinstance(resumed, StudyStart):
        regression.start = resumed
    else:
        with explaining_divergence(screened):
            regression.fit(
                [None], [resumed] if resumed else None, lambda states: after_sweep(states[0])
            )
    shrinkage = panel_ld.shrinkage
    if own_band is not band:
        chromosomes = reference.chromosomes(member.rows)
        panel_ld = PanelLd(band, chromosomes, reference.assumed_samples, team)
        panel_ld.shrink(shrinkage)
    marginal = Marginal(
        correlation=_spread(member, marginal.correlation, 0.0),
        n=_spread(member, marginal.n, 1.0),
        variance=_spread(member, marginal.variance, member.variance),
        mean=member.mean,
        noise=_spread(member, marginal.noise, np.inf),
    )
    study = PlacedStudy(band, shrinkage.overall, marginal, member.columns, member.signs)
    return Separate(member, study, panel_ld, regression.start, regression.check)
