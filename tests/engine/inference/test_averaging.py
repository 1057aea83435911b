"""The sampler, against the exact posterior and against the truth of simulations."""

import naive
import numpy as np
import pytest
from benchmarks.calibration import calibration, simulated_fits
from naive_posterior import enumerated
from support import assert_close, genotypes, only

from mrash_cli import fit
from mrash_cli.engine.priors.scaling import Annotated, Features, Scaling

GRID, PI, SIGMA2 = np.array([0, 0.02, 0.5]), np.array([0.8, 0.12, 0.08]), 1.3
LOG_ODDS = np.array([1.5, -1, 0.5, 0, -1.5, 1, -0.5])


@pytest.mark.parametrize(
    ("heritability", "power", "is_annotated"),
    [(0, 0, False), (0.05, 0, False), (0.05, -1, False), (0, 0, True), (0.05, -0.5, True)],
)
def test_the_chains_find_the_exact_posterior(monkeypatch, heritability, power, is_annotated):
    x = genotypes(150, 7, seed=3, linkage=0.93) * np.linspace(0.6, 1.2, 7)
    y = 0.9 * x[:, 2] - 0.3 * x[:, 6] + np.random.default_rng(2).normal(size=150)
    if is_annotated:
        _give_known_odds(monkeypatch, power)
    prior = {"grid": list(GRID), "fix_pi": list(PI), "fix_sigma2": SIGMA2, "maf_power": power}
    ours = only(fit(x, y, polygenic=heritability, average="on", draws=800, threads=1, **prior))

    variances = x.var(0)
    sizes = variances**power / np.average(variances**power, weights=variances)
    odds = np.exp(LOG_ODDS * is_annotated)
    odds /= np.average(odds, weights=sizes * variances)
    pi = PI * np.where(GRID > 0, odds[:, None], 1)
    background = heritability / (1 - heritability) / variances.sum() * sizes * odds
    exact = enumerated(
        *naive.residualised(x, y),
        SIGMA2,
        sizes[:, None] * GRID,
        pi / pi.sum(1)[:, None],
        background,
    )
    assert np.sort(exact.pip)[-2] > 0.15  # No one variant is the answer.
    assert_close(ours.beta_sparse, exact.beta_sparse, 0.08)
    assert_close(ours.sd, exact.sd, 0.05)
    np.testing.assert_allclose(ours.pip, exact.pip, atol=0.035)
    np.testing.assert_allclose(ours.lfsr, exact.lfsr, atol=0.035)
    assert_close(ours.beta + ours.draws.mean(0), exact.beta, 0.12)
    assert_close(np.cov(ours.draws.T), exact.covariance, 0.12)


def _give_known_odds(monkeypatch, power):
    original = Features.__init__

    def with_odds(self, variances, *_):
        original(self, variances, power, Annotated(["A"], LOG_ODDS[None], np.arange(7)))
        self.are_learned = False

    monkeypatch.setattr(Features, "__init__", with_odds)
    monkeypatch.setattr(Features, "first", lambda _: Scaling(power, np.ones(1)))


def test_averaging_is_better_calibrated_under_ld():
    x = genotypes(400, 300, linkage=0.97)
    on, off = (calibration(simulated_fits(x, 4, 10, average)) for average in ("on", "off"))
    assert on["Brier score"] < 0.9 * off["Brier score"]
    assert on["Causal within 2 SD"] > off["Causal within 2 SD"] + 0.1
    assert abs(on["Causal, PIP > 0.5"] - on["Mean PIP > 0.5"]) < 0.2
    assert off["Causal, PIP > 0.5"] < on["Causal, PIP > 0.5"]
