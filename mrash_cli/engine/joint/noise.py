"""Noise that is correlated between the traits of one sample.

Its covariance is ΛΛ' + diag(ψ), after each value is multiplied by the root of its weight. Given a
sample's factor scores f, its traits' noises are independent, whichever of them it lacks. So the
chains draw f, and take Λf from the residuals before each sweep.
"""

from collections.abc import Iterator

import numpy as np

from mrash_cli.engine.priors.factors import FactorPrior, Factors, Regressions, factored

# A trait's specific share of its noise is at least this. The effects' steps shrink with it, so the
# chains would stand still for two copies of one trait.
_LEAST_SPECIFIC = 0.05
# Noise that the factors leave out passes for genetic. With 8, 36 traits of rice lose 0.008 of R².
MAX_RANK = 20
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

    def _score_roots(self, factors: Factors) -> np.ndarray:
        """For each pattern of traits, the matrix C for which f has the posterior covariance C'C."""
        loadings = factors.loadings
        traits, rank = loadings.shape
        weighted = loadings / factors.specific[:, None]
        by_trait = (weighted[:, :, None] * loadings[:, None, :]).reshape(traits, -1)
        precisions = (self._patterns @ by_trait).reshape(-1, rank, rank) + np.eye(rank)
        return np.linalg.inv(np.linalg.cholesky(precisions))

    def conditionals(
        self, factors: Factors, noise: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each trait in turn, the likelihood of its ``noise`` given the other traits'.

        That is each sample's precision, and the precision times how far the noise is from what the
        others predict. The caller may change the trait's row of ``noise`` before it takes the next.
        """
        roots = self._score_roots(factors)
        covariances = roots.swapaxes(1, 2) @ roots
        weighted = factors.loadings / factors.specific[:, None]
        scores = np.einsum("ifg,ig->if", covariances[self._pattern_of], noise.T @ weighted)
        for k, is_observed in enumerate(self._is_observed):
            # How the mean of f moves with this trait's noise.
            slopes = (covariances @ weighted[k])[self._pattern_of]
            precisions = 1 / factors.specific[k] - slopes @ weighted[k]
            deviations = (noise[k] - scores @ factors.loadings[k]) / factors.specific[k]
            before = noise[k].copy()
            yield is_observed * precisions, is_observed * deviations
            scores += slopes * (noise[k] - before)[:, None]

    def drawn(
        self, factors: Factors, noise: np.ndarray, rng: np.random.Generator
    ) -> tuple[Factors, np.ndarray]:
        """The covariance and Λf, both drawn given the traits x samples of ``noise``."""
        weighted = factors.loadings / factors.specific[:, None]
        roots = self._score_roots(factors)[self._pattern_of]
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
