"""The random numbers of a fit. Each use of them has a stream of its own, which --seed fixes."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The numbers are part of the seed, so changing one changes the results."""

    PROBES = 1  # The vectors from which a spectrum is estimated.
    SWEEP_ORDER = 2  # The order of the variants in the variational fit.
    LASSO_FOLDS = 3
    ELASTIC_NET_ORDER = 4
    CV_FOLDS = 5
    CHAINS = 6
    JOINT_CHAINS = 7

    def generator(self, seed: int, *step: int) -> np.random.Generator:
        """With a ``step``, each sweep has its own numbers, so a resumed fit draws the same."""
        return np.random.default_rng([seed, self.value, *step])
