"""--annot, as users give it."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import (
    UNAVERAGED,
    assert_close,
    column,
    genotypes,
    only,
    read_json,
    read_tsv,
    sample_ids,
    write_bed,
    write_rows,
    write_table,
)

from mrash_cli import fit

N, P = 500, 600
FILES = ["--bfile", "g", "--pheno", "y.txt", "--threads", 1]


def write_annotations(path="a.txt", rows=slice(None), **columns):
    table = list(zip([f"v{j}" for j in range(P)], *columns.values(), strict=True))
    return write_rows(path, [["ID", *columns], *table[rows]])


@pytest.fixture
def study(mrash):
    """Nearly all effects are in the tenth of the variants that is ``coding``."""
    rng, x = np.random.default_rng(0), genotypes(N, P, linkage=0.3)
    coding = 1 * (rng.random(P) < 0.1)
    beta = rng.normal(size=P) * (rng.random(P) < np.where(coding, 0.8, 0.01))
    beta /= np.std(x @ beta)
    y = x @ beta + 0.6 * rng.normal(size=N)
    write_bed("g", x)
    write_table("y.txt", Y=y)

    def error(*options):
        mrash("fit", *FILES, *options)
        return np.var(x @ (column("mrash.coef.tsv", "BETA") - beta))

    useless = {
        f"U{k}": rng.normal(size=P) if k % 2 else 1 * (rng.random(P) < 0.2) for k in range(99)
    }
    return SimpleNamespace(x=x, y=y, coding=coding, useless=useless, error=error)


def test_a_telling_annotation_is_found_among_a_hundred(study):
    without = study.error()
    assert (
        study.error("--annot", write_annotations(CODING=study.coding, **study.useless))
        < 0.8 * without
    )
    log_odds, se, ratio = (
        column("mrash.enrichment.tsv", key) for key in ("LOG_ODDS", "SE", "ENRICHMENT")
    )
    assert log_odds[0] > max(1.5, 2 * se[0]) and np.abs(log_odds[1:]).max() < 0.5
    assert_close(np.log(ratio), log_odds)


@pytest.mark.parametrize("count", [3, 99])
def test_useless_annotations_cost_little(study, count):
    file = write_annotations(**dict(list(study.useless.items())[:count]))
    assert study.error("--annot", file) < 1.05 * study.error()


def test_variants_that_the_file_lacks_count_as_average(study):
    study.error("--annot", write_annotations(rows=slice(100, None), CODING=study.coding))
    lacking = column("mrash.coef.tsv", "BETA")
    filled = np.where(np.arange(P) < 100, study.coding[100:].mean(), study.coding)
    study.error("--annot", write_annotations(CODING=filled))
    assert column("mrash.enrichment.tsv", "LOG_ODDS")[0] > 1
    assert_close(lacking, column("mrash.coef.tsv", "BETA"), 1e-3)


def test_regions_other_units_and_idle_columns_change_nothing(mrash, study):
    mrash(
        "fit",
        *FILES,
        "--annot",
        write_annotations(CODING=study.coding),
        *UNAVERAGED,
        "--out",
        "plain",
    )
    places = np.flatnonzero(study.coding)
    write_rows(
        "coding.bed", [[f"chr{1 + 2 * j // P}", 100 * j + 99, 100 * j + 100] for j in places]
    )
    write_annotations("small.txt", CODING=1e-9 * study.coding)
    write_annotations("large.txt", CODING=1e9 * (3 - study.coding))
    write_annotations("idle.txt", FLAT=np.ones(P), CODING=study.coding, AGAIN=study.coding)
    for file in ("coding.bed", "small.txt", "large.txt", "idle.txt"):
        printed = mrash("fit", *FILES, "--annot", file, *UNAVERAGED)
        assert_close(column("mrash.coef.tsv", "BETA"), column("plain.coef.tsv", "BETA"), 1e-3)
    assert "FLAT" in printed and "AGAIN (the same as CODING)" in printed
    assert read_tsv("mrash.enrichment.tsv")["ANNOTATION"] == ["CODING"]
    by_python = only(fit(bfile="g", pheno="y.txt", annot="coding.bed", average="off"))
    assert_close(by_python.beta, column("plain.coef.tsv", "BETA"), 1e-3)


def test_an_annotation_and_its_complement_do_as_well_as_one(study):
    one = study.error("--annot", write_annotations(CODING=study.coding))
    both = write_annotations(CODING=study.coding, OTHER=1 - study.coding)
    assert study.error("--annot", both) == pytest.approx(one, rel=0.1)


def test_with_only_constant_columns_the_fit_is_the_plain_one(study):
    assert study.error("--annot", write_annotations(FLAT=np.ones(P))) == study.error()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["ID", "A"], ["rs1", 0], ["rs2", 1]], "no variant in common"),
        ([["ID", "A"], ["v1", 0], ["v2", "high"], ["v3", 1]], "high"),
        ([["ID", "A"], ["v1", 0], ["v2", "inf"]], "infinite"),
        ([["ID"], ["v1"]], "a.txt"),
        ([], "a.txt"),
    ],
)
def test_a_bad_file_is_refused(mrash, cohort, rows, message):
    assert message in mrash("fit", *cohort.files, "--annot", write_rows("a.txt", rows), status=2)


def test_cv_gains_too(mrash, study):
    def r2(*options):
        mrash("cv", *FILES, "--folds", 3, "--average", "off", *options)
        return read_json("mrash.cv.json")["traits"]["Y"]["pooled"]["r2"]

    assert r2("--annot", write_annotations(CODING=study.coding)) > r2() + 0.02


def test_each_gene_has_its_own_enrichment_through_shards(mrash, study):
    header = ["#chr", "start", "end", "phenotype_id", *sample_ids(N)]
    genes = [[1, 14999, 15000, "A", *study.y], [2, 44999, 45000, "B", *study.y]]
    file = write_annotations(CODING=study.coding, SECOND=1 * (np.arange(P) > 450))
    options = ["--bfile", "g", "--pheno", write_rows("genes.bed", [header, *genes])]
    options += ["--cis-window", 15000, "--annot", file, "--threads", 1]
    mrash("fit", *options, "--out", "whole")
    assert column("whole.enrichment.tsv", "LOG_ODDS", "A")[0] > 0.5
    # In the window of A, SECOND is constant.
    assert read_json("whole.summary.json")["traits"]["A"]["enrichment"]["SECOND"] == {
        "log_odds": 0,
        "se": None,
    }
    for shard in (1, 2):
        mrash("fit", *options, "--shard", f"{shard}/2", "--out", f"part{shard}")
    mrash("merge", "part1", "part2")
    assert Path("mrash.enrichment.tsv").read_text() == Path("whole.enrichment.tsv").read_text()
    pytest.importorskip("matplotlib")
    mrash("report", "--pheno-name", "A", "--plots", "svg")
    assert Path("mrash.A.enrichment.svg").exists()
