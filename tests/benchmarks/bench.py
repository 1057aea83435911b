"""Speed and memory, as ratios measured in one run. Prints the rows of docs/performance.md."""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from support import COMMAND, read_bed, read_tsv, write_table

from benchmarks import release, running
from benchmarks.joint import joint
from benchmarks.running import (
    HERE,
    OUT,
    WORK,
    case,
    in_turn,
    mrash,
    per_iteration,
    row,
    shape,
    simulated,
    timed,
    training,
    words,
)
from benchmarks.sumstats import studies

INSTRUMENTED = [sys.executable, "-m", "benchmarks.instrumented"]


def training_data(prefix):
    """The genotypes and the trait that the last fit used."""
    table, used = read_tsv(f"{OUT}.fitted.tsv"), set(read_tsv(f"{OUT}.coef.tsv")["ID"])
    fam, bim = (Path(f"{prefix}.{kind}").read_text().splitlines() for kind in ("fam", "bim"))
    places = {line.split()[1]: place for place, line in enumerate(fam)}
    x = read_bed(prefix)[[places[name] for name in table["IID"]]]
    return x[:, [line.split()[1] in used for line in bim]], np.array(table["Y"], float)


def adelie_seconds(python, x, y):
    np.save(WORK / "x.npy", np.nan_to_num(x, nan=-9).astype(np.int8))
    np.save(WORK / "y.npy", y)
    command = [
        python,
        HERE / "adelie_lasso.py",
        WORK / "x.npy",
        WORK / "y.npy",
        str(os.cpu_count()),
    ]
    return float(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1])


def peers(arguments):
    small = case(arguments.small, 1400, 10_000)
    prefix, options = case(arguments.cohort and arguments.cohort[0], 10_000, 30_000)
    for own, choice in (small, (prefix, options + training(prefix))):
        ours, work = mrash("fit", own, *choice), f"Default fit, {shape()}"
        data, theirs = training_data(own), {}
        if arguments.adelie:
            theirs["adelie's lasso"] = adelie_seconds(arguments.adelie, *data)
        if own == small[0] and running.has_glmnet():  # It takes minutes on the cohort.
            theirs["`cv.glmnet`"] = running.glmnet_seconds(*data)
        for peer, seconds in theirs.items():
            row(
                work,
                f"{ours}; {peer} {seconds:.1f} s",
                f"{seconds / ours.seconds:.1f} times as fast",
            )
    row(
        f"`--preset paper`, {small[0].rpartition('/')[2]}",
        str(mrash("fit", small[0], *small[1], "--preset", "paper")),
        "",
    )


def likelihoods(arguments):
    for text, size in (
        (arguments.cohort and arguments.cohort[0], (10_000, 30_000)),
        (arguments.tall, (60_000, 20_000)),
    ):
        prefix, options = case(text, *size)
        plain, table = mrash("fit", prefix, *options), read_tsv(f"{OUT}.fitted.tsv")
        y, sizes = np.array(table["Y"], float), shape()
        weights = np.random.default_rng(0).lognormal(sigma=0.5, size=len(y))
        file = write_table(
            WORK / "own.pheno", table["IID"], Y=y, CASE=1 * (y > np.quantile(y, 0.9)), W=weights
        )
        for label, own in {
            "`--weights`": ["--pheno-name", "Y", "--weights", file, "--weights-name", "W"],
            "`--family binomial`": ["--pheno-name", "CASE", "--family", "binomial"],
        }.items():
            run = mrash("fit", prefix, "--pheno", file, *own)
            row(
                f"{label}, {sizes}",
                f"{run}; plain {plain}",
                f"{run.seconds / plain.seconds:.2f} times the time",
            )


def threads(arguments):
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    for text, size in ((arguments.tall, (60_000, 20_000)), (arguments.big, (100_000, 100_000))):
        prefix, options = case(text, *size)
        commands = [
            words("fit", prefix, *options, "--threads", count, program=[*INSTRUMENTED, 0])
            for count in (1, 2)
        ]
        if mpiexec:
            program = [mpiexec, "-n", 2, *INSTRUMENTED, 100]
            commands.append(
                words("fit", prefix, *options, "--threads", 1, "--mpi", program=program)
            )
        one, two, *others = in_turn(*commands)
        barriers = int(re.search(r"(\d+) barriers", two.printed)[1])
        measured = f"{two.seconds:.1f} s, {barriers:,} barriers; one thread {one.seconds:.1f} s"
        row(f"Two threads, {shape()}", measured, f"{one.seconds / two.seconds:.2f} times as fast")
        for ranks in others:
            messages = int(re.search(r"(\d+) messages", ranks.printed)[1])
            ratio = f"{one.seconds / ranks.seconds:.2f} times as fast"
            row(
                "Two MPI ranks, with 100 µs added to each message",
                f"{ranks} a rank, {messages:,} messages",
                ratio,
            )


def streaming(arguments):
    prefix, options = case(arguments.big, 100_000, 100_000)
    memory = mrash("fit", prefix, *options)
    for label, program in (("cached", COMMAND), ("never cached", [*INSTRUMENTED, "cold"])):
        disk = mrash("fit", prefix, *options, "--memory", "1G", program=program)
        read = re.search(r"(\d+) megabytes", disk.printed)
        measured = f"{disk}, {int(read[1]) / 1024:.0f} GB read" if read else str(disk)
        ratio = f"{memory.seconds / disk.seconds:.2f} of the speed in memory"
        row(f"`--memory 1G`, {label}, {shape()}", measured, ratio)
    if shutil.which("plink2"):
        ours = mrash("predict", prefix, "--model", OUT)
        score = ["--score", f"{OUT}.coef.tsv", 4, 5, 8, "header", "cols=+scoresums"]
        theirs = timed("plink2", "--bfile", prefix, *score, "--out", OUT).seconds
        ratio = f"{theirs / ours.seconds:.1f} times as fast"
        row("`predict` on it", f"{ours}; `plink2 --score` {theirs:.1f} s", ratio)


def scaling(_):
    base = simulated(8_000, 10_000)
    seconds, megabytes = per_iteration(base, iterations=400)
    row("One iteration, 8,000 × 10,000", f"{1e3 * seconds:.1f} ms, {megabytes:.0f} MB", "")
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


def main():
    sections = (release.sweep, release.fits, release.big, release.genes, release.start)
    sections += (threads, streaming, likelihoods, scaling, traits, joint, studies, peers)
    sections = {run.__name__: run for run in sections}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    for name in ("small", "cohort", "tall", "big"):
        parser.add_argument(
            f"--{name}",
            metavar="PREFIX:TRAIT",
            action="append" if name == "cohort" else "store",
            help="PLINK files and PREFIX.pheno, in place of a simulation",
        )
    parser.add_argument("--adelie", metavar="PYTHON", help="of an environment that has adelie")
    arguments = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    timed(*COMMAND, "warmup")
    print("| Work | Measured | Ratio |\n|---|---|---|")
    for name in arguments.only:
        sections[name](arguments)


if __name__ == "__main__":
    main()
