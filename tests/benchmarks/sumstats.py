"""Fits from summary statistics: beside VIPRS, and as the variants grow.

From the tests folder: python -m benchmarks.sumstats [--viprs BIN] [--variants N ...]
BIN is the bin folder of an environment in which "pip install viprs" was run.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from support import COMMAND, genotypes, write_bed, write_rows

from benchmarks.running import OUT, WORK, row
from mrash_cli.io.output import write_tsv

CHROMOSOME, PANEL, N, HERITABILITY = 10_000, 1000, 300_000, 0.4  # Of a million variants.


def make_study(variants, ancestry=0):
    """Every stretch has the same genotypes, and its own effects. The study is of other people.

    A further ``ancestry`` has its own LD, a fifth of the samples, and 90% of the variants.
    """
    prefix = WORK / f"gwas-{variants}{f'-{ancestry}' if ancestry else ''}"
    n = N // 5 if ancestry else N
    if Path(f"{prefix}.tsv").exists():
        return prefix
    WORK.mkdir(parents=True, exist_ok=True)
    rng, x = np.random.default_rng(1), genotypes(4 * PANEL, CHROMOSOME, ancestry, linkage=0.96)
    copies, study = variants // CHROMOSOME, x[PANEL:].astype(np.float32)
    # In one order throughout, the panel's people would link every stretch with every other.
    shuffled = (x[np.random.default_rng(k).permutation(PANEL)] for k in range(copies))
    codes = [Path(f"{write_bed(prefix, own)}.bed").read_bytes() for own in shuffled]
    Path(f"{prefix}.bed").write_bytes(codes[0][:3] + b"".join(own[3:] for own in codes))
    places = np.arange(variants)
    chromosome = 1 + places // CHROMOSOME // -(-copies // 22)
    ids = [f"rs{j}" for j in places]
    positions = 3000 * (places - np.searchsorted(chromosome, chromosome) + 1)
    rows = zip(chromosome.tolist(), ids, positions.tolist(), strict=True)
    write_rows(f"{prefix}.bim", ([c, name, at / 1e6, at, "A", "G"] for c, name, at in rows))

    frequency, sd = study.mean(0) / 2, study.std(0)
    study = (study - 2 * frequency) / (sd * len(study) ** 0.5)
    shape, size = (CHROMOSOME, copies), (n * HERITABILITY / 1e4) ** 0.5
    effects, z = size * rng.normal(size=shape) * (rng.random(shape) < 0.01), np.empty(shape)
    for at in range(0, CHROMOSOME, 500):  # Among so few people, distant LD would be all chance.
        near = slice(max(at - 200, 0), at + 700)
        z[at : at + 500] = study[:, at : at + 500].T @ (study[:, near] @ effects[near])
    rng = np.random.default_rng([ancestry, 2]) if ancestry else rng
    z += study.T @ rng.normal(size=(len(study), copies))
    se = np.tile(1 / (sd * n**0.5), copies)
    table = {"chromosome": chromosome, "base_pair_location": positions}
    table |= {"effect_allele": ["A"] * variants, "other_allele": ["G"] * variants}
    table |= {"beta": (z.T.ravel() * se).round(7), "standard_error": se.round(7).astype(float)}
    table |= {
        "effect_allele_frequency": np.tile(frequency, copies),
        "rsid": ids,
        "n": [n] * variants,
    }
    write_tsv(
        f"{prefix}.tsv", [pa.table(table).filter(rng.random(variants) >= 0.1 * bool(ancestry))]
    )
    return prefix


def measured(*words):
    """Seconds on the clock and of the processors, and peak megabytes. None if it fails."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    # A fresh small process starts the command: a child's peak memory includes its parent's.
    program = (
        "import resource, subprocess, sys; status = subprocess.call(sys.argv[2:]); "
        "u = resource.getrusage(resource.RUSAGE_CHILDREN); "
        "open(sys.argv[1], 'w').write(f'{u.ru_utime + u.ru_stime} {u.ru_maxrss}'); sys.exit(status)"
    )
    if subprocess.call([sys.executable, "-c", program, f"{OUT}.usage", *map(str, words)], **quiet):
        return None
    processors, peak = map(float, Path(f"{OUT}.usage").read_text().split())
    return (
        time.perf_counter() - start,
        processors,
        peak / (2**20 if sys.platform == "darwin" else 2**10),
    )


def show(label, variants, figures):
    cells = "{:.1f} | {:.1f} | {:,.0f}".format(*figures) if figures else "failed | |"
    print(f"| {label} | {variants:,} | {cells} |", flush=True)
    if not figures and label.startswith("mrash"):
        sys.exit(f"See the log beside {OUT}.")


def studies(arguments):
    """For ``bench``: three studies in one fit, against the three fits of one each."""
    for variants in (10_000, 50_000, 200_000, 1_000_000):
        words, apart = [], []
        common = ["--out", OUT, "--threads", min(2, os.cpu_count())]
        for ancestry in range(3):
            prefix = make_study(variants, ancestry)
            measured(*COMMAND, "ld", "--bfile", prefix, *common, "--out", prefix)
            files = {"--sumstats": f"{prefix}.tsv", "--ld": prefix}
            apart.append(measured(*COMMAND, "fit", *itertools.chain(*files.items()), *common))
            words += [f"{flag}=POP{ancestry}={name}" for flag, name in files.items()]
        seconds, _, megabytes = measured(*COMMAND, "fit", *words, *common)
        sums = np.sum(apart, 0)
        row(
            f"Three studies, {variants:,} variants",
            f"{seconds:.1f} s and {megabytes:,.0f} MB; three fits {sums[0]:.1f} s and "
            f"{sums[2]:,.0f} MB, the largest {np.max(apart, 0)[2]:,.0f}",
            f"{seconds / sums[0]:.2f} of the time, {megabytes / sums[2]:.2f} of the memory",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--viprs", type=Path)
    parser.add_argument("--variants", type=int, nargs="+", default=[50_000, 200_000, 1_000_000])
    arguments, threads = parser.parse_args(), min(2, os.cpu_count())
    print("| Command | Variants | Seconds | CPU seconds | MB |\n|---|---:|---:|---:|---:|")
    for variants in arguments.variants:
        prefix, common = make_study(variants), ["--threads", threads]
        show(
            "mrash ld",
            variants,
            measured(*COMMAND, "ld", "--bfile", prefix, "--out", prefix, *common),
        )
        fit = [
            *COMMAND,
            "fit",
            "--sumstats",
            f"{prefix}.tsv",
            "--ld",
            prefix,
            "--out",
            OUT,
            *common,
        ]
        show("mrash fit", variants, measured(*fit))
        if arguments.viprs and variants <= 200_000:  # Its LD takes long.
            show("mrash fit --average off", variants, measured(*fit, "--average", "off"))
            (trait,) = json.loads(Path(f"{OUT}.summary.json").read_text())["traits"].values()
            window = ["--estimator", "windowed", "--ld-window", trait["sumstats"]["ld_window"]]
            command = [arguments.viprs / "mgp_compute_ld", "--bfile", prefix, *window]
            if not Path(folder := f"{prefix}.viprs").exists():
                show("mgp_compute_ld", variants, measured(*command, "--output-dir", folder))
            command = [arguments.viprs / "viprs_fit", "-l", f"{folder}/chr_*", *common]
            command += ["-s", f"{prefix}.tsv", "--sumstats-format", "ssf"]
            show("viprs_fit", variants, measured(*command, "--output-dir", f"{OUT}.viprs"))


if __name__ == "__main__":
    main()
