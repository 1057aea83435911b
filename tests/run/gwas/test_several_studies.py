import shutil
from pathlib import Path

import numpy as np
import pytest
from gwas_data import (
    accuracy,
    ancestries,
    bim_of,
    gwas_of,
    large_gwas,
    population,
    stopping_after,
    write_gwas,
    write_panel,
)
from support import (
    assert_close,
    column,
    genotypes,
    only,
    read_json,
    read_tsv,
    trait,
    write_bed,
    write_rows,
    write_table,
)

import mrash_cli
from mrash_cli import InputError

STUDIES = {"BIG": "y.big.tsv", "SMALL": "y.small.tsv"}
PANELS = {"BIG": "big", "SMALL": "small"}
FILES = ["--sumstats", "BIG=y.big.tsv", "SMALL=y.small.tsv", "--ld", "BIG=big", "SMALL=small"]


def written(made):
    for name, people in made.items():
        write_gwas(STUDIES[name], people.gwas)
        write_panel(PANELS[name], people.panel)
    return made


@pytest.fixture
def people(mrash):
    return written(ancestries())


def model_of(**options):
    return mrash_cli.fit(**{"sumstats": STUDIES, "ld": PANELS, "trait_name": "Y"} | options)


def fit(**options):
    return model_of(**options).traits


def alone(name):
    return only(mrash_cli.fit(sumstats=STUDIES[name], ld=PANELS[name]))


def r2(weights, people):
    return accuracy(weights, people)[0] ** 2


def test_a_small_study_gains_from_a_large_one_of_another_ancestry(people):
    found = fit()
    assert list(found) == ["Y", "Y.BIG", "Y.SMALL"]
    big, small = people.values()
    assert r2(found["Y.SMALL"], small) > r2(alone("SMALL"), small) + 0.2
    assert r2(found["Y.SMALL"], small) > r2(alone("BIG"), small)
    assert r2(found["Y.BIG"], big) > r2(alone("BIG"), big) - 0.01
    for name, own in people.items():
        assert accuracy(found[f"Y.{name}"], own)[1] == pytest.approx(1, abs=0.2)
        assert r2(found["Y"], own) > r2(found[f"Y.{name}"], own) - 0.04
        summary = found[f"Y.{name}"].summary
        assert summary["sumstats"]["heritability"] == pytest.approx(0.3, abs=0.1)
    assert found["Y.BIG"].summary["genetic_correlations"]["Y.SMALL"] > 0.8
    assert found["Y"].summary["warnings"] == []


def test_unrelated_effects_are_found_to_be_so_and_cost_little(mrash):
    people = written(ancestries(correlation=0.0, sizes=(4000, 3000)))
    found = fit()
    big, small = (own.effects for own in people.values())
    summary = found["Y.BIG"].summary
    gap = summary["genetic_correlations"]["Y.SMALL"] - np.corrcoef(big, small)[0, 1]
    assert abs(gap) < 3 * summary["genetic_correlation_se"]["Y.SMALL"] < 0.5
    for name, own in people.items():
        assert r2(found[f"Y.{name}"], own) > r2(alone(name), own) - 0.02


def test_without_the_mixture_it_is_gblup_of_the_genotypes(mrash):
    xs = [genotypes(n, 120, seed) for seed, n in enumerate((900, 500))]
    ys = [scale * trait(x, causal=120, pve=0.4) for scale, x in zip((3, 0.2), xs, strict=True)]
    for name, x, y in zip(STUDIES, xs, ys, strict=True):
        write_gwas(STUDIES[name], gwas_of(x, y))
        write_panel(PANELS[name], x)
    found = list(fit(grid=[0], ld_window="all", ld_trust=1).values())[1:]
    totals = np.sqrt([x.var(0).sum() for x in xs])
    covariance = [list(own.summary["background_covariances"].values()) for own in found]
    precision = np.kron(np.linalg.inv(covariance / np.outer(totals, totals)), np.eye(120))
    scores = []
    for k, (x, y, own) in enumerate(zip(xs, ys, found, strict=True)):
        x, part = x - x.mean(0), slice(120 * k, 120 * (k + 1))
        precision[part, part] += x.T @ x / own.summary["sigma2"]
        scores.append(y @ x / own.summary["sigma2"])
    expected = np.linalg.solve(precision, np.concatenate(scores)).reshape(2, -1)
    for own, effects in zip(found, expected, strict=True):
        assert_close(own.beta, effects, 0.01)


