"""Parsing the samples' fields of a VCF record, which htslib does several times more slowly."""

import numpy as np

from mrash_cli.engine.kernels.jit import helper, kernel

WRONG_COUNT = -(1 << 40)
# A field of dosages has a value for each ALT, for each ALT of each haplotype, or for each genotype.
BY_ALLELE, BY_HAPLOTYPE, BY_GENOTYPE = range(3)
# Indices into ``tally``, which counts dosages, calls with reads, those of them with an ALT allele,
# calls without reads, and those of them with an ALT allele.
DOSAGES, READ, READ_ALT, UNREAD, UNREAD_ALT = TALLIES = range(5)

_TAB, _NEWLINE, _COLON, _COMMA, _DOT, _SLASH, _BAR, _ZERO, _PLUS, _MINUS = b"\t\n:,./|0+-"
_E, _N, _A, _LOWER_CASE = b"ena "
_BAD, _UNKNOWN_PLOIDY = -1, 0
_ABSENT, _FOUND = 0, 1  # The outcomes of parsing a dosage, besides _BAD.
_ROUNDING = 0.02
_ROUNDING_OF_SUM = 0.15  # Probabilities may have one decimal. Phred scores never sum to near 1.


@kernel
def parse_calls(
    text: np.ndarray,
    gt: int,
    ds: int,
    second_ds: int,
    layout: int,
    depths: int,
    out: np.ndarray,
    copies: np.ndarray,
    tally: np.ndarray,
) -> int:
    """Parse one record into ``out`` (dosages, ALTs by samples) and ``copies`` (sample ploidies).

    ``text`` is the samples' columns as bytes, ending in a line feed. ``gt``, ``ds`` and
    ``second_ds`` are the indices in FORMAT of the call and the dosages, or -1. A dosage overrides
    a call. A call is missing if the keys in the bit mask ``depths`` are all 0.

    Returns the highest ploidy, to which dosages are scaled, or 0 if there are no calls. On bad
    input it returns WRONG_COUNT, or -1 minus the index of the faulty sample.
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
        at = _parse_sample(
            text, at, (gt, ds, second_ds, layout, depths), out, copies, tally, sample
        )
        if at == _BAD:
            return -1 - sample
    if at != size:
        return WRONG_COUNT
    return _scale(out, copies)


@helper
def _parse_sample(
    text: np.ndarray,
    at: int,
    places: tuple,
    out: np.ndarray,
    copies: np.ndarray,
    tally: np.ndarray,
    sample: int,
) -> int:
    """Parse the sample whose field starts at ``at``. Returns where the next starts, or _BAD."""
    gt, ds, second_ds, layout, depths = places
    copies[sample] = _UNKNOWN_PLOIDY
    _set_all(out, sample, np.nan)
    start, gt_at, ds_at, second_at, key = at, -1, -1, -1, 0
    highest_digit = -1  # Among the depths.
    while True:
        gt_at = at if key == gt else gt_at
        ds_at = at if key == ds else ds_at
        second_at = at if key == second_ds else second_at
        while not _ends_field(text[at]):
            if depths & 1 and _is_digit(text[at]):
                highest_digit = max(highest_digit, text[at] - _ZERO)
            at += 1
        at += 1
        key += 1
        depths >>= 1
        if text[at - 1] != _COLON:
            break
    if at == start + 1:
        return _BAD
    if gt_at >= 0 and not _parse_gt(text, gt_at, out, copies, sample):
        return _BAD
    found = _ABSENT
    if ds_at >= 0 and not _is_dot(text, ds_at):  # A missing value leaves the call in place.
        if layout == BY_ALLELE:
            found = _parse_by_allele(text, ds_at, out, copies[sample], sample)
        elif layout == BY_HAPLOTYPE:
            found = _parse_by_haplotype(text, ds_at, second_at, out, copies, sample)
        else:
            found = _parse_by_genotype(text, ds_at, gt >= 0, out, copies, sample)
    if found == _FOUND:
        tally[DOSAGES] += 1
    elif highest_digit >= 0 and not np.isnan(out[0, sample]):
        _count_call(out, sample, highest_digit > 0, tally)
    return _BAD if found == _BAD else at


@helper
def _set_all(out: np.ndarray, sample: int, value: float) -> None:
    for alt in range(len(out)):
        out[alt, sample] = value


@helper
def _count_call(out: np.ndarray, sample: int, has_reads: bool, tally: np.ndarray) -> None:
    """Count a call in ``tally``, and make it missing if it has no reads."""
    has_alt = False
    for alt in range(len(out)):
        has_alt |= out[alt, sample] > 0
    tally[READ if has_reads else UNREAD] += 1
    tally[READ_ALT if has_reads else UNREAD_ALT] += has_alt
    if not has_reads:
        _set_all(out, sample, np.nan)


@helper
def _is_dot(text: np.ndarray, at: int) -> bool:
    return text[at] == _DOT and _ends_field(text[at + 1])


@helper
def _ends_field(byte: int) -> bool:
    return byte == _COLON or byte == _TAB or byte == _NEWLINE  # noqa: SIM109


@helper
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@helper
def _parse_gt(text: np.ndarray, at: int, out: np.ndarray, copies: np.ndarray, sample: int) -> bool:
    _set_all(out, sample, 0.0)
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
        _set_all(out, sample, np.nan)
    # A lone dot is written for a missing call of any ploidy.
    copies[sample] = _UNKNOWN_PLOIDY if is_missing and ploidy == 1 else ploidy
    return _ends_field(text[at]) and ploidy < 256


@helper
def _parse_by_allele(text: np.ndarray, at: int, out: np.ndarray, ploidy: int, sample: int) -> int:
    found = _ABSENT
    for alt in range(len(out)):
        if alt:
            if text[at] != _COMMA:
                return _BAD
            at += 1
        value, at = _parse_value(text, at)
        if at == _BAD or value < -_ROUNDING or value > (ploidy if ploidy else 255) + _ROUNDING:
            return _BAD
        if not np.isnan(value):
            out[alt, sample], found = value, _FOUND
    return found if _ends_field(text[at]) else _BAD


@helper
def _parse_by_haplotype(
    text: np.ndarray, at: int, second_at: int, out: np.ndarray, copies: np.ndarray, sample: int
) -> int:
    """Sum each haplotype's probability of each ALT, from one field or two, into dosages."""
    n_alts, count = len(out), 0
    while at >= 0:
        value, at = _parse_value(text, at)
        if at == _BAD or value < -_ROUNDING or value > max(copies[sample], 2) + _ROUNDING:
            return _BAD
        if not np.isnan(value):
            if not count:
                _set_all(out, sample, 0.0)
            out[count % n_alts, sample] += value
            count += 1
        if text[at] == _COMMA:
            at += 1
        elif _ends_field(text[at]):
            at, second_at = second_at, -1
        else:
            return _BAD
    if not count:
        return _ABSENT
    if count % n_alts or count // n_alts > 255:
        return _BAD
    if copies[sample] == _UNKNOWN_PLOIDY:
        copies[sample] = count // n_alts
    for alt in range(n_alts):
        if out[alt, sample] > copies[sample] + _ROUNDING:
            return _BAD
    return _FOUND


