"""How well predictions agree with observations."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mrash_cli.evaluation.binary import BinaryComparison, liability_r2, risk_by_decile
from mrash_cli.evaluation.quantitative import Comparison
from mrash_cli.io.tables.predictions import Predicted

NAMES = {
    "r2": "R2",
    "correlation": "Correlation",
    "rmse": "RMSE",
    "calibration_slope": "Slope",
    "r2_gain": "R2 gain",
    "auc": "AUC",
    "auc_gain": "AUC gain",
    "brier": "Brier",
    "log_loss": "Log loss",
    "nagelkerke_r2": "Nagelkerke R2",
    "liability_r2": "Liability R2",
    "odds_ratio_per_sd": "OR per SD",
}
_CELLS = 1 << 21  # Resampling weights held at once.


def measure(
    trait: Predicted,
    covariates: np.ndarray | None = None,
    prevalence: float | None = None,
    resamples: int = 0,
    seed: int = 1,
) -> dict[str, Any]:
    """The metrics, None where undefined, and their 95% percentile intervals if resampling.

    Without ``covariates``, the model's own covariate effects stand for them, and without
    ``prevalence``, the model's does.
    """
    assert trait.y is not None
    n = len(trait.y)
    prevalence = prevalence or trait.prevalence
    matrix = trait.own_covariates() if covariates is None else covariates
    numbers = Comparison(trait.y, trait.pred, trait.score, matrix)
    is_case = trait.cases()
    binary = None
    if is_case is not None:
        binary = BinaryComparison(trait, is_case, matrix, refit=covariates is not None)

    def compare(counts: np.ndarray) -> dict[str, np.ndarray]:
        weights = counts if trait.weights is None else counts * trait.weights
        weights = weights / weights.sum(1, keepdims=True)
        values = numbers(weights) | (binary(weights) if binary else {})
        if binary and prevalence:
            values["liability_r2"] = liability_r2(values["r2_gain"], prevalence, weights @ is_case)
        return values

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        estimates = {name: float(value[0]) for name, value in compare(np.ones((1, n))).items()}
        draws = list(map(compare, _resampled_counts(n, resamples, seed)))
    result: dict[str, Any] = {"n": n}
    result |= {name: value if math.isfinite(value) else None for name, value in estimates.items()}
    if is_case is not None:
        result["n_cases"] = int(is_case.sum())
        result["deciles"] = risk_by_decile(trait, is_case, prevalence)
    if draws:
        result["intervals"] = {}
        for name in estimates:
            values = np.concatenate([draw[name] for draw in draws])
            values = values[np.isfinite(values)]
            ends = np.quantile(values, [0.025, 0.975]).tolist() if len(values) else None
            result["intervals"][name] = ends
    return result


def _resampled_counts(n: int, resamples: int, seed: int) -> Iterator[np.ndarray]:
    """Bootstrap resamples in batches, as resamples x samples: how often each sample is drawn."""
    generator = np.random.default_rng(seed)
    step = max(1, _CELLS // n)
    for start in range(0, resamples, step):
        picks = generator.integers(n, size=(min(step, resamples - start), n))
        yield np.array([np.bincount(row, minlength=n) for row in picks])
