"""Genotypes that are matched with a model, and what is read of them to adjust for ancestry."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.parallel import Team
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.streaming import dosage_blocks
from mrash_cli.model.fitted import Model
from mrash_cli.scoring.applying import scores_of
from mrash_cli.scoring.overlap import Overlap
from mrash_cli.scoring.recoding import Recoding
from mrash_cli.scoring.sums import Weights, stream_scores


class Matched(NamedTuple):
    """The samples ``rows`` of the genotypes. Variants are numbered as in the ``overlap``."""

    model: Model
    genotypes: Genotypes
    rows: np.ndarray
    overlap: Overlap
    recoding: Recoding

    @property
    def is_found(self) -> np.ndarray:
        """For each of the model's variants."""
        return self.overlap.match.rows >= 0

    def scores(self, is_used: np.ndarray, team: Team) -> np.ndarray:
        """Traits x samples, with the training mean for any variant that is not used."""
        match = replace(self.overlap.match, rows=np.where(is_used, self.overlap.match.rows, -1))
        overlap = self.overlap._replace(match=match)
        return scores_of(self.model, overlap, self.recoding, self.genotypes, self.rows, team)[0]

    def dosages(self, variants: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """As ``ancestry.Dosages``, for these variants."""
        coding = self.model.coding
        assert coding
        rows = self.overlap.match.rows[variants]
        offset, slope = self.recoding.usual
        offset = ((offset[variants, None] - coding.low) / coding.span).astype(np.float32)
        slope = (slope[variants, None] / coding.span).astype(np.float32)
        waiting = np.argsort(rows)
        for block in dosage_blocks(self.genotypes, self.rows, rows[waiting]):
            numbers, waiting = np.split(waiting, [len(block)])
            yield numbers, offset[numbers] + slope[numbers] * block

    def sums_at_missing(self, variants: np.ndarray, values: np.ndarray, team: Team) -> np.ndarray:
        """Rows x samples: the sum of each row of ``values`` over a sample's missing calls."""
        order = np.argsort(self.overlap.match.rows[variants])
        rows = self.overlap.match.rows[variants[order]]
        # Scores that differ only in what a missing call counts as.
        fills = [np.zeros(len(rows)), *values[:, order]]
        weights = [Weights(rows, np.ones(len(rows)), fill) for fill in fills]
        sums = stream_scores(self.genotypes, self.rows, weights, team)
        return sums[1:] - sums[0]
