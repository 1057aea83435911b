"""Options of ``mrash evaluate``."""

from dataclasses import dataclass

from mrash_cli.options.common import FILTERS, INPUT, PhenotypeOptions, RunOptions
from mrash_cli.options.parsing import option, path, paths, whole


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions(RunOptions, PhenotypeOptions):
    pred: str = option(
        "mrash",
        path,
        "PREFIX",
        "Judge these predictions: the --out of predict or cv, or a pred, cv or fitted table.",
        INPUT,
        common=True,
    )
    pheno: str | None = option(
        None,
        path,
        "FILE",
        "Read the observed traits from this table. Default: the predictions' column Y.",
        INPUT,
        common=True,
    )
    keep: tuple[str, ...] = option((), paths, "FILE", "Use only these samples.", FILTERS)
    remove: tuple[str, ...] = option((), paths, "FILE", "Leave out these samples.", FILTERS)
    bootstrap: int = option(1000, whole(0, 10**6), "N", "Resample N times for the 95% intervals.")
    seed: int = option(1, whole(0), "N", "Seed the resampling with this number.")
