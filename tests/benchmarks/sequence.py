"""A fit from summary statistics at the density of a sequence: its time, memory and accuracy.

From the tests folder, after "pip install msprime":
python -m benchmarks.sequence [--variants N ...] [--stored]
"""

import argparse
import json
import os
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from support import COMMAND, sample_ids, write_rows

from benchmarks.running import OUT, WORK
from benchmarks.sumstats import measured
from mrash_cli.io.output import write_tsv

REGION, PANEL, OTHERS = 10_000, 500, 3000  # Variants, and people.
RECOMBINATION = np.geomspace(0.3e-8, 3e-8, 8)  # For each base pair. A region has one of these.
N, CAUSAL_SHARE, HERITABILITY = 300_000, 0.002, 0.4 / 5e6  # The last is for each variant.


def region(kind):
    """Dosages, variants by people, of variants with a frequency of 1% or more; and positions."""
    path = WORK / f"sequence-region-{kind}.npz"
    if not path.exists():
        import msprime

        ancestry = msprime.sim_ancestry(
            PANEL + OTHERS,
            population_size=10_000,
            sequence_length=5.5e6,
            recombination_rate=RECOMBINATION[kind],
            random_seed=kind + 1,
        )
        trees = msprime.sim_mutations(ancestry, 1.25e-8, model="binary", random_seed=kind + 1)
        x = np.array([v.genotypes.reshape(-1, 2).sum(1, dtype=np.int8) for v in trees.variants()])
        common = np.flatnonzero(np.abs(x.mean(1) - 1) < 0.98)[:REGION]
        np.savez(path, x=x[common], positions=trees.sites_position[common].astype(int) + 1)
    with np.load(path) as saved:
        return saved["x"], saved["positions"]


def standardised(x):
    x = x[:, PANEL:].astype(np.float32)
    sd = x.std(1)
    return (x - x.mean(1, keepdims=True)) / (sd[:, None] * OTHERS**0.5), sd


def make_study(variants):
    """Regions repeat along the genome, each time with other effects and the panel reordered."""
    prefix, count = WORK / f"sequence-{variants}", variants // REGION
    if Path(f"{prefix}.npz").exists():
        return prefix
    WORK.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    kinds, shape = rng.integers(len(RECOMBINATION), size=count), (count, REGION)
    effects = rng.normal(size=shape) * (rng.random(shape) < CAUSAL_SHARE)
    effects = (effects * (N * HERITABILITY / CAUSAL_SHARE) ** 0.5).astype(np.float32)
    z, sd, frequency, positions = np.empty((4, *shape))
    codes = np.empty((*shape, PANEL // 4), np.uint8)
    for kind in np.unique(kinds):
        (x, own_positions), own = region(kind), kinds == kind
        study, sd[own] = standardised(x)
        frequency[own], positions[own] = x[:, PANEL:].mean(1) / 2, own_positions
        z[own] = (effects[own] @ study + rng.normal(size=(own.sum(), OTHERS))) @ study.T
        for k in np.flatnonzero(own):
            calls = np.uint8([3, 2, 0])[x[:, rng.permutation(PANEL)]].reshape(REGION, -1, 4)
            codes[k] = (calls << np.uint8([0, 2, 4, 6])).sum(2, dtype=np.uint8)
    Path(f"{prefix}.bed").write_bytes(b"\x6c\x1b\x01" + codes.tobytes())
    write_rows(f"{prefix}.fam", [[name, name, 0, 0, 0, -9] for name in sample_ids(PANEL)])
    chromosome, within = np.divmod(np.arange(count), -(-count // 22))
    chromosome = np.repeat(chromosome + 1, REGION)
    positions = (positions + 5.5e6 * within[:, None]).astype(int).ravel()
    ids = [f"rs{j}" for j in range(variants)]
    listed = zip(chromosome.tolist(), ids, positions.tolist(), strict=True)
    write_rows(f"{prefix}.bim", ([c, name, 0, at, "A", "G"] for c, name, at in listed))
    se = 1 / (sd.ravel() * N**0.5)
    table = {"SNP": ids, "CHR": chromosome, "POS": positions}
    table |= {"EA": ["A"] * variants, "NEA": ["G"] * variants, "EAF": frequency.ravel().round(5)}
    table |= {"BETA": (z.ravel() * se).round(7), "SE": se.round(7), "N": np.full(variants, N)}
    write_tsv(f"{prefix}.tsv", [pa.table(table)])
    np.savez(f"{prefix}.npz", kinds=kinds, effects=effects / N**0.5)
    return prefix


def accuracy(prefix):
    """The score's r² with the genetic value in the study's population, and the slope on it."""
    with np.load(f"{prefix}.npz") as truth:
        kinds, effects = truth["kinds"], truth["effects"]
    model, weights = pq.read_table(f"{OUT}.model.parquet"), np.zeros(effects.shape, np.float32)
    weights.ravel()[model["ROW"].to_numpy()] = model["BETA"].to_numpy()
    moments = np.zeros((2, 2))
    for kind in np.unique(kinds):
        (study, sd), own = standardised(region(kind)[0]), kinds == kind
        values = np.array(
            [(own_effects @ study).ravel() for own_effects in (weights[own] * sd, effects[own])]
        )
        moments += values @ values.T
    return moments[0, 1] ** 2 / (moments[0, 0] * moments[1, 1]), moments[0, 1] / moments[0, 0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", type=int, nargs="+", default=[5_000_000])
    parser.add_argument("--stored", action="store_true", help="run mrash ld first")
    arguments, threads = parser.parse_args(), ["--threads", min(2, os.cpu_count())]
    print("| Variants | Window | Tags at r² | Fitted | Seconds | MB | r² | Slope | Warnings |")
    for variants in arguments.variants:
        prefix = panel = make_study(variants)
        if arguments.stored:
            panel = f"{prefix}-stored"
            seconds, _, peak = measured(*COMMAND, "ld", "--bfile", prefix, "--out", panel, *threads)
            size = os.path.getsize(f"{panel}.ld.arrow") / 2**20
            print(f"mrash ld took {seconds:.0f} s and {peak:,.0f} MB, and wrote {size:,.0f} MB.")
        inputs = ["--sumstats", f"{prefix}.tsv", "--ld", panel, "--memory", "8G"]
        figures = measured(*COMMAND, "fit", *inputs, "--out", OUT, *threads)
        if not figures:
            raise SystemExit(f"See the log beside {OUT}.")
        (trait,) = json.loads(Path(f"{OUT}.summary.json").read_text())["traits"].values()
        about, (r2, slope) = trait["sumstats"], accuracy(prefix)
        print(
            f"| {variants:,} | {about['ld_window']:,} | {about.get('tag_r2') or ''} "
            f"| {about['n_used']:,} | {figures[0]:.0f} | {figures[2]:,.0f} | {r2:.3f} "
            f"| {slope:.2f} | {len(trait['warnings'])} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
