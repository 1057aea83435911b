"""predict --reference."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from gwas_data import bim_of, drifted_genotypes, write_panel
from support import (
    assert_close,
    column,
    read_tsv,
    vcf_records,
    write_bed,
    write_described_parquet,
    write_rows,
    write_vcf,
)

import mrash_cli

P, EACH, TRAITS = 3000, 200, 8


@cache
def continents():
    """Three ancestries, half of each as a panel, and a model that is fitted on the first alone."""
    rng = np.random.default_rng(0)
    cohorts = drifted_genotypes([2 * EACH + 300, 2 * EACH, 2 * EACH], P, rng, fst=0.15)
    x = cohorts[0][2 * EACH :]
    y = x @ rng.normal(size=(P, TRAITS))
    panels, tests = ([own[at : at + EACH] for own in cohorts] for at in (0, EACH))
    return SimpleNamespace(
        x=x, y=y + y.std(0) * rng.normal(size=y.shape), panels=panels, tests=tests
    )


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    prefix = write_panel(tmp_path_factory.mktemp("training") / "g", continents().x)
    return mrash_cli.fit(y=continents().y, bfile=prefix, grid=[0], polygenic=0.5)


@pytest.fixture
def people(mrash):
    write_panel("panel", np.vstack(continents().panels))
    return continents()


def adjusted(model, x, **options):
    options = {"bfile": write_panel("test", x), "reference": "panel"} | options
    return np.array(list(mrash_cli.predict(model, **options).z_adjusted.values()))


def assert_standard(z, share=0.15):
    """For traits x samples."""
    assert np.sqrt(np.mean(z.mean(1) ** 2)) < share + 0.05
    assert z.std(1).mean() == pytest.approx(1, abs=share)


def test_each_ancestry_has_a_tenth_above_the_ninetieth_percentile(model, people, caplog):
    found = mrash_cli.predict(
        model, bfile=write_panel("t", np.vstack(people.tests)), reference="panel"
    )
    assert not [record for record in caplog.records if record.levelname == "WARNING"]

    def high(ranks):
        return (np.array(list(ranks.values())).reshape(TRAITS, 3, EACH) > 90).mean(2)

    assert np.abs(high(found.percentile) - 0.1).max() > 0.15
    assert np.abs(high(found.percentile_adjusted).mean(0) - 0.1).max() < 0.03
    for name, z in found.z_adjusted.items():
        for k, panel in enumerate(people.panels):  # Against each ancestry's own mean and SD.
            scores, part = panel @ model.traits[name].beta, slice(k * EACH, (k + 1) * EACH)
            expected = (found.score[name][part] - scores.mean()) / scores.std()
            assert np.sqrt(np.mean((z[part] - expected) ** 2)) < 0.2


def test_people_of_mixed_ancestry_are_placed_fairly_without_a_warning(model, people, caplog):
    rng = np.random.default_rng(1)
    from_first = rng.random((2, EACH, P // 30)).repeat(30, 2) < rng.random((EACH, 1))
    gametes = []
    for k, is_first in enumerate(from_first):  # Each is one of two haplotypes, at a guess.
        parents = np.where(is_first, *(np.roll(own, k, 0) for own in people.tests[:2]))
        gametes.append(rng.binomial(1, parents / 2))
    z = adjusted(model, sum(gametes).astype(float))
    assert np.sqrt(np.mean(z.mean(1) ** 2)) < 0.2 and "--reference (" not in caplog.text


def test_one_sample_alone_gets_the_same_in_any_format_and_coding(mrash, model, people):
    x = np.vstack(people.tests)
    expected = adjusted(model, x)[:, 250]
    mrash_cli.save_model(model, "m.model.parquet")
    bim = [[*row[:4], "C", "T"] for row in bim_of(P)]  # The other allele, on the other strand.
    write_vcf("one.vcf", vcf_records(2 - x[250:251], bim))
    panel = np.vstack(people.panels)
    for k, part in enumerate((slice(P // 2, None), slice(P // 2))):
        write_bed(f"panel{k}", 2 - panel[:, part], bim=bim[part])
    words = ["--model", "m", "--vcf", "one.vcf", "--reference", "panel0", "panel1"]
    assert "Warning" not in mrash("predict", *words)
    assert list(read_tsv("mrash.pred.tsv"))[-2:] == ["Z_ADJUSTED", "PERCENTILE_ADJUSTED"]
    assert_close(column("mrash.pred.tsv", "Z_ADJUSTED"), expected, 1e-3)


@pytest.mark.parametrize("lacking", ["the genotypes", "the panel", "calls", "the panel's calls"])
def test_absent_variants_leave_it_fair(model, people, lacking):
    rng = np.random.default_rng(2)
    x, kept = np.vstack(people.tests), np.flatnonzero(rng.random(P) < 0.8)
    options = {"min_overlap": 0.5}
    if lacking == "calls":
        x = np.where(rng.random((len(x), P // 30)).repeat(30, 1) < 0.15, np.nan, x)
        x[::2, : P // 3] = np.nan
        x[0] = np.nan
    elif lacking == "the panel's calls":
        write_panel("panel", np.where(np.arange(P) < P // 4, np.nan, np.vstack(people.panels)))
    elif lacking == "the panel":
        write_bed("panel", np.vstack(people.panels)[:, kept], bim=[bim_of(P)[j] for j in kept])
    else:
        options["extract"] = write_rows("list", [[f"rs{j}"] for j in kept])
    z = adjusted(model, x, **options)
    assert np.isnan(z[:, 0]).all() == (lacking == "calls")
    for part in np.split(z, 3, axis=1):
        assert_standard(part[:, 1:])


@pytest.mark.parametrize("known", [1, 2])
def test_an_ancestry_that_the_panel_lacks_gets_a_warning(model, people, caplog, known):
    write_panel("panel", np.vstack(people.panels[:known]))
    z = adjusted(model, np.vstack([people.tests[0], people.tests[2][:3]]))
    assert "3 samples are far from everyone in --reference ('s200" in caplog.text
    assert_standard(z[:, :EACH])


def test_an_ancestry_that_is_rare_in_the_panel_gets_a_warning(model, people, caplog):
    write_panel("panel", np.vstack([*people.panels[:2], people.panels[2][:12]]))
    adjusted(model, np.vstack([people.tests[0], people.tests[2][:3]]))
    assert "3 samples are of an ancestry that few people in --reference have" in caplog.text


def test_dosages_that_vary_too_little_get_a_warning(model, people, caplog):
    x = people.tests[1]
    path = write_described_parquet("ds.parquet", (0.75 * x + 0.25 * x.mean(0))[:4], bim_of(P))
    mrash_cli.predict(model, parquet=path, reference="panel")
    assert "4 samples are less variable than the people of --reference" in caplog.text


def test_a_region_of_strong_ld_is_not_taken_for_ancestry(model, people):
    rng = np.random.default_rng(3)
    x = np.vstack([people.panels[0], people.tests[0]])
    x[:, :300] = rng.binomial(2, 0.5, (len(x), 1))
    write_panel("panel", x[:EACH])
    z = adjusted(model, x[EACH:])
    for own, trait in zip(z, model.traits.values(), strict=True):
        assert np.corrcoef(own, x[EACH:] @ trait.beta)[0, 1] > 0.999


def test_a_panel_that_can_not_serve_is_refused(mrash, model, people):
    mrash_cli.save_model(model, "mrash.model.parquet")
    words = ["predict", "--bfile", write_panel("test", people.tests[0]), "--reference"]
    assert "--reference: absent is neither" in mrash(*words, "absent", status=2)
    assert "only 10 samples" in mrash(*words, write_panel("few", people.panels[0][:10]), status=2)
    write_bed("part", people.panels[0][:, :100], bim=bim_of(P)[:100])
    assert "--reference: Overlap for trait" in mrash(*words, "part", status=2)
    assert "Telling ancestry needs" in mrash(*words, "part", "--min-overlap", 0, status=2)
