"""What the solver needs of its data, whether those are genotypes or LD."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.parallel import Team


class GramProduct(NamedTuple):
    whole: np.ndarray  # XX'v or X'Xv for each row v, over the divisor.
    halfway: np.ndarray | None  # X'v, if the rows are vectors over samples.


class Design(ABC):
    """The n x p matrix X of a regression, after ``n_fixed`` fixed effects are projected out.

    Columns come in blocks of ``block``, and vectors over columns are padded to ``width``, a whole
    number of blocks. A *residual* stands for y - Xb in whatever form suits the data. It is linear
    in b, and that of b = 0 is the *target*. Most methods take a matrix with a row for each trait
    or chain.
    """

    team: Team
    n: int
    n_fixed: int
    p: int
    block: int
    width: int
    group_size = 1  # Blocks that a sweep may update from the same residual.
    d: np.ndarray  # The sum of squares of each column. A column with 0 takes no part.
    probe_dimension: int  # Of the space in which ``probes`` lie: the samples, or the columns.

    @property
    def observations(self) -> int:
        """The numbers that are fitted, to which tolerances refer: samples, or marginal effects."""
        return min(self.n, self.probe_dimension + self.n_fixed)

    def pad_columns(self, values: np.ndarray) -> np.ndarray:
        """From p entries in the first axis to ``width``, with zeros."""
        padded = np.zeros((self.width, *values.shape[1:]), values.dtype)
        padded[: self.p] = values
        return padded

    @abstractmethod
    def rescaled(self, factors: np.ndarray) -> "Design":
        """The same with each of the ``width`` columns multiplied by its factor."""

    @abstractmethod
    def grams(self) -> np.ndarray:
        """X'X within each block: blocks x block x block, in float32."""

    @abstractmethod
    def times(self, weights: np.ndarray) -> np.ndarray:
        """Xb for each row b, in the form in which it is taken from a residual."""

    @abstractmethod
    def normal(self, weights: np.ndarray) -> np.ndarray:
        """X'Xb for each row b."""

    @abstractmethod
    def marginal(self, target: np.ndarray) -> np.ndarray:
        """X'y."""

    @abstractmethod
    def squares(self, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """‖y - Xb‖² for each row, given its residual and its b."""

    @abstractmethod
    def explained(self, products: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """‖Xb‖² for each row, given ``times`` of it."""

    @abstractmethod
    def probes(self, count: int, seed: int) -> np.ndarray:
        """Rows of random signs for ``gram_times``, from which traces are estimated."""

    @abstractmethod
    def gram_times(self, vectors: np.ndarray, divisor: float) -> GramProduct:
        """Multiply by XX' or X'X, which have the same eigenvalues but for zeros, and divide."""

    def inner(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Row-wise inner products of such vectors, over all MPI ranks."""
        return self.team.sum(np.einsum("vi,vi->v", a, b))

    # The rest is for designs that have the samples themselves. These defaults are for the others.

    def gather(self, vectors: np.ndarray) -> np.ndarray:
        """Whole vectors, from the parts that the MPI ranks hold."""
        return vectors

    def kurtosis(self, residual: np.ndarray) -> float:
        """Of a residual's values over the samples. Unseen ones are taken to be normal."""
        return 3.0

    @property
    def is_wide(self) -> bool:
        """Whether XX' can be had from ``dense_panels``, and is no larger than X'X."""
        return False

    def dense_panels(self) -> Iterator[list[tuple[slice, np.ndarray]]]:
        """All of X', in lists of one panel for each thread: some columns, and their n values."""
        raise NotImplementedError
