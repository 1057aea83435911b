"""How LD decays along a panel, and the length of window that suits it.

A short window loses true LD, and a long one lets in the panel's noise. The best has the least
expected squared error, judged from a sample of pairs at every distance. Distances count variants.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.ld.band import taper

LONGEST = 1 << 14  # Of the distances that are measured, and so of the windows.
# At each of _SPOTS places along the panel, a run of _RUN consecutive variants is paired with itself
# and with runs further on.
_RUN, _SPOTS = 16, 192
_LEAST_PAIRS = 1000  # On different chromosomes, to measure their r².
# The squared error that a shortened window's taper may cause, as a share of the LD score. From 0.03
# to 0.4, sequence data were fitted equally well.
_TOLERATED_LOSS = 0.1
_MEASURABLE = 0.08  # As a share of the panel's noise. The pairs can't tell less r² from none.

# For some variants, their genotypes as centred rows of length 1, or as 0 if they are constant.
Standardised = Callable[[np.ndarray], np.ndarray]


class Decay(NamedTuple):
    """The mean r² of a population at some distances. An LD file holds these fields by name."""

    distances: list[float]  # Rising: the mean distance of each class of pairs.
    linked: list[float]  # The r² at each, less that of variants without LD.
    noise: float  # The mean r² in the panel of variants without LD.

    def at_every_distance(self, most: int) -> np.ndarray:
        """From 1 to ``most``, with 0 beyond the last that was measured."""
        if not self.distances:
            return np.zeros(most)
        return np.interp(np.arange(1, most + 1), self.distances, self.linked, right=0)


def _geometric_multiples(unit: int, count: int) -> np.ndarray:
    """Up to so many multiples of ``unit``, evenly spaced in their logs from it to ``LONGEST``."""
    return unit * np.unique(np.rint(np.geomspace(1, LONGEST // unit, count))).astype(int)


def _spots(count: int) -> np.ndarray:
    """The first variants of up to ``_SPOTS`` runs, spread evenly over ``count`` variants."""
    return _RUN * np.unique(np.linspace(0, count, _SPOTS, endpoint=False).astype(int) // _RUN)


def _runs(count: int) -> Iterator[np.ndarray]:
    """For each spot, the variants of its own run and then of the runs further on."""
    offsets = np.append(0, _geometric_multiples(_RUN, 21))
    for spot in _spots(count):
        rows = (spot + offsets[:, None] + np.arange(_RUN)).ravel()
        yield rows[rows < count]


def sampled_rows(count: int) -> np.ndarray:
    """Which of a panel's ``count`` variants ``sampled_decay`` needs the genotypes of."""
    return np.unique(np.concatenate(list(_runs(count))))


def sampled_decay(chromosomes: np.ndarray, standardised: Standardised, samples: int) -> Decay:
    """From a panel's genotypes. ``chromosomes`` has a number for each variant."""
    squares, pairs = np.zeros((2, LONGEST + 1))
    for rows in _runs(len(chromosomes)):
        x = standardised(rows)
        varies = np.any(x, axis=1)
        distance = rows - rows[:_RUN, None]
        is_together = chromosomes[rows] == chromosomes[rows[:_RUN], None]
        is_used = (distance > 0) & is_together & varies & varies[:_RUN, None]
        distance = np.minimum(distance, LONGEST)[is_used]
        squares += np.bincount(distance, np.square(x[:_RUN] @ x.T)[is_used], len(squares))
        pairs += np.bincount(distance, minlength=len(pairs))
    # Relatives and ancestry correlate even different chromosomes, and a GWAS corrects for that.
    noise = max(1 / (samples - 1), _between_chromosomes(chromosomes, standardised))
    return _pooled(squares, pairs, noise)


