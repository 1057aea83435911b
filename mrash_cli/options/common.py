"""Options that several commands share."""

from dataclasses import dataclass

from mrash_cli.options.parsing import names, option, path, switch, text, whole

INPUT, FILTERS, RUN = "Input", "Filters", "Running"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunOptions:
    out: str | None = option(
        "mrash", path, "PREFIX", "Start the output files' names with this.", RUN, common=True
    )
    config: str | None = option(
        None,
        path,
        "FILE",
        "Read options from this TOML file. Flags override it, and --no-quiet and the like turn "
        "off its switches.",
        RUN,
    )
    threads: int | None = option(
        None, whole(1, 4096), "N", "Use this many threads. Default: the job's allocation.", RUN
    )
    quiet: bool = option(False, switch, "", "Show only warnings and errors.", RUN)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampleTableOptions:
    id_column: str | None = option(
        None,
        text,
        "NAME",
        "Take the sample IDs from this column of the tables. Default: the one that matches.",
        INPUT,
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CovariateOptions(SampleTableOptions):
    covar: str | None = option(
        None,
        path,
        "FILE",
        "Read covariates from this table. Columns of text are categorical.",
        INPUT,
        common=True,
    )
    covar_name: tuple[str, ...] = option(
        (), names, "A,PC1-PC9", "Use only these covariates, from --covar or else --pheno.", INPUT
    )
    missing_code: tuple[str, ...] | None = option(
        None,
        names,
        "A,B",
        "Read these values as missing in traits and covariates. Default: NA, NaN, . and -9.",
        INPUT,
    )
    covar_missing_code: tuple[str, ...] | None = option(
        None, names, "A,B", "Read these values as missing in covariates instead.", INPUT
    )

    @property
    def covariate_codes(self) -> tuple[str, ...] | None:
        return self.covar_missing_code or self.missing_code


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _TraitOptions:
    pheno: str | None = option(
        None,
        path,
        "FILE",
        "Read traits from this table, workbook or expression BED. Default: the fam file.",
        INPUT,
        common=True,
    )
    pheno_name: tuple[str, ...] = option(
        (), names, "A,B", "Use only these traits. Default: all.", INPUT, common=True
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PhenotypeOptions(CovariateOptions, _TraitOptions):
    categorical: tuple[str, ...] = option(
        (), names, "A,B", "Treat these covariates' numbers as categories, as for herds.", INPUT
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModelOptions:
    model: str = option(
        "mrash",
        path,
        "PREFIX",
        "Use this model: the --out of its fit, or its file.",
        INPUT,
        common=True,
    )
