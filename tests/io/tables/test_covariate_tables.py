import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mrash_cli.errors import InputError
from mrash_cli.io import limits
from mrash_cli.io.tables.covariates import Term, read_covariates
from mrash_cli.io.tables.samples import Samples

NAN = np.nan
SAMPLES = Samples(None, list("abcde"), "g.fam")
TABLE = "IID age herd\nd 40 north\nb 20 north\na 10 south\nc NA west\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "covar.txt").write_text(content)
        return read_covariates(tmp_path / "covar.txt", SAMPLES, **options)

    return read


def test_gaps_and_indicators_of_the_levels_in_use(read):
    covariates = read(TABLE)
    assert covariates.complete.tolist() == [True, True, False, True, False]
    terms, matrix = covariates.encode([0, 1, 3])
    assert [term.label for term in terms] == ["age", "herd=north", "herd=south"]
    assert matrix.tolist() == [[10, 0, 1], [20, 1, 0], [40, 1, 0]]


def test_only_chosen_columns_count(read):
    assert read(TABLE, names=["herd"]).complete.sum() == 4
    assert read(TABLE, skip=["herd"]).names == ["age"]


@pytest.mark.parametrize("code", ["NA", "-9", "NONE", "."])
def test_missing_categories(read, code):
    assert read(f"IID herd\na north\nb {code}\n").complete.tolist()[:2] == [True, False]


def test_missing_codes_can_free_a_level_called_na(read):
    terms, _ = read("IID region\na NA\nb EU\n", missing_codes=["?"]).encode([0, 1])
    assert [term.level for term in terms] == ["EU", "NA"]


def test_evaluate_follows_the_terms_not_the_new_file(read):
    terms = [Term("batch", "01"), Term("batch", "2"), Term("batch", "x"), Term("age")]
    for last in ("01", "x"):
        new = read(f"IID age unused batch\na 5 NA 2\nb 6 1 {last}\nc NA 1 2\n")
        expected = [[0, 1, 0, 5], [last == "01", 0, last == "x", 6], [NAN] * 4, [NAN] * 4]
        assert_array_equal(new.evaluate(terms, [0, 1, 2, 4]), expected)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([Term("herd", "north"), Term("herd", "south")], "'west', which training lacked"),
        ([Term("sex")], "needs the covariate 'sex'"),
        ([Term("herd")], "line 2.*'north' is not a number"),
    ],
)
def test_evaluate_names_what_does_not_fit(read, terms, message):
    with pytest.raises(InputError, match=message):
        read(TABLE).evaluate(terms, np.arange(5))


@pytest.mark.parametrize(
    "cells", [("1", "two"), ("1", "inf"), ("1,200.5", "1,300.5"), ("5%", "6%")]
)
def test_spoilt_numbers_do_not_become_categories(read, cells):
    with pytest.raises(InputError, match="line [23]"):
        read("IID\tx\na\t{}\nb\t{}\n".format(*cells)).encode([0, 1])


def test_numbers_can_be_declared_categories(read):
    terms, matrix = read("IID pen\na 2\nb 1\n", categorical=["pen"]).encode([0, 1])
    assert terms == [Term("pen", "1"), Term("pen", "2")]
    assert matrix.tolist() == [[0, 1], [1, 0]]


def test_levels_spelled_alike_are_warned_of(read, caplog):
    read("IID sex\na male\nb Male\n")
    assert "'Male', 'male' are taken as different" in caplog.text


def test_too_many_categories(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CATEGORIES", 2)
    with pytest.raises(InputError, match="3 categories"):
        read(TABLE).encode(np.arange(4))


@pytest.mark.parametrize("corner", ["ID\t", "\t", "", "covariate\t"])
def test_one_row_per_covariate(read, corner):
    content = corner + "b\ta\tz\tc\nPC1\t0.2\t0.1\t9\t0.3\nsex\t1\t2\t1\t1\n"
    terms, matrix = read(content).encode([0, 1, 2])
    assert terms == [Term("PC1"), Term("sex")]
    assert matrix.tolist() == [[0.1, 2], [0.2, 1], [0.3, 1]]
    with pytest.raises(InputError, match="line 2, sample 'c'"):
        read(content.replace("0.3", "x")).encode([0])


def test_a_range_of_columns_unless_it_is_a_name(read):
    table = "IID p q r p-q\n" + "".join(f"{name} 1 2 3 4\n" for name in "abcde")
    assert read(table, names=["p-r"]).names == ["p", "q", "r"]
    assert read(table, names=["p-q"]).names == ["p-q"]
    with pytest.raises(InputError, match="no column 'r-p'"):
        read(table, names=["r-p"])
