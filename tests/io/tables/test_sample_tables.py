import bz2
import gzip
import lzma
import os
import unicodedata
from functools import partial

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.tables.phenotypes import Locus, fam_phenotypes, read_phenotypes
from mrash_cli.io.tables.sample_tables import read_folds, read_sample_list, read_table
from mrash_cli.io.tables.samples import Samples, match_samples

NAN = np.nan
SAMPLES = Samples(["f", "f", "g", "g", "h", "h"], ["007", "7", "1e5", "NA", "Zoë", "x"], "g.fam")
NUMBERED = Samples(None, ["3", "1", "2", "40"], "g.parquet")
ROWS = [
    ("h", "Zoë", "5.5", "50"),
    ("f", "7", "-2.25", "NA"),
    ("k", "other", "9.5", "90"),
    ("g", "NA", "4", "40.5"),
    ("f", "007", "1.5", "10"),
    ("g", "1e5", "3e-08", "30"),
]
EXPECTED = [[1.5, -2.25, 3e-8, 4, 5.5, NAN], [10, NAN, 30, 40.5, 50, NAN]]
gzipped = partial(gzip.compress, mtime=0)  # The bytes are in test IDs, which must not vary.


def table(header="FID IID A B", row="{0} {1} {2} {3}", delimiter=" "):
    lines = [row.format(*cells, n=n) for n, cells in enumerate(ROWS, 1)]
    return "\n".join([header] * bool(header) + lines).replace(" ", delimiter) + "\n"


CLEAN, TABS, COMMAS = table(), table(delimiter="\t"), table(delimiter=",")
FORMS = {
    "spaces": CLEAN,
    "tabs": TABS,
    "commas": COMMAS,
    "bars": table(delimiter="|"),
    "commas and spaces": table(delimiter=", "),
    "aligned": table(row="  {0} {1} {2} {3} ", delimiter="   "),
    "aligned with tabs": table(row="{0} {1}  {2} {3}", delimiter="\t").replace("7\t\t", "7\t"),
    "tabs and spaces": table("FID IID\tA\tB", "{0} {1}\t{2}\t{3}"),
    "one line with spaces": TABS.replace("h\tZoë\t5.5\t50", "h Zoë 5.5 50"),
    "semicolons": table(delimiter=";").replace(".", ","),
    "decimal commas": CLEAN.replace(".", ","),
    "quoted decimal commas": table(row='{0} {1} "{2}" "{3}"', delimiter=",").replace(".5", ",5"),
    "#FID": "#" + CLEAN,
    "# FID": "# " + CLEAN,
    "lower case": table("fid iid A B"),
    "IID first": table("IID FID A B", "{1} {0} {2} {3}"),
    "IDs last": table("A B FID IID", "{2} {3} {0} {1}"),
    **{name: table(f"{name} A B", "{1} {2} {3}") for name in ("#IID", "IID", "id", "Taxa", "cow")},
    "own names": table("herd cow A B"),
    "FID 0": table(row="0 {1} {2} {3}"),
    "R row numbers": table('"FID" "IID" "A" "B"', '"{n}" "{0}" "{1}" {2} {3}'),
    "R row names": table('"A" "B"', '"{1}" {2} {3}'),
    "R csv": table('"" "FID" "IID" "A" "B"', '"{n}" "{0}" "{1}" {2} {3}', ","),
    "pandas index": table(" A B", "{1} {2} {3}", ","),
    "row numbers and own name": table(" cow A B", "{n} {1} {2} {3}", ","),
    "trailing delimiter": table(row="{0} {1} {2} {3} ", delimiter=","),
    "empty columns": table(" FID IID A B  ", " {0} {1} {2} {3}  ", ","),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "blank lines": "\n" + COMMAS.replace("\n", "\n\n,,,\n"),
    "title": "Sample data of 2024\n\n" + CLEAN,
    "padded title": "Sample ID list,,,\n" + COMMAS,
    "title and own names": "Yield trial\n" + table("cow A B", "{1} {2} {3}", "\t"),
    "comments": '# id is "the tag\n##x=1\n' + CLEAN + "#h x 1 1\n",
    "Excel hint": "sep=,\n" + COMMAS,
    "joined files": CLEAN + CLEAN,
    "minus sign": CLEAN.replace("-2", "−2"),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    **{
        name: TABS.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")
    },
    "gzip": gzipped(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_traits(write, form):
    traits = read_phenotypes(write(FORMS[form]), SAMPLES)
    assert traits.names == ["A", "B"]
    assert_array_equal(traits.values, EXPECTED)


@pytest.mark.parametrize("title", ["", "My trial\n"])
@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
@pytest.mark.parametrize("row", ["{0} {1} {2} {3}", "{1} {2} {3}", "{1} {1} {2} {3}"])
def test_no_header(write, row, delimiter, title):
    samples = Samples(None, SAMPLES.iid, "g") if row.count("{1}") == 2 else SAMPLES
    content = title.replace(" ", "_") + table("", row, delimiter)
    traits = read_phenotypes(write(content), samples)
    assert traits.names == ["PHENO1", "PHENO2"]
    assert_array_equal(traits.values, EXPECTED)


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 1\n3 1\n40 2\n",
        "1 1 2\n2 2 1\n3 3 1\n40 40 2\n",
        "1 1 2,0\n2 2 1,0\n3 3 1,0\n40 40 2,0\n",
        "IID 2019\n1 2\n2 1\n3 1\n40 2\n",
        ",cow,y\n0,1,2\n1,2,1\n2,3,1\n3,40,2\n",
        '"y"\n"1" 1\n"2" 2\n"3" 1\n"4" 2\n',
        '"y"\n"1" 2\n"2" 1\n"3" 1\n"40" 2\n',
        "1\n2\n1\n2\n",
    ],
)
def test_numeric_ids_are_told_from_values_and_row_numbers(write, content):
    assert_array_equal(read_phenotypes(write(content), NUMBERED).values, [[1, 2, 1, 2]])


