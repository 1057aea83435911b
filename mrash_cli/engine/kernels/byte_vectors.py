"""Integer steps on one strip of packed calls: as many samples as one vector of bytes holds.

A 16-bit word holds eight samples: two bytes of four 2-bit fields. Taking a field out of every byte
at once leaves the samples in *strip order*: by field, then by byte of the word, then by word. The
residual is kept in that order too, so that the calls never need sorting.

The steps serve two products. For X'r, calls are unpacked to bytes and multiplied by the two bytes,
or *digits*, of each rounded residual. For Xw, two columns' codes are looked up in a table of their
weighted sum. A *plane* is all the low bytes of some 16-bit numbers, or all the high ones.

The private functions emit LLVM code with ``builder``. ``operation`` makes each a function that
kernels can call, and the names at the end are those that ``byte_products`` uses.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types

from mrash_cli.engine.kernels.instruction_sets import INSTRUCTIONS
from mrash_cli.engine.kernels.simd import (
    F32,
    I8,
    I16,
    I32,
    LANES,
    Vector,
    filled,
    math_call,
    operation,
    read,
    repeated,
    shuffle,
    void,
    write,
)

WIDTH = INSTRUCTIONS.width
STRIP, WORDS = 4 * WIDTH, WIDTH // 2
BIAS = 1 << 15  # Makes the entries of a pair's table unsigned.
_BYTES, _SHORTS = ir.VectorType(I8, WIDTH), ir.VectorType(I16, WORDS)
_INTEGERS, _FLOATS = ir.VectorType(I32, WORDS), ir.VectorType(F32, WORDS)
_CALLS = Vector(types.uint8, 4 * WIDTH)  # A strip, with a byte for each sample.
_SUMS = Vector(types.int32, WIDTH // 4)
_PLANES = Vector(types.uint16, 8 * WORDS)


def _parts(builder: Any, vector: Any, count: int) -> list[Any]:
    """A vector cut into so many equal ones. ``_joined`` is the reverse."""
    size = vector.type.count // count
    return [shuffle(builder, vector, range(k * size, (k + 1) * size)) for k in range(count)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    """One value for several vectors. LLVM keeps them in registers of their own."""
    while len(parts) > 1:
        count = 2 * parts[0].type.count
        lanes = ir.Constant(ir.VectorType(I32, count), list(range(count)))
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.shuffle_vector(a, b, lanes) for a, b in pairs]
    return parts[0]


def _shifted(builder: Any, words: Any, left: int, mask: int) -> Any:
    """Each 16-bit word shifted left, or right if ``left`` is negative, and then masked."""
    shift = builder.shl if left > 0 else builder.lshr
    return builder.and_(shift(words, filled(_SHORTS, abs(left))), filled(_SHORTS, mask))


def _nibbles(builder: Any, words: Any) -> list[Any]:
    """The lower and the upper four bits of each byte. Each holds two calls."""
    return [builder.bitcast(_shifted(builder, words, by, 0x0F0F), _BYTES) for by in (0, -4)]


def _tables(builder: Any, array: Any, at: Any) -> list[Any]:
    """Two tables of 16 bytes, each repeated to fill a vector."""
    halves = (read(builder, array, at, ir.VectorType(I8, 16), skip) for skip in (0, 1))
    return [shuffle(builder, half, list(range(16)) * (WIDTH // 16)) for half in halves]


def _unpack(builder: Any, data: Any, at: Any, tables: Any) -> Any:
    """A strip of calls, with a byte for each."""
    nibbles = _nibbles(builder, read(builder, data, at, _SHORTS))
    both = _parts(builder, tables, 2)
    return _joined(builder, [INSTRUCTIONS.look_up(builder, t, n) for n in nibbles for t in both])


def _add_products(builder: Any, sums: Any, calls: Any, other: Any, factor: int = 1) -> Any:
    unsigned, signed = _parts(builder, calls, 4), _parts(builder, other, 4)
    return builder.add(sums, INSTRUCTIONS.multiply_add(builder, unsigned, signed, factor))


def _add_dot(builder: Any, sums: Any, calls: Any, digits: Any, at: Any) -> Any:
    """Add a strip's product with a vector's low bytes, and 256 times its high ones."""
    for plane, factor in enumerate((1, 256)):
        own = [read(builder, digits, at, _BYTES, 4 * plane + field) for field in range(4)]
        sums = _add_products(builder, sums, calls, _joined(builder, own), factor)
    return sums


def _to_floats(builder: Any, sums: Any) -> Any:
    """Integer sums as ``LANES`` doubles with the same total."""
    folded = reduce(builder.add, _parts(builder, sums, sums.type.count // LANES))
    return builder.sitofp(folded, ir.VectorType(ir.DoubleType(), LANES))


def _rounded(builder: Any, floats: Any) -> Any:
    kind = ir.VectorType(I32, floats.type.count)
    return builder.fptosi(math_call(builder, "rint", floats), kind)


def _write_digits(builder: Any, values: Any, at: Any, per_step: Any, digits: Any) -> Any:
    """Round a strip of floats to 16 bits, and store their low bytes and then their high ones."""
    total = filled(_INTEGERS, 0)
    for field in range(4):
        low, high = [], []
        for byte in range(2):
            floats = read(builder, values, at, _FLOATS, 2 * field + byte)
            whole = _rounded(builder, builder.fmul(floats, repeated(builder, per_step, WORDS)))
            total, words = builder.add(total, whole), builder.trunc(whole, _SHORTS)
            # The low digit is signed, so the high one is rounded to the nearest.
            carried = builder.add(words, filled(_SHORTS, 128))
            low.append(_shifted(builder, words, 8 * byte, 0xFF << 8 * byte))
            high.append(_shifted(builder, carried, 8 * byte - 8, 0xFF << 8 * byte))
        write(builder, digits, at, builder.or_(*low), field)
        write(builder, digits, at, builder.or_(*high), 4 + field)
    return reduce(builder.add, _parts(builder, total, 2))


def _write_pair_table(builder: Any, tables: Any, at: Any, first: Any, second: Any) -> None:
    """For the 16 pairs of two columns' codes, the low and high bytes of their values' sum."""
    sums = builder.fadd(
        shuffle(builder, first, [code % 4 for code in range(16)]),
        shuffle(builder, second, [code // 4 for code in range(16)]),
    )
    whole = _rounded(builder, sums)
    whole = builder.add(whole, filled(whole.type, BIAS))
    for plane in range(2):
        digit = builder.lshr(whole, filled(whole.type, 8 * plane))
        write(builder, tables, at, builder.trunc(digit, ir.VectorType(I8, 16)), plane)


def _add_pair(builder: Any, sums: Any, a: Any, b: Any, tables: Any, *, field: int) -> Any:
    """Look up the codes of the columns a and b in their pair's table, and add the results."""
    merged = builder.or_(
        _shifted(builder, a, -2 * field, 0x3333), _shifted(builder, b, 2 - 2 * field, 0xCCCC)
    )
    added = []
    for nibbles in _nibbles(builder, merged):
        for table in _parts(builder, tables, 2):
            words = builder.bitcast(INSTRUCTIONS.look_up(builder, table, nibbles), _SHORTS)
            # Summing whole words, and their upper bytes, leaves enough to tell the lower bytes.
            added += [words, builder.lshr(words, filled(_SHORTS, 8))]
    return builder.add(sums, _joined(builder, added))


