"""The frequency power and the annotations' odds."""

import naive
import numpy as np
import pytest
from support import assert_close, genotypes, only, trait

from mrash_cli import fit
from mrash_cli.engine.priors.derivatives import prior_derivatives
from mrash_cli.engine.priors.scaling import USUAL_POWER, Annotated, Features, Scaling

GRID, PI = np.array([0, 0.01, 0.1, 1.0]), np.array([0.85, 0.08, 0.05, 0.02])
PLAIN = {"grid": list(GRID), "polygenic": "off", "init": "null", "tol": 0, "no_accelerate": True}


def linked_genotypes(n, p, run, rng):
    """Frequencies of 1% to 50%, in LD over runs of ``run`` variants."""
    shared = np.repeat(rng.standard_normal((2, n, -(-p // run))), run, 2)[..., :p]
    liability = 0.6 * shared + 0.8 * rng.standard_normal((2, n, p))
    return (liability > rng.uniform(0, 2.3, p)).sum(0).astype(float)


@pytest.mark.parametrize("power", [-1, -0.4, 0.5])
def test_a_fixed_power_is_the_naive_fit_on_scaled_columns(power):
    x = linked_genotypes(150, 70, 5, np.random.default_rng(0))
    x = x[:, x.std(0) > 0]
    y, variances = trait(x), x.var(0)
    ours = only(fit(x, y, maf_power=power, max_iter=15, **PLAIN))
    factors = np.sqrt(variances**power / np.average(variances**power, weights=variances))
    theirs = naive.mr_ash(*naive.residualised(x * factors, y), GRID, 15, n=150)
    assert_close(ours.beta, theirs.beta * factors, 1e-4)
    assert ours.summary["maf_power"] == power and ours.summary["maf_power_se"] is None


def test_weights_are_the_naive_fit_on_rows_scaled_by_their_roots():
    x = genotypes(150, 70)
    y, weights = trait(x), np.random.default_rng(1).uniform(0.2, 5, 150)
    ours = only(fit(x, y, weights=weights, max_iter=15, **PLAIN))
    roots = np.sqrt(weights / weights.mean())
    left = np.linalg.svd(roots[:, None])[0][:, 1:].T * roots
    assert_close(ours.beta, naive.mr_ash(left @ x, left @ y, GRID, 15, n=150).beta, 1e-4)


def test_standardize_is_a_power_of_minus_one():
    x = linked_genotypes(400, 200, 5, np.random.default_rng(0))
    y = trait(x, polygenic=0.2)
    one = only(fit(x, y, standardize=True, average="off"))
    other = only(fit(x, y, maf_power=-1, average="off"))
    assert_close(one.beta, other.beta, 1e-3)
    assert_close(one.pip, other.pip, 1e-2)
    assert one.summary["maf_power"] == other.summary["maf_power"] == -1


def test_the_slopes_are_the_derivatives_of_the_evidence():
    """Of independent normal means, in the enrichments, the power and the three levels."""
    rng, p, tau, sigma2 = np.random.default_rng(3), 500, 0.004, 1.7
    variances, values = rng.uniform(0.05, 0.5, p), rng.normal(size=(2, p))
    features = Features(variances, None, Annotated(["A", "B"], values, np.arange(p)))
    now = Scaling(-0.4, np.array([0.6, -0.3]))
    sizes, odds = features.factors(now)
    errors, observed = 1 / (300 * variances), 0.3 * rng.standard_t(3, p)
    logs = np.log(variances) - np.average(np.log(variances), weights=variances)

    def evidence(step):
        size = sizes * np.exp(step[2] * logs)
        own = odds * np.exp(step[:2] @ (values - values.mean(1)[:, None]))
        pi = PI * np.where(GRID > 0, own[:, None] * np.exp(step[5]), 1)
        spread = (errors + tau * size * own * np.exp(step[3]))[:, None]
        spread = sigma2 * (spread + size[:, None] * GRID * np.exp(step[4]))
        densities = np.exp(-(observed[:, None] ** 2) / (2 * spread)) / np.sqrt(spread)
        return np.log((pi * densities).sum(1) / pi.sum(1)).sum()

    squares = sizes * odds
    d = 1 / (errors / squares + tau)
    derivatives = prior_derivatives(observed / np.sqrt(squares), d, odds, sigma2, tau, GRID, PI)
    expected = [(evidence(step) - evidence(-step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    np.testing.assert_allclose(
        features._gradient_and_information(derivatives)[0], expected, rtol=1e-5
    )


@pytest.mark.parametrize("spectrum", ["exact", "estimated"])
def test_the_power_is_recovered_under_ld_longer_than_a_block(spectrum):
    rng = np.random.default_rng(1)
    x, powers = linked_genotypes(1200, 900, 150, rng), np.array([0, 0, -1, -1])
    effects = rng.normal(size=(4, 900)) * x.std(0) ** powers[:, None]
    effects[::2] *= rng.random((2, 900)) < 0.2
    genetic = x @ effects.T
    y = 1.5 * genetic / genetic.std(0) + rng.normal(size=genetic.shape)
    fits = fit(x, y, spectrum=spectrum, average="off").traits.values()
    found, errors = np.array([[f.summary["maf_power"], f.summary["maf_power_se"]] for f in fits]).T
    np.testing.assert_allclose(found, powers, atol=0.3)
    assert (np.abs(found - powers) < 2.5 * errors).all() and np.median(errors) < 0.25


@pytest.mark.parametrize("spectrum", ["exact", "estimated"])
def test_a_cross_says_nothing_of_the_power(spectrum):
    rng = np.random.default_rng(0)
    crossovers = rng.random((400, 500)) < np.where(np.arange(500) % 100, 0.01, 0.5)
    x = 2.0 * (crossovers.cumsum(1) % 2)
    y = np.column_stack([trait(x, causal, seed=causal) for causal in (2, 10, 100)])
    for own in fit(x, y, spectrum=spectrum, average="off").traits.values():
        assert own.summary["maf_power"] == USUAL_POWER
        assert own.summary["maf_power_se"] == pytest.approx(0.3, abs=0.05)
