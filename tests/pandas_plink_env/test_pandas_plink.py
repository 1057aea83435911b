"""pandas-plink as a source of genotypes, and as an independent check of the bed decoder."""

import numpy as np
import pytest
from dask.callbacks import Callback
from numpy.testing import assert_allclose, assert_array_equal
from pandas_plink import Chunk, read_plink, read_plink1_bin

import mrash_cli
from mrash_cli.engine.kernels.codes import unpack
from mrash_cli.io.genotypes import open_genotypes, streaming

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

SAMPLES, VARIANTS = 101, 203


def write_fileset(prefix, samples=SAMPLES, sample_major=False):
    """Random codes, a twentieth of them missing. What they mean is left to the readers."""
    rng = np.random.default_rng(samples)
    codes = rng.choice(4, (VARIANTS, samples), p=[0.1, 0.05, 0.35, 0.5])
    rows = codes.T if sample_major else codes
    bits = np.stack([rows & 1, rows >> 1], axis=2).reshape(len(rows), -1)
    body = np.packbits(bits, axis=1, bitorder="little").tobytes()
    prefix.with_suffix(".bed").write_bytes(bytes([0x6C, 0x1B, not sample_major]) + body)
    alleles = ["A\tG", "C\tA", "T\tC"]
    bim = (f"1\trs{j}\t0\t{100 * (j + 1)}\t{alleles[j % 3]}\n" for j in range(VARIANTS))
    prefix.with_suffix(".bim").write_text("".join(bim))
    prefix.with_suffix(".fam").write_text(
        "".join(f"f{i} {i:03} 0 0 1 -9\n" for i in range(samples))
    )
    return str(prefix)


def lazy(prefix, ref="a1", **options):
    return read_plink1_bin(f"{prefix}.bed", ref=ref, verbose=False, **options)


def only_trait(model):
    [trait] = model.traits.values()
    return trait


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    return write_fileset(tmp_path_factory.mktemp("plink") / "geno")


@pytest.fixture(scope="module")
def y(prefix):
    causal = np.nan_to_num(lazy(prefix, "a0").values[:, :3], nan=0.6)
    return causal @ [2.0, -2.0, 1.5] + np.random.default_rng(0).standard_normal(SAMPLES)


@pytest.fixture(scope="module")
def model(prefix, y):
    return mrash_cli.fit(bfile=prefix, y=y)


@pytest.mark.parametrize("sample_major", [False, True])
@pytest.mark.parametrize("samples", [100, 101, 102, 103])
def test_the_decoders_agree(tmp_path, samples, sample_major):
    prefix = write_fileset(tmp_path / "geno", samples, sample_major)
    expected = lazy(prefix, "a0").values
    blocks = open_genotypes([prefix]).blocks(np.arange(VARIANTS), 1000)
    found = np.vstack([unpack(block.values)[:, block.sample_rows] for block in blocks])
    assert np.isnan(expected).any()
    assert_array_equal(found.T, expected)


@pytest.mark.parametrize("sample_major", [False, True])
def test_a_fit_of_the_bed_is_a_fit_of_pandas_plinks_values(tmp_path, y, sample_major):
    prefix = write_fileset(tmp_path / "geno", sample_major=sample_major)
    values = lazy(prefix, "a0").values.astype(float)
    model = mrash_cli.fit(bfile=prefix, y=y)
    trait, means = only_trait(model), np.nanmean(values, axis=0)

    assert_allclose(trait.beta[:3], [2.0, -2.0, 1.5], atol=0.5)
    assert_allclose(trait.mean, means)
    assert_allclose(trait.beta, only_trait(mrash_cli.fit(values, y)).beta)
    [score] = mrash_cli.predict(model, bfile=prefix).score.values()
    assert_allclose(score, np.where(np.isnan(values), means, values) @ trait.beta, atol=1e-9)


READERS = {
    "read_plink": (lambda prefix: read_plink(prefix, verbose=False), None),
    "a0": (lambda prefix: lazy(prefix, "a0"), None),
    "a1": (lambda prefix: lazy(prefix, "a1"), None),
    "a0 in chunks": (lambda prefix: lazy(prefix, "a0", chunk=Chunk(32, 64)), None),
    "a0 transposed": (lambda prefix: lazy(prefix, "a0").T, None),
    "a0 as doubles": (lambda prefix: lazy(prefix, "a0").astype(float), None),
    "a0 computed": (lambda prefix: lazy(prefix, "a0").compute(), "a0"),
    "a1 computed": (lambda prefix: lazy(prefix, "a1").compute(), "a1"),
    "a1 recoded": (lambda prefix: 2 - lazy(prefix, "a1"), "a0"),
}


@pytest.mark.parametrize(("read", "counted"), READERS.values(), ids=READERS)
def test_an_array_gives_what_its_file_gives(prefix, y, model, read, counted):
    found, expected = only_trait(mrash_cli.fit(read(prefix), y, counted=counted)), only_trait(model)
    assert found.variants.a1.to_pylist()[:3] == ["A", "C", "T"]
    assert found.variants == expected.variants
    assert_allclose(found.mean, expected.mean)
    assert_allclose(found.beta, expected.beta)

    from_array = mrash_cli.predict(model, read(prefix), counted=counted)
    from_file = mrash_cli.predict(model, bfile=prefix)
    assert (from_array.fid, from_array.iid) == (from_file.fid, from_file.iid)
    assert_allclose(*from_array.pred.values(), *from_file.pred.values(), atol=1e-9)


def test_a_reordered_array_keeps_its_alleles_and_samples(prefix, model):
    found = mrash_cli.predict(model, lazy(prefix, "a0")[[7, 2, 50], ::-1])
    [expected] = mrash_cli.predict(model, bfile=prefix).pred.values()
    assert found.iid == ["007", "002", "050"]
    assert_allclose(*found.pred.values(), expected[[7, 2, 50]], atol=1e-9)


def test_a_recoded_array_must_name_its_allele(prefix, y):
    with pytest.raises(mrash_cli.InputError, match="recoded.*counted="):
        mrash_cli.fit(2 - lazy(prefix), y)


def test_a_computed_array_that_names_no_allele_is_refused(prefix, y):
    with pytest.raises(mrash_cli.InputError, match="no longer shows.*counted="):
        mrash_cli.fit(lazy(prefix).compute(), y)


def test_a_plain_array_has_no_allele_to_name(prefix, y):
    with pytest.raises(mrash_cli.InputError, match="plain array"):
        mrash_cli.fit(lazy(prefix).values, y, counted="a1")


@pytest.mark.parametrize("command", ["fit", "predict"])
def test_a_lazy_array_is_read_in_blocks(prefix, y, model, monkeypatch, command):
    monkeypatch.setattr(streaming, "BLOCK_BYTES", 16 * SAMPLES * 4)
    genotypes = lazy(prefix, chunk=Chunk(nsamples=None, nvariants=16))
    decoded = []  # The number of calls, for each time that dask computes.

    def count(key, result, *_):
        if "read_bed_chunk" in str(key):
            decoded[-1] += result.size

    with Callback(start=lambda _: decoded.append(0), posttask=count):
        mrash_cli.fit(genotypes, y) if command == "fit" else mrash_cli.predict(model, genotypes)
    assert sum(decoded) >= SAMPLES * VARIANTS
    assert max(decoded) <= 2 * 16 * SAMPLES
