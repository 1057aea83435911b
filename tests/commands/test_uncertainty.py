"""SCORE_SD, RELIABILITY and PERCENTILE, and the draws in the model file."""

from dataclasses import replace
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import (
    FIXTURES,
    SMALL,
    assert_close,
    bim_rows,
    column,
    genotypes,
    only,
    read_bed,
    read_tsv,
    trait,
    write_bed,
    write_described_parquet,
    write_table,
)

from mrash_cli import Model, fit, load_model, predict, save_model
from mrash_cli.scoring.percentiles import percentiles, score_quantiles, score_variance


def naive(fitted, x):
    """SCORE_SD and RELIABILITY from the draws, for dosages from 0 to 2."""
    centred, variances = np.nan_to_num(x - fitted.mean), fitted.mean * (2 - fitted.mean) / 2

    def over_all_variants(own, squares):
        """A sum over a sample's calls, scaled up. Ten average variants steady the ratio."""
        parts = variances * squares
        ratio = (own + 10 * parts.mean()) / (~np.isnan(x) @ parts + 10 * parts.mean())
        return own + ratio * (np.isnan(x) @ parts), ratio

    posterior = np.mean(fitted.draws.astype(float) ** 2, axis=0)
    prior, inbreeding = over_all_variants(centred**2 @ fitted.prior_sd**2, fitted.prior_sd**2)
    error, _ = over_all_variants(np.mean((centred @ fitted.draws.T) ** 2, axis=1), posterior)
    lacking, whole = np.isnan(x) @ (variances * fitted.beta**2), variances @ fitted.beta**2
    of_scores = score_variance(fitted.summary["score_quantiles"])
    through_ld = (of_scores - inbreeding * whole) * (lacking / whole) ** 2
    error += inbreeding * lacking
    error += np.minimum(through_ld, np.maximum(prior, of_scores) - error).clip(0)
    genetic = variances * (fitted.beta**2 + posterior)
    seen = ~np.isnan(x) @ genetic / genetic.sum()
    return np.sqrt(error), np.clip(1 - error / prior, 0, seen)


def assert_as_naive(fitted, x, name="Y"):
    for key, expected in zip(("SCORE_SD", "RELIABILITY"), naive(fitted, x), strict=True):
        assert_close(column("mrash.pred.tsv", key, name), expected, 1e-4)


@pytest.mark.parametrize("weighted", [False, True])
def test_without_a_mixture_the_errors_are_those_of_gblup(weighted):
    x, rng = genotypes(260, 150), np.random.default_rng(0)
    z, weights = rng.normal(size=200), rng.uniform(0.3, 3, 200) ** weighted
    y = trait(x, pve=0, polygenic=0.6)[:200] + z
    model = fit(x[:200], y, z, weights=weights, grid=0, draws=1000)
    sigma2, tau = (only(model).summary[key] for key in ("sigma2", "tau"))
    centred = x - x[:200].mean(0)
    design = np.column_stack([np.ones(200), z, centred[:200]])
    equations = (design.T * weights / weights.mean()) @ design + np.diag([0, 0, *[1 / tau] * 150])
    pev = sigma2 * np.sum(centred @ np.linalg.inv(equations)[2:, 2:] * centred, axis=1)
    reliability = 1 - pev / (sigma2 * tau * np.sum(centred**2, axis=1))
    found = predict(model, x)
    ratio = found.score_sd["Y"] ** 2 / pev
    assert ratio.mean() == pytest.approx(1, abs=0.03) and ratio.std() < 0.06
    assert np.abs(found.reliability["Y"] - reliability).mean() < 0.025


@pytest.mark.parametrize(
    ("causal", "shares", "most"),
    [(10, {"pve": 0.5}, 0.95), (10, {"pve": 0, "polygenic": 0.5}, 0.95), (5, {"pve": 0.5}, 0.99)],
)
def test_intervals_cover_the_true_genetic_values(causal, shares, most):
    """With five causal variants, 90% intervals rightly cover more: 95% over many seeds.

    Such a trait has no small effects at all, but 400 samples can't rule them out.
    """
    x, covered = genotypes(700, 300, linkage=0.85), []
    for seed in range(6):
        genetic = trait(x, causal, seed=seed, **{key: 2 * share for key, share in shares.items()})
        y = genetic + np.random.default_rng(99 + seed).normal(size=700)
        model = fit(x[:400], y[:400], draws=100)
        found = predict(model, x[400:])
        errors = found.score["Y"] - only(model).beta @ only(model).mean
        errors -= genetic[400:] - genetic[:400].mean()
        covered.append(np.abs(errors) < 1.645 * found.score_sd["Y"])
    assert 0.85 < np.mean(covered) < most


