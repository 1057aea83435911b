"""Options of ``mrash fit``."""

import itertools
from dataclasses import dataclass
from typing import Literal

from mrash_cli.engine.settings import PAPER_COMPONENTS, Settings, has_background
from mrash_cli.errors import InputError
from mrash_cli.options import parsing
from mrash_cli.options.common import FILTERS, INPUT, RUN, PhenotypeOptions, RunOptions
from mrash_cli.options.genotypes import GenotypeOptions, VariantFilterOptions
from mrash_cli.options.observations import ObservationOptions
from mrash_cli.options.parsing import choice, number, option, path, paths, size, switch, whole
from mrash_cli.options.sumstats import PANEL_OPTIONS, SumstatsOptions

MODEL, SOLVER = "Model", "Solver"
_STARTS = ("auto", "null", "lasso")
# Options that leave the numbers alone.
RUNNING_ONLY = frozenset(
    ["out", "config", "threads", "quiet", "strict", "dry_run", "memory", "tmp_dir"]
    + ["checkpoint_every", "resume", "shard", "mpi", "preset"]
)
# Options that work as well on summary statistics.
_WITH_SUMSTATS = (RUNNING_ONLY - {"shard", "mpi", "preset"}).union(
    PANEL_OPTIONS,
    ["extract", "exclude", "chr", "maf", "prevalence"],
    ["annot", "draws", "maf_power", "average", "polygenic", "grid", "fix_pi", "standardize"],
    ["max_iter", "stop_on", "tol", "no_accelerate", "spectrum", "seed"],
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CallFilterOptions(VariantFilterOptions):
    maf: float = option(
        0.0,
        number(0, 0.5),
        "X",
        "Use only variants with at least this minor allele frequency.",
        FILTERS,
        common=True,
    )
    geno: float = option(
        1.0,
        number(0, 1),
        "X",
        "Use only variants with at most this share of missing calls.",
        FILTERS,
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MemoryOptions:
    dry_run: bool = option(False, switch, "", "Check the inputs and the memory, then stop.", RUN)
    memory: int | None = option(
        None,
        size,
        "SIZE",
        "Stay within this much memory, such as 8G. Default: the job's allocation.",
        RUN,
        common=True,
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class FitOptions(
    MemoryOptions,
    RunOptions,
    SumstatsOptions,
    ObservationOptions,
    CallFilterOptions,
    PhenotypeOptions,
    GenotypeOptions,
):
    cis_window: int | None = option(
        None,
        whole(0),
        "BP",
        "Fit each gene of an expression BED on the variants within this distance.",
        INPUT,
    )

    annot: tuple[str, ...] = option(
        (),
        paths,
        "FILE",
        "Annotations of the variants, as a table or as BED regions. May be repeated.",
        MODEL,
    )
    borrow: tuple[str, ...] = option(
        (),
        paths,
        "FILE",
        "Weights from another study: a model, a PGS Catalog file or a table. May be repeated.",
        MODEL,
    )
    draws: int = option(
        0,
        whole(0, 10_000),
        "N",
        "Keep N posterior draws, from which predict gives each score's SD and reliability. 200 is "
        "a good number.",
        MODEL,
    )
    maf_power: Literal["auto"] | float | None = option(
        None,
        choice("auto", otherwise=number(-2, 2)),
        "auto|A",
        "Make an effect's prior variance proportional to its variant's variance to this power. "
        "Default: auto, which learns it, or 0 with --preset, --grid or --polygenic off.",
        MODEL,
    )
    average: Literal["auto", "on", "off"] | None = option(
        None,
        choice("auto", "on", "off"),
        "auto|on|off",
        "Average the weights over Gibbs chains and two simpler fits: more accurate, and three "
        "times as slow. Default: auto, which does so up to 20,000 samples and for --sumstats, or "
        "off with --preset, --grid or --polygenic off.",
        MODEL,
    )
    preset: str | None = option(
        None,
        choice("paper"),
        "paper",
        "Fit Mr.ASH as published (Kim et al. 2024): no polygenic background, and no averaging.",
        MODEL,
    )
    polygenic: Literal["auto", "off"] | float = option(
        "auto",
        choice("auto", "off", otherwise=number(0, 0.999)),
        "auto|off|H2",
        "Learn the polygenic background, a small normal effect of every variant, or leave it out. "
        "H2 fixes its variance at H2/(1-H2) times the residual variance.",
        MODEL,
    )
    grid: Literal["auto", "paper"] | tuple[float, ...] = option(
        "auto",
        choice("auto", "paper", otherwise=parsing.weights),
        "auto|paper|V1,V2",
        "The prior of the larger effects is a mixture of normals with these variances, in units of "
        "the residual variance.",
        MODEL,
    )
    fix_pi: tuple[float, ...] | None = option(
        None, parsing.weights, "P1,P2", "Fix the mixture's weights, one for each of --grid.", MODEL
    )
    fix_sigma2: float | None = option(
        None,
        number(0, ends="(]"),
        "V",
        "Fix the residual variance. With weights, it is that of a sample of average weight.",
        MODEL,
    )
    standardize: bool = option(
        False, switch, "", "Put the prior on standardised variants' effects.", MODEL
    )
    no_intercept: bool = option(False, switch, "", "Fit no intercept.", MODEL)

    init: str = option(
        "auto",
        choice(*_STARTS, otherwise=path),
        "auto|null|lasso|FILE",
        "Start from an elastic net (auto), from zero, from the cross-validated lasso, or from a "
        "model or a table of coefficients.",
        SOLVER,
    )
    order: Literal["natural", "random", "lasso"] | None = option(
        None,
        choice("natural", "random", "lasso"),
        "natural|random|lasso",
        "Update the variants in the file's order, at random, or as they enter the lasso. Default: "
        "random, or natural with --polygenic off or --no-accelerate.",
        SOLVER,
    )
    max_iter: int = option(1000, whole(1), "N", "Stop after this many iterations.", SOLVER)
    stop_on: Literal["elbo", "pi"] = option(
        "elbo",
        choice("elbo", "pi"),
        "elbo|pi",
        "Stop when the variational objective (the ELBO) settles, or when the mixture's weights do.",
        SOLVER,
    )
    tol: float | None = option(
        None,
        number(0),
        "T",
        "How little change counts as settled. Default: about 1e-5 of the ELBO for each sample, or "
        "1e-8 for each of the mixture's weights.",
        SOLVER,
    )
    no_accelerate: bool = option(False, switch, "", "Take plain coordinate ascent steps.", SOLVER)
    spectrum: Literal["auto", "exact", "estimated"] = option(
        "auto",
        choice("auto", "exact", "estimated"),
        "auto|exact|estimated",
        "Compute the eigenvalues of the kinship matrix, or estimate them. auto computes them for "
        "small data, of up to 2,000 samples.",
        SOLVER,
    )
    seed: int = option(1, whole(0), "N", "The seed of every random choice.", SOLVER)

    strict: bool = option(False, switch, "", "Exit with 3 if a fit does not converge.", RUN)
    checkpoint_every: float = option(
        600.0, number(0), "SECONDS", "Write a checkpoint this often.", RUN
    )
    resume: bool = option(False, switch, "", "Continue from a checkpoint, if there is one.", RUN)
    shard: tuple[int, int] | None = option(
        None, parsing.shard, "I/N", "Split the traits into N parts, and fit the Ith.", RUN
    )
    mpi: bool = option(False, switch, "", "Split the samples over the ranks of mpiexec.", RUN)

    @property
    def settings(self) -> Settings:
        """What the solver is asked to do, with the defaults that depend on other options."""
        shuffles = has_background(self.polygenic) and not self.no_accelerate
        starts: dict[str, Literal["auto", "lasso"]] = {"auto": "auto", "lasso": "lasso"}
        is_nonstandard = (
            bool(self.preset) or not has_background(self.polygenic) or self.grid != "auto"
        )
        power = 0.0 if is_nonstandard and self.maf_power is None else self.maf_power
        power = 0.0 if self.standardize else power  # Standardising has applied it already.
        return Settings(
            polygenic=self.polygenic,
            grid=self.grid,
            init=starts.get(self.init, "null"),
            order=self.order or ("random" if shuffles else "natural"),
            fixed_pi=self.fix_pi,
            standardize=self.standardize,
            intercept=not self.no_intercept,
            max_iter=self.max_iter,
            stop_on=self.stop_on,
            tol=self.tol,
            accelerate=not self.no_accelerate,
            spectrum=self.spectrum,
            seed=self.seed,
            maf_power=None if power == "auto" else power,
            average=self.average or ("off" if is_nonstandard else "auto"),
            draws=self.draws,
        )

    @property
    def holds_out_values(self) -> bool:
        """Whether a cross-validation's folds are of single values, and not of whole samples."""
        return False

    @property
    def starts_from_file(self) -> bool:
        return self.init not in _STARTS

    def __post_init__(self) -> None:
        grid = self.grid
        if isinstance(grid, tuple) and any(a >= b for a, b in itertools.pairwise(grid)):
            raise InputError("--grid must rise from each variance to the next.")
        if self.fix_pi is not None:
            if grid == "auto":
                raise InputError("--fix-pi needs a known grid: give --grid paper or variances.")
            count = PAPER_COMPONENTS if grid == "paper" else len(grid)
            if len(self.fix_pi) != count:
                raise InputError(f"--fix-pi has {len(self.fix_pi)} weights for {count} variances.")
            if abs(sum(self.fix_pi) - 1) > 0.01:
                raise InputError(f"--fix-pi must add up to 1, not {sum(self.fix_pi):g}.")
        if self.draws == 1:
            raise InputError("One draw gives no standard deviation. Give --draws 100 or more.")
        if self.standardize and self.maf_power not in (None, -1):
            raise InputError("--standardize is the same as --maf-power -1. Give only one of them.")
        self._check_kind_of_data()
        if self.is_joint and (self.shard or self.cis_window is not None):
            flag = "--joint needs all traits" if self.joint else "--env needs all environments"
            other = "--shard fits them apart" if self.shard else "genes have variants of their own"
            raise InputError(f"{flag} together, on the same variants, but {other}.")
        if self.mpi and self.cis_window is not None:
            raise InputError("Genes are too small a job for --mpi. Share them out with --shard.")

    def _check_kind_of_data(self) -> None:
        if self.sumstats and hasattr(self, "folds"):
            raise InputError(
                "cv holds out samples, and summary statistics have none. Use fit, then predict "
                "and evaluate in a cohort that was not in the study."
            )
        shared = {"init"} if self.init == "null" else set()
        shared |= {"order"} if self.order != "lasso" else set()
        self.check_sumstats_options(shared | _WITH_SUMSTATS)
        if not self.sumstats:
            self.check_observation_options()
