import logging
import math
import shutil
import subprocess
import sys
from decimal import Decimal
from statistics import NormalDist

import numpy as np
import pytest
from support import genotypes, trait, write_bed, write_rows, write_table

from mrash_cli import InputError
from mrash_cli.io.sumstats.keys import parse_columns
from mrash_cli.io.sumstats.p_values import z_from_log10_p
from mrash_cli.io.sumstats.reader import UNUSABLE_REASONS, default_trait_name, read_sumstats

COUNT, CASES, CONTROLS = 60, 1000, 3000
TOTAL, EFFECTIVE = 4000, 3000


def study(seed=0):
    """Every column that a layout may hold."""
    rng = np.random.default_rng(seed)
    freq = rng.uniform(0.1, 0.9, COUNT)
    se, z = np.sqrt(2 / (EFFECTIVE * freq * (1 - freq))), rng.normal(0, 2, COUNT)
    beta, p = z * se, np.array([math.erfc(abs(value) / 2**0.5) for value in z])
    a1, a2 = np.array([rng.choice(list("ACGT"), 2, replace=False) for _ in z]).T
    is_ref = rng.random(COUNT) < 0.5
    columns = {"id": [f"rs{j}" for j in range(COUNT)], "pos": 10 + np.arange(COUNT)}
    columns |= {"a1": a1, "a2": a2, "l1": np.char.lower(a1), "l2": np.char.lower(a2)}
    columns |= {"ref": np.where(is_ref, a1, a2), "alt": np.where(is_ref, a2, a1)}
    columns |= {"beta": beta, "-beta": -beta, "or": np.exp(beta), "se": se, "z": z, "p": p}
    columns |= {"low": np.exp(beta - 1.959964 * se), "high": np.exp(beta + 1.959964 * se)}
    columns |= {"chisq": z**2, "sign": np.sign(z), "lp": np.log10(p), "-lp": -np.log10(p)}
    columns |= {"f": freq, "1-f": 1 - freq, "maf": np.minimum(freq, 1 - freq)}
    columns |= {"junk": rng.random(COUNT), "se_or": se * np.exp(beta)}
    return {key: list(values) for key, values in columns.items()}


def write(path, spec, columns=None, rows=slice(None)):
    """``spec`` has NAME:column or NAME:constant for each column of the file."""
    columns = columns or study()
    names, keys = zip(*(word.split(":") for word in spec.split()), strict=True)
    cells = zip(*(columns.get(key, [key] * COUNT)[rows] for key in keys), strict=True)
    return write_rows(path, [names, *cells])


