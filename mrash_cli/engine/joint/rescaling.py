"""A Gibbs step that draws the genetic covariances together with the effects that have them.

Given the effects themselves, a covariance can hardly move, since most effects are little more than
draws from it. But a trait's loadings are also the coefficients of a regression of its values on X
times the factors' scores. Its specific effects can be multiplied by one more coefficient.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.joint.data import JointData
from mrash_cli.engine.priors.factors import FactorPrior, Factors, normal_draws
from mrash_cli.engine.priors.vectors import Hyperprior, VectorDraw, VectorPrior


class _Part(NamedTuple):
    """The background or the shared effects. They are ``scores`` x loadings + ``specific``."""

    factors: Factors
    prior: FactorPrior
    variants: slice | np.ndarray  # Those that have such effects.
    scores: np.ndarray  # Variants x factors.
    specific: np.ndarray  # Variants x traits.

    @classmethod
    def of(
        cls,
        factors: Factors,
        prior: FactorPrior,
        variants: slice | np.ndarray,
        scores: np.ndarray,
        effects: np.ndarray,
    ) -> "_Part":
        specific = effects - scores @ factors.loadings.T.astype(np.float32)
        return cls(factors, prior, variants, scores, specific)

    def vectors(self, width: int) -> np.ndarray:
        """A row over the columns for each factor, and then for each trait's specific effects."""
        rows = np.zeros((self.scores.shape[1] + self.specific.shape[1], width), np.float32)
        rows[:, self.variants] = np.vstack([self.scores.T, self.specific.T])
        return rows

    def change(self, step: np.ndarray) -> np.ndarray:
        """Variants x traits: what such a step in the coefficients adds to the effects."""
        step = step.astype(np.float32)
        return self.scores @ step[:, :-1].T + self.specific * step[:, -1]

    def with_coefficients(self, coefficients: np.ndarray) -> Factors:
        """They are traits x (factors + 1): the loadings, and the specific effects' multiplier."""
        specific = self.factors.specific * coefficients[:, -1] ** 2
        return Factors(coefficients[:, :-1].copy(), specific, self.factors.widths)


def rescale(
    data: JointData,
    hyperprior: Hyperprior,
    prior: VectorPrior,
    draw: VectorDraw,
    noise: Factors,
    residuals: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Change one chain's prior, effects and residuals in place. The traits take turns."""
    shared, sds = hyperprior.shared_variants(draw)
    parts = [
        _Part.of(
            prior.background,
            hyperprior.background,
            slice(None),
            draw.background_scores,
            draw.whole - draw.sparse,
        ),
        _Part.of(
            prior.shared,
            hyperprior.shared,
            shared,
            draw.shared_scores[shared] * sds[:, None],
            draw.sparse[shared],
        ),
    ]
    width, traits = draw.whole.shape
    vectors = [part.vectors(width) for part in parts]
    numbers = np.split(np.arange(sum(map(len, vectors))), [len(vectors[0])])
    chosen = np.hstack([[[*own[:-traits], last] for last in own[-traits:]] for own in numbers])
    present = [np.column_stack([part.factors.loadings, np.ones(traits)]) for part in parts]
    old = np.hstack(present)
    new = old.copy()
    by_part = np.hsplit(new, [present[0].shape[1]])  # Views.
    means, precisions = np.concatenate([p.prior.for_rescaling(p.factors, rng) for p in parts], 2)
    directions = data.directions(np.vstack(vectors), chosen, draw.whole.T, noise, residuals)
    for k, (information, gradient, products) in enumerate(directions):
        score_vector = gradient + information @ old[k]
        new[k] = normal_draws(
            old[None, k],
            information[None],
            score_vector[None],
            means[None, k],
            precisions[None, k],
            rng,
        )[0]
        for part, own in zip(parts, by_part, strict=True):
            if part.prior.is_fixed[k] or not part.prior.variances[k]:
                own[k] *= part.prior.corrections(part.with_coefficients(own))[k]
        residuals[k] -= (new[k] - old[k]) @ products

    prior.background, prior.shared = (
        part.with_coefficients(own) for part, own in zip(parts, by_part, strict=True)
    )
    of_background, of_shared = (
        part.change(own - before) for part, own, before in zip(parts, by_part, present, strict=True)
    )
    draw.whole += of_background
    draw.whole[shared] += of_shared
    draw.sparse[shared] += of_shared
