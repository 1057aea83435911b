import numpy as np
import pytest
from support import assert_close

from mrash_cli.engine.priors.shared_variance import covariance, integrate_out, learned_variances


def regression(effects, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(400, len(effects)))
    return x.T @ x, x.T @ (x @ effects + rng.normal(size=400))


def shrunk(information, score_vector):
    variances = learned_variances(information, score_vector)
    return covariance(information, variances) @ score_vector


def test_integrating_out_leaves_the_marginal_posterior():
    information, score_vector = regression(np.arange(5.0))
    variances = np.array([0.5, 2, 1, 0.01, 3])
    whole = np.linalg.inv(information + np.diag(1 / variances))
    assert_close(covariance(information, variances), whole, 1e-10)
    own, own_score = integrate_out(information, score_vector, variances[2:])
    assert_close(covariance(own, variances[:2]) @ own_score, (whole @ score_vector)[:2], 1e-10)


def test_one_clear_coefficient_is_kept_among_many_useless_ones():
    found = shrunk(*regression(np.eye(40)[7]))
    assert found[7] == pytest.approx(1, abs=0.12) and np.abs(np.delete(found, 7)).sum() < 0.2


def test_many_middling_coefficients_are_shrunk_together():
    effects = 0.07 * np.random.default_rng(1).normal(size=60)
    information, score_vector = regression(effects)
    errors = [
        np.sum((found - effects) ** 2)
        for found in (
            shrunk(information, score_vector),
            np.linalg.solve(information, score_vector),
            0,
        )
    ]
    assert errors[0] < 0.85 * min(errors[1:])


def test_the_units_of_the_coefficients_do_not_matter():
    information, score_vector = regression(np.array([1, 0.5, -1, 0]))
    units = np.array([1e-12, 1, 1e12, 1e-9])
    found = shrunk(information * np.outer(units, units), score_vector * units)
    assert_close(found * units, shrunk(information, score_vector), 1e-8)
