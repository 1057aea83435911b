"""How much other scores are worth to a trait, beside its own variants.

The scores, times their worth, are taken from the trait, and the variants fit what is left. The
slope of the evidence in a score's worth is just its product with the residual. The information
allows for what the variants could have fitted in its place.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.genotypes import GenotypeDesign
from mrash_cli.engine.inference.posterior import variances_of
from mrash_cli.engine.inference.state import Ascent, Problem
from mrash_cli.engine.priors.shared_variance import covariance, learned_variances, without
from mrash_cli.engine.results import BeforeBorrowing

# The groups of scores. Those of other traits come scaled so that their worth is like a correlation.
STUDY, TRAIT, NOISE = range(3)

_CLEAR, _MOST_CLEAR = 20.0, 20  # The squared z of an effect that the prior does not hold back.
_MAX_STEPS, _ENOUGH = 30, 2e-3


class Evidence(NamedTuple):
    information: np.ndarray
    score_vector: np.ndarray  # The information times the unshrunk estimate.


def _products(problem: Problem, vectors: np.ndarray, tau: float) -> np.ndarray:
    """a'(I + τXX')⁻¹b for each pair of rows."""
    design, spectrum = problem.design, problem.spectrum
    assert isinstance(design, GenotypeDesign)
    if spectrum and spectrum.directions is not None:
        rotated = design.gather(vectors) @ spectrum.directions
        return (rotated / (1 + tau * spectrum.eigenvalues)) @ rotated.T
    solved, left, heading = np.zeros_like(vectors), vectors.copy(), vectors.copy()
    squares = design.inner(left, left)
    for _ in range(_MAX_STEPS):  # Conjugate gradients.
        ahead = heading + design.spread(heading, 1 / tau) if tau else heading
        step = squares / np.maximum(design.inner(heading, ahead), 1e-300)
        solved, left = solved + step[:, None] * heading, left - step[:, None] * ahead
        before, squares = squares, design.inner(left, left)
        if (step * before <= _ENOUGH * design.inner(solved, vectors)).all():
            break
        heading = left + (squares / np.maximum(before, 1e-300))[:, None] * heading
    # In this form the error is of second order.
    products = design.team.sum((vectors + left) @ solved.T)
    return (products + products.T) / 2


def _spread(problem: Problem, ascent: Ascent) -> float:
    """The τ of a normal prior that stands in for the whole prior."""
    best = ascent.best
    return best.tau + (best.omega or min(float(best.pi @ ascent.grid), problem.max_omega))


def evidence_for(
    problem: Problem, ascent: Ascent, scores: np.ndarray, coefficients: np.ndarray
) -> Evidence:
    """``scores`` are projected rows over this rank's samples, of which ``worth`` is taken now."""
    design, best, last = problem.design, ascent.best, ascent.posterior
    assert last is not None
    squares = last.d * best.beta**2 / best.sigma2
    clear = np.argsort(-squares, kind="stable")[: min(_MOST_CLEAR, np.sum(squares > _CLEAR))]
    vectors = scores
    if len(clear):
        own = np.zeros((len(clear), design.width))
        own[np.arange(len(clear)), clear] = best.beta[clear]
        vectors = np.vstack([scores, design.times(own)])
    products = _products(problem, vectors, _spread(problem, ascent)) / best.sigma2
    information, _ = without(products, np.zeros(len(products)), np.ones(len(clear)))
    slope = design.team.sum(scores @ best.residual) / best.sigma2
    return Evidence(information, slope + information @ coefficients)


def shrunk_worth(evidence: Evidence, groups: np.ndarray) -> np.ndarray:
    variances = learned_variances(*evidence, groups, bounded=(TRAIT, NOISE))
    return covariance(evidence.information, variances) @ evidence.score_vector


def before_borrowing(
    problem: Problem,
    ascent: Ascent,
    scores: np.ndarray,
    y: np.ndarray,
    unit: float,
    has_given_noise: bool,
) -> BeforeBorrowing:
    """Generalised least squares is less precise, but unbiased whatever the large effects."""
    products = _products(problem, np.vstack([scores, y]), _spread(problem, ascent))
    products /= ascent.best.sigma2
    sparse, background, noise = variances_of(problem, ascent)
    heritability = (sparse + background) / (sparse + background + noise)
    if has_given_noise:  # A σ² that is given too small would make any heritability look right.
        heritability = min(heritability, _reml_heritability(problem, y))
    return BeforeBorrowing(
        genetic=(sparse + background) * unit**2,
        noise=noise * unit**2,
        heritability=heritability,
        heritability_se=max(problem.null_heritability_se, problem.design.n**-0.5),
        information=products[:-1, :-1],
        score_vector=products[:-1, -1],
    )


def _reml_heritability(problem: Problem, y: np.ndarray) -> float:
    """GBLUP's, with σ² learned. The likelihood has one peak, which is found by bisection."""
    if not (spectrum := problem.spectrum):
        return 1.0

    def deviance(heritability: float) -> float:
        tau = problem.tau_of(heritability / (1 - heritability))
        squares = _products(problem, y[None], tau)[0, 0]
        return problem.dimension * float(np.log(squares)) + spectrum.log_determinant(tau)

    low, high = 0.0, 0.98
    for _ in range(6):
        middle = (low + high) / 2
        low, high = (middle, high) if deviance(middle + 0.01) < deviance(middle) else (low, middle)
    return high
