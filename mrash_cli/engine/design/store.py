"""The genotypes of chosen samples, one row per variant, in memory or in a scratch file."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.kernels import codes
from mrash_cli.engine.kernels.byte_vectors import STRIP
from mrash_cli.engine.kernels.simd import MISSING_SHORT
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.slices import consecutive_runs, split
from mrash_cli.errors import InputError, ResourceError

CHUNK_BYTES = 16 << 20  # How much is read from disk, or copied, at once.
PACKED, SHORT, FLOAT = 2, 16, 32  # Bits for each genotype.
_DTYPES = {PACKED: np.uint32, SHORT: np.uint16, FLOAT: np.float32}
_LARGEST_VALUE = 1e14  # Sums of squares must stay within float32.


def row_bytes(n_samples: int, bits: int) -> int:
    """What one variant takes, with its padding."""
    size = (n_samples + -n_samples % STRIP) * bits // 8
    # Rows a multiple of 512 bytes apart would compete for the same few cache lines.
    return size + 64 if size % 512 == 0 else size


@dataclass(frozen=True)
class Moments:
    """For each variant, over the samples of all ranks."""

    called: np.ndarray  # The number of samples that are not missing.
    mean: np.ndarray
    squares: np.ndarray  # The sum of squared deviations from the mean.

    def take(self, rows: np.ndarray) -> "Moments":
        return Moments(self.called[rows], self.mean[rows], self.squares[rows])


class Store:
    """A row for each variant, with ``bits`` for each of this MPI rank's samples.

    Packed rows are the 2-bit codes of a bed file, in uint32 words. In dense rows, a dosage is
    anchor + step x what is stored. The anchor is the row's least value, so a large mean costs no
    precision. In float32 the step is 1. In 16 bits it is a power of two, which keeps calls exact.
    With a ``scratch`` folder the rows live in a file that has no name, and so can't be left behind.
    """

    def __init__(
        self, n_samples: int, n_variants: int, bits: int, scratch: str | None = None
    ) -> None:
        self.n_samples = n_samples
        self.n_variants = n_variants
        self.bits = bits
        self.packed = bits == PACKED
        self.scratch = scratch
        self.row_bytes = row_bytes(n_samples, bits)
        self.anchor = np.zeros(n_variants)
        self.step = np.ones(n_variants)
        # Of each row, so that a checkpoint can tell whether the genotypes are the same.
        self.checksums = np.zeros(n_variants, np.uint64)
        self._mixers = np.random.PCG64(0).random_raw(self.row_bytes // 8) | np.uint64(1)
        self._memory = self._blank(n_variants) if scratch is None else None
        if scratch is not None:
            self._file = tempfile.TemporaryFile(dir=scratch, buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def _blank(self, count: int) -> np.ndarray:
        return np.empty((count, self.row_bytes), np.uint8).view(_DTYPES[self.bits])

    def _target(self, start: int, count: int) -> np.ndarray:
        """Where new rows are written, to be handed to ``_commit``."""
        return self._blank(count) if self._memory is None else self._memory[start : start + count]

    def _commit(self, start: int, rows: np.ndarray) -> None:
        self.checksums[start : start + len(rows)] = rows.view(np.uint64) @ self._mixers
        if self._memory is not None:
            return
        left = rows.data.cast("B")
        offset = start * self.row_bytes
        try:
            while left:
                written = os.pwrite(self._file.fileno(), left, offset)
                left, offset = left[written:], offset + written
        except OSError as error:
            raise ResourceError(
                f"Can't write the scratch copy of the genotypes in {self.scratch}: "
                f"{error.strerror}. Choose another --tmp-dir."
            ) from error

    def put_codes(self, start: int, bed_bytes: np.ndarray, runs: np.ndarray) -> None:
        """Fill packed rows from ``start`` with the samples of ``codes.sample_runs``."""
        rows = self._target(start, len(bed_bytes))
        codes.choose_samples(bed_bytes, runs, rows)
        self._commit(start, rows)

    def put_dosages(self, start: int, dosages: np.ndarray) -> None:
        """Fill dense rows from ``start``."""
        anchor = np.nan_to_num(np.fmin.reduce(dosages, axis=1, initial=np.nan))
        shifted = dosages - anchor[:, None]
        if (shifted > _LARGEST_VALUE).any():
            raise InputError(f"A variant's values span more than {_LARGEST_VALUE:g}. Rescale it.")
        rows = self._target(start, len(dosages))
        rows[:, self.n_samples :] = np.nan if self.bits == FLOAT else MISSING_SHORT
        if self.bits == SHORT:
            spans = np.fmax.reduce(shifted, axis=1, initial=0)
            step = np.ldexp(1.0, np.frexp(spans / (MISSING_SHORT - 1))[1])
            shifted = np.fmin(np.rint(shifted / step[:, None].astype(shifted.dtype)), MISSING_SHORT)
            self.step[start : start + len(rows)] = step
        rows[:, : self.n_samples] = shifted
        self.anchor[start : start + len(rows)] = anchor
        self._commit(start, rows)

    def _above_anchor(self, rows: np.ndarray, stored: np.ndarray) -> np.ndarray:
        """Dense rows as floats, with NaN for missing."""
        if self.bits == FLOAT:
            return stored
        steps = self.step[rows, None].astype(np.float32)
        return np.where(stored == MISSING_SHORT, np.float32(np.nan), stored * steps)

    def fetch(
        self, rows: np.ndarray, team: Team, unit: int = 1
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield (part of ``rows``, data, index), where data[index] is that part.

        Parts are multiples of ``unit`` rows, and ``data`` is good until the next one.
        """
        if self._memory is not None:
            yield slice(0, len(rows)), self._memory, rows
            return
        step = unit * max(1, CHUNK_BYTES // (unit * self.row_bytes))
        buffer = self._blank(min(step, len(rows)))
        for start in range(0, len(rows), step):
            wanted = rows[start : start + step]
            pieces = [(wanted[part], buffer[part]) for part in split(len(wanted), team.threads)]
            team.map(lambda piece: self._read(*piece), pieces)
            self._read_ahead(rows[start + step : start + 2 * step])
            yield slice(start, start + len(wanted)), buffer, np.arange(len(wanted))

    def _read(self, rows: np.ndarray, out: np.ndarray) -> None:
        for start, stop in consecutive_runs(rows):
            left = out[start:stop].data.cast("B")
            offset = int(rows[start]) * self.row_bytes
            while left:
                count = os.preadv(self._file.fileno(), [left], offset)
                if not count:
                    raise ResourceError(f"The scratch file in {self.scratch} was cut short.")
                left, offset = left[count:], offset + count

    def _read_ahead(self, rows: np.ndarray) -> None:
        """Let the system fetch these rows from the disk while the last ones are worked on."""
        if hasattr(os, "posix_fadvise") and len(rows):
            for start, stop in consecutive_runs(rows):
                span = int(rows[start]) * self.row_bytes, (stop - start) * self.row_bytes
                os.posix_fadvise(self._file.fileno(), *span, os.POSIX_FADV_WILLNEED)

    def pieces(
        self, rows: np.ndarray, team: Team
    ) -> Iterator[list[tuple[slice, np.ndarray, np.ndarray]]]:
        """As ``fetch``, with each part cut into pieces small enough to copy in float64."""
        step = max(1, CHUNK_BYTES // (8 * self.row_bytes))
        for part, data, index in self.fetch(rows, team):
            pieces = []
            for at in range(0, len(index), step):
                piece = index[at : at + step]
                start = part.start + at
                pieces.append((slice(start, start + len(piece)), data, piece))
            yield pieces

    def moments(self, rows: np.ndarray, team: Team) -> Moments:
        """Of these variants, in one pass."""
        local = np.zeros((3, len(rows)))

        def measure(piece: tuple[slice, np.ndarray, np.ndarray]) -> None:
            span, data, index = piece
            if self.packed:
                counts = np.empty((len(index), 3))
                codes.count_dosages(data.view(np.uint64), index, counts)
                local[:, span] = np.vander([0.0, 1.0, 2.0], increasing=True).T @ counts.T
            else:
                values = self._above_anchor(rows[span], data[index]).astype(np.float64)
                missing = np.isnan(values)
                values[missing] = 0
                local[:, span] = (~missing).sum(1), values.sum(1), (values**2).sum(1)

        for pieces in self.pieces(rows, team):
            team.map(measure, pieces)
        called, sums, squares = local
        if self.packed:
            called, sums, squares = team.sum(local)  # Whole numbers, so the order can't matter.
            mean = sums / np.maximum(called, 1)
            return Moments(called, mean, squares - mean * sums)
        # Each rank has its own anchors: move all to the largest one, then pool.
        anchor = self.anchor[rows]
        common = np.max(team.gather(np.where(called > 0, anchor, -np.inf)), axis=0)
        common[np.isinf(common)] = 0
        shift = anchor - common
        moved = [called, sums + called * shift, squares + shift * (2 * sums + called * shift)]
        called, sums, squares = team.sum(np.array(moved))
        mean = sums / np.maximum(called, 1)
        deviations = squares - mean * sums
        deviations[deviations <= 1e-12 * squares] = 0  # Rounding must not make a constant vary.
        return Moments(called, common + mean, deviations)

    def subset(
        self, samples: np.ndarray, rows: np.ndarray, team: Team, scratch: str | None
    ) -> "Store":
        """A copy with these samples and variants."""
        copy = Store(len(samples), len(rows), self.bits, scratch)
        runs = codes.sample_runs(samples)

        def move(piece: tuple[slice, np.ndarray, np.ndarray]) -> None:
            span, data, index = piece
            if self.packed:
                copy.put_codes(span.start, data[index].view(np.uint8), runs)
            else:
                chosen = data[index][:, samples]
                copy.put_dosages(span.start, self._above_anchor(rows[span], chosen))

        for pieces in self.pieces(rows, team):
            team.map(move, pieces)
        copy.anchor += self.anchor[rows]
        return copy

    def scores(
        self, rows: np.ndarray, beta: np.ndarray, mean: np.ndarray, team: Team
    ) -> np.ndarray:
        """The sum of beta x dosage for this rank's samples, with missing calls at ``mean``."""

        def score(piece: tuple[slice, np.ndarray, np.ndarray]) -> np.ndarray:
            span, data, index = piece
            if self.packed:
                return score_rows(data.view(np.uint8), index, beta[span], mean[span])
            anchor = self.anchor[rows[span]]
            values = self._above_anchor(rows[span], data[index])
            above = score_rows(values, np.arange(len(values)), beta[span], mean[span] - anchor)
            return above + beta[span] @ anchor

        result = np.zeros(self.n_samples)
        for pieces in self.pieces(rows, team):
            for batch in split(len(pieces), 1 + len(pieces) // (4 * team.threads)):
                for scores in team.map(score, pieces[batch]):
                    result += scores[: self.n_samples]
        return result


def score_rows(
    data: np.ndarray, index: np.ndarray, beta: np.ndarray, fill: np.ndarray
) -> np.ndarray:
    """Sum beta x dosage over rows ``index`` of bed bytes or dosages, taking ``fill`` if missing."""
    if data.dtype != np.uint8:
        dosages = data[index]
        return beta @ np.where(np.isnan(dosages), fill[:, None], dosages)
    values = np.outer(beta, codes.DOSAGE_OF_CODE)
    values[:, codes.MISSING_CODE] = beta * fill
    scores = np.zeros(4 * data.shape[1])
    codes.add_scores(data, index, values, scores)
    return scores
