"""Noise that is correlated between the traits of one sample.

Its covariance is ΛΛ' + diag(ψ), after each value is multiplied by the root of its weight. Given a
sample's factor scores f, its traits' noises are independent, whichever of them it lacks. So the
chains draw f, and take Λf from the residuals before each sweep.
"""

import numpy as np

from mrash_cli.engine.priors.factors import FactorPrior, Factors, Regressions, factored
from mrash_cli.engine.priors.vectors import MAX_RANK

# A trait's specific share of its noise is at least this. The effects' steps shrink with it, so the
# chains would stand still for two copies of one trait.
_LEAST_SPECIFIC = 0.05
_MOST_PATTERNS = 200  # From which a mean precision is computed.


class Noise:
    """``is_observed`` is traits x samples. The ``variances`` are from the traits' separate fits."""

    def __init__(
        self, is_observed: np.ndarray, variances: np.ndarray, is_fixed: np.ndarray, are_alike: bool
    ) -> None:
        self._is_observed = is_observed
        self.variances = variances
        patterns, pattern_of = np.unique(is_observed.T, axis=0, return_inverse=True)
        self._patterns = patterns.astype(float)
        self._pattern_of = pattern_of.ravel()
        # A separate fit may have taken noise for genetic variance, up to the whole of the trait.
        widest = np.where(is_fixed, variances, 1.0)
        self._prior = FactorPrior(widest, is_fixed, _LEAST_SPECIFIC * variances, are_alike)

    def first(self, correlations: np.ndarray) -> Factors:
        factors = factored(correlations, min(len(correlations) - 1, MAX_RANK), _LEAST_SPECIFIC)
        return factors.scaled(np.sqrt(self.variances))

    def drawn(
        self, factors: Factors, noise: np.ndarray, rng: np.random.Generator
    ) -> tuple[Factors, np.ndarray]:
        """The covariance and Λf, both drawn given the traits x samples of ``noise``."""
        loadings = factors.loadings
        traits, rank = loadings.shape
        weighted = loadings / factors.specific[:, None]
        by_trait = (weighted[:, :, None] * loadings[:, None, :]).reshape(traits, -1)
        precisions = (self._patterns @ by_trait).reshape(-1, rank, rank) + np.eye(rank)
        roots = np.linalg.inv(np.linalg.cholesky(precisions))[self._pattern_of]
        whitened = np.einsum("ifg,ig->if", roots, noise.T @ weighted)
        scores = np.einsum("ifg,if->gi", roots, whitened + rng.standard_normal(whitened.shape))
        factors = self._prior.drawn(factors, Regressions.of(scores, noise, self._is_observed), rng)
        return factors, self._is_observed * (factors.loadings @ scores)

    def is_predictable(self, rows: np.ndarray) -> np.ndarray:
        """For ``rows`` of weights on the traits, by sample: whether the noise can be predicted.

        For that, one of the sample's traits must somewhere be observed beside one of the row's.
        """
        overlaps = self._patterns.T @ self._patterns
        return ((rows != 0) @ overlaps @ self._patterns.T > 0)[:, self._pattern_of]

    def mean_precision(self, covariance: np.ndarray) -> np.ndarray:
        """Over the samples: the inverse of the covariance of the traits that each has."""
        chosen = self._pattern_of[:: 1 + len(self._pattern_of) // _MOST_PATTERNS]
        precision = np.zeros_like(covariance)
        for pattern in self._patterns[chosen]:
            cells = np.ix_(pattern > 0, pattern > 0)
            precision[cells] += np.linalg.inv(covariance[cells]) / len(chosen)
        return precision