@pytest.mark.parametrize("inbred", [False, True])
def test_missing_calls_widen_the_intervals_as_far_as_the_error_grows(inbred):
    rng = np.random.default_rng(0)
    x = (1 + inbred) * rng.binomial(2 - inbred, rng.uniform(0.1, 0.9, 200), (1300, 200)) * 1.0
    genetic = trait(x, pve=0, polygenic=1)
    model = fit(x[:800], (genetic + rng.normal(size=1300))[:800], draws=100)
    sds = []
    for share in (0, 0.2, 0.6, 1):
        found = predict(model, np.where(rng.random((500, 200)) < share, np.nan, x[800:]))
        errors = found.score["Y"] - genetic[800:]
        sds.append(np.mean(found.score_sd["Y"] ** 2) ** 0.5)
        assert sds[-1] == pytest.approx(errors.std(), rel=0.2)
        achieved = 1 - errors.var() / genetic[800:].var()
        assert found.reliability["Y"].mean() == pytest.approx(achieved, abs=0.1)
    assert sds == sorted(sds)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("n", [100, 200])
def test_a_small_study_claims_no_more_than_it_achieves(n, joint):
    x, rng = genotypes(n + 400, 1000, linkage=0), np.random.default_rng(n)
    genetic = np.array([trait(x, 100, pve=1, seed=seed) for seed in range(8)]) * 0.5**0.5
    y = genetic[:, :n] + 0.7 * rng.normal(size=(8, n))
    found = predict(fit(x[:n], y.T, draws=60, joint=joint), x[n:])
    claimed = np.array([values.mean() for values in found.reliability.values()])
    pairs = zip(found.score.values(), genetic[:, n:], strict=True)
    excess = claimed - [np.corrcoef(score, true)[0, 1] ** 2 for score, true in pairs]
    assert excess.mean() < 0.1 and excess.max() < 0.35


def test_an_estimated_heritability_of_zero_is_not_taken_for_certain():
    x, rng = genotypes(300, 600, linkage=0), np.random.default_rng(1)
    genetic = np.array([trait(x, pve=0, polygenic=1, seed=seed) for seed in range(16)]) * 0.2**0.5
    model = fit(x[:100], (genetic[:, :100] + 0.9 * rng.normal(size=(16, 100))).T, draws=60)
    found = predict(model, x[100:])
    shares = [t.summary["pve_sparse"] + t.summary["pve_polygenic"] for t in model.traits.values()]
    sds = np.array([sd.mean() for sd in found.score_sd.values()])[np.array(shares) < 0.02]
    assert len(sds) and sds.min() > 0.2**0.5 / 2


def test_errors_follow_the_variants_through_any_file(mrash, cohort):
    other = np.where(np.arange(203) % 4, trait(cohort.x, seed=4), np.nan)
    write_table("y.txt", Y=cohort.y, B=other)
    mrash("fit", *cohort.files, "--draws", 30)
    traits, x = load_model("mrash").traits, genotypes(1100, 150, seed=3, missing=0.05)
    swapped, order = np.arange(150) % 3 == 0, np.random.default_rng(0).permutation(150)[:140]
    bim = [row[:4] + row[4:][:: -1 if swapped[j] else 1] for j, row in enumerate(bim_rows(150))]
    values, bim = np.where(swapped, 2 - x, x)[:, order], [bim[j] for j in order]
    x[:, np.setdiff1d(np.arange(150), order)] = np.nan
    for source in (
        ["--bfile", write_bed("new", values, bim=bim), "--threads", 2],
        ["--parquet", write_described_parquet("new.parquet", values - 1, bim)],
    ):
        mrash("predict", *source, "--min-overlap", 0.5)
        for name, fitted in traits.items():
            assert_as_naive(fitted, x, name)
    header = "FID IID TRAIT PRED SCORE PERCENTILE SCORE_SD RELIABILITY"
    assert list(read_tsv("mrash.pred.tsv")) == header.split()


def test_a_sample_without_calls_has_no_rank_and_no_reliability(cohort):
    model = fit(cohort.x, cohort.y, draws=10)
    cohort.x[0] = np.nan
    found = predict(model, cohort.x)
    assert np.isnan(found.percentile["Y"][0]) and found.reliability["Y"][0] == 0
    assert np.isfinite(found.percentile["Y"][1:]).all()


