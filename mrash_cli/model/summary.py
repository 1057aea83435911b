"""A trait's entry in the summary. docs/outputs.md explains the keys."""

from typing import TypedDict

from mrash_cli.engine.results import FitSummary


class CovariateTerm(TypedDict):
    covariate: str
    level: str | None
    mean: float
    effect: float


class Summary(FitSummary):
    n_samples: int
    intercept: float
    covariates: dict[str, float]
    covariate_terms: list[CovariateTerm]
    dropped_covariates: list[str]
    y_checksum: str
