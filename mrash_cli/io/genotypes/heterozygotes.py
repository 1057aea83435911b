"""Detecting genotypes whose heterozygotes are coded 2, as in DArT's one-row format."""

import logging

import numpy as np

from mrash_cli.io.genotypes.joined import Genotypes
from mrash_cli.io.genotypes.source import Rows
from mrash_cli.io.genotypes.streaming import dosage_blocks

logger = logging.getLogger(__name__)

_LEAST_CALLS = 20
_LEAST_MARKERS = 20
# A smaller departure from Hardy-Weinberg may be due to selection or population structure.
_LEAST_DEPARTURE = 0.04
_BETTER = 2.0  # How many times smaller the departure must be with 1 and 2 exchanged.


def warn_if_coded_2(genotypes: Genotypes, rows: Rows, samples: Rows) -> None:
    """Warn if the genotypes fit Hardy-Weinberg proportions much better with 1 and 2 exchanged.

    Inbred lines and crosses depart from those proportions, but alike at all markers. So each of
    the two codings gets one inbreeding coefficient, and the departures that remain are compared.
    """
    parts = [np.empty((3, 0))]
    for block in dosage_blocks(genotypes, samples, rows):
        parts.append(np.array([np.count_nonzero(block == code, axis=1) for code in (0, 1, 2)]))
        if parts[-1].sum() < 0.99 * np.count_nonzero(block == block):
            return  # Dosages, or another range.
    counts = np.hstack(parts)
    counts = counts[:, (counts.sum(0) >= _LEAST_CALLS) & (counts.max(0) < counts.sum(0))]
    if counts.shape[1] < _LEAST_MARKERS or not counts.sum(1).all():
        return
    as_coded = _hardy_weinberg_departure(counts, least_inbreeding=-1.0)
    exchanged = _hardy_weinberg_departure(counts[[0, 2, 1]], least_inbreeding=0.0)
    if as_coded > max(_LEAST_DEPARTURE, _BETTER * exchanged):
        logger.warning(
            "%s: the genotypes are far from Hardy-Weinberg proportions, but would fit them if 2 "
            "meant heterozygous and 1 homozygous, as in DArT's one-row files. They are used as "
            "counts of an allele. If 2 marks the heterozygotes, exchange 1 and 2.",
            genotypes.samples.source,
        )


def _hardy_weinberg_departure(counts: np.ndarray, least_inbreeding: float) -> float:
    """The SD of heterozygosity about its expectation, beyond what sampling explains.

    ``counts`` is 3 by markers: the samples with dosage 0, 1 and 2. The expectation uses one fitted
    inbreeding coefficient, which is at least ``least_inbreeding``.
    """
    called = counts.sum(0)
    observed = counts[1] / called
    frequency = (counts[1] / 2 + counts[2]) / called
    outbred = 2 * frequency * (1 - frequency)
    share = min(observed @ outbred / max(outbred @ outbred, 1e-300), 1 - least_inbreeding)
    # Given the frequency, the heterozygosity of n samples varies by about its own square over n.
    by_chance = np.mean((share * outbred) ** 2 / called)
    return float(np.sqrt(max(np.mean((observed - share * outbred) ** 2) - by_chance, 0)))
