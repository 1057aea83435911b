import gzip
import logging
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import genotypes, read_dosages, run_tool, vcf_records, write_vcf

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import open_genotypes
from mrash_cli.io.variants.wanted import Wanted

seeded = settings(derandomize=True, deadline=None, max_examples=80, database=None)
NAN = np.nan


def opened(folder, *lines, **how):
    return open_genotypes(vcf=[write_vcf(folder / "g.vcf", [x.split() for x in lines])], **how)


def converted(source, form, *index):
    if form == "bcf":
        pytest.importorskip("cyvcf2")
    path = source.with_name(f"converted.{form}")
    run_tool("bcftools", "view", "-Ob" if form == "bcf" else "-Oz", "-o", path, source)
    if index:
        run_tool("bcftools", "index", *index, path)
    return path


@seeded
@given(st.integers(1, 6), st.integers(1, 12), st.integers(1, 5), st.integers(0, 999))
def test_any_calls_are_counted(tmp_path_factory, ploidy, n_alts, n, seed):
    rng = np.random.default_rng(seed)
    alleles = rng.integers(-1 if seed % 2 else 0, n_alts + 1, (n, ploidy))
    alleles[0] = np.abs(alleles[0])
    tail = rng.choice(["", ":7"])
    calls = [
        rng.choice(["/", "|"]).join(map(str, row)).replace("-1", ".") + tail for row in alleles
    ]
    alts = ",".join("A" + "C" * k for k in range(1, n_alts + 1))
    found = opened(tmp_path_factory.mktemp("vcf"), f"1 5 r A {alts} . GT:DP {' '.join(calls)}")
    counts = (alleles[..., None] == np.arange(1, n_alts + 1)).sum(1)
    assert_array_equal(read_dosages(found), np.where((alleles < 0).any(1)[:, None], NAN, counts))
    assert found.ploidy == ploidy


@seeded
@given(st.lists(st.floats(0, 2), min_size=1, max_size=5), st.sampled_from(["g", ".3f", "e", "E"]))
def test_any_spelling_of_a_dosage_is_read(tmp_path_factory, dosages, style):
    cells = [format(dosage, style) for dosage in dosages]
    found = opened(tmp_path_factory.mktemp("vcf"), f"1 5 r A C . DS {' '.join(cells)}")
    assert_allclose(read_dosages(found)[:, 0], list(map(float, cells)), 1e-6, 1e-30)


@seeded
@given(st.integers(1, 200), st.integers(0, 6), st.text("\t\n\r:,./|012-ena#\0", max_size=4))
def test_a_damaged_vcf_is_read_or_refused(tmp_path_factory, back, cut, junk):
    folder = tmp_path_factory.mktemp("vcf")
    opened(folder, "1 5 r A C,G . GT:DS 0/2:0,1 .:. 1|1:2,0", "X 6 . A C . GT 1 0/1 0/0")
    text = (folder / "g.vcf").read_text()
    (folder / "g.vcf").write_text(text[:-back] + junk + text[len(text) - back + cut :])
    try:
        found = open_genotypes(vcf=[folder / "g.vcf"])
    except InputError as error:
        assert "g.vcf" in str(error)
    else:
        assert not (read_dosages(found) > found.ploidy + 0.05).any()


def test_dosages_beat_calls_unless_told_otherwise(tmp_path):
    lines = "1 5 a A C . GT:DS 0/1:0.75 1/1 0/1:. ./.:0.5", "1 6 b A C . GT 0/1 0/. . 1/1"
    calls = [1, NAN, NAN, 2]
    assert_array_equal(read_dosages(opened(tmp_path, *lines)).T, [[0.75, 2, 1, 0.5], calls])
    found = opened(tmp_path, *lines, vcf_field="GT")
    assert_array_equal(read_dosages(found).T, [[1, 2, 1, NAN], calls])
    with pytest.raises(InputError, match="no DS field"):
        opened(tmp_path, lines[1], vcf_field="DS")


def test_haploid_calls_count_twice_among_diploid_ones(tmp_path):
    lines = ["1 5 a A C . GT 0/1 0/0", "X 5 b A C . GT:DS 1:0.75 0/1:1", "Y 5 c A C . GT 1 ."]
    found = opened(tmp_path, *lines)
    assert_array_equal(read_dosages(found).T, [[1, 0], [1.5, 1], [2, NAN]])
    assert found.male.tolist() == [True, False]
    assert read_dosages(opened(tmp_path, lines[2]))[0] == 2
    assert opened(tmp_path, "1 5 a A C . GT 1 0").ploidy == 1


@pytest.mark.parametrize("form", ["vcf.gz", "bcf"])
def test_records_are_split_as_bcftools_splits_them(tmp_path, form):
    found = opened(
        tmp_path,
        "1 5 a A C,G . GT 1/2 0|2 ./.",
        "1 9 b CTT GTT,C,CTA . GT 1/3 2/2 0/3",
        "1 20 . A <NON_REF> END=90 GT 0/0 0/0 0/0",
        "1 95 c A T,<NON_REF> . GT 0/1 0/0 1/1",
    )
    assert [tuple(row.values()) for row in found.variants.to_table().to_pylist()][2:] == [
        *(("1", 9, "b", "G", "C"), ("1", 9, "b", "C", "CTT")),
        *(("1", 11, "b", "A", "T"), ("1", 95, "c", "T", "A")),
    ]
    run_tool("bcftools", "norm", "-m-", "-o", tmp_path / "split.vcf", tmp_path / "g.vcf")
    lines = run_tool("bcftools", "query", "-f", "%ALT[ %GT]\n", tmp_path / "split.vcf").splitlines()
    calls = [line.split()[1:] for line in lines if not line.startswith("<")]
    expected = [[NAN if "." in call else call.count("1") for call in row] for row in calls]
    assert_array_equal(read_dosages(found).T, expected)
    other = open_genotypes(vcf=[converted(tmp_path / "g.vcf", form)])
    assert other.variants == found.variants
    assert_array_equal(read_dosages(other).T, expected)


