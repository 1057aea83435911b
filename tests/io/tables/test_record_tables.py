"""Tables in which a sample has several rows."""

import logging

import numpy as np
import pytest

from mrash_cli.errors import InputError
from mrash_cli.io.tables.phenotypes import read_phenotypes
from mrash_cli.io.tables.records import RecordTable
from mrash_cli.io.tables.samples import Samples

SAMPLES = Samples(["f", "f", "g", "g"], ["007", "7", "a b", "none"], "g.fam")
ROWS = "7,x,1,NA\n007,x,2,5\nstranger,x,9,9\n7,y,4,6\na b,y,NA,3\n7,z,-9,8\n"


def written(tmp_path, text, name="y.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.fixture
def records(tmp_path):
    return RecordTable(written(tmp_path, "IID,ENV,A,B\n" + ROWS), SAMPLES)


@pytest.mark.parametrize("header", ["IID,ENV,A,B", "\ufeffLine,ENV,A,B", '"id","ENV","A","B"'])
def test_means_skip_each_traits_own_gaps(tmp_path, header):
    path = written(tmp_path, f"{header}\n{ROWS}")
    records = RecordTable(path, SAMPLES)
    means, _ = records.by_sample(records.read_traits(path, ["A", "B"], (), None, None).values, None)
    np.testing.assert_array_equal(means, [[2, 2.5, np.nan, np.nan], [5, 7, 3, np.nan]])


def test_a_plain_reading_names_the_sample_and_the_option(tmp_path):
    with pytest.raises(InputError, match=r"sample '7' is listed twice.*--repeated"):
        read_phenotypes(written(tmp_path, "IID,ENV,A,B\n" + ROWS), SAMPLES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("IID,C\n007,1\n7,2\na b,3\n", [2, 1, 2, 3, 2]),
        ("IID,C\n007,1\n7,2\n7,2\na b,3\n", [2, 1, 2, 3, 2]),
        ("IID,C\n7,1\n007,2\nstranger,0\n7,3\na b,4\n7,5\n", [1, 2, 3, 4, 5]),
        ("FID,IID,C\nf,7,1\nf,007,2\nf,7,3\ng,a b,4\nf,7,5\n", [1, 2, 3, 4, 5]),
    ],
)
def test_another_table_goes_by_sample_or_by_record(tmp_path, records, text, expected):
    table, rows = records.read(written(tmp_path, text, "c.csv"), "COVAR")
    assert table.numbers("C")[rows].tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("IID,C\n7,1\n7,3\n7,5\n007,2\na b,4\n", "in the same order"),
        ("IID,ENV,C\n7,y,1\n007,x,2\n7,x,3\na b,y,4\n7,z,5\n", "Sort both files alike"),
    ],
)
def test_records_in_another_order_are_refused(tmp_path, records, text, message):
    with pytest.raises(InputError, match=message):
        records.read(written(tmp_path, text, "c.csv"), "COVAR")


def test_equal_rows_all_count_and_only_copies_get_a_warning(tmp_path, caplog):
    rng, samples = np.random.default_rng(0), Samples(None, [f"s{i}" for i in range(60)], "g")
    scores = [f"s{i % 60},{rng.integers(1, 6)}\n" for i in range(240)]
    exact = [f"s{i % 60},{rng.normal():.4f}\n" for i in range(240)]
    for rows, warns in ((scores, False), (exact + exact, True)):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            path = written(tmp_path, "IID,Y\n" + "".join(rows))
            assert RecordTable(path, samples).read_traits(
                path, (), (), None, None
            ).values.shape == (1, len(rows))
        assert ("repeat another exactly" in caplog.text) == warns
