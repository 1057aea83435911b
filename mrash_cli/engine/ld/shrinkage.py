"""How far a panel's LD must be shrunk to describe a study. The outputs call the factors "trust".

A panel errs most in its weak correlations, so those can be shrunk more than the rest. The factors
are those under which z is likeliest in a sample of windows, where z has the covariance s(R + gR²):
R is the shrunk LD, s a scale, and g the variance of the effects relative to the noise. Wrong signs
would pass for a poor panel, so they are put right.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.eigen import decompose
from mrash_cli.engine.kernels.band_products import ONE
from mrash_cli.engine.ld import sign_check
from mrash_cli.engine.ld.band import dense
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.slices import split_by_size

MAX_FACTOR = 0.99  # It leaves every eigenvalue above 0.01, which bounds the effects.
_WINDOWS, _WINDOW_SIZE = 32, 128  # The sample: enough pairs to tell the factors, in half a second.
# The values that are tried. Shrinking weak LD gains 0.003 of r² with a panel of a drifted
# population. The overall factor goes beyond its limit: under tight LD, stopping there would look
# like a fault of the panel.
WEAK_FACTORS = (0.85, 0.7, 0.55, 0.4, 0.2)
_OVERALL_FACTORS = 1 - np.geomspace(0.001, 0.95, 61)
_EFFECT_VARIANCES = np.append(0, np.geomspace(0.03, 100, 8)).astype(np.float32)
_LEAST_GAIN = 6.0  # In deviance, for one shrinkage to be clearly likelier: p is about 0.01.
_ROUNDS = 3  # Of putting signs right. With one, a few wrong signs make the whole panel look poor.
# For ``agreement``: the |r| of a strong pair, and the variants with such a pair that it needs.
_STRONG, _ENOUGH_PAIRS = 0.6, 200

Spectra = list[tuple[np.ndarray, np.ndarray]]  # Each window's eigenvalues and eigenvectors.


class LdShrinkage(NamedTuple):
    """A correlation r counts as overall · (weak · r + (1 - weak) · r³).

    The diagonal stays 1. This keeps LD positive semi-definite, since sums and entrywise products of
    such matrices are such matrices too.
    """

    overall: float
    weak: float = 1.0
    # Whether each variant lacks its own random set of people, so that a smaller sample size weakens
    # the correlation of z: see ``sign_check.correlations_of_z``.
    by_size: bool = False

    def shrink_weak(self, r: np.ndarray) -> np.ndarray:
        """weak · r + (1 - weak) · r³. ``BandedDesign`` applies ``overall``."""
        return r * (np.float32(self.weak) + np.float32(1 - self.weak) * r * r)

    def shrink_weak_in_band(self, band: np.ndarray, team: Team) -> None:
        def work(part: slice) -> None:
            band[part] = np.rint(ONE * self.shrink_weak(band[part] / np.float32(ONE)))

        if self.weak < 1:
            team.map(work, split_by_size(len(band), max(1, (1 << 17) // band.shape[1])))

    def original_values(self) -> np.ndarray:
        """A table that undoes ``shrink_weak``: indexed by a band's int16 entry, it gives r."""
        r = np.arange(-ONE, ONE + 1) / ONE
        values = np.arange(1 << 16, dtype=np.uint16).view(np.int16) / ONE
        return np.interp(values, self.shrink_weak(r), r).astype(np.float32)


