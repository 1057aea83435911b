"""How sure each score is: every posterior draw scored in one pass over the genotypes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.kernels.codes import DOSAGE_OF_CODE
from mrash_cli.engine.parallel import Team
from mrash_cli.io.genotypes import Block, Genotypes
from mrash_cli.io.genotypes.streaming import BLOCK_BYTES
from mrash_cli.model.draws import Draws
from mrash_cli.progress import progress

_VARIANTS, _SAMPLES = 256, 1024  # A tile of dosages, which stays in the cache.
# The weight, in calls, of the prior that a sample is in Hardy-Weinberg equilibrium.
_FEW_CALLS = 10
_DOSAGES = DOSAGE_OF_CODE.astype(np.float32)


@dataclass(frozen=True)
class MatchedDraws:
    """A trait's draws, and those of its variants that the genotypes have."""

    draws: Draws
    beta: np.ndarray  # For each of the trait's variants, found or not.
    heterozygosity: np.ndarray  # Likewise: f(1 - f), the variance of a dosage up to a factor.
    hwe_factor: float  # That factor under Hardy-Weinberg equilibrium.
    score_variance: float  # In the population of training, with its LD. 0 if it is unknown.
    # The rest have an entry for each variant found.
    places: np.ndarray  # Its index among the trait's variants.
    rows: np.ndarray  # Its row in the genotypes, in rising order.
    slope: np.ndarray  # The model's dosage for each unit of the genotypes'.
    centre: np.ndarray  # The training mean, in the genotypes' units.


class _Sums:
    """One trait's running totals for each sample, in units of its largest prior SD, for float32.

    A variant without a call adds two things to a score's error: the variance of the term that the
    score then lacks, and its share of the error that the score would have had anyway.
    """

    def __init__(self, found: MatchedDraws, n: int) -> None:
        draws = found.draws
        self._found = found
        self._unit = draws.prior_sd.max() or 1.0
        # Draws x samples: the score under each draw, less the score under BETA.
        self._errors = np.zeros((draws.counts.shape[1], n), np.float32)
        self._prior = np.zeros(n)  # The prior variance of each sample's score.
        counts = np.einsum("jk,jk->j", draws.counts, draws.counts, dtype=float)
        posterior_sd = draws.step * np.sqrt(counts / draws.counts.shape[1])
        # Each variant's part in the variance of the score, of its error, and of the prior.
        sizes = np.array([found.beta, posterior_sd, draws.prior_sd]) / self._unit
        self._parts = found.heterozygosity * sizes**2
        self._uncalled = np.zeros((3, n))  # Those parts, summed over each sample's missing calls.

    def add(self, part: slice, values: np.ndarray, columns: np.ndarray, team: Team) -> None:
        """Add the slice ``part`` of the variants found.

        ``values`` has a row of bed bytes or dosages for each, and ``columns`` picks the samples.
        """
        found = self._found
        places = found.places[part]
        scale = found.slope[part] / self._unit
        steps = (found.draws.step[places] * scale).astype(np.float32)
        effects = (found.draws.counts[places] * steps[:, None]).T
        variances = ((found.draws.prior_sd[places] * scale) ** 2).astype(np.float32)
        parts = self._parts[:, places].astype(np.float32)

        def add_tile(tile: slice) -> None:
            deviations = _deviations(values, columns[tile], found.centre[part])
            if (missing := np.isnan(deviations)).any():
                deviations[missing] = 0
                self._uncalled[:, tile] += parts @ missing
            self._errors[:, tile] += effects @ deviations
            self._prior[tile] += variances @ np.square(deviations, out=deviations)

        team.map(add_tile, [slice(at, at + _SAMPLES) for at in range(0, len(columns), _SAMPLES)])

    def result(self) -> np.ndarray:
        """SCORE_SD and RELIABILITY, as 2 x samples.

        SCORE_SD² is the error variance of a score, and RELIABILITY is 1 - that / its prior
        variance. The draws give both for a sample's called variants. Its *unseen* ones, which are
        missing or absent, are added from their parts, times the sample's own factor.
        """
        error = np.einsum("ki,ki->i", self._errors, self._errors, dtype=float) / len(self._errors)
        absent = np.delete(self._parts, self._found.places, axis=1).sum(1)
        unseen_score, unseen_error, unseen_prior = self._uncalled + absent[:, None]
        whole_score, whole_error, whole_prior = self._parts.sum(1)
        # A sample's own calls show how far it lies from the mean: an inbred line, twice as far.
        factor = self._ratio_to_parts(self._prior, whole_prior, unseen_prior)
        error += unseen_error * self._ratio_to_parts(error, whole_error, unseen_error)
        error += unseen_score * factor
        prior = self._prior + unseen_prior * factor

        # LD adds covariances between variants, of which a pair's is lacking if both calls are.
        score_variance = self._found.score_variance / self._unit**2
        all_covariances = score_variance - whole_score * factor
        unseen_share = unseen_score / (whole_score or 1)
        most_error = np.maximum(prior, score_variance)  # That of a sample without any call.
        error += np.minimum(all_covariances * unseen_share**2, most_error - error).clip(0)

        reliability = 1 - error / np.where(prior > 0, prior, np.inf)
        # No score is more reliable than the share of the genetic variance that its calls cover.
        seen_share = 1 - (unseen_score + unseen_error) / (whole_score + whole_error or 1)
        reliability = np.minimum(reliability, seen_share).clip(0)
        reliability[self._prior <= 0] = 0
        return np.array([np.sqrt(error) * self._unit, reliability])

    def _ratio_to_parts(self, sums: np.ndarray, whole: float, unseen: np.ndarray) -> np.ndarray:
        """Each sample's ``sums`` divided by its called variants' parts, ``whole - unseen``.

        With few calls the ratio is shrunk towards its value under Hardy-Weinberg equilibrium.
        """
        weight = _FEW_CALLS * whole / self._parts.shape[1] or 1.0
        return (sums + weight * self._found.hwe_factor) / (np.maximum(whole - unseen, 0) + weight)


