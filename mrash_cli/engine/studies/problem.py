"""The set-up of a fit of several studies: their priors and starts, on the same columns.

In the solver's units each study's trait has a variance of 1. So have all the columns together, on
average over the studies' populations.
"""

from dataclasses import replace

import numpy as np

from mrash_cli.engine.design.banded import BLOCK
from mrash_cli.engine.joint.start import JointStart, mean_scaling
from mrash_cli.engine.priors.scaling import Annotated, Features, PriorFactors, Scaling
from mrash_cli.engine.priors.vectors import TraitPrior, variant_priors
from mrash_cli.engine.settings import Settings
from mrash_cli.engine.studies.study import PlacedStudy

_SPREAD = 0.4  # The prior SD of the studies' genetic variances, as a share of their mean.


class StudiesProblem:
    """Each of the ``starts`` has an entry for each row of its study. ``annotated`` is by column."""

    def __init__(
        self,
        studies: list[PlacedStudy],
        starts: list[JointStart],
        annotated: Annotated | None,
        settings: Settings,
    ) -> None:
        self.studies = studies
        self.starts = starts
        self.settings = settings
        p = 1 + max(int(study.columns.max()) for study in studies)
        self.width = p + -p % BLOCK
        self.is_used = np.arange(self.width) < p
        variances = np.array([study.by_column(study.marginal.variance, p) for study in studies])
        is_present = variances > 0
        # An allele's effect does not shrink for being absent from other populations.
        where_present = variances.sum(0) / is_present.sum(0)

        def factors(variance: np.ndarray, scaling: Scaling) -> PriorFactors:
            power = -1.0 if settings.standardize else scaling.power
            features = Features(variance, settings.maf_power, annotated)
            return features.factors(Scaling(power, scaling.enrichment))

        sizes = [np.median(study.marginal.n[study.is_tested]) for study in studies]
        common = factors(where_present, mean_scaling(starts, sizes))
        total = float(variances.mean(0) @ common.column_scales**2)
        self.units = np.pad(common.column_scales / np.sqrt(total), (0, self.width - p))
        self.column_variances = np.pad(variances.mean(0), (0, self.width - p)) * self.units**2
        priors = [
            start.prior.scaled(total / (own[own > 0].mean() if settings.standardize else 1))
            for start, own in zip(starts, variances, strict=True)
        ]
        self.trait_priors = _pooled(priors, np.array([study.is_tested.mean() for study in studies]))
        variants = variant_priors(
            common=common,
            traits=[
                factors(np.where(own > 0, own, where_present), start.scaling)
                for start, own in zip(starts, variances, strict=True)
            ],
            in_mixture=np.ones((p, len(studies)), bool),
            is_used=self.is_used,
        )
        variants.own_odds[:p] *= is_present.T
        self.variants = variants

    def coefficients(self, effects: list[np.ndarray]) -> np.ndarray:
        """From each study's chains x rows of effects, to chains x columns x studies."""
        return np.stack(
            [
                study.by_column(own * study.signs / self.units[study.columns], self.width)
                for study, own in zip(self.studies, effects, strict=True)
            ],
            -1,
        )


def _pooled(priors: list[TraitPrior], tested: np.ndarray) -> list[TraitPrior]:
    """With each genetic variance moved towards the mean of all, as far as its study leaves it open.

    A small study would otherwise take its noise for effects of its own. For one of 400 people, this
    gains 0.015 of r². A study that ``tested`` a small share of its variants leaves more open.
    """
    if any(prior.has_fixed_background for prior in priors):
        return priors
    found = np.array([prior.background + prior.sparse for prior in priors])
    errors = np.array([(prior.not_ruled_out / 2) ** 2 for prior in priors])  # Squared.
    weights = tested**4 / errors  # One locus has small errors, but must not set the mean.
    mean = max(np.average(found, weights=weights), np.sum(1 / errors) ** -0.5)
    sparse = np.average([prior.sparse for prior in priors], weights=weights)
    errors += np.maximum(found, mean) ** 2 * (1 / tested - 1) ** 2
    pooled = []
    for prior, error in zip(priors, errors.tolist(), strict=True):
        move = error / (error + (_SPREAD * mean) ** 2)
        own_sparse = prior.sparse + move * (sparse - prior.sparse)
        background = prior.background + move * (mean - sparse - prior.background)
        pi = prior.pi * min(own_sparse / max(prior.sparse, 1e-300), 1)
        pi[0] += 1 - pi.sum()
        not_ruled_out = prior.not_ruled_out * (1 - move) ** 0.5
        pooled.append(
            replace(
                prior, background=background, sparse=own_sparse, pi=pi, not_ruled_out=not_ruled_out
            )
        )
    return pooled