SSF = "chromosome:1 base_pair_location:pos effect_allele:a1 other_allele:a2 rsid:id"
PLINK2 = "#CHROM:1 POS:pos ID:id REF:ref ALT:alt A1:a1 TEST:ADD OBS_CT:4000"
SAIGE = "CHR:1 POS:pos MarkerID:id Allele1:a2 Allele2:a1 AF_Allele2:f BETA:beta SE:se Tstat:junk"
FASTGWA = "CHR:1 SNP:id POS:pos A1:a1 A2:a2 N:4000 AF1:f BETA:beta SE:se P:p"
DANER = "CHR:1 SNP:id BP:pos A1:a1 A2:a2 FRQ_A_1000:junk FRQ_U_3000:f INFO:0.9 OR:or SE:se P:p"
LDAK = "Chromosome:1 Predictor:id Basepair:pos A1:a1 A2:a2 Wald_Stat:z Wald_P:p MAF:maf"
PLAIN = "SNP:id EA:a1 NEA:a2"
# The layout's name, its columns, whether it holds log odds, and its N.
LAYOUTS = [
    ("GWAS-SSF", f"{SSF} beta:beta standard_error:se effect_allele_frequency:f n:4000", 0, TOTAL),
    ("GWAS-SSF", f"{SSF} beta:#NA hazard_ratio:or standard_error:#NA neg_log_10_p_value:-lp", 1, 0),
    ("GWAS-SSF", f"{SSF} odds_ratio:or ci_lower:low ci_upper:high", 1, 0),
    (
        "GWAS Catalog harmonised",
        "hm_rsid:id hm_chrom:1.0 hm_pos:pos hm_other_allele:a2 hm_effect_allele:a1 hm_beta:beta "
        "hm_odds_ratio:NA hm_effect_allele_frequency:f hm_code:11 variant_id:x chromosome:2 "
        "base_pair_location:5 effect_allele:a2 other_allele:a1 beta:-beta z:-beta "
        "effect_allele_frequency:1-f standard_error:se p_value:p",
        *(0, 0),
    ),
    ("PLINK 2 linear", f"{PLINK2} OMITTED:a2 A1_FREQ:f BETA:beta SE:se T_STAT:z P:p", 0, TOTAL),
    ("PLINK 2 logistic", f"{PLINK2} FIRTH?:N OR:or LOG(OR)_SE:se Z_STAT:z LOG10_P:-lp", 1, 0),
    ("PLINK 1.9", "CHR:1 SNP:id BP:pos A1:a1 TEST:ADD NMISS:4000 BETA:beta STAT:z P:p", 0, TOTAL),
    (
        "REGENIE",
        "CHROM:1 GENPOS:pos ID:id ALLELE0:a2 ALLELE1:a1 A1FREQ:f N:4000 TEST:ADD BETA:beta SE:se "
        "CHISQ:chisq LOG10P:-lp EXTRA:NA",
        *(0, TOTAL),
    ),
    (
        "BOLT-LMM",
        "SNP:id CHR:1 BP:pos GENPOS:junk ALLELE1:a1 ALLELE0:a2 A1FREQ:f F_MISS:0 BETA:beta SE:se "
        "P_BOLT_LMM_INF:p P_BOLT_LMM:junk",
        *(0, 0),
    ),
    ("SAIGE", f"{SAIGE} p.value:p N:4000", 0, TOTAL),
    ("SAIGE binary", f"{SAIGE} p.value.NA:junk p.value:p N_case:1000 N_ctrl:3000", 1, EFFECTIVE),
    ("METAL", "MarkerName:id Allele1:l1 Allele2:l2 Weight:4000 Zscore:z Direction:+-?", 0, TOTAL),
    ("METAL", "MarkerName:id Allele1:l1 Allele2:l2 Freq1:f Effect:beta StdErr:se log(P):lp", 0, 0),
    ("GCTA .ma", "SNP:id A1:a1 A2:a2 freq:f b:beta se:se p:p N:4000", 0, TOTAL),
    ("fastGWA", FASTGWA, 0, TOTAL),
    ("fastGWA binary", f"{FASTGWA} T:junk SE_T:junk P_noSPA:junk CONVERGE:1", 1, 0),
    ("LDSC", "SNP:id N:4000 Z:z A2:a2 A1:a1 FRQ:maf", 0, TOTAL),
    ("PGC daner", DANER, 1, EFFECTIVE),
    ("PGC daner", f"{DANER} Nca:1000 Nco:3000 Neff_half:1400", 1, 2800),
    ("PGC daner", f"{DANER} Nca:1000 Nco:3000 Neff:1400", 1, 2800),
    ("PGC daner", f"{DANER} Nca:1000 Nco:3000 Neff:2800", 1, 2800),
    ("PGC daner", f"{DANER} Nca:9000 Nco:9000 Neff:3000", 1, 3000),
    (
        "FinnGen",
        "#chrom:1 pos:pos ref:a2 alt:a1 rsids:id pval:p mlogp:-lp beta:beta sebeta:se maf:f",
        *(0, 0),
    ),
    (
        "GEMMA",
        "chr:1 rs:id ps:pos n_miss:3 allele1:a1 allele0:a2 af:f beta:beta se:se p_wald:p p_lrt:p",
        *(0, 0),
    ),
    ("LDAK .summaries", "Predictor:id A1:a1 A2:a2 Direction:sign Stat:chisq n:4000", 0, TOTAL),
    ("LDAK .summaries", "Predictor:id A1:a1 A2:a2 Z:z n:4000 A1Freq:f", 0, TOTAL),
    ("LDAK .assoc", f"{LDAK} Effect:beta SE:se", 0, 0),
    ("LDAK .assoc", f"{LDAK} Effect:junk SE:junk Approx_Log_OR:beta Approx_SE:se", 1, 0),
    (
        "MTAG",
        "SNP:id A1:a1 A2:a2 Z:junk P:junk N:4000 FRQ:f mtag_beta:beta mtag_se:se mtag_z:z "
        "mtag_pval:p",
        *(0, TOTAL),
    ),
    ("generic", f"{PLAIN} EAF:f Beta:beta Pvalue:p N:4000", 0, TOTAL),
    ("generic", f"{PLAIN} MAF:maf BETA:beta SE:se N_CASES:1000 N:4000", 1, EFFECTIVE),
]


