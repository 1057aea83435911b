"""Shards, genes and PredictDB."""

import gzip
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support import (
    assert_close,
    column,
    genotypes,
    imputed,
    only,
    read_json,
    read_tsv,
    sample_ids,
    trait,
    write_bed,
    write_rows,
    write_table,
)

from mrash_cli import fit, load_model, predict
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.scoring import uncertainty

CIS = ["--bfile", "g", "--pheno", "genes.bed", "--covar", "z.txt", "--cis-window", 1000]
# Variant j stands at 100 (j + 1): on chromosome 1 up to variant 74, then on chromosome 2.
WINDOWS = {"A": np.arange(9, 30), "B'x": np.arange(20, 40), "C": np.arange(89, 110)}


@pytest.fixture
def genes(mrash, cohort):
    cohort.z = np.random.default_rng(0).normal(size=(203, 2))
    cohort.genes = {name: trait(cohort.x[:, own], 2) for name, own in WINDOWS.items()}
    cohort.genes["C"][:11] = np.nan
    rows = [
        ["#chr", "start", "end", "phenotype_id", *sample_ids(203)],
        ["chr1", 1999, 2000, "A", *cohort.genes["A"]],
        ["chr1", 3000, 3001, "B'x", *cohort.genes["B'x"]],
        ["chr1", 3000, 3001, "FLAT", *np.ones(203)],
        ["chr2", 9999, 10000, "C", *cohort.genes["C"]],
        ["chr9", 1, 2, "FAR", *cohort.y],
    ]
    write_rows("genes.bed", rows)
    write_rows(
        "z.txt", [["id", *sample_ids(203)], ["PC1", *cohort.z[:, 0]], ["PC2", *cohort.z[:, 1]]]
    )
    return cohort


def test_the_budget_knows_that_large_genes_get_no_exact_spectrum(mrash):
    x = genotypes(1500, 1200)
    write_bed("g", x, bim=[[1, f"v{j}", 0, j + 1, "A", "G"] for j in range(1200)])
    header = ["#chr", "start", "end", "phenotype_id", *sample_ids(1500)]
    write_rows("genes.bed", [header, ["chr1", 600, 601, "A", *trait(x)]])

    def least_megabytes(*options):
        words = "fit", "--bfile", "g", "--pheno", "genes.bed", "--cis-window", 1000, "--dry-run"
        return int(re.search(r"would do is (\d+)M", mrash(*words, *options))[1])

    cheapest = least_megabytes("--spectrum", "estimated", "--average", "off")
    assert least_megabytes() == cheapest < least_megabytes("--spectrum", "exact") - 50


@pytest.mark.parametrize("threads", [1, 2])
def test_each_gene_is_fitted_on_its_window_and_failures_are_recorded(mrash, genes, threads):
    mrash("fit", *CIS, "--threads", threads)
    model = load_model("mrash")
    assert list(model.traits) == list(WINDOWS)
    skipped = read_json("mrash.summary.json")["skipped"]
    assert "constant" in skipped["FLAT"] and "no variant" in skipped["FAR"]
    assert "starts from zero" in mrash("fit", *CIS, "--init", "mrash", "--out", "again")
    assert "overwrite" in mrash("fit", *CIS, "--init", "mrash", status=2)
    mrash("predict", "--bfile", "g")
    for name, own in WINDOWS.items():
        alone = only(fit(genes.x[:, own], genes.genes[name], genes.z))
        assert model.traits[name].variants.id.to_pylist() == [f"v{j}" for j in own]
        assert_close(model.traits[name].beta, alone.beta, 1e-9)
        score = np.where(np.isnan(genes.x[:, own]), alone.mean, genes.x[:, own]) @ alone.beta
        assert_close(column("mrash.pred.tsv", "SCORE", name), score, 1e-9)


def assert_merges_into_one_run(mrash, arguments, count):
    mrash("fit", *arguments, "--out", "one")
    for index in range(1, count + 1):
        mrash("fit", *arguments, "--shard", f"{index}/{count}", "--out", f"part{index}")
    mrash("merge", *(f"part{index}" for index in range(count, 0, -1)), "--out", "all")
    for kind in ("coef", "prior", "fitted"):
        assert Path(f"all.{kind}.tsv").read_bytes() == Path(f"one.{kind}.tsv").read_bytes()
    expected = read_json("one.summary.json")
    expected["options"]["out"] = "all"
    assert read_json("all.summary.json") == load_model("all").summary() == expected


def test_shards_of_genes_merge_even_if_one_fits_nothing(mrash, genes):
    assert_merges_into_one_run(mrash, CIS, 5)


def test_shards_of_cv_merge(mrash, genes):
    for out, shard in (("one", []), ("a", ["--shard", "1/2"]), ("b", ["--shard", "2/2"])):
        mrash("cv", *CIS, "--folds", 2, *shard, "--out", out)
    mrash("merge", "b", "a.cv.json", "--out", "all")
    assert Path("all.cv.tsv").read_bytes() == Path("one.cv.tsv").read_bytes()
    expected = read_json("one.cv.json")
    expected["options"]["out"] = "all"
    assert read_json("all.cv.json") == expected
    assert "2/2 is missing" in mrash("merge", "a", status=2)


