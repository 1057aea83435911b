"""Options that say how the traits were observed."""

from dataclasses import dataclass
from typing import Literal

from mrash_cli.errors import InputError
from mrash_cli.options.parsing import choice, names, number, option, path, switch, text

TRAITS = "Traits"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ObservationOptions:
    family: Literal["gaussian", "binomial", "auto"] = option(
        "gaussian",
        choice("gaussian", "binomial", "auto"),
        "gaussian|binomial|auto",
        "Give binomial for cases and controls, to predict probabilities. The larger value marks "
        "the cases. auto chooses for each trait.",
        TRAITS,
        common=True,
    )
    prevalence: float | None = option(
        None,
        number(0, 1, "()"),
        "K",
        "The share of cases in the population, if the study has more or fewer.",
        TRAITS,
    )
    weights: str | None = option(
        None,
        path,
        "FILE",
        "A weight for each sample or record. A larger weight means less noise, so give 1/SE² or a "
        "count, not SE.",
        TRAITS,
    )
    weights_name: tuple[str, ...] = option(
        (),
        names,
        "A,B",
        "The column of weights, or one for each trait, from --weights or else --pheno.",
        TRAITS,
    )
    repeated: bool = option(
        False,
        switch,
        "",
        "Let a sample have several rows in --pheno, each with its own covariates.",
        TRAITS,
    )
    env: str | None = option(
        None,
        text,
        "COLUMN",
        "With --repeated: let the effects differ between the environments in this column.",
        TRAITS,
    )
    joint: bool = option(
        False,
        switch,
        "",
        "Fit all traits in one model, so that related ones help each other.",
        TRAITS,
    )

    @property
    def is_joint(self) -> bool:
        """Whether a variant's effects on several traits, or environments, are in one model."""
        return self.joint or self.env is not None

    def check_observation_options(self) -> None:
        if self.prevalence and self.family == "gaussian":
            raise InputError("--prevalence is for cases and controls. Add --family binomial.")
        if self.env is not None and not self.repeated:
            raise InputError(
                "--env is for a table with a row for each plot. Add --repeated, or give --joint if "
                "each environment has a column of its own."
            )
        if self.repeated and self.family == "binomial":
            raise InputError(
                "--repeated averages a sample's records, which --family binomial can't do. Give "
                "one row for each sample, or fit the records as numbers."
            )