def test_ids_and_names_with_spaces(write):
    samples = Samples(None, ["line 1", "line 2"], "g")
    traits = read_phenotypes(write("IID\tdry weight\nline 2\t4\nline 1\t3\n"), samples)
    assert (traits.names, traits.values.tolist()) == (["dry weight"], [[3, 4]])
    assert read_sample_list(write("line 2\n"), samples).tolist() == [False, True]


def test_a_pipe_is_read():
    reading, writing = os.pipe()
    os.write(writing, CLEAN.encode())
    os.close(writing)
    assert_array_equal(read_phenotypes(f"/dev/fd/{reading}", SAMPLES).values, EXPECTED)
    os.close(reading)


@pytest.mark.parametrize("header", ["", "height\n"])
def test_one_column_goes_by_position_with_a_notice(write, caplog, header):
    traits = read_phenotypes(write(header + "1\n2\nNA\n7\n5\n6\n"), SAMPLES)
    assert_array_equal(traits.values, [[1, 2, NAN, 7, 5, 6]])
    assert "by position" in caplog.text
    with pytest.raises(InputError, match="5 values for 6"):
        read_phenotypes(write(header + "1\n2\n4\n5\n6\n"), SAMPLES)


@pytest.mark.parametrize("code", ["NA", "NaN", "nan", ".", "", "-9", "-9.00", "#N/A"])
def test_missing_codes(write, code):
    path = write(f"IID,y\n007,{code}\n7,0.5\n")
    assert_array_equal(read_table(path).numbers("y"), [NAN, 0.5])


def test_missing_code_overrides_minus_nine(write):
    path = write("IID y\n007 -9\n7 -999.0\nx NA\n")
    assert_array_equal(read_table(path).numbers("y", ["-999"]), [-9, NAN, NAN])


@pytest.mark.parametrize(("low", "warned"), [(-8.5, True), (-0.5, False)])
def test_minus_nine_among_values_of_its_size_is_warned_of(write, caplog, low, warned):
    read_phenotypes(write(f"IID y\n007 -9\n7 {low}\nx 3\n"), SAMPLES)
    assert ("--missing-code NA" in caplog.text) == warned


def test_zeros_are_kept_and_classes_counted(write, caplog):
    caplog.set_level("INFO")
    traits = read_phenotypes(write("IID y z\n007 0 TRUE\n7 0 FALSE\n1e5 1 NA\n"), SAMPLES)
    assert_array_equal(traits.values[:, :3], [[0, 0, 1], [1, 0, NAN]])
    assert "2 coded 0, 1 coded 1" in caplog.text


