import numpy as np
import pytest
from gwas_data import dense_haplotypes, matrix_of
from support import assert_close, genotypes

from mrash_cli.engine.design.banded import BandedDesign
from mrash_cli.engine.design.blocks import eigen_blocks
from mrash_cli.engine.ld import sign_check
from mrash_cli.engine.ld.band import Window, correlate, dense, empty_band, taper
from mrash_cli.engine.ld.decay import Decay, best_window, sampled_decay
from mrash_cli.engine.ld.panel_ld import Chromosome, PanelLd
from mrash_cli.engine.ld.shrinkage import LdShrinkage, SampledWindows
from mrash_cli.engine.ld.window_check import WindowCheck
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.sweeps import sweep
from mrash_cli.engine.sweeps.effects import LASSO, Effects, Plan

TEAM = Team()


def standardised(x):
    centred = (x - x.mean(0)).T
    return (centred / np.linalg.norm(centred, axis=1, keepdims=True)).astype(np.float32)


def band_of(x, length, places=None):
    window = Window(np.arange(x.shape[1]) if places is None else places, length)
    band, rows = empty_band(x.shape[1], window.width), standardised(x)
    correlate(band, window, slice(0, len(rows)), rows.__getitem__, len(x), TEAM)
    return band


def null_z(x, seed=0):
    return standardised(x) @ np.random.default_rng(seed).normal(size=len(x))


