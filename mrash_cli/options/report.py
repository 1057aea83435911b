"""Options of ``mrash report``."""

from dataclasses import dataclass

from mrash_cli.options.common import INPUT, ModelOptions, RunOptions
from mrash_cli.options.evaluate import ObservedOptions
from mrash_cli.options.parsing import choice, names, option, path


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReportOptions(RunOptions, ObservedOptions, ModelOptions):
    pred: str | None = option(
        None,
        path,
        "FILE",
        "Plot this pred, cv or fitted table. Default: the one beside the model.",
        INPUT,
        common=True,
    )
    pheno_name: tuple[str, ...] = option(
        (), names, "A,B", "Plot these traits. Default: the first ten.", INPUT
    )
    plots: str | None = option(
        None, choice("png", "svg"), "png|svg", "Also write each plot as a file."
    )
