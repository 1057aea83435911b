"""Workbooks, Oxford sample files and Parquet tables, and other readings of IDs."""

import datetime
import json
import logging
import random
import shutil
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from support import SMALL

from mrash_cli.errors import InputError
from mrash_cli.io.tables.covariates import read_covariates
from mrash_cli.io.tables.pedigree import read_pedigree
from mrash_cli.io.tables.phenotypes import Locus, read_phenotypes
from mrash_cli.io.tables.sample_tables import read_sample_list, read_table
from mrash_cli.io.tables.samples import Samples

SAMPLES = Samples(["f", "f", "g"], ["101", "007", "c"], "g.fam")
Y = [1.5, np.nan, -2]


@pytest.fixture
def workbook(tmp_path):
    pytest.importorskip("python_calamine")
    openpyxl = pytest.importorskip("openpyxl")

    def write(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "t.any")
        return tmp_path / "t.any"

    return write


ROWS = [["Plant ID", "Yield\n(t/ha)"], ["c", -2], [101, 1.5], ["007", "#N/A"]]


@pytest.mark.parametrize("above", [[], [["Field trial"], []]])
@pytest.mark.parametrize("margin", [0, 3])
def test_a_workbook(workbook, above, margin):
    path = workbook(Notes=[["Sown in May"]], Data=[[None] * margin + row for row in above + ROWS])
    found = read_phenotypes(path, SAMPLES)
    assert found.names == ["Yield (t/ha)"]
    assert_array_equal(found.values, [Y])
    assert read_sample_list(workbook(List=[[101], ["c"]]), SAMPLES).tolist() == [True, False, True]


def test_a_workbook_names_its_rows_and_the_sheets_that_it_leaves(workbook, caplog):
    with pytest.raises(InputError, match="line 6, column 'Y'"):
        rows = [[], [], ["IID", "Y"], [101, 1], ["c", 2], ["007", datetime.date(2020, 1, 5)]]
        read_phenotypes(workbook(A=rows, B=ROWS), SAMPLES)
    assert "only the sheet 'A' is read, not 'B'" in caplog.text


def test_cells_of_a_workbook_come_back_as_they_were(workbook):
    rng = random.Random(0)
    words = ["a" + "".join(rng.choices("b,;|\"'#é ", k=5)) + "z" for _ in range(60)]
    words = [" ".join(word.split()) for word in words]
    numbers = [round(rng.gauss(0, 1), 6) * 10.0 ** rng.randint(-9, 18) for _ in words]
    rows = zip(range(10**14, 10**14 + 60), words, numbers, strict=True)
    table = read_table(workbook(A=[["IID", "W", "N"], *rows]))
    assert table.samples.iid[1] == "100000000000001" and table.text("W") == words
    assert table.numbers("N") == pytest.approx(numbers, rel=1e-14)


def test_a_workbook_that_cannot_be_read(workbook, monkeypatch):
    path = workbook(A=ROWS)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"pip install.*\[excel\]"):
        read_table(path)


@pytest.mark.parametrize(
    ("head", "kinds", "family"),
    [("ID_1 ID_2", "0 0", True), ("ID_1", "0", False), ("ID", "0", False)],
)
def test_an_oxford_sample_file(tmp_path, head, kinds, family):
    rows = ["f 101 0 1 30 1.5", "f 007 0.1 2 41 NA", "g c 0 3 52 -2"]
    lines = [f"{head} missing site age Y", f"{kinds} 0 D C P"]
    (path := tmp_path / "t").write_text("\n".join(lines + [r[2 * (not family) :] for r in rows]))
    traits = read_phenotypes(path, SAMPLES)
    assert traits.names == ["Y"]
    assert_array_equal(traits.values, [Y])
    terms, _ = read_covariates(path, SAMPLES).encode([0, 1, 2])
    assert [term.label for term in terms] == ["site=1", "site=2", "site=3", "age"]
    assert_array_equal(read_phenotypes(path, SAMPLES, ["age"]).values, [[30, 41, 52]])
    assert read_sample_list(path, SAMPLES).all()


