"""The principal components of a reference panel, and the place of any sample on them.

Dosages are standardised by the panel's frequencies, and a missing call counts as the panel's mean.
K is the panel's kinship matrix: the mean over variants of the product of two samples' dosages.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.slices import split_by_size

# Yields the numbers of some variants, and their variants x samples of dosages, scaled from 0 to 1.
Dosages = Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]

_MOST_COMPONENTS = 10
_LEAST_FREQUENCY, _LEAST_COPIES = 0.01, 10  # Of the minor allele. Rarer ones are mostly chance.
# A component is one of ancestry if half of the genome shows it in the other half by so many SEs,
# and neither half has more than this share of it. Others come from one region's LD, and adjusting
# for them would take that region's real effect out of the score.
_REPLICATED, _MOST_IN_ONE_HALF = 5.0, 0.8
# A sample is far from the panel if the components leave this much more of it unexplained than of
# the panel's own, in logs and in their SDs. People of a continent that it lacks have 0.3 or more.
_FAR, _FAR_IN_SD = 0.15, 4.5
_FEW_PEOPLE = 20  # Of an ancestry. They give its mean to 0.2 SD.
LEAST_CALL_RATE = 0.5  # Of a sample or a variant of the panel.
_PAIRS_AT_ONCE = 1 << 22


class Placed(NamedTuple):
    """Some samples on the components. Each array has a row for each sample."""

    coordinates: np.ndarray  # Their squares are part of the sample's kinship with itself.
    unexplained: np.ndarray  # The rest of that kinship.
    called: np.ndarray  # The share of the variants at which it has a call.

    @property
    def predictors(self) -> np.ndarray:
        """For a regression on ancestry: 1, and the coordinates."""
        return np.column_stack([np.ones(len(self.called)), self.coordinates])

    def leverages(self, predictors: np.ndarray) -> np.ndarray:
        """For such a regression in these samples: 1 over the number that inform each row's mean."""
        inverse = np.linalg.pinv(self.predictors.T @ self.predictors)
        return np.sum(predictors * (predictors @ inverse), 1)


class Doubts(NamedTuple):
    """Masks of some samples."""

    is_far: np.ndarray  # Its ancestry is not in the panel, nor a mixture of those that are.
    is_rare: np.ndarray  # Few in the panel have its ancestry.
    is_flat: np.ndarray  # Its dosages vary less than theirs.


