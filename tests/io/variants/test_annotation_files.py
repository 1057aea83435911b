import numpy as np
import pytest
from support import bim_rows, write_rows

from mrash_cli import InputError
from mrash_cli.io.text import decoding
from mrash_cli.io.variants.annotations import read_annotations
from mrash_cli.io.variants.listing import read_bim

BIM = bim_rows(40)


@pytest.fixture
def variants(tmp_path):
    return read_bim(write_rows(tmp_path / "g.bim", BIM))


@pytest.mark.parametrize("keys", ["ID", "CHR POS", "CHR BP SNP CM"])
@pytest.mark.parametrize("seed", range(4))
def test_tables_line_up_with_the_variants(tmp_path, monkeypatch, caplog, variants, keys, seed):
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", 200)
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((3, 40)) < 0.1, np.nan, rng.normal(size=(3, 40)))
    listed = rng.permutation(40)[:33]

    def write(name, own, annotations):
        rows = [[*keys.split(), "base", *(f"A{k}" for k in annotations)]]
        for j in own:
            named = {"ID": f"v{j}", "SNP": f"v{j}" if j % 5 else ".", "CHR": f"chr{BIM[j][0]}"}
            cells = [named.get(key, BIM[j][3]) for key in keys.split()]
            rows.append([*cells, 1, *values[annotations, j]])
        rows.append([*({"CHR": 9}.get(key, 7) for key in keys.split()), 1, *annotations])
        return write_rows(tmp_path / name, rows)

    paths = [
        write("a.1", listed[listed < 20], [0, 1]),
        write("b", listed, [2]),
        write("a.2", listed[listed >= 20], [1, 0]),
        write("a.9", [], [0, 1]),
    ]
    found = read_annotations(paths, variants)
    values[:, np.setdiff1d(np.arange(40), listed)] = np.nan
    assert found.names == ["A0", "A1", "A2"] and "WARNING" not in caplog.text
    np.testing.assert_array_equal(found.values, values.astype(np.float32), strict=True)


@pytest.mark.parametrize("seed", range(9))
def test_regions_are_half_open_from_zero(tmp_path, variants, seed):
    rng = np.random.default_rng(seed)
    starts = 100 * rng.integers(1, 40, 14) - rng.integers(0, 2, 14)
    ends = starts + rng.choice([0, 1, 100, 101, 300], 14)
    kinds = [[None] * 14, ["open chromatin", "exon"] * 7, [f"peak{k}" for k in range(14)]][seed % 3]
    regions = list(zip(1 + (starts > 2000), starts, ends, kinds, strict=True))
    paths = []
    for chromosome in (1, 2):
        rows = [[f"chr{c}", *filter(None, rest)] for c, *rest in regions]
        if seed % 3 != 2:
            rows = [row for row in rows if row[0] == f"chr{chromosome}"]
        paths.append(write_rows(tmp_path / f"marks.chr{chromosome}.bed", [["track name=x"], *rows]))
    found = read_annotations(paths[:1] if seed % 3 == 2 else paths, variants)
    assert set(found.names) == (set(kinds) if seed % 3 == 1 else {"marks"})
    for name, values in zip(found.names, found.values, strict=True):
        own = [region for region in regions if name in ("marks", region[3])]
        inside = [any(c == row[0] and a < row[3] <= b for c, a, b, _ in own) for row in BIM]
        assert values.tolist() == inside


def test_constant_and_repeated_columns_are_dropped_by_name(tmp_path, caplog, variants):
    rows = [[f"v{j}", 3, j, j, j % 2] for j in range(15)]
    first = write_rows(tmp_path / "a.txt", [["ID", "FLAT", "X", "TWIN", "Y"], *rows])
    second = write_rows(tmp_path / "b.txt", [["ID", "X"], *([f"v{j}", -j] for j in range(40))])
    found = read_annotations([first, second], variants)
    assert found.names == ["X", "Y", "b:X"] and found.values[:, 3].tolist() == [3, 1, -3]
    for words in ("'FLAT'", "TWIN (the same as X)", "only 15 of the 40 variants"):
        assert words in caplog.text


def test_words_become_categories_that_agree_between_files(tmp_path, caplog, variants):
    kinds = ["intron"] * 12 + ["utr", "Intron", "NA"] + ["intron"] * 20 + ["missense"] * 5
    rows = [
        [f"v{j}", kind, "yes" if j % 2 else "no", "" if j % 4 else "CpG", f"gene{j}", 1]
        for j, kind in enumerate(kinds)
    ]
    header = ["marker_id", "kind", "conserved", "island", "gene", "Intercept"]
    paths = [write_rows(tmp_path / f"a.{k}", [header, *rows[k : k + 20]]) for k in (0, 20)]
    found = read_annotations(paths, variants)
    assert found.names == ["kind=missense", "kind=utr", "conserved", "island=CpG"]
    j, unknown = np.arange(40), np.where(np.arange(40) == 14, np.nan, 0)
    expected = [(j >= 35) + unknown, (j == 12) + unknown, j % 2, j % 4 == 0]
    np.testing.assert_array_equal(found.values, expected)
    assert [message.split(": ")[1][:13] for message in caplog.messages] == ["column 'gene'"] * 2


