"""The inputs of a fit, joined by sample and filtered."""

import dataclasses
import logging
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.families import Family
from mrash_cli.io.counts import log_count
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.genotypes.survey import check_heterozygotes, find_coding, tally
from mrash_cli.io.tables.covariates import Term
from mrash_cli.io.tables.phenotypes import Locus, warn_of_extreme_values
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import examples, shown
from mrash_cli.io.variants.listing import Variants, select_variants
from mrash_cli.model.file import model_path
from mrash_cli.model.optional_tables import file_checksum
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.observations import (
    Arrays,
    CohortRecords,
    choose_families,
    read_observations,
)
from mrash_cli.run.record import fingerprint
from mrash_cli.wording import counted

if TYPE_CHECKING:  # Their readers are slow to import, and most runs need none.
    from mrash_cli.io.variants.annotations import Annotations
    from mrash_cli.run.borrowing.external_weights import ExternalWeights

__all__ = ["Arrays", "Cohort", "read_cohort"]

logger = logging.getLogger(__name__)


@dataclass
class Cohort:
    """Samples with every covariate and some trait, and the variants that some trait may use."""

    genotypes: Genotypes
    sample_rows: np.ndarray  # In the genotypes.
    variant_rows: np.ndarray
    names: list[str]
    y: np.ndarray  # Traits x samples, with NaN for missing.
    terms: list[Term]
    covariates: np.ndarray  # Samples x terms.
    windows: list[np.ndarray] | None  # Each gene's places among ``variant_rows``.
    starts: list[tuple[np.ndarray, np.ndarray]] | None  # Such places, and effects.
    shard: dict[str, Any] | None
    coding: Coding | None  # None if the predictors are no allele dosages.
    families: list[Family]
    weights: np.ndarray | None  # As y. Positive wherever y has a value.
    records: CohortRecords  # y and covariates are their means, and weights their sums.
    annotations: "Annotations | None" = None
    external_weights: list["ExternalWeights"] = dataclasses.field(default_factory=list)

    @cached_property
    def samples(self) -> Samples:
        return self.genotypes.samples.take(self.sample_rows)

    @cached_property
    def variants(self) -> Variants:
        return self.genotypes.variants.take(self.variant_rows)


