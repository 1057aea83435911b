"""The coefficients of external scores: those from other studies' weights.

The scores, times their coefficients, are taken from the trait, and the variants fit what is left.
The derivative of the log evidence in a coefficient is then the score's product with the residual.
The information allows for what the variants could have fitted in the score's place.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.posterior import variances_of
from mrash_cli.engine.inference.state import Ascent, Problem
from mrash_cli.engine.priors.shared_variance import covariance, learned_variances
from mrash_cli.engine.results import BeforeBorrowing

# Conjugate gradients end once a step adds less than this share. The information only sets the
# length of a step, and how far a coefficient is shrunk.
_MAX_STEPS, _TOLERANCE = 30, 2e-3


class Evidence(NamedTuple):
    """The log likelihood of the coefficients c is h'c - c'Ic / 2, up to a constant."""

    information: np.ndarray  # I: scores x scores.
    score_vector: np.ndarray  # h: the information times the least-squares estimate.


def _products(problem: Problem, vectors: np.ndarray, tau: float) -> np.ndarray:
    """Rows x rows: a'(I + τXX')⁻¹b for each pair of rows a and b, which are over the samples.

    It uses the eigenvectors of XX' if they are known, and otherwise conjugate gradients.
    """
    design, spectrum = problem.design, problem.spectrum
    if spectrum and spectrum.eigenvectors is not None:
        rotated = design.gather(vectors) @ spectrum.eigenvectors
        return (rotated / (1 + tau * spectrum.eigenvalues)) @ rotated.T
    solution = np.zeros_like(vectors)
    residual = vectors.copy()
    direction = vectors.copy()
    squares = design.inner(residual, residual)
    for _ in range(_MAX_STEPS):
        product = direction + design.gram_times(direction, 1 / tau).whole if tau else direction
        step = squares / np.maximum(design.inner(direction, product), 1e-300)
        solution = solution + step[:, None] * direction
        residual = residual - step[:, None] * product
        before = squares
        squares = design.inner(residual, residual)
        if (step * before <= _TOLERANCE * design.inner(solution, vectors)).all():
            break
        direction = residual + (squares / np.maximum(before, 1e-300))[:, None] * direction
    # Adding the solver's residual makes the error of second order in that of the solution.
    products = design.team.sum((vectors + residual) @ solution.T)
    return (products + products.T) / 2


def _equivalent_tau(problem: Problem, ascent: Ascent) -> float:
    """The τ of a normal prior that stands in for the background and the mixture together."""
    best = ascent.best
    return best.tau + (best.omega or min(float(best.pi @ ascent.grid), problem.max_omega))


def evidence_for(
    problem: Problem, ascent: Ascent, scores: np.ndarray, coefficients: np.ndarray
) -> Evidence:
    """A quadratic approximation to the log evidence, about the current ``coefficients``.

    ``scores`` is scores x samples, in the form of the residual. ``ascent`` is the fit of the trait
    less ``coefficients @ scores``.
    """
    best = ascent.best
    information = _products(problem, scores, _equivalent_tau(problem, ascent)) / best.sigma2
    gradient = problem.design.team.sum(scores @ best.residual) / best.sigma2
    return Evidence(information, gradient + information @ coefficients)


def shrunk_coefficients(evidence: Evidence) -> np.ndarray:
    """Their posterior means, under a normal prior whose variance is learned."""
    information, score_vector = evidence
    return covariance(information, learned_variances(information, score_vector)) @ score_vector


def before_borrowing(
    problem: Problem, ascent: Ascent, y: np.ndarray, has_given_sigma2: bool
) -> BeforeBorrowing:
    """From a fit of the target y, with no coefficients yet."""
    sparse, background, noise = variances_of(problem, ascent)
    heritability = (sparse + background) / (sparse + background + noise)
    if has_given_sigma2:  # A given σ² that is too small would inflate the heritability.
        heritability = min(heritability, _reml_heritability(problem, y))
    return BeforeBorrowing(heritability, max(problem.null_heritability_se, problem.design.n**-0.5))


def _reml_heritability(problem: Problem, y: np.ndarray) -> float:
    """GBLUP's heritability, with σ² learned, to about 0.02. It is 1 without a background.

    The likelihood is taken to have one peak, which is found by bisection on its slope.
    """
    spectrum = problem.spectrum
    if not spectrum:
        return 1.0

    def deviance(heritability: float) -> float:
        tau = problem.tau_of(heritability / (1 - heritability))
        squares = _products(problem, y[None], tau)[0, 0]
        return problem.residual_df * float(np.log(squares)) + spectrum.log_determinant(tau)

    low, high = 0.0, 0.98
    for _ in range(6):
        middle = (low + high) / 2
        if deviance(middle + 0.01) < deviance(middle):
            low = middle
        else:
            high = middle
    return high
