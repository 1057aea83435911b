"""What the solver needs of its data, whether those are genotypes or LD."""

from abc import ABC, abstractmethod

import numpy as np

from mrash_cli.engine.parallel import Team


class Design(ABC):
    """The matrix X of a regression on n samples, after ``n_unshrunk`` effects are taken out.

    Vectors over columns are padded to ``width``, a whole number of blocks. A *residual* stands for
    y - Xb in whatever form suits the data. It is linear in b, and that of b = 0 is the *target*.
    """

    team: Team
    n: int
    n_fixed: int
    p: int
    block: int
    group = 1  # Blocks that a sweep may update from the same residual.
    width: int
    d: np.ndarray  # The sum of squares of each column: the paper's d. Zero takes no part.
    probe_space: int  # The dimension in which ``probes`` lie.

    @property
    def observations(self) -> int:
        """The numbers that are fitted, to which tolerances refer: samples, or marginal effects."""
        return min(self.n, self.probe_space + self.n_fixed)

    def pad_columns(self, values: np.ndarray) -> np.ndarray:
        padded = np.zeros((self.width, *values.shape[1:]), values.dtype)
        padded[: self.p] = values
        return padded

    @abstractmethod
    def rescaled(self, factors: np.ndarray) -> "Design":
        """The same with each of the ``width`` columns multiplied by its factor."""

    @abstractmethod
    def grams(self) -> np.ndarray:
        """X'X within each block, in float32."""

    @abstractmethod
    def times(self, weights: np.ndarray) -> np.ndarray:
        """What each row of effects takes from a residual."""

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
        """Random vectors for ``spread``."""

    @abstractmethod
    def spread(self, vectors: np.ndarray, divisor: float) -> np.ndarray:
        """Multiply by XX' or X'X, which have the same eigenvalues but for zeros, and divide."""

    def inner(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Row-wise inner products of such vectors, over all ranks."""
        return self.team.sum(np.einsum("vi,vi->v", a, b))
