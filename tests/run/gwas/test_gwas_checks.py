import numpy as np
import pytest
from gwas_data import accuracy, gwas_of, population, scores_of, write_gwas, write_panel
from support import column, genotypes, only, read_json, read_tsv, write_bed

import mrash_cli
from mrash_cli import InputError


def columns(**changes):
    return {name: values.copy() for name, values in population().gwas.items()} | changes


def fit(gwas, panel=None, rows=slice(None), **options):
    panel = write_panel("panel", population().panel if panel is None else panel)
    return only(mrash_cli.fit(sumstats=write_gwas("y.tsv", gwas, rows), ld=panel, **options))


def test_each_variant_is_listed_with_what_became_of_it(mrash):
    people, gwas = population(), columns()
    z, panel = gwas["BETA"] / gwas["SE"], people.panel.copy()
    strong, weak = int(np.argsort(np.abs(z))[-5]), 100 + int(np.abs(z[100:200]).argmin())
    gwas["BETA"][strong] *= -1
    gwas["BETA"][weak] = 12 * gwas["SE"][weak]
    gwas["SE"][1], gwas["SE"][2], gwas["N"][3] = 0, 4 * gwas["SE"][2], 200
    gwas["EAF"][4], gwas["NEA"][5], panel[:, 6] = 0.97, "C", 0
    gwas["SNP"][7], gwas["POS"][7] = "new", 5
    gwas["EA"][8], gwas["NEA"][8] = "T", "C"
    gwas = {name: np.append(values, values[[9, 10]]) for name, values in gwas.items()}
    gwas["BETA"][601] += 20 * gwas["SE"][601]
    printed = mrash("fit", "--sumstats", write_gwas("y.tsv", gwas), "--ld", write_panel("p", panel))

    table = read_tsv("mrash.sumstats.tsv")
    expected = {1: "se_not_positive", 2: "sd", 3: "sample_size", 4: "frequency", 5: "other_alleles"}
    expected |= {6: "rare_in_panel", 7: "not_in_panel", 8: "other_strand", 600: "duplicate"}
    expected |= dict.fromkeys([10, 601], "conflicting_duplicate")
    expected |= {strong: "sign_reversed", weak: "neighbours"}
    assert {j: why for j, why in enumerate(table["REASON"]) if why != "NA"} == expected
    assert [table["STATUS"][j] for j in (0, 1, 8, strong)] == [
        "used",
        "dropped",
        *["corrected"] * 2,
    ]
    assert column("mrash.sumstats.tsv", "Z_EXPECTED")[strong] == pytest.approx(z[strong], rel=0.25)
    assert "1 variant reversed" in printed and "2 variants dropped as repeated with" in printed
    about = read_json("mrash.summary.json")["traits"]["y"]["sumstats"]
    assert about["n_used"] == len(column("mrash.coef.tsv", "BETA")) == 602 - 11
    assert sum(about["dropped"].values()) == 11


def test_frequencies_settle_the_strand_of_palindromes(mrash):
    people, gwas = population(), columns()
    is_palindrome, is_flipped = np.arange(600) % 5 == 0, np.arange(600) % 2 == 0
    pairs = zip(gwas["CHR"], gwas["SNP"], gwas["POS"], is_palindrome, strict=True)
    bim = [[c, name, 0, at, "A", "T" if odd else "G"] for c, name, at, odd in pairs]
    gwas["EA"] = np.where(is_flipped, "T", "A")
    gwas["NEA"] = np.array(list("GCTA"))[2 * is_palindrome + is_flipped]
    write_bed("p", people.panel, bim=bim)
    found = only(mrash_cli.fit(sumstats=write_gwas("y.tsv", gwas), ld="p"))
    about = found.summary["sumstats"]
    assert list(about["corrected"]) == ["other_strand"] and list(about["dropped"]) == ["ambiguous"]
    assert about["dropped"]["ambiguous"] < 100 and accuracy(found, people)[0] > 0.93


def test_a_column_of_minor_allele_frequencies_does_no_harm(mrash):
    people, is_turned = population(), np.arange(600) % 3 == 0
    x, panel = (np.where(is_turned, 2 - part, part) for part in (people.x, people.panel))
    gwas = gwas_of(x, people.y)
    found = fit(gwas | {"EAF": np.minimum(gwas["EAF"], 1 - gwas["EAF"])}, panel)
    assert (found.summary["warnings"], found.summary["n_variants"]) == ([], 600)


