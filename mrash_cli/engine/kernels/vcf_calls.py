"""Parsing the samples' fields of a VCF record, which htslib does several times more slowly."""

import numpy as np

from mrash_cli.engine.kernels.jit import helper, kernel

WRONG_COUNT = -(1 << 40)

_TAB, _NEWLINE, _COLON, _COMMA, _DOT, _SLASH, _BAR, _ZERO, _PLUS, _MINUS = b"\t\n:,./|0+-"
_E, _N, _A, _LOWER_CASE = b"ena "
_BAD, _UNKNOWN_PLOIDY = -1, 0
_ROUNDING = 0.02


@kernel
def parse_calls(text: np.ndarray, gt: int, ds: int, out: np.ndarray, copies: np.ndarray) -> int:
    """Fill ``out`` with each ALT's dosage in each sample, and ``copies`` with their ploidies.

    ``text`` ends in a line feed. ``gt`` and ``ds`` are the places of those keys, or -1. DS beats
    GT. Dosages are scaled to the highest ploidy, which is returned; it is 0 without calls.
    A fault returns WRONG_COUNT, or -1 less the number of the sample.
    """
    n_alts, n = out.shape
    at, size = 0, len(text)
    is_simple = gt == 0 and n_alts == 1
    for sample in range(n):
        if at >= size:
            return WRONG_COUNT
        if (
            is_simple
            and at + 3 < size
            and text[at + 3] == _TAB
            and (text[at + 1] == _SLASH or text[at + 1] == _BAR)
            and ((text[at] ^ _ZERO) | (text[at + 2] ^ _ZERO)) < 2
        ):
            out[0, sample] = (text[at] & 1) + (text[at + 2] & 1)
            copies[sample] = 2
            at += 4
            continue
        at = _parse_sample(text, at, gt, ds, out, copies, sample)
        if at == _BAD:
            return -1 - sample
    if at != size:
        return WRONG_COUNT
    return _scale(out, copies)


@helper
def _parse_sample(
    text: np.ndarray, at: int, gt: int, ds: int, out: np.ndarray, copies: np.ndarray, sample: int
) -> int:
    """Returns where the next sample starts."""
    copies[sample] = _UNKNOWN_PLOIDY
    for alt in range(len(out)):
        out[alt, sample] = np.nan
    start, gt_at, ds_at, key = at, -1, -1, 0
    while True:
        gt_at = at if key == gt else gt_at
        ds_at = at if key == ds else ds_at
        while not _ends_field(text[at]):
            at += 1
        at += 1
        key += 1
        if text[at - 1] != _COLON:
            break
    if at == start + 1:
        return _BAD
    if gt_at >= 0 and not _parse_gt(text, gt_at, out, copies, sample):
        return _BAD
    if ds_at >= 0 and not _parse_ds(text, ds_at, out, copies[sample], sample):
        return _BAD
    return at


@helper
def _ends_field(byte: int) -> bool:
    return byte == _COLON or byte == _TAB or byte == _NEWLINE  # noqa: SIM109


@helper
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@helper
def _parse_gt(text: np.ndarray, at: int, out: np.ndarray, copies: np.ndarray, sample: int) -> bool:
    for alt in range(len(out)):
        out[alt, sample] = 0
    ploidy, is_missing = 0, False
    if text[at] == _SLASH or text[at] == _BAR:  # VCF 4.4 may mark the first allele's phase.
        at += 1
    while True:
        if text[at] == _DOT:
            is_missing = True
            at += 1
        elif _is_digit(text[at]):
            allele = 0
            while _is_digit(text[at]) and allele <= len(out):
                allele = 10 * allele + text[at] - _ZERO
                at += 1
            if allele > len(out):
                return False
            if allele:
                out[allele - 1, sample] += 1
        else:
            return False
        ploidy += 1
        if text[at] != _SLASH and text[at] != _BAR:
            break
        at += 1
    if is_missing:
        for alt in range(len(out)):
            out[alt, sample] = np.nan
    # A lone dot is written for a missing call of any ploidy.
    copies[sample] = _UNKNOWN_PLOIDY if is_missing and ploidy == 1 else ploidy
    return _ends_field(text[at]) and ploidy < 256


@helper
def _parse_ds(text: np.ndarray, at: int, out: np.ndarray, ploidy: int, sample: int) -> bool:
    """A missing value leaves the call in place."""
    if text[at] == _DOT and _ends_field(text[at + 1]):
        return True
    for alt in range(len(out)):
        if alt:
            if text[at] != _COMMA:
                return False
            at += 1
        if text[at] == _DOT and not _is_digit(text[at + 1]):
            at += 1
        elif _is_nan(text, at):
            at += 3
        else:
            value, at = _parse_number(text, at)
            if at == _BAD or not -_ROUNDING <= value <= (ploidy if ploidy else 255) + _ROUNDING:
                return False
            out[alt, sample] = value
    return _ends_field(text[at])


@helper
def _is_nan(text: np.ndarray, at: int) -> bool:
    return (
        text[at] | _LOWER_CASE == _N
        and text[at + 1] | _LOWER_CASE == _A
        and text[at + 2] | _LOWER_CASE == _N
    )


@helper
def _parse_number(text: np.ndarray, at: int) -> tuple[float, int]:
    """The number and where it ends, or _BAD for that."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] == _MINUS or text[at] == _PLUS
    value, divisor, digits, in_fraction = 0.0, 1.0, 0, False
    while _is_digit(text[at]) or (text[at] == _DOT and not in_fraction):
        if text[at] == _DOT:
            in_fraction = True
        else:
            value = 10 * value + (text[at] - _ZERO)
            divisor *= 10 if in_fraction else 1
            digits += 1
        at += 1
    if text[at] | _LOWER_CASE == _E:
        step = 10.0 if text[at + 1] == _MINUS else 0.1
        at += 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
        exponent, digits = 0, digits if _is_digit(text[at]) else 0
        while _is_digit(text[at]):
            exponent = min(10 * exponent + text[at] - _ZERO, 300)
            at += 1
        for _ in range(exponent):
            divisor *= step
    return sign * value / divisor, at if digits else _BAD


@helper
def _scale(out: np.ndarray, copies: np.ndarray) -> int:
    """A haploid call among diploid ones counts twice, as in PLINK."""
    least, most = 255, 0
    for sample in range(len(copies)):
        least, most = min(least, copies[sample]), max(most, copies[sample])
    if least == most:
        return most
    has_haploids = False
    for sample in range(len(copies)):
        has_haploids |= copies[sample] == 1
    for sample in range(len(copies)):
        own = copies[sample] if copies[sample] else 1 if has_haploids else most
        for alt in range(len(out)):
            if copies[sample] or out[alt, sample] <= own + _ROUNDING:
                out[alt, sample] *= most / own
    return most
