"""Options of ``mrash fit``."""

import itertools
from dataclasses import dataclass
from typing import Literal

from mrash_cli.engine.settings import PAPER_COMPONENTS, Settings, has_background
from mrash_cli.errors import InputError
from mrash_cli.options import parsing
from mrash_cli.options.common import FILTERS, INPUT, RUN, PhenotypeOptions, RunOptions
from mrash_cli.options.genotypes import GenotypeOptions, VariantFilterOptions
from mrash_cli.options.parsing import choice, number, option, path, size, switch, weights, whole

MODEL, SOLVER = "Model", "Solver"
_STARTS = ("auto", "null", "lasso")
# Options that leave the numbers alone.
RUNNING_ONLY = frozenset(
    ["out", "config", "threads", "quiet", "strict", "dry_run", "memory", "tmp_dir"]
    + ["checkpoint_every", "resume", "shard", "mpi", "preset"]
)


@dataclass(frozen=True, kw_only=True)
class FitOptions(RunOptions, VariantFilterOptions, PhenotypeOptions, GenotypeOptions):
    cis_window: int | None = option(
        None, whole(0), "BP", "Fit each gene on the variants within this distance.", INPUT
    )
    maf: float = option(0.0, number(0, 0.5), "X", "Least minor allele frequency.", FILTERS)
    geno: float = option(1.0, number(0, 1), "X", "Largest share of missing calls.", FILTERS)

    preset: str | None = option(
        None, choice("paper"), "paper", "The paper's model, grid, start and stopping rule.", MODEL
    )
    polygenic: Literal["auto", "off"] | float = option(
        "auto",
        choice("auto", "off", otherwise=number(0, 0.999)),
        "auto|off|H2",
        "The polygenic background. H2 fixes its variance at H2/(1-H2) times σ².",
        MODEL,
    )
    grid: Literal["auto", "paper"] | tuple[float, ...] = option(
        "auto",
        choice("auto", "paper", otherwise=weights),
        "auto|paper|V1,V2",
        "Prior variances, in units of σ².",
        MODEL,
    )
    fix_pi: tuple[float, ...] | None = option(
        None, weights, "P1,P2", "Fix the weights of the grid.", MODEL
    )
    fix_sigma2: float | None = option(
        None, number(0, ends="(]"), "V", "Fix the residual variance.", MODEL
    )
    standardize: bool = option(
        False, switch, "", "Put the prior on standardised variants' effects.", MODEL
    )
    no_intercept: bool = option(False, switch, "", "Fit no intercept.", MODEL)

    init: str = option(
        "auto",
        choice(*_STARTS, otherwise=path),
        "auto|null|lasso|FILE",
        "The start. FILE is a model or a table of coefficients.",
        SOLVER,
    )
    order: Literal["natural", "random", "lasso"] | None = option(
        None,
        choice("natural", "random", "lasso"),
        "natural|random|lasso",
        "Order of updates. Default: random when accelerating with a background, else natural.",
        SOLVER,
    )
    max_iter: int = option(1000, whole(1), "N", "Most iterations.", SOLVER)
    stop_on: Literal["elbo", "pi"] = option(
        "elbo", choice("elbo", "pi"), "elbo|pi", "What must settle.", SOLVER
    )
    tol: float | None = option(
        None, number(0), "T", "Default: 3e-6 ELBO per sample, or 1e-8 of π per component.", SOLVER
    )
    no_accelerate: bool = option(False, switch, "", "Take plain coordinate ascent steps.", SOLVER)
    spectrum: Literal["auto", "exact", "estimated"] = option(
        "auto",
        choice("auto", "exact", "estimated"),
        "auto|exact|estimated",
        "Whether the background uses an n by n matrix: auto does where that is cheap.",
        SOLVER,
    )
    seed: int = option(1, whole(0), "N", "Seed of every random choice.", SOLVER)

    strict: bool = option(False, switch, "", "Exit with 3 if a fit does not converge.", RUN)
    dry_run: bool = option(False, switch, "", "Check the inputs and the memory, then stop.", RUN)
    memory: int | None = option(
        None, size, "SIZE", "Memory to stay within, such as 8G. Default: the job's.", RUN
    )
    tmp_dir: str | None = option(None, path, "DIR", "Scratch folder. Default: TMPDIR.", RUN)
    checkpoint_every: float = option(600.0, number(0), "SECONDS", "Time between checkpoints.", RUN)
    resume: bool = option(False, switch, "", "Continue from a checkpoint, if there is one.", RUN)
    shard: tuple[int, int] | None = option(
        None, parsing.shard, "I/N", "Take the Ith of N shares of the traits.", RUN
    )
    mpi: bool = option(False, switch, "", "Split the samples over the ranks of mpiexec.", RUN)

    @property
    def settings(self) -> Settings:
        shuffles = has_background(self.polygenic) and not self.no_accelerate
        starts: dict[str, Literal["auto", "lasso"]] = {"auto": "auto", "lasso": "lasso"}
        return Settings(
            polygenic=self.polygenic,
            grid=self.grid,
            init=starts.get(self.init, "null"),
            order=self.order or ("random" if shuffles else "natural"),
            fixed_pi=self.fix_pi,
            fixed_sigma2=self.fix_sigma2,
            standardize=self.standardize,
            intercept=not self.no_intercept,
            max_iter=self.max_iter,
            stop_on=self.stop_on,
            tol=self.tol,
            accelerate=not self.no_accelerate,
            spectrum=self.spectrum,
            seed=self.seed,
        )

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
        if self.mpi and self.cis_window is not None:
            raise InputError("Genes are too small a job for --mpi. Share them out with --shard.")
