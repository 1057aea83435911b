"""Files that hold the same variants for different samples, as imputation servers return them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.engine.kernels import codes
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.joined import Genotypes
from mrash_cli.io.genotypes.source import Rows, Source, Values, batches
from mrash_cli.io.genotypes.streaming import dosage_blocks
from mrash_cli.io.genotypes.survey import find_coding
from mrash_cli.io.tables.samples import Samples, match_samples
from mrash_cli.io.variants.ids import first_with_id
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import Match, match_variants
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_UNSEEN = "."  # The A1 of a marker at which all samples have one allele.
# Batches must share this proportion of the smallest one's variants, to count as one data set.
_LEAST_SHARED = 0.5


def group_by_samples(sources: Sequence[Source]) -> list[list[Source]]:
    """Group the files into batches. Files that have samples in common belong to one batch."""
    groups: list[list[Source]] = []
    for source in sources:
        own = next((group for group in groups if _share_samples(group[0], source)), None)
        if own is None:
            groups.append([source])
        else:
            own.append(source)
    return groups


def _share_samples(one: Source, other: Source) -> bool:
    try:
        match_samples(one.samples, other.samples)
    except InputError:
        return False
    return True


class SampleBatches(Source):
    """Batches of samples, stacked, at the variants that all have. Alleles follow the first batch.

    ``folder`` is given if the batches are parts of one Parquet table, and so are coded alike.
    """

    def __init__(self, parts: Sequence[Genotypes], folder: str | None = None) -> None:
        self._parts = parts
        self.reading = parts[0].reading
        self.samples = _all_samples(parts, folder)
        self.samples.require_distinct()
        listed = _with_alleles_of_all(parts)
        self._matches = [_match(listed, parts[0], part) for part in parts]
        self._shared = np.flatnonzero(np.all([own.rows >= 0 for own in self._matches], axis=0))
        self._check_shared()
        self.variants = listed.take(self._shared)
        self._dosage_sum = 2 if folder else self._find_dosage_sum()
        ploidies = {part.ploidy for part in parts}
        self.ploidy = ploidies.pop() if len(ploidies) == 1 else None
        self.paths = tuple(path for part in parts for path in part.paths)
        self.packed = all(part.packed for part in parts) and self._dosage_sum == 2
        self.seeks = all(part.seeks for part in parts)
        self.names_variants = all(part.names_variants for part in parts)
        if any(part.male is not None for part in parts):
            sexes = (np.zeros(len(p.samples), bool) if p.male is None else p.male for p in parts)
            self.male = np.concatenate(list(sexes))
        sources = [source for part in parts for source in part.sources]
        self.may_omit_reference = all(source.may_omit_reference for source in sources)
        self.has_reference_blocks = any(source.has_reference_blocks for source in sources)
        starts = np.cumsum([0, *(len(part.samples) for part in parts)])
        self.gaps = tuple(
            gap._replace(samples=gap.samples + start)
            for part, start in zip(parts, starts, strict=False)
            for gap in part.gaps()
        )

    def _check_shared(self) -> None:
        """Warn if some variants are not in every batch, or refuse the files if many are not."""
        fullest = max(self._parts, key=lambda part: len(part.variants))
        lost = len(fullest.variants) - len(self._shared)
        name = fullest.paths[0]
        if not lost:
            return
        if self.reading.every_record:
            raise InputError(
                "--absent-is-ref can't join batches of samples that list different variants. "
                "Predict each by itself, or join them with bcftools merge."
            )
        finding = f"{counted(lost, 'variant')} of {name} cannot be found in every batch of samples"
        if len(self._shared) < _LEAST_SHARED * min(len(part.variants) for part in self._parts):
            raise InputError(
                f"The genotype files have no sample in common, and {finding}. Give files with the "
                "same samples, spelled alike, or with the same variants."
            )
        logger.warning("%s. Those are left out.", finding)

    def _find_dosage_sum(self) -> int:
        """The sum of the two alleles' dosages (2 if coded 0 to 2). All batches must agree on it."""
        codings = [find_coding(part, np.arange(len(part.variants))) for part in self._parts]
        known = {
            (own.low, own.high): p
            for own, p in zip(codings, self._parts, strict=True)
            if own and own.certain
        }
        if len(known) > 1:
            ranges = (f"{low} to {high} in {part.paths[0]}" for (low, high), part in known.items())
            raise InputError(f"The dosages run from {' and from '.join(ranges)}. Code them alike.")
        if not known and any(match.swapped.any() for match in self._matches):
            raise InputError(
                "The batches of samples count different alleles, but their values are not known "
                "to be allele dosages. Count the same alleles in all, or give --ploidy."
            )
        return sum(next(iter(known), (0, 2)))

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        for batch in batches(self._shared[rows], max_bytes, 8 * len(self.samples)):
            pairs = zip(self._parts, self._matches, strict=True)
            dosages = np.hstack([self._dosages(part, match, batch) for part, match in pairs])
            packed = codes.pack(dosages) if self.packed else None
            yield dosages if packed is None else packed

    def _dosages(self, part: Genotypes, match: Match, rows: Rows) -> Values:
        """One batch's dosages at these rows of the first batch, counting the same allele."""
        order = np.argsort(match.rows[rows])
        everyone = np.arange(len(part.samples))
        read = np.vstack(list(dosage_blocks(part, everyone, match.rows[rows][order])))
        dosages = read[np.argsort(order)]
        swapped = match.swapped[rows]
        dosages[swapped] = self._dosage_sum - dosages[swapped]
        return dosages


def _with_alleles_of_all(parts: Sequence[Genotypes]) -> Variants:
    """The first batch's variants. Where its calls show only one allele, another may show both."""
    listed = parts[0].variants
    for part in parts[1:]:
        if not pc.any(pc.equal(listed.a1, _UNSEEN)).as_py():
            break
        rows = first_with_id(listed.id, part.variants.id)
        for alleles in (part.variants.a2, part.variants.a1):
            theirs = alleles.take(pa.array(rows, mask=rows < 0))
            is_new = pc.and_(pc.equal(listed.a1, _UNSEEN), pc.not_equal(theirs, listed.a2))
            listed = replace(listed, a1=pc.if_else(is_new.fill_null(False), theirs, listed.a1))
    return listed


def _match(listed: Variants, first: Genotypes, other: Genotypes) -> Match:
    if not (first.names_variants and other.names_variants) and first.variants != other.variants:
        raise InputError(
            f"{first.paths[0]} and {other.paths[0]} have other samples, so they need the same "
            "markers. Without names, they must have the same number."
        )
    return match_variants(listed, other.variants, warn=first.variants != other.variants)


def _all_samples(parts: Sequence[Genotypes], name: str | None) -> Samples:
    has_families = any(part.samples.fid is not None for part in parts)
    fids = [fid for part in parts for fid in part.samples.fids()] if has_families else None
    iids = [iid for part in parts for iid in part.samples.iid]
    others = counted(len(parts) - 1, "other batch", "other batches")
    return Samples(fids, iids, name or f"{parts[0].samples.source} and {others}")