def test_dosages_equal_those_of_plink(tmp_path):
    pytest.importorskip("pgenlib")
    out = tmp_path / "d"
    run_tool("plink2", "--dummy", 70, 50, 0.1, "acgt", "dosage-freq=0.5", "--seed", 1, "--out", out)
    run_tool("plink2", "--pfile", out, "--export", "vcf", "bgz", "vcf-dosage=DS", "--out", out)
    expected = read_dosages(open_genotypes(pfile=[out]))
    assert_allclose(read_dosages(open_genotypes(vcf=[f"{out}.vcf.gz"])), expected, atol=1e-3)


@pytest.fixture
def long_vcf(tmp_path):
    x = genotypes(40, 3000, missing=0.02, linkage=0)
    bim = [[f"chr{1 + j // 1500}", f"v{j}", 0, 1 + 997 * j, "A", "G"] for j in range(3000)]
    return x, write_vcf(tmp_path / "g.vcf", vcf_records(x, bim))


@pytest.mark.parametrize(("form", "index"), [("vcf.gz", "-t"), ("vcf.gz", "-c"), ("bcf", "-c")])
def test_an_index_gives_just_the_wanted_variants(long_vcf, caplog, form, index):
    caplog.set_level(logging.INFO)
    (x, source), rows = long_vcf, [0, 16, 17, 700, 1499, 1500, 2222, 2999]
    path = converted(source, form, index)
    some = open_genotypes(vcf=[source]).variants.take(rows)
    found = open_genotypes(vcf=[path], wanted=Wanted(some))
    assert "through its index" in caplog.text
    named = np.flatnonzero(np.isin(found.variants.id.to_pylist(), some.id.to_pylist()))
    assert found.variants.take(named) == some and len(found.variants) <= len(rows) + 4
    assert_array_equal(read_dosages(found, named), x[:, rows])
    moved = type(some)(some.chromosome, some.position + 5, some.id, some.a1, some.a2)
    by_id = open_genotypes(vcf=[path], wanted=Wanted(moved))
    assert set(some.id.to_pylist()) <= set(by_id.variants.id.to_pylist())


def test_the_index_of_another_file_is_passed_over(long_vcf):
    x, source = long_vcf
    path = converted(source, "vcf.gz", "-t")
    some = open_genotypes(vcf=[source]).variants.take([0, 1, 2, 3, 900, 2900])
    source.write_text(source.read_text().replace("\t.\tGT", "\tlonger\tGT"))
    converted(source, "vcf.gz")
    os.utime(f"{path}.tbi")
    found = open_genotypes(vcf=[path], wanted=Wanted(some))
    assert_array_equal(read_dosages(found), x[:, [0, 1, 2, 3, 900, 2900]])


@pytest.mark.parametrize("form", ["vcf.gz", "bcf"])
def test_a_compressed_file_that_is_cut_or_damaged_is_refused(long_vcf, form):
    path = converted(long_vcf[1], form)
    whole, middle = path.read_bytes(), path.stat().st_size // 2
    for data in (whole[:-28], whole[:middle], whole[:middle] + bytes(9) + whole[middle + 9 :]):
        path.write_bytes(data)
        with pytest.raises(InputError, match="cut short"):
            open_genotypes(vcf=[path])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t1/1\n", "\n", "line 9: expected 11 fields"),
        ("\t1/1\n", "\t1/1\t0/0\n", "line 9: expected 11 fields"),
        ("\t1/1\n", "\t1", "line 9: the file ends within"),
        ("1/1", "1/2", "line 9: sample 's1' has '1/2'"),
        ("0/1:1", "0/1:2.5", "line 8: sample 's0' has '0/1:2.5'"),
        ("\t6\t", "\tsix\t", "line 9: the position 'six'"),
        ("\tGT\t", "\tPL\t", "line 9: FORMAT is 'PL'"),
        ("#CHROM", "CHROM", "no #CHROM line"),
        ("s1", "s0", "both 's0'"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    opened(tmp_path, "1 5 a A C . GT:DS 0/1:1 0/0:0", "1 6 b A C . GT 0/0 1/1")
    path = tmp_path / "g.vcf"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        open_genotypes(vcf=[path])


def test_windows_text_and_plain_gzip(tmp_path):
    expected = read_dosages(opened(tmp_path, "1 5 a A C . GT 0/1 1/1", "1 6 b A C . GT 0/0 1/1"))
    text = Path(tmp_path / "g.vcf").read_text().replace("\n", "\r\n")
    for data in (
        text.encode("utf-8-sig"),
        text.encode("utf-16"),
        gzip.compress(text[:-2].encode()),
    ):
        (tmp_path / "other").write_bytes(data)
        assert_array_equal(read_dosages(open_genotypes(vcf=[tmp_path / "other"])), expected)
