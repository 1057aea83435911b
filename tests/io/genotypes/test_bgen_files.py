import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import genotypes, read_dosages, run_tool, sample_ids, vcf_records, write_bed, write_vcf

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import open_genotypes
from mrash_cli.io.variants.wanted import Wanted

bgen = pytest.importorskip("bgen")
X = genotypes(23, 30, missing=0.05)


def exported(folder, *options):
    source = write_bed(folder / "g", X)
    run_tool("plink2", "--bfile", source, "--export", *options, "ref-first", "--out", source)
    return folder / "g.bgen", folder / "g.sample"


def written(path, variants, n=2, named=True):
    """With an index. A variant is its alleles, probabilities and further arguments."""
    with bgen.BgenWriter(str(path), n, [f"s{i}" for i in range(n)] * named) as file:
        for j, (alleles, rows, more) in enumerate(variants):
            rows = np.array(rows, float)
            file.add_variant(f"v{j}", f"rs{j}" if j % 2 else "", "01", j + 1, alleles, rows, **more)
    return path


@pytest.mark.parametrize("options", [["bgen-1.2", "bits=8"], ["bgen-1.3"], ["bgen-1.2", "bits=3"]])
def test_plinks_export_reads_as_its_bed(tmp_path, options):
    path, sample = exported(tmp_path, *options)
    found, bed = open_genotypes(bgen=[path], sample=[sample]), open_genotypes([tmp_path / "g"])
    assert found.variants == bed.variants and found.samples.iid == bed.samples.iid
    assert_array_equal(read_dosages(found), X)


def test_phased_calls_and_haploid_males_from_plink(tmp_path):
    records = vcf_records(X[:2, :2])
    records = [[*records[0][:7], "0|1", "1|1"], ["X", *records[1][1:7], "1", "0|1"]]
    (tmp_path / "sex").write_text("#IID SEX\ns0 1\ns1 2\n")
    source, out = write_vcf(tmp_path / "g.vcf", records), tmp_path / "g"
    arguments = ["--vcf", source, "--update-sex", tmp_path / "sex", "--out", out]
    run_tool("plink2", *arguments, "--export", "bgen-1.2", "ref-first")
    found = open_genotypes(bgen=[f"{out}.bgen"], sample=[f"{out}.sample"])
    assert read_dosages(found).tolist() == [[1, 2], [2, 1]] and found.male.tolist() == [True, False]


def test_several_alleles_and_other_ploidies(tmp_path):
    nan = np.nan
    variants = [
        (["A", "C", "G"], [[0, 0, 0, 0, 1, 0], [0, 0.2, 0.8, 0, 0, 0]], {}),
        (["A", "C"], [[0.2, 0.8, nan], [0, 1, 0]], {"ploidy": np.uint8([1, 2])}),
        (["A", "C"], [[0, 1, 0.4, 0.6], [nan] * 4], {"phased": True}),
    ]
    found = open_genotypes(bgen=[written(tmp_path / "g.bgen", variants)])
    assert found.variants.id.to_pylist() == ["v0", "v0", "rs1", "v2"]
    assert_allclose(read_dosages(found), [[1, 1, 1.6, 1.6], [1.8, 0, 1, nan]], atol=1e-5)
    tetraploid = [(["A", "C"], [[0, 0, 0, 1, 0], [0, 1, 0, 0, 0]], {"ploidy": 4})]
    found = open_genotypes(bgen=[written(tmp_path / "t.bgen", tetraploid)])
    assert found.ploidy == 4 and read_dosages(found).tolist() == [[3], [1]]


def test_the_index_lists_the_wanted_variants_and_must_be_the_files_own(tmp_path):
    calls = np.nan_to_num(X).astype(int)
    variants = [(["G", "A"], np.eye(3)[column], {}) for column in calls.T]
    path = written(tmp_path / "g.bgen", variants, len(X))
    wanted = Wanted(open_genotypes(bgen=[path]).variants.take([9, 20]))
    found = open_genotypes(bgen=[path], wanted=wanted)
    assert_array_equal(read_dosages(found), calls[:, [0, 1, 2, 3, 9, 20]])
    written(tmp_path / "short.bgen", variants[:-1], len(X))
    shutil.copy(tmp_path / "short.bgen.bgi", tmp_path / "g.bgen.bgi")
    with pytest.raises(InputError, match="does not describe"):
        open_genotypes(bgen=[path])


def test_damage_is_refused(tmp_path):
    path, sample = exported(tmp_path, "bgen-1.2", "bits=8")
    whole = path.read_bytes()
    for data in (whole[:-3], whole[: len(whole) // 2], whole[:30], whole[:-12] + bytes(12)):
        path.write_bytes(data)
        with pytest.raises(InputError, match="g.bgen is damaged or cut short"):
            read_dosages(open_genotypes(bgen=[path], sample=[sample]))


def test_no_flipped_bit_changes_a_dosage(tmp_path):
    path, sample = exported(tmp_path, "bgen-1.2", "bits=8")
    whole = path.read_bytes()
    for at in range(len(whole) - 30, len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        try:
            found = read_dosages(open_genotypes(bgen=[path], sample=[sample]))
        except InputError as error:
            assert "variant 30" in str(error)
        else:
            assert_array_equal(found, X)


def test_the_samples_must_be_known(tmp_path):
    path, sample = exported(tmp_path, "bgen-1.2")
    lines = sample.read_text().splitlines(keepends=True)
    for kept, message in ((lines[:-1], "lists 22 samples"), (lines[:1] + lines[2:], "types")):
        sample.write_text("".join(kept))
        with pytest.raises(InputError, match=message):
            open_genotypes(bgen=[path], sample=[sample])
    nameless = written(tmp_path / "n.bgen", [(["A", "C"], np.eye(3)[:2], {})], named=False)
    with pytest.raises(InputError, match="--sample"):
        open_genotypes(bgen=[nameless])


def test_variants_that_share_a_position_keep_their_own_genotypes(tmp_path):
    dosages = np.random.default_rng(0).integers(3, size=(6, 8))
    with bgen.BgenWriter(str(tmp_path / "g.bgen"), 8, sample_ids(8)) as file:
        for j, row in enumerate(dosages):
            file.add_variant(
                f"v{j}", f"rs{9 - j}", "1", 5, ["A", "CGT"[-j % 3] * (j + 1)], np.eye(3)[row]
            )
    assert (tmp_path / "g.bgen.bgi").exists()
    found = open_genotypes(bgen=[tmp_path / "g.bgen"])
    by_id = dict(zip(found.variants.id.to_pylist(), read_dosages(found).T.tolist(), strict=True))
    assert by_id == {f"rs{9 - j}": row for j, row in enumerate(dosages.tolist())}


def test_a_release_of_the_library_that_swaps_them_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("importlib.metadata.version", lambda _: "1.9.11")
    with pytest.raises(InputError, match="needs bgen 1.10 or newer, not 1.9.11"):
        open_genotypes(bgen=[written(tmp_path / "g.bgen", [(["A", "C"], np.eye(3)[:2], {})])])
