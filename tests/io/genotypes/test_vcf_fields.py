"""Read depths, reference blocks, dosages in any field, and lists of IDs."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import bim_rows, read_dosages, run_tool, write_rows, write_vcf

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import open_genotypes
from mrash_cli.io.variants.annotations import read_annotations
from mrash_cli.io.variants.listing import read_bim, select_variants
from mrash_cli.io.variants.matching import match_variants
from mrash_cli.io.variants.wanted import Wanted

NAN = np.nan


def opened(folder, *lines, floats=(), **how):
    path = write_vcf(folder / "g.vcf", [line.split() for line in lines])
    declared = "".join(f'##FORMAT=<ID={k},Number=.,Type=Float,Description="">\n' for k in floats)
    path.write_text(path.read_text().replace("#CHROM", declared + "#CHROM"))
    return open_genotypes(vcf=[path], **how)


@pytest.mark.parametrize("field", ["AUTO", "GT"])
@pytest.mark.parametrize(
    ("keys", "read", "unread"),
    [
        ("DP", "10", "0"),
        ("AD", "0,7", "0,0"),
        ("AD:DP:GQ:PL", "0,0:5:0:0,0,0", "0,0:0:0:0,0,0"),
        ("AD:DP", "3,0:0", "0,0:."),
        ("PL", "0,3,40", "0,0,0"),
        ("DP:GP", "4:0,20,40", "0:0.2,13,30"),
    ],
)
def test_a_call_without_reads_is_missing(tmp_path, caplog, field, keys, read, unread):
    line = f"1 5 a A C . GT:{keys} 0/0:{read} 0/0:{unread} 0/1:{read} 0/0:. 0/0"
    assert_array_equal(
        read_dosages(opened(tmp_path, line, vcf_field=field))[:, 0], [0, NAN, 1, 0, 0]
    )
    assert not caplog.text


def test_a_single_likelihood_and_equal_probabilities_tell_nothing(tmp_path):
    lines = ["1 5 a A . . GT:PL 0/0:0 0/0:0", "1 6 b A C . GT:GP ./.:0.33,0.33,0.34 1/1:inf,50,0"]
    assert_array_equal(read_dosages(opened(tmp_path, *lines)).T, [[0, 0], [NAN, 2]])


def test_imputed_calls_and_dosages_stand_without_reads(tmp_path, caplog):
    found = opened(tmp_path, "1 5 a A C . GT:DP:DS 0/0:0:0.25 0/1:9:1 0/0:0:.")
    assert_array_equal(read_dosages(found)[:, 0], [0.25, 1, NAN])
    assert not caplog.text
    found = opened(tmp_path, "1 5 a A C . GT:DP 0/0:0 0/0:7", "1 6 b A C . GT:DP 1/1:0 0/1:7")
    assert read_dosages(found).tolist() == [[0, 2], [0, 1]] and "imputed" in caplog.text


@pytest.mark.parametrize(
    ("alt", "info", "keys", "read", "unread"),
    [
        ("<NON_REF>", "END=149", "GT:DP:GQ:MIN_DP", "0/0:30:60:20", "0/0:0:0:0"),
        ("<*>", "END=149", "GT:GQ:MIN_DP:PL", "0/0:50:30:0,90,900", "0/0:1:0:0,3,29"),
        (".", "END=149", "GT:DP", "0/0:8", "./.:3"),
        ("<*>", ".", "GT:LEN:DP", "0/0:60:8", "0/0:60:0"),
        ("T,<*>", ".", "GT:LEN:DP", "0/1:.:8", "0/0:60:0"),
    ],
)
def test_a_block_without_reads_is_a_gap(tmp_path, alt, info, keys, read, unread):
    wanted = Wanted(read_bim(write_rows(tmp_path / "m.bim", bim_rows(4))))
    lines = "1 5 a A C . GT 0/1 0/1", f"1 90 . C {alt} {info} {keys} {read} {unread}"
    (gap,) = opened(tmp_path, *lines, wanted=wanted).gaps()
    assert (gap.start, gap.end, gap.samples.tolist()) == (90, 149, [1])


def test_each_sample_has_its_own_length_and_info_may_hold_the_depth(tmp_path):
    wanted = Wanted(read_bim(write_rows(tmp_path / "m.bim", bim_rows(4))))
    lines = ["1 5 a A C . GT 0/1 0/1 0/1", "1 90 . C <*> . GT:DP:LEN 0/0:0:20 .:.:. 0/0:0:5"]
    lines += ["1 190 . C <*> END=210;MinDP=0 GT 0/0 0/0 0/0"]
    gaps = opened(tmp_path, *lines, wanted=wanted).gaps()
    found = sorted((gap.end, gap.samples.tolist()) for gap in gaps)
    assert found == [(94, [2]), (109, [0]), (210, [0, 1, 2])]


def listed(values):
    return ",".join(f"{value:.5g}" for value in np.ravel(values))


def genotype_chances(haplotypes):
    """In the order of the specification: sorted by the last allele, then by the one before."""
    ploidy, count = haplotypes.shape
    chances = {}
    for alleles in itertools.product(range(count), repeat=ploidy):
        key = tuple(sorted(alleles, reverse=True))
        chances[key] = chances.get(key, 0) + haplotypes[range(ploidy), alleles].prod()
    return np.array([chances[key] for key in sorted(chances)])


DOSAGE_FIELDS = {
    "HDS": lambda h: listed(h[:, 1:]),
    "AP": lambda h: listed(h[:, 1:]),
    "ADS": lambda h: listed(h[:, 1:]),
    "AP1:AP2": lambda h: ":".join(listed(own[1:]) for own in h),
    "EC": lambda h: listed(h.sum(0)[1:]),
    "GP": lambda h: listed(genotype_chances(h)),
}


@pytest.mark.parametrize("has_calls", [True, False])
@pytest.mark.parametrize("keys", DOSAGE_FIELDS)
@pytest.mark.parametrize(("ploidy", "alts"), [(2, "C"), (2, "C,G,T"), (1, "C,G"), (4, "C")])
def test_dosages_are_found_in_any_field(tmp_path, has_calls, keys, ploidy, alts):
    if ploidy > 2 and keys == "AP1:AP2":
        return
    haplotypes = np.random.default_rng(0).dirichlet(np.ones(alts.count(",") + 2), (5, ploidy))
    calls = ["|".join(map(str, h.argmax(1))) + ":" if has_calls else "" for h in haplotypes]
    cells = " ".join(
        call + DOSAGE_FIELDS[keys](h) for call, h in zip(calls, haplotypes, strict=True)
    )
    line = f"1 5 a A {alts} . {'GT:' * has_calls}{keys} {cells}"
    found = opened(tmp_path, line, floats=[keys], vcf_field="DS")
    assert_allclose(read_dosages(found), haplotypes.sum(1)[:, 1:], atol=1e-4)


def test_fields_that_hold_no_dosages_leave_the_calls(tmp_path):
    lines = "1 5 a A C . GT:GP 0/1:30,0.01,25 1/1:0,0,0", "1 6 b A C . GT:ADS:EC 0/1:14:7 1/1:9:9"
    assert read_dosages(opened(tmp_path, *lines)).T.tolist() == [[1, 2], [1, 2]]
    with pytest.raises(InputError, match="no DS field"):
        opened(tmp_path, *lines, vcf_field="DS")
    without_calls = opened(tmp_path, "1 5 a A C . GP 10,0.97,10 0,0,0")
    assert_allclose(read_dosages(without_calls)[:, 0], [1, NAN], atol=1e-3)
    with pytest.raises(InputError, match="'0|1:1.5,1.5'"):
        opened(tmp_path, "1 5 a A C . GT:HDS 0|1:1.5,1.5")


def test_haplotype_dosages_equal_those_of_plink(tmp_path):
    pytest.importorskip("pgenlib")
    h = np.random.default_rng(0).random((6, 20, 2)).round(2)
    cells = [" ".join(f"{a:.0f}|{b:.0f}:{a},{b}" for a, b in row) for row in h]
    lines = (f"1 {j + 1} v{j} A C . GT:HDS {row}" for j, row in enumerate(cells))
    found, out = opened(tmp_path, *lines, floats=["HDS"]), tmp_path / "p"
    run_tool("plink2", "--vcf", tmp_path / "g.vcf", "dosage=HDS", "--make-pgen", "--out", out)
    assert_allclose(read_dosages(found), read_dosages(open_genotypes(pfile=[out])), atol=1e-3)


def test_each_id_of_a_list_matches(tmp_path):
    model = read_bim(write_rows(tmp_path / "m.bim", bim_rows(12)))
    lines = [f"9 {j + 1} {'COSV1;' * (j % 2)}v{j}{';x' * (j % 3)} G A . GT 0/1" for j in range(12)]
    found = opened(tmp_path, *lines, wanted=Wanted(model)).variants
    assert match_variants(model, found).rows.tolist() == list(range(12))
    assert match_variants(found, model).rows.tolist() == list(range(12))
    assert select_variants(found, [write_rows(tmp_path / "ids", [["v5"]])]).tolist() == [5]
    table = write_rows(tmp_path / "a", [["ID", "X"], *([f"v{j}", j] for j in range(12))])
    assert read_annotations([table], found).values.tolist() == [list(range(12))]
