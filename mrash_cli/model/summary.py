"""A trait's entry in the summary. docs/outputs.md explains the keys."""

from typing import Any, NotRequired, TypedDict

from mrash_cli.engine.results import FitSummary


class CovariateTerm(TypedDict):
    """A numeric covariate (``level`` is None), or one level of a categorical one."""

    covariate: str
    level: str | None
    mean: float
    effect: float


class Quantiles(TypedDict):
    """The distribution of the training samples' scores: a score for each probability."""

    probabilities: list[float]
    scores: list[float]


class Summary(FitSummary):
    n_samples: int
    intercept: float
    covariates: dict[str, float]
    covariate_terms: list[CovariateTerm]
    dropped_covariates: list[str]
    y_checksum: str
    # Models of format 1 lack these, and the solver's keys from ``maf_power`` on. Those of
    # release 1.1.0 lack ``revisions`` and ``beta_composition``.
    family: NotRequired[str]
    score_quantiles: NotRequired[Quantiles]
    n_cases: NotRequired[int]
    case_value: NotRequired[float]
    prevalence: NotRequired[float | None]
    pve_borrowed: NotRequired[float]
    borrowed: NotRequired[dict[str, float]]
    genetic_correlations: NotRequired[dict[str, float | None]]
    genetic_correlation_se: NotRequired[dict[str, float]]
    noise_correlations: NotRequired[dict[str, float | None]]
    noise_correlation_se: NotRequired[dict[str, float | None]]
    background_covariances: NotRequired[dict[str, float]]
    noise_covariances: NotRequired[dict[str, float]]
    shared_pi: NotRequired[float]
    environments: NotRequired[dict[str, float]]
    of_trait: NotRequired[str]
    studies: NotRequired[list[str]]
    n_records: NotRequired[int]
    repeatability: NotRequired[float | None]
    sigma2_permanent: NotRequired[float | None]
    sigma2_record: NotRequired[float | None]
    effect_scale: NotRequired[str]
    sumstats: NotRequired[dict[str, Any]]
