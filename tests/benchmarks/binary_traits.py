"""Held-out log loss on real traits with two values, beside cv.glmnet's lasso and ridge.

    PYTHONPATH=tests python -m benchmarks.binary_traits FOLDER

It takes each NAME.bed in the folder that has a NAME.pheno and a NAME.folds, both with a header.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from support import imputed, read_bed, read_tsv

import mrash_cli

_LEAST_CASES = 10


def _aligned(prefix, suffix):
    """The table's columns, in the order of the fam file."""
    table = read_tsv(f"{prefix}.{suffix}")
    rows = {name: row for row, name in enumerate(table["IID"])}
    ids = [line.split()[1] for line in Path(f"{prefix}.fam").read_text().splitlines()]
    return {
        name: np.array([cells[rows[id]] if id in rows else "NA" for id in ids])
        for name, cells in table.items()
        if name not in ("FID", "IID")
    }


def binary_traits(folder):
    for path in sorted(Path(folder).glob("*.folds")):
        prefix = path.with_suffix("")
        for name, cells in (
            _aligned(prefix, "pheno").items() if path.with_suffix(".bed").exists() else ()
        ):
            known = cells != "NA"
            levels, y, counts = np.unique(cells[known], return_inverse=True, return_counts=True)
            if len(levels) == 2 and counts.min() >= _LEAST_CASES:
                folds = _aligned(prefix, "folds")["FOLD"][known].astype(int)
                yield f"{prefix.name}, {name}", read_bed(prefix)[known], y, folds


def mrash_risks(x, y, folds):
    risks = np.empty(len(y))
    for test in (folds == fold for fold in set(folds)):
        model = mrash_cli.fit(x[~test], y[~test], family="binomial", threads=1)
        risks[test] = mrash_cli.predict(model, x[test]).pred["Y"]
    return risks


def glmnet_risks(x, y, folds):
    with tempfile.TemporaryDirectory() as work:
        imputed(x).T.astype(np.float32).tofile(f"{work}/x")
        np.savetxt(f"{work}/y", np.column_stack([y, folds]))
        script = Path(__file__).with_name("logistic_glmnet.R")
        printed = subprocess.check_output(["Rscript", script, f"{work}/x", f"{work}/y"], text=True)
    return np.loadtxt(printed.splitlines())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--no-peers", action="store_true", help="Run mrash alone.")
    options, losses = parser.parse_args(), []
    methods = ["mrash"] if options.no_peers else ["mrash", "Lasso", "Ridge"]
    print(
        f"| Trait | Cases | Samples | {' | '.join(methods)} |\n|---|{'---:|' * (2 + len(methods))}"
    )
    for name, *data in binary_traits(options.folder):
        y, risks = data[1], [mrash_risks(*data), *([] if options.no_peers else glmnet_risks(*data))]
        losses.append([-np.mean(np.log(np.where(y, risk, 1 - risk))) for risk in risks])
        cells = " | ".join(f"{loss:.4f}" for loss in losses[-1])
        print(f"| {name} | {y.sum()} | {len(y)} | {cells} |", flush=True)
    print(f"| Mean | | | {' | '.join(f'{loss:.4f}' for loss in np.mean(losses, axis=0))} |")


if __name__ == "__main__":
    main()
