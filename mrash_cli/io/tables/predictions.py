"""Tables with a row for each sample and trait: fitted, predicted or cross-validated values."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mrash_cli.errors import InputError
from mrash_cli.io.tables.sample_tables import read_table
from mrash_cli.io.tables.samples import Samples

# A trait's sample rows, and its further columns.
Rows = tuple[np.ndarray, Mapping[str, object]]
_MIN_RISK = 1e-15  # Risks are kept this far from 0 and 1.


def sample_tables(
    samples: Samples, traits: Mapping[str, Rows], columns: tuple[str, ...]
) -> Iterator[pa.Table]:
    """A table of FID, IID, TRAIT and ``columns`` for each trait, or an empty one for no trait."""
    fid = pa.array(samples.fids(), pa.string())
    iid = pa.array(samples.iid, pa.string())
    nothing: Rows = (np.empty(0, np.int64), dict.fromkeys(columns, np.empty(0)))
    for name, (rows, values) in (traits or {"": nothing}).items():
        ids = {"FID": fid.take(rows), "IID": iid.take(rows), "TRAIT": pa.repeat(name, len(rows))}
        yield pa.table(ids | {column: values[column] for column in columns})


@dataclass(frozen=True)
class Predicted:
    """One trait's predictions. Each array has an entry per sample, NaN if it lacks the trait."""

    pred: np.ndarray  # The predicted trait value, or the risk.
    score: np.ndarray  # The genetic part of the prediction. For a risk, in log odds.
    baseline: np.ndarray  # The covariates' part, in the same units and up to a constant.
    y: np.ndarray | None  # The observed values, if there are any.
    folds: np.ndarray | None  # Each sample's fold label, if cross-validated.
    weights: np.ndarray | None = None
    is_risk: bool = False
    prevalence: float | None = None  # Of the population that the risks are for.

    def without_fold_levels(self, folds: Mapping[str, Mapping[str, float]]) -> "Predicted":
        """Subtract each fold's mean training score and baseline, to make the folds comparable.

        Each fold's model divides the trait's mean between score and baseline in its own way.
        """
        assert self.folds is not None
        scores = np.array(
            [folds[fold]["training_score"] if fold else np.nan for fold in self.folds]
        )
        baselines = np.array(
            [folds[fold]["training_baseline"] if fold else np.nan for fold in self.folds]
        )
        return replace(self, score=self.score - scores, baseline=self.baseline - baselines)

    def as_risks(self, case_value: float, prevalence: float | None) -> "Predicted":
        """For probabilities in ``pred``: y becomes 0 or 1, and the baseline is in log odds."""
        assert self.y is not None
        y = np.where(np.isnan(self.y), np.nan, self.y == case_value)
        baseline = log_odds_of(self.pred) - self.score
        return replace(self, y=y, baseline=baseline, is_risk=True, prevalence=prevalence)

    def take(self, rows: np.ndarray) -> "Predicted":
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{name: values[rows] for name, values in arrays.items()})

    def observed_levels(self) -> list[float]:
        """The distinct observed values, rising."""
        assert self.y is not None
        return np.unique(self.y[~np.isnan(self.y)]).tolist()

    def cases(self) -> np.ndarray | None:
        """A mask of the cases. None unless the trait has two values or is predicted as a risk."""
        assert self.y is not None
        if self.is_risk:
            return self.y == 1
        return self.y == self.y.max() if len(np.unique(self.y)) == 2 else None

    def own_covariates(self) -> np.ndarray:
        """The baseline as a column, or no column if it varies by rounding alone."""
        varies = np.ptp(self.baseline) > 1e-7 * np.abs([self.pred, self.score]).max()
        column = self.baseline[:, None]
        return column if varies else column[:, :0]


def log_odds_of(risks: np.ndarray) -> np.ndarray:
    """The log odds of probabilities, finite even for one that was rounded to 0 or 1."""
    risks = np.clip(risks, _MIN_RISK, 1 - _MIN_RISK)
    return np.log(risks) - np.log1p(-risks)


def predictions_path(prefix_or_file: str) -> str:
    """The file of predictions that --pred names, by its path or by an output prefix."""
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
    weights = table.numbers("WEIGHT") if "WEIGHT" in table.names else None
    folds = np.array(table.text("FOLD"), object) if "FOLD" in table.names else None
    place_of: dict[tuple[str, str], int] = {}
    ids = zip(table.samples.fids(), table.samples.iid, strict=True)
    places = np.array([place_of.setdefault(key, len(place_of)) for key in ids])
    by_trait: dict[str, list[int]] = {}
    for row, name in enumerate(table.text("TRAIT")):
        by_trait.setdefault(name, []).append(row)

    def by_sample(values: np.ndarray, rows: list[int]) -> np.ndarray:
        result = np.full(len(place_of), None if values.dtype == object else np.nan)
        result[places[rows]] = values[rows]
        return result

    traits = {}
    for name, rows in by_trait.items():
        table.samples.take(rows).require_distinct()
        own_pred = by_sample(pred, rows)
        own_score = by_sample(score, rows)
        traits[name] = Predicted(
            pred=own_pred,
            score=own_score,
            baseline=own_pred - own_score,
            y=None if y is None else by_sample(y, rows),
            folds=None if folds is None else by_sample(folds, rows),
            weights=None if weights is None else by_sample(weights, rows),
        )
    return table.samples.take(np.unique(places, return_index=True)[1]), traits
