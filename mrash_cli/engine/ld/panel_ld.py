"""The LD that a fit works with, and what its errors do to the statistics and to the weights.

A panel's correlations have sampling errors, and the taper leaves out some true LD. Either lets a
little of each effect into the z of other variants. That is noise which grows with the signal
nearby, and so with the size of the study.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.banded import BandedDesign
from mrash_cli.engine.kernels.band_products import ONE, add_squares, looked_up_form
from mrash_cli.engine.ld.band import Window
from mrash_cli.engine.ld.decay import LONGEST, Decay
from mrash_cli.engine.ld.shrinkage import LdShrinkage
from mrash_cli.engine.parallel import Team

_SAMPLED_VALUES = 1 << 22
# Of the LD score within the band. More error than that would leave no signal standing out.
_MOST_NOISE = 0.5
_LEAST_WEAK = 0.2  # The least trust in weak LD that is ever learned, too.
_CALIBRATIONS = (0.3, 1.1)  # Beyond these, the panel's own variance of a score is in error.


class Chromosome(NamedTuple):
    """A run of a band's rows that has no LD with the rest."""

    part: slice
    window: Window
    decay: Decay


class ScoreVariance(NamedTuple):
    variance: float  # Under the panel's LD, as it was before it was tapered and shrunk.
    calibration: float  # The variance under the LD of the fit, over that.
    top_share: float  # The largest share of the variance that one variant tags.


class PanelLd:
    """A band from a panel of so many ``samples``. It is taken as it is until ``shrink``."""

    def __init__(
        self, band: np.ndarray, chromosomes: list[Chromosome], samples: int, team: Team
    ) -> None:
        self.band, self.chromosomes, self.samples, self.team = band, chromosomes, samples, team
        self.count, self.ld_shrinkage = chromosomes[-1].part.stop, LdShrinkage(1.0)
        self.ld_scores = np.concatenate(team.map(self._ld_scores, chromosomes))

    def shrink(self, ld_shrinkage: LdShrinkage) -> None:
        """This changes the band in place, and so can be done only once."""
        ld_shrinkage.reshape(self.band, self.team)
        self.ld_shrinkage = ld_shrinkage

    def _ld_scores(self, own: Chromosome) -> np.ndarray:
        """Each variant's sum of r² in the population with all others of the band, and itself."""
        rows = self.band[own.part]
        sums = np.zeros(len(rows) + rows.shape[1], np.int64)
        add_squares(rows, sums)
        return 1 + np.maximum(sums[: len(rows)] / ONE**2 - self._chance(own), 0) + self._lost(own)

    def true_share_of_weak_ld(self) -> float:
        """The share of the weak correlations' sum of squares that is not the panel's chance.

        Multiplying them by it gives the least squared error. It is low where a band is wider than
        the panel has samples. Such a band has dependencies that no short window shows.
        """
        r = self._sampled_rows() / np.float32(ONE)
        squares = 2 * float(np.square(r - r**3).sum(dtype=np.float64)) / len(r)
        chance = sum(self._chance(own).sum() for own in self.chromosomes) / self.count
        return float(np.clip(1 - chance / squares, _LEAST_WEAK, 1)) if squares > 0 else 1.0

    def _chance(self, own: Chromosome) -> np.ndarray:
        """Each variant's sum of r² in the band, if none were linked."""
        kept, _ = self._by_distance(own)
        return _sum_over_others(own.window, kept**2 / self.samples)

    def _lost(self, own: Chromosome) -> np.ndarray:
        """What the taper takes from each variant's LD score."""
        kept, linked = self._by_distance(own)
        return _sum_over_others(own.window, (1 - kept**2) * linked)

    def _sampled_rows(self) -> np.ndarray:
        return self.band[: self.count : 1 + self.band.size // _SAMPLED_VALUES]

    def noise(self, z: np.ndarray) -> np.ndarray:
        """The variance of each z given the effects, which would be 1 with the study's own LD.

        Each squared effect adds to it, times the expected squared error of LD at that distance.
        """
        squared_effects, shrinkage = (z**2 - 1) / self.ld_scores, self._squared_shrinkage()

        def noise(own: Chromosome) -> np.ndarray:
            kept, linked = self._by_distance(own)
            # A panel that is trusted less errs by more than chance, which is a part of that error.
            chance = self._chance(own).mean()
            factor = np.hypot(chance, shrinkage) / chance if chance > 1e-12 else 1.0
            errors = factor * kept**2 / self.samples + (1 - kept) ** 2 * linked
            kept_score = np.mean(self.ld_scores[own.part] - self._lost(own))
            errors /= max(
                _sum_over_others(own.window, errors).mean() / (_MOST_NOISE * kept_score), 1
            )
            return 1 + np.maximum(_sum_nearby(own.window, squared_effects[own.part], errors), 0)

        return np.concatenate(self.team.map(noise, self.chromosomes))

    def _by_distance(self, own: Chromosome) -> tuple[np.ndarray, np.ndarray]:
        """The taper and the population's r², at distances from 1."""
        span = max(int(np.ptp(own.window.places)), 1)
        most = min(span, max(own.window.length or span, LONGEST))
        return own.window.taper_at(np.arange(1, most + 1)), own.decay.at_every_distance(most)

    def _squared_shrinkage(self) -> float:
        """What the trust takes from the correlations of the average variant, squared and summed."""
        rows = self._sampled_rows()
        taken = self.ld_shrinkage.original_values()[rows] - rows * np.float32(
            self.ld_shrinkage.overall / ONE
        )
        return 2 * float(np.square(taken).sum(dtype=np.float64)) / len(rows)

    def score_variance(self, effects: np.ndarray) -> ScoreVariance:
        """For effects of standardised variants.

        Under tapered and shrunk LD, linked variants count one effect more than once. Multiplying
        all effects by the calibration takes that back.
        """
        size = float(np.abs(effects).max())
        if not size:
            return ScoreVariance(0.0, 1.0, 0.0)
        effects, original = effects / size, self.ld_shrinkage.original_values()
        design = BandedDesign(
            self.band, self.ld_shrinkage.overall, np.ones(self.count), 1, self.team
        )
        covariances = design.normal(design.pad_columns(effects)[None])[0, : self.count]
        fitted = max(float(covariances @ effects), 1e-300)

        def between_variants(own: Chromosome) -> float:
            places = own.window.places
            factors = own.window.untapering()
            return looked_up_form(self.band[own.part], original, places, factors, effects[own.part])

        panel = effects @ effects + 2 * sum(self.team.map(between_variants, self.chromosomes))
        calibration = float(np.clip(fitted / panel, *_CALIBRATIONS)) if panel > 0 else 1.0
        top_share = float(np.max(covariances**2)) / fitted
        return ScoreVariance(fitted / calibration * size**2, calibration, top_share)


def _sum_over_others(window: Window, weights: np.ndarray) -> np.ndarray:
    return _sum_nearby(window, np.ones(len(window.places)), weights)


def _sum_nearby(window: Window, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each variant, the sum of the others' values times the weights of their distances."""
    places = window.places - window.places[0]
    line, kernel = np.bincount(places, values), np.concatenate([weights[::-1], [0], weights])
    size = 1 << (len(line) + len(kernel)).bit_length()
    sums = np.fft.irfft(np.fft.rfft(line, size) * np.fft.rfft(kernel, size), size)
    return sums[len(weights) + places]
