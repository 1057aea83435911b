import pytest

from mrash_cli.errors import InputError
from mrash_cli.io.variants.listing import (
    Variants,
    normalise_chromosome,
    read_bim,
    read_pvar,
    read_variant_list,
    select_variants,
)

BIM = "1 a 0 100000 A G\nchr2 b 0.5 7 ACGTTT 0\nX c 0 9 T C\nHLA-A . 0 3 T C\n0 e 0 -9 A C\n"


@pytest.fixture
def write(tmp_path):
    def write(content, name="g.bim"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "content",
    [
        BIM,
        BIM.replace(" ", "\t").replace("\n", "\r\n"),
        " " + BIM.replace(" ", " \t ").replace("\n", " \n\n "),
        BIM.replace("100000", "1e+05"),
        BIM.replace(" 0 ", " ").replace(" 0.5 ", " "),
    ],
)
def test_bim_forms(write, content):
    assert read_bim(write(content)).to_table().to_pydict() == {
        "CHR": ["1", "chr2", "X", "HLA-A", "0"],
        "POS": [100000, 7, 9, 3, -9],
        "ID": ["a", "b", "c", ".", "e"],
        "A1": ["A", "ACGTTT", "T", "T", "A"],
        "A2": ["G", "0", "C", "C", "C"],
    }


@pytest.mark.parametrize("line", ["1 z 0 NA A G", "1 z 0 1.5 A G", "1 z 0 5 A", "1 z 0 5 A G G"])
def test_a_bad_bim_line_is_named(write, line):
    with pytest.raises(InputError, match="g.bim, line 7"):
        read_bim(write(f"{BIM}\n{line}\n"))


def test_pvar_counts_alt(write):
    pvar = "##x=1\n#CHROM\tPOS\tID\tREF\tALT\tINFO\n1\t100000\ta\tG\tA\tnote=a b\n"
    assert read_pvar(write(pvar)) == read_bim(write(BIM)).take([0])
    assert read_pvar(write(BIM)) == read_bim(write(BIM))


def test_take_and_concatenate(write):
    variants = read_bim(write(BIM))
    assert Variants.concatenate([variants.take([0, 1]), variants.take([2, 3, 4])]) == variants
    assert len(variants.take([])) == 0


@pytest.mark.parametrize("names", ["1 chr1 Chr01", "23 X chrX x", "26 MT chrM", "25 XY PAR1"])
def test_spellings_of_a_chromosome(names):
    assert set(map(normalise_chromosome, names.split())) == {names.split()[0]}


@pytest.mark.parametrize(
    ("chromosomes", "rows"),
    [([], [0, 1, 2, 3]), (["1-2"], [0, 1]), (["chr1,23"], [0, 2]), (["HLA-A", "2-X"], [1, 2, 3])],
)
def test_chromosome_choice_and_negative_positions(write, chromosomes, rows):
    assert select_variants(read_bim(write(BIM)), [], [], chromosomes).tolist() == rows


def test_23_is_not_x_in_cattle(write):
    cattle = read_bim(write("23 a 0 1 A G\n29 b 0 1 A G\nX c 0 1 A G\n"))
    assert select_variants(cattle, [], [], ["1-29"]).tolist() == [0, 1]
    assert (cattle.chromosome_keys() == cattle.chromosome_key("chrX")).tolist() == [0, 0, 1]


def test_exclude_beats_extract(write):
    lists = [write("a b\n", "one"), write("c\n", "two")], [write("b\n", "out")]
    assert select_variants(read_bim(write(BIM)), *lists, []).tolist() == [0, 2]


def test_a_choice_that_leaves_nothing_is_refused(write):
    with pytest.raises(InputError, match="--extract.*'a', 'b'"):
        select_variants(read_bim(write(BIM)), [write("z\n", "list")], [], [])
    with pytest.raises(InputError, match="--chr 7"):
        select_variants(read_bim(write(BIM)), [], [], ["7"])


def test_variant_lists(write):
    words = read_variant_list(write('\ufeff# not this\n"a"\r\nb,c\nrs1;rs2 .\n'))
    assert words == {"a", "b", "c", "b,c", "rs1", "rs2", "rs1;rs2"}