@pytest.mark.parametrize("seed, case", list(enumerate(LAYOUTS)))
def test_each_layout_is_read_from_its_header(tmp_path, caplog, seed, case):
    (name, spec, is_log_odds, n), true = case, study(seed)
    words = np.random.default_rng(seed).permutation(spec.split())
    spec = " ".join(sorted(words, key=lambda word: not word.startswith("#")))
    held = {word.split(":")[1]: word.split(":")[0] for word in words}
    with caplog.at_level(logging.INFO, "mrash_cli"):
        found = read_sumstats([write(tmp_path / "g.txt", spec, true)])
    assert (found.layout, found.is_log_odds) == (name, is_log_odds) and not found.unusable.any()
    assert "effect allele is in column" in caplog.text and "WARNING" not in caplog.text
    listed = found.variants.to_table().to_pydict()
    assert (listed["ID"], listed["A1"]) == (true["id"], true["a1"])
    assert listed["A2"] == ([None] * COUNT if name == "PLINK 1.9" else true["a2"])
    if "pos" in held:
        assert (listed["POS"], set(listed["CHR"])) == (true["pos"], {"1"})
    has_effects = "beta" in held or "or" in held
    np.testing.assert_allclose(found.z, true["z"], rtol=1e-5)
    np.testing.assert_allclose(
        found.z * found.se, true["beta"] if has_effects else np.nan, rtol=1e-5
    )
    np.testing.assert_allclose(found.se, true["se"] if has_effects else np.nan, rtol=1e-5)
    np.testing.assert_allclose(found.frequency, true["f"] if "f" in held else np.nan)
    np.testing.assert_allclose(found.n, n or np.nan)
    assert not found.z_error.any() and not found.se_error.any()


def test_a_ma_file_is_read_by_the_order_of_its_columns(tmp_path):
    spec = "name:id one:a1 two:a2 share:f slope:beta err:se prob:p people:4000"
    np.testing.assert_allclose(read_sumstats([write(tmp_path / "g.ma", spec)]).z, study()["z"])


def test_z_matches_the_normal_quantile():
    p = 10 ** -np.geomspace(1e-4, 300, 500)
    expected = [-NormalDist().inv_cdf(value / 2) for value in p]
    np.testing.assert_allclose(z_from_log10_p(np.log10(p)), expected, rtol=2e-6)
    np.testing.assert_array_equal(z_from_log10_p(np.array([0, 1, -np.inf])), [0, np.nan, np.nan])


@pytest.mark.parametrize("z", [38.2, 43.0, 300.0])
def test_p_below_the_smallest_float_keeps_its_z(tmp_path, z):
    tail = Decimal(z)
    for k in range(30, 0, -1):  # Laplace's continued fraction.
        tail = Decimal(z) + k / tail
    p = 2 * (-(Decimal(z) ** 2) / 2).exp() / Decimal(2 * math.pi).sqrt() / tail
    rows = [["SNP", "A1", "BETA", "P"], ["a", "A", -2, f"{p:.8E}"], ["b", "A", 2, 0]]
    found = read_sumstats([write_rows(tmp_path / "g", rows)])
    assert found.z[0] == pytest.approx(-z, rel=1e-6)
    assert UNUSABLE_REASONS[found.unusable[1]] == "p_is_zero"


def test_every_unusable_row_keeps_its_place_and_its_reason(tmp_path):
    rows = {
        "": "A 0.1 0.1 0.3 10 9",
        "not_harmonised": "A 0.1 0.1 0.3 15 9",
        "no_effect": "A NA 0.1 0.3 10 9",
        "no_effect_allele": "NA 0.1 0.1 0.3 10 9",
        "se_not_positive": "A 0.1 0 0.3 10 9",
        "no_se": "A 0.1 NA NA 10 9",
        "p_contradicts_effect": "A 1 0.1 0.3 10 9",
        "n_not_positive": "A 0.1 0.1 0.3 10 0",
    }
    lines = [f"2:{j + 5}:A:G {row} ADD" for j, row in enumerate(rows.values())]
    header, covariate = "SNP A1 BETA SE P hm_code N TEST", "x A 1 1 0.3 10 9 AGE"
    (tmp_path / "g").write_text("\n".join([header, covariate, *lines]))
    found = read_sumstats([tmp_path / "g"])
    assert [UNUSABLE_REASONS[code] for code in found.unusable] == list(rows)
    assert np.isfinite(found.z).tolist() == [True] + [False] * 7
    assert found.variants.position.tolist() == list(range(5, 13))


