"""From genotype files into the engine."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from mrash_cli.engine import codes
from mrash_cli.engine.store import CHUNK_BYTES, Store
from mrash_cli.engine.team import Team, split
from mrash_cli.io.genotypes import Block, Genotypes
from mrash_cli.tasks.session import progress

Result = TypeVar("Result")

BLOCK_BYTES = CHUNK_BYTES // 4


def read_in_parts(
    genotypes: Genotypes,
    rows: np.ndarray,
    team: Team,
    consume: Callable[[Iterator[Block]], Result],
) -> list[Result]:
    """Give each thread its own run of blocks. Their starts count from the first of ``rows``."""
    done = 0

    def blocks(part: slice) -> Iterator[Block]:
        nonlocal done
        for block in genotypes.blocks(rows[part], BLOCK_BYTES):
            yield Block(part.start + block.start, block.values, block.sample_rows)
            done += len(block.values)
            progress("Reading variants", done, len(rows))

    # Other formats decode whole row groups, which a second reader would decode again.
    parts = split(len(rows), team.threads if genotypes.packed else 1)
    return team.map(lambda part: consume(blocks(part)), parts)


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
            dosages = _dosages(block, chosen)
            if not store.packed:
                store.put_dosages(block.start, dosages)
            elif (packed := codes.pack(dosages)) is not None:
                store.put_codes(block.start, packed, in_order)
            else:
                return False
        return True

    return all(team.gather(all(read_in_parts(genotypes, rows, team, consume))))


def dosage_blocks(
    genotypes: Genotypes, samples: np.ndarray, rows: np.ndarray
) -> Iterator[np.ndarray]:
    """Rows of dosages, with NaN for missing, for the tasks that need only a few variants."""
    for block in genotypes.blocks(rows, BLOCK_BYTES // 16 if genotypes.packed else BLOCK_BYTES):
        yield _dosages(block, block.sample_rows[samples])


def _dosages(block: Block, chosen: np.ndarray) -> np.ndarray:
    is_bed = block.values.dtype == np.uint8
    return (codes.unpack(block.values) if is_bed else block.values)[:, chosen]
