"""Covariances between traits that have a low rank plus a diagonal, and Gibbs steps for them.

A vector with the covariance LL' + diag(ψ) is L times independent standard normal *scores*, plus a
*specific* part for each trait. Given the scores, each trait's row of the *loadings* L and its ψ are
those of a linear regression.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The loadings have Student's t as their prior. Its sharp peak keeps those of an unrelated trait
# near 0, and its heavy tails leave large ones alone.
_FREEDOM = 3.0
_WIDTH_SHAPE = 2.0  # Of the gamma prior of a factor's width. With less, correlations shrink more.
# A draw goes this far past its mean, on the side away from its last value (Adler's overrelaxation).
# A slowly moving covariance then moves nearly twice as fast.
_OVERSHOOT = 0.85
_VARIANCE_PER_WIDTH = (_FREEDOM + 3) / (_FREEDOM + 1)  # Of the normal with the t's information.
_ALIKE_WIDTH = 0.05  # The widths' sum for environments, whose genetic correlations are mostly high.
_FACTORING_STEPS = 30


@dataclass
class Factors:
    """The covariance LL' + diag(ψ), and the learned part of the prior of L."""

    loadings: np.ndarray  # Traits x factors: L.
    specific: np.ndarray  # Traits: ψ.
    widths: np.ndarray  # Factors: the squared scale of their loadings' prior, for a variance of 1.

    @property
    def variances(self) -> np.ndarray:
        return np.einsum("kf,kf->k", self.loadings, self.loadings) + self.specific

    @property
    def common(self) -> np.ndarray:
        """LL'."""
        return self.loadings @ self.loadings.T

    @property
    def covariance(self) -> np.ndarray:
        return self.common + np.diag(self.specific)

    def scaled(self, sds: np.ndarray) -> "Factors":
        """With each trait multiplied by its entry of ``sds``."""
        return Factors(self.loadings * sds[:, None], self.specific * sds**2, self.widths)


def correlations_of(covariances: np.ndarray) -> np.ndarray:
    """Of the matrices in the last two axes. Those of a trait without variance are 0."""
    sds = np.sqrt(np.maximum(np.einsum("...kk->...k", covariances), 0))
    sds = np.where(sds > 0, sds, 1)
    return np.clip(covariances / sds[..., None] / sds[..., None, :], -1, 1)


def factored(correlations: np.ndarray, rank: int, least_specific: float) -> Factors:
    """Factors that come close to a symmetric matrix with a diagonal of 1, by principal axes.

    The matrix need not be positive definite.
    """
    matrix = correlations.copy()
    np.fill_diagonal(matrix, 0)
    communalities = np.minimum(np.abs(matrix).max(1), 1 - least_specific)
    for _ in range(_FACTORING_STEPS):
        np.fill_diagonal(matrix, communalities)
        values, vectors = np.linalg.eigh(matrix)
        loadings = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :rank]
        squares = np.einsum("kf,kf->k", loadings, loadings)
        communalities = np.minimum(squares, 1 - least_specific)
    loadings *= np.sqrt(communalities / np.maximum(squares, 1e-300))[:, None]
    loadings *= np.where(loadings.sum(0) < 0, -1, 1)  # An eigenvector's sign is arbitrary.
    widths = np.maximum(np.mean(loadings**2, 0), 0.1 / max(rank, 1))
    return Factors(loadings, 1 - communalities, widths)


class Regressions(NamedTuple):
    """For each trait, the sums of a regression of its values y on the scores S."""

    grams: np.ndarray  # Traits x factors x factors: S'S.
    products: np.ndarray  # Traits x factors: S'y.
    squares: np.ndarray  # Traits: y'y.
    counts: np.ndarray  # Traits: the number of values.

    @classmethod
    def of(cls, scores: np.ndarray, values: np.ndarray, weights: np.ndarray) -> "Regressions":
        """``scores`` has a row for each factor, and the others one for each trait."""
        weighted = values * weights
        return cls(
            grams=np.array([(scores * own) @ scores.T for own in weights], float),
            products=(weighted @ scores.T).astype(float),
            squares=np.einsum("ki,ki->k", weighted, values).astype(float),
            counts=np.count_nonzero(weights, axis=1),
        )


