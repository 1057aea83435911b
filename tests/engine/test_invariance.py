"""Things that must not change a fit."""

import numpy as np
import pytest
from support import assert_close, genotypes, imputed, only, trait

from mrash_cli import InputError, fit, predict

MODES = [{}, {"spectrum": "estimated"}, {"preset": "paper"}]
# For changes that move the last digits, which now and then turn a draw of the chains.
STEADY = [options | {"average": "off"} for options in MODES]


@pytest.fixture(scope="module")
def data():
    x = genotypes(1600, 300, missing=0.02)
    return x, trait(x, polygenic=0.2)


@pytest.mark.parametrize("options", MODES)
def test_the_number_of_threads(data, options):
    one, *more = (only(fit(*data, threads=threads, **options)) for threads in (1, 2, 3))
    for other in more:
        assert_close(other.beta, one.beta, 1e-6)


@pytest.mark.parametrize("options", STEADY)
@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
def test_the_units_of_the_trait(data, options, scale, shift):
    x, y = data
    plain, moved = only(fit(x, y, **options)), only(fit(x, y * scale + shift, **options))
    assert_close(moved.beta / scale, plain.beta, 1e-4)
    assert moved.summary["sigma2"] == pytest.approx(plain.summary["sigma2"] * scale**2, rel=1e-4)
    if "preset" not in options:
        assert moved.summary["iterations"] == plain.summary["iterations"]


@pytest.mark.parametrize("options", STEADY)
@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
def test_the_units_of_a_column_under_standardize(data, options, scale, shift):
    x, y = data
    moved = x.copy()
    moved[:, 5] = x[:, 5] * scale + shift
    plain = predict(fit(x, y, standardize=True, **options), x).pred["Y"]
    assert_close(predict(fit(moved, y, standardize=True, **options), moved).pred["Y"], plain, 1e-4)
    unscaled = predict(fit(moved, y, **options), moved).pred["Y"]
    assert np.corrcoef(unscaled, plain)[0, 1] > 0.9


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_units_of_all_columns(data, scale):
    x, y = data
    moved, plain = (only(fit(own, y, average="off")) for own in (x * scale, x))
    assert_close(moved.beta * scale, plain.beta, 1e-3)


def test_averaging_keeps_its_draws_when_only_the_rounding_changes():
    def is_kept(seed):
        x = genotypes(200, 100, seed)
        y = trait(x, causal=20)
        plain, turned = only(fit(x, y)).beta, only(fit(1 - x / 2, -3 * y)).beta / 6
        return np.abs(plain - turned).max() < 1e-4 * np.abs(plain).max()

    # One fit in 25 has a draw turned, and which ones depends on the processor. A fault keeps none.
    assert sum(map(is_kept, range(18))) >= 12


@pytest.mark.parametrize("options", [{}, {"order": "lasso"}, {"spectrum": "estimated"}])
def test_the_other_traits_of_the_run(options):
    x = genotypes(200, 200, missing=0.02)
    y = np.column_stack([trait(x, seed=seed) for seed in range(7)])
    y[:30, 5], y[50:90, 6] = np.nan, np.nan
    for together, values in zip(fit(x, y, **options).traits.values(), y.T, strict=True):
        present = ~np.isnan(values)
        alone = only(fit(x[present], values[present], **options))
        assert_close(together.beta, alone.beta, 1e-9)
        assert_close(together.mean, np.nanmean(x[present], axis=0), 1e-12)


@pytest.mark.parametrize("options", MODES)
def test_variants_that_are_constant_or_all_missing(data, options):
    x, y = data
    idle = np.tile([0, 1, 2, np.nan], (len(x), 1))
    idle[::7, 1] = np.nan
    ours = only(fit(np.hstack([idle, x]), y, **options))
    assert np.array_equal(ours.beta[4:], only(fit(x, y, **options)).beta)
    for values, expected in ((ours.beta, 0), (ours.pip, 0), (ours.sd, 0), (ours.lfsr, 1)):
        assert values[:4].tolist() == [expected] * 4
    assert ours.mean[:4].tolist() == [0, 1, 2, 0]


@pytest.mark.parametrize("options", MODES)
def test_a_variant_that_is_also_a_covariate_gets_no_effect(data, options):
    x, y = data
    ours = only(fit(x, y + imputed(x)[:, 9], imputed(x)[:, 9], **options))
    assert ours.beta[9] == 0 and np.isfinite(ours.beta).all() and ours.summary["n_constant"] == 1


@pytest.mark.parametrize("options", MODES)
@pytest.mark.parametrize("shape", [(3, 1), (5, 200), (40, 1), (64, 64), (65, 65)])
def test_tiny_problems_give_finite_answers(shape, options):
    rng = np.random.default_rng(1)
    x = rng.permuted(np.resize([0, 1, 2], shape[::-1]), axis=1).T
    ours = only(fit(x, rng.normal(size=len(x)), **options))
    assert np.isfinite([ours.beta, ours.sd, ours.pip, ours.lfsr]).all()


@pytest.mark.parametrize("options", MODES)
def test_a_trait_without_noise_is_recovered(options):
    x = genotypes(300, 100)
    ours = only(fit(x, x[:, 3] - 2 * x[:, 50], **options))
    assert_close(ours.beta, np.eye(100)[3] - 2 * np.eye(100)[50], 2e-2)


def test_values_past_float32_are_refused(data):
    with pytest.raises(InputError, match="Rescale"):
        fit(data[0] * 1e20, data[1])
