"""The LD that a fit works with, and what its errors do to the statistics and to the weights.

A panel's correlations have sampling errors, and the taper leaves out some true LD. Either lets a
little of each effect into the z of other variants. That is noise which grows with the signal
nearby, and so with the size of the study. Allowing for it gains 0.02 of r² on average.
"""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.design.banded import BandedDesign
from mrash_cli.engine.kernels.band_products import ONE, add_squares, looked_up_form
from mrash_cli.engine.ld.band import VALUES_AT_ONCE, Window
from mrash_cli.engine.ld.decay import LONGEST, Decay
from mrash_cli.engine.ld.shrinkage import WEAK_FACTORS, LdShrinkage
from mrash_cli.engine.parallel import Team

# The limit of a variant's summed squared errors of LD, as a share of the LD score within the band.
# If a short window leaves out most LD, more would turn all signal into noise.
_MOST_ERROR = 0.5
_CALIBRATION_RANGE = 0.3, 1.1  # Beyond it, the panel's own variance of a score is in error.


class Chromosome(NamedTuple):
    """A run of a band's rows that has no LD with the rest."""

    part: slice  # Its rows.
    window: Window  # Their places in the panel, and the taper's length.
    decay: Decay


class ScoreVariance(NamedTuple):
    variance: float  # Under the panel's LD, as it was before it was tapered and shrunk.
    calibration: float  # The variance under the LD of the fit, over that.
    top_share: float  # The largest r² between the score and one variant, under the fit's LD.


