import bz2
import gzip
import lzma
import os
import threading
from functools import partial

import numpy as np
import pytest

from mrash_cli import InputError
from mrash_cli.io.text import decoding
from mrash_cli.io.text.table_file import TableFile

gzipped = partial(gzip.compress, mtime=0)  # The bytes are in test IDs, which must not vary.


def read(path):
    file = TableFile(path)
    pieces = list(file.pieces([0], [1, 2]))
    ids = [label for piece in pieces for label in piece.texts(0).to_pylist()]
    positions = np.concatenate([piece.positions(1) for piece in pieces])
    return file.header, ids, positions, np.concatenate([piece.numbers(2) for piece in pieces])


def disguised(rows, rng):
    """The bytes of a table in a random dialect, and the line number of each row."""
    mark, end = (
        rng.choice(["\t", ",", ";", " ", "   ", "\t ", ", "]),
        rng.choice(["\n", "\r\n", "\r"]),
    )
    margin = rng.choice(["", "  "]) if mark.strip(" ") == "" else ""
    quote = '"' if mark in "\t, " and rng.random() < 0.3 else ""
    header = mark.join(["ID", "POS", "VALUE"])
    header = rng.choice(["#", margin]) + header
    lines = ["## made, by hand", "# three more words", ""][: rng.integers(4)] + [header]
    numbers = []
    for row, (label, *rest) in enumerate(rows):
        if row and rng.random() < 0.1:
            lines.append(rng.choice(["", "  ", "# note", header]))
        lines.append(margin + mark.join([quote + label + quote, *rest]) + margin)
        numbers.append(len(lines))
    text = end.join(lines) + rng.choice([end, ""])
    data = text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
    return rng.choice([bytes, gzipped, bz2.compress, lzma.compress])(data), numbers


@pytest.mark.parametrize("seed", range(60))
def test_every_dialect_gives_the_same_values_and_faults_name_their_line(
    tmp_path, monkeypatch, seed
):
    rng, path = np.random.default_rng(seed), tmp_path / "t"
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", int(rng.choice([16, 100, 1 << 20])))
    values = np.where(rng.random(30) < 0.2, np.nan, rng.normal(size=30))
    cells = [rng.choice(["NA", "#NA", "."]) if v != v else str(v) for v in values]
    rows = [[f"é{j}", str(j + 1), cell] for j, cell in enumerate(cells)]
    path.write_bytes(disguised(rows, rng)[0])
    header, ids, positions, found = read(path)
    assert header == ["ID", "POS", "VALUE"] and ids == [row[0] for row in rows]
    assert positions.tolist() == list(range(1, 31))
    np.testing.assert_array_equal(found, values)

    bad = rng.integers(1, 30)
    faults = [
        (["1", "x1"], "'x1' is not a number"),
        (["1"], "expected 3 fields, found 2"),
        (["1.5", "0"], "1.5"),
    ]
    rows[bad][1:], message = faults[seed % 3]
    data, lines = disguised(rows, rng)
    path.write_bytes(data)
    with pytest.raises(InputError, match=rf"line {lines[bad]}\b.*{message}"):
        read(path)


def test_a_row_may_start_with_a_missing_value(tmp_path):
    (tmp_path / "t").write_text("ID\tPOS\tV\n#NA\t1e+05\t1\nb\t\t2\n")
    _, ids, positions, _ = read(tmp_path / "t")
    assert (ids, positions.tolist()) == ([None, "b"], [100_000, 0])


def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(tmp_path / "t")
    writer = threading.Thread(target=(tmp_path / "t").write_text, args=["ID POS V\na 1 2\n"])
    writer.start()
    assert read(tmp_path / "t")[1] == ["a"]
    writer.join()


@pytest.mark.parametrize(
    "data, message",
    [
        (b"", "no table"),
        (b"## nothing\n\n", "no table"),
        (gzipped(b"ID POS V\n" + b"a 1 2\n" * 99)[:-9], "cut short"),
        (b"PK\x03\x04\0\0", "Excel"),
        (b"ID POS V\n" + b"a 1 2\n" * 99 + b"\0", "line 101: binary data"),
    ],
)
def test_files_that_hold_no_table_are_refused(tmp_path, data, message):
    (tmp_path / "t").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t")


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("Details,Values\nID,score\nrs1,0.5\nrs2,NA\nrs3,2\n", ["ID", "score"]),
        ("probe,kind\na1,SNP\na2,indel\na3,indel\n", ["probe", "kind"]),
        ("probe,kind,score\na1,SNP,NA\na2,indel,1\na3,indel,2\n", ["probe", "kind", "score"]),
    ],
)
def test_a_full_first_line_is_a_title_only_above_a_header_of_numbers(tmp_path, text, header):
    (tmp_path / "t.csv").write_text(text)
    assert TableFile(tmp_path / "t.csv").header == header
