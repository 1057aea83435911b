"""``mrash simulate``: traits with known effects, on made-up or given genotypes."""

import copy
import dataclasses
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mrash_cli.commands.simulate import random_data
from mrash_cli.commands.simulate.gwas import association_tables
from mrash_cli.commands.simulate.phenotypes import Observer, effects_by_year
from mrash_cli.engine.kernels import codes
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.genotypes.streaming import centred, dosage_blocks
from mrash_cli.io.genotypes.survey import find_coding
from mrash_cli.io.output import Outputs, file_label, write_json, write_tsv
from mrash_cli.io.tables.predictions import Rows, sample_tables
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.variants.alleles import names_no_alleles
from mrash_cli.io.variants.listing import Variants, select_variants
from mrash_cli.options.simulate import SimulateOptions
from mrash_cli.run import inputs
from mrash_cli.run.loading import genotypes_of
from mrash_cli.run.session import session
from mrash_cli.version import __version__
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_SAMPLES = 500
_VARIANTS = 1000
_RHO = 0.95  # The correlation between any two predictors in the equicorrelated design.
_CHROMOSOMES = 5
_SPACING = 5000  # Base pairs between neighbouring variants.
_TRAIT_FILES = [".pheno", ".effects.tsv", ".truth.tsv", ".train", ".test", ".simulate.json"]


def simulate(options: SimulateOptions) -> dict[str, Any]:
    """Simulate the traits and write their files. Returns what OUT.simulate.json holds."""
    rng = np.random.default_rng(options.seed)
    design = options.design or "cohort"
    with session("simulate", options) as current:
        given = None
        files = list(_TRAIT_FILES)
        if options.weighted:
            files.append(".weights")
        if options.has_genotype_files:
            given = genotypes_of(options)
            outputs = current.required_outputs(files, given.paths)
            kept = np.flatnonzero(inputs.kept_samples(given.samples, options))
            rows = select_variants(given.variants)
            samples = given.samples.take(kept)
            variants = given.variants.take(rows)
        else:
            made = [".bed", ".bim", ".fam"] if design == "cohort" else [".parquet"]
            outputs = current.required_outputs(made + files)
            samples, variants = _labels(
                n=options.samples or _SAMPLES,
                p=options.variants or _VARIANTS,
                on_genome=design == "cohort",
            )
        p = len(variants)
        sizes = random_data.ancestry_sizes(len(samples), options.ancestries)
        if not min(sizes):
            raise InputError(f"{counted(len(samples), 'sample')} are too few for --ancestries.")
        coding = Coding()
        if options.sumstats:
            found = find_coding(given, rows) if given else coding
            if found is None or names_no_alleles(variants).any():
                raise InputError("--sumstats needs allele dosages whose alleles are named.")
            coding = found
        if options.causal > p:
            raise InputError(f"--causal {options.causal} is more than the {counted(p, 'variant')}.")
        causal = options.causal if options.pve else 0
        effects = np.array(
            [
                random_data.sparse_effects(p, causal, options.effects, rng)
                for _ in range(options.traits)
            ]
        )
        replay = copy.deepcopy(rng)  # It makes the same cohort again, for the GWAS.
        with outputs:
            if given:
                blocks = _given_blocks(given, kept, rows, effects)
            elif design == "cohort":
                blocks = _write_cohort(outputs, samples, variants, sizes, rng)
            else:
                usual = _RHO if design == "equicorrelated" else 0.0
                rho = usual if options.rho is None else options.rho
                blocks = _write_parquet(outputs.path(".parquet"), samples, variants, rho, rng)
            every = np.vstack([effects, effects_by_year(options, effects)])
            genetic = _genetic_values(blocks, every, standardise=design == "cohort")
            effects = every[: options.traits]
            report, y, training = _write_traits(
                outputs, options, samples, variants, effects, genetic, rng
            )
            for label, is_own in _ancestries(sizes).items():
                if label:
                    _write_sets(outputs, label, samples, training & is_own, ~training & is_own)
                if not options.sumstats:
                    continue
                tested = training & is_own
                _check_gwas(y[:, tested])
                cohort = random_data.linked_genotypes(sizes, p, copy.deepcopy(replay))
                dosages = dosage_blocks(given, kept, rows) if given else cohort
                tables = association_tables(
                    (block[:, tested] for block in dosages),
                    y[:, tested],
                    variants,
                    coding,
                    binomial=options.family == "binomial",
                )
                for name, table in zip(report["traits"], tables, strict=True):
                    write_tsv(outputs.path(f".{file_label(name)}{label}.gwas.tsv"), [table])
        logger.info("Wrote %s.pheno, with the true effects beside it.", outputs.prefix)
        return report


