"""Whether PIP, SD and LFSR can be taken at their word, with --average on and off.

    PYTHONPATH=tests python -m benchmarks.calibration FOLDER NAME... [--variants P] [--repeats R]

Traits are simulated on the first variants of each NAME.bed: a few normal effects explain half.
"""

import argparse
from pathlib import Path

import numpy as np
from support import imputed, read_bed

import mrash_cli


def simulated_fits(x, causal, repeats, average):
    """Rows of true effects, sparse effects, SD, PIP and LFSR, with all repeats end to end."""
    rng, p = np.random.default_rng(1), x.shape[1]
    beta = rng.normal(size=(repeats, p)) * rng.permuted(
        np.tile(np.arange(p) < causal, (repeats, 1)), axis=1
    )
    beta /= (beta @ x.T).std(1, keepdims=True)
    y = x @ beta.T + rng.normal(size=(len(x), repeats))
    fits = mrash_cli.fit(x, y, average=average, threads=1, quiet=True).traits.values()
    return np.vstack(
        [beta.ravel(), np.hstack([[f.beta_sparse, f.sd, f.pip, f.lfsr] for f in fits])]
    )


def calibration(rows):
    truth, effect, sd, pip, lfsr = rows
    causal, likely, sure, signed = truth != 0, pip > 0.5, pip > 0.9, lfsr < 0.1
    return {
        "PIP > 0.9": sure.sum(),
        "Causal, PIP > 0.9": causal[sure].mean(),
        "Mean PIP > 0.5": pip[likely].mean(),
        "Causal, PIP > 0.5": causal[likely].mean(),
        "Brier score": np.sum((pip - causal) ** 2) / causal.sum(),
        "Mean LFSR < 0.1": lfsr[signed].mean(),
        "False signs, LFSR < 0.1": np.mean(truth[signed] * effect[signed] <= 0),
        "Causal within 2 SD": np.mean(np.abs(effect - truth)[causal] < 2 * sd[causal]),
        "Squared error over SD²": np.sum((effect - truth) ** 2) / np.sum(sd**2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="+")
    for name, default in (("variants", 2000), ("causal", 10), ("repeats", 30)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options, columns = parser.parse_args(), {}
    for name in options.names:
        x = imputed(read_bed(options.folder / name)[:, : options.variants])
        for average in ("off", "on"):
            rows = simulated_fits(x[:, x.std(0) > 0], options.causal, options.repeats, average)
            columns[f"{name}, {average}"] = calibration(rows)
    print(f"| | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    for figure in next(iter(columns.values())):
        print(f"| {figure} |", *(f"{column[figure]:.3g} |" for column in columns.values()))


if __name__ == "__main__":
    main()