def split_study(people, parts):
    for name, rows in zip(STUDIES, parts, strict=True):
        write_gwas(STUDIES[name], gwas_of(people.x[rows], people.y[rows]))
    write_panel("panel", people.panel)


def test_two_studies_of_one_ancestry_do_as_well_as_one_of_all_their_people(mrash):
    people = population()
    split_study(people, [slice(2500), slice(2500, None)])
    write_gwas("all.tsv", people.gwas)
    together = r2(only(mrash_cli.fit(sumstats="all.tsv", ld="panel")), people)
    for own in fit(ld="panel").values():
        assert r2(own, people) > together - 0.01
        assert own.summary["warnings"] == [] and "score_quantiles" in own.summary


@pytest.mark.parametrize("shared", [1000, 2000])
def test_shared_samples_are_measured_and_allowed_for(mrash, shared):
    people = population()
    split_study(people, [slice(2000), slice(2000 - shared, 4000 - shared)])
    found = fit(ld="panel")
    summary = found["Y.BIG"].summary
    assert summary["noise_correlations"]["Y.SMALL"] == pytest.approx(shared / 2000, abs=0.15)
    assert "BIG and SMALL seem to share samples" in " ".join(summary["warnings"])
    if shared == 2000:  # The same people twice say no more than once.
        once = only(mrash_cli.fit(sumstats=STUDIES["BIG"], ld="panel"))
        assert found["Y"].sd.mean() == pytest.approx(once.sd.mean(), rel=0.25)
        assert r2(found["Y"], people) > r2(once, people) - 0.02


def test_one_locus_given_twice_gets_a_warning_but_two_studies_of_it_none(mrash):
    people = population()
    write_panel("panel", people.panel)
    for second, is_same in ((slice(2000), True), (slice(2000, None), False)):
        for name, rows in zip(STUDIES.values(), (slice(2000), second), strict=True):
            write_gwas(name, gwas_of(people.x[rows], people.y[rows]), slice(150))
        assert ("share samples" in " ".join(fit(ld="panel")["Y"].summary["warnings"])) == is_same


def test_a_study_of_one_locus_is_not_taken_to_hold_for_the_genome(people):
    small = people["SMALL"]
    top = np.abs(small.gwas["BETA"] / small.gwas["SE"]).argmax()
    write_gwas(STUDIES["SMALL"], small.gwas, np.abs(np.arange(len(small.gwas["SE"])) - top) < 15)
    found = fit()["Y.SMALL"]
    assert found.summary["warnings"] == [] and found.summary["sumstats"]["heritability"] < 0.2
    assert accuracy(found, small) == pytest.approx(accuracy(alone("BIG"), small), abs=0.3)


def test_studies_of_alternate_variants_are_fitted(mrash):
    people = population()
    write_panel("panel", people.panel)
    for k, name in enumerate(STUDIES.values()):
        write_gwas(name, gwas_of(people.x[k::2], people.y[k::2]), slice(k, None, 2))
    half = r2(only(mrash_cli.fit(sumstats=STUDIES["BIG"], ld="panel")), people)
    assert r2(fit(ld="panel")["Y"], people) > half


def test_huge_studies_are_not_taken_to_share_samples(mrash):
    people, rng = population(), np.random.default_rng(1)
    for name in STUDIES.values():
        write_gwas(name, large_gwas(people.x, people.x @ people.effects / 5, 200_000, rng))
    write_panel("panel", people.panel)
    found = fit(ld="panel")["Y"]
    assert "share samples" not in " ".join(found.summary["warnings"])
    assert r2(found, people) > 0.9


@pytest.mark.parametrize("lacking", ["most variants", "a chromosome"])
def test_variants_that_a_study_lacks_get_weights_from_the_other(people, lacking):
    small = people["SMALL"]
    is_kept = np.arange(len(small.gwas["SNP"])) % 4 == 0
    write_gwas(
        STUDIES["SMALL"], small.gwas, small.gwas["CHR"] == 1 if "chr" in lacking else is_kept
    )
    model = model_of()
    found = model.traits["Y.SMALL"]
    assert found.summary["sumstats"]["n_untested"] > 300
    assert r2(found, small) > r2(alone("BIG"), small) - 0.03
    assert accuracy(found, small)[1] == pytest.approx(1, abs=0.2)
    ranks = mrash_cli.predict(model, bfile=write_panel("test", small.test)).percentile["Y.SMALL"]
    assert np.mean(np.abs(ranks - 50) > 40) == pytest.approx(0.2, abs=0.07)


