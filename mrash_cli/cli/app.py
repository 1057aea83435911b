"""The commands. Each imports its task late, so that help does not wait for numba."""

from typing import Annotated, Any

import typer

from mrash_cli.cli import screen
from mrash_cli.cli.flags import add_command
from mrash_cli.cli.help import Group, Sectioned, as_examples
from mrash_cli.options.cv import CvOptions
from mrash_cli.options.evaluate import EvaluateOptions
from mrash_cli.options.export import ExportOptions
from mrash_cli.options.fit import FitOptions
from mrash_cli.options.ld import LdOptions
from mrash_cli.options.merge import MergeOptions
from mrash_cli.options.predict import PredictOptions
from mrash_cli.options.report import ReportOptions
from mrash_cli.options.simulate import SimulateOptions
from mrash_cli.version import __version__

CONTEXT = {"help_option_names": ["-h", "--help"]}
app = typer.Typer(
    cls=Group,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings=CONTEXT,
    epilog=as_examples(
        "mrash fit --bfile geno --pheno y.txt", "mrash predict --bfile new", "mrash fit --help"
    ),
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mrash {__version__}")
        raise typer.Exit


@app.callback()
def top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Genomic prediction with Mr.ASH and a polygenic background."""


def fit(options: FitOptions) -> None:
    """Fit a model to genotypes and traits, or to GWAS results."""
    from mrash_cli.commands.fit import fit

    if (model := fit(options)) and not options.quiet:
        columns = {
            "Samples": "n_samples",
            "Variants": "n_variants",
            "Sparse PVE": "pve_sparse",
            "Background PVE": "pve_polygenic",
            "Borrowed PVE": "pve_borrowed",
            "Sigma2": "sigma2",
            "Iterations": "iterations",
            "Converged": "converged",
        }
        if options.sumstats:
            del columns["Sigma2"]
        if not options.borrow:
            del columns["Borrowed PVE"]
        rows = []
        for name, trait in model.traits.items():
            summary = trait.summary
            elbo = f"{summary['elbo']:.2f}" + ("" if summary["elbo_exact"] else " (estimated)")
            rows.append([name, *map(summary.get, columns.values()), elbo])
        screen.show_table(["Trait", *columns, "ELBO"], rows)


def ld(options: LdOptions) -> None:
    """Store a panel's LD, for fits from summary statistics."""
    from mrash_cli.commands.ld import store_ld

    store_ld(options)


def predict(options: PredictOptions) -> None:
    """Predict traits from genotypes with a fitted model."""
    from mrash_cli.commands.predict import predict

    if (result := predict(options)) and not options.quiet:
        rows = [[name, len(s), s.mean(), s.std()] for name, s in result.score.items()]
        screen.show_table(["Trait", "Samples", "Mean SCORE", "SD"], rows)


def cv(options: CvOptions) -> None:
    """Estimate accuracy by cross-validation."""
    from mrash_cli.commands.cv import cross_validate
    from mrash_cli.evaluation import NAMES

    if (report := cross_validate(options)) and not options.quiet:
        rows = []
        keys = [key for key in NAMES if any(key in t["pooled"] for t in report["traits"].values())]
        for name, trait in report["traits"].items():
            folds = trait["folds"] if len(report["traits"]) <= 3 else {}
            for fold, metrics in [*folds.items(), ("pooled", trait["pooled"])]:
                rows.append([name, fold, metrics["n"], *map(metrics.get, keys)])
        screen.show_table(["Trait", "Fold", "Samples", *(NAMES[key] for key in keys)], rows)


def evaluate(options: EvaluateOptions) -> None:
    """Compare predictions with observed traits."""
    from mrash_cli.commands.evaluate import evaluate
    from mrash_cli.evaluation import NAMES

    rows: list[list[Any]] = []
    for name, metrics in evaluate(options)["traits"].items():
        for key in (key for key in NAMES if key in metrics):
            ends = metrics.get("intervals", {}).get(key) or [None, None]
            rows.append([name, metrics["n"], NAMES[key], metrics[key], *ends])
    if not options.quiet:
        screen.show_table(["Trait", "Samples", "Metric", "Value", "2.5%", "97.5%"], rows)


def report(options: ReportOptions) -> None:
    """Write an HTML report on a model."""
    from mrash_cli.commands.report import report

    report(options)


def simulate(options: SimulateOptions) -> None:
    """Simulate genotypes, and traits with known effects."""
    from mrash_cli.commands.simulate import simulate

    simulate(options)


def export(options: ExportOptions) -> None:
    """Write a model for plink2, the PGS Catalog or PrediXcan."""
    from mrash_cli.commands.export import export

    export(options)


def merge(options: MergeOptions) -> None:
    """Join the outputs of fit --shard or cv --shard."""
    from mrash_cli.commands.merge import merge

    merge(options)


add_command(
    app,
    FitOptions,
    fit,
    "mrash fit --bfile geno --pheno y.txt",
    "mrash fit --bfile chr1 --bfile chr2 --pheno y.txt --covar pcs.txt --out runs/y",
    "mrash fit --parquet dosages.parquet --pheno y.txt --preset paper",
    "mrash fit --bfile geno --pheno expression.bed.gz --cis-window 1000000",
    "mrash fit --sumstats height.tsv.gz --ld reference",
    "mrash fit --sumstats EUR=a.tsv AFR=b.tsv --ld EUR=eur AFR=afr",
)
add_command(
    app,
    PredictOptions,
    predict,
    "mrash predict --bfile new",
    "mrash predict --model runs/y --bfile new --covar new_pcs.txt --out runs/new",
)
add_command(
    app,
    CvOptions,
    cv,
    "mrash cv --bfile geno --pheno y.txt --folds 10",
    "mrash cv --bfile geno --pheno y.txt --fold-file families.txt",
)
add_command(app, EvaluateOptions, evaluate, "mrash evaluate --pred runs/new --pheno observed.txt")
add_command(
    app,
    ReportOptions,
    report,
    "mrash report --model runs/y --out runs/y",
    "mrash report --pred new.pred.tsv --pheno observed.txt --plots svg",
)
add_command(
    app,
    SimulateOptions,
    simulate,
    "mrash simulate --samples 2000 --variants 5000 --out cohort",
    "mrash simulate --design equicorrelated --causal 30 --effects laplace",
    "mrash simulate --bfile geno --causal 100 --pve 0.3",
)
add_command(
    app,
    ExportOptions,
    export,
    "mrash export --format plink",
    "mrash export --format pgs-catalog --genome-build GRCh38",
    "mrash export --format predictdb --bfile geno --max-variants 200",
)
add_command(
    app,
    LdOptions,
    ld,
    "mrash ld --bfile panel --maf 0.01 --out reference",
    "mrash ld --vcf panel.vcf.gz --keep europeans.txt --extract hapmap3.txt --out reference",
)
add_command(app, MergeOptions, merge, "mrash merge part1 part2 part3 --out all")


@app.command(cls=Sectioned)
def warmup() -> None:
    """Compile the solver ahead of time, as for a container."""
    from mrash_cli.commands.warmup import warm_up

    with screen.showing_log(quiet=False):
        warm_up()
