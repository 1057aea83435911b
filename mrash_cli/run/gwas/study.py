"""The variants of a study that are also in the panel, and how they are found."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.engine.parallel import Team
from mrash_cli.errors import InputError
from mrash_cli.io.ld.reference import Reference
from mrash_cli.io.sumstats.reader import Sumstats
from mrash_cli.io.sumstats.rows import ENOUGH
from mrash_cli.io.variants import matching
from mrash_cli.io.variants.annotations.source import describe_first
from mrash_cli.io.variants.ids import NO_ID, first_with_id
from mrash_cli.io.variants.listing import Variants, select_variants
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.gwas.qc_log import QcLog
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

# Shares of the study's variants or of the panel's, whichever are fewer.
_LEAST_OVERLAP = 0.1  # If fewer match, the study is refused,
_LITTLE_OVERLAP = 0.5  # and below this it gets a warning.
_MANY_MISMATCHED = 0.1  # The share of variants with other alleles that gets a warning.
_SAME_Z = 2.0  # Repeats of a variant may come from somewhat different samples.
_MANY_REPEATED = 0.1  # The share of rows that are repeated with another z, in two studies.
_UNMATCHED = {
    matching.ABSENT: "not_in_panel",
    matching.MISMATCHED: "other_alleles",
    matching.AMBIGUOUS: "ambiguous",
}


@dataclass(frozen=True)
class Study:
    """Arrays with an entry for each matched variant, in the panel's order and for its A1.

    What the files don't give is NaN.
    """

    rows: np.ndarray  # In the files.
    panel_rows: np.ndarray
    sign: np.ndarray  # -1 where the files' effect allele is the panel's A2.
    z: np.ndarray
    se: np.ndarray
    z_error: np.ndarray  # These three describe the file's rounding: see ``RoundedZ``.
    se_error: np.ndarray
    is_ratio: np.ndarray
    to_log_odds: np.ndarray  # What a fitted effect is multiplied by: see ``log_odds``.
    n: np.ndarray
    frequency: np.ndarray
    panel_frequency: np.ndarray
    mean: np.ndarray  # Of the dosage in the panel.
    variance: np.ndarray

    def without(self, is_dropped: np.ndarray, reason: str, qc_log: QcLog) -> "Study":
        """The study less some variants, whose ``reason`` is logged. One at least must be left."""
        qc_log.mark(self.rows[is_dropped], reason)
        if is_dropped.all():
            raise qc_log.nothing_left()
        return replace(self, **{name: values[~is_dropped] for name, values in vars(self).items()})


def match_to_panel(
    sumstats: Sumstats,
    reference: Reference,
    options: FitOptions,
    qc_log: QcLog,
    warnings: list[str],
    team: Team,
) -> Study:
    """Find the study's variants in the panel, and turn their results to the panel's A1."""
    panel = reference.variants
    usable = qc_log.usable
    sumstats = replace(sumstats, variants=_spelled_as(panel, sumstats.variants))
    may_match = _may_match(sumstats.variants, panel)[usable]
    rows = _without_repeats(sumstats, usable[may_match], qc_log)
    listed = sumstats.variants.take(rows)
    chosen = np.zeros(len(panel), bool)
    chosen[select_variants(panel, options.extract, options.exclude, options.chr)] = True
    dosages = reference.dosages(np.flatnonzero(chosen & _may_match(panel, listed)), team)
    panel_frequency = reference.coding.frequency(dosages.mean, panel.on_x)

    def evidence(own: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        frequency = sumstats.frequency[rows[own]]
        alleles = reference.assumed_samples  # One for each sample, since a panel may be inbred.
        return matching.frequency_evidence(frequency, panel_frequency[theirs], alleles)

    match = matching.match_variants(listed, panel, evidence, warn=False)
    for status, reason in _UNMATCHED.items():
        lost = rows[match.status == status]
        if status == matching.ABSENT:
            lost = np.append(lost, usable[~may_match])
        qc_log.mark(lost, reason)
    distinct = len(usable) - int(may_match.sum()) + len(rows)
    _check_overlap(match, distinct, sumstats.variants, panel, warnings)
    qc_log.mark(rows[match.status == matching.FLIPPED], "other_strand")

    found = np.flatnonzero(match.rows >= 0)
    found = found[np.argsort(match.rows[found])]
    rows = rows[found]
    theirs = match.rows[found]
    swapped = match.swapped[found]
    sign = np.where(swapped, -1, 1).astype(np.int8)

    def turned(frequency: np.ndarray) -> np.ndarray:
        return np.where(swapped, 1 - frequency, frequency)

    qc_log.note("PANEL_FREQ", rows, turned(panel_frequency[theirs]))
    # Imputed dosages are as informative as so many true ones.
    info = 1.0 if sumstats.info is None else np.nan_to_num(sumstats.info[rows], nan=1.0).clip(0, 1)
    study = Study(
        rows=rows,
        panel_rows=theirs,
        sign=sign,
        z=sign * sumstats.z[rows],
        se=sumstats.se[rows],
        z_error=sumstats.z_error[rows],
        se_error=sumstats.se_error[rows],
        is_ratio=sumstats.is_ratio[rows],
        to_log_odds=np.ones(len(rows), np.float32),
        n=sumstats.n[rows] * info,
        frequency=turned(sumstats.frequency[rows]),
        panel_frequency=panel_frequency[theirs],
        mean=dosages.mean[theirs],
        variance=dosages.variance[theirs],
    )
    return study.without(~chosen[theirs], "filtered", qc_log)


def _spelled_as(panel: Variants, own: Variants) -> Variants:
    """Translate alleles 1 to 4, as in older files, to A, C, G and T, if the panel has those."""
    digits = pa.array(list("1234"))

    def is_coded(variants: Variants) -> bool:
        found = {*variants.a1.unique().to_pylist(), *variants.a2.unique().to_pylist()}
        # With only 1 and 2, they are just the first allele and the second.
        return bool(found & {"3", "4"}) and not found & set("ACGT")

    if not is_coded(own) or is_coded(panel):
        return own
    logger.info("The study's alleles 1, 2, 3 and 4 are taken as A, C, G and T.")
    a1, a2 = (
        pc.coalesce(pa.array(list("ACGT")).take(pc.index_in(alleles, digits)), alleles)
        for alleles in (own.a1, own.a2)
    )
    return replace(own, a1=a1, a2=a2)


def _may_match(variants: Variants, others: Variants) -> np.ndarray:
    """A mask of the ``variants`` that share an ID or a position with one of the ``others``.

    It saves the matcher's time, since a file may list ten times the variants of the panel.
    """
    ids = others.id.filter(pc.invert(pc.is_in(others.id, pa.array(NO_ID, pa.string()))))
    is_named = first_with_id(variants.id, ids) >= 0
    # Trimming the bases that two alleles share can move a variant, and only the matcher does that.
    is_long = _has_two_long_alleles(variants)
    other_is_long = _has_two_long_alleles(others)
    positions = others.position[others.position > 0]
    shifted = [others.position[other_is_long] + step for step in range(1, 9)]
    positions = pa.array(np.concatenate([positions, *shifted]))
    is_placed = pc.is_in(pa.array(variants.position), positions).to_numpy(zero_copy_only=False)
    return is_named | is_placed | is_long


def _has_two_long_alleles(variants: Variants) -> np.ndarray:
    a1_bases = pc.binary_length(variants.a1).fill_null(0).to_numpy()
    a2_bases = pc.binary_length(variants.a2).fill_null(0).to_numpy()
    return (a1_bases > 1) & (a2_bases > 1)


def _without_repeats(sumstats: Sumstats, rows: np.ndarray, qc_log: QcLog) -> np.ndarray:
    """Where rows repeat a variant, keep that with the most samples, or none if they disagree."""
    own = sumstats.variants.take(rows)
    a1 = own.a1.fill_null("")
    a2 = own.a2.fill_null("")
    places = [own.chromosome.fill_null(""), pa.array(own.position).cast(pa.string())]
    # With a position and both alleles, a variant is the same under any name.
    is_known = pc.and_(
        pa.array(own.position > 0), pc.and_(own.a2.is_valid(), own.chromosome.is_valid())
    )
    is_snp = pc.equal(pc.binary_length(a1), pc.binary_length(a2))
    name = pc.if_else(pc.and_(is_known, is_snp), "", own.id.fill_null(""))
    is_turned = pc.and_(is_snp, pc.greater(a1, a2))  # A/AT and AT/A may be different variants.
    alleles = pc.if_else(is_turned, a2, a1), pc.if_else(is_turned, a1, a2)
    keys = pc.binary_join_element_wise(*places, name, *alleles, "\t").dictionary_encode()
    group = keys.indices.to_numpy()
    z = np.where(is_turned.to_numpy(zero_copy_only=False), -1, 1) * sumstats.z[rows]
    order = np.lexsort((-np.nan_to_num(sumstats.n[rows]), group))
    best = order[np.diff(group[order], prepend=-1) > 0][group]
    differs = np.abs(z - z[best]) > _SAME_Z + 0.3 * np.abs(z[best])
    is_disputed = np.bincount(group, differs)[group] > 0
    is_best = best == np.arange(len(rows))
    qc_log.mark(rows[~is_disputed & ~is_best], "duplicate")
    qc_log.mark(rows[is_disputed], "conflicting_duplicate")
    is_retested = np.bincount(group, np.abs(z - z[best]) > 0.1)[group] > 0
    if is_retested.sum() > min(max(_MANY_REPEATED * len(rows), ENOUGH), len(rows) / 2):
        raise InputError(
            f"{is_retested.mean():.0%} of the rows are for a variant that is listed again with "
            "another result, as if they came from several studies, traits or tests. Several "
            "--sumstats must be parts of one study, such as its chromosomes. To fit several "
            "studies together, name each, as in --sumstats EUR=FILE --sumstats AFR=FILE."
        )
    return rows[~is_disputed & is_best]


def _check_overlap(
    match: matching.Match, count: int, own: Variants, panel: Variants, warnings: list[str]
) -> None:
    """Refuse or warn if few of the study's ``count`` distinct variants are in the panel."""
    found = int(np.sum(match.rows >= 0))
    mismatched = int(np.sum(match.status == matching.MISMATCHED))
    overlap = (
        f"{found:,} of the study's {counted(count, 'variant')} {'is' if found == 1 else 'are'} "
        f"among the panel's {len(panel):,}"
    )
    if has_other_alleles := mismatched > _MANY_MISMATCHED * (found + mismatched):
        overlap += f", and {counted(mismatched, 'more has', 'more have')} other alleles there"
    if found < _LEAST_OVERLAP * min(count, len(panel)) or not found:
        raise InputError(
            f"Too little overlap: only {overlap}. The study begins with {describe_first(own)}, and "
            f"the panel with {describe_first(panel)}. Check that the IDs are of one kind, or the "
            "positions of one genome build."
        )
    if found < _LITTLE_OVERLAP * min(count, len(panel)) or has_other_alleles:
        warnings.append(
            f"The overlap is poor: only {overlap}. Check the IDs, the alleles and the genome "
            "build, or use a panel with more of the study's variants."
        )
    else:
        logger.info("%s.", overlap)
    moved = int(match.moved.sum())
    if moved > found / 10:
        warnings.append(
            f"The position differs for {counted(moved, 'variant')} matched by ID, so the study and "
            "the panel seem to be of different genome builds. The model has the panel's positions."
        )
    elif moved:
        logger.info("The position differs for %s matched by ID.", counted(moved, "variant"))
    if match.unchecked.any():
        warnings.append(match.unchecked_warning())
