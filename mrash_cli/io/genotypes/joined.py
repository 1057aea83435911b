"""Files that hold different variants of the same samples, read as one."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.source import Gap, Reading, Rows, Source, Values
from mrash_cli.io.tables.samples import Samples, match_samples
from mrash_cli.io.text import shown
from mrash_cli.io.variants.listing import Variants
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Block:
    """Some variants of one file, one row each, from ``variant_rows[start]`` on.

    ``values`` holds bed codes (uint8, four samples a byte, any padding) or A1 dosages (NaN for
    missing), and may be overwritten by the next block. Sample i of the genotypes is sample
    ``sample_rows[i]`` of the file.
    """

    start: int
    values: Values
    sample_rows: Rows


class Genotypes:
    """The variants of every file, for the samples that all of them hold.

    The attributes mean the same as those of ``Source``.
    """

    def __init__(self, sources: Sequence[Source], reading: Reading | None = None) -> None:
        self.sources = list(sources)
        self.reading = reading or Reading()
        self.ploidy = _shared_ploidy(sources, self.reading.ploidy)
        self.samples, self._sample_rows = _shared_samples(sources)
        self.variants = Variants.concatenate([source.variants for source in sources])
        self.paths = [path for source in sources for path in source.paths]
        self.phenotype_path = next((s.phenotype_path for s in sources if s.phenotype_path), None)
        self.packed = all(source.packed for source in sources)
        self.seeks = all(source.seeks for source in sources)
        pairs = zip(sources, self._sample_rows, strict=True)
        sexes = [source.male[rows] for source, rows in pairs if source.male is not None]
        self.male = np.any(sexes, axis=0) if sexes else None
        self.names_samples = all(source.names_samples for source in sources)
        self.indexes_samples = all(source.indexes_samples for source in sources)
        self.names_variants = all(source.names_variants for source in sources)

    def blocks(self, variant_rows: Rows, max_bytes: int) -> Iterator[Block]:
        """Read these variants, in blocks of at most ``max_bytes`` or of one variant."""
        rows = np.asarray(variant_rows, dtype=np.int64)
        if (np.diff(rows, prepend=0, append=len(self.variants) - 1) < 0).any():
            raise ValueError("variant_rows must be sorted rows of the variants")
        first = 0
        for source, sample_rows in zip(self.sources, self._sample_rows, strict=True):
            start, stop = np.searchsorted(rows, [first, first + len(source.variants)]).tolist()
            if start < stop:
                for values in source.read(rows[start:stop] - first, max_bytes):
                    yield Block(start, values, sample_rows)
                    start += len(values)
            first += len(source.variants)

    def gaps(self) -> list[Gap]:
        """The stretches of gVCFs without calls, with the samples numbered as here."""
        return [
            gap._replace(samples=np.flatnonzero(np.isin(rows, gap.samples)))
            for source, rows in zip(self.sources, self._sample_rows, strict=True)
            for gap in source.gaps
        ]

    def read_as(self, reading: Reading) -> "Genotypes":
        """These genotypes with new options, for an array wrapped before they were known."""
        for source in self.sources:
            source.reading = reading
        return Genotypes(self.sources, reading)


def _shared_ploidy(sources: Sequence[Source], declared: int | None) -> int | None:
    """The ploidy that the formats fix, if all do."""
    fixed = {source.ploidy: source.samples.source for source in sources if source.ploidy}
    for ploidy, name in fixed.items():
        if declared not in (None, ploidy):
            raise InputError(
                f"{name} belongs to genotypes of ploidy {ploidy}, coded 0 to {ploidy}. "
                f"Leave out --ploidy {declared}."
            )
    if len(fixed) > 1:
        described = " and ".join(f"{ploidy} in {name}" for ploidy, name in fixed.items())
        raise InputError(f"The ploidy is {described}. Give files of one ploidy.")
    return sources[0].ploidy if all(source.ploidy for source in sources) else None


def _shared_samples(sources: Sequence[Source]) -> tuple[Samples, list[Rows]]:
    """The samples that every source holds, and for each source their rows in it."""
    first = sources[0].samples
    rows = [match_samples(first, source.samples) for source in sources]
    shared = np.logical_and.reduce([found >= 0 for found in rows])
    if not shared.any():
        raise InputError(
            f"No sample of {first.source} is in every genotype file. "
            "The files must hold the same samples and different variants."
        )
    rows = [found[shared] for found in rows]
    for source, found in zip(sources, rows, strict=True):
        if len(found) < len(source.samples):
            dropped = np.setdiff1d(np.arange(len(source.samples)), found)
            logger.warning(
                "Another genotype file lacks %s of %s, such as %s. Those are dropped.",
                counted(len(dropped), "sample"),
                source.samples.source,
                shown(source.samples.label(dropped[0])),
            )
    return (first if shared.all() else first.take(shared)), rows