def test_failed_fits_and_rows_of_only_an_id(tmp_path):
    true = study() | {"ok": [0] + [1] * (COUNT - 1)}
    found = read_sumstats([write(tmp_path / "g", f"{FASTGWA} SE_T:1 CONVERGE:ok", true)])
    assert UNUSABLE_REASONS[found.unusable[0]] == "not_converged" and not found.unusable[1:].any()
    (tmp_path / "g").write_text("SNP\tA1\tA2\tZ\tN\nrs1\nrs2\tA\tG\t-1\t50\nrs3\t\t\t\t\n")
    np.testing.assert_array_equal(read_sumstats([tmp_path / "g"]).z, [np.nan, -1, np.nan])


@pytest.mark.parametrize(
    "spec, columns",
    [
        ("SNP:id Allele1:a1 Allele2:a2 BETA:beta SE:se", "a1=Allele1,a2=Allele2"),
        ("SNP:id REF:a2 ALT:a1 BETA:beta SE:se", "a1=ALT,a2=REF"),
        (f"{PLAIN} A1:a2 BETA:beta SE:se", "a1=EA"),
        (f"{PLAIN} BETA:or SE:se", "or=BETA"),
        (f"{PLAIN} BETA:or P:p", "or=BETA"),
        (f"{PLAIN} OR:beta SE:se", "log_or=OR"),
        (f"{PLAIN} BETA:beta P:-lp", "log10_p=P"),
        (f"{PLAIN} BETA:beta SE:se P:junk", "p=none"),
        (f"{PLAIN} BETA:beta SE:junk P:p", "se=none"),
        (f"{PLAIN} BETA:beta SE:se Z:-beta", "z=none"),
        (f"{PLAIN} BETA:beta SE:se TEST:DOM", "test=none"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_columns_that_fix_it(tmp_path, spec, columns):
    path = write(tmp_path / "g", spec)
    with pytest.raises(InputError, match=f"--columns {columns}"):
        read_sumstats([path])
    found = read_sumstats([path], parse_columns(columns))
    np.testing.assert_allclose(found.z, study()["z"], rtol=1e-5)
    assert found.variants.a1.to_pylist() == study()["a1"]


def test_naming_the_other_allele_as_a1_sets_the_frequency_aside(tmp_path):
    path = write(tmp_path / "g", "SNP:id A1:a2 A2:a1 A1FREQ:1-f BETA:beta SE:se")
    found = read_sumstats([path], {"a1": "a2"})
    assert found.variants.a2.to_pylist() == study()["a2"] and np.isnan(found.frequency).all()


@pytest.mark.parametrize("evidence", ["P:p", "Z:z", "L95:low U95:high"])
def test_the_standard_error_of_an_odds_ratio_is_converted(tmp_path, caplog, evidence):
    found = read_sumstats([write(tmp_path / "g", f"{PLAIN} OR:or SE:se_or {evidence}")])
    np.testing.assert_allclose(found.se, study()["se"])
    assert "standard error of the odds ratio" in caplog.text


def test_sample_sizes_from_the_options(tmp_path):
    true = study() | {"n": [2000, "NA"] + [TOTAL] * (COUNT - 2)}
    counts = {"n_cases": CASES, "n_controls": CONTROLS}
    without = write(tmp_path / "a", f"{PLAIN} BETA:beta SE:se")
    assert set(read_sumstats([without], n=77).n) == {77}
    with_total = write(tmp_path / "b", f"{PLAIN} BETA:beta SE:se N:n", true)
    assert read_sumstats([with_total], n=77).n[:3].tolist() == [2000, 77, TOTAL]
    found = read_sumstats([with_total], **counts)
    assert found.is_log_odds
    np.testing.assert_allclose(found.z * found.se, true["beta"])
    np.testing.assert_allclose(found.n[:3], [EFFECTIVE / 2, EFFECTIVE, EFFECTIVE])
    linear = read_sumstats([write(tmp_path / "c", FASTGWA)], **counts)
    assert linear.is_log_odds
    np.testing.assert_allclose(linear.z * linear.se * 0.25 * 0.75, true["beta"])
    np.testing.assert_allclose(linear.z, found.z)
    np.testing.assert_allclose(linear.n, EFFECTIVE)


def test_files_for_each_chromosome_are_joined(tmp_path):
    parts = [slice(0, 25), slice(25, 25), slice(25, None)]
    paths = [write(tmp_path / f"g{k}", FASTGWA, rows=part) for k, part in enumerate(parts)]
    np.testing.assert_allclose(read_sumstats(paths).z, study()["z"])
    with pytest.raises(InputError, match="differ in their columns"):
        read_sumstats([paths[0], write(tmp_path / "other", DANER)])
    with pytest.raises(InputError, match="same file twice"):
        read_sumstats([paths[0], paths[0]])
    with pytest.raises(InputError, match="no variants"):
        read_sumstats([paths[1]])


@pytest.mark.parametrize(
    "spec, options, message",
    [
        (f"{PLAIN} P:p", {}, "beta=COLUMN"),
        (f"{PLAIN} BETA:beta", {}, "se=COLUMN"),
        ("EA:a1 Z:z", {}, "id=COLUMN"),
        ("rs1:id A:a1 0.1:z", {}, "no header"),
        (f"{PLAIN} Z:z Z:z", {}, "more than once"),
        (f"{PLAIN} BETA:NA SE:se", {}, "60 rows: no_effect"),
        (f"{PLAIN} BETA:id SE:se", {}, "line 2, column BETA"),
        (FASTGWA, {"columns": {"a1": "EA"}}, "no column 'EA'"),
        (FASTGWA, {"columns": {"allele": "A1"}}, "no key 'allele'"),
        (FASTGWA, {"columns": {"a1": "A1", "a2": "A1"}}, "two meanings"),
        (FASTGWA, {"n_cases": 5}, "go together"),
        (FASTGWA, {"n": 0}, "positive"),
    ],
)
def test_bad_input_is_refused(tmp_path, spec, options, message):
    with pytest.raises(InputError, match=message):
        read_sumstats([write(tmp_path / "g", spec)], **options)


@pytest.mark.parametrize(
    "program, arguments, binary",
    [
        ("plink2", "--glm", False),
        ("plink2", "--glm log10 cols=+a1freq", True),
        ("plink2", "--glm cols=+beta", True),
        ("plink1.9", "--linear", False),
        ("plink1.9", "--logistic --ci 0.95", True),
        ("plink1.9", "--logistic beta", True),
    ],
)
def test_the_output_of_plink_matches_a_naive_regression(
    tmp_path, caplog, program, arguments, binary
):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    x = genotypes(300, 40)
    x[:, ::2] = 2 - x[:, ::2]
    y, age = trait(x), np.random.default_rng(2).normal(size=300)
    y = 1.0 * (y > np.median(y)) if binary else y
    write_bed(tmp_path / "g", x)
    write_table(tmp_path / "y", Y=y.astype(int) + 1 if binary else y)
    write_table(tmp_path / "c", AGE=age)
    command = f"{program} --bfile g --pheno y --covar c {arguments} --threads 1 --memory 700"
    command += " --allow-no-sex" * (program == "plink1.9")
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    (path,) = [*tmp_path.glob("*.glm.*"), *tmp_path.glob("*.assoc.*")]
    found = read_sumstats([path])
    assert found.is_log_odds == binary and len(found.z) == 40 and "WARNING" not in caplog.text
    for j, allele in enumerate(found.variants.a1.to_pylist()):
        design = np.column_stack([x[:, j] if allele == "A" else 2 - x[:, j], age, np.ones(300)])
        b = np.zeros(3)
        for _ in range(8):
            mean = 1 / (1 + np.exp(-design @ b)) if binary else design @ b
            weight = mean * (1 - mean) if binary else np.full(300, 297 / np.sum((y - mean) ** 2))
            covariance = np.linalg.inv(design.T * weight @ design)
            b += covariance @ design.T @ ((y - mean) * (1 if binary else weight))
        assert found.z[j] * found.se[j] == pytest.approx(b[0], abs=1e-3)
        assert found.z[j] == pytest.approx(b[0] / covariance[0, 0] ** 0.5, abs=1e-2)
        assert found.variants.a2[j].as_py() in ({"A", "G", None} - {allele})


def test_a_trait_is_named_from_its_file():
    assert default_trait_name("a/height.tsv.gz") == "height"
    assert default_trait_name("ukb.BMI.glm.logistic.hybrid") == "ukb.BMI"
    assert default_trait_name("bmi_chr22.regenie", one_of_several=True) == "bmi"


def test_the_keys_need_no_numpy():
    code = "import sys, mrash_cli.io.sumstats.keys; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
