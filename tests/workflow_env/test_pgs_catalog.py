import shutil
from pathlib import Path

import pytest
from pgscatalog.core import ScoringFile
from pipeline import read_table, run


@pytest.mark.parametrize(
    ("id_format", "trait", "reported", "build"),
    [
        ("rs{}", "height", "height", "GRCh38"),
        ("1:{}:A:G", "yield", "yield", "NR"),
        ("rs{}", "LDL = mmol/L #2 (µ)", "LDL _ mmol/L #2 (µ)", "GRCh37"),
    ],
)
def test_the_catalogs_library_reads_the_weights(
    cohort, tmp_path, id_format, trait, reported, build
):
    for kind in ("bed", "fam"):
        shutil.copy(f"{cohort}.{kind}", tmp_path / f"geno.{kind}")
    with open(tmp_path / "geno.bim", "w") as bim:
        for number, line in enumerate(Path(f"{cohort}.bim").read_text().splitlines(), 1):
            chromosome, _, *rest = line.split()
            print(chromosome, id_format.format(number), *rest, file=bim)
    (tmp_path / "y.tsv").write_text(Path(f"{cohort}.pheno").read_text().replace("Y1", trait))
    run("mrash", "fit", "--bfile", "geno", "--pheno", "y.tsv", "--pheno-name", trait, cwd=tmp_path)
    run("mrash", "export", "--format", "pgs-catalog", "--genome-build", build, cwd=tmp_path)

    # Found by listing: the library takes a path that does not exist for an ID to look up online.
    [path] = tmp_path.glob("mrash.*.pgs.txt.gz")
    scores = ScoringFile(path)
    variants = list(scores.variants)
    expected = [row for row in read_table(tmp_path / "mrash.coef.tsv") if float(row["BETA"])]

    assert scores.header.trait_reported == reported
    assert str(scores.genome_build or "NR") == build
    assert len(variants) == len(expected) > 250
    for variant, row in zip(variants, expected, strict=True):
        assert (variant.rsID if "rs" in id_format else variant.variant_description) == row["ID"]
        assert (variant.chr_name, variant.chr_position) == (row["CHR"], int(row["POS"]))
        assert (str(variant.effect_allele), str(variant.other_allele)) == (row["A1"], row["A2"])
        assert float(variant.effect_weight) == pytest.approx(float(row["BETA"]), rel=1e-8, abs=0)
        assert float(variant.allelefrequency_effect) == pytest.approx(float(row["MEAN"]) / 2)