class FactorPrior(NamedTuple):
    """The prior of a covariance. √ψ is half-normal, and each array has an entry for each trait."""

    variances: np.ndarray  # The size that the trait's variance may well have. 0 if it has none.
    is_fixed: np.ndarray  # Whether the trait's variance is that size exactly.
    least_specific: np.ndarray
    # Whether the traits are one trait in several environments or populations. Their loadings then
    # lie close to a common value on the first factor, and to 0 on the others. So a small one is
    # taken to be like the rest.
    are_alike: bool = False
    usual_share: float = 0.5  # Of a variance, that is specific to the trait.

    def for_loadings(
        self, factors: Factors, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Traits x factors: the means and precisions of normal priors for the loadings.

        Student's t is a normal whose precision is a gamma variable, which is drawn here. So are the
        factors' ``widths``, in place. Their prior is a gamma whose means add up to 1, or less
        for environments.
        """
        count, rank = factors.loadings.shape
        sds = np.sqrt(np.maximum(self.variances, 1e-30))[:, None]
        standardised = factors.loadings / sds
        means = np.zeros(rank)
        if self.are_alike:  # The common value has a standard normal prior.
            precision = count / (_VARIANCE_PER_WIDTH * factors.widths[0])
            score = precision * standardised[:, 0].mean() + math.sqrt(1 + precision) * rng.normal()
            means[0] = score / (1 + precision)
        gammas = rng.standard_gamma((_FREEDOM + 1) / 2, (count, rank))
        precisions = 2 * gammas / (_FREEDOM * factors.widths + (standardised - means) ** 2)
        gammas = rng.standard_gamma(_FREEDOM * count / 2 + _WIDTH_SHAPE, rank)
        rate = _WIDTH_SHAPE * rank / (_ALIKE_WIDTH if self.are_alike else 1)
        factors.widths = gammas / (_FREEDOM * precisions.sum(0) / 2 + rate)
        return means * sds, precisions / sds**2

    def _for_specific(self, factors: Factors, rng: np.random.Generator) -> np.ndarray:
        """The variance of each √ψ's half-normal prior.

        It is a share of the trait's variance. The traits have that share in common, and it is drawn
        here, under an inverse gamma prior that is worth two traits with the usual share.
        """
        has_variance = self.variances > 0
        shares = factors.specific[has_variance] / self.variances[has_variance]
        return (
            np.maximum(self.variances, 1e-30)
            * (2 * self.usual_share + shares.sum())
            / rng.chisquare(2 + len(shares))
        )

    def for_rescaling(self, factors: Factors, rng: np.random.Generator) -> np.ndarray:
        """Those means and precisions, with one more column: for a multiplier of √ψ."""
        means, precisions = self.for_loadings(factors, rng)
        of_multiplier = np.maximum(factors.specific, 1e-30) / self._for_specific(factors, rng)
        return np.array(
            [np.pad(means, ((0, 0), (0, 1))), np.column_stack([precisions, of_multiplier])]
        )

    def drawn(self, factors: Factors, sums: Regressions, rng: np.random.Generator) -> Factors:
        """The covariance, drawn given values that have it and their scores."""
        specific = np.maximum(factors.specific, 1e-30)
        loadings = normal_draws(
            factors.loadings,
            sums.grams / specific[:, None, None],
            sums.products / specific[:, None],
            *self.for_loadings(factors, rng),
            rng,
        )
        explained = 2 * sums.products - np.einsum("kfg,kg->kf", sums.grams, loadings)
        left = np.maximum(sums.squares - np.einsum("kf,kf->k", explained, loadings), 0)
        # A Metropolis step: the proposal allows for all but the tail of the prior.
        proposed = left / (2 * rng.standard_gamma(np.maximum(sums.counts - 1, 1) / 2))
        proposed = np.maximum(proposed, np.maximum(self.least_specific, 1e-6 * self.variances))
        widths = self._for_specific(factors, rng)
        limit = factors.specific + 2 * widths * rng.standard_exponential(len(left))
        specific = np.where((proposed < limit) & (sums.counts > 1), proposed, factors.specific)
        drawn = Factors(loadings, specific, factors.widths)
        return drawn.scaled(self.corrections(drawn))

    def corrections(self, factors: Factors) -> np.ndarray:
        """What each trait must be multiplied by, to give it its variance where that is fixed."""
        is_fixed = self.is_fixed | (self.variances == 0)
        ratios = self.variances / np.maximum(factors.variances, 1e-300)
        return np.sqrt(np.where(is_fixed, ratios, 1.0))


def normal_draws(
    present: np.ndarray,
    information: np.ndarray,
    score_vectors: np.ndarray,
    prior_means: np.ndarray,
    prior_precisions: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The next draw of each trait's ``present`` coefficients, whose priors are independent normals.

    For a trait with the information I and score vector h, the log likelihood is h'c - c'Ic / 2.
    """
    sds = prior_precisions**-0.5
    precisions = information * sds[:, :, None] * sds[:, None, :]
    # Rounding can leave the information short of positive definite, by a share of its size.
    least = 1 + 1e-6 * np.einsum("kff->kf", precisions)
    precisions += least[:, :, None] * np.eye(sds.shape[1])
    roots = np.linalg.cholesky(precisions)
    noise = np.einsum("kfg,kg->kf", roots, rng.standard_normal(sds.shape))
    scores = (1 + _OVERSHOOT) * (score_vectors * sds + prior_means / sds)
    scores += math.sqrt(1 - _OVERSHOOT**2) * noise
    return sds * np.linalg.solve(precisions, scores[..., None])[..., 0] - _OVERSHOOT * present
