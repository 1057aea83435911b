"""LD computed from a panel of genotypes."""

import logging
import math
import tempfile
from dataclasses import replace

import numpy as np

from mrash_cli.engine.design.store import FLOAT, PACKED, Store, row_bytes
from mrash_cli.engine.kernels import codes
from mrash_cli.engine.ld.band import correlate
from mrash_cli.engine.ld.decay import (
    Decay,
    sampled_decay,
    sampled_rows,
    shortest_window,
)
from mrash_cli.engine.ld.thinning import (
    LEVELS,
    affordable_window,
    chosen_window,
    tagged_at_each_level,
)
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.slices import split
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.survey import find_coding
from mrash_cli.io.ld.reference import Dosages, Reference, genome_order
from mrash_cli.io.variants.listing import select_variants
from mrash_cli.options.ld import LdOptions
from mrash_cli.progress import progress
from mrash_cli.run import inputs
from mrash_cli.run.loading import fill_store, genotypes_of, seems_packed
from mrash_cli.run.resources import MemoryLimit
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_LEAST_SAMPLES = 20
_HELD_SHARE = 0.2  # Of the memory. Larger genotypes go to a scratch file.
_VALUES_AT_ONCE = 1 << 17


class PanelReference(Reference):
    """A reference whose LD is computed from genotypes when it is needed.

    For each of its variants, ``_rows`` has the row in the genotype files, and ``_slots`` the row in
    the store that ``dosages`` loads.
    """

    _tags: np.ndarray | None = None  # The rows that were kept, if there was no room for all.

    def __init__(self, options: LdOptions) -> None:
        genotypes = genotypes_of(options)
        self._options = options
        self._genotypes = genotypes
        self.paths = genotypes.paths
        kept = inputs.kept_samples(genotypes.samples, options)
        self._samples = np.flatnonzero(kept)
        self.n_samples = self._n = len(self._samples)
        if self._n < _LEAST_SAMPLES:
            raise InputError(
                f"The panel has {counted(self._n, 'sample')}, too few to measure LD. It needs at "
                f"least {_LEAST_SAMPLES}, and should have several hundred."
            )
        rows = select_variants(genotypes.variants, options.extract, options.exclude, options.chr)
        if not (coding := find_coding(genotypes, rows)):
            raise InputError(
                f"{self.paths[0]} does not hold allele dosages, coded 0 to the ploidy, -1 to 1 or "
                "0 to 1. Check --ploidy and --geno-missing-code."
            )
        self._coding = coding  # That of the files. The model's counts alleles from 0.
        self.coding = replace(coding, low=0, high=coding.ploidy)
        self._rows = rows[genome_order(genotypes.variants.take(rows))]
        self.variants = genotypes.variants.take(self._rows)

    def _load(self, file_rows: np.ndarray, team: Team) -> Store:
        """Read these variants: packed if they are whole calls, and on disk if they are many."""
        options = self._options
        room = _HELD_SHARE * MemoryLimit.of(options.memory).size
        may_pack = seems_packed(self._genotypes, self._samples, file_rows)
        for bits in (PACKED, FLOAT) if may_pack else (FLOAT,):
            size = len(file_rows) * row_bytes(self._n, bits)
            scratch = None if size <= room else options.tmp_dir or tempfile.gettempdir()
            store = Store(self._n, len(file_rows), bits, scratch)
            self.held_bytes = 0 if scratch else size
            if fill_store(store, self._genotypes, self._samples, file_rows, team):
                break
        return store

    def dosages(self, rows: np.ndarray, team: Team) -> Dosages:
        count = len(self._rows)
        file_rows = np.sort(self._rows[np.union1d(rows, sampled_rows(count))])
        self._store = self._load(file_rows, team)
        self._moments = moments = self._store.moments(np.arange(len(file_rows)), team)
        self._slots = np.minimum(np.searchsorted(file_rows, self._rows), len(file_rows) - 1)
        is_loaded = file_rows[self._slots] == self._rows
        unit = self._coding.ploidy / self._coding.span
        mean = np.where(moments.called > 0, moments.mean - self._coding.low, 0) * unit
        variance = moments.squares / np.maximum(moments.called, 1) * unit**2
        return Dosages(
            mean=np.where(is_loaded, mean[self._slots], np.nan),
            variance=np.where(is_loaded, variance[self._slots], np.nan),
        )

    @property
    def missing_share(self) -> np.ndarray:
        return 1 - self._moments.called[self._slots] / self._n

    def narrow(self, is_kept: np.ndarray) -> None:
        """Forget some variants, once all have been loaded. After thinning, all but the tags."""
        self.chromosome_numbers = self.chromosome_numbers[is_kept]
        self._tags = None
        self._rows = self._rows[is_kept]
        self._slots = self._slots[is_kept]
        self.variants = self.variants.take(is_kept)

    def _standardised(self, rows: np.ndarray, team: Team) -> np.ndarray:
        """Variants x samples, each row centred and of length 1. A missing call is the mean."""
        slots = self._slots[rows]
        x = np.empty((len(rows), self._n), np.float32)
        mean = (self._moments.mean[slots] - self._store.anchor[slots]).astype(np.float32)
        squares = self._moments.squares[slots]
        scale = np.where(squares > 0, squares, np.inf).astype(np.float32) ** -0.5

        def expand(job: tuple[slice, np.ndarray, np.ndarray]) -> None:
            part, data, index = job
            values = codes.unpack(data[index].view(np.uint8)) if self._store.packed else data[index]
            own = np.subtract(values[:, : self._n], mean[part, None], out=x[part])
            own *= scale[part, None]
            if self._moments.called[slots[part]].min() < self._n:
                own[np.isnan(own)] = 0

        for part, data, index in self._store.fetch(slots, team):
            pieces = split(len(index), math.ceil(len(index) * self._n / _VALUES_AT_ONCE))
            jobs = [
                (slice(part.start + p.start, part.start + p.stop), data, index[p]) for p in pieces
            ]
            team.map(expand, jobs)
        return x

    def choose_window(self, rows: np.ndarray, priority: np.ndarray, team: Team) -> np.ndarray:
        is_kept = np.ones(len(rows), bool)
        self.decay = self._decay_among(np.arange(len(self._rows)), team)
        asked = self._options.ld_window
        if asked != "auto":
            self.window_length = None if asked == "all" else asked
            return is_kept
        if not self._has_room_for(rows):
            is_kept = self._thin(rows, priority, team)
        kept = rows[is_kept]
        numbers = self.chromosome_numbers[kept]
        self.window_length = chosen_window(self.decay, self.places(kept), numbers)
        return is_kept

    def _decay_among(self, rows: np.ndarray, team: Team) -> Decay:
        def standardised(some: np.ndarray) -> np.ndarray:
            return self._standardised(rows[some], team)

        return sampled_decay(self.chromosome_numbers[rows], standardised, self._n)

    def _has_room_for(self, rows: np.ndarray) -> bool:
        """Whether the band has room for a window of these variants that is as long as their LD."""
        most = affordable_window(self.places(rows), self.chromosome_numbers[rows])
        return most >= shortest_window(self.decay)

    def _thin(self, rows: np.ndarray, priority: np.ndarray, team: Team) -> np.ndarray:
        """A mask of as many tag variants as there is room for. The window then counts tags."""
        logger.info("The variants are too many and too dense for all their LD to be kept.")

        def standardised(some: slice) -> np.ndarray:
            progress("Choosing tag variants", some.start, len(rows))
            return self._standardised(rows[some], team)

        numbers = self.chromosome_numbers[rows]
        masks = tagged_at_each_level(numbers, priority, standardised, self._n, team)
        for level, is_tagged in zip(LEVELS, masks, strict=True):
            self.tag_r2 = level
            self._tags = rows[~is_tagged]
            self.decay = self._decay_among(self._tags, team)
            if self._has_room_for(self._tags):
                break
        return ~is_tagged

    def places(self, rows: np.ndarray) -> np.ndarray:
        return rows if self._tags is None else np.searchsorted(self._tags, rows)

    def fill(
        self, band: np.ndarray, rows: np.ndarray, team: Team, part: slice | None = None
    ) -> None:
        """With ``part``, ``band`` holds only those of the rows."""

        def standardised(some: slice) -> np.ndarray:
            return self._standardised(rows[some], team)

        correlate(band, self.window(rows), part or slice(0, len(rows)), standardised, self._n, team)

    def close(self) -> None:
        del self._store, self._genotypes