def test_strands_alleles_units_and_the_order_of_chromosomes_change_nothing(people):
    expected = model_of(grid=[0])
    small, rng = people["SMALL"], np.random.default_rng(0)
    gwas = small.gwas | {"BETA": small.gwas["BETA"] / 50, "SE": small.gwas["SE"] / 50}
    write_gwas(STUDIES["SMALL"], gwas)
    is_swapped, is_flipped = rng.random((2, 900)) < 0.5
    bim = bim_of(900)
    for row, swapped, flipped in zip(bim, is_swapped, is_flipped, strict=True):
        row[4:] = ("TC" if flipped else "AG")[:: -1 if swapped else 1]
    order = np.roll(np.arange(900), 450)
    x = np.where(is_swapped, 2 - small.panel, small.panel)
    write_bed("small", x[:, order], bim=[bim[j] for j in order])
    test = write_panel("test", small.test)
    scores = [mrash_cli.predict(own, bfile=test).pred for own in (expected, model_of(grid=[0]))]
    for name, unit in (("Y", 1), ("Y.BIG", 1), ("Y.SMALL", 50)):
        assert_close(unit * scores[1][name], scores[0][name], 0.1)


def test_a_study_that_codes_the_trait_the_other_way_is_noticed_and_turned(mrash):
    people = written(ancestries(sizes=(4000, 3000)))
    small = people["SMALL"]
    write_gwas(STUDIES["SMALL"], small.gwas | {"BETA": -small.gwas["BETA"]})
    found = fit()
    assert "take SMALL as reversed" in found["Y"].summary["warnings"][0]
    assert accuracy(found["Y.SMALL"], small)[0] < -0.85 < 0.85 < accuracy(found["Y"], small)[0]


def test_each_study_has_its_own_checks_and_options(mrash, people):
    big, small = (own.gwas for own in people.values())
    write_gwas(STUDIES["BIG"], big | {"N": None, "SE": np.append(-1, big["SE"][1:])})
    write_gwas(STUDIES["SMALL"], small | {"N": None, "BETA": None, "SLOPE_X": small["BETA"]})
    write_panel("both", np.vstack([own.panel for own in people.values()]))
    for k, name in enumerate(STUDIES):
        write_rows(f"{name}.keep", [[f"s{i}"] * 2 for i in range(500 * k, 500 * k + 500)])
    words = [*FILES[:3], "--ld", "both", "--keep", "BIG=BIG.keep", "--keep", "SMALL=SMALL.keep"]
    words += ["--columns", "SMALL=beta=SLOPE_X,a1=EA", "--n", "BIG=6000"]
    assert "Study SMALL: The summary statistics give no sample size" in mrash(
        "fit", *words, status=2
    )
    assert "Warning" not in mrash("fit", *words, "--n", 600)
    traits = read_json("mrash.summary.json")["traits"]
    assert [own["n_samples"] for own in traits.values()] == [6600, 6000, 600]
    assert list(traits) == ["y", "y.BIG", "y.SMALL"]
    assert traits["y.BIG"]["sumstats"]["dropped"]["se_not_positive"] == 1
    table = read_tsv("mrash.sumstats.tsv")
    assert list(table)[-1] == "STUDY" and table["REASON"][0] == "se_not_positive"
    assert list(table["STUDY"]).count("SMALL") == len(small["SNP"])


def test_exchanged_panels_are_named(mrash, people):
    words = [*FILES[:4], "BIG=small", "SMALL=big", "--dry-run"]
    printed = mrash("fit", *words)
    assert "Study SMALL: The allele frequencies differ from the panel's" in printed
    assert "Study SMALL: Its frequencies fit the panel of BIG" in printed


def test_studies_on_other_variants_are_refused(people):
    gwas = people["BIG"].gwas
    for name, chromosome in (("BIG", 1), ("SMALL", 2)):
        write_gwas(STUDIES[name], gwas, gwas["CHR"] == chromosome)
        mrash_cli.store_ld(f"chr{chromosome}", bfile="big", chr=chromosome)
    for panels in ({"BIG": "chr1", "SMALL": "chr2"}, "big"):
        with pytest.raises(InputError, match="chromosomes of one study all take the same name"):
            fit(ld=panels)


