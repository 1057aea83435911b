"""Options of ``mrash cv``: those of a fit, and the folds."""

from dataclasses import dataclass, fields
from typing import Literal

from mrash_cli.errors import InputError
from mrash_cli.options.common import INPUT
from mrash_cli.options.fit import FitOptions
from mrash_cli.options.parsing import choice, option, path, whole
from mrash_cli.options.sumstats import SumstatsOptions


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CvOptions(FitOptions):
    # Help leaves these out. They are accepted so that the refusal can say why.
    REFUSED = ("draws", *(field.name for field in fields(SumstatsOptions)))

    folds: int | None = option(
        None,
        whole(2),
        "K",
        "Split the samples at random into K folds. Default: 5.",
        INPUT,
        common=True,
    )
    fold_file: str | None = option(
        None, path, "FILE", "Read each sample's fold from this table instead.", INPUT, common=True
    )
    hold_out: Literal["samples", "values"] = option(
        "samples",
        choice("samples", "values"),
        "samples|values",
        "What a fold holds out: whole samples, or single values as in sparse testing. A sample's "
        "other traits or environments then stay in training.",
        INPUT,
    )

    @property
    def holds_out_values(self) -> bool:
        return self.hold_out == "values"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.folds and self.fold_file:
            raise InputError("Give --folds or --fold-file, not both.")
        if self.holds_out_values and self.fold_file:
            raise InputError(
                "--fold-file gives a fold to each sample, but --hold-out values needs one for each "
                "value. Give --folds instead."
            )
        if self.holds_out_values and not self.is_joint:
            raise InputError(
                "--hold-out values tests what a sample's other values add, which only --joint and "
                "--env use. Add one of them, or hold out samples."
            )
        if self.draws:
            raise InputError("cv keeps no model to hold --draws. Give it to fit alone.")
        if self.starts_from_file:
            raise InputError("Leave out --init FILE: its fit may have seen the test samples.")
