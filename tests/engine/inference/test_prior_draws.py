"""The chains' own draws of π, σ² and τ, against their exact posterior by quadrature."""

import naive
import numpy as np
import pytest
from naive_posterior import prior_parameters
from support import genotypes, only

from mrash_cli import fit
from mrash_cli.engine.inference import sampling
from mrash_cli.engine.inference.prior_draws import ChainPrior


@pytest.fixture
def watched(monkeypatch):
    """The chains' prior, and the points that they pass through."""
    seen, sample, record = {"points": []}, sampling.sample, sampling._record

    def watch_sample(problem, traits, *rest):
        ((ascent, _, _),) = traits
        seen["variances"] = ascent.grid * ascent.best.sigma2
        _, seen["counts"], seen["background_prior"] = ChainPrior.around(problem, ascent)
        sample(problem, traits, *rest)

    def watch_record(chains):
        seen["points"] += [(p.sigma2, (p.tau * p.sigma2) ** 0.5, *p.pi) for p in chains.points]
        record(chains)

    monkeypatch.setattr(sampling, "sample", watch_sample)
    monkeypatch.setattr(sampling, "_record", watch_record)
    return seen


def assert_distributed_as(draws, values, weights):
    """The exact distribution function turns the draws into uniform ones."""
    ranks = np.interp(draws, values, np.cumsum(weights) - weights / 2)
    assert np.abs(np.sort(ranks) - np.linspace(0, 1, len(ranks))).max() < 0.05


@pytest.mark.parametrize(("n", "effect"), [(12, 1.0), (40, 0.0), (150, 0.8)])
def test_the_draws_follow_the_exact_posterior(watched, n, effect):
    x, rng = genotypes(n, 6, seed=2, linkage=0.5), np.random.default_rng(n)
    y = effect * (x[:, 1] + x @ rng.normal(size=6) / 4) + rng.normal(size=n)
    y /= y.std()  # The unit in which the chains run.
    fitted = only(fit(x, y, grid=[0, 0.05, 1], maf_power=0, average="on", draws=2500, threads=1))
    draws = np.array(watched.pop("points"))[100:]
    exact = prior_parameters(*naive.residualised(x, y), n - 1, **watched)
    assert_distributed_as(draws[:, 0], *exact.sigma2)
    assert_distributed_as(draws[:, 1], *exact.background_sd)
    np.testing.assert_allclose(draws[:, 2:].mean(0), exact.pi, atol=0.025)
    # What reliabilities take for the background's variance is its posterior mean.
    sds, weights = exact.background_sd
    mixture = np.average(fitted.beta_sparse**2 + fitted.sd**2, weights=x.var(0))
    assert fitted.prior_sd[0] ** 2 - mixture == pytest.approx(weights @ sds**2, rel=0.15)