def _deviations(values: np.ndarray, columns: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Dosages less ``centre``, as variants x samples in float32, with NaN for a missing call."""
    if values.dtype != np.uint8:
        return (values.take(columns, 1) - centre[:, None]).astype(np.float32)
    codes = values.take(columns >> 2, 1) >> (2 * (columns & 3)).astype(np.uint8) & 3
    return _DOSAGES.take(codes) - centre[:, None].astype(np.float32)


def _pieces(genotypes: Genotypes, rows: np.ndarray) -> Iterator[Block]:
    """The genotypes in blocks of enough variants for the matrix products to run at full speed."""
    row_bytes = len(genotypes.samples) // 4 + 1 if genotypes.packed else 0
    for block in genotypes.blocks(rows, max(BLOCK_BYTES, _VARIANTS // 2 * row_bytes)):
        for at in range(0, len(block.values), _VARIANTS):
            yield Block(block.start + at, block.values[at : at + _VARIANTS], block.sample_rows)
        progress("Scoring draws", block.start + len(block.values), len(rows))


def stream_uncertainty(
    genotypes: Genotypes, samples: np.ndarray, traits: Sequence[MatchedDraws], team: Team
) -> np.ndarray:
    """SCORE_SD and RELIABILITY, as 2 x traits x samples.

    A trait's sums are freed after its last variant, so thousands of genes take little memory.
    """
    rows = np.unique(np.concatenate([trait.rows for trait in traits]))
    places = [np.searchsorted(rows, trait.rows) for trait in traits]
    spans = np.array([(own[0], own[-1]) if len(own) else (len(rows), -1) for own in places])
    results = np.zeros((2, len(traits), len(samples)))
    running: dict[int, _Sums] = {}
    for k in np.flatnonzero(spans[:, 1] < 0).tolist():  # None of its variants is found.
        results[:, k] = _Sums(traits[k], len(samples)).result()
    for block in _pieces(genotypes, rows):
        stop = block.start + len(block.values)
        columns = block.sample_rows[samples]
        for k in np.flatnonzero((spans[:, 0] < stop) & (spans[:, 1] >= block.start)).tolist():
            if k not in running:
                running[k] = _Sums(traits[k], len(samples))
            part = slice(*np.searchsorted(places[k], [block.start, stop]))
            running[k].add(part, block.values[places[k][part] - block.start], columns, team)
            if spans[k, 1] < stop:
                results[:, k] = running.pop(k).result()
    return results