class Components:
    """Of ``n`` samples at ``p`` variants, which are numbered along the genome.

    ``panel`` has the places of those that have enough calls (``is_placed``), each as if it had not
    been in the panel.
    """

    def __init__(self, dosages: Dosages, n: int, p: int) -> None:
        self._means = np.zeros(p, np.float32)
        self._scales = np.zeros(p, np.float32)  # 0 for a variant that is not used.
        self.has_uncalled_variants = False
        halves = np.zeros((2, n, n), np.float32)
        for numbers, block in dosages():
            called = np.count_nonzero(block == block, axis=1)
            mean = np.nansum(block, 1) / np.maximum(called, 1)
            minor = np.minimum(mean, 1 - mean)
            is_used = (minor >= _LEAST_FREQUENCY) & (2 * called * minor >= _LEAST_COPIES)
            is_called = called >= LEAST_CALL_RATE * n
            self.has_uncalled_variants |= not is_called.all()
            is_used &= is_called
            self._means[numbers] = mean
            self._scales[numbers[is_used]] = (mean * (1 - mean))[is_used] ** -0.5
            x = self._standardised(numbers, block)
            for half, own in zip(halves, (x[numbers < p / 2], x[numbers >= p / 2]), strict=True):
                half += own.T @ own
        self.n_variants = int(np.count_nonzero(self._scales))
        halves /= max(self.n_variants, 1)
        values, vectors = _components_of_ancestry(halves)
        self._loadings = np.zeros((p, len(values)), np.float32)
        vectors = (vectors / np.sqrt(values)).astype(np.float32)
        called = np.zeros(n)
        for numbers, block in dosages():
            self._loadings[numbers] = self._standardised(numbers, block) @ vectors
            called += self._calls(numbers, block)
        # A sample pulls the components towards itself. Without its own kinship it is as a new one.
        squares = np.einsum("hii->i", halves)
        coordinates = vectors * (values - squares[:, None])
        called /= max(self.n_variants, 1)
        self.is_placed = kept = called >= LEAST_CALL_RATE
        self.panel = _placed(coordinates[kept], squares[kept], called[kept])

    def _standardised(self, numbers: np.ndarray, block: np.ndarray) -> np.ndarray:
        x = (block - self._means[numbers, None]) * self._scales[numbers, None]
        return np.nan_to_num(x, copy=False)

    def _calls(self, numbers: np.ndarray, block: np.ndarray) -> np.ndarray:
        return np.count_nonzero((block == block)[self._scales[numbers] > 0], axis=0)

    def place(self, dosages: Dosages, n: int) -> Placed:
        """Project ``n`` samples. None depends on the others."""
        coordinates = np.zeros((n, self._loadings.shape[1]))
        squares, called = np.zeros((2, n))
        for numbers, block in dosages():
            x = self._standardised(numbers, block)
            coordinates += x.T @ self._loadings[numbers]
            squares += np.einsum("ji,ji->i", x, x)
            called += self._calls(numbers, block)
        return _placed(*(sums / self.n_variants for sums in (coordinates, squares, called)))

    def doubts(self, samples: Placed) -> Doubts:
        """Which samples the panel can't serve well.

        One of an unknown ancestry mostly lands among the panel's, since no component is there to
        set it apart. So it is known by how much of it the components leave unexplained.
        """
        panel = self.panel
        logs = np.log(panel.unexplained)
        coefficients = np.linalg.lstsq(panel.predictors, logs)[0]
        residuals = logs - panel.predictors @ coefficients
        limit = max(_FAR, _FAR_IN_SD * 1.48 * np.median(np.abs(residuals)))
        widening = np.maximum(samples.called, 0.01) ** -0.5
        usual = np.exp(np.clip(samples.predictors @ coefficients, logs.min(), logs.max()))
        # Who is like anyone in the panel is not far, unless that person is a stray.
        most = np.exp(widening * max(limit, min(1.05 * residuals.max(), 2 * _FAR)))
        is_far = samples.unexplained > most * (usual + self._from_admixture(samples))
        low, high = panel.coordinates.min(0), panel.coordinates.max(0)
        is_far |= (np.abs(samples.coordinates - (low + high) / 2) > high - low).any(1)
        has_calls = samples.called > 0
        is_rare = panel.leverages(samples.predictors) > 1 / min(_FEW_PEOPLE, len(logs) / 10)
        least = np.exp(-widening * max(limit, -1.05 * residuals.min()))
        is_flat = (samples.unexplained < least * usual) & ~is_rare
        return Doubts(is_far & has_calls, is_rare & ~is_far & has_calls, is_flat & has_calls)

    def _from_admixture(self, samples: Placed) -> np.ndarray:
        """How much may be left unexplained for an ancestry that varies along the genome.

        For two populations that is up to the product of the sample's distances from them.
        """
        theirs = self.panel.coordinates
        parts = []
        for part in split_by_size(len(samples.called), max(1, _PAIRS_AT_ONCE // len(theirs))):
            own = samples.coordinates[part]
            squares = np.sum(theirs**2, 1) - 2 * own @ theirs.T
            ends = np.array([squares.min(1), squares.max(1)]) + np.sum(own**2, 1)
            parts.append(np.sqrt(np.maximum(ends, 0).prod(0)))
        return np.concatenate(parts)


def _placed(coordinates: np.ndarray, squares: np.ndarray, called: np.ndarray) -> Placed:
    """From means over all variants, to those over the variants with calls."""
    shares = np.maximum(called, 1e-9)
    coordinates = coordinates / shares[:, None]
    unexplained = np.maximum(squares / shares - np.sum(coordinates**2, 1), 1e-9)
    return Placed(coordinates, unexplained, called)


def _leading(kinship: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = decompose(kinship)
    return values[::-1][:_MOST_COMPONENTS], vectors[:, ::-1][:, :_MOST_COMPONENTS].copy()


def _between_samples(kinship: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """v'Kv for each vector, without the diagonal of K."""
    return np.sum(vectors * (kinship @ vectors - np.diag(kinship)[:, None] * vectors), 0)


def _components_of_ancestry(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """K's eigenvalues and eigenvectors, from its parts for the two halves of the genome."""
    statistics = 0.0
    for own, other in (halves, halves[::-1]):
        off_diagonal = np.einsum("ij,ij->", other, other, dtype=float) - np.sum(np.diag(other) ** 2)
        se = np.sqrt(2 * max(off_diagonal, 1e-30)) / len(other)
        statistics += _between_samples(other, _leading(own)[1]) / se / 2
    values, vectors = _leading(halves.sum(0))
    parts = np.array([_between_samples(half, vectors) for half in halves])
    is_kept = np.logical_and.accumulate(np.asarray(statistics) > _REPLICATED)
    is_kept &= parts.max(0) < _MOST_IN_ONE_HALF * parts.sum(0)
    return values[is_kept], vectors[:, is_kept]
