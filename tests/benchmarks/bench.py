"""Speed and memory, as ratios measured in one run. Prints the rows of docs/performance.md."""

import argparse
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from support import COMMAND, read_bed, read_json, read_tsv

from benchmarks import running
from benchmarks.running import OUT, WORK, mrash, simulated, timed


def row(work, measured, ratio=""):
    print(f"| {work} | {measured} | {ratio} |", flush=True)


def case(text, *size):
    """A prefix and the options that choose its trait and samples, from PREFIX[:TRAIT]."""
    prefix, _, name = (text or str(simulated(*size))).partition(":")
    return prefix, ["--pheno-name", name] * bool(name)


def fitted():
    return next(iter(read_json(f"{OUT}.summary.json")["traits"].items()))


def shape():
    name, summary = fitted()
    return f"{summary['n_samples']:,} × {summary['n_variants']:,}, {name}"


def kernel(_):
    done = timed(sys.executable, "-m", "benchmarks.sweep")
    packed, dense = map(float, done.printed.split())
    measured = f"{1e3 * packed:.1f} ms; dense float64 {1e3 * dense:.1f} ms"
    row("One sweep of 10,000 × 5,000, one thread", measured, f"{dense / packed:.1f} times as fast")


def training_data(prefix):
    """The genotypes and the trait that the last fit used."""
    table, used = read_tsv(f"{OUT}.fitted.tsv"), set(read_tsv(f"{OUT}.coef.tsv")["ID"])
    fam, bim = (Path(f"{prefix}.{kind}").read_text().splitlines() for kind in ("fam", "bim"))
    places = {line.split()[1]: place for place, line in enumerate(fam)}
    x = read_bed(prefix)[[places[name] for name in table["IID"]]]
    return x[:, [line.split()[1] in used for line in bim]], np.array(table["Y"], float)


def peers(arguments):
    cases = [(arguments.small, (1400, 10_000), True)]
    cases += [(text, (10_000, 30_000), False) for text in arguments.cohort or [None]]
    for text, size, with_paper in cases:
        prefix, options = case(text, *size)
        if not with_paper and os.path.exists(f"{prefix}.train"):
            options += ["--keep", f"{prefix}.train"]
        ours = {"Default fit": mrash("fit", prefix, *options)}
        if with_paper:
            ours["`--preset paper`"] = mrash("fit", prefix, *options, "--preset", "paper")
        theirs = running.has_glmnet() and running.glmnet_seconds(*training_data(prefix))
        for label, run in ours.items():
            peer = f"`cv.glmnet` {theirs:.0f} s" if theirs else "`cv.glmnet` is not installed"
            ratio = f"{theirs / run.seconds:.0f} times as fast" if theirs else ""
            row(f"{label}, {shape()}", f"{run}; {peer}", ratio)


def threads(arguments):
    prefix, options = case(arguments.tall, 60_000, 20_000)
    one, two = (mrash("fit", prefix, *options, "--threads", count) for count in (1, 2))
    measured = f"{two.seconds:.1f} s; one thread {one.seconds:.1f} s"
    row(f"Two threads, {shape()}", measured, f"{one.seconds / two.seconds:.2f} times as fast")
    bed = os.path.getsize(f"{prefix}.bed") / 2**20
    row(
        "Its peak memory", f"{two.megabytes:.0f} MB", f"the bed file + {two.megabytes - bed:.0f} MB"
    )
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    if not mpiexec:
        return row("Two MPI ranks", "`mpiexec` is not installed")
    ranks = mrash("fit", prefix, *options, "--threads", 1, "--mpi", launcher=[mpiexec, "-n", 2])
    traffic = re.search(r"(\d+) bytes in each sweep", ranks.printed)[1]
    measured = f"{ranks} a rank; {int(traffic) / 1e3:.0f} kB summed a sweep"
    row(
        "Two MPI ranks of one thread",
        measured,
        f"{one.seconds / ranks.seconds:.2f} times one process",
    )


def streaming(arguments):
    prefix, options = case(arguments.big, 100_000, 100_000)
    memory, disk = (mrash("fit", prefix, *options, *limit) for limit in ([], ["--memory", "1G"]))
    measured = f"{disk}; in memory {memory}"
    row(f"`--memory 1G`, {shape()}", measured, f"{memory.seconds / disk.seconds:.2f} of the speed")
    ours = mrash("predict", prefix, "--model", OUT)
    measured = str(ours)
    if not shutil.which("plink2"):
        return row("`predict` on it", f"{measured}; `plink2` is not installed")
    score = ["--score", f"{OUT}.coef.tsv", 4, 5, 8, "header", "cols=+scoresums"]
    theirs = timed("plink2", "--bfile", prefix, *score, "--out", OUT)
    ratio = f"{theirs.seconds / ours.seconds:.1f} times as fast"
    row("`predict` on it", f"{measured}; `plink2 --score` {theirs.seconds:.1f} s", ratio)


