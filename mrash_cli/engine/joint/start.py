"""What a fit of one trait by itself hands on to the joint fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mrash_cli.engine.likelihoods.interface import Working
from mrash_cli.engine.priors.scaling import Scaling
from mrash_cli.engine.priors.vectors import TraitPrior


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
