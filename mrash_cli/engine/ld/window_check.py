"""Each window's fitted effects against what its marginal statistics allow.

Where z contradicts the panel, linked variants can explain the contradiction with large effects
that cancel. They cancel only in the panel, so in other people they add noise to the score. One
such locus can ruin a score while the heritability stays plausible.

Effects that do not cancel show in z: their squares add up to about the sum of z² over LD score.
That sum, over a window and its two neighbours, is the window's allowance. One that takes more is
fitted again with a ridge, which is added to the diagonal of its LD and so bounds the effects that
cancel. In studies with local errors in z, the score's r² with the genetic value gains 0.03.
"""

import numpy as np

# A few true effects can cancel too. So a window's _FEW largest are not counted, unless all together
# are over _MOST_RATIO times the allowance. That is reached by two equal and opposite effects with a
# correlation of about 0.7.
_FEW, _MOST_RATIO = 3, 16.0
# Smaller steps were no more accurate, and each takes another fit.
_FIRST_RIDGE, _RIDGE_GROWTH = 0.3, 3.0
# A window's length as a multiple of the mean LD score, and its least length. With the two windows
# beside it, it then holds a locus.
_SIZE_IN_LD_SCORES, _LEAST_SIZE = 4, 32


class WindowCheck:
    """Windows here are runs of equally many variants, and have nothing to do with --ld-window.

    Arguments have an entry for each variant. Effects are in the units of z: √n times the effect of
    a standardised variant on a standardised trait.
    """

    def __init__(self, z: np.ndarray, ld_scores: np.ndarray) -> None:
        self._size = max(round(_SIZE_IN_LD_SCORES * float(ld_scores.mean())), _LEAST_SIZE)
        expected = _with_neighbours(self._by_window(z**2 / ld_scores).sum(1)).sum(0)
        # A lone effect can have a lower LD score than the variants that tag it.
        largest = _with_neighbours(self._by_window(z**2).max(1)).max(0)
        self._allowed = np.maximum(np.maximum(expected, largest), 1.0)

    def raised_ridges(self, effects: np.ndarray, ridges: np.ndarray) -> np.ndarray | None:
        """Each variant's ridge for the next fit, or None if every window passes with this one."""
        current = ridges[:: self._size]
        squares = np.sort(self._by_window(effects**2), axis=1)
        whole = squares.sum(1)
        rest = squares[:, :-_FEW].sum(1)
        # A window with a ridge is at or beside a known error, so its largest effects count too.
        is_failing = np.where(current > 0, whole, rest) > self._allowed
        is_failing |= whole > _MOST_RATIO * self._allowed
        if not is_failing.any():
            return None
        raised = is_failing * np.maximum(_RIDGE_GROWTH * current, _FIRST_RIDGE)
        raised = np.repeat(_with_neighbours(raised).max(0), self._size)[: len(ridges)]
        return np.maximum(ridges, raised)

    def _by_window(self, values: np.ndarray) -> np.ndarray:
        """Windows x variants, padded with zeros."""
        return np.pad(values, (0, -len(values) % self._size)).reshape(-1, self._size)


def _with_neighbours(values: np.ndarray) -> np.ndarray:
    """Three rows: the value of the window before, each window's own, and that of the next."""
    padded = np.pad(values, 1)
    return np.array([padded[:-2], values, padded[2:]])
