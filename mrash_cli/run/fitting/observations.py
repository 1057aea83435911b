"""What was observed: traits, covariates and weights, of samples or of their repeated records."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mrash_cli.engine.design.records import RecordTerms
from mrash_cli.errors import InputError
from mrash_cli.families import BinomialFamily, Family, GaussianFamily
from mrash_cli.io.counts import log_count
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.tables.covariates import Covariates, Term
from mrash_cli.io.tables.phenotypes import Phenotypes
from mrash_cli.io.tables.records import (
    Records,
    RecordTable,
    SingleRecords,
    array_records,
    sample_means,
)
from mrash_cli.io.text import examples, shown
from mrash_cli.options.fit import FitOptions
from mrash_cli.run import inputs
from mrash_cli.run.fitting.environments import Environments, read_environment, split_by_environment
from mrash_cli.run.fitting.slopes import warn_of_unfit_slopes
from mrash_cli.run.fitting.weights import (
    array_weights,
    drop_unweighted,
    read_weights,
    warn_of_fixed_sigma2,
    weight_columns_in,
)
from mrash_cli.wording import count_level, counted

logger = logging.getLogger(__name__)


class Arrays(NamedTuple):
    """Inputs that Python callers give in place of files."""

    genotypes: Genotypes | None = None
    y: Any = None
    covariates: Any = None
    weights: Any = None


@dataclass(frozen=True)
class CohortRecords:
    """The traits' values as they were observed. In this base class each sample is one record."""

    owners: np.ndarray  # Each record's place in the cohort.
    values: np.ndarray  # Traits x records, with NaN for missing.
    weights: np.ndarray | None  # As the values. None if they are all 1.

    def of_traits(self, part: slice) -> Self:
        weights = None if self.weights is None else self.weights[part]
        return replace(self, values=self.values[part], weights=weights)

    def pattern(self, trait: int) -> np.ndarray:
        """Each record's weight, or 0 without a value. Traits with one pattern share a design."""
        has_value = ~np.isnan(self.values[trait])
        return has_value if self.weights is None else np.where(has_value, self.weights[trait], 0)

    def for_fingerprint(self) -> list[np.ndarray]:
        """The arrays that a checkpoint's fingerprint needs besides the samples' means and sums."""
        return []


@dataclass(frozen=True)
class RepeatedCohortRecords(CohortRecords):
    """Any number of records for each sample, each with covariates of its own."""

    terms: RecordTerms  # The records' covariates.

    def for_fingerprint(self) -> list[np.ndarray]:
        patterns = [self.pattern(trait) for trait in range(len(self.values))]
        return [self.owners, self.values, self.terms.places, self.terms.values, *patterns]


@dataclass(frozen=True)
class Observations:
    """Each sample's mean of its records and of their covariates, and the sum of their weights."""

    rows: np.ndarray  # The samples' places in the genotypes.
    traits: Phenotypes
    weights: np.ndarray | None  # As the traits' values.
    terms: list[Term]
    covariates: np.ndarray  # Samples x terms.
    records: CohortRecords
    environments: list[Environments] = field(default_factory=list)  # For each trait of --env.

    def of_traits(self, part: slice) -> "Observations":
        traits = self.traits
        loci = None if traits.loci is None else traits.loci[part]
        return replace(
            self,
            traits=Phenotypes(traits.names[part], traits.values[part], loci),
            weights=None if self.weights is None else self.weights[part],
            records=self.records.of_traits(part),
        )


def read_observations(options: FitOptions, genotypes: Genotypes, arrays: Arrays) -> Observations:
    """Read the traits, covariates and weights. Keep the records that have all that a fit needs."""
    records, y = _records(options, genotypes, arrays.y)
    samples = records.samples
    owners = records.owners
    noun = records.noun
    not_traits = weight_columns_in(options.pheno, options, "PHENO")
    if arrays.covariates is None:
        skip = weight_columns_in(options.covar, options, "COVAR")
        covariates = inputs.covariates_of(options, records, options.pheno_name, skip)
    else:
        codes = options.covariate_codes
        covariates = inputs.array_covariates(
            arrays.covariates, genotypes, records, options, codes, options.categorical
        )
    if options.env:
        environment, y = read_environment(options, genotypes, records, y, arrays.covariates)
        covariates = environment.followed_by(covariates)
    traits = inputs.phenotypes_of(options, genotypes, covariates, y, records, not_traits)
    kept = inputs.kept_samples(samples, options)
    has_trait = np.bincount(owners, ~np.isnan(traits.values).all(0), len(samples)) > 0
    log_count(logger, np.sum(kept & ~has_trait), "sample", "dropped for having no trait value")
    kept = kept[owners]  # From here on, it is a mask of the records.
    values = traits.values
    if arrays.weights is None:
        weights = read_weights(options, records, traits.names)
    else:
        weights = array_weights(arrays.weights, options, genotypes, records, traits.names)
    if weights is not None:
        values = drop_unweighted(traits.names, values, weights, kept, noun)
    kept &= ~np.isnan(values).all(0)
    if covariates:
        gaps = int(np.sum(kept & ~covariates.complete))
        level = logging.WARNING if gaps > kept.sum() / 10 else count_level(gaps)
        where = f"{options.env} or a covariate" if options.env else "a covariate"
        logger.log(level, "%s dropped for a gap in %s.", counted(gaps, noun), where)
        kept &= covariates.complete
    if not kept.any():
        raise InputError("No sample has a trait, every covariate and genotypes. Check the inputs.")
    rows = np.flatnonzero(kept)
    weights = None if weights is None else np.broadcast_to(weights, values.shape)[:, rows]
    traits = replace(traits, values=values[:, rows])
    if options.fix_sigma2 and weights is not None:
        warn_of_fixed_sigma2(options.fix_sigma2, traits.names, traits.values, weights)
    if covariates:
        warn_of_unfit_slopes(covariates, rows, traits.names, traits.values)
    if options.env:
        assert covariates is not None
        levels = covariates.labels(options.env, rows)
        split = split_by_environment(
            traits.names, traits.values, owners[rows], levels, not options.holds_out_values
        )
        traits = Phenotypes(
            split.names, np.where(split.has_record, traits.values[split.sources], np.nan)
        )
        weights = None if weights is None else weights[split.sources]
        observed = _by_sample(traits, weights, covariates, rows, owners[rows])
        return replace(observed, environments=split.environments)
    if options.repeated:
        return _by_sample(traits, weights, covariates, rows, owners[rows])
    terms, matrix = covariates.encode(rows) if covariates else ([], np.empty((len(rows), 0)))
    single = CohortRecords(np.arange(len(rows)), traits.values, weights)
    return Observations(
        rows=rows, traits=traits, weights=weights, terms=terms, covariates=matrix, records=single
    )


