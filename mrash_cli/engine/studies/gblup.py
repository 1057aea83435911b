"""The studies' backgrounds for a given covariance, and rough genetic correlations from that."""

import numpy as np

from mrash_cli.engine.conjugate_gradients import conjugate_gradients
from mrash_cli.engine.joint.gblup import Covariances
from mrash_cli.engine.joint.moments import Moments
from mrash_cli.engine.random_streams import Stream
from mrash_cli.engine.sizes import probe_count
from mrash_cli.engine.studies.design import StudiesDesign

_ROUGH = 0.08  # The tolerance for the correlations, for the data and the probes alike.
_USUAL, _PRIOR_SD = 0.8, 0.3  # Of the genetic correlation of two studies, before any data.
_CLEARLY = 2.5  # Standard errors.


def seems_reversed(correlations: np.ndarray, errors: np.ndarray | float = 0.0) -> np.ndarray:
    """Whether a correlation is nearer to the usual one reversed than to 0, and clearly below 0."""
    return (correlations < -_USUAL / 2) & (correlations < -_CLEARLY * errors)


def slopes(
    design: StudiesDesign, covariances: Covariances, marginal: np.ndarray, tolerance: float
) -> np.ndarray:
    """X'V⁻¹y from the studies x columns of X'y. The background's posterior mean is G times it.

    It solves (σ² + X'XG)s = X'y, which is symmetric under the inner product that G defines.
    """
    noise = np.diag(covariances.noise)[:, None]
    axes = (-1,) if covariances.are_diagonal else (-2, -1)

    def times(values: np.ndarray) -> np.ndarray:
        return values + design.normal(covariances.effects(values)) / noise

    def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sum(a * covariances.effects(b), axes, keepdims=True)

    return conjugate_gradients(times, inner, marginal / noise, tolerance)


def measure(design: StudiesDesign, genetic: np.ndarray, noise: np.ndarray, seed: int) -> Moments:
    """As ``joint.moments.measure``, for studies whose noise is independent.

    The result has genetic correlations alone.
    """
    count = len(genetic)
    separate = Covariances(np.zeros((count, count)), genetic[:, None], np.diag(noise))

    def products(marginal: np.ndarray) -> np.ndarray:
        solved = slopes(design, separate, marginal, _ROUGH)
        return solved @ solved.T

    observed = products(design.marginal())
    rng = Stream.PROBES.generator(seed)
    probes = rng.choice([-1.0, 1.0], (probe_count(design.width, design.width), design.width))
    information = np.mean([products(design.normal(np.tile(own, (count, 1)))) for own in probes], 0)
    sds = np.sqrt(np.outer(genetic, genetic))
    information = np.maximum(information * sds**2, 1e-12)
    scores = observed * sds
    usual = np.where(seems_reversed(scores / information, information**-0.5), -_USUAL, _USUAL)
    posterior = (scores + usual / _PRIOR_SD**2) / (information + _PRIOR_SD**-2)
    return Moments.of(posterior[None], 1 / information[None], observed[None])