def test_choice_of_traits(write, caplog):
    path = write("IID a b herd\n007 1 2 north\n7 3 4 -9\n")
    assert read_phenotypes(path, SAMPLES, names=["b", "a"]).values[:, 0].tolist() == [2, 1]
    assert read_phenotypes(path, SAMPLES, skip=["a"]).names == ["b"]
    assert "'herd' holds no numbers" in caplog.text
    with pytest.raises(InputError, match="no column 'c'.*'a', 'b'"):
        read_phenotypes(path, SAMPLES, names=["c"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("IID y\n007 1\n\n7 tall\n", "line 4, column 'y': 'tall' is not a number"),
        ("IID y\n007 1\n7 1_0\n", "line 3.*not a number"),
        ("IID y z\n007 1 1kg\n7 2 2kg\n", "line 2.*not a number"),
        ("IID y\n007 1\n7 -Inf\n", "line 3.*infinite"),
        ("IID y\n007 1\n7 1e999\n", "line 3.*infinite"),
        ("IID y\n007 1\n7 2\n007 3\n", "line 4.*twice.*line 2"),
        ("IID y\nA1 1\nA2 2\n", "No sample ID in common.*'f 007'.*'A1'"),
        ("FID IID y\nq 007 1\nq 7 2\n", "FIDs do not"),
        ("IID y z\n007 1 2\n7 2\nx 3 4\n", "line 3: expected 3 fields, found 2"),
        ("IID y z\n007 1 2\n7 2\n", "line 3: expected 3 fields, found 2"),
        ("007 1\n7 2 3\nx 3 4\n", "line 1: expected 3 fields, found 2"),
        ("IID dry weight\n007 1\n7 2\n", "line 1: the header has 3 fields"),
        ("IID,y\n007,1\n7,2,5\nx,3\nNA,4\n", "line 3: expected 2 fields, found 3"),
        ("IID,y\n007,1,5\n7,2,5\n", "line 2: expected 2 fields, found 3"),
        ("IID\ty\n007\t1,250\n7\t980\n", "line 2.*decimals or thousands"),
        ("IID;y;z\n007;1.250;0,5\n7;980;1,5\n", "line 2.*decimals or thousands"),
        ('IID,y\n007,"1\n7,2\n', "line 2: a quote is never closed"),
        ("IID,y\n007,1\n,2\n", "line 3: no sample ID"),
        ("IID y y\n007 1 2\n", "more than one column is named 'y'"),
        ("IID y\n007 NA\n", "no genotyped sample has a trait value"),
        ("IID y\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04\x00", "Excel"),
        (b"IID y\n7 \x00\n", "line 2: binary"),
        (gzipped(CLEAN.encode())[:-9], "cut short"),
    ],
)
def test_bad_tables_name_the_cause(write, content, message):
    with pytest.raises(InputError, match=f"(?s){message}") as error:
        read_phenotypes(write(content), SAMPLES)
    assert "table.txt" in str(error.value)
    assert str(error.value).count("\n") <= 1


