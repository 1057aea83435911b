"""What one reader of text accepts or refuses, all do."""

import gzip
import io
import tarfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from support import read_dosages

from mrash_cli import InputError
from mrash_cli.io import limits
from mrash_cli.io.genotypes import open_genotypes
from mrash_cli.io.genotypes.reference import reference_bases
from mrash_cli.io.sumstats.reader import read_sumstats
from mrash_cli.io.tables.phenotypes import read_phenotypes
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import decoding
from mrash_cli.io.variants.annotations import read_annotations
from mrash_cli.io.variants.listing import Variants
from mrash_cli.model.coefficients import read_weights_file

IDS = [f"é{k}" for k in range(12)]
VALUES = np.array([0.5, 1.25, -0.125, 2, 1e-3, 0, 1.5, 0.75, -1, 0.25, 1.125, 0.375])
VARIANTS = Variants.from_table(pa.table({"ID": IDS}))


def weights(path):
    (score,) = read_weights_file(str(path)).values()
    by_id = dict(zip(score.variants.id.to_pylist(), score.weights, strict=True))
    return [by_id.get(name, np.nan) for name in IDS]


# The header, the cells between the ID and the value, and what gives the values back.
READERS = {
    "trait": (["IID", "Y"], [], lambda path: read_phenotypes(path, Samples(None, IDS, "g")).values),
    "annotation": (["SNP", "X"], [], lambda path: read_annotations([path], VARIANTS).values),
    "weights": (["SNP", "A1", "BETA"], ["A"], weights),
    "gwas": (["SNP", "A1", "A2", "N", "Z"], ["A", "G", "900"], lambda p: read_sumstats([p]).z),
    "matrix": (["SNP", "s1"], [], lambda path: read_dosages(open_genotypes(matrix=[path]))),
}


def rows_of(reader):
    header, middle, _ = READERS[reader]
    pairs = zip(IDS, VALUES, strict=True)
    return [header.copy(), *([name, *middle, f"{value:g}"] for name, value in pairs)]


def read(reader, path):
    return np.ravel(READERS[reader][2](path))


def text(rows, mark="\t", cell=str, end="\n"):
    return "".join(mark.join(map(cell, row)) + end for row in rows)


def numbered(rows):
    return [[str(k), *row] for k, row in enumerate(rows[1:], 1)]


def workbook(rows):
    pytest.importorskip("python_calamine")
    book, file = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in [rows[0], *([*row[:-1], float(row[-1])] for row in rows[1:])]:
        sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(rows):
    *labels, values = zip(*rows[1:], strict=True)
    file = io.BytesIO()
    pq.write_table(pa.table([*labels, list(map(float, values))], names=rows[0]), file)
    return file.getvalue()


FORMS = {
    "bars": lambda rows: text(rows, "|"),
    "aligned": lambda rows: text(rows, " ", "{:>9}".format),
    "decimal commas": lambda rows: text(rows, ";", lambda cell: cell.replace(".", ",")),
    "decimal commas and tabs": lambda rows: text(rows, "\t", lambda c: c.replace(".", ",")),
    "quoted decimal commas": lambda rows: text(rows, ",", lambda c: f'"{c.replace(".", ",")}"'),
    "quotes after spaces": lambda rows: text(rows, ", ", '"{}"'.format),
    "typographic minus": lambda rows: text(rows).replace("\t-", "\t−"),
    "trailing delimiters": lambda rows: text(rows, ",", end=",\r\n"),
    "tab after the header": lambda rows: text(rows[:1], end="\t\n") + text(rows[1:]),
    "tab after the rows": lambda rows: text(rows[:1]) + text(rows[1:], end="\t\n"),
    "empty rows": lambda rows: text([*rows[:4], [""] * len(rows[0]), *rows[4:], ["", ""]], ","),
    "title": lambda rows: text([["Spring trial", *[""] * (len(rows[0]) - 1)], [], *rows], ","),
    "hint": lambda rows: "sep=;\n" + text(rows, ";"),
    "comments": lambda rows: "## made by hand\n# for a test\n" + text(rows),
    "joined files": lambda rows: text(rows[:5]) + text([rows[0], *rows[5:]]),
    "row names of R": lambda rows: text([rows[0], *numbered(rows)], " ", '"{}"'.format),
    "index of pandas": lambda rows: text([["", *rows[0]], *numbered(rows)], ","),
    "decomposed accents": lambda rows: text(rows).replace("é", "e\u0301"),
    "Windows-1252": lambda rows: text(rows, end="\r\n").encode("cp1252"),
    "UTF-16": lambda rows: gzip.compress(text(rows, end="\r").encode("utf-16")),
    "workbook": workbook,
    "parquet": parquet,
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("form", FORMS)
def test_a_table_may_be_saved_in_any_form(tmp_path, reader, form):
    data = FORMS[form](rows_of(reader))
    path = tmp_path / ("t.parquet" if form == "parquet" else "t")
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    if (reader, form) == ("matrix", "parquet"):
        with pytest.raises(InputError, match="--parquet"):
            read(reader, path)
    else:
        assert_allclose(read(reader, path), VALUES, 1e-6)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    "cell",
    ["NA", "<NA>", "None", "NONE", "null", "n/a", "#N/A", "#NA", "NaN", "-nan", "nA", "."] + [""],
)
def test_missing_values_mean_the_same(tmp_path, reader, cell):
    rows = rows_of(reader)
    rows[3][-1] = cell
    (tmp_path / "t").write_text(text(rows), encoding="utf-8")
    assert_allclose(
        read(reader, tmp_path / "t"), np.where(np.arange(12) == 2, np.nan, VALUES), 1e-6
    )


