"""Options of ``mrash predict``."""

from dataclasses import dataclass

from mrash_cli.options.common import (
    INPUT,
    RUN,
    CovariateOptions,
    ModelOptions,
    RunOptions,
)
from mrash_cli.options.genotypes import GenotypeOptions, VariantFilterOptions
from mrash_cli.options.parsing import (
    choice,
    names,
    number,
    option,
    path,
    paths,
    size,
    switch,
    whole,
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PredictOptions(
    RunOptions, VariantFilterOptions, CovariateOptions, GenotypeOptions, ModelOptions
):
    pheno_name: tuple[str, ...] = option(
        (), names, "A,B", "Predict only these traits. Default: all.", INPUT
    )
    min_overlap: float = option(
        0.75, number(0, 1), "X", "Stop if less than this share of the model is found.", INPUT
    )
    absent_is_ref: str | None = option(
        None,
        choice("a1", "a2", otherwise=path),
        "a1|a2|FASTA",
        "Score the sites that a VCF lacks as homozygous for the reference allele, which is the "
        "model's A1, its A2, or read from a FASTA file.",
        INPUT,
    )
    reference: tuple[str, ...] = option(
        (),
        paths,
        "PANEL",
        "Genotypes of people of many ancestries, by which to give each score's place among people "
        "of the sample's own. Repeat for each chromosome.",
        INPUT,
    )
    memory: int | None = option(None, size, "SIZE", "Refuse a job that needs more.", RUN)
    seed: int = option(1, whole(0), "N", "Unused: prediction makes no random choice.", RUN)
    dry_run: bool = option(False, switch, "", "Check the inputs and the overlap, then stop.", RUN)
