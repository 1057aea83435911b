"""A reference that comes as blocks of correlations, turned into a band."""

import itertools

import numpy as np

from mrash_cli.engine.kernels.team import Team
from mrash_cli.engine.ld.band import TILE, Window, put_rows
from mrash_cli.engine.ld.reach import best_reach, decay_in_blocks
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.ld.prscs import PrscsReference
from mrash_cli.io.ld.reference import (
    Dosages,
    Reference,
    chromosome_numbers,
    longest_reach,
    places_of,
)

_SAMPLED_RUNS, _RUN = 12, 2500  # Of variants, from which the reach is found.
_ROUNDING = 2e-3  # An eigenvalue may lie this far below 0: the fit adds more than that.


class BlockReference(Reference):
    """``window`` is a reach, "all" for the blocks as they are, or "auto"."""

    def __init__(self, source: PrscsReference, window: int | str) -> None:
        self._source, self._asked = source, window
        self.variants, self.n_samples, self.coding = source.variants, source.n_samples, Coding()
        self.paths = sorted(path for path in source.folder.iterdir() if path.is_file())

    def dosages(self, rows: np.ndarray, team: Team) -> Dosages:
        frequency = self._source.frequency
        return Dosages(2 * frequency, 2 * frequency * (1 - frequency))

    def width(self, rows: np.ndarray, team: Team) -> int:
        self.reach = None if self._asked == "all" else self._reach(rows)
        places = places_of(chromosome_numbers(self.variants), self.reach)
        self._window = Window(places[rows], self.reach)
        return self._window.width

    def _reach(self, rows: np.ndarray) -> int:
        if isinstance(self._asked, int):
            return self._asked
        keys = self.variants.chromosome_keys()
        listed = np.flatnonzero(np.isin(keys, np.unique(keys[rows])))
        starts = np.linspace(0, len(listed), _SAMPLED_RUNS, endpoint=False).astype(int)
        sample = np.unique(np.concatenate([listed[start : start + _RUN] for start in starts]))
        decay = decay_in_blocks(r for _, r in self._source.blocks(sample))
        return best_reach(decay, longest_reach(len(rows), len(listed)))

    def fill(self, band: np.ndarray, rows: np.ndarray, team: Team) -> None:
        def put(block: tuple[np.ndarray, np.ndarray]) -> None:
            first, r = int(block[0][0]), _semidefinite(block[1])
            for at in range(0, len(r), TILE):
                tile = r[at : at + TILE, at : at + TILE + self._window.width]
                put_rows(band[first + at :], self._window, first + at, tile)

        blocks = self._source.blocks(rows)
        while some := list(itertools.islice(blocks, team.threads)):
            team.map(put, some)


def _semidefinite(r: np.ndarray) -> np.ndarray:
    """Rounding, or calls that were missing in pairs, can leave negative eigenvalues."""
    try:
        np.linalg.cholesky(r + _ROUNDING * np.eye(len(r)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(r)
        roots = vectors * np.sqrt(np.maximum(values, 0))
        roots /= np.linalg.norm(roots, axis=1, keepdims=True)
        return roots @ roots.T
    return r
