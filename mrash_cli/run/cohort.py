"""The inputs of a fit, joined by sample and filtered."""

import dataclasses
import hashlib
import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.tables.covariates import Term
from mrash_cli.io.tables.phenotypes import Locus, Phenotypes, warn_of_extreme_values
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import shown
from mrash_cli.io.variants.listing import Variants, select_variants
from mrash_cli.model.coefficients import read_start
from mrash_cli.options.common import PhenotypeOptions
from mrash_cli.options.fit import RUNNING_ONLY, FitOptions
from mrash_cli.options.genotypes import GenotypeOptions, VariantFilterOptions
from mrash_cli.run import inputs
from mrash_cli.version import __version__

logger = logging.getLogger(__name__)

# A fingerprint covers the data that these choose, so the files may move.
_CHOOSING_DATA = {"fold_file"} | {
    field.name
    for kind in (GenotypeOptions, PhenotypeOptions, VariantFilterOptions)
    for field in dataclasses.fields(kind)
}


class Arrays(NamedTuple):
    """Inputs that Python callers give in place of files."""

    genotypes: Genotypes | None = None
    y: Any = None
    covariates: Any = None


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

    @cached_property
    def samples(self) -> Samples:
        return self.genotypes.samples.take(self.sample_rows)

    @cached_property
    def variants(self) -> Variants:
        return self.genotypes.variants.take(self.variant_rows)


def fingerprint(options: FitOptions, variants: Variants, *data: Any) -> str:
    """A digest of the options that change the numbers, and of data."""
    fields = dataclasses.asdict(options)
    if options.starts_from_file:
        fields["init"] = "file"
    relevant = sorted(
        (name, fields[name]) for name in fields.keys() - RUNNING_ONLY - _CHOOSING_DATA
    )
    listed = [column.to_pylist() for column in variants.to_table().columns]
    digest = hashlib.sha256()
    for item in (__version__, relevant, *listed, *data):
        digest.update(item.tobytes() if isinstance(item, np.ndarray) else ascii(item).encode())
    return digest.hexdigest()


def read_cohort(options: FitOptions, genotypes: Genotypes, arrays: Arrays) -> Cohort:
    samples = genotypes.samples
    if arrays.covariates is None:
        covariates = inputs.covariates_of(options, samples, options.pheno_name)
    else:
        covariates = inputs.array_covariates(
            arrays.covariates, genotypes, options, options.covariate_codes, options.categorical
        )
    traits = inputs.phenotypes_of(options, genotypes, covariates, arrays.y)
    kept = inputs.kept_samples(samples, options.keep, options.remove)
    has_trait = ~np.isnan(traits.values).all(0)
    logger.info("%d samples dropped for having no trait value.", np.sum(kept & ~has_trait))
    kept &= has_trait
    if covariates:
        gaps = np.count_nonzero(kept & ~covariates.complete)
        level = logging.WARNING if gaps > kept.sum() / 10 else logging.INFO
        logger.log(level, "%d samples dropped for a gap in a covariate.", gaps)
        kept &= covariates.complete
    if not kept.any():
        raise InputError("No sample has a trait, every covariate and genotypes. Check the inputs.")
    rows = np.flatnonzero(kept)
    terms, matrix = covariates.encode(rows) if covariates else ([], np.empty((len(rows), 0)))
    variant_rows = select_variants(
        genotypes.variants, options.extract, options.exclude, options.chr
    )

    shard = None
    if options.shard:
        probes = np.unique(variant_rows[:: 1 + len(variant_rows) // 64])
        data: list[Any] = [block.values.copy() for block in genotypes.blocks(probes, 1 << 22)]
        data += [samples.iid, rows, variant_rows, traits.names, traits.loci, traits.values, matrix]
        index, count = options.shard
        run = fingerprint(options, genotypes.variants, *data)
        shard, traits = {"index": index, "count": count, "run": run}, _share(traits, index, count)

    windows = None
    if options.cis_window is not None:
        if traits.loci is None:
            raise InputError("--cis-window needs an expression BED as --pheno, for the positions.")
        windows = _windows(genotypes.variants.take(variant_rows), traits.loci, options.cis_window)
        used = np.zeros(len(variant_rows), bool)
        for window in windows:
            used[window] = True
        logger.info("%d variants skipped for lying near no gene.", np.sum(~used))
        places = np.cumsum(used) - 1
        variant_rows, windows = variant_rows[used], [places[window] for window in windows]

    y = traits.values[:, rows]
    warn_of_extreme_values(traits.names, y, samples.take(rows))
    cohort = Cohort(
        genotypes, rows, variant_rows, traits.names, y, terms, matrix, windows, None, shard
    )
    if options.starts_from_file:
        cohort.starts = read_start(
            options.init,
            traits.names,
            cohort.variants,
            options.settings.has_background,
            windows is None,
        )
    logger.info(
        "To fit: %d traits, %d samples, %d variants, %d covariate columns.",
        *(len(y), len(rows), len(variant_rows), len(terms)),
    )
    return cohort


def _share(traits: Phenotypes, index: int, count: int) -> Phenotypes:
    total = len(traits.names)
    if count > total:
        raise InputError(f"--shard {index}/{count}: there are only {total} traits to share out.")
    part = slice(total * (index - 1) // count, total * index // count)
    names = traits.names[part]
    logger.info("Shard %d of %d: %s to %s.", index, count, shown(names[0]), shown(names[-1]))
    return Phenotypes(names, traits.values[part], traits.loci and traits.loci[part])


def _windows(variants: Variants, loci: list[Locus], distance: int) -> list[np.ndarray]:
    """The rows of the variants near each gene, by tensorQTL's rule."""
    keys = variants.chromosome_keys()
    by_chromosome: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    windows = []
    for locus in loci:
        key = variants.chromosome_key(locus.chromosome)
        if key not in by_chromosome:
            rows = np.flatnonzero((keys == key) & (variants.position > 0))
            rows = rows[np.argsort(variants.position[rows], kind="stable")]
            by_chromosome[key] = rows, variants.position[rows]
        rows, positions = by_chromosome[key]
        first, stop = np.searchsorted(
            positions, [locus.start + 1 - distance, locus.end + distance + 1]
        )
        windows.append(np.sort(rows[first:stop]))
    return windows
