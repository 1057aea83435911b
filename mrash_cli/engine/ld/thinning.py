"""Keeping a band within a limit of memory, however many variants there are and however dense.

A band grows with the square of a panel's density. Cutting it short loses LD, while most variants
in sequence data nearly repeat a neighbour and add little. So beyond a point, only tags are kept:
variants that stand for their neighbours in strong LD.
"""

from collections.abc import Callable

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.kernels.band_products import ONE, WIDTH_UNIT, find_tagged
from mrash_cli.engine.ld.band import Window, correlate, empty_band
from mrash_cli.engine.ld.decay import Decay, best_window, shortest_window
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.slices import split_by_size

SOLVER_BYTES, CHAIN_BYTES = 800, 400  # For each variant, beside the band.
# The thresholds of r² between a variant and its tag, which are tried in turn.
LEVELS = (0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2)
_NEIGHBOURS = 512  # Among which a tag is sought. In sequence data, 4,096 found only 3% more.
_ROWS_AT_ONCE = 1 << 16  # Variants whose LD is held at once, to bound the memory.


def affordable_window(places: np.ndarray, chromosomes: np.ndarray) -> float:
    """The longest window whose band, with the solver, fits in ``sizes.MAX_LD_BYTES``.

    For each variant, ``places`` has its index in the panel and ``chromosomes`` a number. It is
    infinite if whole chromosomes fit.
    """
    band_bytes = int(sizes.MAX_LD_BYTES / len(places) - SOLVER_BYTES - CHAIN_BYTES)
    width = band_bytes // 2 // WIDTH_UNIT * WIDTH_UNIT
    if width <= 0:
        return 0
    spans = (places[width:] - places[:-width])[chromosomes[width:] == chromosomes[:-width]]
    return float(spans.min()) if len(spans) else np.inf


def chosen_window(decay: Decay, places: np.ndarray, chromosomes: np.ndarray) -> int:
    """The best window, shortened to what is affordable but never below ``shortest_window``."""
    longest = max(affordable_window(places, chromosomes), shortest_window(decay))
    return int(min(best_window(decay), longest))


def tagged_at_each_level(
    chromosomes: np.ndarray,
    priority: np.ndarray,
    standardised: Callable[[slice], np.ndarray],
    samples: int,
    team: Team,
) -> np.ndarray:
    """``LEVELS`` x variants: True for those that are left out in favour of a neighbour.

    Of two whose r² reaches the level, the one of higher ``priority`` stays, or else the first.
    ``standardised`` gives some variants' genotypes, as centred rows of length 1.
    """
    count = len(chromosomes)
    is_tagged = np.zeros((len(LEVELS), count), bool)
    window = Window(np.arange(count), None)
    for part in split_by_size(count, _ROWS_AT_ONCE):
        band = empty_band(part.stop - part.start, _NEIGHBOURS)
        correlate(band, window, part, standardised, samples, team)

        def mark(level: int, band: np.ndarray = band, part: slice = part) -> None:
            least = ONE * LEVELS[level] ** 0.5
            find_tagged(band, least, chromosomes[part], priority[part], is_tagged[level, part])

        team.map(mark, range(len(LEVELS)))
    return is_tagged
