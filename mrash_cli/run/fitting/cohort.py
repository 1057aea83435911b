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
from mrash_cli.run.fitting.environments import Environments
from mrash_cli.run.fitting.observations import (
    Arrays,
    CohortRecords,
    Observations,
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
    starts: list[tuple[np.ndarray, np.ndarray]] | None  # Of --init FILE: such places, and effects.
    shard: dict[str, Any] | None  # Its index, the count of shards, and their shared fingerprint.
    coding: Coding | None  # None if the predictors are no allele dosages.
    families: list[Family]
    weights: np.ndarray | None  # As y. Positive wherever y has a value.
    records: CohortRecords  # y and covariates are their means, and weights their sums.
    environments: list[Environments]  # For each trait that --env has split.
    annotations: "Annotations | None" = None
    external_weights: list["ExternalWeights"] = dataclasses.field(default_factory=list)

    @cached_property
    def samples(self) -> Samples:
        return self.genotypes.samples.take(self.sample_rows)

    @cached_property
    def variants(self) -> Variants:
        return self.genotypes.variants.take(self.variant_rows)


def _frequencies(cohort: Cohort, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequency of A1 at some of the cohort's variants, and the number of alleles called."""
    seen = tally(cohort.genotypes, cohort.variant_rows[places], cohort.sample_rows)
    if cohort.coding is None:
        return np.full(len(places), np.nan), seen.called
    return cohort.coding.frequency(seen.mean), cohort.coding.ploidy * seen.called


def read_cohort(options: FitOptions, genotypes: Genotypes, arrays: Arrays) -> Cohort:
    """Read and check every input of a fit, short of loading the dosages."""
    observed = read_observations(options, genotypes, arrays)
    all_names = observed.traits.names
    selected = select_variants(genotypes.variants, options.extract, options.exclude, options.chr)
    is_genotype = ~_trait_columns(genotypes.variants, all_names)
    selected = selected[is_genotype[selected]]
    if not len(selected):
        raise InputError("The genotypes hold nothing but the traits. Check the files.")

    # These see all traits and variants, so that each shard decides as the whole run would.
    coding = find_coding(genotypes, selected)
    logger.info("%s", _coding_note(coding))
    check_heterozygotes(genotypes, selected)
    families = choose_families(options, observed)

    shard = None
    if options.shard:
        index, count = options.shard
        run = _fingerprint_of_shards(options, genotypes, selected, coding, observed)
        shard = {"index": index, "count": count, "run": run}
        part = _traits_of_shard(all_names, index, count)
        observed = observed.of_traits(part)
        families = families[part]
    traits = observed.traits

    windows = None
    variant_rows = selected
    if options.cis_window is not None:
        if traits.loci is None:
            raise InputError("--cis-window needs an expression BED as --pheno, for the positions.")
        windows = _windows(genotypes.variants.take(selected), traits.loci, options.cis_window)
        is_near_gene = np.zeros(len(selected), bool)
        for window in windows:
            is_near_gene[window] = True
        log_count(logger, np.sum(~is_near_gene), "variant", "skipped for lying near no gene")
        variant_rows = selected[is_near_gene]
        places = np.cumsum(is_near_gene) - 1
        windows = [places[window] for window in windows]

    if options.joint and len(traits.names) < 2:
        raise InputError("--joint needs two traits or more.")
    cohort = Cohort(
        genotypes=genotypes,
        sample_rows=observed.rows,
        variant_rows=variant_rows,
        names=traits.names,
        y=traits.values,
        terms=observed.terms,
        covariates=observed.covariates,
        windows=windows,
        starts=None,
        shard=shard,
        coding=coding,
        families=families,
        weights=observed.weights,
        records=observed.records,
        environments=observed.environments,
    )
    if options.annot and len(variant_rows):
        from mrash_cli.io.variants.annotations import read_annotations

        # Every shard of genes must keep the same annotations, whatever lies in its windows.
        found = read_annotations(options.annot, genotypes.variants, selected)
        if windows is not None:
            found = dataclasses.replace(found, values=found.values[:, is_near_gene])
        cohort.annotations = found
    if options.borrow and len(variant_rows):
        cohort.external_weights = _read_borrowed(options, cohort, all_names)
    records = cohort.records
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
        counted(len(cohort.names), "trait"),
        counted(len(cohort.sample_rows), "sample"),
        counted(len(variant_rows), "variant"),
        counted(len(cohort.terms), "covariate column"),
    )
    return cohort


def _fingerprint_of_shards(
    options: FitOptions,
    genotypes: Genotypes,
    variant_rows: np.ndarray,
    coding: Coding | None,
    observed: Observations,
) -> str:
    """A digest that the shards of one run share. It covers the dosages of about 64 variants."""
    probes = np.unique(variant_rows[:: 1 + len(variant_rows) // 64])
    traits = observed.traits
    data: list[Any] = [block.values.copy() for block in genotypes.blocks(probes, 1 << 22)]
    data += [genotypes.samples.iid, observed.rows, variant_rows, traits.names, traits.loci]
    data += [traits.values, observed.covariates, observed.weights]
    data += observed.records.for_fingerprint()
    data += [file_checksum(file) for file in _prior_files(options)]
    return fingerprint(options, genotypes.variants, coding, *data)


def _read_borrowed(
    options: FitOptions, cohort: Cohort, all_names: list[str]
) -> list["ExternalWeights"]:
    """The weights of --borrow. ``all_names`` are the traits of all shards together."""
    from mrash_cli.run.borrowing.external_weights import (
        Genes,
        read_external_weights,
        warn_of_shared_samples,
    )

    genes = None if cohort.windows is None else Genes(of_run=all_names, of_shard=cohort.names)
    frequencies = partial(_frequencies, cohort)
    found = read_external_weights(options.borrow, cohort.variants, frequencies, genes)
    if options.is_joint:  # The summary lists these beside the other traits.
        found = [external.named_apart_from(cohort.names) for external in found]
    warn_of_shared_samples(options.borrow, cohort.samples)
    return found


def _trait_columns(variants: Variants, traits: list[str]) -> np.ndarray:
    """A mask of the columns of a matrix of genotypes that have a trait's name, and so hold it."""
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
    """The files of --annot and --borrow."""
    named = [Path(file) for file in options.annot]
    named += [
        model_path(file) if model_path(file).is_file() else Path(file) for file in options.borrow
    ]
    return [path for path in named if path.is_file()]  # Their readers will say what is wrong.


def _traits_of_shard(traits: list[str], index: int, count: int) -> slice:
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
    by_chromosome = variants.rows_by_chromosome()
    nowhere = np.empty(0, np.int64), np.empty(0, np.int64)
    windows = []
    for locus in loci:
        rows, positions = by_chromosome.get(variants.chromosome_key(locus.chromosome), nowhere)
        first, stop = np.searchsorted(
            positions, [locus.start + 1 - distance, locus.end + distance + 1]
        )
        windows.append(np.sort(rows[first:stop]))
    return windows
