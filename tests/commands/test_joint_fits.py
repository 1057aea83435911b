"""--joint, as users give it."""

from pathlib import Path

import numpy as np
import pytest
from support import (
    assert_as_between_seeds,
    assert_close,
    column,
    genotypes,
    read_tsv,
    trait,
    write_bed,
    write_table,
)

from mrash_cli import InputError, cross_validate, fit, load_model, predict

N, P = 900, 300
X, NEW = np.split(genotypes(N + 3000, P, linkage=0.3), [N])
ROWS = np.arange(N)
QUICK = {"threads": 1}


def correlated(genetic, noise, count=2, seed=0):
    """Traits of heritability 0.5 and their effects, in rows, with exactly these correlations."""
    rng = np.random.default_rng(seed)

    def mixed(size, correlation):
        root = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(count))
        return root @ np.linalg.qr(rng.normal(size=(size, count)))[0].T

    beta = mixed(P, genetic)
    beta /= (beta @ X.T).std(1, keepdims=True)
    return beta @ X.T + mixed(N, noise) * N**0.5, beta


def errors(y, beta, **options):
    """Of the first trait's genetic values, separately and jointly, and the joint summary."""
    apart = fit(X, {"A": y[0]}, **QUICK | options).traits["A"]
    joint = fit(X, dict(zip("ABCDEF", y, strict=False)), joint=True, **QUICK | options).traits["A"]
    return *(np.var(X @ (own.beta - beta[0])) for own in (apart, joint)), joint.summary


@pytest.mark.parametrize(
    ("first_of_b", "noise"), [(200, 0.5), (100, 0.5), (0, 0.7), (0, -0.5)], ids=str
)
def test_a_scarce_trait_gains_whatever_the_samples_share(first_of_b, noise):
    y, beta = correlated(0.8, noise)
    y[0, 200:], y[1, :first_of_b] = np.nan, np.nan
    apart, joint, summary = errors(y, beta)
    assert joint < 0.85 * apart
    assert (
        abs(summary["genetic_correlations"]["B"] - 0.8) < 2 * summary["genetic_correlation_se"]["B"]
    )
    found = summary["noise_correlations"]["B"]
    assert found is None if first_of_b == 200 else found == pytest.approx(noise, abs=0.35)


@pytest.mark.parametrize("noise", [0, 0.8])
def test_a_genetically_unrelated_trait_does_no_harm(noise):
    y, beta = correlated(0, noise)
    apart, joint, summary = errors(y, beta)
    assert joint < 1.02 * apart
    assert summary["genetic_correlations"]["B"] == pytest.approx(0, abs=0.12)
    assert summary["noise_correlations"]["B"] == pytest.approx(noise, abs=0.1)


def test_the_errors_of_genetic_correlations_match_their_scatter():
    y, beta = correlated(0.5, -0.1, count=8)
    y[np.random.default_rng(1).random(y.shape) < 0.4] = np.nan
    summaries = [own.summary for own in fit(X, y.T, joint=True, **QUICK).traits.values()]
    found, se = (
        np.array([list(summary[key].values()) for summary in summaries])
        for key in ("genetic_correlations", "genetic_correlation_se")
    )
    realised = np.corrcoef(beta @ X.T)[np.triu_indices(8, 1)].mean()
    assert found.mean() == pytest.approx(realised, abs=0.07)
    assert 0.5 < np.sqrt(np.mean(((found - 0.5) / se) ** 2)) < 1.4


@pytest.mark.parametrize("grid", ["0", "auto"])
def test_the_units_of_the_traits_and_the_counted_allele_do_not_matter(grid):
    y, _ = correlated(0.8, 0.3)
    y[0, 200:] = np.nan
    signs = np.where(np.arange(P) % 3, 1, -1)
    plain = fit(X, y.T, joint=True, grid=grid, **QUICK).traits
    changed = fit((X - 1) * signs + 1, y.T * [1e6, -1e-6], joint=True, grid=grid, **QUICK).traits
    for one, other, unit in zip(plain.values(), changed.values(), [1e6, -1e-6], strict=True):
        if grid == "0":  # No discrete draw can then be turned by rounding.
            assert_close(other.beta / unit * signs, one.beta, 0.02)
        assert_as_between_seeds(other.beta / unit * signs, one.beta)


