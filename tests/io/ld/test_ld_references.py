"""Every kind of reference gives the same band, which is that of plain NumPy."""

from pathlib import Path

import numpy as np
import pytest
from gwas_data import bim_of, marginal, matrix_of, write_gwas, write_panel
from support import (
    FIXTURES,
    SMALL,
    assert_close,
    column,
    genotypes,
    imputed,
    read_bed,
    sample_ids,
    trait,
    vcf_records,
    write_bed,
    write_described_parquet,
    write_rows,
    write_vcf,
)

from mrash_cli import InputError
from mrash_cli.engine.ld.band import empty_band, taper
from mrash_cli.engine.parallel import Team
from mrash_cli.io.ld import stored
from mrash_cli.options import resolve
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.gwas.references import open_reference

X, BIM = genotypes(61, 300, linkage=0.95, missing=0.02), bim_of(300)
SOME = np.flatnonzero(np.random.default_rng(0).random(300) < 0.6)


def read(ld, rows=None, **options):
    options = resolve(FitOptions, {"sumstats": "unread", "ld": ld} | options)
    reference = open_reference(options, *options.studies())
    rows = np.arange(len(reference.variants)) if rows is None else rows
    with Team(2) as team:
        dosages = reference.dosages(rows, team)
        assert reference.choose_window(rows, np.zeros(len(rows)), team).all()
        band = empty_band(len(rows), reference.width(rows))
        reference.fill(band, rows, team)
    return matrix_of(band, len(rows)), dosages.mean[rows], reference


def expected(window_length, x=X):
    places = np.arange(300) + window_length * (np.arange(300) >= 150)
    return np.corrcoef(imputed(x).T) * taper(np.abs(places - places[:, None]) / window_length)


@pytest.mark.parametrize("rows", [np.arange(300), SOME, np.array([149, 150]), np.array([7])])
def test_stored_and_computed_ld_are_the_same_for_any_variants(mrash, monkeypatch, rows):
    monkeypatch.setattr(stored, "_VALUES_PER_BATCH", 5000)
    mrash("ld", "--bfile", write_panel("g", X), "--out", "ref")
    r, mean, reference = read("ref", rows)
    assert_close(r, expected(reference.window_length)[np.ix_(rows, rows)], 1e-4)
    assert_close(mean, np.nanmean(X, axis=0)[rows])
    computed, _, panel = read("g", rows)
    assert_close(computed, r, 1e-4)
    assert reference.decay == panel.decay and reference.decay.linked[0] > 0.5


def test_a_file_of_format_1_opens_whole_and_serves_a_fit(mrash):
    """Release 1.1.0 wrote it, from the small cohort. Never regenerate it."""
    path, x = FIXTURES / "format1.ld.arrow", imputed(read_bed(SMALL))
    r, mean, reference = read(path)
    assert_close(r, read(SMALL, ld_window=32)[0], 1e-4)
    assert_close(mean, x.mean(0))
    assert (reference.n_samples, reference.window_length) == (203, 32)
    varies = x.std(0) > 0
    listed = reference.variants.take(varies).to_table().to_pydict()
    beta, se = marginal(x[:, varies], trait(x))
    columns = {"SNP": listed["ID"], "EA": listed["A1"], "NEA": listed["A2"], "BETA": beta, "SE": se}
    write_gwas("y.tsv", columns)
    assert "run mrash ld again" in mrash("fit", "--sumstats", "y.tsv", "--n", 203, "--ld", path)
    assert np.abs(column("mrash.coef.tsv", "BETA")).max() > 0.1


@pytest.mark.parametrize("kind", ["vcf", "parquet", "centred", "unsorted", "parts", "stored parts"])
def test_any_form_of_panel_gives_the_same_ld(mrash, kind):
    x, order = X, np.random.default_rng(1).permutation(300)
    order = np.append(0, order[order > 0])  # Chromosomes keep the order in which they appear.
    if kind == "vcf":
        pytest.importorskip("cyvcf2")
        ld = write_vcf("g.vcf", vcf_records(x, BIM))
    elif kind == "parquet":
        x = X * 0.9 + 0.05
        ld = write_described_parquet("g.parquet", x, BIM)
    elif kind == "centred":
        ld = write_described_parquet("g.parquet", x - 1, BIM)
    elif kind == "unsorted":
        ld = write_bed("g", x[:, order], bim=[BIM[j] for j in order])
    else:
        ld = [write_bed(f"g{k}", x[:, k : k + 150], bim=BIM[k : k + 150]) for k in (0, 150)]
    options = {"ld_window": 50}
    if kind == "stored parts":
        for prefix in ld:
            mrash("ld", "--bfile", prefix, "--ld-window", 50, "--out", prefix)
        options = {}
    r, mean, _ = read(ld, **options)
    assert_close(r, expected(50, x), 1e-4)
    assert_close(mean, np.nanmean(x, axis=0))