class SampledWindows:
    """Runs of variants from all over a band, each with its dense LD, to learn the shrinkage from.

    For each variant, ``z`` has its z and ``shares`` its sample size as a share of the full study's.
    """

    def __init__(self, band: np.ndarray, z: np.ndarray, shares: np.ndarray, team: Team) -> None:
        runs = split_by_size(len(z), _WINDOW_SIZE)
        chosen = np.unique(np.linspace(0, len(runs) - 1, _WINDOWS).astype(int))
        parts = [runs[k] for k in chosen]
        self._matrices = [dense(band, part) for part in parts]
        self._z = [z[part] for part in parts]
        self._shares = [shares[part] for part in parts]
        self._has_unequal_n = bool(shares.min() < 1)
        self._team = team

    def agreement(self) -> float | None:
        """The correlation of z between variants in strong LD, as a share of what r predicts.

        Over such pairs it is Σ r z_i z_j / Σ r² (z_i² + z_j²) / 2, which is near 1 if the panel
        fits. None if there are too few pairs to tell.
        """
        found = expected = pairs = 0.0
        for z, r in zip(self._z, self._matrices, strict=True):
            clipped = np.clip(z, -3, 3)  # So that no one locus decides it.
            strong = np.triu(r * (np.abs(r) > _STRONG), 1)
            found += clipped @ strong @ clipped
            expected += (strong**2 * (clipped**2 + clipped[:, None] ** 2)).sum() / 2
            pairs += np.count_nonzero(strong.any(1))
        return float(found / expected) if pairs >= _ENOUGH_PAIRS and expected else None

    def learn(self, overall: float | None) -> tuple[LdShrinkage, float]:
        """The shrinkage, unless ``overall`` gives it, and the share of signs that are wrong."""
        candidates = [LdShrinkage(1.0)]
        if self._has_unequal_n:
            candidates.append(LdShrinkage(1.0, by_size=True))
        all_spectra = [self._spectra(candidate) for candidate in candidates]
        z = self._z
        wrong_share = sign_check.FIRST_WRONG_SHARE
        for _ in range(_ROUNDS):
            fits = [self._likeliest(spectra, z) for spectra in all_spectra]
            # ``by_size`` holds unless it is clearly less likely: the windows may have missed the
            # few variants of low N.
            deviances = [deviance for deviance, _ in fits]
            by_size = self._has_unequal_n and deviances[1] < deviances[0] + _LEAST_GAIN
            best = 1 if by_size else 0
            z, wrong_share, has_errors = self._corrected(
                all_spectra[best], fits[best][1], wrong_share
            )
            if not has_errors:
                break
        if overall is not None:
            return candidates[best]._replace(overall=overall), wrong_share
        return self._with_weak_factor(candidates[best], all_spectra[best], z), wrong_share

    def _with_weak_factor(
        self, start: LdShrinkage, spectra: Spectra, z: list[np.ndarray]
    ) -> LdShrinkage:
        """Shrink weak LD step by step, for as long as z grows likelier."""
        least_deviance, overall = self._likeliest(spectra, z)
        best = start._replace(overall=overall)
        for weak in WEAK_FACTORS:
            deviance, overall = self._likeliest(self._spectra(best._replace(weak=weak)), z)
            if deviance > least_deviance - _LEAST_GAIN:
                break
            least_deviance = deviance
            best = best._replace(overall=overall, weak=weak)
        return best

    def _spectra(self, shrinkage: LdShrinkage) -> Spectra:
        """Each window's eigenvalues and eigenvectors, with all shrinkage but ``overall``."""

        def spectrum(number: int) -> tuple[np.ndarray, np.ndarray]:
            r = shrinkage.shrink_weak(self._matrices[number])
            if shrinkage.by_size:
                r = sign_check.correlations_of_z(r, self._shares[number])
            return decompose(r)

        return self._team.map(spectrum, range(len(self._matrices)))

    def _likeliest(self, spectra: Spectra, zs: list[np.ndarray]) -> tuple[float, float]:
        """The least deviance (-2 log likelihood) of the windows' z, and its overall factor.

        Each window has its own s, which is solved for, and its own g, from ``_EFFECT_VARIANCES``.
        """
        deviance = np.zeros(len(_OVERALL_FACTORS))
        for z, (eigenvalues, vectors) in zip(zs, spectra, strict=True):
            # Factors x effect variances x eigenvalues.
            shrunk = (1 + _OVERALL_FACTORS[:, None, None] * (eigenvalues - 1)).astype(np.float32)
            variances = shrunk * (1 + _EFFECT_VARIANCES[:, None] * shrunk)
            scale = (1 / variances) @ ((z @ vectors) ** 2).astype(np.float32) / len(z) + 1e-12
            deviance += (len(z) * np.log(scale) + np.log(variances).sum(2)).min(1)
        # Of values that fit about as well, the highest: a panel without LD needs no shrinking.
        likeliest = float(_OVERALL_FACTORS[np.argmax(deviance < deviance.min() + 1)])
        return float(deviance.min()), min(likeliest, MAX_FACTOR)

    def _corrected(
        self, spectra: Spectra, overall: float, wrong_share: float
    ) -> tuple[list[np.ndarray], float, bool]:
        """Each window's corrected z, the new share of wrong signs, and whether any z changed.

        A wrong sign is reversed, and an outlying z is replaced by what its neighbours predict.
        """
        corrected, log_ratios = [], []
        has_errors = False
        for z, (eigenvalues, vectors) in zip(self._z, spectra, strict=True):
            precision = (vectors / (1 + overall * (eigenvalues - 1))) @ vectors.T
            status, expected, log_ratio = sign_check.check_window(precision, z, wrong_share)
            corrected.append(np.choose(status, [z, -z, expected]))
            log_ratios.append(log_ratio)
            has_errors |= bool(status.any())
        return corrected, sign_check.share_of_wrong_signs(np.concatenate(log_ratios)), has_errors