def test_copies_and_sums_of_traits_do_no_harm():
    y, beta = correlated(0.3, 0.3)
    for traits in ([y[0], y[0]], [y[0], y[1], y[0] + y[1]]):
        apart, joint, _ = errors(traits, beta)
        assert joint < 1.1 * apart


def test_a_disease_borrows_from_a_measurement_and_stays_calibrated():
    y, beta = correlated(0.8, 0.6)
    cases = y[0] > np.quantile(y[0], 0.7)
    traits = {"D": np.where(ROWS < 400, cases, np.nan), "M": y[1]}
    apart, joint = (
        fit(X, traits, family="auto", joint=own, **QUICK).traits["D"] for own in (False, True)
    )
    liability = NEW @ beta[0] + np.random.default_rng(1).normal(size=len(NEW))
    truth, losses = liability > np.quantile(y[0], 0.7), []
    for own in (apart, joint):
        risk = 1 / (1 + np.exp(-own.summary["intercept"] - NEW @ own.beta))
        losses.append(-np.mean(np.log(np.where(truth, risk, 1 - risk))))
    assert losses[1] < losses[0] - 0.02
    assert np.polyfit(risk, truth, 1)[0] == pytest.approx(1, abs=0.25)
    assert joint.summary["genetic_correlations"]["M"] == pytest.approx(0.8, abs=0.25)
    assert 0.2 < joint.summary["noise_correlations"]["M"] < 0.6  # Less than the liability's.


@pytest.mark.parametrize("causal", [15, 300])
@pytest.mark.parametrize("correlation", [1, 0.5])
def test_the_correlation_with_a_disease_is_within_its_error(causal, correlation):
    x, misses = genotypes(1000, 300, linkage=0), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        parts = x[:, rng.choice(300, causal, replace=False)] @ rng.normal(size=(causal, 2))
        first, other = np.linalg.qr(parts - parts.mean(0))[0].T * 600**0.5
        second = correlation * first + (1 - correlation**2) ** 0.5 * other
        y, liability = [first, second] + 0.63 * rng.normal(size=(2, 1000))
        model = fit(x, {"Y": y, "D": 1 * (liability > 0.8)}, family="auto", joint=True, **QUICK)
        summary = model.traits["Y"].summary
        error = summary["genetic_correlations"]["D"] - correlation
        misses.append((error, error / summary["genetic_correlation_se"]["D"]))
    errors, z = np.transpose(misses)
    assert abs(errors.mean()) < 0.08 and np.abs(z).max() < 3


def test_a_borrowed_model_that_is_named_like_a_trait_keeps_its_entry(mrash, cohort):
    write_table("y.txt", A=cohort.y, B=trait(cohort.x, seed=4))
    mrash("fit", *cohort.files, "--pheno-name", "B", "--out", "B")
    mrash("fit", *cohort.files, "--joint", "--borrow", "B")
    for name, other in ("AB", "BA"):
        assert set(load_model("mrash").traits[name].summary["borrowed"]) == {"./B", other}


def test_traits_that_share_their_loci_find_them_together():
    rng = np.random.default_rng(0)
    loci = np.arange(5, P, 20)
    beta = np.zeros((4, P))
    beta[:, loci] = 0.13 * rng.choice([-1, 1], len(loci)) * [[1], [1], [-1], [1]]
    beta[0, 0] = 0.6  # This one is the first trait's own.
    y = beta @ X.T + rng.normal(size=(4, N))
    apart, joint = (fit(X, y.T, joint=own, **QUICK).traits for own in (False, True))
    assert np.mean(joint["Y2"].pip[loci]) > np.mean(apart["Y2"].pip[loci]) + 0.3
    is_called = joint["Y2"].lfsr < 0.05
    assert is_called.sum() >= 6 + np.sum(apart["Y2"].lfsr < 0.05)
    assert np.mean(np.sign(joint["Y2"].beta_sparse * beta[1])[is_called] == 1) > 0.85
    assert joint["Y1"].lfsr[0] < 0.01 and joint["Y2"].lfsr[0] > 0.2


