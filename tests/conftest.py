from types import SimpleNamespace

import pytest
from support import genotypes, trait, write_bed, write_table

from mrash_cli.cli.main import run


@pytest.fixture
def mrash(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in a fresh folder. Returns all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MRASH_TRACEBACK", "1")

    def call(*arguments, status=0):
        actual = run([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert actual == status, printed.err
        return printed.err + printed.out

    return call


@pytest.fixture
def cohort(tmp_path):
    """Files g.bed and y.txt, for a number of samples that is no multiple of 4."""
    x = genotypes(203, 150, missing=0.02)
    y = trait(x, polygenic=0.2)
    files = [
        "--bfile",
        write_bed(tmp_path / "g", x),
        "--pheno",
        write_table(tmp_path / "y.txt", Y=y),
    ]
    return SimpleNamespace(x=x, y=y, files=files)
