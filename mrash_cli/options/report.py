"""Options of ``mrash report``."""

from dataclasses import dataclass

from mrash_cli.options.common import INPUT, ModelOptions, RunOptions
from mrash_cli.options.parsing import choice, names, option, path


@dataclass(frozen=True, kw_only=True)
class ReportOptions(RunOptions, ModelOptions):
    pred: str | None = option(
        None,
        path,
        "FILE",
        "Plot this pred, cv or fitted table. Default: the one beside the model.",
        INPUT,
        common=True,
    )
    pheno: str | None = option(
        None,
        path,
        "FILE",
        "Read the observed traits for a pred table from here.",
        INPUT,
        common=True,
    )
    missing_code: tuple[str, ...] | None = option(
        None, names, "A,B", "Read these values as missing in --pheno.", INPUT
    )
    pheno_name: tuple[str, ...] = option(
        (), names, "A,B", "Plot these traits. Default: the first ten.", INPUT
    )
    plots: str | None = option(
        None, choice("png", "svg"), "png|svg", "Also write each plot as a file."
    )