def test_variances_are_the_separate_fits_and_score_sd_is_honest():
    y, beta = correlated(0.95, 0.95)
    y[0, 250:] = np.nan
    models = [fit(X, {"A": y[0], "B": y[1]}, joint=own, draws=60) for own in (False, True)]
    apart, joint = (model.traits["A"] for model in models)
    assert all(joint.summary[key] == apart.summary[key] for key in ("sigma2", "pve_polygenic"))
    before, after = (np.mean(predict(model, NEW).score_sd["A"] ** 2) for model in models)
    assert after < before
    assert after == pytest.approx(np.var(NEW @ (joint.beta - beta[0])), rel=0.35)


def test_in_cv_a_held_out_sample_gives_none_of_its_traits(mrash):
    y, _ = correlated(0.8, 0.8, count=3)
    folds = ROWS % 2
    y[0, 300:], y[2, folds == 0] = np.nan, np.nan
    y[2, :200:2] = y[1, :200:2]
    write_bed("g", X)
    write_table("folds.txt", FOLD=folds)
    options = ["--bfile", "g", "--pheno", "y.txt", "--fold-file", "folds.txt"]
    for name, values in (("plain", y), ("changed", np.where(folds, y, -y))):
        write_table("y.txt", **dict(zip("ABC", values, strict=True)))
        mrash("cv", *options, "--joint", "--out", name)
    plain, changed = (column(f"{name}.cv.tsv", "PRED") for name in ("plain", "changed"))
    is_held_out = column("plain.cv.tsv", "FOLD") == 0
    assert np.array_equal(plain[is_held_out], changed[is_held_out])
    assert not np.allclose(plain[~is_held_out], changed[~is_held_out], atol=0.1)


def test_in_cv_a_held_out_value_is_predicted_from_the_samples_others_but_not_from_itself(mrash):
    y, _ = correlated(0.3, 0.8, count=3)
    write_bed("g", X[:300])
    options = ["cv", "--bfile", "g", "--pheno", "y.txt", "--joint", "--folds", 3]
    write_table("y.txt", **dict(zip("ABC", y[:, :300], strict=True)))
    mrash(*options, "--out", "samples")
    mrash(*options, "--hold-out", "values", "--out", "plain")
    folds = column("plain.cv.tsv", "FOLD").reshape(3, -1)
    assert (np.sort(folds, 0).T == [1, 2, 3]).all()
    write_table("y.txt", **dict(zip("ABC", np.where(folds == 1, -1, 1) * y[:, :300], strict=True)))
    mrash(*options, "--hold-out", "values", "--out", "changed")
    samples, plain, changed = (
        column(f"{name}.cv.tsv", "PRED").reshape(3, -1) for name in ("samples", "plain", "changed")
    )
    assert np.array_equal(plain[folds == 1], changed[folds == 1])
    assert np.var(plain - y[:, :300]) < 0.8 * np.var(samples - y[:, :300])


