"""Products with banded LD. Row j of a band holds r with variants j + 1, j + 2 and so on.

The correlations are 16-bit integers, and results are in those units unless it says otherwise.
"""

import numpy as np

from mrash_cli.engine.kernels.jit import kernel
from mrash_cli.engine.kernels.simd import LANES, fma, load, load_as_floats, splat, store, total

ONE = 32767  # A correlation of 1.
WIDTH_UNIT = 4 * LANES  # A band's width is a multiple of this.


@kernel
def gather_later(band: np.ndarray, first: int, values: np.ndarray, out: np.ndarray) -> None:
    """With j = ``first`` + i, set out[i] to the sum over k > j of r_jk values[k].

    ``values`` is in float32, and must reach a band's width past the last variant.
    """
    width = band.shape[1]
    for j in range(len(out)):
        row, at = (first + j) * width, first + j + 1
        s0 = s1 = s2 = s3 = splat(np.float32(0))
        for k in range(0, width, WIDTH_UNIT):
            s0 = fma(load_as_floats(band, row + k), load(values, at + k), s0)
            s1 = fma(load_as_floats(band, row + k + 8), load(values, at + k + 8), s1)
            s2 = fma(load_as_floats(band, row + k + 16), load(values, at + k + 16), s2)
            s3 = fma(load_as_floats(band, row + k + 24), load(values, at + k + 24), s3)
        out[j] = total(s0 + s1 + (s2 + s3))


@kernel
def scatter_later(
    band: np.ndarray, first: int, weights: np.ndarray, workspace: np.ndarray, out: np.ndarray
) -> None:
    """With j = ``first`` + i, add r_jk weights[i] to out[k], for every k > j.

    The sums are made in ``workspace``, in float32, and then added to ``out`` once.
    """
    width, span = band.shape[1], len(weights) + band.shape[1]
    for k in range(span):
        workspace[k] = 0
    # Rows a vector apart in turn: a load that straddles two recent stores would stall.
    for lane in range(LANES):
        for j in range(lane, len(weights), LANES):
            if weights[j]:
                row, weight = (first + j) * width, splat(weights[j])
                for k in range(0, width, LANES):
                    r = load_as_floats(band, row + k)
                    store(workspace, j + k, fma(r, weight, load(workspace, j + k)))
    later = out[first + 1 :]
    for k in range(span - 1):
        later[k] += workspace[k]


@kernel
def scatter_blocks(
    band: np.ndarray, weights: np.ndarray, workspace: np.ndarray, out: np.ndarray
) -> None:
    """``scatter_later`` for all rows. ``weights`` has a row for each block."""
    for block in range(len(weights)):
        scatter_later(band, block * weights.shape[1], weights[block], workspace, out)


@kernel
def add_squares(band: np.ndarray, sums: np.ndarray) -> None:
    """Add the square of each 16-bit correlation to the 64-bit sums of both of its variants."""
    for j in range(len(band)):
        row, later, own = band[j], sums[j + 1 :], np.int64(0)
        for k in range(len(row)):
            square = np.int32(row[k]) * np.int32(row[k])
            own += square
            later[k] += square
        sums[j] += own


@kernel
def looked_up_form(
    band: np.ndarray, table: np.ndarray, places: np.ndarray, factors: np.ndarray, values: np.ndarray
) -> float:
    """Half of a quadratic form, without its diagonal.

    It is the sum over pairs j < k of values[j] values[k] r_jk factors[places[k] - places[j]], where
    r_jk is ``table`` at their entry of the band. The table can undo shrinkage, and the factors a
    taper.
    """
    whole = 0.0
    for j in range(len(band)):
        own = 0.0
        for k in range(min(band.shape[1], len(band) - j - 1)):
            distance = min(places[j + 1 + k] - places[j], len(factors) - 1)
            own += table[np.uint16(band[j, k])] * factors[distance] * values[j + 1 + k]
        whole += own * values[j]
    return whole


@kernel
def find_tagged(
    band: np.ndarray,
    least: float,
    chromosomes: np.ndarray,
    priority: np.ndarray,
    is_tagged: np.ndarray,
) -> None:
    """Prune for LD: set ``is_tagged`` for the variants that a neighbour can stand for.

    Of each two unmarked variants whose 16-bit |r| is at least ``least``, the one of lower
    ``priority`` is marked. The other is its tag.
    """
    for j in range(len(is_tagged)):
        for k in range(min(band.shape[1], len(is_tagged) - j - 1)):
            other = j + 1 + k
            if is_tagged[j] or chromosomes[other] != chromosomes[j]:
                break
            if abs(band[j, k]) >= least and not is_tagged[other]:
                is_tagged[j if priority[other] > priority[j] else other] = True
