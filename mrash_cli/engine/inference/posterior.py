"""What follows from a finished fit: each effect's posterior, the variances, and warnings.

All of it is in the units of the fit, in which the trait has unit variance.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.spectrum import MAX_VARIANCE_RATIO
from mrash_cli.engine.inference.state import Ascent, Point, Problem
from mrash_cli.engine.priors import grid as grids
from mrash_cli.engine.results import Composition
from mrash_cli.engine.sweeps.mixture import summarise
from mrash_cli.wording import counted


class Posterior(NamedTuple):
    """The arrays describe each column's sparse effect."""

    point: Point  # The estimates. Their β + u becomes BETA.
    sd: np.ndarray
    pip: np.ndarray
    lfsr: np.ndarray
    composition: Composition  # The fits that β + u is an average of.


class Variances(NamedTuple):
    """The variance between samples of each part of a trait."""

    sparse: float
    background: float
    noise: float


def variational_posterior(problem: Problem, ascent: Ascent) -> Posterior:
    last = ascent.posterior
    assert last is not None
    _, sd, pip, lfsr = summarise(last.t, last.d, problem.odds, last.sigma2, last.grid, last.pi)
    return Posterior(ascent.best, sd, pip, lfsr, composition={"variational": 1.0})


def variances_of(problem: Problem, ascent: Ascent) -> Variances:
    """The variances of the variational fit.

    The sparse part's is E‖Xβ‖² / n: that of Xb for the posterior mean b, plus a term for the
    posterior variance of β.
    """
    design = problem.design
    spectrum = problem.spectrum
    point = ascent.best
    assert ascent.posterior is not None
    uncertain = design.d @ ascent.posterior.variance
    if spectrum and point.omega:
        # Errors in the effects of correlated columns cancel, as they would under a normal prior.
        # That posterior has the covariance σ²(ωI - ω²X'W⁻¹X), with W as in ``cavity``. So
        # ``cancelled`` is the sum of X'X times X'W⁻¹X, entry by entry, off the diagonal.
        both = point.tau + point.omega
        all_pairs = (spectrum.trace(0.0) - spectrum.trace(both)) / both
        cancelled = all_pairs - design.d @ spectrum.precisions(both)[0]
        uncertain -= np.clip(point.sigma2 * point.omega**2 * cancelled, 0, uncertain)
    beta = point.beta[None]
    certain = design.explained(design.times(beta), beta)[0]
    return Variances(
        sparse=float(certain + uncertain) / design.n,
        background=point.sigma2 * point.tau / problem.tau_of(1.0),
        noise=point.sigma2,
    )


def degrees_of_freedom(problem: Problem, ascent: Ascent) -> float:
    """The trace of the matrix that takes the trait to its fitted genetic values."""
    best, last = ascent.best, ascent.posterior
    assert last is not None
    freedom = last.d @ last.variance / last.sigma2
    if problem.spectrum:
        freedom += best.tau * problem.spectrum.trace(best.tau + best.omega)
    return float(min(freedom, 0.95 * problem.residual_df))  # Some must be left for the noise.


def prior_variances(problem: Problem, ascent: Ascent, posterior: Posterior) -> np.ndarray:
    """The prior variance of each column's β + u.

    For β it is not taken from π: it is the mean of the posterior E[β²] over the columns, weighted
    by their sums of squares.
    """
    point = posterior.point
    in_mixture = ~ascent.background_only
    d = problem.design.d * in_mixture
    mixture = d @ (point.beta**2 + posterior.sd**2) / d.sum()
    return (point.sigma2 * point.tau + mixture * in_mixture) * (problem.design.d > 0)


def fit_warnings(problem: Problem, ascent: Ascent) -> list[str]:
    settings, best = problem.settings, ascent.best
    warnings = []
    is_learned = settings.fixed_pi is None and len(ascent.grid) > 1 and ascent.can_widen
    if is_learned and grids.top_holds_weight(best.pi, problem.design.d):
        warnings.append(
            "The top component of the grid holds weight, so the largest effects may be "
            "shrunk too much. --grid auto widens itself."
        )
    if settings.chooses_grid and len(ascent.grid) == 1:
        warnings.append(
            "The mixture fitted a few extreme values with huge effects that cancel, so the "
            "background alone is used. Fix or remove those values, or transform the trait."
        )
    if settings.polygenic == "auto" and best.tau > problem.tau_of(MAX_VARIANCE_RATIO / 2):
        warnings.append("The background explains nearly all of the trait: σ² is unreliable.")
    if ascent.stop_reason == "max_iter":
        done = counted(ascent.iterations, "iteration")
        warnings.append(f"Not converged after {done}. Raise --max-iter.")
    return warnings
