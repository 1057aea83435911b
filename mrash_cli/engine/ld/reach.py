"""How far LD is worth following.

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


class Decay(NamedTuple):
    """For each distance in variants, from 0: the sum of r² over some pairs, and their number."""

    squares: np.ndarray
    pairs: np.ndarray
    noise: float  # The mean r² of variants without LD.


def _runs(count: int) -> Iterator[np.ndarray]:
    """For each spot, its own run and then the runs further on."""
    for start in np.unique(np.linspace(0, count, _SPOTS, endpoint=False).astype(int) // _RUN):
        rows = (start * _RUN + _OFFSETS[:, None] + np.arange(_RUN)).ravel()
        yield rows[rows < count]


def sampled_rows(count: int) -> np.ndarray:
    """The variants that ``sampled_decay`` asks for."""
    return np.unique(np.concatenate(list(_runs(count))))


def sampled_decay(
    chromosomes: np.ndarray, standardised: Callable[[np.ndarray], np.ndarray], samples: int
) -> Decay:
    """``standardised`` gives centred rows of length 1, or 0 if they are constant."""
    sums, floor = np.zeros((2, LONGEST + 2)), 1 / (samples - 1)
    for rows in _runs(len(chromosomes)):
        x = standardised(rows)
        varies, distance = np.any(x, axis=1), rows - rows[:_RUN, None]
        is_apart = chromosomes[rows] != chromosomes[rows[:_RUN], None]
        used = (distance > 0) & varies & varies[:_RUN, None]
        distance = np.where(is_apart, LONGEST + 1, np.minimum(distance, LONGEST))[used]
        for total, values in zip(sums, (np.square(x[:_RUN] @ x.T)[used], None), strict=True):
            total += np.bincount(distance, values, len(total))
    # Relatives and ancestry correlate even different chromosomes, and a GWAS corrects for that.
    squares, pairs = sums[:, -1]
    return Decay(sums[0, :-1], sums[1, :-1], max(floor, squares / pairs if pairs >= 1000 else 0.0))


def decay_in_blocks(blocks: Iterable[np.ndarray]) -> Decay:
    """For matrices from a panel of unknown size, whose noise shows furthest from the diagonal."""
    sums = np.zeros((2, LONGEST + 1))
    for r in blocks:
        for distance in range(1, min(len(r), LONGEST)):
            diagonal = r.diagonal(distance)
            sums[:, distance] += diagonal @ diagonal, len(diagonal)
    squares, pairs = sums[:, ::-1].cumsum(1)
    far = np.searchsorted(pairs, pairs[-1] / 20)
    return Decay(sums[0], sums[1], min(squares[far] / max(pairs[far], 1), 1 / 500))


def best_reach(decay: Decay, most: int) -> int:
    seen = np.flatnonzero(decay.pairs)
    if not len(seen):
        return int(_CHOICES[0])
    # Distances are pooled in ever wider classes, since few pairs lie at any one.
    classes = np.unique(np.rint(4 * np.log(seen)), return_inverse=True)[1]
    pairs, squares, middles = (
        np.bincount(classes, v)
        for v in (decay.pairs[seen], decay.squares[seen], (seen * decay.pairs[seen]))
    )
    distances = np.arange(1, seen[-1] + 1)
    linked = np.interp(distances, middles / pairs, np.maximum(squares / pairs - decay.noise, 0))
    choices = np.append(_CHOICES[most > _CHOICES], min(most, LONGEST))
    kept = taper(distances / choices[:, None])
    errors = (1 - kept) ** 2 @ linked + decay.noise * (kept**2).sum(1)
    # A wide band costs time and memory, so the last few percent are not worth having.
    return int(choices[np.argmax(errors <= 1.03 * errors.min())])
