"""A reference that comes as blocks of correlations, turned into a band."""

import itertools

import numpy as np

from mrash_cli.engine.ld.band import TILE, put_rows
from mrash_cli.engine.ld.decay import decay_in_blocks
from mrash_cli.engine.ld.thinning import chosen_window
from mrash_cli.engine.parallel import Team
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.ld.prscs import PrscsReference
from mrash_cli.io.ld.reference import Dosages, Reference

# The decay of LD is estimated from this many runs of this many consecutive variants.
_SAMPLED_RUNS = 12
_RUN = 2500
_ROUNDING = 2e-3  # An eigenvalue may lie this far below 0: the fit adds more to the diagonal.


class BlockReference(Reference):
    """A PRS-CS reference, whose LD is block-diagonal.

    ``window`` is a window length in variants, "all" for the blocks as they are, or "auto".
    """

    def __init__(self, source: PrscsReference, window: int | str) -> None:
        self._source = source
        self._requested_window = window
        self.variants = source.variants
        self.n_samples = source.n_samples
        self.coding = Coding()
        self.paths = sorted(path for path in source.folder.iterdir() if path.is_file())

    def dosages(self, rows: np.ndarray, team: Team) -> Dosages:
        frequency = self._source.frequency
        return Dosages(2 * frequency, 2 * frequency * (1 - frequency))

    def choose_window(self, rows: np.ndarray, priority: np.ndarray, team: Team) -> np.ndarray:
        listed = np.flatnonzero(np.isin(self.chromosome_numbers, self.chromosome_numbers[rows]))
        starts = np.linspace(0, len(listed), _SAMPLED_RUNS, endpoint=False).astype(int)
        sample = np.unique(np.concatenate([listed[start : start + _RUN] for start in starts]))
        self.decay = decay_in_blocks(r for _, r in self._source.blocks(sample))
        if self._requested_window == "auto":
            self.window_length = chosen_window(self.decay, rows, self.chromosome_numbers[rows])
        else:
            self.window_length = (
                self._requested_window if isinstance(self._requested_window, int) else None
            )
        return np.ones(len(rows), bool)

    def fill(self, band: np.ndarray, rows: np.ndarray, team: Team) -> None:
        window = self.window(rows)

        def put(block: tuple[np.ndarray, np.ndarray]) -> None:
            first = int(block[0][0])
            r = _semidefinite(block[1])
            for at in range(0, len(r), TILE):
                tile = r[at : at + TILE, at : at + TILE + band.shape[1]]
                put_rows(band[first + at :], window, first + at, tile)

        blocks = self._source.blocks(rows)
        while some := list(itertools.islice(blocks, team.threads)):
            team.map(put, some)


def _semidefinite(r: np.ndarray) -> np.ndarray:
    """``r``, with any negative eigenvalues set to 0 and its diagonal restored to 1.

    Rounding, or the pairwise deletion of missing calls, can leave negative eigenvalues.
    """
    try:
        np.linalg.cholesky(r + _ROUNDING * np.eye(len(r)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(r)
        roots = vectors * np.sqrt(np.maximum(values, 0))
        roots /= np.linalg.norm(roots, axis=1, keepdims=True)
        return roots @ roots.T
    return r
