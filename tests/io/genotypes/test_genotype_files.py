import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mrash_cli.errors import InputError, ResourceError
from mrash_cli.io.genotypes import array_genotypes, open_genotypes, transpose

SMALL = Path(__file__).parents[2] / "fixtures" / "small"
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def calls(variants=9, samples=7, seed=0):
    rng = np.random.default_rng(seed)
    return rng.choice([0, 1, 2, np.nan], (variants, samples), p=[0.4, 0.3, 0.27, 0.03])


def write_bed(prefix, dosages, ids=None, sample_major=False, padding=0):
    data = bytearray([0x6C, 0x1B, not sample_major])
    for record in dosages.T if sample_major else dosages:
        codes = [{2: 0, 1: 2, 0: 3}.get(value, 1) for value in record] + [padding] * 3
        for start in range(0, len(record), 4):
            data.append(sum(codes[start + place] << 2 * place for place in range(4)))
    Path(f"{prefix}.bed").write_bytes(data)
    ids = ids or [f"s{number}" for number in range(dosages.shape[1])]
    Path(f"{prefix}.fam").write_text("".join(f"0 {iid} 0 0 0 -9\n" for iid in ids))
    Path(f"{prefix}.bim").write_text(
        "".join(f"1 v{j} 0 {j + 1} A G\n" for j in range(len(dosages)))
    )
    return prefix


def dosages_of(genotypes, rows=None, max_bytes=64):
    rows = np.arange(len(genotypes.variants)) if rows is None else np.array(rows, dtype=np.int64)
    result = np.empty((0, len(genotypes.samples)))
    for block in genotypes.blocks(rows, max_bytes):
        values = block.values
        assert block.start == len(result) and values.flags.c_contiguous
        assert values.nbytes <= max_bytes or len(values) == 1
        if values.dtype == np.uint8:
            codes = (values[:, :, None] >> np.array([0, 2, 4, 6])) & 3
            values = np.array([2, np.nan, 1, 0])[codes.reshape(len(values), -1)]
        result = np.vstack([result, values[:, block.sample_rows]])
    return result


def parquet(path, columns, index=None, **options):
    metadata = index and {"pandas": json.dumps({"index_columns": index})}
    pq.write_table(pa.table(columns, metadata=metadata), path, **options)
    return open_genotypes(parquet=[path])


@seeded
@given(st.integers(1, 20), st.integers(1, 20), st.booleans(), st.integers(0, 3), st.data())
def test_bed_round_trip(tmp_path_factory, variants, samples, sample_major, padding, data):
    expected = calls(variants, samples)
    prefix = write_bed(tmp_path_factory.mktemp("bed") / "g", expected, None, sample_major, padding)
    rows = sorted(data.draw(st.sets(st.integers(0, variants - 1))))
    found = dosages_of(open_genotypes([prefix]), rows, data.draw(st.integers(1, 200)))
    assert_array_equal(found, expected[rows])


@seeded
@given(st.sampled_from([".bed", ".bim", ".fam"]), st.integers(0, 130), st.integers(0, 9), st.data())
def test_a_damaged_fileset_is_read_or_refused(tmp_path_factory, suffix, start, cut, data):
    prefix = write_bed(tmp_path_factory.mktemp("bed") / "g", calls())
    content = prefix.with_suffix(suffix).read_bytes()
    start %= len(content)
    junk = data.draw(st.binary(max_size=4) | st.text(' \t\n#"-.e1', max_size=4).map(str.encode))
    prefix.with_suffix(suffix).write_bytes(content[:start] + junk + content[start + cut :])
    try:
        genotypes = open_genotypes([prefix])
    except InputError as error:
        assert str(prefix) in str(error)
    else:
        assert dosages_of(genotypes).shape == (9, len(genotypes.samples))


@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        (".bed", lambda data: data[:-1], "expected 21 bytes.*found 20"),
        (".bed", lambda data: b"abc" + data[3:], "6c 1b 01, found 61 62 63"),
        (".bim", lambda data: data.split(b"\n", 1)[1], "expected 19 bytes.*found 21"),
        (".fam", lambda data: data.split(b"\n", 1)[1], "expected 12 bytes.*found 21"),
        (".fam", lambda data: data.replace(b"s1", b"s0"), "both '0 s0'"),
        (".fam", lambda data: data.replace(b"s1", b"s 1"), "line 2: expected 6 fields, found 7"),
    ],
)
def test_damage_is_named(tmp_path, suffix, damage, message):
    path = write_bed(tmp_path / "g", calls(9, 5)).with_suffix(suffix)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        open_genotypes([tmp_path / "g"])


