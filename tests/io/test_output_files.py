import errno
import json
import os
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from mrash_cli.errors import InputError, ResourceError
from mrash_cli.io.output import Outputs, file_label, write_json, write_tsv


def test_files_appear_together_with_the_usual_permissions(tmp_path):
    folder = tmp_path / "new" / "folder"
    with Outputs(folder / "o", [], [".a", ".b"]) as outputs:
        outputs.path(".a").write_text("1")
        outputs.path(".b").write_text("2")
        assert not list(folder.glob("o.*"))
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"o.a": "1", "o.b": "2"}
    (tmp_path / "plain").touch()
    assert (folder / "o.a").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), ResourceError)],
)
def test_a_failure_leaves_the_earlier_file_whole(tmp_path, failure, raised):
    (tmp_path / "o.a").write_text("earlier")
    with pytest.raises(raised), Outputs(tmp_path / "o", [], [".a"]) as outputs:
        outputs.path(".a").write_text("half")
        raise failure
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"o.a": "earlier"}


def test_a_failed_flush_renames_nothing_and_names_the_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "fsync", fail)
    outputs = Outputs(tmp_path / "o", [], [".a"])
    with pytest.raises(ResourceError, match=r"o\.a.*No space left"), outputs:
        write_json(outputs.path(".a"), {})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_inputs_are_never_overwritten(tmp_path, link):
    (tmp_path / "y.txt").touch()
    link(tmp_path / "y.txt", tmp_path / "o.tsv")
    with pytest.raises(InputError, match="would overwrite"):
        Outputs(tmp_path / "o", [tmp_path / "y.txt"], [".tsv"])
    with pytest.raises(InputError, match="would overwrite"):
        Outputs(tmp_path / "y", [tmp_path / "o.tsv"], []).path(".txt")


@pytest.mark.parametrize("prefix", ["file/o", "folder/", "folder", "x" * 300])
def test_a_place_that_cannot_be_written_fails_at_once(tmp_path, prefix):
    (tmp_path / "file").touch()
    (tmp_path / "folder.a").mkdir()
    with pytest.raises(InputError, match="--out"):
        Outputs(f"{tmp_path}/{prefix}", [], [".a"])


def test_tsv(tmp_path):
    table = pa.table(
        {
            "T": pa.array(["=1+1", 'a\t"b', None]).dictionary_encode(),
            "N": [1, None, 3],
            "X": [1 / 3, np.nan, -0.0],
        }
    )
    write_tsv(tmp_path / "t", [table.slice(0, 0), table.slice(0, 1), table.slice(1)])
    assert (tmp_path / "t").read_text() == (
        'T\tN\tX\n=1+1\t1\t0.3333333333333333\n"a\t""b"\tNA\tNA\nNA\t3\t0\n'
    )


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "j", {"Zoë": np.array([1.5, np.nan]), "n": np.int8(2), "p": Path("a")})
    assert json.loads((tmp_path / "j").read_bytes()) == {"Zoë": [1.5, None], "n": 2, "p": "a"}


def test_file_labels_are_safe_and_distinct():
    names = ["../x", "..", "a/b", "a_b", "a%2Fb", "a b", "", "-r", "é" * 300, "é" * 301, "a\tb"]
    labels = [file_label(name) for name in names]
    assert len(set(labels)) == len(names)
    assert all(len(label) <= 100 and label[0] not in ".-" and "/" not in label for label in labels)
    assert file_label("ENSG01.5") == "ENSG01.5"
