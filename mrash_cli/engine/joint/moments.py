"""Rough genetic and noise correlations, and how well the data can measure them.

Fit each trait by itself with GBLUP, and let a_k = V_k⁻¹y_k. For two traits, the products of X'a and
of a are linear in their genetic and noise covariances. The coefficients are REML's information
where both covariances are 0, so solving for the two is one step of Fisher scoring (Rao's MINQUE).

Those coefficients are traces. They are measured on simulated traits, the *probes*: some are all
genetic and some all noise, and each is the same for every trait.
"""

from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.joint import gblup
from mrash_cli.engine.joint.design import JointDesign
from mrash_cli.engine.random_streams import Stream
from mrash_cli.engine.sizes import probe_count

GENETIC, NOISE = range(2)
_TOLERANCE = 0.08  # The probes are solved as roughly as the data are, which makes up for it.
_PRIOR_SD = 0.6  # Of a correlation. It settles the start where the data can't.
# The mean and SD of the genetic and the noise correlation of two environments, before any data.
_USUAL, _ALIKE_SD = np.array([0.8, 0.1]), 0.15
_MOST_CORRELATED = 0.98
_NEARLY_NONE = 0.1  # Information that keeps a variance finite where the data have none.


@dataclass
class Moments:
    """Each array is 2 x traits x traits: for GENETIC, and for NOISE."""

    correlations: np.ndarray
    # The sampling variance of a covariance that is 0, in units of the product of the two SDs.
    null_variances: np.ndarray
    statistics: np.ndarray  # The correlations between the traits' X'a, and between their a.

    @classmethod
    def of(
        cls, estimates: np.ndarray, null_variances: np.ndarray, products: np.ndarray
    ) -> "Moments":
        """From estimates that may lie beyond ±1, and the sums of products that they come from."""
        correlations = np.clip(estimates, -_MOST_CORRELATED, _MOST_CORRELATED)
        lengths = np.sqrt(np.einsum("pkk->pk", products))
        return cls(
            correlations=np.where(np.eye(lengths.shape[1]), 1.0, correlations),
            null_variances=null_variances,
            statistics=products / np.maximum(lengths[:, :, None] * lengths[:, None, :], 1e-300),
        )

    def standard_errors(self, correlations: np.ndarray) -> np.ndarray:
        """Of estimates with these values, by the delta method.

        A covariance and its two variances are sums of products of the same two sets of numbers,
        whose correlation is the ``statistics``. For traits on the same samples this is the formula
        of Visscher et al. (2014). A wide prior keeps the result below 1.
        """
        r, c, v = correlations, self.statistics, self.null_variances
        own = np.sqrt(np.einsum("pkk->pk", v))
        first, second = own[:, :, None], own[:, None, :]
        variances = (1 + c**2) * v - 2 * r * c * np.sqrt(v) * (first + second)
        variances += r**2 * ((first**2 + second**2) / 2 + c**2 * first * second)
        variances = np.maximum(variances, 0)
        return np.sqrt(variances / (1 + variances))


def measure(
    design: JointDesign,
    targets: np.ndarray,
    genetic: np.ndarray,
    noise: np.ndarray,
    are_alike: bool,
    seed: int,
) -> Moments:
    """``genetic`` and ``noise`` are each trait's variances, as its separate fit has them.

    If the traits ``are_alike``, their correlations are shrunk towards those of environments.
    """
    traits = len(targets)
    separate = gblup.Covariances(np.zeros((traits, traits)), genetic[:, None], np.diag(noise))

    def products(values: np.ndarray) -> np.ndarray:
        solved = gblup.solve(design, separate, values, _TOLERANCE)
        slopes = design.cross(solved)
        return np.array([slopes @ slopes.T, solved @ solved.T])

    observed = products(targets)
    rng = Stream.PROBES.generator(seed)
    count = probe_count(design.n, design.plain.p)
    information = np.zeros((2, 2, traits, traits))  # By statistic, and by the kind of probe.
    for _ in range(count):
        values = design.genetic_values(rng.choice([-1.0, 1.0], design.width))
        information[:, GENETIC] += products(design.project(design.sqrt_weights * values)) / count
        values = rng.choice([-1.0, 1.0], design.n)
        information[:, NOISE] += products(design.project(design.is_observed * values)) / count

    # From here on, a pair of traits is in the first two axes, and covariances are over the SDs.
    sds = np.sqrt([np.outer(genetic, genetic), np.outer(noise, noise)])
    scores = (observed * sds).transpose(1, 2, 0)
    information = (information * sds * sds[:, None]).transpose(2, 3, 0, 1)
    centre, sd = (_USUAL, _ALIKE_SD) if are_alike else (np.zeros(2), _PRIOR_SD)
    steps = np.einsum("klpq,klq->pkl", _inverse(information, sd**-2), scores - information @ centre)
    posterior = centre[:, None, None] + steps
    null_variances = np.einsum("klpp->pkl", _inverse(information, _NEARLY_NONE)).copy()
    return Moments.of(posterior, null_variances, observed)


def _inverse(information: np.ndarray, added: float) -> np.ndarray:
    """Of 2 x 2 matrices, once a prior's information is ``added`` to their diagonals.

    The probes' chance can take a diagonal entry or a determinant below 0. It then counts as 0.
    """
    (a, b), (c, d) = information.transpose(2, 3, 0, 1)
    a, d = np.maximum(a, 0), np.maximum(d, 0)
    determinant = np.maximum(a * d - b * c, 0) + added * (a + d + added)
    return (np.array([[d + added, -b], [-c, a + added]]) / determinant).transpose(2, 3, 0, 1)