def test_files_with_one_name_are_chromosomes_and_stored_ld_is_the_same(mrash, people):
    expected = fit(grid=[0])
    gwas = people["SMALL"].gwas
    parts = [write_gwas(f"small.chr{k}.tsv", gwas, gwas["CHR"] == k) for k in (1, 2)]
    mrash("ld", "--bfile", "small", "--out", "stored")
    found = fit(grid=[0], sumstats=STUDIES | {"SMALL": parts}, ld=["big", "SMALL=stored"])
    for name, own in expected.items():
        assert_close(found[name].beta, own.beta, 0.02)


def test_the_folder_of_prscsx_serves_each_study_by_its_name(mrash, people):
    h5py = pytest.importorskip("h5py")
    flips = np.random.default_rng(0).choice([-1, 1], (2, 900))
    frequencies = np.array([own.panel.mean(0) / 2 for own in people.values()])
    frequencies *= np.abs(frequencies - 0.5) < 0.49
    Path("ref").mkdir()
    header = "CHR SNP BP A1 A2 FRQ_BIG FRQ_SMALL FLP_BIG FLP_SMALL"
    rows = [[c, name, at, a1, a2] for c, name, _, at, a1, a2 in bim_of(900)]
    rows = [[*row, *frequencies[:, j], *flips[:, j]] for j, row in enumerate(rows)]
    write_rows("ref/snpinfo_mult_1kg_hm3", [header.split(), *rows])
    for k, (name, own) in enumerate(people.items()):
        (folder := Path(f"ref/ldblk_1kg_{name.lower()}")).mkdir()
        for chromosome in (1, 2):
            with h5py.File(folder / f"ldblk_1kg_chr{chromosome}.hdf5", "w") as file:
                for number, block in enumerate(np.arange(900).reshape(2, 5, -1)[chromosome - 1], 1):
                    block = block[frequencies[k, block] > 0]
                    file[f"blk_{number}/ldblk"] = np.corrcoef((own.panel * flips[k])[:, block].T)
                    file[f"blk_{number}/snplist"] = [b"rs%d" % j for j in block]
    found, expected = fit(ld="ref"), fit()
    assert found["Y"].summary["warnings"] == []
    for name, own in people.items():
        assert r2(found[f"Y.{name}"], own) > r2(expected[f"Y.{name}"], own) - 0.02
    with pytest.raises(InputError, match="Study OTHER: .*several references.* --ld OTHER="):
        fit(ld="ref", sumstats={"BIG": STUDIES["BIG"], "OTHER": STUDIES["SMALL"]})


def test_annotations_and_draws(people):
    small = people["SMALL"]
    is_marked = (small.effects != 0) | (np.arange(900) % 10 == 0)
    write_rows("marks", [["ID", "MARK"], *([f"rs{j}", int(m)] for j, m in enumerate(is_marked))])
    model = model_of(annot="marks", draws=60)
    assert model.traits["Y.BIG"].summary["enrichment"]["MARK"]["log_odds"] > 1
    assert r2(model.traits["Y.SMALL"], small) > r2(fit()["Y.SMALL"], small) + 0.02
    found = mrash_cli.predict(model, bfile=write_panel("test", small.test))
    for name in ("Y", "Y.SMALL"):
        errors = found.score[name] - small.test @ small.effects
        assert np.mean(found.score_sd[name]) == pytest.approx(errors.std(), rel=0.35)
        assert 0.6 < found.reliability[name].mean() < 1


def test_diseases_give_risks_in_each_population(mrash):
    people = written(ancestries(sizes=(4000, 3000)))
    for name, own in people.items():
        is_case = own.y > np.quantile(own.y, 0.8)
        with np.errstate(all="ignore"):
            gwas = gwas_of(own.x, 1.0 * is_case)
        write_gwas(STUDIES[name], gwas | {"N": None}, np.abs(gwas["EAF"] - 0.5) < 0.49)
    counts = {"n_cases": {"BIG": 800, "SMALL": 600}, "n_controls": ["BIG=3200,SMALL=2400"]}
    model = model_of(prevalence=0.2, **counts)
    assert all(own.is_log_odds for own in model.traits.values())
    for name, own in people.items():
        risks = mrash_cli.predict(model, bfile=write_panel("test", own.test)).pred[f"Y.{name}"]
        assert risks.mean() == pytest.approx(0.2, abs=0.03)
        assert np.corrcoef(risks, own.test @ own.effects)[0, 1] > 0.75


