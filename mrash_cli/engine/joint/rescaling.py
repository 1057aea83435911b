"""A Gibbs step that draws the genetic covariances together with the effects that have them.

Given the effects themselves, a covariance can hardly move, since most effects are little more than
draws from it. But a trait's loadings are also the coefficients of a regression of its values on X
times the factors' scores. Its specific effects can be multiplied by one more coefficient.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.joint.design import JointDesign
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

    def genetic_values(self, design: JointDesign) -> np.ndarray:
        """A row over the samples for each factor, and then for each trait's specific effects."""
        rows = np.zeros((self.scores.shape[1] + self.specific.shape[1], design.width), np.float32)
        rows[:, self.variants] = np.vstack([self.scores.T, self.specific.T])
        return design.genetic_values(rows)

    def with_coefficients(self, coefficients: np.ndarray) -> Factors:
        """They are traits x (factors + 1): the loadings, and the specific effects' multiplier."""
        specific = self.factors.specific * coefficients[:, -1] ** 2
        return Factors(coefficients[:, :-1].copy(), specific, self.factors.widths)


def rescale(
    design: JointDesign,
    hyperprior: Hyperprior,
    prior: VectorPrior,
    draw: VectorDraw,
    residuals: np.ndarray,
    noise: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Change one chain's prior, effects and residuals in place.

    ``noise`` has the variance of each trait's residuals, which are independent.
    """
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
    values = [part.genetic_values(design) for part in parts]
    present = [np.column_stack([part.factors.loadings, np.ones(len(noise))]) for part in parts]
    information, slopes = _regressions(design, values, residuals)
    information /= noise[:, None, None]
    score_vectors = slopes / noise[:, None] + np.einsum(
        "kfg,kg->kf", information, np.hstack(present)
    )
    means, precisions = np.concatenate([p.prior.for_rescaling(p.factors, rng) for p in parts], 2)
    drawn = normal_draws(np.hstack(present), information, score_vectors, means, precisions, rng)

    factors, steps = [], []
    change = np.zeros_like(residuals)
    for part, rows, old, new in zip(
        parts, values, present, np.hsplit(drawn, [present[0].shape[1]]), strict=True
    ):
        new = new * part.prior.corrections(part.with_coefficients(new))[:, None]
        factors.append(part.with_coefficients(new))
        step = (new - old).astype(np.float32)
        steps.append(part.scores @ step[:, :-1].T + part.specific * step[:, -1])
        rank = part.scores.shape[1]
        change += step[:, :-1] @ rows[:rank] + step[:, -1:] * rows[rank:]
    prior.background, prior.shared = factors
    draw.whole += steps[0]
    draw.whole[shared] += steps[1]
    draw.sparse[shared] += steps[1]
    residuals -= design.project(design.sqrt_weights * change)


def _regressions(
    design: JointDesign, values: list[np.ndarray], residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each trait, W'W and W'r. W has each part's factors and the trait's specific effects."""
    traits = len(residuals)
    grams, slopes = [], []
    for k, residual in enumerate(residuals):
        rows = np.vstack([own for rows in values for own in (rows[:-traits], rows[k - traits])])
        rows = design.project_trait(k, design.sqrt_weights[k] * rows)
        grams.append(rows @ rows.T)
        slopes.append(rows @ residual)
    return np.array(grams), np.array(slopes)