Blocks = Iterator[tuple[np.ndarray, np.ndarray]]  # Variant numbers, and a row of values for each.


def _ancestries(sizes: list[int]) -> dict[str, np.ndarray]:
    """A mask of each one's samples, under its part of a file's name. That is empty for only one."""
    numbers = np.repeat(np.arange(len(sizes)), sizes)
    return {f".POP{k + 1}" if sizes[1:] else "": numbers == k for k in range(len(sizes))}


def _write_sets(
    outputs: Outputs, label: str, samples: Samples, is_training: np.ndarray, is_test: np.ndarray
) -> None:
    ids = pa.table({"FID": samples.fids(), "IID": samples.iid})
    write_tsv(outputs.path(f"{label}.train"), [ids.filter(is_training)])
    write_tsv(outputs.path(f"{label}.test"), [ids.filter(is_test)])


def _check_gwas(y: np.ndarray) -> None:
    if y.shape[1] < 3 or not np.ptp(y, axis=1).all():
        raise InputError("The training set is too small for a GWAS. Lower --test-share.")


def _labels(n: int, p: int, on_genome: bool) -> tuple[Samples, Variants]:
    """Made-up samples and variants. With ``on_genome``, the variants have positions and alleles."""
    ids = [f"s{i + 1}" for i in range(n)]
    columns: dict[str, Any] = {"ID": [f"v{j + 1}" for j in range(p)]}
    if on_genome:
        chromosome = np.arange(p) * min(_CHROMOSOMES, p) // p
        columns["POS"] = _SPACING * (1 + np.arange(p) - np.searchsorted(chromosome, chromosome))
        columns |= {"CHR": 1 + chromosome, "A1": ["A"] * p, "A2": ["G"] * p}
    samples = Samples(ids if on_genome else None, ids, "the simulation")
    return samples, Variants.from_table(pa.table(columns))


def _numbered(blocks: Iterator[np.ndarray]) -> Blocks:
    start = 0
    for block in blocks:
        yield np.arange(start, start + len(block)), block
        start += len(block)


def _given_blocks(
    genotypes: Genotypes, samples: np.ndarray, rows: np.ndarray, effects: np.ndarray
) -> Blocks:
    """The dosages of the causal variants, or of the first variant if none is causal."""
    causal = np.flatnonzero(effects.any(0)) if effects.any() else np.arange(1)
    for numbers, block in _numbered(dosage_blocks(genotypes, samples, rows[causal])):
        yield causal[numbers], block


