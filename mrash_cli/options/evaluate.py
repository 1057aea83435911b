"""Options of ``mrash evaluate``."""

from dataclasses import dataclass

from mrash_cli.errors import InputError
from mrash_cli.options.common import (
    FILTERS,
    INPUT,
    PhenotypeOptions,
    RunOptions,
    SampleTableOptions,
)
from mrash_cli.options.observations import TRAITS
from mrash_cli.options.parsing import names, number, option, path, paths, switch, text, whole


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ObservedOptions(SampleTableOptions):
    """What evaluate and report compare predictions with."""

    pheno: str | None = option(
        None,
        path,
        "FILE",
        "Read the observed traits from this table. Default: the predictions' column Y.",
        INPUT,
        common=True,
    )
    missing_code: tuple[str, ...] | None = option(
        None, names, "A,B", "Read these values as missing. Default: NA, NaN, . and -9.", INPUT
    )
    repeated: bool = option(
        False, switch, "", "Let a sample have several rows in --pheno, and use their mean.", TRAITS
    )
    env: str | None = option(
        None, text, "COLUMN", "With --repeated: the column of environments, as in fit.", TRAITS
    )
    weights: str | None = option(
        None, path, "FILE", "Count each sample by its weight in this table, as in fit.", TRAITS
    )
    weights_name: tuple[str, ...] = option(
        (), names, "A,B", "The column of weights, or one for each trait.", TRAITS
    )
    prevalence: float | None = option(
        None,
        number(0, 1, "()"),
        "K",
        "The share of cases in the population, for R² on the liability scale. Default: the fit's.",
        TRAITS,
    )

    def __post_init__(self) -> None:
        if self.repeated and not self.pheno:
            raise InputError("--repeated needs a --pheno file to read the records from.")
        if self.env is not None and not self.repeated:
            raise InputError("--env is for a table with a row for each plot. Add --repeated.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EvaluateOptions(RunOptions, ObservedOptions, PhenotypeOptions):
    pred: str = option(
        "mrash",
        path,
        "PREFIX",
        "Judge these predictions: the --out of predict or cv, or a pred, cv or fitted table.",
        INPUT,
        common=True,
    )
    keep: tuple[str, ...] = option((), paths, "FILE", "Use only these samples.", FILTERS)
    remove: tuple[str, ...] = option((), paths, "FILE", "Leave out these samples.", FILTERS)
    bootstrap: int = option(1000, whole(0, 10**6), "N", "Resample N times for the 95% intervals.")
    seed: int = option(1, whole(0), "N", "Seed the resampling with this number.")