class PanelLd:
    """Tapered correlations from a panel of so many ``samples``, laid out as in ``ld.band``.

    They are not shrunk until ``shrink`` is called. ``ld_scores`` has one for each variant.
    """

    def __init__(
        self, band: np.ndarray, chromosomes: list[Chromosome], samples: int, team: Team
    ) -> None:
        self.band = band
        self.chromosomes = chromosomes
        self.samples = samples
        self.team = team
        self.count = chromosomes[-1].part.stop  # Of variants.
        self.shrinkage = LdShrinkage(1.0)
        self.ld_scores = np.concatenate(team.map(self._ld_scores, chromosomes))

    def shrink(self, shrinkage: LdShrinkage) -> None:
        """Shrink the weak correlations in place, so only once. The overall factor is only kept."""
        shrinkage.shrink_weak_in_band(self.band, self.team)
        self.shrinkage = shrinkage

    def _ld_scores(self, chromosome: Chromosome) -> np.ndarray:
        """Each variant's sum of r² in the population with all others, and with itself."""
        rows = self.band[chromosome.part]
        sums = np.zeros(len(rows) + rows.shape[1], np.int64)
        add_squares(rows, sums)
        in_band = np.maximum(sums[: len(rows)] / ONE**2 - self._by_chance(chromosome), 0)
        return 1 + in_band + self._lost_to_taper(chromosome)

    def true_share_of_weak_ld(self) -> float:
        """The share of the weak correlations' sum of squares that is not the panel's chance.

        The weak part of a correlation is r - r³, which ``LdShrinkage.weak`` multiplies. This share
        is the factor with the least squared error. It is low where a band is wider than the panel
        has samples. Such a band has dependencies that no short window shows, and without this the
        weights come out too large.
        """
        r = self._sampled_rows() / np.float32(ONE)
        squares = 2 * float(np.square(r - r**3).sum(dtype=np.float64)) / len(r)
        if squares <= 0:
            return 1.0
        chance = sum(self._by_chance(each).sum() for each in self.chromosomes) / self.count
        return float(np.clip(1 - chance / squares, min(WEAK_FACTORS), 1))

    def _by_chance(self, chromosome: Chromosome) -> np.ndarray:
        """Each variant's sum of r² in the band, if none were linked."""
        taper, _ = self._by_distance(chromosome)
        return _sum_over_others(chromosome.window, taper**2 / self.samples)

    def _lost_to_taper(self, chromosome: Chromosome) -> np.ndarray:
        """What the taper takes from each variant's LD score."""
        taper, r2 = self._by_distance(chromosome)
        return _sum_over_others(chromosome.window, (1 - taper**2) * r2)

    def _by_distance(self, chromosome: Chromosome) -> tuple[np.ndarray, np.ndarray]:
        """The taper and the population's r², at each distance from 1."""
        window = chromosome.window
        span = max(int(np.ptp(window.places)), 1)
        most = min(span, max(window.length or span, LONGEST))
        return window.taper_at(np.arange(1, most + 1)), chromosome.decay.at_every_distance(most)

    def _sampled_rows(self) -> np.ndarray:
        """Evenly spaced rows of the band, with up to about ``VALUES_AT_ONCE`` entries in all."""
        return self.band[: self.count : 1 + self.band.size // VALUES_AT_ONCE]

    def noise(self, z: np.ndarray) -> np.ndarray:
        """The variance of each z given the effects, which would be 1 with the study's own LD.

        For variant j it is 1 + Σ_k e_jk (z_k² - 1) / LD score_k, over the other variants k. The
        fraction estimates k's squared effect. e is the expected squared error of LD at their
        distance: T² / samples + (1 - T)² r² for the taper T, with the two changes below.
        """
        squared_effects = (z**2 - 1) / self.ld_scores
        squared_shrinkage = self._squared_shrinkage()

        def noise(chromosome: Chromosome) -> np.ndarray:
            part, window, _ = chromosome
            taper, r2 = self._by_distance(chromosome)
            # The need for shrinkage shows errors beyond sampling, so the first term is raised.
            # With a panel of a drifted population, that brings the slope 0.01 closer to 1.
            chance = self._by_chance(chromosome).mean()
            factor = np.hypot(chance, squared_shrinkage) / chance if chance > 1e-12 else 1.0
            errors = factor * taper**2 / self.samples + (1 - taper) ** 2 * r2
            # The errors are then scaled down, if their sum is beyond its limit.
            score_in_band = np.mean(self.ld_scores[part] - self._lost_to_taper(chromosome))
            errors /= max(
                _sum_over_others(window, errors).mean() / (_MOST_ERROR * score_in_band), 1
            )
            return 1 + np.maximum(_sum_nearby(window, squared_effects[part], errors), 0)

        return np.concatenate(self.team.map(noise, self.chromosomes))

    def _squared_shrinkage(self) -> float:
        """Σ (r - shrunk r)² over the band's neighbours on both sides of the average variant."""
        rows = self._sampled_rows()
        shrunk = rows * np.float32(self.shrinkage.overall / ONE)
        taken = self.shrinkage.original_values()[rows] - shrunk
        return 2 * float(np.square(taken).sum(dtype=np.float64)) / len(rows)

    def score_variance(self, effects: np.ndarray) -> ScoreVariance:
        """The variance b'Rb of the score, for an effect b of each standardised variant.

        Under tapered and shrunk LD, linked variants count one effect more than once. Multiplying
        all effects by the calibration takes that back.
        """
        size = float(np.abs(effects).max())
        if not size:
            return ScoreVariance(0.0, 1.0, 0.0)
        effects = effects / size  # To stay within single precision.
        design = BandedDesign(self.band, self.shrinkage.overall, np.ones(self.count), 1, self.team)
        covariances = design.normal(design.pad_columns(effects)[None])[0, : self.count]
        under_fit = max(float(covariances @ effects), 1e-300)
        original = self.shrinkage.original_values()

        def between_variants(chromosome: Chromosome) -> float:
            """Σ b_j b_k r_jk over pairs j < k, with taper and shrinkage undone."""
            part, window, _ = chromosome
            untapering = window.untapering()
            return looked_up_form(
                self.band[part], original, window.places, untapering, effects[part]
            )

        under_panel = effects @ effects + 2 * sum(self.team.map(between_variants, self.chromosomes))
        calibration = 1.0
        if under_panel > 0:
            calibration = float(np.clip(under_fit / under_panel, *_CALIBRATION_RANGE))
        return ScoreVariance(
            variance=under_fit / calibration * size**2,
            calibration=calibration,
            top_share=float(np.max(covariances**2)) / under_fit,
        )


def _sum_over_others(window: Window, weights: np.ndarray) -> np.ndarray:
    """For each variant, the sum over the others of the weight of their distance."""
    return _sum_nearby(window, np.ones(len(window.places)), weights)


def _sum_nearby(window: Window, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each variant j, the sum over the others k of values[k] x weights[distance - 1].

    It is a convolution along the panel's places, by FFT.
    """
    places = window.places - window.places[0]
    line = np.bincount(places, values)
    kernel = np.concatenate([weights[::-1], [0], weights])
    size = 1 << (len(line) + len(kernel)).bit_length()
    sums = np.fft.irfft(np.fft.rfft(line, size) * np.fft.rfft(kernel, size), size)
    return sums[len(weights) + places]
