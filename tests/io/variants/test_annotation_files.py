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