def test_an_absent_file_or_a_folder_is_bad_input(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match="cannot be read"):
            read_table(path)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_LINE_BYTES", "IID y\n7 " + "1" * 500),
        ("MAX_TEXT_BYTES", "IID y\n" + "7 1\n" * 90),
        ("MAX_LINES", "\n" * 500),
        ("MAX_COLUMNS", "IID" + ",y" * 500),
    ],
)
def test_limits_hold_after_decompression(write, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(InputError, match="limit of"):
        read_table(write(gzipped(content.encode())))


def test_long_tables_keep_every_row_and_minus_nine(write):
    path = write("FID\tIID\tTRAIT\tPRED\n0\t7\ta\t-9\n0\t7\tb\tNA\n#1\t8\tb\t2\n")
    long = read_table(path, repeats=True)
    assert (long.samples.iid, long.text("TRAIT")) == (["7", "7", "8"], ["a", "b", "b"])
    assert_array_equal(long.numbers("PRED"), [-9, NAN, 2])


@pytest.mark.parametrize(
    "content",
    [
        "f 7\nh Zoë\n",
        "7\nZoë\nstranger\n7\n",
        "#IID\n7\nZoë\n",
        "FID,IID\nf,7\nh,Zoë\n",
        "f 7 007 x 1 -9\nh Zoë 0 0 2 -9\n",
        "FID IID\nf 7 low call rate\nh Zoë\n",
        "f 7\nh Zoë related to x\n",
        "7 outlier\nZoë related\n",
        '"kept"\n"1" "7"\n"2" "Zoë"\n',
        '"FID" "IID"\n"1" "f" "7"\n"2" "h" "Zoë"\n',
        '"V1" "V2"\n"1" "f" "7"\n"2" "h" "Zoë"\n',
        "# withdrawn\n0 7\n0 Zoë\n#0 x\n",
    ],
)
def test_sample_lists(write, content):
    assert np.flatnonzero(read_sample_list(write(content), SAMPLES)).tolist() == [1, 4]


def test_sample_lists_of_unusual_shape(write):
    assert read_sample_list(write("7,x,007,NA\n"), SAMPLES).tolist() == [1, 1, 0, 1, 0, 1]
    assert read_sample_list(write("007,7,x\n"), SAMPLES).tolist() == [1, 1, 0, 0, 0, 1]
    assert read_sample_list(write("2\n99\n"), NUMBERED).tolist() == [0, 0, 1, 0]
    assert not read_sample_list(write(""), SAMPLES).any()
    with pytest.raises(InputError, match="line 2"):
        read_sample_list(write("f 7\nx\nh Zoë\nf 007\n"), SAMPLES)


def test_folds(write):
    path = write("IID,y,fold\n7,1,2.0\n007,1,a\nx,1,\n")
    assert read_folds(path, SAMPLES) == ["a", "2", None, None, None, None]


def test_fam_and_psam_phenotypes(write):
    fam = write("f 7 0 0 1 2.5 8\nf 007 0 0 2 -9 8\n", "g.fam")
    assert_array_equal(fam_phenotypes(fam, SAMPLES, None).values[:, :2], [[NAN, 2.5]])
    assert read_phenotypes(fam, SAMPLES).names == ["PHENO1"]
    psam = fam_phenotypes(write("#IID\tSEX\ta\tb\n7\t1\t3\t4\n", "g.psam"), SAMPLES, None)
    assert (psam.names, psam.values[:, 1].tolist()) == (["a", "b"], [3, 4])
    with pytest.raises(InputError, match="--pheno"):
        fam_phenotypes(write("f 7 0 0 1 -9\n"), SAMPLES, None)


def test_expression_bed(write):
    bed = "#chr start end phenotype_id 7 z 007\nchr1 9 10 g1 1.5 0 NA\nchrX 0 1 g2 2 0 3\n"
    bed = bed.replace(" ", "\t")
    traits = read_phenotypes(write(gzipped(bed.encode())), SAMPLES)
    assert traits.names == ["g1", "g2"]
    assert traits.loci == [Locus("chr1", 9, 10), Locus("chrX", 0, 1)]
    assert_array_equal(traits.values[:, :3], [[NAN, 1.5, NAN], [3, 2, NAN]])
    assert read_phenotypes(write(bed), SAMPLES, names=["g2"]).loci == [Locus("chrX", 0, 1)]
    for old, new in [("g2", "g1"), ("\t3\n", "\n"), ("\t3\n", "\tx\n"), ("X\t0", "X\t?")]:
        with pytest.raises(InputError, match="line 3"):
            read_phenotypes(write(bed.replace(old, new)), SAMPLES)


def test_iids_shared_between_families_need_their_fids():
    families = Samples(["a", "b", "b"], ["1", "1", "2"], "g.fam")
    listed = Samples(["b", "0", "c"], ["1", "2", "1"], "t")
    assert match_samples(families, listed).tolist() == [-1, 0, 1]
    for fid in (None, ["0"]):
        for sides in (1, -1):
            with pytest.raises(InputError, match="IID '1' names more than one sample"):
                match_samples(*[families, Samples(fid, ["1"], "t")][::sides])


def test_a_different_fid_is_no_match_and_is_warned_of(caplog):
    rows = match_samples(Samples(["f", "q"], ["7", "x"], "t"), SAMPLES)
    assert rows.tolist() == [1, -1]
    assert "FID differs" in caplog.text
