import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support import genotypes, read_dosages, run_tool, sample_ids, write_bed

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import open_genotypes
from mrash_cli.io.variants.matching import match_variants

seeded = settings(derandomize=True, deadline=None, max_examples=80, database=None)
HAPMAP = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"
NAN = np.nan


def opened(folder, text, **how):
    (folder / "m.txt").write_text(text.replace("|", "\n"))
    return open_genotypes(matrix=[folder / "m.txt"], **how)


@seeded
@given(
    st.sampled_from(["\t", ",", ";", " "]),
    st.sampled_from([None, '""', "ID", "named"]),
    *[st.booleans()] * 3,
    st.integers(0, 999),
)
def test_any_plain_table_is_read(tmp_path_factory, mark, corner, by_variant, quoted, whole, seed):
    rng = np.random.default_rng(seed)
    x = rng.choice([0, 1, 2, NAN] if whole else [0, 0.25, 1.5, NAN], rng.integers(2, 9, 2))
    ids, names = sample_ids(len(x)), [f"m{j}" for j in range(x.shape[1])]
    rows, columns, values = (names, ids, x.T) if by_variant else (ids, names, x)
    corner = ("SNP" if by_variant else "IID") if corner == "named" else corner
    label = '"{}"'.format if quoted else str
    lines = [[corner] * bool(corner) + list(map(label, columns))]
    for name, row in zip(rows, values, strict=True):
        cells = [
            "NA" if v != v else f"{v:g}".replace(".", "," if mark == ";" else ".") for v in row
        ]
        lines.append([label(name), *cells])
    text = "|".join(map(mark.join, lines))
    found = opened(tmp_path_factory.mktemp("m"), text, sample_names=lambda: set(ids))
    assert (found.samples.iid, found.variants.id.to_pylist()) == (ids, names)
    assert_array_equal(read_dosages(found), x)


@seeded
@given(st.booleans(), st.integers(0, 150), st.integers(0, 5), st.text('\t ,"|#A1./\0', max_size=3))
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, hapmap, start, cut, junk):
    text = "IID,a,b|s1,0,1|s2,2,NA|s3,1,1|"
    text = f"{HAPMAP} s1 s2|r A/G 1 5 + {'NA ' * 6}AA R|" if hapmap else text
    start %= len(text)
    try:
        found = opened(tmp_path_factory.mktemp("m"), text[:start] + junk + text[start + cut :])
    except InputError as error:
        assert "m.txt" in str(error)
    else:
        assert read_dosages(found).shape == (len(found.samples), len(found.variants))


@pytest.mark.parametrize(
    ("command", "suffix"),
    [
        (["plink2", "--export", "A"], "raw"),
        (["plink2", "--export", "AD", "include-alt"], "raw"),
        (["plink2", "--export", "A-transpose"], "traw"),
        (["plink1.9", "--recode", "A"], "raw"),
        (["plink1.9", "--recode", "A-transpose"], "traw"),
    ],
)
def test_plinks_tables_hold_the_calls_of_its_bed(tmp_path, command, suffix):
    x = genotypes(11, 20, missing=0.1)
    source = write_bed(tmp_path / "g", x)
    run_tool(*command, "--bfile", source, "--out", source)
    found, bed = open_genotypes(matrix=[f"{source}.{suffix}"]), open_genotypes([source])
    match, dosages = match_variants(bed.variants, found.variants), read_dosages(found)
    assert match.rows.tolist() == list(range(20)) and found.ploidy == 2
    assert (found.samples.fid, found.samples.iid) == (bed.samples.fid, bed.samples.iid)
    assert_array_equal(np.where(match.swapped, 2 - dosages, dosages), x)


@seeded
@given(st.permutations("ACGT"), st.lists(st.integers(0, 3), min_size=1, max_size=6), st.booleans())
def test_any_hapmap_calls_are_counted(tmp_path_factory, bases, counts, one_letter):
    codes = {"AG": "R", "CT": "Y", "CG": "S", "AT": "W", "GT": "K", "AC": "M"}
    calls = ["NN" if g == 3 else bases[1] * g + bases[0] * (2 - g) for g in counts]
    calls = [codes.get("".join(sorted(c)), c[0]) for c in calls] if one_letter else calls
    text = f"{HAPMAP} {' '.join(sample_ids(len(calls)))}|"
    text += f"r {bases[0]}/{bases[1]} 1 5 + {'NA ' * 6}{' '.join(calls)}"
    found = opened(tmp_path_factory.mktemp("m"), text)
    assert found.variants.a1.to_pylist() == [bases[1]]
    assert_array_equal(read_dosages(found)[:, 0], [NAN if g == 3 else g for g in counts])


def test_hapmap_alleles_that_are_unlisted_several_or_on_the_minus_strand(tmp_path):
    rows = [("NA", "+", "CC CT --"), ("A/C/G", "+", "CG AA GG"), ("A/C", "-", "AC CC 00")]
    lines = [f"r {alleles} 1 5 {strand} {'NA ' * 6}{calls}" for alleles, strand, calls in rows]
    found = opened(tmp_path, "|".join([f"{HAPMAP} a b c", *lines]))
    assert "".join(found.variants.a1.to_pylist() + found.variants.a2.to_pylist()) == "TCGGCAAT"
    assert_array_equal(read_dosages(found).T, [[0, 1, NAN], [1, 0, 0], [1, 0, 2], [1, 2, NAN]])


def test_the_orientation_is_guessed_aloud_only_if_nothing_shows_it(tmp_path, caplog):
    assert opened(tmp_path, ",a,b|rs1,0,1|rs2,1,2").samples.iid == ["a", "b"]
    found = opened(tmp_path, "Trial 4|marker,chr,pos,a1,a2,a|m,1,5,A,G,5", missing_codes=("5",))
    assert found.variants.position.tolist() == [5] and np.isnan(read_dosages(found)).all()
    assert caplog.messages == [f"{tmp_path / 'm.txt'}, line 1: skipped as a title: 'Trial 4'"]
    assert opened(tmp_path, ",a,b|c,0,1|d,1,2").samples.iid == ["c", "d"]
    assert "taken for samples" in caplog.text


def test_labels_may_stand_in_any_column(tmp_path):
    found = opened(tmp_path, "a,b,POS,CHR,SNP|0,1,5,1.0,m")
    assert found.samples.iid == ["a", "b"] and read_dosages(found).tolist() == [[0], [1]]
    assert list(found.variants.to_table().to_pylist()[0].values()) == ["1", 5, "m", None, None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("IID,a,b|s,0,1|t,0", "line 3: expected 3 fields, found 2"),
        ("IID,a,b|s,0,AG", "line 2, column 'b': 'AG' is not a dosage"),
        ("IID,a,b|s,0,inf", "'inf' is not a dosage"),
        ("s,0,0,1|t,1,0,2", "has no header"),
        ("IID,a,b|s,0,1|t,1,1|Total,1,2", "line 4: 'Total' seems to be a summary"),
        ("IID,a,b|s,0,1|s,1,1", "both 's'"),
        ("SNP,POS,a|m,x,1", "position 'x'"),
        (f"{HAPMAP} a|r A/G 1 5 + {'NA ' * 6}2", "line 2: sample 'a' has '2'"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, text)
