"""Every format in every command, and single genomes."""

from pathlib import Path

import numpy as np
import pytest
from support import (
    assert_close,
    bim_rows,
    column,
    genotypes,
    read_tsv,
    run_tool,
    trait,
    vcf_records,
    write_bed,
    write_parquet,
    write_vcf,
)

from mrash_cli import InputError, fit, predict

EXPORTS = {
    "vcf": ("vcf bgz id-paste=iid", "--vcf e.vcf.gz"),
    "bcf": ("bcf id-paste=iid", "--vcf e.bcf"),
    "bgen": ("bgen-1.2 bits=8 ref-first", "--bgen e.bgen --sample e.sample"),
    "traw": ("A-transpose", "--matrix e.traw"),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_a_format_gives_the_numbers_of_the_bed_file(mrash, cohort, form):
    pytest.importorskip({"bcf": "cyvcf2", "bgen": "bgen"}.get(form, "numpy"))
    options, files = (words.split() for words in EXPORTS[form])
    run_tool("plink2", "--bfile", "g", "--export", *options, "--out", "e")
    mrash("fit", *cohort.files, "--out", "bed")
    expected = column("bed.fitted.tsv", "PRED")
    assert "Warning" not in mrash("fit", *files, "--pheno", "y.txt")
    assert_close(column("mrash.fitted.tsv", "PRED"), expected, 1e-4)
    assert "Warning" not in mrash("predict", *files, "--model", "bed")
    assert_close(column("mrash.pred.tsv", "PRED"), expected, 1e-9)
    mrash("export", "--format", "predictdb")
    mrash("simulate", *files, "--out", "ours")
    mrash("simulate", "--bfile", "g", "--out", "bed")
    assert read_tsv("ours.effects.tsv")["ID"] == read_tsv("bed.effects.tsv")["ID"]


def test_a_file_under_the_wrong_flag_is_told_the_right_one(mrash, cohort):
    write_vcf("e.vcf", vcf_records(cohort.x))
    write_parquet("e.parquet", cohort.x)
    Path("e.csv").write_text("IID,a,b,c\ns1,0,1,2\n")
    Path("e.bgen").write_bytes(bytes(16) + b"bgen" + bytes(9))
    flags = {"g": "bfile", "g.bed": "bfile", "e.vcf": "vcf", "e.parquet": "parquet"}
    flags |= {"e.csv": "matrix", "e.bgen": "bgen"}
    for name, right in flags.items():
        for wrong in {"bfile", "pfile", "vcf", "bgen", "matrix", "parquet"} - {right}:
            assert f"Give it with --{right}." in mrash("fit", f"--{wrong}", name, status=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--sample", "y.txt"], "--sample goes with --bgen"),
        (["--vcf-field", "DS"], "--vcf-field needs --vcf"),
        (["--geno-missing-code", 9], "is for --matrix and --parquet"),
        (["--ploidy", 4], "Leave out --ploidy 4"),
    ],
)
def test_options_of_another_format_are_refused(mrash, cohort, options, message):
    assert message in mrash("fit", *cohort.files, *options, status=2)


@pytest.fixture(scope="module")
def genome(tmp_path_factory):
    """A model, one person's calls and score, and the records that are not 0/0."""
    x = genotypes(100, 200)
    model = fit(y=trait(x), bfile=write_bed(tmp_path_factory.mktemp("g") / "g", x))
    records = [record for record in vcf_records(x[:1]) if record[7] != "0/0"]
    return model, x[0], records


def score_of(model, calls):
    own = model.traits["Y"]
    return [np.where(np.isnan(calls), own.mean, calls) @ own.beta]


def test_one_genome_needs_to_be_told_its_reference(tmp_path, genome):
    model, calls, records = genome
    vcf = write_vcf(tmp_path / "one.vcf", records)
    for least in (0.75, 0.1):
        with pytest.raises(InputError, match="--absent-is-ref"):
            predict(model, vcf=vcf, min_overlap=least)
    result = predict(model, vcf=vcf, absent_is_ref="a2", out=tmp_path / "o")
    assert_close(result.score["Y"], score_of(model, calls), 1e-9)
    statuses = ["matched" if call else "reference" for call in calls]
    assert read_tsv(tmp_path / "o.match.tsv")["STATUS"] == statuses
    with pytest.raises(InputError, match="Give --absent-is-ref a2"):
        predict(model, vcf=vcf, absent_is_ref="a1")


def test_a_fasta_file_gives_each_variants_reference(tmp_path, genome, monkeypatch):
    monkeypatch.setattr("mrash_cli.io.text.decoding._LINE_CHUNK_BYTES", 997)
    (model, calls, _), a1_is_ref = genome, np.arange(200) % 3 == 0
    bim = [[*v[:4], "G", "A"] if s else v for v, s in zip(bim_rows(200), a1_is_ref, strict=True)]
    records = vcf_records(np.where(a1_is_ref, 2 - calls, calls)[None], bim)
    vcf = write_vcf(tmp_path / "one.vcf", [record for record in records if record[7] != "0/0"])
    bases = "".join("c" * 99 + row[5].lower() for row in bim)
    lines = "\n".join(bases[start : start + 60] for start in range(0, len(bases), 60))
    fasta = tmp_path / "ref.fa"
    fasta.write_text(f">chr1 first\n{lines}\n>chr2\n{lines}\n")
    assert_close(predict(model, vcf=vcf, absent_is_ref=fasta).score["Y"], score_of(model, calls))
    fasta.write_text(f">chr1\nT{lines}\n")
    with pytest.raises(InputError, match="genome build"):
        predict(model, vcf=vcf, absent_is_ref=fasta)


def test_a_gvcfs_blocks_without_reads_are_missing(tmp_path, genome):
    model, calls, records = genome
    calls, blocks = calls.copy(), []
    for number, j in enumerate(np.flatnonzero(calls == 0)):
        chromosome, _, _, position, *_ = bim_rows(200)[j]
        cell = {0: "./.:0", 1: "0/0:0"}.get(number, "0/0:30")
        blocks += [
            [chromosome, position - 9, ".", "C", "<NON_REF>", f"END={position}", "GT:DP", cell]
        ]
        calls[j] = np.nan if number < 2 else 0
    records = [[*record[:4], "A,<NON_REF>", *record[5:]] for record in records]
    vcf = write_vcf(tmp_path / "one.g.vcf", sorted(records + blocks, key=lambda r: r[:2]))
    with pytest.raises(InputError, match="gVCF.*--absent-is-ref"):
        predict(model, vcf=vcf)
    assert_close(predict(model, vcf=vcf, absent_is_ref="a2").score["Y"], score_of(model, calls))


def test_another_build_or_one_chromosome_is_not_scored_as_reference(tmp_path, genome, caplog):
    model, calls, records = genome
    moved = write_vcf(tmp_path / "moved.vcf", [[r[0], r[1] + 7, ".", *r[3:]] for r in records])
    with pytest.raises(InputError, match="genome build"):
        predict(model, vcf=moved, absent_is_ref="a2")
    first = write_vcf(tmp_path / "first.vcf", [record for record in records if record[0] == 1])
    score = predict(model, vcf=first, absent_is_ref="a2", min_overlap=0.01).score["Y"]
    assert_close(score, score_of(model, np.where(np.arange(200) < 100, calls, np.nan)))
    assert "on chromosome '2'" in caplog.text
