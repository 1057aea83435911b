"""Joint fits against separate ones: accuracy on real sets, honesty of errors, time and memory.

    PYTHONPATH=tests python -m benchmarks.joint accuracy FOLDER NAME... [--folds K] [--variants P]
    PYTHONPATH=tests python -m benchmarks.joint errors FOLDER NAME...
    make bench ARGS="--only joint"

NAME has a .bed or a .parquet of samples by variants, and a .pheno and a .folds with headers.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from support import genotypes, imputed, read_bed, read_tsv, write_bed, write_table

import mrash_cli
from benchmarks.running import WORK, in_turn, row, words

_MANY, _LEAST_SAMPLES = 8, 100
_REPLICATES = 30
QUIET = {"threads": 1, "quiet": True}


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


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def held_out_r2(x, y, test, joint):
    """For each trait."""
    model = mrash_cli.fit(x[~test], y[~test], joint=joint, **QUIET)
    pred = np.array(list(mrash_cli.predict(model, x[test]).pred.values())).T
    return 1 - np.nanmean((y[test] - pred) ** 2, 0) / np.nanvar(y[test], 0)


def measure(x, y, test, rng):
    """Separate and joint R²: with all data, and for scarce traits.

    A scarce trait keeps a random quarter of its training samples. Each trait is scarce in turn, but
    in a set of over eight traits, every fourth is scarce at once, each on a quarter of its own.
    """
    full = [held_out_r2(x, y, test, joint) for joint in (False, True)]
    traits, scarce = np.arange(y.shape[1]), []
    for chosen in [traits[::4]] if len(traits) > _MANY else traits[:, None]:
        less = y.copy()
        for trait in chosen:
            known = rng.permutation(np.flatnonzero(~test & np.isfinite(y[:, trait])))
            less[known[len(known) // 4 :], trait] = np.nan
        apart = held_out_r2(x, less[:, chosen], test, False)
        scarce.append([apart, held_out_r2(x, less, test, True)[chosen]])
    return np.array(full), np.hstack(scarce)


def accuracy(options):
    print_row(
        "Set",
        "Traits",
        "Folds",
        "Separate",
        "Joint",
        "Worst change",
        "Scarce, separate",
        "Scarce, joint",
    )
    for name in options.names:
        x, y, folds = read_set(options.folder / name, options.variants)
        rng, used = np.random.default_rng(1), np.unique(folds[folds == folds])[: options.folds]
        runs = [measure(x, y, folds == fold, rng) for fold in used]
        full, scarce = (np.mean(part, 0) for part in zip(*runs, strict=True))
        cells = [name, y.shape[1], len(used), *(f"{value:.3f}" for value in full.mean(1))]
        print_row(
            *cells, f"{np.min(full[1] - full[0]):+.3f}", *(f"{v:.3f}" for v in scarce.mean(1))
        )


def simulated_pair(x, causal, genetic, noise, rng):
    """Two traits of heritability 0.5, and their genetic correlation: realised, if loci are few."""

    def correlated(correlation, count):
        return np.linalg.cholesky([[1, correlation], [correlation, 1]]) @ rng.normal(
            size=(2, count)
        )

    loci = rng.permutation(x.shape[1])[:causal]
    values = correlated(genetic, len(loci)) @ x[:, loci].T
    values = (values - values.mean(1, keepdims=True)) / values.std(1, keepdims=True)
    return values + correlated(noise, len(x)), np.corrcoef(values)[0, 1] if causal else genetic


def observed(y, design, rng):
    rows = np.arange(y.shape[1])
    if design == "A third missing":
        y[rng.random(y.shape) < 1 / 3] = np.nan
    elif design == "No sample in common":
        y[rows % 2, rows] = np.nan
    elif design == "Second trait in the better half":
        y[1, y[0] < np.median(y[0])] = np.nan
    elif design == "A disease of 20%":
        y[1] = y[1] > np.quantile(y[1], 0.8)
    return y.T


def errors(options):
    """Each replicate has its own true correlations, from 0 to 0.9 and from -0.3 to 0.6."""
    sets = [
        imputed(read_set(options.folder / name, options.variants)[0][:1000])
        for name in options.names
    ]
    sets.append(genotypes(1000, options.variants))
    designs = [
        "A third missing",
        "No sample in common",
        "Second trait in the better half",
        "A disease of 20%",
    ]
    print_row(
        "Design", "Loci", "Genetic: bias", "SE", "Within 2 SE", "Noise: bias", "SE", "Within 2 SE"
    )
    for design in designs:
        for causal in (20, None):
            found = []
            for seed in range(_REPLICATES):
                rng, x = np.random.default_rng(seed), sets[seed % len(sets)]
                noise = rng.uniform(-0.3, 0.6)
                y, genetic = simulated_pair(x, causal, rng.uniform(0, 0.9), noise, rng)
                model = mrash_cli.fit(
                    x, observed(y, design, rng), joint=True, family="auto", seed=seed, **QUIET
                )
                summary = model.traits["Y1"].summary
                keys = [
                    f"{part}_correlation{end}"
                    for part in ("genetic", "noise")
                    for end in ("s", "_se")
                ]
                found.append(
                    np.array([summary[key]["Y2"] for key in keys], float) - [genetic, 0, noise, 0]
                )
            cells = []
            for misses, se in np.transpose(found).reshape(2, 2, -1):
                cells += [
                    f"{misses.mean():+.2f}",
                    f"{se.mean():.2f}",
                    f"{np.mean(np.abs(misses) < 2 * se):.0%}",
                ]
            has_noise = design not in designs[1::2]  # A disease's is not that of its liability.
            print_row(design, causal or "All", *cells[:3], *(cells[3:] if has_noise else [""] * 3))


def joint(_):
    """A section of ``make bench``. The traits are related, and lack a fifth of their values."""
    sizes = {(1400, 10_000): (2, 4, 12, 25, 50), (8000, 20_000): (4,), (30_000, 10_000): (4,)}
    for (n, p), counts in sizes.items():
        rng, x = np.random.default_rng(0), genotypes(n, p).astype(np.int8)
        prefix = write_bed(WORK / "joint", x)
        for count in counts:
            values = (rng.normal(size=400) + rng.normal(size=(count, 400))) @ x[:, :: p // 400].T
            y = (
                values / values.std(1, keepdims=True)
                + 0.5 * rng.normal(size=n)
                + rng.normal(size=values.shape)
            )
            y[rng.random(y.shape) < 0.2] = np.nan
            write_table(f"{prefix}.pheno", **{f"T{k}": own for k, own in enumerate(y)})
            command = words("fit", prefix, "--threads", 1)
            apart, together = in_turn(command, [*command, "--joint"])
            ratio = f"{together.seconds / apart.seconds:.1f} times the time"
            row(
                f"`--joint`, {count} traits, {n:,} × {p:,}",
                f"{together}; separately {apart}",
                ratio,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["accuracy", "errors"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--folds", type=int, default=5, help="Use only the first folds.")
    parser.add_argument("--variants", type=int, default=1500, help="Thin to at most so many.")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # Arrays name no alleles.
    {"accuracy": accuracy, "errors": errors}[options.table](options)


if __name__ == "__main__":
    main()