def test_draws_are_small_and_predict_alike_once_saved(tmp_path, cohort):
    model, path = fit(cohort.x, cohort.y, draws=200), tmp_path / "m.model.parquet"
    save_model(Model({"Y": replace(only(model), draws=None)}, model.run), path)
    without = path.stat().st_size
    save_model(model, path)
    assert path.stat().st_size - without < 150 * 200 * 1.3
    loaded = load_model(path)
    assert_close(only(loaded).draws, only(model).draws, 1 / 127)
    before, after = (predict(each, cohort.x) for each in (model, loaded))
    assert np.array_equal(before.score_sd["Y"], after.score_sd["Y"])
    assert_close(before.score_sd["Y"], naive(only(model), cohort.x)[0], 0.01)


@pytest.mark.parametrize("name", ["PRIOR_SD", "DRAW_STEP", "DRAWS"])
def test_the_checksum_covers_the_draws(mrash, name):
    table = pq.read_table(FIXTURES / "format2.model.parquet")
    changed = table[name].take(pa.array(np.arange(len(table))[::-1]))
    pq.write_table(table.set_column(table.column_names.index(name), name, changed), "m.parquet")
    assert "checksum" in mrash("predict", "--model", "m.parquet", "--bfile", SMALL, status=2)


def test_merged_shards_keep_their_draws(mrash, cohort):
    write_table("y.txt", A=cohort.y, B=trait(cohort.x, seed=4))
    for shard in (1, 2):
        mrash("fit", *cohort.files, "--draws", 10, "--shard", f"{shard}/2", "--out", shard)
    mrash("merge", 1, 2)
    for shard, name in ("1A", "2B"):
        merged = load_model("mrash").traits[name]
        assert merged.draws.any() and np.array_equal(merged.draws, only(load_model(shard)).draws)


def test_a_model_of_format_2_opens_and_predicts(mrash):
    path = FIXTURES / "format2.model.parquet"
    fitted, x = only(load_model(path)), read_bed(SMALL)
    assert fitted.summary["family"] == "binomial" and fitted.draws.shape == (20, 400)
    mrash("predict", "--model", path, "--bfile", SMALL)
    score = np.where(np.isnan(x), fitted.mean, x) @ fitted.beta
    risk = 1 / (1 + np.exp(-fitted.summary["intercept"] - score))
    assert_close(column("mrash.pred.tsv", "PRED"), risk, 1e-9)
    assert_as_naive(fitted, x, "CASE")
    stored = FIXTURES / "format2.pred.tsv"
    for name in ("PRED", "SCORE", "PERCENTILE"):
        assert_close(column("mrash.pred.tsv", name)[:10], column(stored, name))
    # Release 1.1.0 left the missing calls, of which these samples have a few, out of the error.
    widening = column("mrash.pred.tsv", "SCORE_SD")[:10] / column(stored, "SCORE_SD")
    assert (widening > 1 - 1e-6).all() and np.median(widening) < 1.1


def test_a_model_without_a_distribution_has_no_percentiles(mrash):
    mrash("predict", "--model", FIXTURES / "format1.model.parquet", "--bfile", SMALL)
    lines = Path("mrash.pred.tsv").read_text().splitlines()
    assert {line.rpartition("\t")[2] for line in lines} == {"PERCENTILE", "NA"}


@pytest.mark.parametrize("shares", [{"pve": 0.5}, {"pve": 0, "polygenic": 0.6}])
def test_percentiles_are_uniform_in_new_samples(shares):
    x = genotypes(2400, 600)
    ranks = predict(fit(x[:400], trait(x, **shares)[:400]), x[400:]).percentile["Y"]
    chance = 163 * (1 / 400 + 1 / 2000) ** 0.5  # Kolmogorov and Smirnov's 1% point.
    assert np.abs(np.sort(ranks) - np.linspace(0, 100, 2000)).max() < chance


def test_percentiles_rise_into_the_tails_and_bear_ties():
    normal = NormalDist(3, 2)
    quantiles = score_quantiles(np.array([normal.inv_cdf(k / 400) for k in range(1, 400)]), None)
    scores = np.linspace(-5, 11, 50)
    found, expected = percentiles(scores, quantiles), [100 * normal.cdf(s) for s in scores]
    assert (np.diff(found) > 0).all() and found == pytest.approx(expected, abs=0.2)
    assert score_variance(quantiles) == pytest.approx(4, rel=0.05)
    assert percentiles(np.ones(1), score_quantiles(np.ones(50), None)) == pytest.approx(50)
