"""Rounded columns, and layouts in which the effect allele is not where most files have it."""

import gzip

import numpy as np
import pytest
from gwas_data import p_values
from support import write_rows

from mrash_cli import InputError
from mrash_cli.io.sumstats.reader import read_sumstats
from mrash_cli.io.sumstats.rounding import rounding_errors

COUNT = 300
RNG = np.random.default_rng(0)
FREQUENCY, Z = RNG.uniform(0.05, 0.95, COUNT), RNG.normal(0, 4, COUNT)
SE = 0.001 / np.sqrt(2 * FREQUENCY * (1 - FREQUENCY))
BETA, P, PLACES = Z * SE, p_values(Z), np.arange(1, COUNT + 1)
PLAIN = {"SNP": [f"rs{j}" for j in PLACES], "EA": "A", "NEA": "G"}


def read(path, columns, above=(), **options):
    cells = zip(*np.broadcast_arrays(*columns.values()), strict=True)
    return read_sumstats([write_rows(path, [*above, list(columns), *cells])], **options)


def digits(values, count):
    return np.array([float(f"{value:.{count}g}") for value in values])


def test_the_rounding_of_a_column_is_found():
    values = np.append(BETA, 0.0)
    assert not rounding_errors(BETA).any()
    np.testing.assert_allclose(rounding_errors(values.round(3)), 0.0005)
    np.testing.assert_allclose(rounding_errors(values.round(4).astype(np.float32) * 1.0), 0.00005)
    rounded = digits(BETA, 2)
    np.testing.assert_allclose(
        rounding_errors(rounded), 10 ** np.floor(np.log10(abs(rounded))) / 20
    )


@pytest.mark.parametrize(
    "exact",
    [{"P": P}, {"P": digits(P, 3)}, {"Z": Z.round(3)}, {"CHISQ": Z**2}, {"LOG10P": -np.log10(P)}],
)
def test_z_comes_from_the_most_exact_column(tmp_path, exact):
    found = read(tmp_path / "g", PLAIN | {"BETA": BETA.round(3), "SE": SE.round(3)} | exact)
    has_sign = (BETA.round(3) != 0) | ("Z" in exact)
    np.testing.assert_allclose(found.z[has_sign], Z[has_sign], atol=0.003)
    assert (np.abs(found.z - Z) <= found.z_error + 1e-4).all() and not found.is_ratio.any()


def test_without_one_the_errors_cover_the_truth(tmp_path):
    found = read(tmp_path / "g", PLAIN | {"OR": np.exp(BETA).round(3), "SE": SE.round(3)})
    assert (np.abs(found.z * found.se - BETA) <= 1.001 * found.z_error * found.se).all()
    assert (np.abs(found.se - SE) <= found.se_error * found.se).all() and found.is_ratio.all()


@pytest.mark.parametrize("p", [P.round(1), np.maximum(P, 2.2e-16), p_values(Z / 1.2)])
def test_a_p_that_is_coarse_floored_or_of_another_test_does_no_harm(tmp_path, p):
    found = read(tmp_path / "g", PLAIN | {"BETA": BETA.round(5), "SE": SE.round(5), "P": p})
    np.testing.assert_allclose(found.z, Z, rtol=0.01, atol=0.01)


SITES = {"#CHROM": 1, "POS": PLACES, "ID": PLAIN["SNP"], "REF": "G", "ALT": "A"}
SITES |= {"QUAL": ".", "FILTER": "PASS", "INFO": "."}


def vcf(fields, about=None):
    lines = ["##fileformat=VCFv4.2", *(f"##FORMAT=<ID={key},Number=A>" for key in fields)]
    cells = [
        ":".join(map(str, row)) for row in zip(*np.broadcast_arrays(*fields.values()), strict=True)
    ]
    above = [[line] for line in [*lines, *([about] if about else [])]]
    return SITES | {"FORMAT": [":".join(fields)] * COUNT, "study": cells}, above