def test_a_panel_too_large_for_memory_is_read_from_scratch(mrash):
    r, _, reference = read(write_panel("g", X), SOME, ld_window=50, memory="1K")
    assert_close(r, expected(50)[np.ix_(SOME, SOME)], 1e-4)
    assert reference.held_bytes == 0


def test_ld_takes_the_filters_of_fit(mrash):
    write_rows("keep", [[name, name] for name in sample_ids(50)])
    filters = ["--keep", "keep", "--maf", 0.3, "--geno", 0.03, "--chr", 2, "--ld-window", "all"]
    mrash("ld", "--bfile", write_panel("g", X), *filters, "--dry-run")
    assert not list(Path().glob("mrash*"))
    mrash("ld", "--bfile", "g", *filters)
    frequency, gaps = np.nanmean(X[:50], axis=0) / 2, np.isnan(X[:50]).mean(0)
    kept = (np.abs(frequency - 0.5) <= 0.2 + 1e-9) & (gaps <= 0.03) & (np.arange(300) >= 150)
    r, _, reference = read("mrash.ld.arrow")
    assert reference.variants.id.to_pylist() == [f"rs{j}" for j in np.flatnonzero(kept)]
    assert_close(r, np.corrcoef(imputed(X[:50, kept]).T), 1e-4)


def test_a_damaged_or_newer_file_is_refused(mrash, monkeypatch):
    mrash("ld", "--bfile", write_panel("g", X), "--out", "ref")
    whole = Path("ref.ld.arrow").read_bytes()
    for damaged in (
        whole[:-50],
        b"",
        whole.replace(b"rs77", b"rs78", 1),
        whole.replace(b'"n_samples": 61', b'"n_samples": 91'),
        whole[:-5000] + bytes([whole[-5000] ^ 1]) + whole[-4999:],
    ):
        Path("bad.ld.arrow").write_bytes(damaged)
        with pytest.raises(InputError, match="bad.ld.arrow is damaged"):
            read("bad")
    monkeypatch.setattr(stored, "FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="newer than this mrash"):
        read("ref")


@pytest.mark.parametrize(
    ("ld", "options", "message"),
    [
        ("absent", {}, "no such panel"),
        (".", {}, "not a kind of reference"),
        (["ref", "g"], {}, "another reference too"),
        (["ref", "ref"], {}, "both hold chromosome"),
        ("ref", {"keep": "g.fam"}, "--keep is for a panel of genotypes"),
        ("ref", {"ld_window": 9}, "--ld-window is for a panel of genotypes"),
    ],
)
def test_references_that_make_no_sense_are_refused(mrash, ld, options, message):
    mrash("ld", "--bfile", write_panel("g", X), "--out", "ref")
    with pytest.raises(InputError, match=message):
        read(ld, **options)


@pytest.mark.parametrize("digits", [6, 1])
def test_prscs_blocks_become_a_band_without_negative_eigenvalues(tmp_path, digits):
    h5py = pytest.importorskip("h5py")
    x = imputed(X)
    whole, blocks = np.corrcoef(x.T), np.zeros((300, 300))
    for chromosome, edges in ((1, [0, 140, 150]), (2, [150, 300])):
        with h5py.File(tmp_path / f"ldblk_1kg_chr{chromosome}.hdf5", "w") as file:
            for number, own in enumerate(map(slice, edges, edges[1:]), 1):
                blocks[own, own] = file[f"blk_{number}/ldblk"] = whole[own, own].round(digits)
                file[f"blk_{number}/snplist"] = [row[1].encode() for row in BIM[own]]
    rows = [[*row[:2], *row[3:], f] for row, f in zip(BIM, x.mean(0) / 2, strict=True)]
    write_rows(tmp_path / "snpinfo_1kg_hm3", [["CHR", "SNP", "BP", "A1", "A2", "MAF"], *rows])
    r, mean, reference = read(tmp_path, SOME)
    fade = taper(np.abs(SOME - SOME[:, None]) / reference.window_length)
    assert_close(r, blocks[np.ix_(SOME, SOME)] * fade, 1e-4 if digits > 1 else 0.2)
    assert_close(mean, x.mean(0)[SOME])
    assert np.linalg.eigvalsh(read(tmp_path, ld_window="all")[0])[0] > -3e-3
