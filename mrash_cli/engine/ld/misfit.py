"""What the errors of a panel do to a fit, even once it is trusted no more than it deserves.

Each error in r lets a little of a neighbour's effect into z. That is noise which grows with the
signal nearby, and so with the size of the study. And LD that was shrunk lets linked variants count
one effect more than once, which a single factor for all effects takes back.
"""

import numpy as np

from mrash_cli.engine.kernels.band_products import ONE, gather_later
from mrash_cli.engine.kernels.team import split

KEPT_ROWS = 1 << 15
_STRETCH = 512
_TAPER_SQUARES = 0.293  # The mean square of the taper.
_MOST_NOISE = 0.5  # The share of the excess of z² that may be put down to errors.
_USUAL_SAMPLES = 500  # For a panel that does not say.


class Misfit:
    """Keeps stretches of a band as they were before it was reshaped."""

    def __init__(self, band: np.ndarray, count: int, samples: int | None) -> None:
        stretches = split(count, -(-count // _STRETCH))
        self._parts = stretches[:: -(-count // KEPT_ROWS)]
        self._raw = [band[part].copy() for part in self._parts]
        self._samples = samples or _USUAL_SAMPLES

    def noise(self, z: np.ndarray, band: np.ndarray, trust: float) -> np.ndarray:
        """The variance of each z given the effects, which would be 1 with the study's own LD."""
        rows = raw = doubted = 0.0
        for part, own in zip(self._parts, self._raw, strict=True):
            r = own / np.float32(ONE)
            rows, raw = rows + len(r), raw + float(np.vdot(r, r))
            r -= band[part] * np.float32(trust / ONE)
            doubted += float(np.vdot(r, r))
        span = 2 * min(_TAPER_SQUARES * band.shape[1], len(z) / 2)
        chance = span / self._samples
        ld_score = 1 + max(2 * raw / rows - chance, 0)
        # Each is summed over a variant's neighbours. Chance is a part of what was doubted.
        error = float(np.hypot(chance, 2 * doubted / rows))
        excess = _running_mean(_running_mean(z**2 - 1, int(span / 3)), int(span / 3))
        return 1 + min(error / ld_score, _MOST_NOISE) * np.maximum(excess, 0)

    def variance_ratio(self, effects: np.ndarray, band: np.ndarray, trust: float) -> float:
        """Of the score of standardised effects under the trusted LD, to that under the panel's."""
        values = np.zeros(len(band) + band.shape[1], np.float32)
        values[: len(effects)] = effects / (np.abs(effects).max() or 1)
        trusted = raw = 0.0
        for part, rows in zip(self._parts, self._raw, strict=True):
            own = values[part].astype(np.float64)
            trusted += own @ own + 2 * trust * own @ _later(band[part], values[part.start :])
            raw += own @ own + 2 * own @ _later(rows, values[part.start :])
        return float(np.clip(trusted / raw, 0.3, 1)) if raw > 0 else 1.0


def _later(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    out = np.empty(len(rows))
    gather_later(rows, 0, values, out)
    return out / ONE


def _running_mean(values: np.ndarray, half: int) -> np.ndarray:
    sums, places = np.append(0, values.cumsum()), np.arange(len(values))
    low, high = np.maximum(places - half, 0), np.minimum(places + half + 1, len(values))
    return (sums[high] - sums[low]) / (high - low)
