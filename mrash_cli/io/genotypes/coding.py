"""How the numbers of a genotype file stand for alleles."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

ROUNDING = 0.02  # Imputation programs round, so a dosage may lie just outside its range.


@dataclass(frozen=True)
class Coding:
    """A dosage is ``low`` in a sample without A1, and ``high`` in one that has only A1.

    ``haploid_share`` is the share of samples that are males coded 0/1 on X: 0 if males are coded
    0/2, and None if that is unknown. A coding that is not ``certain`` is only the likeliest.
    Where the numbers are no allele dosages at all, None stands in place of a coding.
    """

    ploidy: int = 2
    low: int = 0
    high: int = 2
    haploid_share: float | None = None
    certain: bool = True

    def __str__(self) -> str:
        return f"{self.low} to {self.high}"

    @property
    def span(self) -> int:
        return self.high - self.low

    def holds(self, values: ArrayLike) -> np.ndarray:
        """A mask of the values that lie from ``low`` to ``high``, within rounding, or are NaN."""
        return ~(np.abs(np.asarray(values) - self.low - self.span / 2) > self.span / 2 + ROUNDING)

    def frequency(self, mean: np.ndarray, on_x: np.ndarray | bool = False) -> np.ndarray:
        """The frequency of A1, from mean dosages. ``on_x`` marks the variants on X."""
        return np.clip((mean - self.low) / self._mean_span(on_x), 0, 1)

    def mean(self, frequency: np.ndarray, on_x: np.ndarray) -> np.ndarray:
        """The inverse of ``frequency``."""
        return self.low + frequency * self._mean_span(on_x)

    def _mean_span(self, on_x: np.ndarray | bool) -> np.ndarray:
        return self.span * (1 - np.multiply(on_x, self.haploid_share or 0.0) / 2)


def likeliest_coding(mean: np.ndarray) -> Coding | None:
    """The first usual coding that fits these mean dosages, for a model that records no coding."""
    for ploidy, low, high in ((2, 0, 2), (2, -1, 1), (4, 0, 4), (6, 0, 6)):
        coding = Coding(ploidy, low, high, certain=False)
        if coding.holds(mean).all():
            return coding
    return None