def test_a_sample_named_0_is_no_line_of_types(tmp_path):
    (path := tmp_path / "t").write_text("ID herd\n0 B\n1 C\n")
    assert read_table(path, Samples(None, ["0", "1"], "g")).text("herd") == ["B", "C"]


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
@pytest.mark.parametrize("form", ["oxford", "oxford-v2"])
def test_the_sample_files_of_plink2(tmp_path, form):
    command = f"plink2 --bfile {SMALL} --pheno {SMALL}.pheno --export {form} --memory 640 --out o"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    samples = read_pedigree(f"{SMALL}.fam").samples
    expected = read_phenotypes(f"{SMALL}.pheno", samples)
    found = read_phenotypes(tmp_path / "o.sample", samples)
    assert found.names == expected.names
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-5)


def write_frame(path, columns, index=None):
    metadata = {"pandas": json.dumps({"index_columns": [index] if index else []})}
    pq.write_table(pa.table(columns, metadata=metadata), path)
    return path


def test_expression_from_qtltools_and_tensorqtl(tmp_path):
    text = tmp_path / "e.bed"
    text.write_text("#chr start end id info strd 101 007 c\n1 9 10 G . + 1.5 NA -2\n")
    place, gene = {"#chr": ["1"], "start": [9], "end": [10]}, {"phenotype_id": ["G"]}
    values = {name: [value] for name, value in zip(SAMPLES.iid, Y, strict=True)}
    rows = "__index_level_0__"
    for path in (
        text,
        write_frame(tmp_path / "a.bed.parquet", place | gene | values),
        write_frame(tmp_path / "b.bed.parquet", place | gene | values | {rows: [7]}, rows),
        write_frame(tmp_path / "c.bed.parquet", place | values | gene, "phenotype_id"),
    ):
        found = read_phenotypes(path, SAMPLES)
        assert (found.names, found.loci) == (["G"], [Locus("1", 9, 10)])
        assert_array_equal(found.values, [Y])


@pytest.mark.parametrize("ids", ["IID", "__index_level_0__"])
def test_a_parquet_table_of_samples(tmp_path, ids):
    path = write_frame(tmp_path / "t", {"Y": Y[::-1], ids: SAMPLES.iid[::-1]}, ids)
    assert_array_equal(read_phenotypes(path, SAMPLES).values, [Y])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="Parquet file is damaged"):
        read_phenotypes(path, SAMPLES)


JOINED = Samples(None, ["f_101", "f_007", "g_c"], "g.vcf")
IN_FID = Samples(["u", "v", "w"], ["1", "1", "1"], "g.fam")


@pytest.mark.parametrize(
    ("samples", "header", "ids", "notice"),
    [
        (SAMPLES, "IID", ["f_101", "f_007", "g_c"], "FID_IID"),
        (Samples(None, ["a", "b", "c"], "g"), "IID", ["a_a", "b_b", "c_c"], "FID_IID"),
        (JOINED, "FID IID", ["f 101", "f 007", "g c"], "FID_IID"),
        (Samples(None, ["0_a", "0_b", "0_c"], "g"), "IID", ["a", "b", "c"], "0_IID"),
        (IN_FID, "IID", ["u", "v", "w"], "its FID instead"),
        (IN_FID, "FID IID", ["u u", "v v", "w w"], "its FID instead"),
        (Samples(None, ["a", "b", "c"], "g"), "FID IID", ["a x", "b y", "c z"], "its FID instead"),
        (SAMPLES, "FID", ["101", "007", "c"], ""),
    ],
)
def test_other_readings_of_ids(tmp_path, caplog, samples, header, ids, notice):
    caplog.set_level(logging.INFO)
    rows = [f"{name} {y} 0.5" for name, y in zip(ids, Y, strict=True)][::-1]
    guessable = notice != "0_IID" and ids[0] != "a x"
    for lines in [[f"{header} A B", *rows]] + [rows] * guessable:
        (tmp_path / "t").write_text("\n".join(lines))
        assert_array_equal(read_phenotypes(tmp_path / "t", samples).values[0], Y)
    assert notice in caplog.text


def test_no_other_reading_is_tried_if_an_iid_matches_or_a_fid_is_a_family(tmp_path):
    (path := tmp_path / "t").write_text("IID Y\nf_101 1\nc 2\n")
    assert_array_equal(read_phenotypes(path, SAMPLES).values, [[np.nan, np.nan, 2]])
    path.write_text("IID Y\nf 1\ng 2\n")
    with pytest.raises(InputError, match="No sample ID in common"):
        read_phenotypes(path, SAMPLES)
