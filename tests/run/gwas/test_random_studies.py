"""Studies of many kinds, drawn at random, against plain methods that are told the heritability."""

import numpy as np
import pytest
from gwas_data import (
    dense_haplotypes,
    large_gwas,
    mosaics,
    p_values,
    scores_of,
    write_gwas,
)
from support import genotypes, only, write_bed

import mrash_cli

VARIANTS, PEOPLE = 500, 5000
FLAWS = ("none", "rounded", "uneven N", "uneven N without a column", "z alone")


def donors_of(kind, rng):
    """Variants by donors, and the length of the segments that people inherit from them."""
    if kind == "sequence":
        return dense_haplotypes(400, VARIANTS // 10, 10, rng), 2000
    linkage = {"array": 0.6, "imputed": 0.95}[kind]
    return genotypes(400, VARIANTS, rng.integers(1000), linkage=linkage).T, 200


def with_flaw(flaw, x, genetic, n, rng):
    """The file's columns, and the options that they need."""
    gwas = large_gwas(x, genetic, n, rng)
    gwas["P"] = np.maximum(p_values(gwas["BETA"] / gwas["SE"]), 1e-300)
    if flaw == "rounded":
        decimals = 1 - int(np.floor(np.log10(np.median(gwas["SE"]))))
        gwas |= {name: gwas[name].round(decimals) for name in ("BETA", "SE")}
    elif flaw == "z alone":
        gwas |= {"Z": gwas["BETA"] / gwas["SE"], "BETA": None, "SE": None}
    elif flaw != "none":  # Some variants lack one of two cohorts.
        halves = [large_gwas(x, genetic, n // 2, rng) for _ in range(2)]
        lacks, both = rng.random(VARIANTS) < 0.15, (halves[0]["BETA"] + halves[1]["BETA"]) / 2
        gwas["BETA"], gwas["P"] = np.where(lacks, halves[0]["BETA"], both), None
        gwas["SE"], gwas["N"] = gwas["SE"] * np.sqrt(1 + lacks), n // (1 + lacks)
        if flaw.endswith("column"):
            return gwas | {"N": None}, {"n": n}
    return gwas, {}


def plain_scores(x, panel, gwas, n, heritability):
    """Those of clumping and of ridge regression."""
    z = gwas["Z"] if gwas["BETA"] is None else gwas["BETA"] / gwas["SE"]
    r, left, clumped = np.corrcoef(panel.T), np.abs(z), np.zeros(VARIANTS)
    while left.max() > 4:
        lead = left.argmax()
        clumped[lead], left[r[lead] ** 2 > 0.05] = z[lead], 0
    penalty = 0.1 + VARIANTS / (n * heritability)
    ridge = np.linalg.solve(0.9 * r + penalty * np.eye(VARIANTS), z)
    return [x @ (weights / x.std(0)) for weights in (clumped, ridge) if weights.any()]


def lead_and_slope(seed):
    """How far r² is above that of the better plain method, and the slope of the truth."""
    rng = np.random.default_rng(seed)
    donors, segment = donors_of(("array", "imputed", "sequence")[seed % 3], rng)
    n, causal = int(rng.choice([5000, 50_000, 500_000])), rng.choice([1, 5, 30, 200])
    heritability = min(rng.choice([300, 1000, 10_000]) / n, 0.3)
    x, panel = (mosaics(donors, k, segment, rng) for k in (PEOPLE, rng.choice([400, 1000])))
    genetic = x[:, rng.choice(VARIANTS, causal, replace=False)] @ rng.laplace(size=causal)
    genetic *= heritability**0.5 / genetic.std()
    gwas, options = with_flaw(FLAWS[seed % 5], x, genetic, n, rng)
    gwas["CHR"] = np.ones(VARIANTS, int)
    write_bed(
        "panel", panel, bim=[[1, f"rs{j}", 0, 100 * j + 100, "A", "G"] for j in range(VARIANTS)]
    )
    model = mrash_cli.fit(sumstats=write_gwas("y.tsv", gwas), ld="panel", **options)
    scores = scores_of(only(model), x)
    found, *plain = (
        np.corrcoef(own, genetic)[0, 1]
        for own in [scores, *plain_scores(x, panel, gwas, n, heritability)]
    )
    return found * abs(found) - max(plain) ** 2, np.polyfit(scores, genetic, 1)[0]


def test_every_study_keeps_up_with_plain_methods_and_the_slope_is_1(mrash):
    leads, slopes = np.array([lead_and_slope(seed) for seed in range(30)]).T
    assert leads.min() > -0.05 and leads.mean() > 0.03
    assert slopes.min() > 0.75 and slopes.max() < 1.3
    assert np.median(slopes) == pytest.approx(1, abs=0.05)