def drifted(x):
    rng = np.random.default_rng(0)
    return np.where(rng.random(x.shape) < rng.uniform(0, 0.6, 600), rng.choice([0, 2], 600), x)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("build", "different genome builds"),
        ("overlap", "The overlap is poor"),
        ("ancestry", "as between ancestries"),
        ("top hits", "only the significant ones"),
        ("small n", "times the trait's variance"),
        ("small panel", "only 60 samples"),
    ],
)
def test_doubtful_studies_get_a_warning(mrash, fault, message):
    gwas, panel, rows = columns(), population().panel, slice(None)
    if fault == "build":
        gwas["POS"] += 33
    elif fault == "overlap":
        gwas["SNP"][200:], gwas["POS"][200:] = ".", gwas["POS"][200:] + 1
    elif fault == "top hits":
        rows = np.abs(gwas["BETA"] / gwas["SE"]) > 3
    elif fault == "small n":
        gwas["N"] //= 6
    else:
        panel = drifted(panel) if fault == "ancestry" else panel[:60]
    assert message in " ".join(fit(gwas, panel, rows).summary["warnings"])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("build", "Too little overlap.*genome build"),
        ("other allele", "reverse of the panel's"),
        ("signs", "do not follow the panel's LD"),
        ("no LD", "times the trait's variance"),
        ("tiny panel", "5 samples, too few"),
        ("constant panel", "No variant is left.*too rare"),
    ],
)
def test_hopeless_studies_are_refused(mrash, fault, message):
    gwas, panel = columns(), population().panel
    if fault == "build":
        gwas |= {"POS": gwas["POS"] + 33, "SNP": None}
    elif fault == "other allele":
        gwas["EA"], gwas["NEA"] = gwas["NEA"], gwas["EA"]
    elif fault == "signs":
        gwas["BETA"] *= np.random.default_rng(0).choice([-1, 1], 600)
    elif fault == "no LD":
        gwas, panel = gwas | {"N": gwas["N"] // 6}, np.random.default_rng(0).permuted(panel, axis=0)
    else:
        panel = panel[:5] if fault == "tiny panel" else 0 * panel
    with pytest.raises(InputError, match=message):
        fit(gwas, panel)


def test_effects_of_standardised_genotypes_are_not_taken_for_those_of_alleles(mrash):
    rng = np.random.default_rng(0)
    x = rng.binomial(2, rng.uniform(0.03, 0.5, 200), (2000, 200)) * 1.0
    y = x[:, :10].sum(1) + 2 * rng.normal(size=2000)
    gwas = gwas_of(x, y)
    found = fit(gwas | {name: gwas[name] * x.std(0) for name in ("BETA", "SE")}, x[:500])
    assert found.summary["effect_scale"] == "sd" and "not for one" in found.summary["warnings"][0]
    assert np.median(found.beta[:10]) * y.std() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("count", [1, 2, 65])
def test_a_few_variants_are_enough(mrash, count):
    people = population()
    rows = np.argsort(-np.abs(people.gwas["BETA"] / people.gwas["SE"]))[:count]
    assert accuracy(fit(columns(), rows=rows), people)[0] > 0.2


FAULTS = ("tiny panel", "wrong panel", "n", "signs", "huge effect", "duplicates", "blind trust")


@pytest.mark.parametrize("seed", range(24))
def test_under_stress_a_fit_ends_in_finite_weights_or_names_the_cause(mrash, seed):
    """Each fault by itself, and then random mixtures."""
    people, rng = population(), np.random.default_rng(seed)
    faults = FAULTS[seed : seed + 1] or rng.choice(FAULTS, rng.integers(2, 5), replace=False)
    x, panel, test, effects = (
        v.copy() for v in (people.x, people.panel, people.test, people.effects)
    )
    y, rows = people.y, np.arange(600)
    if "huge effect" in faults:  # It is tagged by 200 variants, and explains half of the trait.
        for part in (x, panel, test):
            part[:, 50:250] = np.where(
                rng.random((len(part), 200)) < 0.9, part[:, [50]], part[:, 50:250]
            )
        effects[50] += 5 / x[:, 50].std()
        y = y + x @ effects - people.x @ people.effects
    if "duplicates" in faults:
        for part in (x, panel, test):
            part[:, 400:420] = part[:, [400]]
        rows = np.append(rows, rng.choice(600, 200))
    gwas = gwas_of(x, y)
    if "n" in faults:
        gwas["N"] = gwas["N"] * rng.choice([1 / 3, 3])
    if "signs" in faults:
        gwas["BETA"] *= np.where(rng.random(600) < 0.05, -1, 1)
    if "wrong panel" in faults:
        panel = rng.permuted(panel, axis=0) if seed % 2 else genotypes(500, 600, 9, linkage=0.97)
    if "tiny panel" in faults:
        panel = panel[: rng.integers(15, 50)]
    try:
        found = fit(gwas, panel, rows, ld_trust=1 if "blind trust" in faults else "auto")
    except InputError as error:
        assert "panel" in str(error) and {"tiny panel", "wrong panel", "blind trust"} & set(faults)
        return
    assert all(np.isfinite(values).all() for values in found.numbers().values())
    scores, truth = scores_of(found, test), test @ effects
    if "blind trust" not in faults:
        assert np.corrcoef(scores, truth)[0, 1] > (0.4 if "wrong panel" in faults else 0.7)
        assert scores.std() < 2 * truth.std() or found.summary["warnings"]
