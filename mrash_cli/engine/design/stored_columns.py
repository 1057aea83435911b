"""Rows of a genotype store, read in blocks as the centred and scaled columns of a design."""

from collections.abc import Iterator

import numpy as np

from mrash_cli.engine.design.store import Store
from mrash_cli.engine.kernels import float_products
from mrash_cli.engine.kernels.codes import DOSAGE_OF_CODE, MISSING_CODE
from mrash_cli.engine.kernels.columns import ByteColumns, Columns, FloatColumns
from mrash_cli.engine.parallel import Team


def value_tables(
    store: Store, rows: np.ndarray, fill: np.ndarray, centre: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """For each row, four numbers that turn what is stored into (dosage - centre) x scale.

    A missing dosage counts as ``fill``. For packed calls they are the values of the four codes.
    For dosages they are a slope, an intercept and the value if missing: see ``simd.decode``.
    """
    if store.packed:
        tables = DOSAGE_OF_CODE - centre[:, None]
        tables[:, MISSING_CODE] = fill - centre
    else:
        steps = store.step[rows]
        tables = np.column_stack([steps, store.anchor[rows] - centre, fill - centre, steps])
    return (tables * scale[:, None]).astype(np.float32)


class StoredColumns:
    """Column j is row ``rows[j]`` of the store, read through ``tables[j]``, times ``sqrt_weights``.

    Vectors over samples cover this MPI rank's share of them, padded with zeros to ``height``.
    """

    store: Store
    team: Team
    rows: np.ndarray
    tables: np.ndarray
    sqrt_weights: np.ndarray  # The square root of each of this rank's samples' weights.
    all_sqrt_weights: np.ndarray | None  # The same for all samples. None if they have no weights.
    in_bytes: bool  # Whether products are in integers, and not in single precision.
    block: int
    group_size: int
    width: int
    height: int

    def chunks(
        self, blocks: np.ndarray | None = None, group_size: int | None = None
    ) -> Iterator[tuple[np.ndarray, Columns]]:
        """Yield block numbers and their columns, for all blocks or for these, in this order.

        From memory there is one chunk. From a scratch file each holds a whole number of groups.
        """
        rows, tables = self.rows, self.tables
        if blocks is None:
            blocks = np.arange(self.width // self.block)
        else:
            rows = rows.reshape(-1, self.block)[blocks].ravel()
            tables = tables.reshape(-1, self.block, 4)[blocks].reshape(-1, 4)
        kind = ByteColumns if self.in_bytes else FloatColumns
        unit = (group_size or self.group_size) * self.block
        for part, data, index in self.store.fetch(rows, self.team, unit):
            numbers = blocks[part.start // self.block : part.stop // self.block]
            yield numbers, kind(data, index, tables[part])

    def some_blocks(self, columns: Columns, blocks: slice) -> Columns:
        """These blocks of a chunk."""
        span = slice(blocks.start * self.block, blocks.stop * self.block)
        return type(columns)(columns.data, columns.rows[span], columns.tables[span])

    def expand(self, columns: Columns, start: int, stop: int) -> np.ndarray:
        """A few columns as float32 rows, with the fixed effects still in, for some samples."""
        values = np.empty((len(columns.rows), min(stop, self.height) - start), np.float32)
        float_products.expand(FloatColumns(*columns), start, values)
        if self.all_sqrt_weights is not None:
            values *= self.sqrt_weights[start:stop]
        return values[:, : max(self.store.n_samples - start, 0)]
