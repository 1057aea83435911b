"""From a finished ascent, and its chains, to estimates and a summary in the units of the input."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.spectrum import MAX_VARIANCE_RATIO
from mrash_cli.engine.inference.elbo import correction
from mrash_cli.engine.inference.sampling import Averages
from mrash_cli.engine.inference.state import Ascent, Problem
from mrash_cli.engine.priors import grid as grids
from mrash_cli.engine.sweeps.mixture import summarise
from mrash_cli.wording import counted


class Variances(NamedTuple):
    """Of the parts of a trait, in the units that it was fitted in."""

    sparse: float
    background: float
    noise: float


def variational(problem: Problem, ascent: Ascent) -> Averages:
    last = ascent.posterior
    assert last is not None
    _, sd, pip, lfsr = summarise(last.t, last.d, problem.odds, last.sigma2, last.grid, last.pi)
    return Averages(ascent.best, sd, pip, lfsr)


def variances_of(problem: Problem, ascent: Ascent) -> Variances:
    """The sparse part's is that of its posterior mean, plus what is uncertain."""
    design, spectrum, point = problem.design, problem.spectrum, ascent.best
    assert ascent.posterior is not None
    uncertain = design.d @ ascent.posterior.variance
    if spectrum and point.omega:
        # Errors in the effects of correlated columns cancel, as they would under a normal prior.
        both = point.tau + point.omega
        all_pairs = (spectrum.trace(0.0) - spectrum.trace(both)) / both
        cancelled = all_pairs - design.d @ spectrum.precisions(both)[0]
        uncertain -= np.clip(point.sigma2 * point.omega**2 * cancelled, 0, uncertain)
    beta = point.beta[None]
    sparse = float(design.explained(design.times(beta), beta)[0] + uncertain) / design.n
    return Variances(sparse, point.sigma2 * point.tau / problem.tau_of(1.0), point.sigma2)


def degrees_of_freedom(problem: Problem, ascent: Ascent) -> float:
    """The trace of the matrix that takes the trait to its fitted genetic values."""
    best, last = ascent.best, ascent.posterior
    assert last is not None
    background = best.tau * problem.spectrum.trace(best.tau + best.omega) if problem.spectrum else 0
    return float(min(background + last.d @ last.variance / last.sigma2, 0.95 * problem.dimension))


def prior_variances(problem: Problem, ascent: Ascent, averages: Averages) -> np.ndarray:
    """Of each column's whole effect. The mixture's is that of the effects which it has found."""
    point, d = averages.point, problem.design.d * ~ascent.background_only
    mixture = d @ (point.beta**2 + averages.sd**2) / d.sum()
    return (point.sigma2 * point.tau + mixture * ~ascent.background_only) * (problem.design.d > 0)


def elbo_correction(problem: Problem, ascent: Ascent) -> float:
    assert ascent.posterior is not None
    return correction(problem, ascent.best, ascent.posterior.variance / ascent.best.sigma2)


def doubts(problem: Problem, ascent: Ascent) -> list[str]:
    settings, best, warnings = problem.settings, ascent.best, []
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
