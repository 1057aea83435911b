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
        "Make these predictors, unless genotypes are given. Default: a PLINK cohort with LD.",
    )
    samples: int | None = option(
        None, whole(4), "N", "Make this many samples, with the test set. Default: 500.", common=True
    )
    variants: int | None = option(
        None, whole(1), "P", "Make this many predictors. Default: 1000.", common=True
    )
    rho: float | None = option(
        None, number(0, 1), "R", "Correlation of the equicorrelated design. Default: 0.95."
    )
    causal: int = option(20, whole(0), "S", "Give this many variants an effect.", common=True)
    pve: float = option(
        0.5, number(0, 1, "[)"), "X", "Let them explain this share of the variance.", common=True
    )
    effects: str = option(
        "normal",
        choice(*NOISES, "constant"),
        "NAME",
        f"Draw effects from {', '.join(NOISES)} or constant.",
    )
    noise: str = option(
        "normal", choice(*NOISES), "NAME", f"Draw noise from one of {', '.join(NOISES)}."
    )
    traits: int = option(1, whole(1), "N", "Make this many traits, each with its own effects.")
    test_share: float = option(
        0.2, number(0, 1, "[)"), "X", "List this share of the samples as the test set."
    )
    seed: int = option(1, whole(0), "N", "Seed of the simulation.")

    def __post_init__(self) -> None:
        if (self.design or self.samples or self.variants) and self.has_genotype_files:
            raise InputError("Give genotypes, or --design, --samples and --variants, not both.")
        if self.rho is not None and self.design != "equicorrelated":
            raise InputError("--rho needs --design equicorrelated.")
        if (self.keep or self.remove) and not self.has_genotype_files:
            raise InputError("--keep and --remove need genotypes to choose from.")
