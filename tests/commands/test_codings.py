"""Dosages in any coding, and alleles counted either way, give the same numbers or a warning."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import (
    FIXTURES,
    assert_close,
    bim_rows,
    column,
    only,
    read_json,
    read_tsv,
    run_tool,
    sample_ids,
    trait,
    vcf_records,
    write_bed,
    write_described_parquet,
    write_parquet,
    write_rows,
    write_table,
    write_vcf,
)

from mrash_cli import InputError, fit, load_model, predict

RNG = np.random.default_rng(0)
FREQUENCY = RNG.uniform(0.05, 0.95, 120)
X = RNG.binomial(2, FREQUENCY, (150, 120)).astype(float)
Y = trait(X, polygenic=0.3)
SOME = np.arange(120) % 3 == 0
BIM = bim_rows(120)
SWAPPED = [[*row[:4], "G", "A"] if swap else row for row, swap in zip(BIM, SOME, strict=True)]
CODINGS = {"0 to 2": (0, 2), "-1 to 1": (-1, 1), "0 to 1": (0, 1), "0 to 4": (0, 4)}


def coded(x, name):
    low, high = CODINGS[name]
    return low + x * (high - low) / 2


@pytest.mark.parametrize("trained", CODINGS)
def test_every_coding_is_stored_swapped_converted_and_filtered(tmp_path, trained):
    path = write_described_parquet(tmp_path / "g.parquet", coded(X, trained))
    model = fit(y=Y, parquet=path, maf=0.2)
    assert str(model.coding) == trained and model.coding.certain
    kept = np.flatnonzero(np.abs(X.mean(0) - 1) <= 0.6 + 1e-9)
    assert only(model).rows.tolist() == kept.tolist()
    assert_close(model.coding.frequency(only(model).mean), X.mean(0)[kept] / 2, 1e-6)
    expected = coded(X, trained)[:, kept] @ only(model).beta
    for target in CODINGS:
        for n in (150, 1):
            x = coded(np.where(SOME, 2 - X, X)[:n], target)
            write_described_parquet(tmp_path / "new.parquet", x, SWAPPED)
            score = predict(model, parquet=tmp_path / "new.parquet").score["Y"]
            assert np.abs(score - expected[:n]).max() < 1e-9, (target, n)
    assert_close(predict(model, bfile=write_bed(tmp_path / "b", X)).score["Y"], expected, 1e-9)


def test_a_tetraploid_vcf_and_a_declared_triploid(tmp_path, caplog):
    for ploidy in (4, 3):
        x = RNG.binomial(ploidy, FREQUENCY, X.shape)
        model = fit(y=Y, parquet=write_described_parquet(tmp_path / "g.pq", x), ploidy=ploidy)
        new = np.where(SOME, ploidy - x, x)
        vcf = write_vcf(tmp_path / "g.vcf", vcf_records(new, SWAPPED, ploidy))
        parquet = write_described_parquet(tmp_path / "new.pq", new, SWAPPED)
        for files in ({"vcf": vcf}, {"parquet": parquet}):
            assert_close(predict(model, **files).score["Y"], x @ only(model).beta, 1e-9)
    assert not caplog.text
    with pytest.raises(InputError, match="Leave out --ploidy 2"):
        predict(model, vcf=vcf, ploidy=2)
    with pytest.raises(InputError, match="does not fit --ploidy 2"):
        fit(2 * X, Y, ploidy=2)


def test_rare_alleles_without_homozygotes_are_not_doubled(tmp_path):
    x = RNG.binomial(2, 0.02, (150, 120)).astype(float)
    model, new = fit(x, Y), np.minimum(x[:20], 1) * (RNG.random((20, 120)) < 0.5)
    assert_close(predict(model, new).score["Y"], new @ only(model).beta, 1e-9)
    assert not fit(np.minimum(x, 1), Y).coding.certain


def test_predictors_in_no_coding_can_not_be_swapped_or_filtered(tmp_path):
    x = (X - X.mean(0)) / X.std(0)
    model = fit(y=Y, parquet=write_described_parquet(tmp_path / "g.pq", x))
    assert model.coding is None
    with pytest.raises(InputError, match="no known coding"):
        predict(model, parquet=write_described_parquet(tmp_path / "new.pq", x, SWAPPED))
    with pytest.raises(InputError, match="--maf needs allele dosages"):
        fit(x, Y, maf=0.1)


def test_a_model_of_format_1_has_the_coding_of_its_files():
    assert str(load_model(FIXTURES / "format1.model.parquet").coding) == "0 to 2"


@pytest.mark.parametrize("trained", ["-1 to 1", "0 to 1"])
def test_an_export_is_for_dosages_from_0_to_2(mrash, trained):
    write_described_parquet("g.parquet", coded(X, trained))
    mrash("fit", "--parquet", "g.parquet", "--pheno", write_table("y.txt", Y=Y))
    assert f"coded {trained}" in mrash("export", "--format", "plink")
    assert_close(column("mrash.Y.afreq", "ALT_FREQS"), X.mean(0) / 2, 1e-6)
    arguments = ["--score", "mrash.Y.weights.tsv", 1, 2, 3, "header", "cols=+scoresums"]
    run_tool("plink2", "--bfile", write_bed("g", X), *arguments)
    theirs, ours = column("plink2.sscore", "SCORE1_SUM"), column("mrash.fitted.tsv", "SCORE")
    assert_close(theirs - theirs.mean(), ours - ours.mean(), 1e-4)


def test_files_without_alleles_get_a_count_of_reversed_frequencies(mrash):
    mrash("fit", "--parquet", write_parquet("g.pq", X), "--pheno", write_table("y.txt", Y=Y))
    assert "Warning" not in mrash("predict", "--parquet", "g.pq")
    reverse = np.abs(X.mean(0) - 1) > 0.5
    printed = mrash("predict", "--parquet", write_parquet("new.pq", np.where(reverse, 2 - X, X)))
    assert "must count the same allele" in printed
    assert f"reversed at {reverse.sum()} of 120 variants" in printed


def test_strands_of_palindromes_follow_flips_and_frequencies(mrash):
    bim = [[*row[:4], "A", "T" if j % 4 == 0 else "G"] for j, row in enumerate(BIM)]
    mrash("fit", "--bfile", write_bed("g", X, bim=bim), "--pheno", write_table("y.txt", Y=Y))
    other = {"A": "T", "T": "A", "G": "C"}
    for flips in (np.arange(120) == 1, np.ones(120, bool), np.arange(120) < 60):
        new = [
            [*v[:4], other[v[4]], other[v[5]]] if f else v for v, f in zip(bim, flips, strict=True)
        ]
        mrash("predict", "--bfile", write_bed("new", X, bim=new))
        status = np.array(read_tsv("mrash.match.tsv")["STATUS"])
        decided = status != "ambiguous"
        assert (status == np.where(flips, "flipped", "matched"))[decided].all()
        assert decided[np.abs(X.mean(0) - 1) > (0.3 if flips.sum() == 60 else -1)].all()
        known = np.where(decided, X, X.mean(0))
        assert_close(column("mrash.pred.tsv", "SCORE"), known @ column("mrash.coef.tsv", "BETA"))


@pytest.mark.parametrize(("trained", "target"), [(2, 1), (1, 2), (1, 1)])
def test_males_on_x_are_converted_if_their_sex_is_known(tmp_path, caplog, trained, target):
    male, on_x = np.arange(150) % 2 == 0, np.arange(120) >= 60
    haploid, copies = np.outer(male, on_x), RNG.binomial(1, FREQUENCY, X.shape)
    bims = [[["X" if row[0] == 2 else 1, *row[1:]] for row in bim] for bim in (BIM, SWAPPED)]
    old = np.where(haploid, trained * copies, X)
    new = np.where(haploid, target * np.where(SOME, 1 - copies, copies), np.where(SOME, 2 - X, X))
    for name, x, bim in (("old", old, bims[0]), ("new", new, bims[1])):
        write_bed(tmp_path / name, x, bim=bim)
        fam = [[i, i, 0, 0, 2 - m, -9] for i, m in zip(sample_ids(150), male, strict=True)]
        write_rows(tmp_path / f"{name}.fam", fam)
    model = fit(y=Y, bfile=tmp_path / "old")
    frequency = model.coding.frequency(only(model).mean, only(model).variants.on_x)
    assert np.abs(frequency - FREQUENCY).max() < 0.12
    assert_close(predict(model, bfile=tmp_path / "new").score["Y"], old @ only(model).beta, 1e-9)
    assert not caplog.text
    predict(model, parquet=write_described_parquet(tmp_path / "new.pq", new, bims[1]))
    assert "Males seem to be coded" in caplog.text


def test_a_trait_among_the_genotypes_is_left_out(mrash):
    columns = {f"v{j}": x for j, x in enumerate(X.T)} | {"IID": sample_ids(150)}
    pq.write_table(pa.table({"y": Y} | columns), "g.parquet")
    files = "--parquet", "g.parquet", "--pheno", write_table("y.txt", Y=Y)
    assert "name of a trait, left out of the fit: 'y'" in mrash("fit", *files)
    assert_close(column("mrash.coef.tsv", "BETA"), only(fit(X, Y)).beta, 1e-9)
    pq.write_table(pa.table({"height": Y} | columns), "g.parquet")
    assert "do not look like genotypes" in mrash("fit", *files, "--dry-run")


@pytest.mark.parametrize("code", [-1, 3, 5, 9])
def test_a_missing_code_is_named_by_the_warning_and_then_obeyed(mrash, code):
    x = np.where(RNG.random(X.shape) < 0.03, np.nan, X)
    marked, expected = np.nan_to_num(x, nan=code), only(fit(x, Y)).beta
    rows = [[name, *row] for name, row in zip(sample_ids(150), marked, strict=True)]
    write_rows("g.tsv", [["IID", *(f"v{j}" for j in range(120))], *rows])
    write_table("y.txt", Y=Y)
    for files in (["--parquet", write_parquet("g.pq", marked)], ["--matrix", "g.tsv"]):
        arguments = "fit", *files, "--pheno", "y.txt"
        assert f"--geno-missing-code={code}" in mrash(*arguments, "--dry-run")
        assert "Warning" not in mrash(*arguments, f"--geno-missing-code={code}")
        assert_close(column("mrash.coef.tsv", "BETA"), expected, 1e-9)
    assert read_json("mrash.summary.json")["coding"]["high"] == 2
    assert_close(only(fit(marked, Y, geno_missing_code=code)).beta, expected, 1e-9)
