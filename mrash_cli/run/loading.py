"""From genotype files into the engine."""

from collections.abc import Iterator

import numpy as np

from mrash_cli.engine.design.store import Store
from mrash_cli.engine.kernels import codes
from mrash_cli.engine.kernels.team import Team
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Block, Genotypes, open_genotypes
from mrash_cli.io.genotypes.streaming import dosage_blocks, dosages_of, read_in_parts
from mrash_cli.options.genotypes import GenotypeOptions


def genotypes_of(options: GenotypeOptions, array: Genotypes | None = None) -> Genotypes:
    if array is None:
        scratch = getattr(options, "tmp_dir", None)
        return open_genotypes(options.bfile, options.parquet, options.pfile, scratch)
    if options.has_genotype_files:
        raise InputError("Give genotypes as an array or as files, not both.")
    return array


def seems_packed(genotypes: Genotypes, samples: np.ndarray, rows: np.ndarray) -> bool:
    """Whether the first variants hold nothing but 0, 1, 2 and missing."""
    if genotypes.packed or not len(rows):
        return True
    return codes.pack(next(dosage_blocks(genotypes, samples, rows[:64]))) is not None


def fill_store(
    store: Store, genotypes: Genotypes, samples: np.ndarray, rows: np.ndarray, team: Team
) -> bool:
    """False if the store is packed and some dosage is not a whole call."""
    in_order = codes.sample_runs(np.arange(len(samples)))

    def consume(blocks: Iterator[Block]) -> bool:
        file_rows = None
        for block in blocks:
            if block.sample_rows is not file_rows:
                file_rows, chosen = block.sample_rows, block.sample_rows[samples]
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

    return all(team.gather(all(read_in_parts(genotypes, rows, team, consume))))
