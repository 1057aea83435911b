"""Made-up data, and files written and read without the code under test."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

FIXTURES = Path(__file__).parent / "fixtures"
SMALL = FIXTURES / "small"
SMALL_INPUT = ["--bfile", SMALL, "--pheno", f"{SMALL}.pheno"]
COMMAND = [sys.executable, "-m", "mrash_cli"]
# Any change of rounding, such as another processor's, can turn a draw of the chains. So fits that
# differ in rounding are compared without averaging, or by ``assert_as_between_seeds``.
UNAVERAGED = ["--average", "off"]
PLAIN = {"init": "null", "tol": 0, "no_accelerate": True}


def genotypes(n, p, seed=0, missing=0.0, linkage=0.6):
    """Samples x variants. Each allele copies its neighbour with chance ``linkage``."""
    rng = np.random.default_rng(seed)
    alleles = rng.random((2, n, p)) < rng.uniform(0.1, 0.6, p)
    for j in range(1, p):
        alleles[..., j] = np.where(
            rng.random((2, n)) < linkage, alleles[..., j - 1], alleles[..., j]
        )
    return np.where(rng.random((n, p)) < missing, np.nan, alleles.sum(0))


def imputed(x):
    return np.where(np.isnan(x), np.nanmean(x, axis=0), x)


def trait(x, causal=5, pve=0.5, seed=1, polygenic=0.0):
    """A trait of variance near 1: ``pve`` from a few variants and ``polygenic`` from all."""
    rng, x = np.random.default_rng(seed), imputed(x)
    few = x[:, rng.choice(x.shape[1], causal, replace=False)] @ rng.normal(size=causal)
    parts = [few, x @ rng.normal(size=x.shape[1]), rng.normal(size=len(x))]
    shares = [pve, polygenic, 1 - pve - polygenic]
    return 3 + sum(
        part / part.std() * share**0.5 for part, share in zip(parts, shares, strict=True)
    )


def sample_ids(n):
    return [f"s{i}" for i in range(n)]


def bim_rows(p):
    return [[1 + 2 * j // p, f"v{j}", 0, 100 * (j + 1), "A", "G"] for j in range(p)]


def write_rows(path, rows):
    def cell(value):
        return "NA" if value != value else str(value)

    Path(path).write_text("".join("\t".join(map(cell, row)) + "\n" for row in rows))
    return path


def write_table(path, ids=None, **columns):
    ids = ids or sample_ids(len(next(iter(columns.values()))))
    return write_rows(
        path, [["FID", "IID", *columns], *zip(ids, ids, *columns.values(), strict=True)]
    )


def write_bed(prefix, x, ids=None, bim=None):
    n, p = x.shape
    codes = np.zeros((p, n + -n % 4), np.uint8)
    codes[:, :n] = np.select([x.T == 2, x.T == 1, x.T == 0], [0, 2, 3], 1)
    packed = (codes.reshape(p, -1, 4) << np.uint8([0, 2, 4, 6])).sum(2, dtype=np.uint8)
    Path(f"{prefix}.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    write_rows(f"{prefix}.bim", bim or bim_rows(p))
    write_rows(f"{prefix}.fam", [[name, name, 0, 0, 0, -9] for name in ids or sample_ids(n)])
    return prefix


def read_bed(prefix):
    n = len(Path(f"{prefix}.fam").read_text().splitlines())
    packed = np.fromfile(f"{prefix}.bed", np.uint8)[3:].reshape(-1, (n + 3) // 4)
    codes = (packed[..., None] >> np.uint8([0, 2, 4, 6]) & 3).reshape(len(packed), -1)
    return np.array([2, np.nan, 1, 0])[codes[:, :n]].T


def write_parquet(path, x, by_variant=False, **options):
    ids, names = sample_ids(len(x)), [f"v{j}" for j in range(x.shape[1])]
    if by_variant:
        table = pa.table({"ID": names} | dict(zip(ids, x, strict=True)))
    else:
        table = pa.table({"IID": ids} | dict(zip(names, x.T, strict=True)))
    pq.write_table(table, path, **options)
    return path


def write_described_parquet(path, x, bim=None):
    """One row for each variant, with its place and alleles."""
    chromosome, ids, _, position, a1, a2 = zip(*(bim or bim_rows(x.shape[1])), strict=True)
    columns = {"ID": ids, "CHR": list(map(str, chromosome)), "POS": position, "A1": a1, "A2": a2}
    pq.write_table(pa.table(columns | dict(zip(sample_ids(len(x)), x, strict=True))), path)
    return path


def write_vcf(path, records):
    """A record is CHROM, POS, ID, REF, ALT, INFO, FORMAT, and then a field for each sample."""
    keys = [("GT", 1, "String"), ("DS", "A", "Float"), ("DP", 1, "Integer")]
    header = ["##fileformat=VCFv4.2", '##INFO=<ID=END,Number=1,Type=Integer,Description="">']
    header += [f"##contig=<ID={name}>" for name in dict.fromkeys(r[0] for r in records)]
    header += [f'##FORMAT=<ID={k},Number={n},Type={t},Description="">' for k, n, t in keys]
    names = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    rows = [[*record[:5], ".", ".", *record[5:]] for record in records]
    samples = sample_ids(len(records[0]) - 7)
    return write_rows(path, [*([line] for line in header), names + samples, *rows])


def vcf_records(x, bim=None, ploidy=2):
    """Calls that count the bim's A1 as ALT."""

    def call(g):
        return "/".join("." * ploidy if g != g else "0" * (ploidy - int(g)) + "1" * int(g))

    pairs = zip(bim or bim_rows(x.shape[1]), x.T, strict=True)
    return [[v[0], v[3], v[1], v[5], v[4], ".", "GT", *map(call, g)] for v, g in pairs]


def read_dosages(opened, rows=None, max_bytes=256):
    """Samples x variants, from opened genotypes."""
    rows = np.arange(len(opened.variants)) if rows is None else np.array(rows)
    parts = []
    for block in opened.blocks(rows, max_bytes):
        values = block.values
        if values.dtype == np.uint8:
            codes = (values[..., None] >> np.uint8([0, 2, 4, 6]) & 3).reshape(len(values), -1)
            values = np.array([2, np.nan, 1, 0])[codes]
        parts.append(values[:, block.sample_rows])
    return np.vstack(parts).T


def run_tool(program, *arguments):
    """What an outside program prints. The test is skipped without it."""
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    limits = ["--threads", 1, "--memory", 640] if program.startswith("plink") else []
    words = [program, *map(str, [*arguments, *limits])]
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


def read_tsv(path):
    with open(path, newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file, delimiter="\t")
    return {name: [row[k] for row in rows] for k, name in enumerate(header)}


def column(path, name, trait=None):
    table = read_tsv(path)
    values = np.array([np.nan if cell == "NA" else float(cell) for cell in table[name]])
    return values if trait is None else values[np.array(table["TRAIT"]) == trait]


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def only(model):
    (fitted,) = model.traits.values()
    return fitted


def assert_close(actual, expected, share=1e-5):
    """Equal to within a share of the largest expected value, which must not be 0."""
    scale = np.nanmax(np.abs(expected))
    assert scale > 0
    np.testing.assert_allclose(actual, expected, rtol=0, atol=share * scale)


def assert_as_between_seeds(actual, expected):
    assert np.linalg.norm(actual - expected) < 0.2 * np.linalg.norm(expected)


def run_process(*arguments, command=COMMAND, **options):
    words = [*command, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=600, **options)
