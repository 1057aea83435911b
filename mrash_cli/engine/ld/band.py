"""Correlations in a band. Row j holds r with variants j + 1, j + 2 and so on, in 16 bits.

Cutting a matrix of correlations to a band gives it negative eigenvalues, along which a fit
diverges. Fading it out with a positive-definite taper gives none, and nor does leaving variants
out.

A band is an int16 array of variants x width, with ``ONE`` for r = 1. Its rows are padded to whole
blocks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from mrash_cli.engine.design.banded import BLOCK
from mrash_cli.engine.kernels.band_products import ONE, WIDTH_UNIT
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.slices import split_by_size

TILE = 128  # Rows of one matrix product.
VALUES_AT_ONCE = 1 << 22  # Genotypes that are standardised at once, to bound the memory.
_ROWS_AT_ONCE = 1024
_LEAST_TAPER = 0.01  # Below it, 16 bits hold too little of a correlation to give it back.


def taper(share: np.ndarray) -> np.ndarray:
    """Bohman's taper at distance / window length: 1 at 0, falling to 0 at 1 and beyond.

    Of the positive-definite tapers, it is the flattest at 0.
    """
    angle = np.pi * np.minimum(share, 1)
    return np.maximum((np.pi - angle) * np.cos(angle) + np.sin(angle), 0) / np.pi * (share < 1)


@dataclass(frozen=True)
class Window:
    """The variants of a band, and the distance ``length`` at which their LD is tapered to 0.

    Distances are differences of ``places``, so they count the panel's variants, fitted or not. With
    a length of None, all LD is kept untapered.
    """

    places: np.ndarray  # Each variant's index in the panel, rising. Chromosomes are a length apart.
    length: int | None

    @cached_property
    def neighbours(self) -> np.ndarray:
        """How many later variants each has within the window."""
        ends = np.searchsorted(self.places, self.places + (self.length or np.inf))
        return ends - np.arange(len(ends)) - 1

    @cached_property
    def width(self) -> int:
        """The number of columns of a band that holds every variant's neighbours."""
        return WIDTH_UNIT * max(1, -(-int(self.neighbours.max(initial=0)) // WIDTH_UNIT))

    @cached_property
    def _units(self) -> np.ndarray:
        """The taper at each distance from 0, in the band's 16-bit units."""
        assert self.length
        return (ONE * taper(np.arange(self.length + 1) / self.length)).astype(np.float32)

    def taper_at(self, distances: np.ndarray) -> np.ndarray:
        return taper(distances / self.length) if self.length else np.ones(len(distances))

    def untapering(self) -> np.ndarray:
        """1 / taper at each distance from 0, or 0 where the taper is too small to undo.

        The last entry serves for all greater distances.
        """
        kept = self.taper_at(np.arange((self.length or 0) + 1))
        return np.divide(1, kept, out=np.zeros(len(kept)), where=kept > _LEAST_TAPER)

    def units(self, first: int, count: int, width: int) -> np.ndarray | int:
        """``ONE`` times the taper, for ``count`` rows of a band from the variant ``first``.

        It broadcasts to count x width: rows without gaps in ``places`` share one vector.
        """
        if self.length is None:
            return ONE
        own = self.places[first : first + count + width]
        if own[-1] - own[0] == len(own) - 1:
            return self._units[np.minimum(np.arange(1, width + 1), self.length)]
        own = np.pad(own, (0, count + width - len(own)), "edge")
        distances = sliding_window_view(own[1:], width) - own[:count, None]
        return self._units.take(distances, mode="clip")


def empty_band(count: int, width: int) -> np.ndarray:
    return np.zeros((count + -count % BLOCK, width), np.int16)


def empty_bands(shapes: list[tuple[int, int]]) -> list[np.ndarray]:
    """``empty_band`` for each count and width, as consecutive parts of one array."""
    sizes = [(count + -count % BLOCK) * width for count, width in shapes]
    parts = np.split(np.zeros(sum(sizes), np.int16), np.cumsum(sizes)[:-1])
    return [part.reshape(-1, width) for part, (_, width) in zip(parts, shapes, strict=True)]


def _skewed(matrix: np.ndarray, width: int) -> np.ndarray:
    """A view of rows x ``width``, whose entry [j, k] is ``matrix[j, j + 1 + k]``."""
    down, across = matrix.strides
    return as_strided(matrix[:, 1:], (len(matrix), width), (down + across, across))


def put_rows(band: np.ndarray, window: Window, first: int, r: np.ndarray) -> None:
    """Taper correlations and write them into the first rows of ``band``.

    The rows of ``r`` are the variants from ``first``, and its columns are these and later ones.
    """
    count, width = len(r), band.shape[1]
    if (lacking := count + width - r.shape[1]) > 0:
        r = np.pad(r, ((0, 0), (0, lacking)))
    values = _skewed(r, width) * window.units(first, count, width)
    np.rint(values, out=values)
    band[:count] = np.clip(values, -ONE, ONE, out=values)


def correlate(
    band: np.ndarray,
    window: Window,
    part: slice,
    standardised: Callable[[slice], np.ndarray],
    samples: int,
    team: Team,
) -> None:
    """Fill ``band`` with the LD of the variants ``part``, from a panel of so many samples.

    ``standardised`` gives some variants' genotypes, as centred rows of length 1.
    """
    width = band.shape[1]
    step = TILE * max(VALUES_AT_ONCE // (samples * TILE), 2 * width // TILE, team.threads)
    for start in range(part.start, part.stop, step):
        stop = min(start + step, part.stop)
        x = standardised(slice(start, stop + width))

        def fill(first: int, x: np.ndarray = x, start: int = start, stop: int = stop) -> None:
            at, count = first - start, min(TILE, stop - first)
            r = x[at : at + count] @ x[at : at + count + width].T
            put_rows(band[first - part.start :], window, first, r)

        team.map(fill, range(start, stop, TILE))


def take_rows(band: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Copy the first ``len(out)`` of ``rows`` to ``out``, keeping only their LD with ``rows``."""
    width = band.shape[1]
    is_kept = np.zeros(len(band) + width, bool)
    is_kept[rows[: np.searchsorted(rows, len(is_kept))]] = True
    if is_kept.all() and width <= out.shape[1]:
        out[:, :width] = band
        return
    masks = sliding_window_view(is_kept[1:], width)
    for part in split_by_size(len(out), _ROWS_AT_ONCE):
        _keep_columns(band[rows[part]], masks[rows[part]], out[part])


def _keep_columns(rows: np.ndarray, is_kept: np.ndarray, out: np.ndarray) -> None:
    """Drop variants from a band's rows: copy each row's kept entries to the left of ``out``.

    ``is_kept`` is a mask of the same shape as ``rows``. Entries beyond the width of ``out`` are
    lost.
    """
    counts = np.count_nonzero(is_kept, axis=1)
    if counts.max() > out.shape[1]:  # The rest are outside the window, on the next chromosome.
        is_kept = is_kept & (is_kept.cumsum(1) <= out.shape[1])
    out[np.arange(out.shape[1]) < counts[:, None]] = rows[is_kept]


def among(band: np.ndarray, rows: np.ndarray, factor: float) -> np.ndarray:
    """The square matrix of correlations for each set of ``rows``, which are in the last axis.

    Off the diagonal it is multiplied by ``factor``. A row of -1 is correlated with none.
    """
    first = np.minimum(rows[..., None], rows[..., None, :])
    distances = np.abs(rows[..., None] - rows[..., None, :])
    is_known = (first >= 0) & (distances > 0) & (distances <= band.shape[1])
    places = (first.astype(np.int64) * band.shape[1] + distances - 1) * is_known
    matrices = band.ravel()[places] * is_known * np.float32(factor / ONE)
    np.einsum("...jj->...j", matrices)[:] = 1
    return matrices


def dense(band: np.ndarray, part: slice) -> np.ndarray:
    """The square matrix of correlations of a run of variants."""
    rows = band[part]
    size, width = len(rows), min(rows.shape)
    upper = np.zeros((size, size + width), np.float32)
    _skewed(upper, width)[:] = rows[:, :width]
    matrix = (upper[:, :size] + upper[:, :size].T) / np.float32(ONE)
    np.fill_diagonal(matrix, 1)
    return matrix
