"""The integer kernels, for every instruction set, against dense algebra."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from designs import projected, stored
from support import assert_close, genotypes, only, trait

from mrash_cli import fit
from mrash_cli.engine import regression, sizes
from mrash_cli.engine.design.fixed_effects import FixedEffects
from mrash_cli.engine.genotype_matrix import TrainingGenotypes
from mrash_cli.engine.kernels import instruction_sets
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.settings import Settings


def design_of(x, z, weights, threads):
    data, rows, team = stored(x), np.arange(x.shape[1]), Team(threads)
    fixed_effects, moments = FixedEffects(z, True, weights), data.moments(rows, team)
    return regression.Regression(
        TrainingGenotypes(data, rows, moments, team), fixed_effects, Settings()
    ).design


@pytest.mark.parametrize(("n", "is_weighted"), [(131, False), (9001, False), (1100, True)])
def test_integer_products_equal_dense_algebra(monkeypatch, n, is_weighted):
    monkeypatch.setattr(sizes, "INTEGER_PRODUCTS_FROM", 0)
    rng, x = np.random.default_rng(0), genotypes(n, 150, missing=0.05)
    x[:, 3] = np.where(np.arange(n) == 7, 0, 2)  # The largest products that there can be.
    z, vectors, effects = (rng.normal(size=shape) for shape in ((n, 2), (3, n), (150, 3)))
    vectors[1], effects[::3, 1] = np.sign(vectors[1]) * 1e-6, 0
    weights = rng.lognormal(size=n) if is_weighted else None
    roots = np.sqrt(weights if is_weighted else np.ones(n))[:, None]
    basis = np.linalg.qr(roots * np.column_stack([np.ones(n), z]))[0]
    dense = roots * np.where(np.isnan(x), np.rint(16 * np.nanmean(x, axis=0)) / 16, x)
    dense -= basis @ (basis.T @ dense)
    results = []
    for threads in (1, 3):
        design = design_of(x, z, weights, threads)
        crossed = design.cross(design.localise(vectors))[:, :150]
        results.append(
            [crossed, design.times(design.pad_columns(effects).T)[:, :n], design.grams()]
        )
    assert design.in_bytes
    assert_close(design.d[:150], (dense**2).sum(0), 1e-6)
    for ours, theirs in zip(crossed, vectors @ dense, strict=True):
        assert_close(ours, theirs, 3e-4)
    assert_close(results[0][1], (dense @ effects).T, 3e-4)
    assert_close(results[0][2][0], dense[:, : design.block].T @ dense[:, : design.block], 1e-5)
    assert all(np.array_equal(*pair) for pair in zip(*results, strict=True))


def test_a_fit_in_integers_is_the_fit_in_floats(monkeypatch):
    x = genotypes(1500, 1000, missing=0.01)
    y, options = trait(x, causal=20, polygenic=0.2), {"average": "off", "spectrum": "estimated"}
    in_integers = only(fit(x, y, threads=1, **options))
    assert np.array_equal(in_integers.beta, only(fit(x, y, threads=3, **options)).beta)
    monkeypatch.setattr(sizes, "INTEGER_PRODUCTS_FROM", np.inf)
    in_floats = only(fit(x, y, **options))
    assert (
        0
        < np.std(projected(np.nan_to_num(x) @ (in_integers.beta - in_floats.beta), x[:, :0]))
        < 0.005
    )
    assert in_integers.summary["sigma2"] == pytest.approx(in_floats.summary["sigma2"], rel=2e-3)


def in_a_process(*words, **variables):
    tests = Path(__file__).parents[2]
    paths = os.pathsep.join([str(tests), *sys.path])
    variables = os.environ | {"PYTHONPATH": paths} | variables
    done = subprocess.run([sys.executable, *words], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted(set(instruction_sets.available()) - {instruction_sets.NAME})
)
def test_every_other_instruction_set_that_runs_here(name, tmp_path):
    chosen = f"{__file__}::test_integer_products_equal_dense_algebra"
    variables = {"MRASH_INSTRUCTIONS": name, "MRASH_CACHE_DIR": str(tmp_path)}
    assert "3 passed" in in_a_process("-m", "pytest", "-q", chosen, **variables)


ASSEMBLY = """
import numba, numpy as np
from mrash_cli.engine.kernels import columns, instruction_sets, products
vectors = columns.load_vectors(np.zeros((1, 256)), np.ones(256, np.float32), True)
calls = columns.ByteColumns(np.zeros((1, 16), np.uint32), np.arange(1), np.zeros((1, 4), "f4"))
signature = tuple(map(numba.typeof, (calls, vectors, np.zeros((1, 1, 2)))))
products.dot_blocks.compile(signature)
print(instruction_sets.NAME, products.dot_blocks.inspect_asm(signature))
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs LLVM's x86 back end")
def test_the_vnni_kernel_compiles_to_its_instructions(tmp_path, monkeypatch):
    features = "+avx,+avx2,+fma,+avx512f,+avx512bw,+avx512vl,+avx512dq,+avx512vnni"
    variables = {"NUMBA_CPU_NAME": "cascadelake", "NUMBA_CPU_FEATURES": features}
    monkeypatch.delenv("MRASH_INSTRUCTIONS", raising=False)
    printed = in_a_process("-c", ASSEMBLY, MRASH_CACHE_DIR=str(tmp_path), **variables)
    assert printed.startswith("avx512-vnni") and "vpdpbusd" in printed and "%zmm" in printed
