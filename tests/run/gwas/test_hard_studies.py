"""Files as consortia publish them, and loci at which a fit can blow up."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from gwas_data import (
    accuracy,
    bim_of,
    dense_haplotypes,
    gwas_of,
    large_gwas,
    mosaics,
    p_values,
    population,
    scores_of,
    stopping_after,
    write_gwas,
    write_panel,
)
from support import assert_close, column, genotypes, only, read_json, read_tsv, write_bed

import mrash_cli
from mrash_cli import InputError
from mrash_cli.engine import sizes

N = 500_000


@cache
def biobank():
    """Its standard errors are about 0.002. The arrays are shared: don't change them."""
    rng, people = np.random.default_rng(0), population()
    genetic = people.x @ people.effects
    genetic *= 0.002**0.5 / genetic.std()
    gwas = large_gwas(people.x, genetic, N, rng)
    return SimpleNamespace(x=people.x, genetic=genetic, gwas=gwas, z=gwas["BETA"] / gwas["SE"])


def fit(gwas, panel=None, **options):
    write_panel("panel", population().panel if panel is None else panel)
    return only(mrash_cli.fit(sumstats=write_gwas("y.tsv", gwas), ld="panel", **options))


def r_and_slope(scores, truth):
    return np.corrcoef(scores, truth)[0, 1], np.polyfit(scores, truth, 1)[0]


@pytest.mark.parametrize("has_p", [True, False])
def test_three_decimals_give_nearly_the_same_score(mrash, has_p):
    study = biobank()
    rounded = {name: study.gwas[name].round(3) for name in ("BETA", "SE")}
    found = fit(study.gwas | rounded | {"P": p_values(study.z) if has_p else None})
    r, slope = r_and_slope(scores_of(found, study.x), scores_of(fit(study.gwas), study.x))
    assert r > (0.995 if has_p else 0.98) and slope == pytest.approx(1, abs=0.15)
    assert found.summary["warnings"] == [] and found.summary["n_variants"] == 600


@pytest.mark.parametrize("unit", [0.65, 0.4, 0.3, 0.2])
def test_a_standard_error_of_one_digit_or_none_keeps_the_scale(mrash, unit):
    """The usual SE, from 0.0014 down to 0.0004, is written as 0.001 or 0."""
    study = biobank()
    rounded = {name: (unit * study.gwas[name]).round(3) for name in ("BETA", "SE")}
    found = fit(study.gwas | rounded | {"P": p_values(study.z)})
    r, slope = r_and_slope(scores_of(found, study.x), unit * scores_of(fit(study.gwas), study.x))
    assert r > 0.97 and slope == pytest.approx(1, abs=0.12) and found.summary["n_variants"] > 570


def test_an_odds_ratio_of_two_decimals_and_its_p_are_enough(mrash):
    study = biobank()
    gwas = study.gwas | {"BETA": None, "N": None, "P": p_values(study.z)}
    odds = np.exp(2 * study.gwas["BETA"])
    expected = fit(gwas | {"OR": odds, "SE": 2 * gwas["SE"]}, n=N)
    found = fit(gwas | {"OR": odds.round(2), "SE": None}, n=N)
    r, slope = r_and_slope(*(scores_of(own, study.x) for own in (found, expected)))
    assert r > 0.97 and slope == pytest.approx(1, abs=0.12) and found.summary["n_variants"] > 570


def test_too_few_cases_do_not_make_odds_ratios_pass_for_a_linear_model(mrash):
    gwas = biobank().gwas
    odds = {"OR": np.exp(2 * gwas["BETA"]), "SE": 2 * gwas["SE"], "BETA": None, "N": None}
    found, expected = (fit(gwas | odds, n_cases=n, n_controls=n) for n in (N / 32, N / 2))
    assert "effective sample size" in found.summary["warnings"][0]
    slope = r_and_slope(*(scores_of(own, biobank().x) for own in (found, expected)))[1]
    assert slope == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("options", [{"ld_trust": 0}, {"ld_window": 8}])
def test_ld_that_is_left_out_never_turns_all_signal_into_noise(mrash, options):
    found = fit(population().gwas, **options)
    r, slope = accuracy(found, population())
    assert r > 0.75 and slope < 2.5
    assert ("followed for only 8" in " ".join(found.summary["warnings"])) == (
        "ld_window" in options
    )