@pytest.mark.parametrize(
    ("more", "about", "n", "is_log_odds"),
    [
        ({"SS": 4000}, None, 4000, False),
        ({"NS": 4000, "NC": 0}, None, 4000, False),
        ({"NS": 4000, "NC": 1000}, None, 3000, True),
        ({}, "##SAMPLE=<ID=study,TotalControls=4e+03,StudyType=Continuous>", 4000, False),
        ({}, "##SAMPLE=<ID=study,TotalVariants=9,TotalControls=3000,TotalCases=1000>", 3000, True),
        ({}, '##trait=<ID=study,Type="binary",TotalSamples=4000,TotalCases=1000>', 3000, True),
    ],
)
def test_gwas_vcf(tmp_path, caplog, more, about, n, is_log_odds):
    fields = {"ES": BETA, "SE": SE, "LP": -np.log10(P), "AF": FREQUENCY} | more
    found = read(tmp_path / "g.vcf", *vcf(fields, about))
    assert (found.layout, found.is_log_odds) == ("GWAS-VCF", is_log_odds) and not caplog.text
    assert found.variants.to_table().slice(1, 1).to_pylist() == [
        {"CHR": "1", "POS": 2, "ID": "rs2", "A1": "A", "A2": "G"}
    ]
    np.testing.assert_allclose([found.z, found.frequency], [Z, FREQUENCY])
    np.testing.assert_allclose(found.n, n)


def test_each_row_of_a_vcf_has_its_own_fields(tmp_path):
    columns, above = vcf({"ES": BETA, "SE": SE, "AF": FREQUENCY})
    columns["FORMAT"][0], columns["study"][0] = "SE:ID:ES", "0.5:x:2"
    columns["study"][1:4] = "3:0.5", ".:.:.", "1,2:1,1:0.1,0.2"
    columns |= {"ID": ".", "INFO": [f"AF=0.1;RSID=rs{j}" for j in PLACES]}
    read(path := tmp_path / "g.vcf", columns, above)
    (tmp_path / "g.vcf.gz").write_bytes(gzip.compress(path.read_bytes()))
    found = read_sumstats([tmp_path / "g.vcf.gz"])
    np.testing.assert_allclose(found.z[:5], [4, 6, np.nan, np.nan, Z[4]])
    assert np.isnan(found.frequency[:4]).all() and found.variants.id.to_pylist() == PLAIN["SNP"]


def test_other_vcfs_are_refused(tmp_path):
    columns, above = vcf({"ES": BETA, "SE": SE})
    with pytest.raises(InputError, match="must hold one study.*bcftools"):
        read(tmp_path / "g", columns | {"other": columns["study"]}, above)
    columns["study"][2] = "much:1"
    with pytest.raises(InputError, match="line 7, column ES"):
        read(tmp_path / "g", columns, above)
    with pytest.raises(InputError, match="give them as --ld"):
        read(tmp_path / "g", *vcf({"GT": ["0/1"] * COUNT}))


@pytest.mark.parametrize("is_neale", [True, False])
def test_alleles_in_the_id_are_for_its_last(tmp_path, caplog, is_neale):
    columns = {"variant": [f"2:{at}:G:AT" for at in PLACES], "beta": BETA, "se": SE}
    if is_neale:
        columns |= {"minor_allele": np.where(FREQUENCY < 0.5, "AT", "G"), "n_complete_samples": 9}
        columns["minor_AF"] = np.minimum(FREQUENCY, 1 - FREQUENCY)
    found = read(tmp_path / "g", columns)
    assert found.variants.to_table().slice(0, 1).to_pylist() == [
        {"CHR": "2", "POS": 1, "ID": "2:1:G:AT", "A1": "AT", "A2": "G"}
    ]
    np.testing.assert_allclose(found.frequency, FREQUENCY if is_neale else np.nan)
    assert ("with the effect for ALT" in caplog.text) != is_neale


@pytest.mark.parametrize(
    ("more", "columns", "allele", "warns"),
    [
        ({"LP": -np.log10(P)}, {}, "A", False),
        ({"LP": -np.log10(P), "Z": Z}, {}, "A", True),
        ({}, {}, "G", True),
        ({}, {"a1": "A1"}, "G", False),
        ({}, {"a1": "A2", "a2": "A1"}, "A", False),
        ({"FRQ": FREQUENCY}, {}, "G", False),  # The panel's frequencies will tell.
    ],
)
def test_files_that_mungesumstats_may_have_written(tmp_path, caplog, more, columns, allele, warns):
    start = {"SNP": PLAIN["SNP"], "CHR": 1, "BP": PLACES, "A1": "G", "A2": "A"}
    table = start | {"BETA": BETA, "SE": SE} | more
    cells = zip(*np.broadcast_arrays(*table.values()), strict=True)
    found = read_sumstats([write_rows(tmp_path / "g", [list(table), *cells])], columns)
    assert set(found.variants.a1.to_pylist()) == {allele}
    assert ("a1=A2,a2=A1" in caplog.text and "a1=A1,a2=A2" in caplog.text) == warns
