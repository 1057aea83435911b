import numpy as np
import pytest
from support import genotypes, write_rows

from mrash_cli import InputError
from mrash_cli.io.ld.prscs import PrscsReference, is_prscs_folder

h5py = pytest.importorskip("h5py")

# More than ten blocks, which HDF5 lists out of order, and an empty one.
SIZES = {1: [3, 0, 1, 2, 2, 2, 2, 2, 2, 3, 5], 2: [6, 10]}
CHROMOSOMES = [1] * 24 + [2] * 16
BLOCK = np.repeat(np.arange(13), SIZES[1] + SIZES[2])
X = genotypes(100, 40)
R, FREQUENCY = np.corrcoef(X.T), X.mean(0) / 2


def write_reference(root, signs=None):
    """With ``signs``, as PRS-CSx has it."""
    folder, start = root / "ldblk_1kg_eur", 0
    folder.mkdir()
    stored = R if signs is None else R * np.outer(signs, signs)
    for chromosome, sizes in SIZES.items():
        with h5py.File(folder / f"ldblk_1kg_chr{chromosome}.hdf5", "w") as file:
            for number, size in enumerate(sizes, 1):
                own, start = slice(start, start + size), start + size
                file[f"blk_{number}/ldblk"] = stored[own, own] if size else []
                file[f"blk_{number}/snplist"] = [b"rs%d" % j for j in range(40)][own]
    header = ["CHR", "SNP", "BP", "A1", "A2"]
    rows = [[CHROMOSOMES[j], f"rs{j}", j + 1, "A", "G", FREQUENCY[j]] for j in range(40)]
    if signs is None:
        write_rows(folder / "snpinfo_1kg_hm3", [[*header, "MAF"], *rows])
    else:
        rows = [[*row, 0.5, sign, 1] for row, sign in zip(rows, signs, strict=True)]
        rows.insert(5, [1, "rs99", 5, "A", "G", 0, 0.5, 0, 1])
        header += ["FRQ_EUR", "FRQ_AFR", "FLP_EUR", "FLP_AFR"]
        write_rows(root / "snpinfo_mult_1kg_hm3", [header, *rows])
    return folder


@pytest.mark.parametrize("seed", range(8))
def test_blocks_are_the_correlations_of_the_chosen_variants(tmp_path, seed):
    rng = np.random.default_rng(seed)
    folder = write_reference(tmp_path, rng.choice([-1, 1], 40) if seed % 2 else None)
    assert is_prscs_folder(folder) and not is_prscs_folder(folder / "absent")
    reference = PrscsReference(tmp_path if seed == 1 else folder)
    np.testing.assert_allclose(reference.frequency, FREQUENCY)
    rows = np.flatnonzero(rng.random(40) < (seed + 1) / 8)
    blocks = list(reference.blocks(rows))
    assert np.concatenate([places for places, _ in blocks]).tolist() == list(range(len(rows)))
    assert len(blocks) == len(set(BLOCK[rows]))
    for places, r in blocks:
        assert r.dtype == np.float32
        np.testing.assert_allclose(r, R[np.ix_(rows[places], rows[places])], atol=1e-6)


@pytest.mark.parametrize(
    "name, value, message",
    [
        ("blk_1/ldblk", np.eye(5), "shape"),
        ("blk_1/ldblk", 2 * np.eye(6), "no matrix of correlations"),
        ("blk_1/ldblk", np.full((6, 6), np.nan), "no matrix of correlations"),
        ("blk_1/ldblk", np.triu(np.ones((6, 6))), "no matrix of correlations"),
        ("blk_1/snplist", [b"x"] * 6, "lacks 6 variants"),
        ("blk_1/snplist", None, "damaged"),
        ("blk_1", None, "damaged"),
        ("blk_2", None, "lacks 10 variants"),
    ],
)
def test_a_damaged_block_is_refused(tmp_path, name, value, message):
    folder = write_reference(tmp_path)
    with h5py.File(folder / "ldblk_1kg_chr2.hdf5", "a") as file:
        del file[name]
        if value is not None:
            file[name] = value
    with pytest.raises(InputError, match=f"chr2.*{message}"):
        list(PrscsReference(folder).blocks(np.arange(40)))


def test_lost_files_are_named_when_they_are_needed(tmp_path):
    folder = write_reference(tmp_path)
    second = folder / "ldblk_1kg_chr2.hdf5"
    second.write_bytes(second.read_bytes()[:900])
    with pytest.raises(InputError, match="cut short"):
        list(PrscsReference(folder).blocks(np.arange(40)))
    second.unlink()
    assert len(list(PrscsReference(folder).blocks(np.arange(24)))) == 10
    with pytest.raises(InputError, match="chromosome '2'"):
        list(PrscsReference(folder).blocks(np.arange(40)))
    (folder / "snpinfo_1kg_hm3").unlink()
    with pytest.raises(InputError, match="no list of variants"):
        PrscsReference(folder)
