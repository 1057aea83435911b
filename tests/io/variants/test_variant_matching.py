import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import STATUSES, match_variants

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)
COMPLEMENT = dict(zip("ACGT", "TGCA", strict=True))


def variants(lines):
    """From "CHR POS ID A1 A2" lines, with ? for null."""
    lines = lines.split(",") if isinstance(lines, str) else lines
    rows = [[None if word == "?" else word for word in line.split()] for line in lines]
    names = ["CHR", "POS", "ID", "A1", "A2"]
    columns = {name: pa.array([row[j] for row in rows], "string") for j, name in enumerate(names)}
    return Variants.from_table(pa.table(columns))


def outcome(model, target):
    """Each model variant as its status and row, with ~ for 2 - g."""
    match = match_variants(variants(model), variants(target))
    return ", ".join(
        STATUSES[status] + (f" {'~' * swapped}{row}" if row >= 0 else "")
        for status, row, swapped in zip(
            match.status, match.rows, match.swapped.tolist(), strict=True
        )
    )


CASES = {
    "identical": ("1 5 . A T,1 5 . A T", "1 5 . A T,1 5 . A T", "matched 0, matched 1"),
    "order": ("1 5 a A G,1 6 b C T", "1 6 b C T,2 1 z A C,1 5 a A G", "matched 2, matched 0"),
    "swap": ("1 5 a A G", "1 5 a G A", "swapped ~0"),
    "strand": ("1 5 a A G,1 6 b A G", "1 5 a T C,1 6 b C T", "flipped 0, flipped ~1"),
    "spelling": ("1 5 a A G,23 5 b A G", "chrX 5 . a g,chr1 5 . g a", "swapped ~1, matched 0"),
    "cattle": ("23 5 a A G", "X 5 . A G,29 1 . A G", "absent"),
    "palindromes": ("1 5 a A T,1 6 b C G", "1 5 a T A,1 6 b C G", "swapped ~0, matched 1"),
    "palindrome and flip": ("1 5 a A T,1 6 b A G", "1 5 a A T,1 6 b T C", "ambiguous, flipped 1"),
    "monomorphic": ("1 5 a A G,1 6 b A G", "1 5 a 0 G,1 6 . . A", "matched 0, swapped ~1"),
    "monomorphic flip": ("1 5 a A G,1 6 b A T", "1 5 a 0 T,1 6 b 0 A", "flipped ~0, ambiguous"),
    "no evidence of a flip": ("1 5 a A G", "1 5 z 0 T", "absent"),
    "other alleles": ("1 5 a A G", "1 5 a A C", "mismatched"),
    "one allele twice": ("1 5 a A G", "1 5 a A A", "mismatched"),
    "split site": ("1 5 r C A,1 5 r G A", "1 5 r G A,1 5 r A C", "swapped ~1, matched 0"),
    "half a split site": ("1 5 r C A,1 5 r G A", "1 5 r G A", "mismatched, matched 0"),
    "indels": ("1 5 . A AT,1 5 . AT A", "1 5 . AT A,1 5 . A AT", "matched 1, matched 0"),
    "another indel": ("1 5 . A AT,1 6 . A G", "1 5 . AT A,1 6 . A G", "ambiguous, matched 1"),
    "indel swapped": ("1 5 . A AT,1 6 . A G", "1 5 . AT A,1 6 . G A", "swapped ~0, swapped ~1"),
    "named indel": ("1 5 a A AT", "1 5 a AT A", "swapped ~0"),
    "repeated ID": ("1 5 r A G,1 6 r A G", "1 6 r A G,1 5 r A G", "matched 1, matched 0"),
    "twice in the model": ("1 5 a A G,1 5 b A G", "1 5 b A G", "absent, matched 0"),
    "twice in the target": ("1 5 a A G", "1 5 a A G,1 5 a A G", "matched 0"),
    "ID without a place": ("? 0 a A G", "1 5 a A G,1 6 a A G", "ambiguous"),
    "no alleles": ("? 0 a ? ?,? 0 b ? ?", "1 5 b A G,1 6 a A G", "matched 1, matched 0"),
    "padded": ("1 5 . A G,1 7 . C CT", "1 4 . CAT CGT,1 7 . CA CTA", "matched 0, matched 1"),
    "pseudoautosomal": (
        "PAR1 5 . A G,XY 6 . A G",
        "X 5 . A G,chrX 6 . A G",
        "matched 0, matched 1",
    ),
    "counted alleles only": (
        "? 0 a A ?,? 0 b A ?",
        "? 0 a G ?,? 0 b T ?",
        "swapped ~0, mismatched",
    ),
    "one base against an indel": (
        "1 5 . A AT,1 6 . A G",
        "1 5 . . A,1 6 . G A",
        "absent, swapped ~1",
    ),
    "unplaced": ("0 0 . A G", "0 0 . G A", "absent"),
    "another build": (
        "1 5 a A G,1 6 b A G,1 7 c A G",
        "1 7 a A G,1 8 b A G",
        "matched 0, matched 1, absent",
    ),
    "numbered afresh": (
        "1 5 s1 A G,1 6 s2 A G,1 7 s3 A G,1 8 s4 A G",
        "1 6 s1 A G,1 7 s2 A G,1 8 s9 A G",
        "absent, matched 0, matched 1, matched 2",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_outcomes(case):
    model, target, expected = CASES[case]
    assert outcome(model, target) == expected


@pytest.mark.parametrize(
    ("flips", "evidence", "expected"),
    [
        (1, 0, "matched"),
        (100, 0, "flipped"),
        (40, 0, "ambiguous"),
        (40, 9, "matched"),
        (40, -9, "flipped"),
        (1, -20, "flipped"),
    ],
)
def test_the_strand_of_a_palindrome_follows_the_others_and_its_frequency(flips, evidence, expected):
    model = ["1 1 p A T", *(f"1 {j + 2} r{j} A G" for j in range(100))]
    target = model[:1] + [line.replace("A G", "T C") for line in model[1 : 1 + flips]]
    target += model[1 + flips :]
    match = match_variants(variants(model), variants(target), lambda *_: np.array([evidence]))
    assert STATUSES[match.status[0]] == expected and match.swapped[0] == (expected == "flipped")


def test_alleles_that_cannot_be_checked_are_warned_of(caplog):
    outcome("? 0 a ? ?", "1 5 a A G")
    assert "must count the same allele" in caplog.text


@seeded
@given(st.data())
def test_any_recoding_is_undone(data):
    pairs = data.draw(st.lists(st.sampled_from(["AC", "AG", "TC", "GT"]), min_size=1, max_size=12))
    model = [f"1 {j + 1} r{j} {a1} {a2}" for j, (a1, a2) in enumerate(pairs)]
    order = data.draw(st.permutations(range(len(pairs))))[data.draw(st.integers(0, 3)) :]
    target, rows, swaps = [], [-1] * len(pairs), [False] * len(pairs)
    for row, j in enumerate(order):
        rows[j], swaps[j] = row, data.draw(st.booleans())
        alleles = pairs[j][::-1] if swaps[j] else pairs[j]
        if data.draw(st.booleans()):
            alleles = [COMPLEMENT[allele] for allele in alleles]
        name = data.draw(st.sampled_from([f"r{j}", ".", "same", f"1:{j}"]))
        target.append(f"chr1 {j + 1} {name} {' '.join(alleles)}")
    match = match_variants(variants(model), variants(target))
    assert (match.rows.tolist(), match.swapped.tolist()) == (rows, swaps)


words = ("1 2 0 ? X", "0 1 2 -1", "a b . ?", "A C G T 0 ? at", "A C G T . ? AT")
any_lines = st.lists(
    st.tuples(*(st.sampled_from(choices.split()) for choices in words)).map(" ".join), max_size=8
)


@seeded
@given(any_lines, any_lines)
def test_no_target_row_is_used_twice(model, target):
    match = match_variants(variants(model), variants(target))
    used = match.rows[match.rows >= 0]
    assert len(np.unique(used)) == len(used)
    usable = [STATUSES[code] in ("matched", "swapped", "flipped") for code in match.status]
    assert (match.rows >= 0).tolist() == usable
