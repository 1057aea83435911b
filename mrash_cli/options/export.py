"""Options of ``mrash export``."""

from dataclasses import dataclass

from mrash_cli.errors import InputError
from mrash_cli.options.common import (
    INPUT,
    ModelOptions,
    RunOptions,
)
from mrash_cli.options.genotypes import GenotypeOptions
from mrash_cli.options.parsing import (
    choice,
    names,
    option,
    paths,
    text,
    whole,
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ExportOptions(RunOptions, GenotypeOptions, ModelOptions):
    format: str | None = option(
        None,
        choice("plink", "pgs-catalog", "predictdb"),
        "plink|pgs-catalog|predictdb",
        "Write this format. Required.",
        common=True,
    )
    pheno_name: tuple[str, ...] = option(
        (), names, "A,B", "Export only these traits. Default: all.", INPUT
    )
    genome_build: str | None = option(
        None,
        text,
        "BUILD",
        "Name this build in pgs-catalog, and in predictdb's varID: GRCh37, GRCh38 or NR.",
    )
    cv: tuple[str, ...] = option(
        (),
        paths,
        "PREFIX",
        "Take predictdb's accuracy from this cv. Default: the model's, if any.",
        INPUT,
    )
    max_variants: int | None = option(
        None, whole(1), "N", "Keep only each trait's N most influential variants."
    )

    def __post_init__(self) -> None:
        if self.format is None:
            raise InputError("Give --format plink, pgs-catalog or predictdb.")
        if self.format == "pgs-catalog" and not self.genome_build:
            raise InputError("--format pgs-catalog needs --genome-build: GRCh37, GRCh38 or NR.")