def _records(options: FitOptions, genotypes: Genotypes, y: Any) -> tuple[Records, Any]:
    """The records, and ``y`` without their IDs."""
    if not options.repeated:
        return SingleRecords(genotypes.samples), y
    if options.cis_window is not None:
        raise InputError(
            "--cis-window reads an expression BED, which has one value for each sample and gene. "
            "Leave out --repeated."
        )
    if options.fix_sigma2:
        raise InputError(
            "--repeated estimates two noise variances, so there is no one σ² to fix. Leave out "
            "--fix-sigma2."
        )
    if y is not None:
        return array_records(y, genotypes.samples)
    if not options.pheno or options.pheno.endswith((".fam", ".psam")):
        raise InputError(
            "--repeated needs a table with a row for each record, which a fam or psam file can't "
            "be. Give one with --pheno."
        )
    return RecordTable(options.pheno, genotypes.samples, options.id_column), None


def _by_sample(
    traits: Phenotypes,
    weights: np.ndarray | None,
    covariates: Covariates | None,
    rows: np.ndarray,
    owners: np.ndarray,
) -> Observations:
    """Summarise repeated records by sample.

    ``rows`` are the records' places in ``covariates``, and ``owners`` their samples' places in the
    genotypes.
    """
    samples, owners, counts = np.unique(owners, return_inverse=True, return_counts=True)
    logger.info(
        "%s of %s, which have from %d to %d each.",
        counted(len(rows), "record"),
        counted(len(samples), "sample"),
        counts.min(),
        counts.max(),
    )
    if covariates:
        terms, places, entries = covariates.encode_records(rows)
    else:
        logger.info("The records have no covariates. Name their year or site in --covar-name.")
        terms = []
        places = np.empty((0, len(rows)), np.int64)
        entries = np.empty((0, len(rows)))
    design = RecordTerms(places, entries, len(terms))
    records = RepeatedCohortRecords(owners, traits.values, weights, design)
    weights = np.where(np.isnan(traits.values), 0.0, 1.0 if weights is None else weights)
    means = sample_means(traits.values, owners, len(samples), weights)
    return Observations(
        rows=samples,
        traits=replace(traits, values=means),
        weights=np.array([np.bincount(owners, own) for own in weights]),
        terms=terms,
        covariates=design.sums(1 / counts[owners], owners, len(samples)),
        records=records,
    )


def choose_families(options: FitOptions, observed: Observations) -> list[Family]:
    """Each trait's family, by --family and the number of its distinct values."""
    names = observed.traits.names
    y = observed.records.values
    gaussian = GaussianFamily(options.fix_sigma2)
    levels = [np.unique(row[~np.isnan(row)]) for row in y]
    binary = [len(own) == 2 for own in levels]
    found = [name for name, is_binary in zip(names, binary, strict=True) if is_binary]
    if options.family == "gaussian":
        if found:
            fix = " For probabilities, give --family binomial." if observed.weights is None else ""
            logger.info("%s: two values, which are fitted as numbers.%s", examples(found), fix)
        return [gaussian] * len(y)
    if found and options.repeated:
        raise InputError(
            f"{examples(found)}: two values, but --repeated can't fit cases and controls. "
            "Give --family gaussian to fit the records as numbers."
        )
    if found and observed.weights is not None:
        raise InputError(
            "--weights scale the noise of a number, and a case or control has none to scale. "
            "Leave them out, or give --family gaussian."
        )
    for name, row, own in zip(names, y, levels, strict=True):
        if options.family == "binomial" and len(own) > 2:
            fix = "--family auto chooses for each trait."
            if own.tolist() == [0, 1, 2]:
                fix = "Give --missing-code 0,-9 if 0 means missing, as in PLINK."
            raise InputError(
                f"--family binomial needs a trait with two values, but {shown(name)} has "
                f"{len(own)}, such as {', '.join(f'{value:g}' for value in own[:4])}. {fix}"
            )
        if len(own) == 2:
            control_code, case_code = own
            logger.info(
                "Trait %s: %s (coded %g) and %s (coded %g).",
                name,
                counted(int(np.sum(row == case_code)), "case"),
                case_code,
                counted(int(np.sum(row == control_code)), "control"),
                control_code,
            )
    if options.prevalence and sum(binary) != 1:
        raise InputError(
            f"--prevalence is that of one disease, but {sum(binary)} traits have two values. "
            "Choose one with --pheno-name."
        )
    if any(binary) and options.fix_sigma2:
        raise InputError("Cases and controls have no σ² to fix. Leave out --fix-sigma2.")
    return [
        BinomialFamily(float(own[1]), options.prevalence) if len(own) == 2 else gaussian
        for own in levels
    ]
