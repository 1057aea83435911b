"""Imports run one way, down the map in docs/development.md."""

import ast
from pathlib import Path

import mrash_cli

ROOT = Path(mrash_cli.__file__).parent
# From the bottom up. A module belongs to the longest name that it starts with.
LAYERS = """
    version errors progress wording
    engine.settings engine.results engine.sizes engine.slices engine.bisection engine.random_streams
    engine.kernels engine.parallel engine.design engine.sweeps
    engine.priors engine.likelihoods engine.inference engine
    io.limits io.text io io.tables io.variants io.genotypes io.sumstats io.ld
    families model scoring evaluation options run commands api cli __init__ __main__
""".split()  # noqa: SIM905


def layer(module):
    own = [name for name in LAYERS if f"{module}.".startswith(f"{name}.")]
    return LAYERS.index(max(own, key=len))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "mrash_cli":
            for alias in node.names:
                yield f"{node.module}.{alias.name}".removeprefix("mrash_cli.")


def test_no_import_runs_upwards():
    pairs = [
        (".".join(path.relative_to(ROOT).with_suffix("").parts), imported)
        for path in ROOT.rglob("*.py")
        for imported in imports(path)
    ]
    assert len(pairs) > 100
    assert [pair for pair in pairs if layer(pair[0]) < layer(pair[1])] == []
