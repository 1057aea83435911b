import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from mrash_cli.io.genotypes import open_genotypes
from mrash_cli.io.output import write_tsv
from mrash_cli.io.tables.covariates import read_covariates
from mrash_cli.io.tables.phenotypes import read_phenotypes
from mrash_cli.io.tables.samples import Samples

SMALL = Path(__file__).parents[2] / "fixtures" / "small"
SAMPLES = Samples(None, ["007", "b", "c"], "g")
EXPECTED = [[np.nan, 1.5, 1e-8], [2, 1e5, -3.25]]


def run(folder, program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    if program.startswith("plink"):
        arguments += ("--bfile", SMALL, "--threads", 1, "--memory", 640, "--out", "o")
    subprocess.run([program, *map(str, arguments)], cwd=folder, check=True, capture_output=True)


@pytest.mark.parametrize(
    "command", ["plink1.9 --pca 3", "plink1.9 --pca 3 header tabs", "plink2 --pca 3"]
)
def test_principal_components(tmp_path, command):
    run(tmp_path, *command.split())
    samples = open_genotypes([SMALL]).samples
    lines = (tmp_path / "o.eigenvec").read_text().splitlines()[-len(samples) :]
    _, matrix = read_covariates(tmp_path / "o.eigenvec", samples).encode(np.arange(len(samples)))
    assert_array_equal(matrix, np.loadtxt(lines, usecols=(2, 3, 4)))


@pytest.mark.parametrize("program", ["plink1.9", "plink2"])
def test_write_covar(tmp_path, program):
    (tmp_path / "c").write_text("FID IID age herd\ns0 s0 1.5 a\ns1 s1 -9 b\ns2 s2 3 NONE\n")
    run(tmp_path, program, "--covar", "c", "--write-covar", "--allow-no-sex")
    samples = open_genotypes([SMALL]).samples
    ages = read_covariates(tmp_path / "o.cov", samples, names=["age"]).encode(np.arange(4))[1]
    assert_array_equal(ages[:, 0], [1.5, np.nan, 3, np.nan])
    if program == "plink2":
        assert np.flatnonzero(read_covariates(tmp_path / "o.cov", samples).complete).tolist() == [0]


def test_r_writers(tmp_path):
    script = """
    d <- data.frame(IID = c("b", "007", "c"), u = c(1.5, NA, 1e-8), v = c(1e5, 2, -3.25))
    named <- data.frame(d[-1], row.names = d$IID)
    write.table(d, "1"); write.csv(d, "2"); write.csv2(d, "3"); write.csv(d[3:1, ], "4", na = "")
    write.table(named, "5"); write.csv2(named, "6"); write.table(t(named), "7", sep = "\\t")
    write.table(d, "8", quote = FALSE, row.names = FALSE, col.names = FALSE)
    write.table(d, "9", col.names = FALSE)
    """
    run(tmp_path, "Rscript", "-e", script)
    for name in "123456789":
        assert_array_equal(read_phenotypes(tmp_path / name, SAMPLES).values, EXPECTED, name)


def test_r_reads_quoted_fields_back(tmp_path):
    write_tsv(
        tmp_path / "t", [pa.table({"IID": ['a"b', "c\td", "e\nf", "g'h"], "X": [1, 2, 3, 4]})]
    )
    run(tmp_path, "Rscript", "-e", 'd <- read.delim("t"); cat(d$IID, sum(d$X), file = "back")')
    assert (tmp_path / "back").read_text() == "a\"b c\td e\nf g'h 10"


def test_pandas_writers(tmp_path):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"IID": SAMPLES.iid, "u": EXPECTED[0], "v": EXPECTED[1]})
    for form in (frame, frame.set_index("IID"), frame.set_index("IID").rename_axis(None)):
        for options in ({}, {"sep": "\t"}, {"sep": ";", "decimal": ","}, {"decimal": ","}):
            form.to_csv(tmp_path / "t.gz", **options)
            assert_array_equal(read_phenotypes(tmp_path / "t.gz", SAMPLES).values, EXPECTED)
        form.to_parquet(tmp_path / "g.parquet")
        genotypes = open_genotypes(parquet=[tmp_path / "g.parquet"])
        assert genotypes.samples.iid == SAMPLES.iid
        assert_array_equal(next(genotypes.blocks(np.arange(2), 1000)).values, EXPECTED)
