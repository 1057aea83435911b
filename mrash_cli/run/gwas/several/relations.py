"""The checks that compare one study with another."""

import itertools
import logging

import numpy as np

from mrash_cli.engine.parallel import Team
from mrash_cli.engine.studies.overlap import Overlap, overlap_of
from mrash_cli.engine.studies.study import PlacedStudy
from mrash_cli.run.gwas.frequencies import OTHER_ANCESTRY, fst_between
from mrash_cli.run.gwas.several.separate import Separate
from mrash_cli.run.gwas.several.union import Member

logger = logging.getLogger(__name__)

# A correlation of the noise counts from this size, and from so many SEs.
_LEAST_OVERLAP, _LEAST_Z = 0.08, 4.0

Overlaps = dict[tuple[int, int], Overlap | None]  # By the numbers of two studies, in either order.


def point_to_closer_panels(members: list[Member], count: int) -> None:
    """If a study's frequencies are far from its panel's, name another panel that they fit."""
    for member in members:
        screened = member.screened
        if (screened.facts["fst"] or 0) <= OTHER_ANCESTRY:
            continue
        own = np.full(count, np.nan)
        frequency = screened.scaled.study.frequency
        is_swapped = member.signs[member.own] < 0
        own[member.columns[member.own]] = np.where(is_swapped, 1 - frequency, frequency)
        for other in members:
            samples = other.screened.reference.n_samples
            fst = fst_between(own[other.columns], other.frequency(), other.variance, samples)
            if other is not member and fst is not None and fst <= OTHER_ANCESTRY:
                screened.warnings.append(
                    f"Its frequencies fit the panel of {other.screened.options.name} (Fst "
                    f"{fst:.3f}), and not its own. Check the names in --sumstats and --ld."
                )
                break


def allow_for_shared_noise(
    separate: list[Separate], count: int, warnings: list[str], team: Team
) -> tuple[list[PlacedStudy], Overlaps]:
    """The studies with their noise raised, so that what two have in common is not counted twice.

    They have a panel's errors in common if both use it, and the noise of any samples that they
    share. Each study's noise gains its covariance with the others, weighted as in a meta-analysis.
    The mean of all then has its true variance.
    """
    studies = [own.study for own in separate]
    screened = [own.member.screened for own in separate]
    noises = [study.marginal.noise.copy() for study in studies]
    overlaps: Overlaps = {}
    for pair in itertools.combinations(range(len(studies)), 2):
        overlap = overlap_of(studies[pair[0]], studies[pair[1]], count, team)
        overlaps[pair] = overlaps[pair[1], pair[0]] = overlap
        first, second = (screened[k].options.name for k in pair)
        shared = 0.0
        if not overlap:
            logger.info("Whether %s and %s share samples can't be told.", first, second)
        elif abs(overlap.correlation) > max(_LEAST_OVERLAP, _LEAST_Z * overlap.se):
            shared = abs(overlap.correlation)
            warnings.append(
                f"Studies {first} and {second} seem to share samples: the noise of their z has a "
                f"correlation of {overlap.correlation:.2f} (SE {overlap.se:.2f}). Both count for "
                "less, to allow for that, but their genetic correlation will come out too high. If "
                "one includes the other, give only the larger."
            )
        has_one_panel = screened[pair[0]].panel == screened[pair[1]].panel
        for k, other in itertools.permutations(pair):
            study, marginal = studies[other], studies[other].marginal
            n, errors = (
                study.by_column(np.where(study.is_tested, values, 0), count)[studies[k].columns]
                for values in (marginal.n, marginal.noise - 1)
            )
            noises[k] += shared * np.sqrt(n / studies[k].marginal.n) + has_one_panel * errors
    raised = [
        study._replace(marginal=study.marginal._replace(noise=noise))
        for study, noise in zip(studies, noises, strict=True)
    ]
    return raised, overlaps