def test_a_lost_fam_line_is_caught_even_if_the_size_fits(tmp_path):
    write_bed(tmp_path / "g", calls(200, 8), ids=list("abcdefg"))
    with pytest.raises(InputError, match="g.fam seems to lack a line"):
        open_genotypes([tmp_path / "g"])


def test_random_padding_is_not_taken_for_a_lost_line(tmp_path):
    data = calls(200, 8)
    data[:, 7] = np.random.default_rng(1).choice([0, 1, 2, np.nan], 200)
    write_bed(tmp_path / "g", data, ids=list("abcdefg"))
    assert_array_equal(dosages_of(open_genotypes([tmp_path / "g"])), data[:, :7])


@pytest.mark.parametrize("suffix", ["", ".bed", ".fam"])
def test_awkward_paths(tmp_path, suffix):
    prefix = write_bed(tmp_path / "my [1] data.v1.2", calls())
    genotypes = open_genotypes([f"{prefix}{suffix}"])
    assert_array_equal(dosages_of(genotypes), calls())
    assert genotypes.packed and genotypes.phenotype_path == Path(f"{prefix}.fam")


def test_files_are_joined_by_id(tmp_path, caplog):
    first, second = calls(5, 4), calls(6, 4, seed=1)
    write_bed(tmp_path / "1", first, list("abcd"))
    write_bed(tmp_path / "2", second, list("dzca"))
    (tmp_path / "2.bim").write_text("".join(f"2 w{j} 0 {j + 1} A G\n" for j in range(6)))
    genotypes = open_genotypes([tmp_path / "1", tmp_path / "2"])
    assert genotypes.samples.iid == ["a", "c", "d"]
    assert "'0 b'" in caplog.text and "'0 z'" in caplog.text
    expected = np.vstack([first[:, [0, 2, 3]], second[:, [3, 2, 0]]])
    assert_array_equal(dosages_of(genotypes, [1, 4, 5, 10]), expected[[1, 4, 5, 10]])
    with pytest.raises(InputError, match="given twice"):
        open_genotypes([tmp_path / "1", tmp_path / "1.bed"])


@pytest.mark.parametrize("fraction", [0, 0.1])
def test_a_large_row_group_is_turned_through_scratch_space(tmp_path, monkeypatch, fraction):
    monkeypatch.setattr(transpose, "SLAB_BYTES", 500)
    monkeypatch.setattr("mrash_cli.io.genotypes.parquet._STRIP_BYTES", 1500)
    dosages, rows = calls(100, 11), [0, 1, *range(5, 97, 2)]
    dosages[:, 7] += fraction
    columns = {f"s{sample}": values for sample, values in enumerate(dosages.T)}
    table = pa.table({"ID": [f"v{j}" for j in range(100)]} | columns)
    pq.write_table(table, tmp_path / "g.parquet", row_group_size=60)
    genotypes = open_genotypes(parquet=[tmp_path / "g.parquet"], scratch=str(tmp_path))
    assert_array_equal(dosages_of(genotypes, rows, max_bytes=400), dosages[rows])
    with pytest.raises(ResourceError, match="scratch space"):
        dosages_of(open_genotypes(parquet=[tmp_path / "g.parquet"], scratch=str(tmp_path / "no")))


def test_iterators_do_not_disturb_each_other(tmp_path):
    genotypes = open_genotypes([write_bed(tmp_path / "g", calls(300))])
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(dosages_of, [genotypes] * 4):
            assert_array_equal(found, calls(300))


@pytest.mark.parametrize("variant_rows", [False, True])
@pytest.mark.parametrize("kind", ["int8", "uint8", "bool", "int64", "float32", "float64"])
def test_parquet_layouts_and_types(tmp_path, kind, variant_rows):
    expected = np.minimum(calls(), 1) if kind == "bool" else calls()
    expected[2, 3] = np.nan
    stored = expected.T if variant_rows else expected
    columns = {str(j): pa.array(row, mask=np.isnan(row)).cast(kind) for j, row in enumerate(stored)}
    labels = {"ID" if variant_rows else "IID": np.arange(stored.shape[1])}
    genotypes = parquet(tmp_path / "g.parquet", labels | columns, row_group_size=4)
    assert genotypes.samples.iid == list("0123456")
    assert genotypes.variants.id.to_pylist() == list("012345678")
    for max_bytes in (1, 200, 10**6):
        assert_array_equal(dosages_of(genotypes, [1, 2, 3, 8], max_bytes), expected[[1, 2, 3, 8]])
    block = next(genotypes.blocks(np.arange(1), 100))
    assert block.values.dtype == (np.float64 if kind.endswith("64") else np.float32)


