"""How far a panel's LD can be trusted to describe a study.

A panel errs most in its weak and distant correlations, so those can be trusted less than the rest.
The trust is that under which z is likeliest in a sample of windows, where z has the covariance
s(R + gR²): noise, and effects of variance g.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.kernels.band_products import ONE
from mrash_cli.engine.kernels.team import Team, split
from mrash_cli.engine.ld import neighbours
from mrash_cli.engine.ld.band import dense, taper

MOST = 0.99  # Leaves every eigenvalue above 0.01, which bounds the effects.
_SIZE, _WINDOWS = 128, 48
_OVERALL = 1 - np.geomspace(1 - MOST, 0.95, 41)
_WEAK = (1.0, 0.75, 0.55, 0.35, 0.15)
_REACHES = (0, 2 / 3, 0.4, 1 / 4)  # As shares of the band's width.
_LEAST_GAIN = 6.0  # In deviance, for trust to be lowered by a step.
_SIGNALS = np.append(0, np.geomspace(0.03, 100, 8))
_STRONG, _ENOUGH_PAIRS = 0.6, 200
_ROUNDS = 3  # Of putting signs right.

Spectra = list[tuple[np.ndarray, np.ndarray]]


class Trust(NamedTuple):
    """A correlation r counts as overall · (weak · r + (1 - weak) · r³), tapered over ``reach``.

    Sums and entrywise products of positive semi-definite matrices are such matrices too.
    """

    overall: float
    weak: float = 1.0
    reach: int = 0  # 0 for no further taper.
    by_size: bool = False  # Whether variants with fewer samples have them from different people.

    def factors(self, r: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """All but ``overall``, which the fit applies."""
        factors = np.float32(self.weak) + np.float32(1 - self.weak) * r * r
        if self.reach:
            factors *= taper(np.arange(distances.max() + 1) / self.reach).astype(np.float32)[
                distances
            ]
        return factors

    def reshape(self, band: np.ndarray, team: Team) -> None:
        def work(part: slice) -> None:
            rows, distances = band[part], np.arange(1, band.shape[1] + 1)
            rows[:] = np.rint(rows * self.factors(rows / np.float32(ONE), distances))

        if self.weak < 1 or self.reach:
            team.map(work, split(len(band), -(-band.size // (1 << 17))))


class Windows:
    """Runs of variants from all over a band. Every other one is thinned, to span distant LD."""

    def __init__(self, band: np.ndarray, z: np.ndarray, shares: np.ndarray, team: Team) -> None:
        """``shares`` are those of the study's samples that each variant has."""
        self._width, self._team, count = band.shape[1], team, len(z)
        self._are_uneven = bool(np.mean(shares < 0.95) > 0.02)
        self._steps, self._matrices, self._z, self._shares = [], [], [], []
        windows = min(_WINDOWS, -(-count // _SIZE))
        for number in range(windows):
            step = 1 + number % 2 * min(self._width // 256, count // (2 * _SIZE))
            start = number * max(count - step * _SIZE, 0) // max(windows - 1, 1)
            part = slice(start, min(start + step * _SIZE, count), step)
            self._steps.append(step)
            self._matrices.append(dense(band, part))
            self._z.append(z[part])
            self._shares.append(shares[part])

    def agreement(self) -> float | None:
        """The correlation of z between variants in strong LD, as a share of what r predicts.

        None if there are too few such pairs to tell.
        """
        found = expected = pairs = 0.0
        for z, r in zip(self._z, self._matrices, strict=True):
            own, strong = np.clip(z, -3, 3), np.triu(r * (np.abs(r) > _STRONG), 1)
            found += own @ strong @ own
            expected += (strong**2 * (own**2 + own[:, None] ** 2)).sum() / 2
            pairs += np.count_nonzero(strong.any(1))
        return float(found / expected) if pairs >= _ENOUGH_PAIRS and expected else None

    def learn(self, overall: float | None) -> tuple[Trust, float]:
        """The trust, unless it is given, and the share of signs that are wrong."""
        starts = [Trust(1.0, by_size=by_size) for by_size in {False, self._are_uneven}]
        tried = [(start, self._spectra(start)) for start in starts]
        z, share = self._z, neighbours.FIRST_SHARE
        for _ in range(_ROUNDS):
            fits = [(*self._likeliest(own, z), start, own) for start, own in tried]
            _, likeliest, best, spectra = min(fits, key=lambda fit: fit[0])
            z, share, has_errors = self._corrected(spectra, likeliest, share)
            if not has_errors:
                break
        if overall is not None:
            return Trust(overall), share
        return self._lowered(best, spectra, z), share

    def _lowered(self, best: Trust, spectra: Spectra, z: list[np.ndarray]) -> Trust:
        """Doubt weak LD and distant LD by turns, for as long as z grows likelier."""
        least, overall = self._likeliest(spectra, z)
        best, steps, open_ways = best._replace(overall=overall), [0, 0], [0, 1]
        while open_ways:
            way = open_ways.pop(0)
            weak, reach = (step + (k == way) for k, step in enumerate(steps))
            if weak < len(_WEAK) and reach < len(_REACHES):
                tried = best._replace(weak=_WEAK[weak], reach=round(_REACHES[reach] * self._width))
                deviance, overall = self._likeliest(self._spectra(tried), z)
                if deviance < least - _LEAST_GAIN:
                    least, best, steps = deviance, tried._replace(overall=overall), [weak, reach]
                    open_ways.append(way)
        return best

    def _spectra(self, trust: Trust) -> Spectra:
        def spectrum(number: int) -> tuple[np.ndarray, np.ndarray]:
            r = self._matrices[number]
            places = np.arange(len(r)) * self._steps[number]
            r = r * trust.factors(r, np.abs(places - places[:, None]))
            return decompose(neighbours.in_shares(r, self._shares[number]) if trust.by_size else r)

        return self._team.map(spectrum, range(len(self._matrices)))

    def _likeliest(self, spectra: Spectra, zs: list[np.ndarray]) -> tuple[float, float]:
        """The least deviance, and the overall trust that has it."""
        deviance = np.zeros(len(_OVERALL))
        for z, (eigenvalues, vectors) in zip(zs, spectra, strict=True):
            shrunk = 1 + _OVERALL[:, None, None] * (eigenvalues - 1)
            variances = shrunk * (1 + _SIGNALS[:, None] * shrunk)
            scale = np.mean((z @ vectors) ** 2 / variances, axis=2) + 1e-12
            deviance += (len(z) * np.log(scale) + np.log(variances).sum(2)).min(1)
        # Of values that fit about as well, the highest: a panel without LD needs no doubting.
        return float(deviance.min()), float(_OVERALL[np.argmax(deviance < deviance.min() + 1)])

    def _corrected(
        self, spectra: Spectra, overall: float, share: float
    ) -> tuple[list[np.ndarray], float, bool]:
        corrected, log_ratios, has_errors = [], [], False
        for z, (eigenvalues, vectors) in zip(self._z, spectra, strict=True):
            precision = (vectors / (1 + overall * (eigenvalues - 1))) @ vectors.T
            fate, expected, log_ratio = neighbours.judge_window(precision, z, share)
            corrected.append(np.choose(fate, [z, -z, expected]))
            log_ratios.append(log_ratio)
            has_errors |= bool(fate.any())
        return corrected, neighbours.share_of_wrong_signs(np.concatenate(log_ratios)), has_errors
