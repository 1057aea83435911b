"""Options that several commands share."""

from dataclasses import dataclass

from mrash_cli.options.parsing import names, option, path, switch, whole

INPUT, FILTERS, RUN = "Input", "Filters", "Running"


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    out: str | None = option("mrash", path, "PREFIX", "Prefix of the output files.", RUN)
    config: str | None = option(None, path, "FILE", "TOML file of options. Flags beat it.", RUN)
    threads: int | None = option(
        None, whole(1, 4096), "N", "Threads to use. Default: the job's allocation.", RUN
    )
    quiet: bool = option(False, switch, "", "Show only warnings and errors.", RUN)


@dataclass(frozen=True, kw_only=True)
class CovariateOptions:
    covar: str | None = option(None, path, "FILE", "Covariates. Text is categories.", INPUT)
    missing_code: tuple[str, ...] | None = option(
        None, names, "A,B", "What means missing in tables. Default: NA, NaN, . and -9.", INPUT
    )
    covar_missing_code: tuple[str, ...] | None = option(
        None, names, "A,B", "The same for covariates, if it differs.", INPUT
    )
    covar_name: tuple[str, ...] = option(
        (), names, "A,PC1-PC9", "Covariates to use, from --covar or else --pheno.", INPUT
    )

    @property
    def covariate_codes(self) -> tuple[str, ...] | None:
        return self.covar_missing_code or self.missing_code


@dataclass(frozen=True, kw_only=True)
class PhenotypeOptions(CovariateOptions):
    pheno: str | None = option(
        None, path, "FILE", "Table of traits, or expression BED. Default: the fam file.", INPUT
    )
    pheno_name: tuple[str, ...] = option((), names, "A,B", "Traits to use. Default: all.", INPUT)
    categorical: tuple[str, ...] = option(
        (), names, "A,B", "Covariates whose numbers are categories.", INPUT
    )


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    model: str = option("mrash", path, "PREFIX", "The model's prefix or file.", INPUT)