@pytest.mark.parametrize("reader", list(READERS)[1:])
@pytest.mark.parametrize("name", ["MARKER", "marker_id", "Marker Name", "rsid", "#variant.id"])
def test_names_of_columns_mean_the_same(tmp_path, reader, name):
    rows = [row[::-1] for row in rows_of(reader)]
    rows[0][-1] = name
    (tmp_path / "t").write_text(text(rows), encoding="utf-8")
    assert_allclose(read(reader, tmp_path / "t"), VALUES, 1e-6)


@pytest.mark.parametrize("reader", list(READERS)[:-1])
def test_a_mark_that_may_be_for_thousands_is_refused(tmp_path, reader):
    rows = rows_of(reader)
    rows[5][-1] = "1,250"
    (tmp_path / "t").write_text(text(rows), encoding="utf-8")
    with pytest.raises(InputError, match="line 6.*decimals or thousands"):
        read(reader, tmp_path / "t")


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("limit", ["LINE_BYTES", "COLUMNS", "LINES", "TEXT_BYTES"])
def test_the_limits_hold(tmp_path, monkeypatch, reader, limit):
    rows = rows_of(reader)
    rows[9] += ["x" * 400] if limit == "LINE_BYTES" else [""] * 300 * (limit == "COLUMNS")
    rows += [[]] * 300 * (limit in ("LINES", "TEXT_BYTES"))
    (tmp_path / "t").write_bytes(gzip.compress(text(rows).encode()))
    for name in [limit, *["STREAMED_BYTES"] * (limit == "TEXT_BYTES")]:
        monkeypatch.setattr(limits, f"MAX_{name}", 299)
    if reader == "matrix" and limit in ("LINES", "TEXT_BYTES"):  # It is never held.
        assert_allclose(read(reader, tmp_path / "t"), VALUES, 1e-6)
    else:
        with pytest.raises(InputError, match="limit of .*299"):
            read(reader, tmp_path / "t")


def test_a_file_past_a_limit_is_refused_before_much_is_held(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINES", 32_000)
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", 200)
    (tmp_path / "t").write_bytes(b"x\n" * 32_001)
    held = []
    with pytest.raises(InputError, match="32,000 lines"):
        held.extend(decoding.limited_chunks(tmp_path / "t", 10**9))
    assert 0 < sum(map(len, held)) <= 2 * 1000


def test_a_fasta_file_may_have_long_sequences_but_not_long_titles(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 100)
    variants = Variants.from_table(pa.table({"CHR": ["1"], "POS": [402]}))
    (tmp_path / "a.fa").write_text(">1 one\r" + "ACGT" * 200)
    assert reference_bases(tmp_path / "a.fa", variants, np.array([2])) == ["CG"]
    (tmp_path / "a.fa").write_text(">" + "ACGT" * 200)
    with pytest.raises(InputError, match="limit of 100"):
        reference_bases(tmp_path / "a.fa", variants, np.array([2]))


@pytest.mark.parametrize("reader", READERS)
def test_an_archive_is_refused_as_one(tmp_path, reader):
    (tmp_path / "t.tsv").write_text(text(rows_of(reader)), encoding="utf-8")
    with tarfile.open(tmp_path / "t.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "t.tsv", "t.tsv")
    with pytest.raises(InputError, match="tar archive.*Unpack"):
        read(reader, tmp_path / "t.tar.gz")


@pytest.mark.parametrize("far", ["C500", "CL1048576"])
def test_a_workbook_with_a_stray_cell_is_refused_before_it_is_loaded(tmp_path, far):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows_of("trait"):
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.0"  # A format alone takes no memory.
    book.active[far] = "note"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="line 500" if far == "C500" else "column CL.*limit"):
        read("trait", tmp_path / "t.xlsx")
