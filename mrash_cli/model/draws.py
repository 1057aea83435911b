"""Posterior draws at one byte each, as the model file holds them and as predict uses them."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

_LARGEST = 127.5  # Anything smaller in size rounds to an int8.
_LEAST_EXPONENT = -126  # Of float32.


class Draws(NamedTuple):
    """Variant j's effect, less BETA, is ``counts[j] * step[j]`` in each of the draws."""

    counts: np.ndarray  # Variants x draws, in int8.
    step: np.ndarray  # For each variant, the effect that one count stands for, in BETA's units.
    prior_sd: np.ndarray  # For each variant, the prior SD of its effect, in the same units.

    @classmethod
    def rounded(cls, draws: np.ndarray, prior_sd: np.ndarray) -> "Draws":
        """Round an array of draws x variants to one byte each.

        Steps are powers of two, so rounding a second time changes nothing.
        """
        largest = np.maximum(draws.max(0), -draws.min(0)).astype(np.float64)
        step = np.ldexp(1.0, np.maximum(np.frexp(largest / _LARGEST)[1], _LEAST_EXPONENT))
        counts = np.empty(draws.shape[::-1], np.int8)
        for start in range(0, len(step), 4096):
            part = slice(start, start + 4096)
            counts[part] = np.rint(draws[:, part] / step[part]).T
        return cls(counts, step, prior_sd.astype(np.float64))

    def values(self) -> np.ndarray:
        """The draws less BETA, as draws x variants."""
        return (self.counts * self.step[:, None].astype(np.float32)).T

    def columns(self) -> dict[str, pa.Array]:
        """The columns that hold the draws in the model file."""
        kind = pa.binary(self.counts.shape[1])
        buffers = [None, pa.py_buffer(self.counts)]
        return {
            "PRIOR_SD": pa.array(self.prior_sd),
            "DRAW_STEP": pa.array(self.step),
            "DRAWS": pa.Array.from_buffers(kind, len(self.counts), buffers),
        }

    @classmethod
    def from_table(cls, table: pa.Table) -> "Draws":
        width = table.schema.field("DRAWS").type.byte_width
        pieces = [
            np.frombuffer(chunk.buffers()[1], np.int8, len(chunk) * width, chunk.offset * width)
            for chunk in table["DRAWS"].chunks
            if len(chunk)
        ]
        counts = np.concatenate(pieces).reshape(-1, width)
        return cls(counts, table["DRAW_STEP"].to_numpy(), table["PRIOR_SD"].to_numpy())
