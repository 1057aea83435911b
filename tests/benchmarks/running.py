"""Timing whole processes, and making the data that they run on."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from support import COMMAND, read_bed, read_json, write_bed, write_rows, write_table

HERE = Path(__file__).parent
WORK = HERE.parents[1] / "build" / "bench"
OUT = WORK / "out"
_RELEASE = "ee81a59"
# A fresh small process starts the command: a child's peak memory includes its parent's.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[2:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
open(sys.argv[1], "w").write(f"{time.perf_counter() - start} {peak}")
sys.exit(status)
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
    printed: str

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


def _once(words):
    with tempfile.NamedTemporaryFile("r") as figures:
        command = [sys.executable, "-c", _MEASURE, figures.name, *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{' '.join(map(str, words))} failed:\n{done.stderr}")
        seconds, peak = map(float, figures.read().split())
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return Timing(seconds, megabytes, done.stdout + done.stderr)


def in_turn(*commands):
    """The median of three runs of each, or one if they are long. A machine's speed drifts."""
    rounds = [[_once(words) for words in commands]]
    if sum(run.seconds for run in rounds[0]) < 20:
        rounds += [[_once(words) for words in commands] for _ in range(2)]
    columns = [sorted(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]
    return [runs[len(runs) // 2] for runs in columns]


def timed(*words):
    return in_turn(words)[0]


@functools.cache
def release():
    """The command of release 1.0.0, from the repository's history, on today's libraries."""
    target, source = WORK / "1.0.0", WORK / "1.0.0-source"
    if not target.exists():
        archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=HERE.parents[1])
        source.mkdir(exist_ok=True)
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        install = ["pip", "install", "--quiet", "--no-deps", "--target", target, source]
        subprocess.run([sys.executable, "-m", *install], check=True)
    command = ["env", f"PYTHONPATH={target}", sys.executable, "-P", "-m", "mrash_cli"]
    subprocess.run([*command, "warmup"], check=True, capture_output=True)
    return command


def row(work, *cells):
    print(f"| {' | '.join([work, *cells])} |", flush=True)


def case(text, *size):
    """A prefix and the options that choose its trait, from PREFIX[:TRAIT] or else simulated."""
    prefix, _, name = (text or str(simulated(*size))).partition(":")
    return prefix, ["--pheno-name", name] * bool(name)


def training(prefix):
    return ["--keep", f"{prefix}.train"] * os.path.exists(f"{prefix}.train")


def shape():
    """Of the last fit."""
    name, summary = next(iter(read_json(f"{OUT}.summary.json")["traits"].items()))
    return f"{summary['n_samples']:,} × {summary['n_variants']:,}, {name}"


def words(command, prefix, *options, program=COMMAND):
    pheno = [] if command == "predict" or "--pheno" in options else ["--pheno", f"{prefix}.pheno"]
    return [*program, command, "--bfile", prefix, *pheno, "--out", OUT, *options]


def mrash(*arguments, program=COMMAND):
    return timed(*words(*arguments, program=program))


def per_iteration(prefix, *options, iterations=100, program=COMMAND):
    """Seconds, as the difference of a long and a short fit, and peak megabytes."""
    options += ("--maf-power", 0, "--average", "off") * (program is COMMAND) + ("--tol", 0)
    short, long = in_turn(
        *(
            words("fit", prefix, *options, "--max-iter", count, program=program)
            for count in (1, 1 + iterations)
        )
    )
    return (long.seconds - short.seconds) / iterations, long.megabytes


def simulated(samples, variants, traits=1):
    """Kept between runs, since the largest takes minutes to make."""
    prefix = WORK / f"{samples}x{variants}x{traits}"
    if not Path(f"{prefix}.simulate.json").exists():
        sizes = ["--samples", samples, "--variants", variants, "--traits", traits]
        options = [*sizes, "--causal", variants // 50, "--out", prefix, "--quiet"]
        subprocess.run([*COMMAND, "simulate", *map(str, options)], check=True)
    return prefix


def with_gaps_and_covariates(prefix):
    rng, x = np.random.default_rng(0), read_bed(prefix)
    x[rng.random(x.shape) < 0.05] = np.nan
    ids = [f"s{i + 1}" for i in range(len(x))]
    shutil.copy(f"{prefix}.pheno", WORK / "gaps.pheno")
    covariates = {f"C{k}": rng.normal(size=len(x)) for k in range(20)}
    return write_bed(WORK / "gaps", x, ids), write_table(WORK / "gaps.covar", ids, **covariates)


def expression(source, genes):
    """500 samples, and genes with three causal variants among the 3,000 of their windows."""
    rng, x = np.random.default_rng(0), read_bed(source)[:500]
    bim = [[1, f"rs{j}", 0, 1000 * (j + 1), "A", "G"] for j in range(x.shape[1])]
    ids, rows = [f"s{i}" for i in range(500)], []
    for gene, first in enumerate(np.linspace(0, x.shape[1] - 3000, genes).astype(int)):
        genetic = np.nan_to_num(x[:, first + rng.choice(3000, 3)]) @ rng.normal(size=3)
        y = genetic + 2 * genetic.std() * rng.normal(size=500)
        rows.append(
            [1, 1000 * first + 1_500_499, 1000 * first + 1_500_500, f"g{gene}", *y.round(4)]
        )
    write_rows(WORK / "genes.expression", [["#chr", "start", "end", "phenotype_id", *ids], *rows])
    examples = [
        (x[:, row[1] // 1000 - 1500 :][:, :3000], np.array(row[4:])) for row in rows[:: genes // 5]
    ]
    return write_bed(WORK / "genes", x, ids, bim), WORK / "genes.expression", examples


def has_glmnet():
    check = ["Rscript", "-e", "library(glmnet)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def glmnet_seconds(x, y):
    np.where(np.isnan(x), np.nanmean(x, axis=0), x).T.astype(np.float32).tofile(WORK / "x.f32")
    np.savetxt(WORK / "y.txt", y)
    command = ["Rscript", HERE / "glmnet.R", WORK / "x.f32", WORK / "y.txt"]
    seconds = float(subprocess.run(command, capture_output=True, check=True).stdout)
    (WORK / "x.f32").unlink()
    return seconds
