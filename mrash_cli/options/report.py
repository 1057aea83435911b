"""Options of ``mrash report``."""

from dataclasses import dataclass

from mrash_cli.options.common import (
    INPUT,
    ModelOptions,
    RunOptions,
)
from mrash_cli.options.parsing import (
    choice,
    names,
    option,
    path,
)


@dataclass(frozen=True, kw_only=True)
class ReportOptions(RunOptions, ModelOptions):
    pred: str | None = option(
        None, path, "FILE", "A pred, cv or fitted table. Default: the model's cv or fitted.", INPUT
    )
    pheno: str | None = option(None, path, "FILE", "Observed traits, for a pred table.", INPUT)
    missing_code: tuple[str, ...] | None = option(
        None, names, "A,B", "What means missing in --pheno.", INPUT
    )
    pheno_name: tuple[str, ...] = option(
        (), names, "A,B", "Traits to plot. Default: the first ten.", INPUT
    )
    plots: str | None = option(
        None, choice("png", "svg"), "png|svg", "Also write each plot as a file."
    )
