"""Opening genotype files, and copying their dosages into the engine's store."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from mrash_cli.engine import sizes
from mrash_cli.engine.design.store import FLOAT, SHORT, Store
from mrash_cli.engine.kernels import codes
from mrash_cli.engine.parallel import Team
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Block, Genotypes, open_genotypes
from mrash_cli.io.genotypes.source import Reading
from mrash_cli.io.genotypes.streaming import dosage_blocks, dosages_of, read_in_parts
from mrash_cli.io.variants.listing import read_variant_list
from mrash_cli.io.variants.wanted import Wanted
from mrash_cli.model.fitted import Model
from mrash_cli.options.genotypes import FORMAT_OPTIONS, GenotypeOptions


def genotypes_of(
    options: GenotypeOptions, array: Genotypes | None = None, model: Model | None = None
) -> Genotypes:
    """Open the genotype files that the options name, or a Python caller's ``array``.

    With a ``model`` to predict from, the reader may skip the variants that the model lacks.
    """
    options.check_genotype_options()
    if options.tmp_dir:
        with suppress(OSError):  # Whatever needs the folder will say so.
            os.makedirs(options.tmp_dir, exist_ok=True)
    coding = model and model.coding
    how: dict[str, Any] = {
        "scratch": options.tmp_dir,
        "ploidy": options.ploidy,
        "missing_codes": options.geno_missing_code,
        "vcf_field": options.vcf_field.upper(),
        "wanted": model and Wanted(model.all_variants()[0]),
        "every_record": bool(getattr(options, "absent_is_ref", None)),
        "highest_dosage": max(options.ploidy or (coding.high if coding else 2), 2),
        "sample_names": cache(lambda: _words_of_sample_tables(options)),
    }
    if array is None:
        files = {name: getattr(options, name) for name in (*FORMAT_OPTIONS, "sample")}
        return open_genotypes(**files, **how)
    if options.has_genotype_files:
        raise InputError("Give genotypes as an array or as files, not both.")
    return array.read_as(Reading(**how))


def _words_of_sample_tables(options: GenotypeOptions) -> set[str]:
    """Every word in --pheno and --keep. They show which axis of a matrix has the samples."""
    words: set[str] = set()
    for path in (getattr(options, "pheno", None), *options.keep):
        if path and os.path.isfile(path):  # A pipe can be read only once.
            with suppress(InputError):  # Its own reader will say what is wrong.
                words |= read_variant_list(path)
    return words


def seems_packed(genotypes: Genotypes, samples: np.ndarray, rows: np.ndarray) -> bool:
    """Whether the first variants hold nothing but 0, 1, 2 and missing."""
    if genotypes.packed or not len(rows):
        return True
    return codes.pack(next(dosage_blocks(genotypes, samples, rows[:64]))) is not None


def dosage_bits(genotypes: int, needs_full_precision: bool) -> int:
    """How this many dosages are stored. 16 bits hold one to about 1e-5 of its range."""
    return FLOAT if needs_full_precision or genotypes < sizes.SHORT_DOSAGES_FROM else SHORT


def fill_store(
    store: Store, genotypes: Genotypes, samples: np.ndarray, rows: np.ndarray, team: Team
) -> bool:
    """Copy the dosages of these ``samples`` at the variants ``rows`` into the store.

    Returns False if the store is packed, and some dosage turns out not to be a whole call.
    """
    in_order = codes.sample_runs(np.arange(len(samples)))

    def consume(blocks: Iterator[Block]) -> bool:
        file_rows = None
        for block in blocks:
            if block.sample_rows is not file_rows:
                file_rows = block.sample_rows
                chosen = file_rows[samples]
                runs = codes.sample_runs(chosen)
            if block.values.dtype == np.uint8 and store.packed:
                store.put_codes(block.start, block.values, runs)
                continue
            dosages = dosages_of(block, chosen)
            if not store.packed:
                store.put_dosages(block.start, dosages)
            elif (packed := codes.pack(dosages)) is not None:
                store.put_codes(block.start, packed, in_order)
            else:
                return False
        return True

    is_filled_here = all(read_in_parts(genotypes, rows, team, consume))
    return all(team.gather(is_filled_here))
