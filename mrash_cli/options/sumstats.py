"""Options of a fit from GWAS summary statistics."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from mrash_cli.errors import InputError
from mrash_cli.io.sumstats.keys import COLUMN_KEYS, parse_columns
from mrash_cli.options.by_study import EVERY_STUDY, ByStudy, named_paths, paths_by_study
from mrash_cli.options.parsing import choice, flag_of, names, number, option, text, whole

SUMSTATS = "Summary statistics"
# These choose and read the genotypes of a panel.
PANEL_OPTIONS = ("keep", "remove", "sample", "vcf_field", "geno_missing_code", "ploidy")
_PATH_OPTIONS = ("sumstats", "ld", "keep", "remove")


def _pairs(value: Any) -> tuple[str, ...]:
    columns = parse_columns(value if isinstance(value, Mapping) else names(value))
    return tuple(f"{key}={name}" for key, name in columns.items())


def given_options(options: Any) -> list[str]:
    """The names of the options that differ from their defaults."""
    return [f.name for f in dataclasses.fields(options) if getattr(options, f.name) != f.default]


@dataclass(frozen=True)
class StudyOptions:
    """The options that may differ between studies, as they are for one. It may have no name."""

    name: str
    sumstats: tuple[str, ...]
    ld: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    remove: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    n: float | None = None
    n_cases: float | None = None
    n_controls: float | None = None
    ld_trust: Literal["auto"] | float = "auto"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WindowOptions:
    ld_window: Literal["auto", "all"] | int = option(
        "auto",
        choice("auto", "all", otherwise=whole(2, 1 << 20)),
        "auto|all|N",
        "Taper LD to 0 over N variants of the panel. auto finds N from the panel, and all keeps "
        "every pair as it is.",
        SUMSTATS,
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SumstatsOptions(WindowOptions):
    sumstats: tuple[str, ...] = option(
        (),
        named_paths,
        "[NAME=]FILE",
        "Fit from the results of a GWAS, in place of genotypes and traits. Repeat for each "
        "chromosome. To fit several studies together, name each, as in EUR=FILE. Their other "
        "options then take NAME= too, and without it serve all.",
        SUMSTATS,
        common=True,
    )
    ld: tuple[str, ...] = option(
        (),
        named_paths,
        "[NAME=]PANEL",
        "For --sumstats, take LD from this panel of genotypes, output of mrash ld, or PRS-CS "
        "folder. Repeat for each chromosome.",
        SUMSTATS,
        common=True,
    )
    columns: tuple[str, ...] | dict[str, tuple[str, ...]] = option(
        (),
        ByStudy(_pairs, COLUMN_KEYS),
        "id=SNP,a1=EA",
        "Name the GWAS columns that are not recognised.",
        SUMSTATS,
    )
    n: float | dict[str, float] | None = option(
        None,
        ByStudy(number(3)),
        "N",
        "The sample size, if the file has none. For log odds, the effective one.",
        SUMSTATS,
    )
    n_cases: float | dict[str, float] | None = option(
        None, ByStudy(number(1)), "N", "The number of cases.", SUMSTATS
    )
    n_controls: float | dict[str, float] | None = option(
        None, ByStudy(number(1)), "N", "The number of controls.", SUMSTATS
    )
    trait_name: str | None = option(
        None, text, "NAME", "Name the trait. Default: from the file's name.", SUMSTATS
    )
    ld_trust: Literal["auto"] | float | dict[str, Any] = option(
        "auto",
        ByStudy(choice("auto", otherwise=number(0, 1))),
        "auto|X",
        "Shrink the panel's correlations by this factor. auto learns it from the data, and 1 is "
        "for a panel of the study's own samples.",
        SUMSTATS,
    )

    def studies(self) -> list[StudyOptions]:
        """Each study's options, in the order of --sumstats."""
        files = paths_by_study(self.sumstats)
        if len(files) > 1 and EVERY_STUDY in files:
            raise InputError(
                f"--sumstats {files[EVERY_STUDY][0]} has no name, but another file is taken as "
                f"NAME=FILE, with the name {max(files)}. Name every study, or check the paths."
            )
        values: dict[str, dict[str, Any]] = {name: {} for name in files}
        for field in dataclasses.fields(StudyOptions)[1:]:
            given = getattr(self, field.name)
            if field.name in _PATH_OPTIONS:
                given = paths_by_study(given)
            elif not isinstance(given, dict):
                given = {EVERY_STUDY: given}
            if strays := given.keys() - files.keys() - {EVERY_STUDY}:
                known = f"The studies are {', '.join(files)}."
                raise InputError(
                    f"{flag_of(field.name)} is given for a study {min(strays)}, but no --sumstats "
                    f"has that name. {'Check the path.' if EVERY_STUDY in files else known}"
                )
            for name, own in values.items():
                own[field.name] = given.get(name, given.get(EVERY_STUDY, field.default))
        if lacking := [name for name, own in values.items() if not own["ld"]]:
            raise InputError(
                f"Study {lacking[0]} has no panel. Give --ld {lacking[0]}=PANEL, with people of "
                "its ancestry."
            )
        return [StudyOptions(name, **own) for name, own in values.items()]

    def check_sumstats_options(self, shared: set[str]) -> None:
        """Refuse options that don't go with the kind of data. ``shared`` are for both kinds."""
        own = {field.name for field in dataclasses.fields(SumstatsOptions)}
        given = given_options(self)
        if not self.sumstats:
            if stray := [name for name in given if name in own]:
                raise InputError(f"{flag_of(stray[0])} goes with --sumstats, which is not given.")
            return
        for name in given:
            if name not in own | shared:
                why = next((why for kind, why in _REFUSALS.items() if name in kind.split()), None)
                raise InputError(
                    f"{flag_of(name)} can't go with --sumstats. "
                    f"{why or 'It needs the genotypes and traits of individuals.'}"
                )
        if not self.ld:
            raise InputError(
                "--sumstats needs --ld: a panel of genotypes of the study's ancestry, the output "
                "of mrash ld, or a PRS-CS folder."
            )
        if len(self.studies()) > 1 and "fix_pi" in given:
            raise InputError("Several studies learn which effects they share: leave out --fix-pi.")


_REFUSALS = {
    "bfile pfile vcf bgen parquet matrix": "If this is the LD panel, give it as --ld.",
    "pheno_name": "Name the trait with --trait-name.",
    "family": "For cases and controls give --n-cases and --n-controls, unless the file has them.",
    "borrow": "Fit the summary statistics first, and let a fit on genotypes borrow that model.",
    "geno": "Filter the panel with mrash ld --geno.",
    "mpi shard env": "There is one trait, and it is fitted on one machine.",
    "joint": "Studies are fitted together if each has a name, as in --sumstats EUR=FILE.",
    "preset init order": "The lasso and a start from a file need genotypes.",
}
