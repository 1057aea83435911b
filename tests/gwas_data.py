"""Made-up studies: a GWAS by plain least squares, and a panel from the same population."""

import math
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from support import genotypes, write_bed, write_rows

from mrash_cli.run.fitting.checkpoint import Checkpoints


def marginal(x, y):
    """Each variant's slope and its standard error."""
    x, y = x - x.mean(0), y - y.mean()
    squares = (x * x).sum(0)
    beta = y @ x / squares
    return beta, np.sqrt((y @ y / squares - beta**2) / (len(y) - 2))


def bim_of(p):
    return [[1 + 2 * j // p, f"rs{j}", 0, 100 * (j + 1), "A", "G"] for j in range(p)]


def gwas_of(x, y):
    """The columns of a file, for the variants of ``bim_of``."""
    chromosome, ids, _, position, a1, a2 = map(np.array, zip(*bim_of(x.shape[1]), strict=True))
    beta, se = marginal(x, y)
    listed = {"SNP": ids, "CHR": chromosome, "POS": position, "EA": a1, "NEA": a2}
    return listed | {"BETA": beta, "SE": se, "EAF": x.mean(0) / 2, "N": np.full(len(se), len(y))}


def write_gwas(path, columns, rows=slice(None)):
    kept = {name: values[rows] for name, values in columns.items() if values is not None}
    return write_rows(path, [list(kept), *zip(*kept.values(), strict=True)])


def write_panel(prefix, x):
    return write_bed(prefix, x, bim=bim_of(x.shape[1]))


@cache
def population(p=600, n=4000, seed=0):
    """Genes explain 0.4 of a trait with an SD of 5. Its arrays are shared: don't change them."""
    rng = np.random.default_rng(seed)
    x = np.hstack([genotypes(n + 1000, p // 2, seed + k, linkage=0.93) for k in (0, 1)])
    effects = rng.normal(size=p) * (rng.random(p) < 0.04)
    effects *= 5 * 0.4**0.5 / (x @ effects).std()
    y = x[:n] @ effects + 5 * 0.6**0.5 * rng.normal(size=n)
    parts = {"x": x[:n], "panel": x[n : n + 500], "test": x[n + 500 :]}
    return SimpleNamespace(**parts, y=y, effects=effects, gwas=gwas_of(x[:n], y))


def drifted_genotypes(sizes, p, rng, fst=0.1):
    """People by variants, for ancestries that have their own shares of the same haplotypes."""
    parts = []
    for start in range(0, p, 30):
        count = min(30, p - start)
        haplotypes = genotypes(16, count, rng.integers(2**31), linkage=0.7) > 0.5
        shares = rng.dirichlet(np.full(16, (1 / fst - 1) / 16), len(sizes))
        chosen = [rng.choice(16, (2, n), p=own) for n, own in zip(sizes, shares, strict=True)]
        parts.append(haplotypes[np.hstack(chosen)].sum(0))
    return np.split(np.hstack(parts).astype(float), np.cumsum(sizes)[:-1])


@cache
def ancestries(correlation=1.0, sizes=(6000, 600), p=900, seed=0):
    """As ``population``, for each of BIG and SMALL. Their effects have this correlation."""
    rng = np.random.default_rng(seed)
    is_causal, shared = rng.random(p) < 0.1, rng.normal(size=p)
    made = {}
    cohorts = drifted_genotypes([n + 1000 for n in sizes], p, rng)
    for name, n, x in zip(("BIG", "SMALL"), sizes, cohorts, strict=True):
        own = correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=p)
        effects = is_causal * own
        effects *= 5 * 0.3**0.5 / (x @ effects).std()
        y = x[:n] @ effects + 5 * 0.7**0.5 * rng.normal(size=n)
        with np.errstate(all="ignore"):
            gwas = gwas_of(x[:n], y)
        is_tested = np.abs(gwas["EAF"] - 0.5) < 0.49
        gwas = {key: values[is_tested] for key, values in gwas.items()}
        parts = {"x": x[:n], "panel": x[n : n + 500], "test": x[n + 500 :]}
        made[name] = SimpleNamespace(**parts, y=y, effects=effects, gwas=gwas)
    return made


def dense_haplotypes(people, branches, copies, rng):
    """Variants by people. As in a sequence, many lie on each branch of the genealogy."""
    x = np.repeat(genotypes(people, branches, rng.integers(1000), linkage=0.8).T, copies, 0)
    x = x[np.argsort(np.arange(len(x)) + 6 * copies * rng.random(len(x)))]
    return np.where(rng.random(x.shape) < 0.003, np.roll(x, 1, 1), x)


def mosaics(donors, people, segment, rng):
    """People by variants. Each copies a donor, and changes to another about once in a segment."""
    changes = rng.random((len(donors), people), np.float32) < 1 / segment
    chosen = rng.integers(donors.shape[1], size=(changes.sum(0).max() + 1, people))
    return np.take_along_axis(donors, np.take_along_axis(chosen, changes.cumsum(0), 0), 1).T


def large_gwas(x, genetic, n, rng):
    """As from ``n`` people with the LD of ``x``, for a trait with variance 1."""
    noise = rng.normal(size=len(x)) * ((1 - genetic.var()) * len(x) / n) ** 0.5
    columns = gwas_of(x, genetic + noise)
    se = np.sqrt((1 / x.var(0) - columns["BETA"] ** 2) / n)
    return columns | {"SE": se, "N": np.full(len(se), n)}


def p_values(z):
    return np.array([math.erfc(abs(value) / 2**0.5) for value in z])


def scores_of(trait, x):
    return x[:, [int(name[2:]) for name in trait.variants.id.to_pylist()]] @ trait.beta


def accuracy(trait, people):
    """The correlation of the scores with the genetic values, and the slope of those on them."""
    scores, truth = scores_of(trait, people.test), people.test @ people.effects
    return np.corrcoef(scores, truth)[0, 1], np.polyfit(scores, truth, 1)[0]


def matrix_of(band, count):
    """Entry by entry, from a band of 16-bit correlations."""
    r = np.eye(count)
    for j in range(count):
        later = band[j, : count - j - 1] / 32767
        r[j, j + 1 : j + 1 + len(later)] = r[j + 1 : j + 1 + len(later), j] = later
    return r


@contextmanager
def stopping_after(sweeps):
    """Within it, a fit gets a scheduler's signal after so many sweeps."""
    calls, after_sweep = iter(range(sweeps, -1, -1)), Checkpoints.after_sweep

    def stop_in_the_end(self, *arguments):
        if not next(calls):
            self._signal = 15
        after_sweep(self, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Checkpoints, "after_sweep", stop_in_the_end)
        yield