@pytest.mark.parametrize("sweeps", [3, 25, 150])
def test_a_resumed_fit_is_the_same_with_any_threads(mrash, people, sweeps):
    mrash("fit", *FILES, "--out", "whole", "--threads", 1)
    with stopping_after(sweeps):
        mrash("fit", *FILES, status=143)
    assert "other inputs" in mrash("fit", *FILES, "--resume", "--maf", 0.3, status=2)
    assert "Resuming" in mrash("fit", *FILES, "--resume", "--threads", 2)
    assert_close(column("mrash.coef.tsv", "BETA"), column("whole.coef.tsv", "BETA"))
    assert not list(Path().glob("*checkpoint*"))


def test_the_other_commands_accept_the_model(mrash, people):
    pytest.importorskip("matplotlib")
    small = people["SMALL"]
    assert "Warning" not in mrash("fit", *FILES)
    assert list(read_tsv("mrash.correlations.tsv")["OTHER"]) == ["y.SMALL", "y.BIG"]
    assert "Warning" not in mrash("predict", "--bfile", write_panel("test", small.test))
    assert np.isnan(column("mrash.pred.tsv", "PERCENTILE", "y")).all()
    noise = 2 * np.random.default_rng(0).normal(size=500)
    write_table("y.txt", y=(small.test - small.test.mean(0)) @ small.effects + noise, other=noise)
    for names, count in (([], 3), (["--pheno-name", "y.SMALL"], 1), (["--pheno-name", "other"], 3)):
        mrash("evaluate", "--pred", "mrash", "--pheno", "y.txt", "--bootstrap", 0, *names)
        found = read_json("mrash.evaluate.json")["traits"]
        assert len(found) == count and (found["y.SMALL"]["r2"] > 0.4) == ("other" not in names)
    mrash("report", "--pheno", "y.txt")
    page = Path("mrash.report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("correlations plot", "sumstats plot", "mixed or unknown"))
    mrash("export", "--format", "plink")
    assert_close(
        column("mrash.y.SMALL.weights.tsv", "BETA"), column("mrash.coef.tsv", "BETA", "y.SMALL")
    )
    mrash(
        "fit",
        "--bfile",
        "test",
        "--pheno",
        "y.txt",
        "--pheno-name",
        "y",
        "--borrow",
        "mrash",
        "--out",
        "b",
    )
    assert sum(read_json("b.summary.json")["traits"]["y"]["borrowed"].values()) > 0.5


def test_one_named_study_has_both_traits_and_a_path_is_never_split(mrash, people):
    expected = alone("BIG")
    for ending in ("bed", "bim", "fam"):
        shutil.copy(f"big.{ending}", f"maf=1.{ending}")
    shutil.copy(STUDIES["BIG"], "n=6000.tsv")
    assert_close(only(mrash_cli.fit(sumstats="n=6000.tsv", ld="maf=1")).beta, expected.beta)
    found = fit(sumstats="BIG=n=6000.tsv", ld="BIG=maf=1")
    assert list(found) == ["Y", "Y.BIG"]
    assert_close(found["Y.BIG"].beta, expected.beta)


def test_a_configuration_file_may_have_tables_by_study(mrash, people):
    Path("fit.toml").write_text(
        'ld = ["big", "SMALL=small"]\nn = {SMALL = 600}\n'
        '[sumstats]\nBIG = "y.big.tsv"\nSMALL = ["y.small.tsv"]\n[columns.BIG]\na1 = "EA"\n'
    )
    assert "Study SMALL" in mrash("fit", "--config", "fit.toml", "--dry-run")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sumstats A=a B=b --ld A=r", "Study B has no panel. Give --ld B=PANEL"),
        ("--sumstats A=a B=b --ld A=r C=r", "study C, but no --sumstats has that name"),
        ("--sumstats A=a b --ld r", "--sumstats b has no name"),
        ("--sumstats a --ld A=r", "study A, but no --sumstats has that name"),
        ("--sumstats A=a B=b --ld r --n C=100", "--n is given for a study C"),
        ("--sumstats A=a B=b --ld r --n A=10,000", "--n must be a number"),
        ("--sumstats A=a B=b --ld r --grid 0,1 --fix-pi 0.5,0.5", "leave out --fix-pi"),
        ("--sumstats A=a B=b --ld r --joint", "fitted together if each has a name"),
        ("--sumstats A=a B=b --ld r", "Study A: --ld r: no such panel"),
    ],
)
def test_wrong_names_are_refused_at_once(mrash, words, message):
    assert message in mrash("fit", *words.split(), status=2)
