"""What the tests of this folder share."""

import csv
import json
import subprocess
from pathlib import Path

import pytest

CONFIGS = Path(__file__).parents[2] / "configs"


def run(*command, status=0, **options):
    """Everything that the command printed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def read_table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def assert_same_results(found, expected):
    """The same model under two prefixes, and predictions that differ at most by rounding."""
    for table in ("coef", "prior", "fitted"):
        assert read_table(f"{found}.{table}.tsv") == read_table(f"{expected}.{table}.tsv")
    assert _predictions(found) == pytest.approx(_predictions(expected), abs=1e-10)
    assert list(_accuracy(found)) == ["Y1", "Y2", "Y3"]
    assert _accuracy(found) == _accuracy(expected)


def _predictions(prefix):
    rows = read_table(f"{prefix}.pred.tsv")
    return {(row["IID"], row["TRAIT"]): float(row["PRED"]) for row in rows}


def _accuracy(prefix):
    text = Path(f"{prefix}.evaluate.json").read_text()
    return json.loads(text, parse_float=lambda number: round(float(number), 6))["traits"]