def _flush(builder: Any, sums: Any, step: Any, bias: Any, out: Any, at: Any) -> None:
    """Turn the sums of ``_add_pair`` back into floats, and add them to ``out``."""
    parts = _parts(builder, sums, 8)
    planes = [
        (builder.sub(words, builder.shl(upper, filled(_SHORTS, 8))), upper)
        for words, upper in zip(parts[::2], parts[1::2], strict=True)
    ]
    bias, step = repeated(builder, builder.trunc(bias, I32), WORDS), repeated(builder, step, WORDS)
    for nibble in range(2):
        for byte in range(2):
            low, high = (builder.zext(planes[2 * nibble + k][byte], _INTEGERS) for k in range(2))
            whole = builder.add(low, builder.shl(high, filled(_INTEGERS, 8)))
            floats = builder.sitofp(builder.sub(whole, bias), _FLOATS)
            before = read(builder, out, at, _FLOATS, 4 * nibble + byte)
            after = math_call(builder, "fmuladd", floats, step, before)
            write(builder, out, at, after, 4 * nibble + byte)


def _power_of_two(builder: Any, value: Any) -> Any:
    """The largest power of two that is at most this float32: its exponent's bits alone."""
    return builder.bitcast(builder.and_(builder.bitcast(value, I32), I32(0x7F800000)), F32)


# Products with a vector, whose values are two planes of signed bytes: its digits.
no_sums = operation(_SUMS, lambda b: filled(ir.VectorType(I32, WIDTH // 4), 0))
load_tables = operation(
    Vector(types.uint8, 2 * WIDTH), lambda b, array, at: _joined(b, _tables(b, array, at))
)
unpack = operation(_CALLS, _unpack)  # The tables are for the first and second field of a nibble.
add_dot = operation(_SUMS, _add_dot)
to_floats = operation(Vector(types.float64), _to_floats)
write_digits = operation(_SUMS, _write_digits)  # Returns sums of the rounded values.
power_of_two_below = operation(types.float32, _power_of_two)

# Products of unpacked calls with one another.
load_calls = operation(
    _CALLS, lambda b, array, at: _joined(b, [read(b, array, at, _BYTES, k) for k in range(4)])
)
store_calls = operation(void, lambda b, array, at, calls: write(b, array, at, calls))
add_products = operation(_SUMS, lambda b, sums, one, other: _add_products(b, sums, one, other))

# Weighted sums of columns. The codes of two variants make a nibble, which is looked up in a table
# of their weighted sum. Even fields are 0 and 2 of each byte, and odd ones 1 and 3.
no_planes = operation(_PLANES, lambda b: filled(ir.VectorType(I16, 8 * WORDS), 0))
load_words = operation(Vector(types.uint16, WORDS), lambda b, data, at: read(b, data, at, _SHORTS))
write_pair_table = operation(void, _write_pair_table)
add_even_fields = operation(_PLANES, lambda b, s, x, y, t: _add_pair(b, s, x, y, t, field=0))
add_odd_fields = operation(_PLANES, lambda b, s, x, y, t: _add_pair(b, s, x, y, t, field=1))
flush = operation(void, _flush)
