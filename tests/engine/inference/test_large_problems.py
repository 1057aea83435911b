"""What only large problems do, brought down to a size at which the exact answer is known."""

import numpy as np
import pytest
from support import genotypes, only, trait

from mrash_cli import fit
from mrash_cli.engine import sizes


def heritability(fitted):
    return fitted.summary["pve_sparse"] + fitted.summary["pve_polygenic"]


@pytest.mark.parametrize("shape", [(1900, 600), (900, 2000)])
@pytest.mark.parametrize("polygenic", [0.4, 0.93])
def test_few_probing_steps_give_the_exact_heritability(monkeypatch, shape, polygenic):
    monkeypatch.setattr(sizes, "QUICK_SPECTRUM_FROM", 0)
    x = genotypes(*shape, linkage=0.9)
    y = trait(x, pve=0, polygenic=polygenic)
    exact, ours = (only(fit(x, y, grid=[0], spectrum=kind)) for kind in ("exact", "estimated"))
    assert heritability(ours) == pytest.approx(heritability(exact), abs=0.012)


def test_groups_of_blocks_reach_the_same_optimum_even_if_they_are_copies(monkeypatch):
    x = np.tile(genotypes(1200, 256), 8)  # The worst case for updating blocks together.
    y, options = trait(x, pve=0, polygenic=0.5), {"grid": [0], "tol": 1e-8}
    together = only(fit(x, y, **options))
    assert sizes.group_size(*x.shape) > 1
    monkeypatch.setattr(sizes, "MAX_GROUP", 1)
    apart = only(fit(x, y, **options))
    assert np.std(x @ (together.beta - apart.beta)) < 2e-3
    assert np.diff(together.summary["elbo_trace"]).min() > -1e-3


def test_newton_steps_end_where_plain_steps_do_and_sooner():
    x = genotypes(1000, 1000)
    y, options = trait(x, causal=60, polygenic=0.1), {"maf_power": 0, "average": "off", "tol": 1e-7}
    quick, plain = (only(fit(x, y, no_accelerate=choice, **options)) for choice in (False, True))
    assert quick.summary["elbo"] > plain.summary["elbo"] - 0.1
    assert np.corrcoef(x @ quick.beta, x @ plain.beta)[0, 1] > 0.995
    assert quick.summary["iterations"] < plain.summary["iterations"] / 3
