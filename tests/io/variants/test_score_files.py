import numpy as np
import pytest
from support import FIXTURES, bim_rows, write_rows

from mrash_cli import InputError, load_model
from mrash_cli.io.output import write_tsv
from mrash_cli.io.variants.listing import read_bim
from mrash_cli.io.variants.matching import match_variants
from mrash_cli.io.variants.score_files import read_score_file

# The lines above the rows, and a row.
FORMS = [
    ("", "{id} {a1} {w}"),
    ("", "{id} {a1} {a2} {w}"),
    ("", "{chr}\t{id}\t{pos}\t{a1}\t{a2}\t{w}"),
    ("marker counted height", "{id} {a1} {w}"),
    ("SNP,A1,OR", "{id},{a1},{ratio}"),
    ("chr pos a0 a1 beta beta_se n_eff beta_auto", "{chr} {pos} {a2} {a1} 9 1 100 {w}"),
    (
        "  Id Name Chrom Position A1 A2 A1Frq A1Effect SE PIP",
        "  7  {id}  {chr} {pos} {a1} {a2} 0.3 {w} 1 0.5",
    ),
    ("SNP\tA1\tBETA\tSE\tPIP\tBETAlast", "{id}\t{a1}\t{w}\t1\t0.5\t9"),
    ("Predictor A1 A2 Centre Model12 Sampling1", "{id} {a1} {a2} 0.7 {w} 9"),
    (
        "### PGS CATALOG\n# PGS ID = PGS1\nrsID\teffect_allele\treference_allele\teffect_weight"
        "\tweight_type",
        "{id}\t{a1}\tG\t{ratio}\tOR",
    ),
    (
        "#weight_type=Hazard Ratio\nchr_name\tchr_position\teffect_allele\teffect_weight",
        "{chr}\t{pos}\t{a1}\t{ratio}",
    ),
    (
        "#weight_type=log(OR)\n#variants_number=30\nchr_name\tchr_position\teffect_allele"
        "\teffect_weight\thm_rsID\thm_chr\thm_pos\thm_inferOtherAllele",
        "9\t5\t{a1}\t{w}\t\t{chr}\t{pos}\t{a2}/T",
    ),
]


@pytest.mark.parametrize("seed, form", list(enumerate(FORMS)))
def test_each_form_gives_the_weights_of_the_counted_allele(tmp_path, caplog, seed, form):
    rng, bim = np.random.default_rng(seed), bim_rows(30)
    weights, lines = rng.normal(size=30), [form[0]]
    for j in rng.permutation(30):
        a1, a2, w = ("A", "G", weights[j]) if rng.random() < 0.5 else ("G", "A", -weights[j])
        place = {"chr": bim[j][0], "pos": bim[j][3], "id": bim[j][1]}
        lines.append(form[1].format(**place, a1=a1, a2=a2, w=w, ratio=np.exp(w)))
    (tmp_path / "w.txt").write_text("\n".join(lines))
    ((name, score),) = read_score_file(tmp_path / "w.txt").items()
    match = match_variants(score.variants, read_bim(write_rows(tmp_path / "g.bim", bim)))
    assert name == ("PGS1" if "PGS1" in form[0] else "w") and sorted(match.rows) == list(range(30))
    np.testing.assert_allclose(np.where(match.swapped, -1, 1) * score.weights, weights[match.rows])
    assert "WARNING" not in caplog.text


def test_what_mrash_writes_reads_back(mrash, tmp_path):
    path = FIXTURES / "format1.model.parquet"
    model = load_model(path)
    write_tsv("m.coef.tsv", model.tables())
    mrash("export", "--model", path, "--format", "plink")
    mrash("export", "--model", path, "--format", "pgs-catalog", "--genome-build", "NR")
    for name, trait in model.traits.items():
        assert read_score_file("m.coef.tsv")[name].variants == trait.variants
        assert (read_score_file("m.coef.tsv", True)[name].weights == trait.beta_sparse).all()
        for ending in ("weights.tsv", "pgs.txt.gz"):
            (score,) = read_score_file(f"mrash.{name}.{ending}").values()
            kept = trait.beta != 0
            assert score.variants.id.equals(trait.variants.take(kept).id)
            np.testing.assert_array_equal(score.weights, trait.beta[kept])


@pytest.mark.parametrize(
    "text, expected",
    [
        ("TRAIT ID BETA\nNA a 1\nY a 2\nNA b 3", {"NA": [1, 3], "Y": [2]}),
        ("ID A1 bmi ldl\na A 1 2\nb G NA 4", {"bmi": [1], "ldl": [2, 4]}),
        ("rsID effect_allele effect_weight OR\na A 0.2 1.2(1.1-1.3)\nb A 0.7 2", {"w": [0.2, 0.7]}),
        ("a A 1 2\nb G 3 4", {"w:3": [1, 3], "w:4": [2, 4]}),
        ("#weight_type=OR\nrsID effect_allele effect_weight\na A -1\nb A 2", {"w": [-1, 2]}),
        (
            "#weight_type=OR\nrsID effect_allele effect_weight OR\na A 0.18 1.2\nb A 0.69 2",
            {"w": [0.18, 0.69]},
        ),
        ("#weight_type=NR\nrsID effect_allele effect_weight HR\na A 1 1\nb A 1 NA", {"w": [0, 0]}),
    ],
)
def test_each_score_has_its_name(tmp_path, text, expected):
    (tmp_path / "w").write_text(text)
    found = read_score_file(tmp_path / "w")
    assert {name: score.weights.tolist() for name, score in found.items()} == expected


def test_non_additive_rows_are_counted_and_left_out(tmp_path, caplog):
    header = "#variants_number=9\nrsID,effect_allele,effect_weight,is_recessive,is_interaction\n"
    (tmp_path / "w").write_text(header + "a,A,1,True,\nb,A,2,False,\nc,A,3,,TRUE")
    assert read_score_file(tmp_path / "w")["w"].weights.tolist() == [2]
    assert "2 rows with a non-additive" in caplog.text and "header says 9" in caplog.text


@pytest.mark.parametrize(
    "text, message",
    [
        ("FID IID Y\na a 1", "columns ID and BETA"),
        ("a 1\nb 2", "columns ID and BETA"),
        ("ID A1 P\na A 0.1", "columns ID and BETA"),
        ("ID REF ALT BETA\na A G 1", "which allele"),
        ("SNP weight\na 1", "which allele"),
        ("ID A1 BETA", "no weights"),
        ("ID A1 BETA\na A NA", "every row has no weight"),
        ("ID A1 BETA\na A 1\nb A big", "line 3, column BETA"),
        ("a A 1\nb A inf", "line 2, column 3"),
        ("rsID effect_allele dosage_0_weight dosage_1_weight\na A 0 1", "not additive"),
        ("rsID effect_allele effect_weight is_dominant\na A 1 True", "non-additive"),
    ],
)
def test_bad_score_files_are_refused(tmp_path, text, message):
    (tmp_path / "w").write_text(text)
    with pytest.raises(InputError, match=message):
        read_score_file(tmp_path / "w")
