"""How sure each score is: every posterior draw scored in one pass over the genotypes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.kernels.codes import DOSAGE_OF_CODE
from mrash_cli.engine.kernels.team import Team
from mrash_cli.io.genotypes import Block, Genotypes
from mrash_cli.io.genotypes.streaming import BLOCK_BYTES
from mrash_cli.model.draws import Draws
from mrash_cli.progress import progress

_VARIANTS, _SAMPLES = 256, 1024  # A tile of dosages, which stays in the cache.
_DOSAGES = DOSAGE_OF_CODE.astype(np.float32)


@dataclass(frozen=True)
class Found:
    """A trait's draws, and those of its variants that the genotypes have."""

    draws: Draws
    shares: np.ndarray  # Of the trait's genetic variance, for all its variants.
    places: np.ndarray  # Among the trait's variants.
    rows: np.ndarray  # In the genotypes, rising.
    slope: np.ndarray  # The model's dosage for each unit of the genotypes'.
    centre: np.ndarray  # The training mean, in the genotypes' units.


class _Sums:
    """One trait's running totals. They count in its largest prior SD, to suit float32."""

    def __init__(self, found: Found, n: int) -> None:
        self._found, self._unit = found, found.draws.prior_sd.max() or 1.0
        self._errors = np.zeros((found.draws.counts.shape[1], n), np.float32)
        self._prior, self._uncalled = np.zeros((2, n))

    def add(self, part: slice, values: np.ndarray, columns: np.ndarray, team: Team) -> None:
        """``values`` are the rows of bed bytes or dosages for that part of the variants found."""
        found, places = self._found, self._found.places[part]
        scale = found.slope[part] / self._unit
        steps = (found.draws.step[places] * scale).astype(np.float32)
        effects = (found.draws.counts[places] * steps[:, None]).T
        variances = ((found.draws.prior_sd[places] * scale) ** 2).astype(np.float32)
        shares = found.shares[places].astype(np.float32)

        def add_tile(tile: slice) -> None:
            deviations = _deviations(values, columns[tile], found.centre[part])
            if (missing := np.isnan(deviations)).any():
                deviations[missing] = 0
                self._uncalled[tile] += shares @ missing
            self._errors[:, tile] += effects @ deviations
            self._prior[tile] += variances @ np.square(deviations, out=deviations)

        team.map(add_tile, [slice(at, at + _SAMPLES) for at in range(0, len(columns), _SAMPLES)])

    def result(self) -> np.ndarray:
        error = np.einsum("ki,ki->i", self._errors, self._errors, dtype=float) / len(self._errors)
        seen = self._found.shares[self._found.places].sum() - self._uncalled
        # Nothing is known of the part of a genetic value that lies at variants without a call.
        explained = 1 - error / np.where(self._prior > 0, self._prior, np.inf)
        reliability = np.clip(explained, 0, 1) * np.clip(seen, 0, 1) * (self._prior > 0)
        return np.array([np.sqrt(error) * self._unit, reliability])


def _deviations(values: np.ndarray, columns: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """In float32, with NaN for a missing call."""
    if values.dtype != np.uint8:
        return (values.take(columns, 1) - centre[:, None]).astype(np.float32)
    codes = values.take(columns >> 2, 1) >> (2 * (columns & 3)).astype(np.uint8) & 3
    return _DOSAGES.take(codes) - centre[:, None].astype(np.float32)


def _pieces(genotypes: Genotypes, rows: np.ndarray) -> Iterator[Block]:
    """Enough variants at a time for the products to run at full speed."""
    row_bytes = len(genotypes.samples) // 4 + 1 if genotypes.packed else 0
    for block in genotypes.blocks(rows, max(BLOCK_BYTES, _VARIANTS // 2 * row_bytes)):
        for at in range(0, len(block.values), _VARIANTS):
            yield Block(block.start + at, block.values[at : at + _VARIANTS], block.sample_rows)
        progress("Scoring draws", block.start + len(block.values), len(rows))


def stream_uncertainty(
    genotypes: Genotypes, samples: np.ndarray, traits: Sequence[Found], team: Team
) -> np.ndarray:
    """SCORE_SD and RELIABILITY, as 2 x traits x samples.

    A trait's sums are freed after its last variant, so thousands of genes take little memory.
    """
    rows = np.unique(np.concatenate([trait.rows for trait in traits]))
    places = [np.searchsorted(rows, trait.rows) for trait in traits]
    spans = np.array([(own[0], own[-1]) if len(own) else (len(rows), -1) for own in places])
    results, running = np.zeros((2, len(traits), len(samples))), {}
    for block in _pieces(genotypes, rows):
        stop, columns = block.start + len(block.values), block.sample_rows[samples]
        for k in np.flatnonzero((spans[:, 0] < stop) & (spans[:, 1] >= block.start)).tolist():
            if k not in running:
                running[k] = _Sums(traits[k], len(samples))
            part = slice(*np.searchsorted(places[k], [block.start, stop]))
            running[k].add(part, block.values[places[k][part] - block.start], columns, team)
            if spans[k, 1] < stop:
                results[:, k] = running.pop(k).result()
    return results