def test_filled_values_use_the_noise_only_where_some_samples_share_it(mrash):
    y, _ = correlated(0.5, 0.8, count=3)
    hidden = y.copy()
    hidden[0, 500:], hidden[1, 700:], hidden[2, :700] = np.nan, np.nan, np.nan
    write_bed("g", X)
    write_table("y.txt", **dict(zip("ABC", hidden, strict=True)))
    mrash("fit", "--bfile", "g", "--pheno", "y.txt", "--joint")
    mrash("predict", "--bfile", "g")
    filled = column("mrash.filled.tsv", "PRED", "A")
    markers = column("mrash.pred.tsv", "PRED", "A")[500:]
    assert np.var((filled - y[0, 500:])[:200]) < 0.65 * np.var((markers - y[0, 500:])[:200])
    assert_close(filled[200:], markers[200:])
    assert np.isnan(column("mrash.correlations.tsv", "NOISE", "C")).all()
    mrash("fit", "--bfile", "g", "--pheno", "y.txt", "--average", "off")
    assert not Path("mrash.filled.tsv").exists()


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "paper"},
        {"polygenic": "off"},
        {"polygenic": 0.5},
        {"grid": "0.001,0.01", "fix_pi": "0.9,0.1"},
        {"fix_sigma2": 1},
        {"average": "off"},
        {"standardize": True, "no_intercept": True},
    ],
    ids=str,
)
def test_a_scarce_trait_gains_under_other_priors_too(options):
    y, beta = correlated(0.9, 0.3)
    y[0, 200:] = np.nan
    apart, joint, _ = errors(y, beta, **options)
    assert joint < 0.85 * apart


def test_a_trait_of_three_samples_and_one_of_pure_noise_do_no_harm():
    y, beta = correlated(0.5, 0.3)
    noise = np.random.default_rng(5).normal(size=N)
    apart, joint, summary = errors([y[0], np.where(ROWS < 3, y[1], np.nan), noise], beta)
    assert joint < 1.03 * apart
    assert summary["genetic_correlation_se"]["B"] > 0.4


def test_cv_gains_for_a_scarce_trait():
    y, _ = correlated(0.8, 0.3)
    y[0, 240:] = np.nan
    apart, joint = (
        cross_validate(X, {"A": y[0], "B": y[1]}, folds=3, joint=own, **QUICK)["traits"]["A"]
        for own in (False, True)
    )
    assert joint["pooled"]["r2"] > apart["pooled"]["r2"] + 0.05


def test_dozens_of_traits_and_their_files(mrash):
    y, beta = correlated(0.6, 0.2, count=46)
    write_bed("g", X[:200])
    y[1:][np.random.default_rng(0).random((45, N)) < 0.4] = np.nan
    write_table("y.txt", **{f"T{k}": own[:200] for k, own in enumerate(y)})
    found = []
    for more in ([], ["--joint"]):
        printed = mrash("fit", "--bfile", "g", "--pheno", "y.txt", "--maf-power", 0, *more)
        found.append(
            np.var((column("mrash.coef.tsv", "BETA").reshape(46, P) - beta) @ X.T, 1).mean()
        )
    assert found[1] < 0.92 * found[0] and "Warning" not in printed
    assert len(read_tsv("mrash.correlations.tsv")["OTHER"]) == 46 * 45
    for name, truth in (("GENETIC", 0.6), ("NOISE", 0.2)):
        found, se = (column("mrash.correlations.tsv", name + end) for end in ("", "_SE"))
        assert np.nanmean(np.abs(found - truth) < 2 * se) > 0.9 and np.nanmean(se) < 0.3
    mrash("predict", "--bfile", "g")
    assert_close(column("mrash.pred.tsv", "PRED", "T0"), column("mrash.fitted.tsv", "PRED", "T0"))
    pytest.importorskip("matplotlib")
    mrash("report", "--pheno-name", "T0", "--plots", "svg")
    assert list(Path().glob("mrash*correlations.svg"))


@pytest.mark.parametrize(
    ("options", "message"), [({}, "two traits"), ({"shard": "1/2"}, "all traits together")]
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(X, X[:, 0] + ROWS, joint=True, **options)


@pytest.mark.parametrize(
    ("options", "message"), [({}, "only --joint"), ({"joint": True, "fold_file": "f"}, "--folds")]
)
def test_holding_out_values_needs_a_joint_model_and_random_folds(options, message):
    with pytest.raises(InputError, match=message):
        cross_validate(X, X[:, :2], hold_out="values", **options)
