"""Whether SCORE_SD, RELIABILITY and PERCENTILE can be taken at their word, on simulations.

    PYTHONPATH=tests python -m benchmarks.intervals [--samples N] [--variants P] [--repeats R]

Relatives are children of the training samples. Strangers are new draws from their population.
"""

import argparse

import numpy as np

import mrash_cli

_FOUNDERS, _SEGMENT, _TESTED = 40, 50, 500
_CAUSAL_SHARES = {"sparse": 0.005, "middling": 0.05, "polygenic": 1.0}


def _mosaics(first, pick, rng):
    """Haplotypes that copy, segment by segment, rows of ``first`` that ``pick`` draws."""
    segment = np.arange(first.shape[1]) // _SEGMENT
    return first[pick(rng, segment[-1] + 1)[:, segment], np.arange(first.shape[1])]


def populations(n, p, rng):
    """Samples x variants for the training samples, their children and strangers."""
    liability = rng.standard_normal((_FOUNDERS, p))
    for j in range(1, p):
        liability[:, j] = 0.9 * liability[:, j - 1] + 0.19**0.5 * liability[:, j]
    founders = (liability > rng.uniform(0, 1.4, p)).astype(np.int8)
    count = 2 * (n + _TESTED)
    pool = _mosaics(founders, lambda rng, k: rng.integers(_FOUNDERS, size=(count, k)), rng)
    parents = 2 * rng.integers(n, size=(2 * _TESTED, 1))
    gametes = _mosaics(pool, lambda rng, k: parents + rng.integers(2, size=(len(parents), k)), rng)
    people, children = (rows[::2] + rows[1::2] for rows in (pool, gametes))
    return people[:n], {"relatives": children, "strangers": people[n:]}


def measure(n, p, share, seed):
    rng = np.random.default_rng(seed)
    x, others = populations(n, p, rng)
    beta = rng.normal(size=p) * (rng.permutation(p) < max(1, share * p))
    beta /= np.std(x @ beta)
    model = mrash_cli.fit(x, x @ beta + rng.normal(size=n), draws=100, threads=1)
    fitted = model.traits["Y"]
    for name, new in others.items():
        found, true = mrash_cli.predict(model, new, threads=1), (new - fitted.mean) @ beta
        errors = found.score["Y"] - fitted.mean @ fitted.beta - true
        yield (
            name,
            [
                np.mean(np.abs(errors) < 1.645 * found.score_sd["Y"]),
                found.reliability["Y"].mean(),
                1 - np.mean(errors**2) / np.mean(true**2),
                np.mean(np.abs(found.percentile["Y"] - 50) > 40),
            ],
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("samples", 1000), ("variants", 2000), ("repeats", 4)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    print("| Trait | Samples | 90% cover (range) | RELIABILITY | Achieved | Outer deciles |")
    print("|---|---|---:|---:|---:|---:|")
    for trait, share in _CAUSAL_SHARES.items():
        sizes = options.samples, options.variants, share
        runs = [dict(measure(*sizes, seed)) for seed in range(options.repeats)]
        for name in runs[0]:
            figures = np.array([run[name] for run in runs])
            cover, stated, achieved, outer = figures.mean(0)
            spread = f"{figures[:, 0].min():.0%} to {figures[:, 0].max():.0%}"
            cells = f"{cover:.1%} ({spread}) | {stated:.3f} | {achieved:.3f} | {outer:.1%}"
            print(f"| {trait} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