def test_shards_of_traits_merge_and_wrong_sets_are_refused(mrash, cohort):
    traits = {f"T{k}": trait(cohort.x, seed=k) for k in range(7)}
    traits["T2"][:40] = np.nan
    write_table("y.txt", **traits)
    assert_merges_into_one_run(mrash, cohort.files, 3)
    mrash("fit", *cohort.files, "--shard", "3/3", "--maf", 0.01, "--out", "other_options")
    mrash("fit", *cohort.files, "--shard", "1/2", "--out", "other_count")
    cohort.x[0, 1] = np.nan if cohort.x[0, 1] == 1 else 1
    mrash(
        "fit",
        "--bfile",
        write_bed("h", cohort.x),
        "--pheno",
        "y.txt",
        "--shard",
        "3/3",
        "--out",
        "other_call",
    )
    traits["T0"][0] += 1
    write_table("y.txt", **traits)
    mrash("fit", *cohort.files, "--shard", "3/3", "--out", "other_data")
    Path("part3.fitted.tsv").write_text("changed")
    refusals = {
        (): "Shard 3/3 is missing",
        ("part2",): "Shard 2/3 is given twice",
        ("one",): "not a shard",
        ("other_options",): "different inputs",
        ("other_data",): "different inputs",
        ("other_call",): "different inputs",
        ("other_count",): "one of 2 shards",
        ("part3",): "was not written with",
    }
    for last, message in refusals.items():
        assert message in mrash("merge", "part1", "part2", *last, status=2)
    assert not Path("mrash.model.parquet").exists()


def test_predictdb_names_variants_by_place_and_warns_of_numeric_genes(mrash, genes):
    rows = [["#chr", "start", "end", "phenotype_id", *sample_ids(203)]]
    write_rows("genes.bed", [*rows, ["chr1", 1999, 2000, 7157, *genes.genes["A"]]])
    mrash("fit", *CIS)
    printed = mrash("export", "--format", "predictdb", "--genome-build", "GRCh38")
    assert "All gene IDs are numbers" in printed
    with closing(sqlite3.connect("mrash.db")) as database:
        first = database.execute("SELECT rsid, varID FROM weights").fetchone()
    assert first == ("v9", "chr1_1000_G_A_b38")


def test_each_genes_draws_are_scored_on_its_own_window(mrash, genes, monkeypatch):
    mrash("fit", *CIS, "--draws", 10, "--average", "off")
    monkeypatch.setattr(uncertainty, "_VARIANTS", 8)
    found = predict("mrash", bfile="g").score_sd
    for name, fitted in load_model("mrash").traits.items():
        errors = (genes.x[:, WINDOWS[name]] - fitted.mean) @ fitted.draws.T
        is_called = ~np.isnan(errors[:, 0])
        assert_close(found[name][is_called], np.sqrt(np.mean(errors[is_called] ** 2, axis=1)))


def test_predictdb_reads_no_more_for_more_genes(mrash, genes, monkeypatch):
    rows = [["chr1", 1999, 2000, f"G{k}", *genes.genes["A"]] for k in range(4)]
    write_rows("genes.bed", [["#chr", "start", "end", "phenotype_id", *sample_ids(203)], *rows])
    mrash("fit", *CIS, "--average", "off")
    blocks, counts = Genotypes.blocks, []

    def counting(self, rows, max_bytes):
        counts[-1] += len(rows)
        return blocks(self, rows, max_bytes)

    monkeypatch.setattr(Genotypes, "blocks", counting)
    for chosen in (["--pheno-name", "G0"], []):
        counts.append(0)
        mrash("export", "--format", "predictdb", *chosen)
    assert counts[0] == counts[1] > 0


def test_predictdb_holds_the_weights_covariances_and_performance(mrash, genes):
    mrash("fit", *CIS)
    mrash("cv", *CIS)
    mrash("cv", *CIS, "--maf", 0.1, "--out", "other")
    assert "differ in --maf" in mrash("export", "--format", "predictdb", "--cv", "other")
    assert "differ" not in mrash("export", "--format", "predictdb", "--bfile", "g")
    with closing(sqlite3.connect("mrash.db")) as database:
        weights = database.execute(
            "SELECT gene, rsid, ref_allele, eff_allele, weight FROM weights"
        ).fetchall()
        extra = database.execute(
            'SELECT gene, "n.snps.in.model", "pred.perf.R2", "pred.perf.pval", "pred.perf.qval" '
            "FROM extra"
        ).fetchall()
    coef = read_tsv("mrash.coef.tsv")
    assert weights == list(
        zip(*map(coef.get, ("TRAIT", "ID", "A2", "A1")), map(float, coef["BETA"]), strict=True)
    )
    pooled = read_json("mrash.cv.json")["traits"]
    for gene, count, r2, p, q in extra:
        assert count == len(WINDOWS[gene]) and 0 <= p <= q < 1e-6
        assert r2 == pytest.approx(pooled[gene]["pooled"]["partial_correlation"] ** 2)
    compressed = Path("mrash.covariances.txt.gz").read_bytes()
    assert compressed[3:8] == bytes(5)  # The header's flags and time: no name, and no date.
    header, *lines = map(str.split, gzip.decompress(compressed).decode().splitlines())
    covariance = np.cov(imputed(genes.x).T)
    expected = [(gene, a, b) for gene, own in WINDOWS.items() for a in own for b in own if a <= b]
    assert header == ["GENE", "RSID1", "RSID2", "VALUE"]
    assert [line[:3] for line in lines] == [[gene, f"v{a}", f"v{b}"] for gene, a, b in expected]
    assert_close(
        [float(line[3]) for line in lines], [covariance[a, b] for _, a, b in expected], 1e-8
    )
