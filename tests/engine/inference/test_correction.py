"""The correction of the ELBO for correlated variants, against dense algebra."""

import naive
import numpy as np
import pytest
from support import assert_close, genotypes, only, trait

from mrash_cli import fit


def test_under_a_normal_prior_it_gives_the_exact_likelihood_and_posterior():
    x = genotypes(200, 300)
    y = trait(x, pve=0, polygenic=0.6)
    centred, target = naive.residualised(x, y, np.empty((200, 0)))
    ridge = naive.reml_ridge(centred, target)
    s = ridge.tau / 2
    ours = only(fit(x, y, grid=[s], tol=1e-12))
    assert ours.summary["omega"] == pytest.approx(s, rel=1e-3)
    assert ours.summary["tau"] == pytest.approx(s, rel=1e-2)
    assert ours.summary["elbo"] == pytest.approx(ridge.likelihood, abs=1e-2)
    assert ours.summary["elbo_correction"] > 0.5
    assert_close(ours.beta, ridge.beta, 2e-3)

    inverse = np.linalg.inv(np.eye(len(target)) + ridge.tau * centred @ centred.T)
    covariance = ridge.sigma2 * s * (np.eye(300) - s * centred.T @ inverse @ centred)
    assert_close(ours.sd, np.sqrt(np.diag(covariance)), 2e-3)
    sparse = np.sum((centred @ ours.beta_sparse) ** 2) + np.sum(centred.T @ centred * covariance)
    share = ours.summary["pve_sparse"] / ours.summary["pve_polygenic"]
    assert share * ours.summary["polygenic_variance"] == pytest.approx(sparse / 200, rel=2e-3)


def objective(x, y, fitted, tau, omega):
    """The corrected ELBO of a fit's posterior, after one more update of its variances."""
    sigma2, grid, pi = (np.array(fitted.summary[key]) for key in ("sigma2", "grid", "pi"))
    beta, identity = fitted.beta_sparse, np.eye(len(y))
    wide = identity + (tau + omega) * x @ x.T
    d = np.array([c @ np.linalg.solve(wide - omega * np.outer(c, c), c) for c in x.T])
    left = np.linalg.solve(identity + tau * x @ x.T, y - x @ beta)

    def posterior(t):
        v = 1 / (1 + d[:, None] * grid)
        factors = pi * np.sqrt(v) * np.exp((d * t**2)[:, None] * (1 - v) / (2 * sigma2))
        return t * (factors * (1 - v)).sum(1) / factors.sum(1), np.log(factors.sum(1))

    t = beta + x.T @ left / d
    residual_update = posterior(t)[0] - beta
    for _ in range(200):  # The t at which the posterior mean is beta.
        slope = (posterior(t + 1e-7)[0] - posterior(t)[0]) / 1e-7
        t -= np.clip((posterior(t)[0] - beta) / slope, -0.005, 0.005)
    squared_error = (y - x @ beta) @ left + (d * beta) @ (2 * t - beta)
    determinant = np.linalg.slogdet(wide)[1] - np.log1p(omega * d).sum()
    constant = len(y) * np.log(2 * np.pi * sigma2)
    value = posterior(t)[1].sum() - (constant + determinant + squared_error / sigma2) / 2
    return value, residual_update


def test_the_default_fit_is_a_maximum_of_the_corrected_elbo():
    x = genotypes(150, 130, missing=0.03)
    z = np.random.default_rng(5).normal(size=(150, 2))
    y = trait(x, pve=0.3, polygenic=0.4) + z @ [1, 2]
    ours = only(fit(x, y, z, grid=[0, 0.01, 0.1, 1], fix_pi=[0.9, 0.05, 0.03, 0.02], tol=1e-12))
    x, y = naive.residualised(x, y, z)
    tau, omega, elbo = (ours.summary[key] for key in ("tau", "omega", "elbo"))
    value, update = objective(x, y, ours, tau, omega)
    assert value == pytest.approx(elbo, abs=1e-2)
    assert np.abs(update).max() < 1e-3 * np.abs(ours.beta_sparse).max()
    for factor in (0.8, 1.25):
        assert objective(x, y, ours, factor * tau, omega)[0] < value
        assert objective(x, y, ours, tau, factor * omega)[0] < value
    bound = elbo - ours.summary["elbo_correction"]
    assert bound <= objective(x, y, ours, tau, 0)[0] < bound + 0.05 < elbo


def test_orthogonal_columns_need_none():
    rng = np.random.default_rng(0)
    x = np.linalg.qr(np.column_stack([np.ones(200), rng.normal(size=(200, 40))]))[0][:, 1:]
    summary = only(fit(x, trait(x, polygenic=0.2))).summary
    assert summary["elbo_correction"] == pytest.approx(0, abs=1e-2)


def test_many_moderate_effects_are_not_taken_for_a_background():
    x = genotypes(500, 1000, linkage=0)
    y = np.column_stack([trait(x, causal=100, pve=0.8, seed=seed) for seed in range(8)])
    summaries = [fitted.summary for fitted in fit(x, y).traits.values()]
    assert np.mean([summary["pve_sparse"] for summary in summaries]) == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_estimated_spectrum_with_errors_does_not_stall_the_ascent(seed):
    """A stalled ascent ends at --max-iter, or stops with τ and σ² far from their optimum.

    The share of sweeps that are undone is no sign of it. With five copies of each variant and next
    to no noise, that is anywhere from 10 to 45% by the seed, and σ² comes out right all the same.
    """
    x = np.repeat(genotypes(1500, 140, linkage=0), 5, axis=1)
    y = trait(x, causal=100, pve=0.999)
    summary = only(fit(x, y, spectrum="estimated", average="off", seed=seed)).summary
    assert summary["converged"] and np.diff(summary["elbo_trace"]).min() > -0.01
    assert summary["sigma2"] == pytest.approx(0.001, rel=0.15)