def _frequencies(cohort: Cohort, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of A1 at some of the cohort's variants, and the number of alleles that each is from."""
    seen = tally(cohort.genotypes, cohort.variant_rows[places], cohort.sample_rows)
    if cohort.coding is None:
        return np.full(len(places), np.nan), seen.called
    return cohort.coding.frequency(seen.mean), cohort.coding.ploidy * seen.called


def read_cohort(options: FitOptions, genotypes: Genotypes, arrays: Arrays) -> Cohort:
    observed = read_observations(options, genotypes, arrays)
    rows, traits, terms = observed.rows, observed.traits, observed.terms
    variant_rows = select_variants(
        genotypes.variants, options.extract, options.exclude, options.chr
    )
    is_genotype = ~_trait_columns(genotypes.variants, traits.names)
    if not len(variant_rows := variant_rows[is_genotype[variant_rows]]):
        raise InputError("The genotypes hold nothing but the traits. Check the files.")
    # Every shard must find the same coding, so this comes before the genes' windows.
    coding = find_coding(genotypes, variant_rows)
    logger.info("%s", _coding_note(coding))
    check_heterozygotes(genotypes, variant_rows)

    # Before the shards part, so that each refuses what the whole run would.
    families = choose_families(options, observed)
    shard, all_names = None, traits.names
    if options.shard:
        probes = np.unique(variant_rows[:: 1 + len(variant_rows) // 64])
        data: list[Any] = [block.values.copy() for block in genotypes.blocks(probes, 1 << 22)]
        data += [genotypes.samples.iid, rows, variant_rows, traits.names, traits.loci]
        data += [traits.values, observed.covariates, observed.weights]
        data += observed.records.for_fingerprint()
        index, count = options.shard
        data += [file_checksum(file) for file in _prior_files(options)]
        run = fingerprint(options, genotypes.variants, coding, *data)
        shard = {"index": index, "count": count, "run": run}
        part = _share(traits.names, index, count)
        observed = observed.of_traits(part)
        families = families[part]
        traits = observed.traits

    windows, selected = None, variant_rows
    if options.cis_window is not None:
        if traits.loci is None:
            raise InputError("--cis-window needs an expression BED as --pheno, for the positions.")
        windows = _windows(genotypes.variants.take(variant_rows), traits.loci, options.cis_window)
        used = np.zeros(len(variant_rows), bool)
        for window in windows:
            used[window] = True
        log_count(logger, np.sum(~used), "variant", "skipped for lying near no gene")
        places = np.cumsum(used) - 1
        variant_rows, windows = variant_rows[used], [places[window] for window in windows]

    y, records = traits.values, observed.records
    if options.joint and len(y) < 2:
        raise InputError("--joint needs two traits or more.")
    cohort = Cohort(
        genotypes=genotypes,
        sample_rows=rows,
        variant_rows=variant_rows,
        names=traits.names,
        y=y,
        terms=terms,
        covariates=observed.covariates,
        windows=windows,
        starts=None,
        shard=shard,
        coding=coding,
        families=families,
        weights=observed.weights,
        records=records,
    )
    if options.annot and len(variant_rows):
        from mrash_cli.io.variants.annotations import read_annotations

        # Every shard of genes must keep the same annotations, whatever lies in its windows.
        found = read_annotations(options.annot, genotypes.variants, selected)
        if windows is not None:
            found = dataclasses.replace(found, values=found.values[:, used])
        cohort.annotations = found
    if options.borrow and len(variant_rows):
        from mrash_cli.run.borrowing.external_weights import (
            Genes,
            read_external_weights,
            warn_of_shared_samples,
        )

        genes = None if windows is None else Genes(all_names, traits.names)
        frequencies = partial(_frequencies, cohort)
        cohort.external_weights = read_external_weights(
            options.borrow, cohort.variants, frequencies, genes
        )
        if options.joint:  # The summary lists these beside the other traits.
            cohort.external_weights = [
                external.named_apart_from(traits.names) for external in cohort.external_weights
            ]
        warn_of_shared_samples(options.borrow, cohort.samples)
    warn_of_extreme_values(traits.names, records.values, cohort.samples.take(records.owners))
    if options.starts_from_file:
        from mrash_cli.model.coefficients import read_start

        cohort.starts = read_start(
            options.init,
            traits.names,
            cohort.variants,
            options.settings.has_background,
            windows is None,
        )
    logger.info(
        "To fit: %s, %s, %s and %s.",
        *(counted(len(y), "trait"), counted(len(rows), "sample")),
        *(counted(len(variant_rows), "variant"), counted(len(terms), "covariate column")),
    )
    return cohort


def _trait_columns(variants: Variants, traits: list[str]) -> np.ndarray:
    """The columns of a table of genotypes that are named as a trait, and would predict it."""
    found = np.zeros(len(variants), bool)
    if variants.a1.null_count:
        names = {name.casefold() for name in traits}
        found[:] = [str(name).casefold() in names for name in variants.id.to_pylist()]
        found &= variants.position == 0
    if found.any():
        logger.warning(
            "The genotypes hold %s with the name of a trait, left out of the fit: %s.",
            counted(int(found.sum()), "column"),
            examples(variants.take(found).id.to_pylist()),
        )
    return found


def _coding_note(coding: Coding | None) -> str:
    if coding is None:
        return "The predictors are not allele dosages in any known coding."
    verb = "are" if coding.certain else "never exceed 1, but are taken to be"
    males = " Males are coded 0/1 on X." if coding.haploid_share else ""
    return f"The dosages {verb} coded {coding}, with ploidy {coding.ploidy}.{males}"


def _prior_files(options: FitOptions) -> list[Path]:
    named = [Path(file) for file in options.annot]
    named += [
        model_path(file) if model_path(file).is_file() else Path(file) for file in options.borrow
    ]
    return [path for path in named if path.is_file()]  # Their readers will say what is wrong.


def _share(traits: list[str], index: int, count: int) -> slice:
    total = len(traits)
    if count > total:
        raise InputError(
            f"--shard {index}/{count}: can't share out only {counted(total, 'trait')}."
        )
    part = slice(total * (index - 1) // count, total * index // count)
    names = traits[part]
    logger.info("Shard %d of %d: %s to %s.", index, count, shown(names[0]), shown(names[-1]))
    return part


def _windows(variants: Variants, loci: list[Locus], distance: int) -> list[np.ndarray]:
    """The rows of the variants near each gene, by tensorQTL's rule."""
    by_chromosome, nowhere = variants.rows_by_chromosome(), (np.empty(0, np.int64),) * 2
    windows = []
    for locus in loci:
        rows, positions = by_chromosome.get(variants.chromosome_key(locus.chromosome), nowhere)
        first, stop = np.searchsorted(
            positions, [locus.start + 1 - distance, locus.end + distance + 1]
        )
        windows.append(np.sort(rows[first:stop]))
    return windows