def _between_chromosomes(chromosomes: np.ndarray, standardised: Standardised) -> float:
    """The mean r² of sampled pairs on different chromosomes, or 0 if there are too few."""
    rows = (_spots(len(chromosomes))[:, None] + np.arange(0, _RUN, 4)).ravel()
    rows = rows[rows < len(chromosomes)]
    x = standardised(rows)
    varies = np.any(x, axis=1)
    is_used = (chromosomes[rows] < chromosomes[rows, None]) & varies & varies[:, None]
    return float(np.square(x @ x.T)[is_used].mean()) if is_used.sum() >= _LEAST_PAIRS else 0.0


def decay_in_blocks(blocks: Iterable[np.ndarray]) -> Decay:
    """From matrices of correlations, whose panel may be of unknown size.

    Its noise is the r² of the furthest twentieth of the pairs, but no more than for 500 samples.
    """
    squares, pairs = np.zeros((2, LONGEST + 1))
    for r in blocks:
        for distance in range(1, min(len(r), LONGEST)):
            diagonal = r.diagonal(distance)
            squares[distance] += diagonal @ diagonal
            pairs[distance] += len(diagonal)
    far_squares = squares[::-1].cumsum()
    far_pairs = pairs[::-1].cumsum()
    enough = np.searchsorted(far_pairs, far_pairs[-1] / 20)
    return _pooled(squares, pairs, min(far_squares[enough] / max(far_pairs[enough], 1), 1 / 500))


def _pooled(squares: np.ndarray, pairs: np.ndarray, noise: float) -> Decay:
    """The decay, from the sum of r² and the number of pairs at each distance from 0."""
    seen = np.flatnonzero(pairs)
    # Distances are pooled in ever wider classes, since few pairs lie at any one.
    classes = np.unique(np.rint(2 * np.log(seen)), return_inverse=True)[1]
    counts = np.bincount(classes, pairs[seen])
    middles = np.bincount(classes, seen * pairs[seen]) / counts
    linked = np.bincount(classes, squares[seen]) / counts - noise
    # LD counts as 0 from the first distant class in which it is too small to measure. Summed over
    # thousands of distances, what chance leaves above 0 would pass for much LD.
    has_ended = np.maximum.accumulate((linked < _MEASURABLE * noise) & (middles > _RUN))
    linked = np.where(has_ended, 0, np.maximum(linked, 0))
    return Decay(middles.tolist(), linked.tolist(), float(noise))


class _Candidates(NamedTuple):
    """Window lengths, each with the two parts of a variant's expected squared error of LD.

    T is the taper. The sums are over the distances to one side of the variant.
    """

    lengths: np.ndarray
    lost: np.ndarray  # Σ (1 - T)² r²: from the true LD that the taper removes.
    noise: np.ndarray  # Σ T² x ``Decay.noise``: from the sampling error that it keeps.
    ld_score: float  # Of the average variant: 1 + 2 Σ r².

    @classmethod
    def of(cls, decay: Decay) -> "_Candidates":
        lengths = _geometric_multiples(32, 37)
        r2 = decay.at_every_distance(int(max(decay.distances, default=1)))
        tapers = taper(np.arange(1, len(r2) + 1) / lengths[:, None])
        lost = (1 - tapers) ** 2 @ r2
        return cls(lengths, lost, decay.noise * (tapers**2).sum(1), 1 + 2 * r2.sum())


def best_window(decay: Decay) -> int:
    """The shortest within 3% of the least error: a wide band costs time and memory."""
    candidates = _Candidates.of(decay)
    errors = candidates.lost + candidates.noise
    return int(candidates.lengths[np.argmax(errors <= 1.03 * errors.min())])


def shortest_window(decay: Decay) -> int:
    """The shortest window that is tolerable where memory is short, and at most the best one.

    Its 2 Σ (1 - T)² r² is within ``_TOLERATED_LOSS`` of the LD score.
    """
    candidates = _Candidates.of(decay)
    enough = candidates.lengths[2 * candidates.lost <= _TOLERATED_LOSS * candidates.ld_score]
    return min(best_window(decay), int(enough.min(initial=LONGEST)))
