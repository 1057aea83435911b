"""Held-out R² of --joint against separate fits, on real sets with several traits.

    PYTHONPATH=tests python -m benchmarks.joint FOLDER NAME... [--folds K] [--variants P]

NAME has a .bed or a .parquet of samples by variants, and a .pheno and a .folds with headers.
A scarce trait keeps a random quarter of its training samples. Each trait is scarce in turn, but in
a set of over eight traits, every fourth is scarce at once, each on a quarter of its own.
"""

import argparse
import logging
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from support import read_bed, read_tsv

import mrash_cli

_MANY, _LEAST_SAMPLES = 8, 100


def read_set(prefix, most_variants):
    """Genotypes thinned evenly, the traits with enough values, and the folds."""
    if Path(f"{prefix}.bed").exists():
        ids = [line.split()[1] for line in Path(f"{prefix}.fam").read_text().splitlines()]
        x = read_bed(prefix)
    else:
        columns = pq.read_table(f"{prefix}.parquet").to_pydict()
        ids, _ = list(map(str, columns.pop("IID"))), columns.pop("FID", None)
        x = np.array(list(columns.values()), float).T
    table = {}
    for own in (read_tsv(f"{prefix}.{suffix}") for suffix in ("pheno", "folds")):
        for name in [name for name in own if name not in ("FID", "IID")]:
            cells = dict(zip(own["IID"], own[name], strict=True))
            table[name] = np.array([cells.get(id, "NA").replace("NA", "nan") for id in ids], float)
    folds = table.pop("FOLD")
    y = np.array([own for own in table.values() if np.isfinite(own).sum() >= _LEAST_SAMPLES]).T
    return x[:, :: -(-x.shape[1] // most_variants)], y, folds


def held_out_r2(x, y, test, joint):
    """For each trait, and the CPU seconds of the fit."""
    began = time.process_time()
    model = mrash_cli.fit(x[~test], y[~test], joint=joint, threads=1, quiet=True)
    seconds = time.process_time() - began
    pred = np.array(list(mrash_cli.predict(model, x[test]).pred.values())).T
    return 1 - np.nanmean((y[test] - pred) ** 2, 0) / np.nanvar(y[test], 0), seconds


def measure(x, y, test, rng):
    """Separate and joint R², with all data and for the scarce traits; and the seconds."""
    full, seconds = zip(*(held_out_r2(x, y, test, joint) for joint in (False, True)), strict=True)
    traits, scarce = np.arange(y.shape[1]), []
    for chosen in [traits[::4]] if len(traits) > _MANY else traits[:, None]:
        less = y.copy()
        for trait in chosen:
            known = rng.permutation(np.flatnonzero(~test & np.isfinite(y[:, trait])))
            less[known[len(known) // 4 :], trait] = np.nan
        apart = held_out_r2(x, less[:, chosen], test, False)[0]
        scarce.append([apart, held_out_r2(x, less, test, True)[0][chosen]])
    return np.array(full), np.hstack(scarce), np.array(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--folds", type=int, default=5, help="Use only the first folds.")
    parser.add_argument("--variants", type=int, default=1500, help="Thin to at most so many.")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # Arrays name no alleles.
    print("| Set | Traits | Folds | Separate | Joint | Worst change |", end=" ")
    print(f"Scarce, separate | Scarce, joint | CPU s, separate and joint |\n|---|{'---:|' * 8}")
    for name in options.names:
        x, y, folds = read_set(options.folder / name, options.variants)
        rng, used = np.random.default_rng(1), np.unique(folds[folds == folds])[: options.folds]
        runs = [measure(x, y, folds == fold, rng) for fold in used]
        full, scarce, seconds = (np.mean(part, 0) for part in zip(*runs, strict=True))
        cells = [name, y.shape[1], len(used), *(f"{value:.3f}" for value in full.mean(1))]
        cells += [f"{np.min(full[1] - full[0]):+.3f}", *(f"{v:.3f}" for v in scarce.mean(1))]
        print(
            "|", *(f"{cell} |" for cell in cells), "{:.1f}, {:.1f} |".format(*seconds), flush=True
        )


if __name__ == "__main__":
    main()