@helper
def _parse_by_genotype(
    text: np.ndarray, at: int, has_calls: bool, out: np.ndarray, copies: np.ndarray, sample: int
) -> int:
    """Dosages from genotype probabilities. Phred scores are used only if there are no calls."""
    first, count, total, phred_total = at, 0, 0.0, 0.0
    least, most = np.inf, -np.inf
    while True:
        value, at = _parse_value(text, at)
        if at == _BAD or not (text[at] == _COMMA or _ends_field(text[at])):
            return _ABSENT if has_calls else _BAD
        count, total = count + 1, total + value
        least, most = min(least, value), max(most, value)
        phred_total += 0.0 if has_calls else 10 ** (-value / 10)
        if text[at] != _COMMA:
            break
        at += 1
    n_alts = len(out)
    is_phred = not abs(total - 1) <= _ROUNDING_OF_SUM
    # Equal probabilities are what programs write for a missing call.
    if np.isnan(total) or most - least < _ROUNDING or (is_phred and has_calls):
        return _ABSENT
    is_diploid = count == (n_alts + 1) * (n_alts + 2) // 2
    # With several ALTs, only haploids and diploids are read.
    ploidy = count - n_alts if n_alts == 1 or count == n_alts + 1 else 2 * is_diploid
    if not 0 < ploidy < 256 or copies[sample] not in (_UNKNOWN_PLOIDY, ploidy):
        return _ABSENT if has_calls else _BAD
    copies[sample] = ploidy
    _set_all(out, sample, 0.0)
    low = high = 0  # A diploid's alleles run 0/0, 0/1, 1/1, 0/2, 1/2, 2/2.
    for genotype in range(count):
        value, first = _parse_value(text, first + (genotype > 0))
        chance = 10 ** (-value / 10) / phred_total if is_phred else value / total
        if n_alts == 1:
            out[0, sample] += genotype * chance
        elif not is_diploid:
            out[max(genotype - 1, 0), sample] += chance * (genotype > 0)
        else:
            out[max(low - 1, 0), sample] += chance * (low > 0)
            out[max(high - 1, 0), sample] += chance * (high > 0)
            low, high = (0, high + 1) if low == high else (low + 1, high)
    return _FOUND


@helper
def _parse_value(text: np.ndarray, at: int) -> tuple[float, int]:
    """A number, or NaN for a missing one, and where it ends."""
    if text[at] == _DOT and not _is_digit(text[at + 1]):
        return np.nan, at + 1
    if _is_nan(text, at):
        return np.nan, at + 3
    return _parse_number(text, at)


@helper
def _is_nan(text: np.ndarray, at: int) -> bool:
    return (
        text[at] | _LOWER_CASE == _N
        and text[at + 1] | _LOWER_CASE == _A
        and text[at + 2] | _LOWER_CASE == _N
    )


@helper
def _parse_number(text: np.ndarray, at: int) -> tuple[float, int]:
    """The number and where it ends. The end is _BAD if the text is not a number."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] == _MINUS or text[at] == _PLUS
    value = 0.0
    divisor = 1.0
    digits = 0
    in_fraction = False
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
    """Scale dosages to the highest ploidy, and return it. As in PLINK, haploids count twice."""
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