def per_iteration(prefix, *options, iterations=100):
    """Seconds, as the difference of a long and a short fit, and peak megabytes."""
    short, long = (
        mrash("fit", prefix, *options, "--tol", 0, "--max-iter", count)
        for count in (1, 1 + iterations)
    )
    return (long.seconds - short.seconds) / iterations, long.megabytes


def scaling(_):
    base = simulated(8_000, 10_000)
    seconds, megabytes = per_iteration(base, iterations=400)
    row("One iteration, 8,000 × 10,000", f"{1e3 * seconds:.1f} ms, {megabytes:.0f} MB")
    gaps, covariates = running.with_gaps_and_covariates(base)
    for label, (other, peak) in {
        "10 times the samples": per_iteration(simulated(80_000, 10_000)),
        "10 times the variants": per_iteration(simulated(8_000, 100_000)),
        "5% missing calls, 20 covariates": per_iteration(
            gaps, "--covar", covariates, iterations=400
        ),
    }.items():
        ratio = f"{other / seconds:.2f} times the time, {peak / megabytes:.1f} times the memory"
        row(label, f"{1e3 * other:.1f} ms, {peak:.0f} MB", ratio)


def traits(_):
    prefix = simulated(8_000, 20_000, traits=20)
    apart = 5 * sum(mrash("fit", prefix, "--pheno-name", f"Y{k}").seconds for k in range(1, 5))
    together = mrash("fit", prefix).seconds
    measured = f"{together:.1f} s; twenty fits {apart:.0f} s, from four"
    row("Twenty traits, 8,000 × 20,000", measured, f"{together / apart:.2f} of the time")
    fold = mrash("fit", prefix, "--pheno-name", "Y1", "--keep", f"{prefix}.train").seconds
    cv = mrash("cv", prefix, "--pheno-name", "Y1").seconds
    row(
        "`cv`, five folds",
        f"{cv:.1f} s; five fits {5 * fold:.1f} s",
        f"{cv / 5 / fold:.2f} of the time",
    )


def genes(arguments):
    source, _ = case(arguments.cohort and arguments.cohort[0], 10_000, 30_000)
    prefix, table, examples = running.expression(source, 1000)
    ours = mrash("fit", prefix, "--pheno", table, "--cis-window", 1_500_000)
    work, measured = (
        "1,000 genes, 500 × 3,000 each",
        f"{ours.seconds:.0f} ms a gene, {ours.megabytes:.0f} MB",
    )
    if not running.has_glmnet():
        return row(work, f"{measured}; `cv.glmnet` is not installed")
    theirs = np.mean([running.glmnet_seconds(*example) for example in examples])
    measured += f"; `cv.glmnet` {theirs:.2f} s, from five"
    row(work, measured, f"{1000 * theirs / ours.seconds:.0f} times as fast")


def start(_):
    row("`mrash --help`", f"{timed(*COMMAND, '--help').seconds:.2f} s")
    prefix = simulated(200, 200)
    words = [*COMMAND, "fit", "--bfile", prefix, "--pheno", f"{prefix}.pheno", "--out", OUT]
    with tempfile.NamedTemporaryFile() as file:  # No cache can be made below a file.
        cold = timed(*words, env={"MRASH_CACHE_DIR": f"{file.name}/cache"})
    row("A tiny fit", f"{timed(*words).seconds:.1f} s; on a cold cache {cold.seconds:.1f} s")


def main():
    sections = {
        run.__name__: run
        for run in (kernel, start, threads, streaming, scaling, traits, genes, peers)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    for name in ("small", "cohort", "tall", "big"):
        parser.add_argument(
            f"--{name}",
            metavar="PREFIX:TRAIT",
            action="append" if name == "cohort" else "store",
            help="PLINK files and PREFIX.pheno, in place of a simulation",
        )
    arguments = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    timed(*COMMAND, "warmup")
    print("| Work | Measured | Ratio |\n|---|---|---|")
    for name in arguments.only:
        sections[name](arguments)


if __name__ == "__main__":
    main()
