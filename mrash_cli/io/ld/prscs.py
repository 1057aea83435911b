"""The LD reference folders of PRS-CS and PRS-CSx."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.errors import InputError, import_extra
from mrash_cli.io.text import PathLike, examples
from mrash_cli.io.text.table_file import TableFile
from mrash_cli.io.variants.columns import variant_columns
from mrash_cli.io.variants.listing import Variants
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_VARIANT_COLUMNS = {"chr": "CHR", "id": "SNP", "pos": "BP", "a1": "A1", "a2": "A2"}
_BLOCK_FILES = "ldblk_*chr*.hdf5"
_ROUNDING = 0.01  # The tolerance for a correlation, since the matrices were once stored as text.
_SURELY_SOME_NEGATIVE = 200  # A block of this many variants is sure to have a negative r.
_FIX = "Download or unpack the reference again."


def is_prscs_folder(path: PathLike) -> bool:
    """Whether this is a PRS-CS folder, even an incomplete one: opening it says what is missing."""
    folder = Path(path)
    return folder.is_dir() and (any(folder.glob("snpinfo_*")) or any(folder.glob(_BLOCK_FILES)))


class PrscsReference:
    """The variants of a reference, and their correlations in blocks."""

    n_samples: int | None = None  # The files don't say.

    def __init__(self, path: PathLike, study: str = "") -> None:
        """If ``path`` holds the folders of several populations, the ``study``'s name chooses."""
        self._h5py = import_extra("h5py", "hdf5", "A PRS-CS reference")
        self.folder = _population_folder(Path(path), study)
        self._listing = _variant_listing(self.folder)
        population = self.folder.resolve().name.rpartition("_")[2].upper()
        self.variants, self.frequency, self._signs = _read_listing(self._listing, population)
        self._files: dict[str, Path] = {}
        for file in sorted(self.folder.glob(_BLOCK_FILES)):
            chromosome = self.variants.chromosome_key(file.stem.rpartition("chr")[2])
            if (other := self._files.setdefault(chromosome, file)) != file:
                raise InputError(
                    f"{self.folder} holds both {other.name} and {file.name}. "
                    "Keep each reference in a folder of its own."
                )

    def blocks(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each LD block that holds some of ``rows``, which are sorted rows of ``variants``.

        A block is a pair: consecutive indices into ``rows``, and the correlation matrix of those
        variants' A1. Every row is in one block. A matrix need not be positive semi-definite.
        """
        keys = self.variants.chromosome_keys()
        chromosomes = list(dict.fromkeys(keys[rows].tolist()))
        if absent := [name for name in chromosomes if name not in self._files]:
            raise InputError(
                f"{self.folder} has no ldblk file for chromosome {examples(absent, 8)}, which "
                f"{self._listing.name} lists. {_FIX}"
            )
        place_of_row = np.full(len(keys), -1)
        place_of_row[rows] = np.arange(len(rows))
        for chromosome in chromosomes:
            path = self._files[chromosome]
            own = np.flatnonzero(keys == chromosome)
            try:
                with self._h5py.File(path, "r", locking=False) as file:
                    for name, places, within in self._find(file, path, own, place_of_row[own]):
                        signs = self._signs[rows[places]]
                        yield places, _read_block(file[name], within, signs, f"{path}, {name}")
            except (OSError, KeyError, TypeError) as error:
                raise InputError(f"{path}: damaged or cut short ({error}). {_FIX}") from error

    def _find(
        self, file: Any, path: Path, own: np.ndarray, places: np.ndarray
    ) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """For each block with wanted variants: its name, their ``places``, and their rows in it.

        ``own`` are the chromosome's rows of ``variants``. ``places`` has the index of each among
        the wanted variants, or -1.
        """
        count = sum(bool(re.fullmatch(r"blk_\d+", name)) for name in file)
        names = [f"blk_{number + 1}" for number in range(count)]
        lists = [file[name]["snplist"][()].ravel().tolist() for name in names]
        stored = pa.array([label for part in lists for label in part], pa.binary())
        listed = self.variants.id.take(own).cast(pa.binary())
        if stored.equals(listed):
            found = np.arange(len(own))
        else:
            found = pc.index_in(listed, stored).fill_null(-1).to_numpy()
        wanted = places >= 0
        found = found[wanted]
        places = places[wanted]
        if (found < 0).any():
            lost = self.variants.id.take(own[wanted][found < 0]).to_pylist()
            raise InputError(
                f"{path} lacks {counted(len(lost), 'variant')} of {self._listing.name} "
                f"({examples(list(map(str, lost[:4])))}), so they are not of one reference. {_FIX}"
            )
        starts = np.cumsum([0, *map(len, lists)])
        block = np.searchsorted(starts, found, side="right") - 1
        if (np.diff(block) < 0).any() or len(np.unique(found)) < len(found):
            raise InputError(
                f"{path}: its blocks don't follow the order of {self._listing.name}. {_FIX}"
            )
        return [
            (names[at], places[block == at], found[block == at] - starts[at])
            for at in np.unique(block)
        ]


def _population_folder(folder: Path, study: str) -> Path:
    """The folder of HDF5 files. PRS-CSx has one for each population, below its list."""
    if any(folder.glob(_BLOCK_FILES)):
        return folder
    below = sorted({file.parent for file in folder.glob(f"*/{_BLOCK_FILES}")})
    if not below:
        raise InputError(f"{folder} has no files such as ldblk_1kg_chr1.hdf5. {_FIX}")
    below = [one for one in below if one.name.lower().endswith(f"_{study.lower()}")] or below
    if len(below) > 1:
        fix = f"Name the one of the study's ancestry, as in --ld {below[0]}"
        if study:
            fix = f"Not just one ends in _{study.lower()}, so choose with --ld {study}=FOLDER."
        names = examples([one.name for one in below], 10)
        raise InputError(f"{folder} holds several references ({names}). {fix}")
    return below[0]


def _variant_listing(folder: Path) -> Path:
    """The snpinfo file that lists the variants of this folder."""
    label = next(folder.glob(_BLOCK_FILES)).name.removeprefix("ldblk_").rpartition("_chr")[0]
    for place, pattern in [
        (folder, f"snpinfo_{label}_*"),
        (folder, "snpinfo_*"),
        (folder.resolve().parent, f"snpinfo_mult_{label}_*"),
    ]:
        if found := sorted(place.glob(pattern)):
            return found[0]
    raise InputError(f"{folder} has no list of variants, such as snpinfo_{label}_hm3. {_FIX}")


def _read_listing(path: Path, population: str) -> tuple[Variants, np.ndarray, np.ndarray]:
    """The variants, the frequency of A1, and signs: -1 where the blocks count A2, otherwise 1."""
    file = TableFile(path)
    names = _VARIANT_COLUMNS | {"frequency": "MAF"}
    if shared := path.name.startswith("snpinfo_mult"):
        names |= {"frequency": f"FRQ_{population}", "sign": f"FLP_{population}"}
    columns = {key: at for key, name in names.items() if (at := file.find(name)) is not None}
    if lacking := [name for key, name in names.items() if key not in columns]:
        fix = "The folder's name must end in its population, as ldblk_1kg_eur." if shared else _FIX
        raise InputError(f"{path} has no column {examples(lacking)}. {fix}")
    tables = []
    texts = [columns[key] for key in ("chr", "id", "a1", "a2")]
    for piece in file.pieces(texts, columns.values()):
        frequency = piece.numbers(columns["frequency"])
        if (wrong := ~((frequency >= 0) & (frequency <= 1))).any():
            raise piece.fault(int(wrong.argmax()), columns["frequency"], f"no frequency. {_FIX}")
        # A frequency of 0 marks a variant that only other populations have.
        present = (frequency > 0) | (not shared)
        sign = piece.numbers(columns["sign"]) if shared else np.ones(len(piece))
        if (wrong := present & (np.abs(sign) != 1)).any():
            raise piece.fault(int(wrong.argmax()), columns["sign"], f"neither 1 nor -1. {_FIX}")
        numbers = {"frequency": frequency, "sign": sign.astype(np.float32)}
        tables.append(pa.table(variant_columns(piece, columns) | numbers).filter(present))
    if not sum(map(len, tables)):
        raise InputError(f"{path} lists no variants. {_FIX}")
    table = pa.concat_tables(tables)
    return Variants.from_table(table), table["frequency"].to_numpy(), table["sign"].to_numpy()


def _read_block(group: Any, within: np.ndarray, signs: np.ndarray, place: str) -> np.ndarray:
    """A block's correlations at the rows ``within``, checked, and multiplied by ``signs``."""
    size = group["snplist"].size
    if group["ldblk"].size != size**2 or (size > 1 and group["ldblk"].shape != (size, size)):
        raise InputError(
            f"{place}: a matrix of shape {group['ldblk'].shape} for {counted(size, 'variant')}. "
            f"{_FIX}"
        )
    whole = np.asarray(group["ldblk"], np.float32).reshape(size, size)
    r = whole[np.ix_(within, within)]
    errors = [np.abs(r).max() - 1, np.abs(r.diagonal() - 1).max(), np.abs(r - r.T).max()]
    if not all(error <= _ROUNDING for error in errors):
        raise InputError(
            f"{place} is no matrix of correlations: it must be symmetric, from -1 to 1 without "
            f"gaps, and 1 on the diagonal. {_FIX}"
        )
    if size >= _SURELY_SOME_NEGATIVE and whole.min() >= 0:
        logger.warning("%s has no negative value. Check that it holds r, not r squared.", place)
    r *= signs
    r *= signs[:, None]
    return r