@pytest.mark.parametrize("share", [0.1, 0.6])
@pytest.mark.parametrize("stated", ["option", "constant column", "option, and no frequency"])
def test_standard_errors_show_which_variants_lack_a_cohort(mrash, share, stated):
    study, rng = biobank(), np.random.default_rng(1)
    lacks = rng.random(600) < share
    noise = large_gwas(study.x, 0 * study.genetic, N, rng)["BETA"]
    gwas = study.gwas | {"BETA": study.gwas["BETA"] + lacks * noise, "N": N // (1 + lacks)}
    gwas["SE"] = gwas["SE"] * np.sqrt(1 + lacks)
    expected = scores_of(fit(gwas), study.x)
    if stated == "constant column":
        found = fit(gwas | {"N": np.full(600, N)})
    else:
        found = fit(gwas | {"N": None} | ({"EAF": None} if "frequency" in stated else {}), n=N)
    r, slope = r_and_slope(scores_of(found, study.x), expected)
    assert r > 0.995 and slope == pytest.approx(1, abs=0.05)
    assert found.summary["n_samples"] == pytest.approx(N, rel=0.01)


def test_info_lowers_the_n_of_a_file_that_has_only_z(mrash):
    study, info = biobank(), np.where(np.arange(600) % 7, 1, 0.5)
    gwas = study.gwas | {"Z": study.z * np.sqrt(info), "BETA": None, "SE": None}
    assert_close(fit(gwas | {"INFO": info}).beta, fit(gwas | {"N": N * info}).beta)


def spoiled(study):
    """Around the strongest signal, z have errors that no column shows."""
    near = np.abs(np.arange(600) - np.abs(study.z).argmax()) < 25
    factors = np.where(near, np.random.default_rng(0).choice([0.6, 1, 1.5], 600), 1)
    return study.gwas | {"BETA": study.gwas["BETA"] * factors}, near


def test_a_window_that_blows_up_is_refitted_and_reported(mrash, monkeypatch):
    study = biobank()
    gwas, near = spoiled(study)
    found = fit(gwas, out="mrash")
    table, ridges = read_tsv("mrash.sumstats.tsv"), column("mrash.sumstats.tsv", "RIDGE")
    is_used = np.array(table["STATUS"]) != "dropped"
    assert (ridges[near & is_used] > 0).mean() > 0.8 and np.mean(ridges == 0) > 0.6
    assert np.array_equal(np.array(table["REASON"]) == "refitted", ridges > 0)
    (warning,) = found.summary["warnings"]
    assert "fitted again" in warning and f"rs{np.argmax(ridges > 0)} to" in warning
    r, slope = r_and_slope(scores_of(found, study.x), study.genetic)
    assert r > 0.9 and slope == pytest.approx(1, abs=0.2)
    monkeypatch.setattr(
        "mrash_cli.engine.ld.window_check.WindowCheck.raised_ridges", lambda *_: None
    )
    assert r_and_slope(scores_of(fit(gwas), study.x), study.genetic)[0] < r - 0.05


@pytest.mark.parametrize("sweeps", [2, 14, 40])
def test_a_fit_resumes_across_a_refit(mrash, sweeps):
    gwas = spoiled(biobank())[0]
    expected = fit(gwas)
    command = ["fit", "--sumstats", "y.tsv", "--ld", "panel"]
    with stopping_after(sweeps):
        mrash(*command, status=143)
    assert "fitted again" in mrash(*command, "--resume")
    assert_close(column("mrash.coef.tsv", "BETA"), expected.beta)


@pytest.mark.parametrize("seed", range(3))
def test_one_huge_effect_does_as_well_as_its_lead_variant(mrash, seed):
    rng = np.random.default_rng(seed)
    donors = genotypes(400, 1200, seed, linkage=0.9).T[:600]
    x, panel = (mosaics(donors, people, 150, rng) for people in (20_000, 400))
    genetic = 0.3**0.5 * x[:, 150] / x[:, 150].std()
    x[:, 300:], panel[:, 300:] = (rng.permutation(part[:, 300:]) for part in (x, panel))
    found = fit(large_gwas(x, genetic, 400_000, rng), panel)
    r, slope = r_and_slope(scores_of(found, x), genetic)
    assert r**2 > 0.97 and slope == pytest.approx(1, abs=0.06)


def case_control(x, log_odds, intercept, rng, pooled):
    """1,000 of each, with Wald's test of the alleles' odds ratio."""
    is_case = rng.logistic(size=len(x)) < log_odds + intercept
    cases, controls = (x[np.flatnonzero(own)[:1000]].mean(0) / 2 for own in (is_case, ~is_case))
    variances = 1 / (cases * (1 - cases)) + 1 / (controls * (1 - controls))
    columns = gwas_of(x[:100], rng.normal(size=100)) | {"BETA": None, "N": None}
    columns |= {"OR": cases / (1 - cases) * (1 - controls) / controls}
    return columns | {
        "SE": np.sqrt(variances / 2000),
        "EAF": (cases + controls) / 2 if pooled else controls,
    }


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize("odds_ratio", [6, 1 / 4])
def test_a_large_odds_ratio_keeps_its_variant_and_its_size(mrash, odds_ratio, pooled):
    rng, x = np.random.default_rng(0), genotypes(60_000, 120, linkage=0.7)
    log_odds = np.log(odds_ratio) * x[:, 30]
    gwas = case_control(x, log_odds, -5.5 if odds_ratio > 1 else -3, rng, pooled)
    found = fit(gwas, x[-500:], n_cases=1000, n_controls=1000)
    r, slope = r_and_slope(scores_of(found, x), log_odds)
    assert found.summary["sumstats"]["dropped"] == {} and found.summary["warnings"] == []
    assert r**2 > 0.95 and slope == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("prevalence", [None, 0.4])
def test_a_large_odds_ratio_of_a_common_disease_keeps_its_size(mrash, prevalence):
    rng, x = np.random.default_rng(0), genotypes(6000, 120, linkage=0.7)
    log_odds = 1.8 * x[:, 30]
    y = 1.0 * (rng.logistic(size=6000) < log_odds - log_odds.mean() - 0.5)
    effects, errors = np.empty((2, 120))
    for j in range(120):
        design, b = np.column_stack([x[:, j], np.ones(6000)]), np.zeros(2)
        for _ in range(8):
            risks = 1 / (1 + np.exp(-design @ b))
            covariance = np.linalg.inv(design.T * (risks * (1 - risks)) @ design)
            b += covariance @ design.T @ (y - risks)
        effects[j], errors[j] = b[0], covariance[0, 0] ** 0.5
    gwas = gwas_of(x, y) | {"OR": np.exp(effects), "SE": errors, "BETA": None}
    found = fit(gwas, x[:500], n_cases=y.sum(), n_controls=6000 - y.sum(), prevalence=prevalence)
    r, slope = r_and_slope(scores_of(found, x), log_odds)
    assert r**2 > 0.97 and slope == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("layout", ["generic", "BOLT-LMM"])
@pytest.mark.parametrize("is_converted", [False, True])
def test_standard_errors_tell_a_linear_model_from_log_odds(mrash, layout, is_converted):
    people = population()
    log_odds = 0.2 * (people.x - people.x.mean(0)) @ people.effects
    y = 1.0 * (np.random.default_rng(0).logistic(size=4000) < log_odds - 1.8)
    gwas = gwas_of(people.x, y)
    gwas |= {name: gwas[name] / (y.var() if is_converted else 1) for name in ("BETA", "SE")}
    if layout == "BOLT-LMM":
        gwas |= {"ALLELE1": gwas.pop("EA"), "ALLELE0": gwas.pop("NEA"), "BP": gwas.pop("POS")}
        gwas["P_BOLT_LMM_INF"] = p_values(gwas["BETA"] / gwas["SE"])
    found = fit(gwas, n_cases=y.sum(), n_controls=4000 - y.sum())
    assert (found.summary["sumstats"]["layout"], found.summary["warnings"]) == (layout, [])
    assert 0.2 * accuracy(found, people)[1] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("files", ["two", "one", "partly the same variants"])
def test_two_studies_are_refused(mrash, files):
    people = population()
    other = gwas_of(people.x[:1000], people.y[:1000])
    if files == "one":
        both = {name: np.append(values, other[name]) for name, values in people.gwas.items()}
        paths = [write_gwas("a.tsv", both)]
    else:
        rows = slice(None) if files == "two" else slice(400)
        paths = [
            write_gwas("a.tsv", people.gwas, rows),
            write_gwas("b.tsv", other, slice(300, None)),
        ]
    with pytest.raises(InputError, match="several studies.*name each"):
        mrash_cli.fit(sumstats=paths, ld=write_panel("panel", people.panel))


def test_alleles_coded_1_to_4_match_letters_and_digits(mrash):
    gwas = population().gwas
    coded, expected = gwas | {"EA": np.full(600, 1), "NEA": np.full(600, 3)}, fit(gwas)
    np.testing.assert_array_equal(fit(coded).beta, expected.beta)
    write_bed("digits", population().panel, bim=[[*row[:4], 1, 3] for row in bim_of(600)])
    found = only(mrash_cli.fit(sumstats="y.tsv", ld="digits"))
    np.testing.assert_array_equal(found.beta, expected.beta)


def test_forty_top_hits_get_a_warning_but_one_strong_locus_does_not(mrash):
    study = biobank()
    hits = np.sort(np.argsort(-np.abs(study.z))[:40])
    found = fit({name: values[hits] for name, values in study.gwas.items()})
    assert "only the significant ones" in " ".join(found.summary["warnings"])
    x, rng = genotypes(3000, 60, linkage=0.99), np.random.default_rng(0)
    gwas = gwas_of(x, 0.4 * x[:, 30] + rng.normal(size=3000)) | {"CHR": np.ones(60, int)}
    write_bed("locus", x[:500], bim=[[1, *row[1:]] for row in bim_of(60)])
    found = only(mrash_cli.fit(sumstats=write_gwas("y.tsv", gwas), ld="locus"))
    assert np.abs(gwas["BETA"] / gwas["SE"]).min() > 5 and found.summary["warnings"] == []


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_panel_of_relatives_gets_a_warning(mrash, is_stored):
    people, rng = population(), np.random.default_rng(0)
    families = people.panel[rng.integers(40, size=500)]
    write_panel("panel", families), write_gwas("y.tsv", people.gwas)
    if is_stored:
        mrash("ld", "--bfile", "panel", "--out", "panel")
    assert "LD across chromosomes" in mrash("fit", "--sumstats", "y.tsv", "--ld", "panel")


@pytest.mark.parametrize("is_stored", [False, True])
def test_data_too_dense_for_memory_are_fitted_by_their_tags(mrash, monkeypatch, is_stored):
    rng = np.random.default_rng(0)
    x = np.hstack([dense_haplotypes(4500, 60, 10, rng).T for _ in range(2)])
    x, panel = x[:4000], x[4000:]
    genetic = x[:, rng.choice(1200, 8, replace=False)] @ rng.normal(size=8)
    genetic *= 0.1 / genetic.std()
    gwas = large_gwas(x, genetic, 100_000, rng)
    whole = fit(gwas, panel)
    assert whole.summary["sumstats"]["tag_r2"] is None and whole.summary["n_variants"] == 1200
    monkeypatch.setattr(sizes, "MAX_LD_BYTES", 3e5)
    assert fit(gwas, panel, ld_window=64).summary["n_variants"] == 1200
    if is_stored:
        assert "of the 1,200 variants are stored" in mrash(
            "ld", "--bfile", "panel", "--out", "panel"
        )
    found = fit(gwas, panel, out="mrash")
    about = read_json("mrash.summary.json")["traits"]["y"]["sumstats"]
    is_tagged = np.array(read_tsv("mrash.sumstats.tsv")["STATUS"]) == "dropped"
    assert about["dropped"] == {"not_in_panel" if is_stored else "tagged": is_tagged.sum()}
    assert about["n_used"] < 250 and found.summary["warnings"] == []
    assert is_stored or not is_tagged[np.abs(gwas["BETA"] / gwas["SE"]).argmax()]
    assert np.max(np.corrcoef(panel.T)[np.ix_(is_tagged, ~is_tagged)] ** 2, axis=1).min() > 0.9
    expected = r_and_slope(scores_of(whole, x), genetic)
    assert r_and_slope(scores_of(found, x), genetic) == pytest.approx(expected, abs=0.04)


def fit_two(first, second, panel):
    files = {name: write_gwas(f"{name}.tsv", own) for name, own in (("A", first), ("B", second))}
    return mrash_cli.fit(sumstats=files, ld=write_panel("panel", panel), trait_name="Y").traits


def test_two_dense_studies_are_fitted_by_the_same_tags(mrash, monkeypatch):
    rng = np.random.default_rng(0)
    x = np.hstack([dense_haplotypes(4500, 60, 10, rng).T for _ in range(2)])
    genetic = x[:4000, rng.choice(1200, 8, replace=False)] @ rng.normal(size=8)
    genetic *= 0.1 / genetic.std()
    monkeypatch.setattr(sizes, "MAX_LD_BYTES", 3e5)
    found = fit_two(*(large_gwas(x[:4000], genetic, n, rng) for n in (100_000, 2000)), x[4000:])
    assert found["Y.A"].variants == found["Y.B"].variants and len(found["Y"].beta) < 250
    assert r_and_slope(scores_of(found["Y.B"], x[:4000]), genetic)[0] > 0.9


@pytest.mark.parametrize("is_missed_alone", [False, True])
def test_a_window_of_one_study_is_refitted_in_a_fit_of_two(mrash, monkeypatch, is_missed_alone):
    study = biobank()
    if is_missed_alone:
        monkeypatch.setattr(
            "mrash_cli.engine.studies.separate.SeparateStudy._rejects", lambda *_: False
        )
    other = large_gwas(study.x, study.genetic, N // 20, np.random.default_rng(5))
    found = fit_two(other, spoiled(study)[0], population().panel)
    assert any(own.startswith("Study B: In ") for own in found["Y"].summary["warnings"])
    for own in found.values():
        assert r_and_slope(scores_of(own, study.x), study.genetic)[0] > 0.9
