"""Correlated noise with missing values, against dense algebra."""

import numpy as np

from mrash_cli.engine.joint.noise import Noise
from mrash_cli.engine.priors.factors import Factors


def test_each_traits_conditional_allows_for_the_changes_to_those_before_it():
    rng = np.random.default_rng(0)
    is_observed = rng.random((4, 30)) < 0.7
    factors = Factors(rng.normal(size=(4, 2)), rng.uniform(0.1, 1, 4), np.ones(2))
    noise = is_observed * rng.normal(size=(4, 30))
    model = Noise(is_observed, np.ones(4), np.zeros(4, bool), are_alike=False)
    inverses = np.zeros((30, 4, 4))
    for inverse, has in zip(inverses, is_observed.T, strict=True):
        inverse[np.ix_(has, has)] = np.linalg.inv(factors.covariance[np.ix_(has, has)])
    for k, (precisions, deviations) in enumerate(model.conditionals(factors, noise)):
        assert np.allclose(precisions, inverses[:, k, k])
        assert np.allclose(deviations, np.einsum("il,li->i", inverses[:, k], noise))
        noise[k] += is_observed[k] * rng.normal(size=30)
    assert k == 3
    assert np.allclose(model.mean_precision(factors.covariance), inverses.mean(0))
