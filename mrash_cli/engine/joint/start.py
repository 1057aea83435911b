"""What a fit of one trait by itself hands on to the joint fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mrash_cli.engine.likelihoods.interface import Working
from mrash_cli.engine.priors.scaling import Scaling
from mrash_cli.engine.priors.vectors import TraitPrior

_ENOUGH_SAMPLES = 300  # For an environment to measure its own heritability, to about 0.1.
_SPARSE_SHARE = 0.5  # Of a small environment's genetic variance, at the start.


@dataclass
class JointStart:
    """Effects are of one allele. They and all variances are in the working response's units."""

    working: Working  # Less any external scores.
    noise: float  # The variance of a sample of average weight.
    has_fixed_noise: bool
    prior: TraitPrior  # For columns that are scaled as in the separate fit.
    scaling: Scaling
    # How far ridge regression falls short of the fit in log evidence. None if it was not run.
    ridge_shortfall: float | None
    # The rest have an entry for each variant.
    whole: np.ndarray  # For each chain, the effects to start from.
    sparse: np.ndarray  # For each chain, their sparse part.
    background_only: np.ndarray  # A mask of the variants that are kept out of the mixture.

    def placed(self, places: np.ndarray, count: int) -> "JointStart":
        """With its variants at these ``places`` among so many."""

        def spread(values: np.ndarray) -> np.ndarray:
            result = np.zeros((*values.shape[:-1], count), values.dtype)
            result[..., places] = values
            return result

        return self._with_variants(spread)

    def take(self, variants: np.ndarray) -> "JointStart":
        return self._with_variants(lambda values: values[..., variants])

    def _with_variants(self, change: Callable[[np.ndarray], np.ndarray]) -> "JointStart":
        return replace(
            self,
            whole=change(self.whole),
            sparse=change(self.sparse),
            background_only=change(self.background_only),
        )


def mean_scaling(starts: list[JointStart], weights: ArrayLike) -> Scaling:
    """Their mean --maf-power and enrichments, which hold for the effects that they share."""
    shares = np.asarray(weights)
    return Scaling(
        power=float(np.average([start.scaling.power for start in starts], weights=shares)),
        enrichment=np.average([start.scaling.enrichment for start in starts], 0, shares),
    )


def pooled(starts: list[JointStart], counts: list[int], total_variance: float) -> list[JointStart]:
    """The starts of one trait's environments, which have so many samples.

    A small environment measures its total variance, but not how much of that is genetic. So it gets
    the mean share of all environments. Nor can it tell whether some loci stand out, so it is given
    sparse effects to start with, and its evidence for ridge regression is dropped.
    ``total_variance`` is that of the columns of X together.
    """
    genetic = total_variance * np.array([start.prior.genetic for start in starts])
    totals = genetic + [start.noise for start in starts]
    heritability = float(np.clip(np.average(genetic / totals, weights=counts), 0.1, 0.8))
    changed = []
    for start, count, total in zip(starts, counts, totals.tolist(), strict=True):
        prior = start.prior
        is_measured = count >= _ENOUGH_SAMPLES
        if not (is_measured or start.has_fixed_noise or prior.has_fixed_background):
            variance = heritability * total / total_variance
            sparse = variance * _SPARSE_SHARE * prior.has_mixture
            prior = replace(
                prior, background=variance - sparse, sparse=sparse, not_ruled_out=variance
            )
            start = replace(
                start, prior=prior, noise=(1 - heritability) * total, ridge_shortfall=None
            )
        changed.append(start)
    return changed
