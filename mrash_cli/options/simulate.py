"""Options of ``mrash simulate``."""

from dataclasses import dataclass

from mrash_cli.errors import InputError
from mrash_cli.options.common import (
    RunOptions,
)
from mrash_cli.options.genotypes import GenotypeOptions
from mrash_cli.options.parsing import (
    choice,
    number,
    option,
    whole,
)

NOISES = ("normal", "uniform", "laplace", "t1", "t2", "t4", "t8")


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
