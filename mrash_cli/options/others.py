"""Options of the commands that do not fit."""

from dataclasses import dataclass

from mrash_cli.errors import InputError
from mrash_cli.options.common import (
    INPUT,
    RUN,
    CovariateOptions,
    GenotypeOptions,
    ModelOptions,
    PhenotypeOptions,
    RunOptions,
    VariantFilterOptions,
)
from mrash_cli.options.parsing import (
    choice,
    names,
    number,
    option,
    path,
    paths,
    size,
    switch,
    text,
    whole,
)

NOISES = ("normal", "uniform", "laplace", "t1", "t2", "t4", "t8")


@dataclass(frozen=True, kw_only=True)
class PredictOptions(
    RunOptions, VariantFilterOptions, CovariateOptions, GenotypeOptions, ModelOptions
):
    pheno_name: tuple[str, ...] = option(
        (), names, "A,B", "Traits to predict. Default: all.", INPUT
    )
    min_overlap: float = option(
        0.75, number(0, 1), "X", "Least share of a model that must be found.", INPUT
    )
    memory: int | None = option(None, size, "SIZE", "Refuse a job that needs more.", RUN)
    seed: int = option(1, whole(0), "N", "Unused: prediction makes no random choice.", RUN)
    dry_run: bool = option(False, switch, "", "Check the inputs and the overlap, then stop.", RUN)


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


@dataclass(frozen=True, kw_only=True)
class SimulateOptions(RunOptions, GenotypeOptions):
    design: str | None = option(
        None,
        choice("cohort", "independent", "equicorrelated"),
        "cohort|independent|equicorrelated",
        "Predictors to make, unless genotypes are given. Default: a PLINK cohort with LD.",
    )
    samples: int | None = option(
        None, whole(4), "N", "Samples to make, test set too. Default: 500."
    )
    variants: int | None = option(None, whole(1), "P", "Predictors to make. Default: 1000.")
    rho: float | None = option(
        None, number(0, 1), "R", "Correlation of the equicorrelated design. Default: 0.95."
    )
    causal: int = option(20, whole(0), "S", "Variants with an effect.")
    pve: float = option(0.5, number(0, 1, "[)"), "X", "Share of the variance that they explain.")
    effects: str = option(
        "normal", choice(*NOISES, "constant"), "NAME", f"One of {', '.join(NOISES)}, constant."
    )
    noise: str = option("normal", choice(*NOISES), "NAME", f"One of {', '.join(NOISES)}.")
    traits: int = option(1, whole(1), "N", "Traits to make, each with its own effects.")
    test_share: float = option(0.2, number(0, 1, "[)"), "X", "Share listed as the test set.")
    seed: int = option(1, whole(0), "N", "Seed of the simulation.")

    def __post_init__(self) -> None:
        if (self.design or self.samples or self.variants) and self.has_genotype_files:
            raise InputError("Give genotypes, or --design, --samples and --variants, not both.")
        if self.rho is not None and self.design != "equicorrelated":
            raise InputError("--rho needs --design equicorrelated.")
        if (self.keep or self.remove) and not self.has_genotype_files:
            raise InputError("--keep and --remove need genotypes to choose from.")


@dataclass(frozen=True, kw_only=True)
class ExportOptions(RunOptions, GenotypeOptions, ModelOptions):
    format: str | None = option(
        None,
        choice("plink", "pgs-catalog", "predictdb"),
        "plink|pgs-catalog|predictdb",
        "Required.",
    )
    pheno_name: tuple[str, ...] = option((), names, "A,B", "Traits to export. Default: all.", INPUT)
    genome_build: str | None = option(
        None, text, "BUILD", "For pgs-catalog: GRCh37, GRCh38, or NR if not reported."
    )
    cv: tuple[str, ...] = option(
        (), paths, "PREFIX", "For predictdb: results of cv. Default: the model's, if any.", INPUT
    )
    max_variants: int | None = option(
        None, whole(1), "N", "Keep only each trait's N most influential variants."
    )

    def __post_init__(self) -> None:
        if self.format is None:
            raise InputError("Give --format plink, pgs-catalog or predictdb.")
        if self.format == "pgs-catalog" and not self.genome_build:
            raise InputError("--format pgs-catalog needs --genome-build: GRCh37, GRCh38 or NR.")


@dataclass(frozen=True, kw_only=True)
class MergeOptions(RunOptions):
    shards: tuple[str, ...] = option(
        (), paths, "SHARD...", "Each shard's prefix, model or cv.json."
    )
