import csv

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mrash_cli.errors import InputError
from mrash_cli.io.output import write_tsv
from mrash_cli.io.tables.covariates import read_covariates
from mrash_cli.io.tables.phenotypes import read_phenotypes
from mrash_cli.io.tables.sample_tables import read_folds, read_sample_list, read_table
from mrash_cli.io.tables.samples import Samples

seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)
numbers = st.floats(allow_infinity=False).filter(lambda value: value != -9)
awkward_text = st.text("ab07é#=<'\",; \t\n", min_size=1, max_size=6).filter(
    lambda text: text == text.strip() and text.count("\n") < 2
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.txt"


@seeded
@given(st.lists(st.tuples(awkward_text, awkward_text, awkward_text, st.floats(-9, 9)), min_size=1))
def test_written_tables_read_back(path, rows):
    fid, iid, trait, value = map(list, zip(*rows, strict=True))
    write_tsv(path, [pa.table({"FID": fid, "IID": iid, "TRAIT": trait, "PRED": value})])
    table = read_table(path, repeats=True)
    assert (table.samples.fid, table.samples.iid, table.text("TRAIT")) == (fid, iid, trait)
    assert table.numbers("PRED").tolist() == value


@seeded
@given(
    st.dictionaries(st.text("ab017_.-", min_size=1), st.tuples(numbers, numbers), min_size=1),
    st.sampled_from("\t,; "),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
    st.booleans(),
)
def test_any_dialect_gives_the_same_numbers(path, rows, delimiter, quoting, encoding, header, fid):
    with open(path, "w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
        if header:
            writer.writerow(["FID"] * fid + ["IID", "u", "v"])
        writer.writerows(["f"] * fid + [iid, *values] for iid, values in rows.items())
    table = read_table(path, Samples(["f"] * len(rows), sorted(rows), "g"))
    assert table.samples.iid == list(rows)
    assert_array_equal(np.transpose([table.numbers(n) for n in table.names]), list(rows.values()))


SAMPLES = Samples(["f", "f", "g"], ["1", "b", "c"], "g")
PIECES = ["\n", "\t", " ", ",", ";", '"', "#", "IID", "FID", "id", "1", "b", "f", "NA", "1,5", "\r"]
WHOLE = [
    b"FID IID y z\nf 1 1.5 a\nf b 2 b\ng c 3 a\n",
    b'"","y"\n"1",1\n"b",2\n',
    b"ID\t1\tb\tc\nPC1\t1\t2\t3\n",
    b"#chr\tstart\tend\tid\t1\tb\n1\t0\t1\tg\t1\t2\n",
    b"1\n2\n3\n",
    b"",
]
junk = st.lists(st.sampled_from(PIECES), max_size=12).map("".join).map(str.encode) | st.binary()


def read_design(path, samples):
    return read_covariates(path, samples).encode(np.arange(3))[1]


def read_first_trait(path, samples):
    return read_phenotypes(path, samples).values[0]


@pytest.mark.parametrize("read", [read_first_trait, read_design, read_sample_list, read_folds])
@seeded
@given(st.sampled_from(WHOLE), st.integers(0, 40), st.integers(0, 10), junk)
def test_a_damaged_table_is_read_or_refused(path, read, whole, start, cut, inserted):
    path.write_bytes(whole[:start] + inserted + whole[start + cut :])
    try:
        assert len(read(path, SAMPLES)) == len(SAMPLES)
    except InputError as error:
        assert "table.txt" in str(error) and str(error).count("\n") <= 1
