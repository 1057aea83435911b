"""Tables with a row for each sample and trait: fitted, predicted or cross-validated values."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.samples import Samples
from mrash_cli.io.tables import read_table

# A trait's sample rows, and its further columns.
Rows = tuple[np.ndarray, Mapping[str, object]]


def sample_tables(
    samples: Samples, traits: Mapping[str, Rows], columns: tuple[str, ...]
) -> Iterator[pa.Table]:
    """FID, IID, TRAIT and ``columns``, trait by trait. There is always one table."""
    fid, iid = pa.array(samples.fids(), pa.string()), pa.array(samples.iid, pa.string())
    nothing: Rows = (np.empty(0, np.int64), dict.fromkeys(columns, np.empty(0)))
    for name, (rows, values) in (traits or {"": nothing}).items():
        ids = {"FID": fid.take(rows), "IID": iid.take(rows), "TRAIT": pa.repeat(name, len(rows))}
        yield pa.table(ids | {column: values[column] for column in columns})


@dataclass(frozen=True)
class Predicted:
    """One trait, with NaN for samples that lack it. ``y`` is None without observations."""

    pred: np.ndarray
    score: np.ndarray
    y: np.ndarray | None
    cross_validated: bool


def predictions_path(prefix_or_file: str) -> str:
    candidates = [prefix_or_file + suffix for suffix in (".pred.tsv", "", ".cv.tsv")]
    if found := next(filter(os.path.isfile, candidates), None):
        return found
    raise InputError(f"{prefix_or_file}: no such predictions. Give predict's --out as --pred.")


def read_predictions(path: str) -> tuple[Samples, dict[str, Predicted]]:
    """Every sample of the table once, and each trait's values for those samples."""
    table = read_table(path, repeats=True)
    pred = table.numbers("PRED")
    score = table.numbers("SCORE") if "SCORE" in table.names else pred
    y = table.numbers("Y") if "Y" in table.names else None
    place_of: dict[tuple[str, str], int] = {}
    ids = zip(table.samples.fids(), table.samples.iid, strict=True)
    places = np.array([place_of.setdefault(key, len(place_of)) for key in ids])
    by_trait: dict[str, list[int]] = {}
    for row, name in enumerate(table.text("TRAIT")):
        by_trait.setdefault(name, []).append(row)

    def spread(values: np.ndarray, rows: list[int]) -> np.ndarray:
        result = np.full(len(place_of), np.nan)
        result[places[rows]] = values[rows]
        return result

    traits = {}
    for name, rows in by_trait.items():
        table.samples.take(rows).require_distinct()
        own_y = None if y is None else spread(y, rows)
        is_cv = "FOLD" in table.names
        traits[name] = Predicted(spread(pred, rows), spread(score, rows), own_y, is_cv)
    return table.samples.take(np.unique(places, return_index=True)[1]), traits
