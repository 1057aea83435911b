"""HapMap as TASSEL writes it, letters, strings of digits, and files that are split by sample."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import (
    bim_rows,
    genotypes,
    read_dosages,
    sample_ids,
    vcf_records,
    write_bed,
    write_rows,
    write_vcf,
)

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import array_genotypes, open_genotypes
from mrash_cli.io.genotypes.source import Reading
from mrash_cli.io.genotypes.survey import check_heterozygotes

HAPMAP = [
    "rs#",
    "alleles",
    "chrom",
    "pos",
    "strand",
    "assembly#",
    "center",
    "protLSID",
    "assayLSID",
    "panelLSID",
    "QCcode",
]
NAN = np.nan


def opened(folder, rows, **how):
    return open_genotypes(matrix=[write_rows(folder / "m.txt", rows)], **how)


def alleles(found):
    return [f"{row['A2']}/{row['A1']}" for row in found.variants.to_table().to_pylist()]


@pytest.mark.parametrize("n", [3, 20])
@pytest.mark.parametrize("labels", [HAPMAP[:4], HAPMAP[:5], HAPMAP[:7], [*HAPMAP[:5], *"abcdef"]])
def test_hapmap_keeps_every_sample_whatever_its_labels(tmp_path, n, labels):
    cells = (["NN", "AG", "GG"] * n)[:n]
    row = ["m", "A/G", 1, 5, "+", *["NA"] * 6][: len(labels)]
    found = opened(tmp_path, [labels + sample_ids(n), row + cells])
    assert found.samples.iid == sample_ids(n)
    assert_array_equal(read_dosages(found)[:, 0], ([NAN, 1, 2] * n)[:n])


@pytest.mark.parametrize(
    ("listed", "calls", "named", "dosages"),
    [
        ("C/A", "GG AG AA", "G/A", [0, 1, 2]),
        ("A/C/G", "A R G", "A/G", [0, 1, 2]),
        ("A/-", "A 0 -", "A/-", [0, 1, 2]),
        ("+/-", "+ 0 -", "+/-", [0, 1, 2]),
        ("-/T", "0 0 N", "-/T", [1, 1, NAN]),
        ("C/+", "CC C+ ++", "C/+", [0, 1, 2]),
        ("NA", "G 0 -", "-/G", [2, 1, 0]),
        ("A/G", "A - 0", "A/G", [0, NAN, NAN]),
        ("A/G", "A H G", "A/G", [0, 1, 2]),
        ("A/G", "H H G", "A/G", [1, 1, 2]),
        ("A/G", "Z X G", "A/G", [NAN, NAN, 2]),
    ],
)
def test_hapmap_follows_the_calls_and_tassels_gaps(tmp_path, caplog, listed, calls, named, dosages):
    found = opened(tmp_path, [[*HAPMAP[:4], *"abc"], ["m", listed, 1, 5, *calls.split()]])
    assert alleles(found) == [named] and not caplog.text
    assert_array_equal(read_dosages(found)[:, 0], dosages)


def test_a_label_of_another_name_may_hold_a_base(tmp_path):
    labels = [*HAPMAP[:9], "REFERENCE_GENOME", "note"]
    found = opened(
        tmp_path, [[*labels, *"ab"], ["m", "A/G", 1, 5, "+", *["NA"] * 4, "C", "NA", *"AG"]]
    )
    assert found.samples.iid == ["a", "b"] and read_dosages(found).tolist() == [[0], [2]]


def test_a_gap_beside_an_unknown_allele_is_missing_aloud(tmp_path, caplog):
    found = opened(tmp_path, [[*HAPMAP[:4], *"abcd"], ["m", "A/G/-", 1, 5, *"AG-0"]])
    assert_array_equal(read_dosages(found).T, [[0, 2, 0, NAN], [0, 0, 2, NAN]])
    assert "the call 0 is read as missing at 1 marker" in caplog.text


@pytest.mark.parametrize("by_variant", [True, False])
@pytest.mark.parametrize(
    ("ploidy", "pair", "mark", "missing"),
    [(2, "AG", "", "NN"), (2, "CT", "/", "-/-"), (2, "AB", "", "--"), (4, "AB", "", "NA")]
    + [(6, "CG", "|", ""), (2, ("A", "AT"), "/", "./."), (2, "01", "/", "./.")],
)
def test_letters_are_counted_at_any_ploidy(tmp_path, by_variant, ploidy, pair, mark, missing):
    rng = np.random.default_rng(ploidy)
    x = rng.choice([*range(ploidy + 1), NAN], (40, 7))

    def call(g):
        if g != g:
            return missing
        return mark.join(rng.permutation([pair[1]] * int(g) + [pair[0]] * (ploidy - int(g))))

    rows = [["IID", *(f"m{j}" for j in range(7))]]
    rows += [[name, *map(call, own)] for name, own in zip(sample_ids(40), x, strict=True)]
    rows[0][0] = "Marker" if by_variant else "IID"
    found = opened(tmp_path, list(zip(*rows, strict=True)) if by_variant else rows)
    assert_array_equal(read_dosages(found), x)
    assert pair == "01" or (found.ploidy, alleles(found)) == (ploidy, ["/".join(pair)] * 7)


def test_single_letters_named_alleles_and_third_alleles(tmp_path):
    rows = [["SNP", "REF", "ALT", *"abc"], ["x", "T", "C", *"TYC"], ["y", "G", "A", *"GGN"]]
    found = opened(tmp_path, [*rows, ["z", "NA", "NA", "AC", "GG", "AA"]])
    assert alleles(found) == ["T/C", "G/A", "A/C", "A/G"]
    assert_array_equal(read_dosages(found).T, [[0, 1, 2], [0, 0, NAN], [1, 0, 0], [0, 2, 0]])
    cross = opened(tmp_path, [["IID", "m", "n"], ["a", "A", "B"], ["b", "H", "B"], ["c", "B", "-"]])
    assert_array_equal(read_dosages(cross).T, [[0, 1, 2], [2, 2, NAN]])
    cross = opened(tmp_path, [["SNP", *"abc"], ["m", *"DHB"], ["n", *"DHD"]])
    assert read_dosages(cross).T.tolist() == [[2, 1, 0], [2, 1, 2]]
    with pytest.raises(InputError, match="letters 'A', 'B', 'C'"):
        opened(tmp_path, [["SNP", *"abcd"], ["m", *"AHBC"]])
    with pytest.raises(InputError, match="marker 'm': H does not say"):
        opened(tmp_path, [["SNP", *"abcd"], ["m", *"AHGC"]])
    with pytest.raises(InputError, match="line 4, column 'm': '1' is not a call"):
        opened(tmp_path, [["IID", "m"], ["a", "AA"], ["b", "AG"], ["c", "1"]])


@pytest.mark.parametrize("form", ["BLUPF90", "FImpute", "fractions"])
@pytest.mark.parametrize("n", [1, 30])
def test_strings_of_digits(tmp_path, form, n):
    x = genotypes(30, 400, missing=0.05)[:n] / (4 if form == "fractions" else 1)
    cell = "{:.2f}" if form == "fractions" else "{:.0f}"
    strings = ["".join(map(cell.format, np.nan_to_num(row, nan=5))) for row in x]
    chip = "1 " * (form == "FImpute")
    lines = [f"{k + 95:>6} {chip}{own}\n" for k, own in enumerate(strings)]
    (tmp_path / "g").write_text("ID Chip Call...\n" * bool(chip) + "".join(lines))
    found = open_genotypes(matrix=[tmp_path / "g"])
    assert found.samples.iid == [str(k + 95) for k in range(n)] and not found.names_variants
    assert_array_equal(read_dosages(found), x)
    (tmp_path / "g").write_text("".join(lines) + lines[0][:-5])
    with pytest.raises(InputError, match=f"line {n + 1}: .*Every sample needs"):
        open_genotypes(matrix=[tmp_path / "g"])


def test_digits_above_2_are_read_only_where_their_meaning_is_known(tmp_path):
    def read(top, **how):
        (tmp_path / "g").write_text(f"{top} 0123456789\n")
        return read_dosages(open_genotypes(matrix=[tmp_path / "g"], **how))[0]

    assert_array_equal(read("ID Chip Calls...\na 1"), [0, 1, 2, 1, 1, *[NAN] * 5])
    assert_array_equal(read("a", highest_dosage=8), [*range(9), NAN])
    with pytest.raises(InputError, match="can't be 3. Give --ploidy"):
        read("a")


def test_batches_in_letters_may_each_show_only_one_allele(tmp_path):
    rows = [["a", "AA", "TT", "CC"], ["b", "GG", "AA", "CC"], ["c", "AG", "TT", "CC"]]
    files = [write_rows(tmp_path / row[0], [["IID", *"lmn"], row]) for row in rows]
    found = open_genotypes(matrix=files)
    assert alleles(found) == ["A/G", "T/A", "C/."]
    assert read_dosages(found).T.tolist() == [[0, 2, 1], [0, 2, 0], [0, 0, 0]]


def test_batches_of_samples_are_joined_across_chromosomes_formats_and_alleles(tmp_path, caplog):
    x, ids, bim = genotypes(31, 40, missing=0.05), sample_ids(31), bim_rows(40)
    halves = [slice(20), slice(20, 40)]
    vcfs = [write_vcf(tmp_path / f"{h.stop}.vcf", vcf_records(x[:10, h], bim[h])) for h in halves]
    order, is_swapped = np.random.default_rng(0).permutation(40)[:38], np.arange(40) % 3 == 0
    other = [row[:4] + (["G", "A"] if is_swapped[j] else ["A", "G"]) for j, row in enumerate(bim)]
    values = np.where(is_swapped, 2 - x, x)[19:, order]
    beds = [write_bed(tmp_path / "a", x[10:19], ids[10:19])]
    beds += [write_bed(tmp_path / "b", values, ids[19:], [other[j] for j in order])]
    found = open_genotypes(beds, vcf=vcfs)
    assert found.samples.iid == ids[10:] + ids[:10] and found.packed and found.ploidy == 2
    assert_array_equal(read_dosages(found), np.roll(x, -10, axis=0)[:, np.sort(order)])
    assert "2 variants of" in caplog.text
    with pytest.raises(InputError, match="--absent-is-ref can't join"):
        open_genotypes(beds, every_record=True)


def test_batches_must_be_parts_of_one_set(tmp_path):
    x, ids = genotypes(400, 40), sample_ids(400)
    first = write_bed(tmp_path / "a", x[:20, :20], ids[:20], bim_rows(40)[:20])
    second = write_bed(tmp_path / "b", x[20:40, 20:], ids[20:40], bim_rows(40)[20:])
    with pytest.raises(InputError, match="no sample in common"):
        open_genotypes([first, second])
    header = ["IID", *(f"v{j}" for j in range(40))]
    tables = [
        write_rows(tmp_path / f"{k}", [header, *([ids[i], *x[i] - k] for i in range(k, 400, 2))])
        for k in (0, 1)
    ]
    with pytest.raises(InputError, match="0 to 2 in .* -1 to 1 in"):
        open_genotypes(matrix=tables)


def population(kind, n, rng):
    frequency = rng.uniform(0.05, 0.95, 300)

    def gametes(chances):
        return rng.binomial(1, chances, (n, 300))

    parents, others = gametes(frequency), gametes(rng.beta(2 * frequency, 2 - 2 * frequency))
    return {
        "outbred": parents + gametes(frequency),
        "inbred": np.where(rng.random((n, 300)) < 0.04, 1, 2 * parents),
        "F2": gametes(0.5) + gametes(0.5),
        "backcross": gametes(0.5) + parents[0],
        "testcross": parents + others[0],
        "factorial": parents[rng.integers(8, size=n)] + others[rng.integers(8, size=n)],
        "full sibs": gametes(parents[:2].mean(0)) + gametes(parents[2:4].mean(0)),
        "two breeds": np.where(np.arange(n)[:, None] % 2, parents + parents[::-1], 2 * others),
    }[kind]


@pytest.mark.parametrize("n", [25, 400])
@pytest.mark.parametrize(
    "kind",
    ["outbred", "inbred", "F2", "backcross", "testcross", "factorial", "full sibs", "two breeds"],
)
def test_heterozygotes_coded_2_get_a_warning_that_no_design_gets(caplog, kind, n):
    def is_warned_of(x):
        caplog.clear()
        check_heterozygotes(array_genotypes(x).read_as(Reading()), np.arange(300))
        return "DArT" in caplog.text

    x = population(kind, n, np.random.default_rng(n))
    assert not is_warned_of(x)
    assert kind not in ("outbred", "inbred") or is_warned_of(np.array([0, 2, 1])[x])
