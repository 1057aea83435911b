"""Weighted sums of dosages, streamed from the genotype files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.design.store import score_rows
from mrash_cli.engine.parallel import Team
from mrash_cli.io.genotypes import Block, Genotypes
from mrash_cli.io.genotypes.streaming import read_in_parts


@dataclass(frozen=True)
class Weights:
    """The terms of one score. Each array has an entry for each variant that the score uses."""

    rows: np.ndarray  # The variant's row in the genotypes, in rising order.
    beta: np.ndarray  # Its weight, for a dosage as the genotypes code it.
    fill: np.ndarray  # The dosage of a missing call.


def stream_scores(
    genotypes: Genotypes, samples: np.ndarray, traits: Sequence[Weights], team: Team
) -> np.ndarray:
    """The weighted sums, as traits x samples, from one pass over the variants that they use."""
    wanted = np.zeros(len(genotypes.variants), bool)
    for trait in traits:
        wanted[trait.rows] = True
    rows = np.flatnonzero(wanted)
    place_of = np.cumsum(wanted) - 1
    places = [place_of[trait.rows] for trait in traits]
    spans = np.array([(own[0], own[-1]) if len(own) else (len(rows), -1) for own in places])

    def consume(blocks: Iterator[Block]) -> np.ndarray:
        scores = np.zeros((len(traits), len(samples)))
        for block in blocks:
            stop = block.start + len(block.values)
            chosen = block.sample_rows[samples]
            for k in np.flatnonzero((spans[:, 0] < stop) & (spans[:, 1] >= block.start)).tolist():
                part = slice(*np.searchsorted(places[k], [block.start, stop]))
                index = places[k][part] - block.start
                trait = traits[k]
                sums = score_rows(block.values, index, trait.beta[part], trait.fill[part])
                scores[k] += sums[chosen]
        return scores

    return sum(read_in_parts(genotypes, rows, team, consume), np.zeros((len(traits), len(samples))))