def _write_cohort(
    outputs: Outputs,
    samples: Samples,
    variants: Variants,
    sizes: list[int],
    rng: np.random.Generator,
) -> Blocks:
    """Write PLINK files of ancestries of these sizes, yielding each block once it is written."""
    outputs.path(".fam").write_text("".join(f"{i} {i} 0 0 0 -9\n" for i in samples.iid))
    listed = zip(*(column.to_pylist() for column in variants.to_table().columns), strict=True)
    lines = (f"{chromosome}\t{id}\t0\t{at}\t{a1}\t{a2}\n" for chromosome, at, id, a1, a2 in listed)
    outputs.path(".bim").write_text("".join(lines))
    padding = ((0, 0), (0, -len(samples) % 4))
    with open(outputs.path(".bed"), "wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for numbers, block in _numbered(random_data.linked_genotypes(sizes, len(variants), rng)):
            packed = codes.pack(np.pad(block, padding, constant_values=2))  # PLINK's zero bits.
            assert packed is not None
            bed.write(packed.tobytes())
            yield numbers, block


def _write_parquet(
    path: Path, samples: Samples, variants: Variants, rho: float, rng: np.random.Generator
) -> Blocks:
    """Write a file of normal predictors, yielding each block once it is written."""
    schema = pa.schema([("ID", pa.string()), *((name, pa.float32()) for name in samples.iid)])
    blocks = random_data.normal_predictors(len(samples), len(variants), rho, rng)
    with open(path, "wb") as file, pq.ParquetWriter(file, schema, use_dictionary=False) as writer:
        for numbers, block in _numbered(blocks):
            writer.write_table(pa.table([variants.id.take(numbers), *block.T], schema=schema))
            yield numbers, block


def _genetic_values(blocks: Blocks, effects: np.ndarray, standardise: bool) -> np.ndarray:
    """The genetic values, as traits x samples, from ``effects`` of traits x variants.

    With ``standardise``, the effects are per SD of a genotype, as in the paper, and are changed in
    place to effects per allele.
    """
    genetic: Any = 0.0
    for numbers, block in blocks:
        causal = effects[:, numbers].any(0)
        numbers = numbers[causal]
        values = centred(block[causal])
        if standardise:
            sd = values.std(1)
            effects[:, numbers] /= np.where(sd > 0, sd, np.inf)
        genetic = genetic + effects[:, numbers] @ values
    return np.asarray(genetic)


def _write_traits(
    outputs: Outputs,
    options: SimulateOptions,
    samples: Samples,
    variants: Variants,
    effects: np.ndarray,
    genetic: np.ndarray,
    rng: np.random.Generator,
) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """Add noise to the genetic values, and write the phenotypes and the truth behind them.

    ``genetic`` has a row for each trait, and then those of ``effects_by_year``.

    Returns the report, the phenotypes as traits x records, and a mask of the training samples.
    """
    n = len(samples)
    names = ["Y"] if options.traits == 1 else [f"Y{k + 1}" for k in range(options.traits)]
    ids = pa.table({"FID": samples.fids(), "IID": samples.iid})
    observer = Observer(options, n)
    design = observer.design
    pheno = ids.take(design.owners)
    observed = []
    tables = []
    summaries = {}
    if design.weights is not None:
        write_tsv(outputs.path(".weights"), [pheno.append_column("WEIGHT", [design.weights])])
    if design.years is not None:  # As words, which fit takes for categories.
        pheno = pheno.append_column("YEAR", [[f"year{year + 1}" for year in design.years]])
    truth: dict[str, Rows] = {}
    by_year = genetic[len(names) :].reshape(len(names), -1, n)
    for name, beta, values, years in zip(names, effects, genetic, by_year, strict=False):
        y, parameters = observer.observe(values, years, random_data.draw(options.noise, n, rng))
        pheno = pheno.append_column(name, [y])
        causal = np.flatnonzero(beta)
        observed.append(y)
        table = variants.take(causal).to_table().append_column("BETA", [beta[causal]])
        tables.append(table.add_column(0, "TRAIT", pa.repeat(name, len(causal))))
        truth[name] = np.arange(n), {"GENETIC": values}
        summaries[name] = {"causal": len(causal)} | parameters
    is_test = rng.permutation(n) < round(options.test_share * n)
    report = {"version": __version__, "options": dataclasses.asdict(options), "traits": summaries}
    write_tsv(outputs.path(".pheno"), [pheno])
    write_tsv(outputs.path(".effects.tsv"), tables)
    write_tsv(outputs.path(".truth.tsv"), sample_tables(samples, truth, ("GENETIC",)))
    _write_sets(outputs, "", samples, ~is_test, is_test)
    write_json(outputs.path(".simulate.json"), report)
    return report, np.array(observed), ~is_test
