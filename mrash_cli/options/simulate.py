"""Options of ``mrash simulate``."""

from dataclasses import dataclass

from mrash_cli.errors import InputError
from mrash_cli.options.common import (
    RunOptions,
)
from mrash_cli.options.genotypes import GenotypeOptions
from mrash_cli.options.observations import TRAITS
from mrash_cli.options.parsing import (
    choice,
    number,
    option,
    switch,
    whole,
)

NOISES = ("normal", "uniform", "laplace", "t1", "t2", "t4", "t8")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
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
    ancestries: int = option(
        1,
        whole(1, 20),
        "N",
        "Make a cohort of N ancestries, POP1 to POPN, each with its own training set, test set and "
        "GWAS. POP1 has four times the samples of each other.",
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
    family: str = option(
        "gaussian",
        choice("gaussian", "binomial"),
        "gaussian|binomial",
        "With binomial, the highest values become cases, coded 1. --pve is then of the liability.",
        TRAITS,
    )
    prevalence: float | None = option(
        None, number(0, 1, "()"), "K", "Make this share of the samples cases. Default: 0.1.", TRAITS
    )
    weighted: bool = option(
        False, switch, "", "Let the noise differ between samples, and write OUT.weights.", TRAITS
    )
    repeated: bool = option(
        False, switch, "", "Record each sample in some of several years, in a column YEAR.", TRAITS
    )
    years: int | None = option(
        None, whole(2, 1000), "N", "Spread the records over N years. Default: 4.", TRAITS
    )
    repeatability: float | None = option(
        None,
        number(0, 1, "()"),
        "X",
        "The correlation of a sample's records. Default: halfway from --pve to 1.",
        TRAITS,
    )
    year_correlation: float | None = option(
        None,
        number(0, 1, "(]"),
        "R",
        "Add effects of the causal variants in each year, until the years' genetic values have "
        "this correlation. Default: 1.",
        TRAITS,
    )
    sumstats: bool = option(
        False, switch, "", "Write a GWAS of the training samples, as OUT.<trait>.gwas.tsv.", TRAITS
    )
    test_share: float = option(
        0.2, number(0, 1, "[)"), "X", "List this share of the samples as the test set."
    )
    seed: int = option(1, whole(0), "N", "Seed of the simulation.")

    def __post_init__(self) -> None:
        if (self.design or self.samples or self.variants) and self.has_genotype_files:
            raise InputError("Give genotypes, or --design, --samples and --variants, not both.")
        if self.ancestries > 1 and (self.has_genotype_files or self.design not in (None, "cohort")):
            raise InputError(
                "--ancestries is for a made-up cohort. Leave out genotypes and --design."
            )
        if self.rho is not None and self.design != "equicorrelated":
            raise InputError("--rho needs --design equicorrelated.")
        if (self.keep or self.remove) and not self.has_genotype_files:
            raise InputError("--keep and --remove need genotypes to choose from.")
        self._check_traits()

    def _check_traits(self) -> None:
        if self.prevalence and self.family != "binomial":
            raise InputError("--prevalence is for cases and controls. Add --family binomial.")
        if self.family == "binomial" and (self.weighted or self.repeated):
            raise InputError("--weighted and --repeated are for numbers, not --family binomial.")
        if (self.years or self.repeatability or self.year_correlation) and not self.repeated:
            raise InputError("--years, --repeatability and --year-correlation need --repeated.")
        if self.repeatability and self.repeatability < self.pve:
            raise InputError("--repeatability includes the genetic share, so can't be below --pve.")
        if self.sumstats and self.repeated:
            raise InputError("A GWAS has one value for each sample. Leave out --repeated.")
