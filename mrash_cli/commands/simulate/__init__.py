"""``mrash simulate``: traits with known effects, on made-up or given genotypes."""

import dataclasses
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mrash_cli.commands.simulate import random_data
from mrash_cli.engine.kernels import codes
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.streaming import centred, dosage_blocks
from mrash_cli.io.output import Outputs, write_json, write_tsv
from mrash_cli.io.tables.predictions import Rows, sample_tables
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.variants.listing import Variants, select_variants
from mrash_cli.options.simulate import SimulateOptions
from mrash_cli.run import inputs
from mrash_cli.run.loading import genotypes_of
from mrash_cli.run.session import session
from mrash_cli.version import __version__
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_SAMPLES, _VARIANTS, _RHO = 500, 1000, 0.95
_CHROMOSOMES, _SPACING = 5, 5000
_TRAIT_FILES = [".pheno", ".effects.tsv", ".truth.tsv", ".train", ".test", ".simulate.json"]


def simulate(options: SimulateOptions) -> dict[str, Any]:
    """What OUT.simulate.json holds."""
    rng = np.random.default_rng(options.seed)
    design = options.design or "cohort"
    with session("simulate", options) as current:
        given = None
        if options.has_genotype_files:
            given = genotypes_of(options)
            outputs = current.required_outputs(_TRAIT_FILES, given.paths)
            kept = np.flatnonzero(inputs.kept_samples(given.samples, options.keep, options.remove))
            rows = select_variants(given.variants)
            samples, variants = given.samples.take(kept), given.variants.take(rows)
        else:
            made = [".bed", ".bim", ".fam"] if design == "cohort" else [".parquet"]
            outputs = current.required_outputs(made + _TRAIT_FILES)
            shape = options.samples or _SAMPLES, options.variants or _VARIANTS
            samples, variants = _labels(*shape, design == "cohort")
        p = len(variants)
        if options.causal > p:
            raise InputError(f"--causal {options.causal} is more than the {counted(p, 'variant')}.")
        causal = options.causal if options.pve else 0
        effects = np.array(
            [
                random_data.sparse_effects(p, causal, options.effects, rng)
                for _ in range(options.traits)
            ]
        )
        with outputs:
            if given:
                blocks = _given_blocks(given, kept, rows, effects)
            elif design == "cohort":
                blocks = _write_cohort(outputs, samples, variants, rng)
            else:
                usual = _RHO if design == "equicorrelated" else 0.0
                rho = usual if options.rho is None else options.rho
                blocks = _write_parquet(outputs.path(".parquet"), samples, variants, rho, rng)
            genetic = _genetic_values(blocks, effects, standardise=design == "cohort")
            report = _write_traits(outputs, options, samples, variants, effects, genetic, rng)
        logger.info("Wrote %s.pheno, with the true effects beside it.", outputs.prefix)
        return report


Blocks = Iterator[tuple[np.ndarray, np.ndarray]]  # Variant numbers, and a row of values for each.


def _labels(n: int, p: int, on_genome: bool) -> tuple[Samples, Variants]:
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
    causal = np.flatnonzero(effects.any(0)) if effects.any() else np.arange(1)
    for numbers, block in _numbered(dosage_blocks(genotypes, samples, rows[causal])):
        yield causal[numbers], block


def _write_cohort(
    outputs: Outputs, samples: Samples, variants: Variants, rng: np.random.Generator
) -> Blocks:
    outputs.path(".fam").write_text("".join(f"{i} {i} 0 0 0 -9\n" for i in samples.iid))
    listed = zip(*(column.to_pylist() for column in variants.to_table().columns), strict=True)
    lines = (f"{chromosome}\t{id}\t0\t{at}\t{a1}\t{a2}\n" for chromosome, at, id, a1, a2 in listed)
    outputs.path(".bim").write_text("".join(lines))
    padding = ((0, 0), (0, -len(samples) % 4))
    with open(outputs.path(".bed"), "wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for pair in _numbered(random_data.linked_genotypes(len(samples), len(variants), rng)):
            packed = codes.pack(np.pad(pair[1], padding, constant_values=2))  # PLINK's zero bits.
            assert packed is not None
            bed.write(packed.tobytes())
            yield pair


def _write_parquet(
    path: Path, samples: Samples, variants: Variants, rho: float, rng: np.random.Generator
) -> Blocks:
    schema = pa.schema([("ID", pa.string()), *((name, pa.float32()) for name in samples.iid)])
    blocks = random_data.normal_predictors(len(samples), len(variants), rho, rng)
    with open(path, "wb") as file, pq.ParquetWriter(file, schema, use_dictionary=False) as writer:
        for numbers, block in _numbered(blocks):
            writer.write_table(pa.table([variants.id.take(numbers), *block.T], schema=schema))
            yield numbers, block


def _genetic_values(blocks: Blocks, effects: np.ndarray, standardise: bool) -> np.ndarray:
    """As in the paper, genotypes are standardised; ``effects`` then become effects per allele."""
    genetic: Any = 0.0
    for numbers, block in blocks:
        causal = effects[:, numbers].any(0)
        numbers, values = numbers[causal], centred(block[causal])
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
) -> dict[str, Any]:
    n = len(samples)
    names = ["Y"] if options.traits == 1 else [f"Y{k + 1}" for k in range(options.traits)]
    ids = pa.table({"FID": samples.fids(), "IID": samples.iid})
    pheno, tables, summaries = ids, [], {}
    truth: dict[str, Rows] = {}
    for name, beta, values in zip(names, effects, genetic, strict=True):
        sd, causal = random_data.noise_sd(values, options.pve), np.flatnonzero(beta)
        pheno = pheno.append_column(name, [values + sd * random_data.draw(options.noise, n, rng)])
        table = variants.take(causal).to_table().append_column("BETA", [beta[causal]])
        tables.append(table.add_column(0, "TRAIT", pa.repeat(name, len(causal))))
        truth[name] = np.arange(n), {"GENETIC": values}
        summaries[name] = {"causal": len(causal), "genetic_variance": values.var(), "sigma2": sd**2}
    is_test = rng.permutation(n) < round(options.test_share * n)
    report = {"version": __version__, "options": dataclasses.asdict(options), "traits": summaries}
    write_tsv(outputs.path(".pheno"), [pheno])
    write_tsv(outputs.path(".effects.tsv"), tables)
    write_tsv(outputs.path(".truth.tsv"), sample_tables(samples, truth, ("GENETIC",)))
    write_tsv(outputs.path(".train"), [ids.filter(~is_test)])
    write_tsv(outputs.path(".test"), [ids.filter(is_test)])
    write_json(outputs.path(".simulate.json"), report)
    return report
