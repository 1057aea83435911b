"""Work on PLINK's 2-bit codes: choosing samples, counting, packing and scoring."""

import numpy as np

from mrash_cli.engine.kernels.jit import kernel
from mrash_cli.engine.kernels.simd import popcount

MISSING_CODE = 1
DOSAGE_OF_CODE = np.array([2.0, np.nan, 1.0, 0.0])
_LOW_BITS = np.uint64(0x5555555555555555)  # Also a word of 32 missing calls.


def sample_runs(samples: np.ndarray) -> np.ndarray:
    """Cut a choice of samples into runs that lie in one 64-bit word on both sides.

    ``samples`` has the rising indices of those chosen. A word holds 32 calls, and "both sides" are
    the file's row and the copy. Each row of the result describes a run: the source's word and bit,
    a mask as long as the run, and the target's word and bit.
    """
    target = np.arange(len(samples))
    starts = np.flatnonzero(
        (np.diff(samples, prepend=-2) != 1) | (samples % 32 == 0) | (target % 32 == 0)
    )
    bits = 2 * np.diff(starts, append=len(samples))
    masks = np.uint64(2**64 - 1) >> (64 - bits).astype(np.uint64)
    source = samples[starts]
    fields = [source // 32, 2 * (source % 32), masks, starts // 32, 2 * (starts % 32)]
    return np.column_stack([field.astype(np.uint64) for field in fields])


def choose_samples(codes: np.ndarray, runs: np.ndarray, out: np.ndarray) -> None:
    """Copy the samples of ``runs`` from rows of bytes to rows of words, padding as missing."""
    words = out.view(np.uint64)
    blank = np.full(words.shape[1], _LOW_BITS)
    np.bitwise_and.at(blank, runs[:, 3], ~(runs[:, 2] << runs[:, 4]))
    aligned = np.zeros(codes.shape[1] // 8 + 1, np.uint64)
    # The first words are often all there is, and stay as they are.
    is_whole = (runs[:, 0] == np.arange(len(runs))) & (runs[:, 2] == np.uint64(2**64 - 1))
    kept = int(np.argmin(np.append(is_whole, False)))
    out.view(np.uint8)[:, : 8 * kept] = codes[:, : 8 * kept]
    _copy_runs(_read_only(codes), kept, runs, blank, aligned, aligned.view(np.uint8), words)


def _read_only(codes: np.ndarray) -> np.ndarray:
    """numba compiles anew for read-only arrays, so make them all so."""
    view = codes.view()
    view.flags.writeable = False
    return view


@kernel
def _copy_runs(
    codes: np.ndarray,
    kept: int,
    runs: np.ndarray,
    blank: np.ndarray,
    aligned: np.ndarray,
    aligned_bytes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill each row of ``out`` from the word ``kept`` on.

    A row of ``codes`` is first copied to ``aligned``, so that it can be read as words. ``blank`` is
    a row of missing calls with zeros where the runs go.
    """
    for j in range(len(codes)):
        source, copy, target = codes[j, 8 * kept :], aligned_bytes[8 * kept :], out[j]
        for i in range(len(source)):
            copy[i] = source[i]
        for i in range(kept, len(target)):
            target[i] = blank[i]
        for k in range(kept, len(runs)):
            target[runs[k, 3]] |= ((aligned[runs[k, 0]] >> runs[k, 1]) & runs[k, 2]) << runs[k, 4]


@kernel
def count_dosages(words: np.ndarray, index: np.ndarray, out: np.ndarray) -> None:
    """Count the calls of dosage 0, 1 and 2 in rows ``index`` of 64-bit words."""
    for j in range(len(index)):
        row = words[index[j]]
        zeros = high = low = 0
        for i in range(len(row)):
            low_bits, high_bits = row[i] & _LOW_BITS, (row[i] >> np.uint64(1)) & _LOW_BITS
            zeros += popcount(low_bits & high_bits)
            high += popcount(high_bits)
            low += popcount(low_bits)
        # Dosage 0 has both bits set, dosage 1 only the high one, and dosage 2 neither.
        out[j, 0] = zeros
        out[j, 1] = high - zeros
        out[j, 2] = 32 * len(row) - high - low + zeros


def pack(dosages: np.ndarray) -> np.ndarray | None:
    """Rows of bed bytes for rows of dosages, or None unless all are 0, 1, 2 or missing."""
    count, n = dosages.shape
    codes = np.full((count, n + -n % 4), MISSING_CODE, np.uint8)
    known = np.isnan(dosages)
    for code in (0, 2, 3):
        hits = dosages == DOSAGE_OF_CODE[code]
        codes[:, :n] ^= hits.view(np.uint8) * np.uint8(code ^ MISSING_CODE)
        known |= hits
    return pack_codes(codes) if known.all() else None


def pack_codes(codes: np.ndarray) -> np.ndarray:
    """Rows of bed bytes for rows of codes, whose length is a multiple of four."""
    return codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6


def unpack(codes: np.ndarray) -> np.ndarray:
    """Rows of dosages for rows of bed bytes, four to a byte."""
    by_byte = DOSAGE_OF_CODE[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]
    return by_byte.astype(np.float32)[codes].reshape(len(codes), -1)


def add_scores(codes: np.ndarray, index: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Add values[j, code] over rows ``index`` of bed bytes, in float64.

    ``out`` has four entries for each byte of a row.
    """
    padding = -len(index) % 16
    index = np.concatenate([index, np.zeros(padding, np.int64)])
    values = np.concatenate([values, np.zeros((padding, 4))])
    keys, sums = np.empty((4, codes.shape[1]), np.uint32), np.empty((4, 256))
    _add_scores(_read_only(codes), index, values, sums, keys, keys.view(np.uint8), out)


@kernel
def _add_scores(
    codes: np.ndarray,
    index: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
    keys: np.ndarray,
    key_of_sample: np.ndarray,
    out: np.ndarray,
) -> None:
    """One sample's codes at four variants make a byte, its *key*, so one look-up scores all four.

    ``sums`` has a table of 256 scores, and ``keys`` the keys, for each of four such sets of
    variants. ``key_of_sample`` is ``keys`` seen as bytes. ``out`` is added to once for all 16.
    """
    for j in range(0, len(index), 4):
        table, own = sums[j >> 2 & 3], keys[j >> 2 & 3]
        for high in range(16):
            upper = values[j + 2, high & 3] + values[j + 3, high >> 2]
            for low in range(16):
                table[16 * high + low] = values[j, low & 3] + values[j + 1, low >> 2] + upper
        a, b = codes[index[j]], codes[index[j + 1]]
        c, d = codes[index[j + 2]], codes[index[j + 3]]
        for i in range(len(own)):
            # Transpose a 4 x 4 matrix of 2-bit codes.
            word = np.uint32(np.uint32(a[i]) | b[i] << 8 | c[i] << 16 | d[i] << 24)
            swap = np.uint32((word ^ word >> 6) & 0x00CC00CC)
            word = np.uint32(word ^ swap ^ swap << 6)
            swap = np.uint32((word ^ word >> 12) & 0x0000F0F0)
            own[i] = word ^ swap ^ swap << 12
        if j % 16 == 12:
            for i in range(key_of_sample.shape[1]):
                first = sums[0, key_of_sample[0, i]] + sums[1, key_of_sample[1, i]]
                out[i] += first + (sums[2, key_of_sample[2, i]] + sums[3, key_of_sample[3, i]])