def test_parquet_keeps_extreme_values_and_variant_columns(tmp_path):
    columns = {"CHR": [1], "POS": [5], "ID": ["r"], "A1": ["A"], "a": [1e9 + 1e-3], "b": [1e-8]}
    genotypes = parquet(tmp_path / "g.parquet", columns)
    assert dosages_of(genotypes).tolist() == [[1e9 + 1e-3, 1e-8]]
    expected = {"CHR": "1", "POS": 5, "ID": "r", "A1": "A", "A2": None}
    assert genotypes.variants.to_table().to_pylist() == [expected]


@pytest.mark.parametrize(
    ("labels", "index"),
    [
        ({"__index_level_0__": ["5", "7"]}, ["__index_level_0__"]),
        ({"line": [5, 7]}, ["line"]),
        ({"IID": [5.0, 7.0], "__index_level_0__": [3, 9]}, ["__index_level_0__"]),
        ({}, [{"kind": "range", "name": "IID", "start": 5, "stop": 9, "step": 2}]),
        (
            {"IID": ["5", "7"], "PAT": [0, 0], "MAT": [0, 0], "SEX": [1, 2], "PHENOTYPE": [3, 4]},
            None,
        ),
    ],
)
def test_parquet_labels_are_never_variants(tmp_path, labels, index):
    genotypes = parquet(tmp_path / "g.parquet", {"v.1": [0, 2]} | labels, index)
    assert genotypes.samples.iid == ["5", "7"]
    assert dosages_of(genotypes).tolist() == [[0, 2]]


