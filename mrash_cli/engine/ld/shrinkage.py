"""How far a panel's LD can be trusted to describe a study.

A panel errs most in its weak correlations, so those can be trusted less than the rest.
The trust is that under which z is likeliest in a sample of windows, where z has the covariance
s(R + gR²): noise, and effects of variance g.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.kernels.band_products import ONE
from mrash_cli.engine.ld import sign_check
from mrash_cli.engine.ld.band import dense
from mrash_cli.engine.parallel import Team, split

MOST = 0.99  # Leaves every eigenvalue above 0.01, which bounds the effects.
_SIZE, _WINDOWS = 128, 32
# The search goes beyond MOST. Under tight LD, stopping there would look like a fault of the panel.
_OVERALL = 1 - np.geomspace(0.001, 0.95, 61)
_WEAK = (0.85, 0.7, 0.55, 0.4, 0.2)
_LEAST_GAIN = 6.0  # In deviance, for trust to be lowered by a step.
_SIGNALS = np.append(0, np.geomspace(0.03, 100, 8)).astype(np.float32)
_STRONG, _ENOUGH_PAIRS = 0.6, 200
_ROUNDS = 3  # Of putting signs right.

Spectra = list[tuple[np.ndarray, np.ndarray]]


class LdShrinkage(NamedTuple):
    """A correlation r counts as overall · (weak · r + (1 - weak) · r³).

    Sums and entrywise products of positive semi-definite matrices are such matrices too.
    """

    overall: float
    weak: float = 1.0
    by_size: bool = False  # Whether variants with fewer samples lack different people.

    def reshaped(self, r: np.ndarray) -> np.ndarray:
        """Without ``overall``, which the fit applies."""
        return r * (np.float32(self.weak) + np.float32(1 - self.weak) * r * r)

    def original_values(self) -> np.ndarray:
        """The correlation that each 16-bit value of a reshaped band came from, indexed by it."""
        r = np.arange(-ONE, ONE + 1) / ONE
        values = np.arange(1 << 16, dtype=np.uint16).view(np.int16) / ONE
        return np.interp(values, self.reshaped(r), r).astype(np.float32)

    def reshape(self, band: np.ndarray, team: Team) -> None:
        def work(part: slice) -> None:
            band[part] = np.rint(ONE * self.reshaped(band[part] / np.float32(ONE)))

        if self.weak < 1:
            team.map(work, split(len(band), -(-band.size // (1 << 17))))


class Windows:
    """Runs of variants from all over a band."""

    def __init__(self, band: np.ndarray, z: np.ndarray, shares: np.ndarray, team: Team) -> None:
        """``shares`` are those of the study's samples that each variant has."""
        runs = split(len(z), -(-len(z) // _SIZE))
        parts = [runs[k] for k in np.unique(np.linspace(0, len(runs) - 1, _WINDOWS).astype(int))]
        self._matrices = [dense(band, part) for part in parts]
        self._z, self._shares = ([values[part] for part in parts] for values in (z, shares))
        self._are_uneven, self._team = bool(np.mean(shares < 0.98) > 0.02), team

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

    def learn(self, overall: float | None) -> tuple[LdShrinkage, float]:
        """The trust, unless it is given, and the share of signs that are wrong."""
        starts = [LdShrinkage(1.0, by_size=by_size) for by_size in {False, self._are_uneven}]
        tried = [(start, self._spectra(start)) for start in starts]
        z, share = self._z, sign_check.FIRST_SHARE
        for _ in range(_ROUNDS):
            fits = [(*self._likeliest(own, z), start, own) for start, own in tried]
            _, likeliest, best, spectra = min(fits, key=lambda fit: fit[0])
            z, share, has_errors = self._corrected(spectra, likeliest, share)
            if not has_errors:
                break
        if overall is not None:
            return LdShrinkage(overall), share
        return self._lowered(best, spectra, z), share

    def _lowered(self, best: LdShrinkage, spectra: Spectra, z: list[np.ndarray]) -> LdShrinkage:
        """Doubt weak LD more and more, for as long as z grows likelier."""
        least, overall = self._likeliest(spectra, z)
        best = best._replace(overall=overall)
        for weak in _WEAK:
            deviance, overall = self._likeliest(self._spectra(best._replace(weak=weak)), z)
            if deviance > least - _LEAST_GAIN:
                break
            least, best = deviance, LdShrinkage(overall, weak, best.by_size)
        return best

    def _spectra(self, trust: LdShrinkage) -> Spectra:
        def spectrum(number: int) -> tuple[np.ndarray, np.ndarray]:
            r = trust.reshaped(self._matrices[number])
            return decompose(sign_check.in_shares(r, self._shares[number]) if trust.by_size else r)

        return self._team.map(spectrum, range(len(self._matrices)))

    def _likeliest(self, spectra: Spectra, zs: list[np.ndarray]) -> tuple[float, float]:
        """The least deviance, and the overall trust that has it."""
        deviance = np.zeros(len(_OVERALL))
        for z, (eigenvalues, vectors) in zip(zs, spectra, strict=True):
            shrunk = (1 + _OVERALL[:, None, None] * (eigenvalues - 1)).astype(np.float32)
            variances = shrunk * (1 + _SIGNALS[:, None] * shrunk)
            scale = (1 / variances) @ ((z @ vectors) ** 2).astype(np.float32) / len(z) + 1e-12
            deviance += (len(z) * np.log(scale) + np.log(variances).sum(2)).min(1)
        # Of values that fit about as well, the highest: a panel without LD needs no doubting.
        likeliest = float(_OVERALL[np.argmax(deviance < deviance.min() + 1)])
        return float(deviance.min()), min(likeliest, MOST)

    def _corrected(
        self, spectra: Spectra, overall: float, share: float
    ) -> tuple[list[np.ndarray], float, bool]:
        corrected, log_ratios, has_errors = [], [], False
        for z, (eigenvalues, vectors) in zip(self._z, spectra, strict=True):
            precision = (vectors / (1 + overall * (eigenvalues - 1))) @ vectors.T
            status, expected, log_ratio = sign_check.check_window(precision, z, share)
            corrected.append(np.choose(status, [z, -z, expected]))
            log_ratios.append(log_ratio)
            has_errors |= bool(status.any())
        return corrected, sign_check.share_of_wrong_signs(np.concatenate(log_ratios)), has_errors
