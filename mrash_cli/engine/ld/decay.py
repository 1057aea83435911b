"""How LD decays along a panel, and how far it is worth following.

A short taper loses true LD, and a long one lets in the panel's noise. The reach is the one with
the least expected squared error, judged from a sample of pairs at every distance.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.ld.band import taper

LONGEST = 1 << 14
_RUN, _SPOTS = 16, 192  # Pairs are taken between short runs of variants, from many spots.
_OFFSETS = _RUN * np.unique(np.append(0, np.rint(np.geomspace(1, LONGEST // _RUN, 21)))).astype(int)
_CHOICES = 32 * np.unique(np.rint(np.geomspace(1, LONGEST // 32, 37))).astype(int)
_LEAST_PAIRS = 1000  # On different chromosomes, to measure their r².
_TOLERATED_LOSS = 0.1  # Of the LD score. From 0.03 to 0.4, a sequence was fitted equally well.
_MEASURABLE = 0.08  # As a share of the panel's noise. The pairs can't tell less r² from none.


class Decay(NamedTuple):
    """The mean r² of a population at some distances, which count variants of the panel."""

    distances: list[float]
    linked: list[float]  # The r² at each, less that of variants without LD.
    noise: float  # The mean r² in the panel of variants without LD.

    def at_every_distance(self, most: int) -> np.ndarray:
        """From 1 to ``most``, with 0 beyond the last that was measured."""
        if not self.distances:
            return np.zeros(most)
        return np.interp(np.arange(1, most + 1), self.distances, self.linked, right=0)


def _starts(count: int) -> np.ndarray:
    return _RUN * np.unique(np.linspace(0, count, _SPOTS, endpoint=False).astype(int) // _RUN)


def _runs(count: int) -> Iterator[np.ndarray]:
    """For each spot, its own run and then the runs further on."""
    for start in _starts(count):
        rows = (start + _OFFSETS[:, None] + np.arange(_RUN)).ravel()
        yield rows[rows < count]


def sampled_rows(count: int) -> np.ndarray:
    """The variants that ``sampled_decay`` asks for."""
    return np.unique(np.concatenate(list(_runs(count))))


def sampled_decay(
    chromosomes: np.ndarray, standardised: Callable[[np.ndarray], np.ndarray], samples: int
) -> Decay:
    """``standardised`` gives centred rows of length 1, or 0 if they are constant."""
    squares, pairs = np.zeros((2, LONGEST + 1))
    for rows in _runs(len(chromosomes)):
        x = standardised(rows)
        varies, distance = np.any(x, axis=1), rows - rows[:_RUN, None]
        is_together = chromosomes[rows] == chromosomes[rows[:_RUN], None]
        used = (distance > 0) & is_together & varies & varies[:_RUN, None]
        distance = np.minimum(distance, LONGEST)[used]
        squares += np.bincount(distance, np.square(x[:_RUN] @ x.T)[used], len(squares))
        pairs += np.bincount(distance, minlength=len(pairs))
    # Relatives and ancestry correlate even different chromosomes, and a GWAS corrects for that.
    noise = max(1 / (samples - 1), _between_chromosomes(chromosomes, standardised))
    return _pooled(squares, pairs, noise)


def _between_chromosomes(
    chromosomes: np.ndarray, standardised: Callable[[np.ndarray], np.ndarray]
) -> float:
    """The mean r², or 0 if there are too few pairs."""
    rows = (_starts(len(chromosomes))[:, None] + np.arange(0, _RUN, 4)).ravel()
    rows = rows[rows < len(chromosomes)]
    x = standardised(rows)
    varies = np.any(x, axis=1)
    used = (chromosomes[rows] < chromosomes[rows, None]) & varies & varies[:, None]
    return float(np.square(x @ x.T)[used].mean()) if used.sum() >= _LEAST_PAIRS else 0.0


def decay_in_blocks(blocks: Iterable[np.ndarray]) -> Decay:
    """For matrices from a panel of unknown size, whose noise shows furthest from the diagonal."""
    sums = np.zeros((2, LONGEST + 1))
    for r in blocks:
        for distance in range(1, min(len(r), LONGEST)):
            diagonal = r.diagonal(distance)
            sums[:, distance] += diagonal @ diagonal, len(diagonal)
    squares, pairs = sums[:, ::-1].cumsum(1)
    far = np.searchsorted(pairs, pairs[-1] / 20)
    return _pooled(sums[0], sums[1], min(squares[far] / max(pairs[far], 1), 1 / 500))


def _pooled(squares: np.ndarray, pairs: np.ndarray, noise: float) -> Decay:
    """From the sum of r² and the number of pairs at each distance, starting at 0."""
    seen = np.flatnonzero(pairs)
    # Distances are pooled in ever wider classes, since few pairs lie at any one.
    classes = np.unique(np.rint(2 * np.log(seen)), return_inverse=True)[1]
    counts = np.bincount(classes, pairs[seen])
    middles = np.bincount(classes, seen * pairs[seen]) / counts
    linked = np.bincount(classes, squares[seen]) / counts - noise
    # Summed over thousands of distances, what chance leaves above 0 would pass for much LD.
    is_ended = np.maximum.accumulate((linked < _MEASURABLE * noise) & (middles > _RUN))
    linked = np.where(is_ended, 0, np.maximum(linked, 0))
    return Decay(middles.tolist(), linked.tolist(), float(noise))


def best_window(decay: Decay) -> int:
    linked = decay.at_every_distance(int(max(decay.distances, default=1)))
    kept = taper(np.arange(1, len(linked) + 1) / _CHOICES[:, None])
    errors = (1 - kept) ** 2 @ linked + decay.noise * (kept**2).sum(1)
    # A wide band costs time and memory, so the last few percent are not worth having.
    return int(_CHOICES[np.argmax(errors <= 1.03 * errors.min())])


def shortest_window(decay: Decay) -> int:
    """The shortest that is nearly as good as the best, for where memory is short."""
    linked = decay.at_every_distance(int(max(decay.distances, default=1)))
    lost = (1 - taper(np.arange(1, len(linked) + 1) / _CHOICES[:, None])) ** 2 @ linked
    enough = _CHOICES[lost <= _TOLERATED_LOSS * (1 + 2 * linked.sum()) / 2]
    return min(best_window(decay), int(enough.min(initial=LONGEST)))