@pytest.mark.parametrize("header", [[], [["probe", "X"]], [["X"]]])
def test_ids_need_no_known_name(tmp_path, variants, header):
    path = write_rows(tmp_path / "X.txt", header + [[f"v{j}", j / 4] for j in range(40)][::-1])
    found = read_annotations([path], variants)
    assert found.names == ["X"] and found.values[0].tolist() == [j / 4 for j in range(40)]


def test_thin_files_follow_the_order_of_all_variants(tmp_path, variants):
    chosen, values = np.array([3, 19, 20, 38]), [[j / 4, j % 3] for j in range(40)]
    whole = [write_rows(tmp_path / "a.annot", [["X", "marker"], *values])]
    parts = [
        write_rows(tmp_path / f"a.{k + 1}.annot", [["X", "marker"], *values[20 * k :][:20]])
        for k in (1, 0)
    ]
    for paths in (whole, parts):
        found = read_annotations(paths, variants, chosen)
        assert found.values.tolist() == [(chosen / 4).tolist(), (chosen % 3).tolist()]
    for rows in (values[:20], values[:39]):  # Either chromosome, and neither.
        with pytest.raises(InputError, match=f"each of the 40 variants.*it has {len(rows)}"):
            read_annotations([write_rows(tmp_path / "b", [["X", "Y"], *rows])], variants)


@pytest.mark.parametrize(
    ("name", "top", "step"),
    [("s.txt", ["track type=bedGraph"], 1), ("s.bedGraph", [], 1), ("s.bed", [], 0.25)]
    + [("s.txt", [], 7), ("a", ["chrom\tstart\tend\ts"], 0.25)],
)
def test_a_bedgraph_keeps_its_values(tmp_path, variants, name, top, step):
    rows = [[f"chr{row[0]}", row[3] - 1, row[3], step * j] for j, row in enumerate(BIM[:30])]
    found = read_annotations([write_rows(tmp_path / name, [top, *rows])], variants)
    assert found.names == ["s"]
    assert found.values[0].tolist() == [step * j for j in range(30)] + [0] * 10


@pytest.mark.parametrize(
    "row",
    [lambda j: [1, 100 * j], lambda j: [7000 + j], lambda j: [f"probe{j}"]],
    ids=["place", "number", "name"],
)
def test_a_table_with_keys_of_its_own_is_never_taken_by_order(tmp_path, variants, row):
    rows = [["CHR", "BP_hg19"][-len(row(0)) :] + ["X"], *([*row(j), j % 3] for j in range(40))]
    with pytest.raises(InputError, match="Column 1 seems to identify"):
        read_annotations([write_rows(tmp_path / "a", rows)], variants)


def test_regions_that_are_named_by_numbers_are_no_bedgraph(tmp_path, variants):
    for labels, names in ((range(7, 9999, 74), ["a"]), ([7, 12] * 15, ["7", "12"])):
        rows = [[row[0], row[3] - 1, row[3], k] for k, row in zip(labels, BIM[:30], strict=False)]
        found = read_annotations([write_rows(tmp_path / "a.bed", rows)], variants)
        assert found.names == names and found.values.sum(0).tolist() == [1] * 30 + [0] * 10


def test_positions_of_another_build_are_not_used(tmp_path, variants):
    rows = [[row[0], row[3] + 100, f"v{j}", j] for j, row in enumerate(BIM) if j != 5]
    path = write_rows(tmp_path / "a", [["CHR", "BP", "SNP", "X"], *rows])
    expected = np.where(np.arange(40) == 5, np.nan, np.arange(40))
    np.testing.assert_array_equal(read_annotations([path], variants).values[0], expected)


@pytest.mark.parametrize(
    "text, message",
    [
        ("ID X\nrs1 1\nrs2 0", "no variant in common.*rs1.*v0 at 1:100"),
        ("chr7 0 900", "no variant in common.*chr7:0-900"),
        ("ID X\nv0 1\nv1 high", "line 3, column X: 'high' is not a number"),
        ("ID X\nv0 1\nv1 inf", "line 3, column X: .*infinite"),
        ("X Y\n1 0", "header with ID or SNP"),
        ("ID CM\nv0 1", "no annotation"),
        ("ID X", "no variants"),
        ("1 0 900\n1 50 40", "line 2.*not before"),
    ],
)
def test_bad_annotations_are_refused(tmp_path, variants, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=message):
        read_annotations([tmp_path / "a"], variants)
