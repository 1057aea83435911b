"""--repeated beside fits of line means, in trials where families are sent to different sites.

Run as: PYTHONPATH=tests python -m benchmarks.records
"""

import time

import numpy as np
from support import only

import mrash_cli

VARIANTS, FAMILY, NEW = 1000, 50, 1000
PERMANENT, NOISE = 0.5, 3.0  # Beside a genetic variance of 1.


def families(rng, count):
    """Inbred lines from pairs of parents, which have ten chromosomes of one Morgan."""
    parents = rng.random((count // FAMILY, 2, VARIANTS)) < rng.uniform(0.1, 0.9, VARIANTS)
    chance = np.where(np.arange(VARIANTS) % (VARIANTS // 10), 10 / VARIANTS, 0.5)
    sides = np.cumsum(rng.random((count, VARIANTS)) < chance, axis=1) % 2
    return 2.0 * parents[np.arange(count)[:, None] // FAMILY, sides, np.arange(VARIANTS)]


def least_squares_means(owners, sites, y):
    """Of a model with a fixed effect for each line and each site."""
    counts = np.zeros((owners.max() + 1, sites.max() + 1))
    np.add.at(counts, (owners, sites), 1)
    shares, means = counts / counts.sum(1)[:, None], np.bincount(owners, y) / counts.sum(1)
    gram = np.diag(counts.sum(0)) - counts.T @ shares
    return means - shares @ np.linalg.lstsq(gram, np.bincount(sites, y - means[owners]), 1e-10)[0]


def trial(lines, most, site_count, seed):
    rng = np.random.default_rng(seed)
    x = families(rng, lines + NEW)
    genetic = x @ (rng.normal(size=VARIANTS) * (rng.random(VARIANTS) < 0.2))
    genetic /= genetic.std()
    owners = np.repeat(np.arange(lines), rng.integers(1, most + 1, lines))
    home = rng.integers(site_count, size=lines // FAMILY)[owners // FAMILY]
    sites = (home + rng.integers(site_count // 10, size=len(owners))) % site_count
    y = (genetic + rng.normal(0, PERMANENT**0.5, len(x)))[owners]
    y += rng.normal(0, 3, site_count)[sites] + rng.normal(0, NOISE**0.5, len(owners))
    counts = np.bincount(owners)
    site_means = np.bincount(sites, y) / np.maximum(np.bincount(sites), 1)
    ways = {
        "repeated": {
            "y": {"IID": owners, "Y": y},
            "covariates": {"SITE": sites},
            "categorical": "SITE",
            "repeated": True,
        },
        "least-squares means": {"y": least_squares_means(owners, sites, y)},
        "deviations from sites": {"y": np.bincount(owners, y - site_means[sites]) / counts},
    }
    print(f"{lines} lines, {len(y)} records, {site_count} sites, seed {seed}")
    for name, given in ways.items():
        start = time.process_time()
        fitted = only(mrash_cli.fit(x[:lines], threads=1, **given))
        seconds = time.process_time() - start
        r2 = np.corrcoef(x[lines:] @ fitted.beta, genetic[lines:])[0, 1] ** 2
        keys = ("repeatability", "sigma2_permanent", "sigma2_record")
        found = [f"{key} {fitted.summary[key]:.3f}" for key in keys if key in fitted.summary]
        print(f"  {name}: r2 in new families {r2:.3f}, {seconds:.1f} CPU s", *found, sep=", ")


if __name__ == "__main__":
    for seed in range(3):
        trial(1500, 3, 150, seed)
    trial(10000, 11, 400, 0)
