"""One study as a fit of several sees it."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.summary_regression import Marginal


class PlacedStudy(NamedTuple):
    """A study's results and LD, among the variants of all studies, which are the *columns*.

    Its band has a row for each variant that it is to get a weight for, in its panel's order. It has
    *tested* only some of those. The noise of the rest is infinite.
    """

    band: np.ndarray  # Shrunk, but for ``factor``.
    factor: float
    marginal: Marginal  # For each row, and for the panel's A1.
    columns: np.ndarray  # Each row's column.
    signs: np.ndarray  # For each row: -1 if the panel's A1 is the column's A2, and else 1.

    @property
    def is_tested(self) -> np.ndarray:
        return np.isfinite(self.marginal.noise)

    @property
    def z(self) -> np.ndarray:
        """Scaled to have a noise of variance 1, and 0 where it is not tested."""
        return self.marginal.correlation * np.sqrt(self.marginal.n / self.marginal.noise)

    def by_column(self, values: np.ndarray, width: int, fill: float = 0) -> np.ndarray:
        """From the rows, in the last axis, to so many columns."""
        result = np.full((*values.shape[:-1], width), fill, values.dtype)
        result[..., self.columns] = values
        return result

    def rows(self, width: int) -> np.ndarray:
        """Each column's row, or -1."""
        return self.by_column(np.arange(len(self.columns), dtype=np.int32), width, -1)