def test_the_taper_is_the_autocorrelation_of_a_cosine():
    arch = np.sin(np.pi * (np.arange(400) + 0.5) / 400)
    expected = np.append(np.correlate(arch, arch, "full")[399:] / (arch @ arch), [0, 0])
    np.testing.assert_allclose(taper(np.arange(402) / 400), expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_band_is_the_tapered_matrix_and_has_no_negative_eigenvalue(seed):
    rng = np.random.default_rng(seed)
    x, length = genotypes(30, 300, seed, linkage=0.98), int(rng.integers(5, 200))
    places = np.cumsum(rng.integers(1, 2 + seed, 300))
    expected = np.corrcoef(x.T) * taper(np.abs(places - places[:, None]) / length)
    band = band_of(x, length, places)
    assert_close(matrix_of(band, 300), expected, 1e-4)
    assert_close(dense(band, slice(7, 250)), expected[7:250, 7:250], 1e-4)
    assert np.linalg.eigvalsh(matrix_of(band, 300))[0] > -1e-3
    LdShrinkage(0.9, 0.5).shrink_weak_in_band(band, TEAM)
    shaped = matrix_of(band, 300)
    assert_close(shaped, (expected + expected**3) / 2, 2e-4)
    assert np.linalg.eigvalsh(shaped)[0] > -1e-3


@pytest.mark.parametrize(("count", "length"), [(1, 5), (64, 20), (333, 100), (200, None)])
def test_the_products_and_a_sweep_agree_with_dense_algebra(count, length):
    rng = np.random.default_rng(count)
    band, lengths = band_of(genotypes(80, count, linkage=0.9), length), rng.uniform(1, 9, count)
    ridges = rng.choice([0, 0.3], count)
    design = BandedDesign(band, 0.9, lengths, 80, TEAM, 1 + ridges)
    gram = (0.9 * matrix_of(band, count) + np.diag(0.1 + ridges)) * np.outer(lengths, lengths)
    b, z = rng.normal(size=(2, count))
    padded, target = design.pad_columns(b)[None], design.target(z)
    assert_close(design.normal(padded)[0, :count], gram @ b)
    assert_close(design.grams()[0][:count, :count], gram[:64, :64])
    squares = 80 - 2 * b @ (lengths * z) + b @ gram @ b
    assert_close(design.squares(target - design.times(padded), padded), squares)

    zeros = np.zeros_like(padded)
    effects = Effects(zeros.copy(), zeros, zeros.copy(), np.array([0.02]), zeros)
    residuals, blocks = target[None].copy(), eigen_blocks(design)
    for _ in range(60):
        sweep(design, blocks, effects, residuals, Plan(LASSO, shuffle=rng))
    assert_close(
        effects.u[0, :count], np.linalg.solve(gram + 50 * np.eye(count), lengths * z), 1e-4
    )


def test_the_window_grows_with_ld_and_with_the_panel():
    def length(n, linkage):
        x = standardised(genotypes(n, 2000, linkage=linkage))
        return best_window(sampled_decay(np.zeros(2000), x.__getitem__, n))

    assert length(100, 0.0) == 32 < length(100, 0.9) < length(1000, 0.9) < length(1000, 0.98)


@pytest.mark.parametrize("truth", [0.5, 0.8, 0.95])
def test_the_shrinkage_is_that_with_which_z_was_made(truth):
    x, rng = genotypes(1000, 1500, linkage=0.9), np.random.default_rng(1)
    z = truth**0.5 * null_z(x) + (1 - truth) ** 0.5 * rng.normal(size=1500)
    ld_shrinkage, wrong = SampledWindows(band_of(x, 256), z, np.ones(1500), TEAM).learn(None)
    assert 1 - ld_shrinkage.overall == pytest.approx(1 - truth, rel=0.3, abs=0.025)
    assert wrong < 0.01 and not ld_shrinkage.by_size


def test_the_expected_z_is_the_regression_on_the_others():
    x = genotypes(300, 60, linkage=0.9)
    band, z = band_of(x, None), null_z(x)
    r = 0.95 * np.corrcoef(x.T) + 0.05 * np.eye(60)
    others = [np.delete(np.arange(60), j) for j in range(60)]
    expected = [
        r[j, own] @ np.linalg.solve(r[np.ix_(own, own)], z[own]) for j, own in enumerate(others)
    ]
    checked = sign_check.check_signs(band, z, np.ones(60), 0.95, 1e-4, TEAM)
    assert_close(checked.expected, expected, 1e-3)
    assert not checked.status.any() and np.array_equal(checked.z, z)


def test_errors_are_found_and_true_effects_are_spared():
    x = genotypes(2000, 200, linkage=0.9)
    x[:, 150] = genotypes(2000, 1, seed=5)[:, 0]
    x[:, 170] = x[:, 171] = genotypes(2000, 1, seed=6)[:, 0]
    r = np.corrcoef(x.T)
    z = null_z(x) + 12 * r[40] + 30 * r[150] + 8 * r[170] + 25 * r[10]
    spoiled = z.copy()
    spoiled[[41, 170]] *= -1
    spoiled[100] += 9
    checked = sign_check.check_signs(band_of(x, None), spoiled, np.ones(200), 0.98, 0.005, TEAM)
    assert np.flatnonzero(checked.status == sign_check.REVERSED).tolist() == [41]
    # Nothing tells which of the twins is wrong.
    assert np.flatnonzero(checked.status == sign_check.OUTLYING).tolist() == [100, 170, 171]
    assert checked.z[41] == pytest.approx(z[41])


def test_linked_variants_with_wrong_signs_do_not_cover_for_each_other():
    x = genotypes(2000, 128, linkage=0.95)
    z = null_z(x) + 14 * np.corrcoef(x.T)[60]
    spoiled = z.copy()
    spoiled[62:65] *= -1
    checked = sign_check.check_signs(band_of(x, None), spoiled, np.ones(128), 0.98, 0.005, TEAM)
    assert np.flatnonzero(checked.status).tolist() == [62, 63, 64]
    assert_close(checked.z, z)


def test_one_variant_of_low_n_is_allowed_for_though_no_sampled_window_has_it():
    x = genotypes(300, 128 * 40, linkage=0.9)
    band, z = band_of(x, 64), null_z(x)
    for window in range(6):  # Of which one is not among the 32 that are sampled.
        shares = np.ones(len(z))
        shares[128 * window + 60] = 0.2
        lacking = 0.2**0.5 * z + 0.8**0.5 * np.random.default_rng(window).normal(size=len(z))
        windows = SampledWindows(band, np.where(shares < 1, lacking, z), shares, TEAM)
        learned, _ = windows.learn(None)
        assert learned.by_size


def test_samples_that_a_variant_lacks_are_imputed_from_its_neighbours():
    x, rng = genotypes(3000, 640, linkage=0.95), np.random.default_rng(2)
    rows, y, shares = standardised(x), rng.normal(size=3000), rng.choice([0.5, 1], 640)
    z = (rows * (rng.random(rows.shape) < shares[:, None])) @ y / shares**0.5
    band = band_of(x, 320)
    ld_shrinkage, _ = SampledWindows(band, z, shares, TEAM).learn(None)
    assert ld_shrinkage.by_size and ld_shrinkage.overall > 0.9
    given, _ = SampledWindows(band, z, shares, TEAM).learn(0.95)
    assert given == (0.95, 1, True), "--ld-trust replaces the factors, and not the model of N"
    checked, part = (
        sign_check.check_signs(band, z, shares, ld_shrinkage.overall, 1e-5, TEAM),
        shares < 1,
    )
    assert np.var((checked.z - rows @ y)[part]) < 0.4 * np.var((z - rows @ y)[part])
    assert_close(checked.z[~part], z[~part])


def test_under_tight_ld_no_right_sign_is_reversed():
    x = dense_haplotypes(500, 40, 20, np.random.default_rng(0)).T
    r = np.corrcoef(x.T)
    z = null_z(x) + 14 * r[400]
    checked = sign_check.check_signs(band_of(x, None), z, np.ones(len(z)), 0.99, 0.01, TEAM)
    assert not checked.status.any() and np.abs(checked.expected - z).max() < 1


def test_the_decay_is_that_of_the_population():
    """Alleles that copy their neighbour with chance c have r = c to the power of their distance."""
    rng, alleles = np.random.default_rng(0), np.empty((3000, 400))
    alleles[0] = rng.random(400) < 0.5
    for j in range(1, 3000):
        copies = rng.random(400) < 0.98 * (j != 1500)  # The second chromosome begins there.
        alleles[j] = np.where(copies, alleles[j - 1], rng.random(400) < 0.5)
    decay = sampled_decay(np.arange(3000) // 1500, standardised(alleles.T).__getitem__, 400)
    expected = 0.98 ** (2 * np.arange(1, 2001))
    assert_close(decay.at_every_distance(2000), expected, 0.03)
    assert decay.at_every_distance(2000).sum() == pytest.approx(expected.sum(), rel=0.1)
    assert decay.noise == pytest.approx(1 / 400, rel=0.1)


def panel_ld_of(x, length, ld_shrinkage, decay, places):
    band = band_of(x, length, places)
    chromosome = Chromosome(slice(0, len(places)), Window(places, length), decay)
    panel_ld = PanelLd(band, [chromosome], len(x), TEAM)
    panel_ld.shrink(ld_shrinkage)
    return panel_ld


@pytest.mark.parametrize("ld_shrinkage", [LdShrinkage(1.0), LdShrinkage(0.9, 0.7)])
def test_ld_scores_noise_and_calibration_agree_with_dense_algebra(ld_shrinkage):
    x, rng = genotypes(200, 300, linkage=0.9), np.random.default_rng(0)
    places, decay = np.cumsum(rng.integers(1, 3, 300)), Decay([1, 200], [0.01, 0], 1 / 200)
    panel_ld, distance = (
        panel_ld_of(x, 96, ld_shrinkage, decay, places),
        np.abs(places - places[:, None]),
    )
    r, others = np.corrcoef(x.T), 1 - np.eye(300)
    kept, linked = others * taper(distance / 96), others * np.interp(distance, [1, 200], [0.01, 0])
    scores = 1 + ((r * kept) ** 2 - kept**2 / 200 + (1 - kept**2) * linked).sum(1)
    assert_close(panel_ld.ld_scores, scores, 1e-3)

    fitted = (
        ld_shrinkage.overall
        * r
        * kept
        * (ld_shrinkage.weak + (1 - ld_shrinkage.weak) * (r * kept) ** 2)
    )
    z, chance = null_z(x) + 30 * r[100], (kept**2).sum(1).mean() / 200
    factor = np.hypot(chance, ((r * kept - fitted) ** 2).sum(1).mean()) / chance
    errors = factor * kept**2 / 200 + (1 - kept) ** 2 * linked
    assert_close(panel_ld.noise(z), 1 + np.maximum(errors @ ((z**2 - 1) / scores), 0), 1e-3)

    b = np.abs(null_z(x))
    whole = b @ b + b @ (r * (kept > 0.01)) @ b
    score = panel_ld.score_variance(b)
    assert score.variance == pytest.approx(whole, 1e-3)
    assert score.calibration == pytest.approx((b @ b + b @ fitted @ b) / whole, 1e-3)


def test_the_noise_is_what_a_panels_errors_leave_in_z():
    rng, x = np.random.default_rng(0), genotypes(20_200, 900, linkage=0.9)
    panel, true = x[:200], np.corrcoef(x[200:].T)
    decay = sampled_decay(np.zeros(900), standardised(panel).__getitem__, 200)
    panel_ld = panel_ld_of(panel, best_window(decay), LdShrinkage(1.0), decay, np.arange(900))
    # One set of effects has only a few large ones, so its errors say little by themselves.
    effects = 40 * rng.normal(size=(40, 900)) * (rng.random((40, 900)) < 0.1)
    effects[:, :450] = 0
    noise = np.mean([panel_ld.noise(z) for z in effects @ true], axis=0)
    actual = 1 + (effects @ (true - matrix_of(panel_ld.band, 900))) ** 2
    assert noise[450:].mean() == pytest.approx(actual[:, 450:].mean(), rel=0.35)
    assert noise[:300].mean() < noise[450:].mean() / 10


def test_weak_ld_is_shrunk_to_about_its_least_squared_error():
    x, places = genotypes(20_100, 600, linkage=0.8), np.arange(600)
    panel_ld = panel_ld_of(x[:100], 512, LdShrinkage(1.0), Decay([], [], 0.01), places)
    r, true = matrix_of(panel_ld.band, 600), np.corrcoef(x[100:].T)
    shares = np.linspace(0, 1, 101)
    best = min(
        shares, key=lambda share: np.square(LdShrinkage(1.0, share).shrink_weak(r) - true).sum()
    )
    assert panel_ld.true_share_of_weak_ld() == pytest.approx(best, abs=0.1) and best < 0.6


def test_a_window_fails_only_if_its_effects_cancel_beyond_reason():
    r = 0.9 ** np.abs(np.arange(640) - np.arange(640)[:, None])
    effects, none = np.zeros(640), np.zeros(640)
    effects[[50, 300, 306]] = 40, 20, -20  # A lone effect, and a pair that partly cancels.
    check = WindowCheck(r @ effects, (r**2).sum(1))
    assert check.raised_ridges(effects, none) is None
    effects[500:510] = 5 * (-1) ** np.arange(10)
    ridges = check.raised_ridges(effects, none)
    assert ridges[500:510].min() > 0 and not ridges[:400].any()
    assert check.raised_ridges(effects, ridges)[505] > ridges[505]
    effects[500:510] /= 20
    assert check.raised_ridges(effects, ridges) is None
