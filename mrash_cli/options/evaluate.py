"""Options of ``mrash evaluate``."""

from dataclasses import dataclass

from mrash_cli.options.common import (
    INPUT,
    PhenotypeOptions,
    RunOptions,
)
from mrash_cli.options.parsing import (
    option,
    path,
    paths,
    whole,
)


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions(RunOptions, PhenotypeOptions):
    pred: str = option(
        "mrash", path, "PREFIX", "Predictions: a prefix, or a pred, cv or fitted table.", INPUT
    )
    pheno: str | None = option(
        None, path, "FILE", "Observed traits. Default: the table's own column Y.", INPUT
    )
    keep: tuple[str, ...] = option((), paths, "FILE", "Use only these samples.", INPUT)
    remove: tuple[str, ...] = option((), paths, "FILE", "Leave out these samples.", INPUT)
    bootstrap: int = option(1000, whole(0, 10**6), "N", "Resamples for the 95% intervals.")
    seed: int = option(1, whole(0), "N", "Seed of the resampling.")