def test_parquet_with_very_many_columns(tmp_path):
    columns = dict.fromkeys(map(str, range(100_000)), pa.array([0, 1], pa.int8()))
    columns |= {"last": [2, 1], "IID": ["a", "b"]}
    genotypes = parquet(tmp_path / "g.parquet", columns, compression="none", write_statistics=False)
    assert dosages_of(genotypes, [7, 100_000]).tolist() == [[0, 1], [2, 1]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"IID": ["a", "b"], "v": [1, np.inf]}, "variant 'v' is infinite in sample 'b'"),
        ({"IID": ["a"], "v": ["AA"]}, "column 'v' holds string"),
        ({"IID": ["a", "a"], "v": [0, 1]}, "both 'a'"),
        ({"IID": ["a", None], "v": [0, 1]}, "row 2: no IID"),
        ({"v": [0, 1]}, "no IID column"),
        ({"IID": ["a"]}, "no variants"),
    ],
)
def test_bad_parquet(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        dosages_of(parquet(tmp_path / "g.parquet", columns))


def test_a_file_that_is_not_parquet():
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        open_genotypes(parquet=[f"{SMALL}.bim"])


def test_numpy_arrays(caplog):
    genotypes = array_genotypes(calls().T)
    assert (genotypes.samples.iid[1], genotypes.variants.id[1].as_py()) == ("1", "v1")
    assert_array_equal(dosages_of(genotypes), calls())
    coded = np.array([[0, -9]], dtype=np.int8)
    assert_array_equal(dosages_of(array_genotypes(np.ma.masked_less(coded, 0))), [[0], [np.nan]])
    assert dosages_of(array_genotypes(coded)).tolist() == [[0], [-9]]
    assert "holds -9 among dosages" in caplog.text
    for bad in ([1, 2], [["a"]], [[1], [1, 2]], [[np.inf]]):
        with pytest.raises(InputError):
            dosages_of(array_genotypes(bad))


def plink(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    command = [program, "--threads", "1", "--memory", "640", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)


@pytest.mark.parametrize("command", [["plink1.9", "--keep-allele-order"], ["plink2"]])
def test_plink_reads_and_writes_the_same_bed(tmp_path, command):
    source = write_bed(tmp_path / "g", calls(), sample_major=True)
    plink(*command, "--bfile", source, "--make-bed", "--out", tmp_path / "o")
    assert_array_equal(dosages_of(open_genotypes([tmp_path / "o"])), calls())


@pytest.mark.parametrize("options", [[], ["vzs"]])
def test_pgen_counts_alt(tmp_path, options):
    pytest.importorskip("pgenlib")
    source = write_bed(tmp_path / "g", calls())
    plink("plink2", "--bfile", source, "--make-pgen", *options, "--out", tmp_path / "o")
    genotypes = open_genotypes(pfile=[tmp_path / "o.pgen"])
    assert genotypes.variants == open_genotypes([source]).variants
    assert_array_equal(dosages_of(genotypes, [0, 3, 8]), calls()[[0, 3, 8]])
    psam = tmp_path / "o.psam"
    psam.write_text("".join(psam.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match="6 samples"):
        open_genotypes(pfile=[tmp_path / "o"])


def test_pgen_splits_and_trims_multiallelic_variants(tmp_path):
    pytest.importorskip("pgenlib")
    vcf = (
        "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b\n"
        "1 1 multi AT CT,A . . . GT 1/2 2/2\n1 2 plain A C . . . GT 1/1 ./.\n"
        "1 3 gap A C,G . . . GT ./. 0/1\n"
    )
    (tmp_path / "g.vcf").write_text(vcf.replace(" ", "\t"))
    plink("plink2", "--vcf", tmp_path / "g.vcf", "--make-pgen", "--out", tmp_path / "o")
    genotypes = open_genotypes(pfile=[tmp_path / "o"])
    assert genotypes.variants.a1.to_pylist() == ["C", "A", "C", "C", "G"]
    assert genotypes.variants.a2.to_pylist() == ["A", "AT", "A", "A", "A"]
    expected = [[1, 0], [1, 2], [2, np.nan], [np.nan, 1], [np.nan, 0]]
    assert_array_equal(dosages_of(genotypes), expected)


def test_plink_files_with_further_fields_or_other_companions(tmp_path, caplog):
    pytest.importorskip("pgenlib")
    source = write_bed(tmp_path / "g", calls(9, 3))
    plink("plink2", "--bfile", source, "--make-bpgen", "--out", tmp_path / "o")
    bim = tmp_path / "o.bim"
    bim.write_text(bim.read_text().replace("\n", "\textra\n"))
    assert_array_equal(dosages_of(open_genotypes(pfile=[tmp_path / "o"])), calls(9, 3))
    for psam in (
        "#IID SID SEX|a 1 1 x|a 2 1 y|b 0 2 z",
        "#IID\tSID\tSEX|a\t1\t1|a\t2\t1\tx\ty|b\t0\t2",
    ):
        (tmp_path / "o.psam").write_text(psam.replace("|", "\n"))
        genotypes = open_genotypes(pfile=[tmp_path / "o"])
        assert genotypes.samples.iid == ["a", "a_2", "b"] and genotypes.male.tolist() == [1, 1, 0]
        assert genotypes.variants == open_genotypes([source]).variants
    assert "differ only in SID" in caplog.text


@pytest.mark.parametrize("by_variant", [False, True])
def test_a_folder_of_parquet_parts(tmp_path, by_variant):
    expected, names = calls(9, 7), [f"v{j}" for j in range(9)]
    if by_variant:
        table = pa.table({"snp": names} | dict(zip("abcdefg", expected.T, strict=True)))
    else:
        table = pa.table({"IID": list("abcdefg")} | dict(zip(names, expected, strict=True)))
    for number, part in ((2, table[:3]), (3, table[:0]), (10, table[3:])):
        folder = tmp_path / (f"chr={number}" if by_variant else "")
        folder.mkdir(exist_ok=True)
        pq.write_table(part, folder / f"part-{number}.snappy.parquet")
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / ".part-2.snappy.parquet.crc").write_text("crc")
    genotypes = open_genotypes(parquet=[tmp_path])
    assert genotypes.samples.iid == list("abcdefg") and genotypes.variants.id.to_pylist() == names
    assert_array_equal(dosages_of(genotypes, [0, 2, 3, 8], 200), expected[[0, 2, 3, 8]])
    assert genotypes.variants.chromosome[8].as_py() == ("10" if by_variant else None)


def test_a_frame_indexed_by_snp_has_variants_in_rows(tmp_path):
    genotypes = parquet(tmp_path / "g.parquet", {"a": [0, 2], "snp": ["r1", "r2"]}, ["snp"])
    assert genotypes.samples.iid == ["a"] and genotypes.variants.id.to_pylist() == ["r1", "r2"]
