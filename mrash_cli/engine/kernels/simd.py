"""Vectors of eight numbers, and the few machine operations that numba lacks.

LLVM lowers these to whatever the processor has. Offsets count elements from the start of a
C-contiguous array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
MISSING_SHORT = 0xFFFF  # A missing dosage, where they are stored in 16 bits.
I8, I16, I32, I64 = map(ir.IntType, (8, 16, 32, 64))
F32 = ir.FloatType()
_FLOATS = ir.VectorType(F32, LANES)
void = types.void


class Vector(types.Type):
    """numba's type for a SIMD vector."""

    def __init__(self, element: Any, lanes: int = LANES) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"Vector({element}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def operation(result: Any, emit: Callable[..., Any]) -> Any:
    """Make an intrinsic from its code and its result type, or a function that gives that type."""

    def declare(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            value = emit(builder, *plain)
            return context.get_dummy_value() if signature.return_type == void else value

        kinds = tuple(types.unliteral(kind) for kind in kinds)
        return (result if isinstance(result, types.Type) else result(*kinds))(*kinds), generate

    # numba reads the number of arguments from the function's signature.
    by_arity = [
        lambda _: declare(),
        lambda _, a: declare(a),
        lambda _, a, b: declare(a, b),
        lambda _, a, b, c: declare(a, b, c),
        lambda _, a, b, c, d: declare(a, b, c, d),
        lambda _, a, b, c, d, e: declare(a, b, c, d, e),
    ]
    return intrinsic(by_arity[emit.__code__.co_argcount - 1])


def stack_array(dtype: Any, size: int) -> Any:
    """An intrinsic that gives a pointer to an array on the stack."""
    element = ir.IntType(8 * dtype().itemsize)
    return operation(
        types.CPointer(from_dtype(dtype)), lambda b: cgutils.alloca_once(b, element, size)
    )


def _same(first: Any, *_: Any) -> Any:
    return first


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def math_call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    return call(builder, f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}", kind, *values)


def _constants(element: Any, values: Any) -> Any:
    return ir.Constant(ir.VectorType(element, len(values)), list(values))


def filled(kind: Any, value: float) -> Any:
    return ir.Constant(kind, [value] * kind.count)


def shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, _constants(I32, lanes))


def repeated(builder: Any, value: Any, lanes: int) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    return shuffle(builder, builder.insert_element(blank, value, I32(0)), [0] * lanes)


def _address(builder: Any, array: Any, offset: Any, kind: Any, skip: int) -> Any:
    first = builder.bitcast(builder.gep(array, [offset]), kind.as_pointer())
    return builder.gep(first, [I32(skip)]) if skip else first


def read(builder: Any, array: Any, offset: Any, kind: Any, skip: int = 0) -> Any:
    """The vector of this kind that stands ``skip`` vectors past an element of any array."""
    return builder.load(_address(builder, array, offset, kind, skip), align=1)


def write(builder: Any, array: Any, offset: Any, vector: Any, skip: int = 0) -> None:
    builder.store(vector, _address(builder, array, offset, vector.type, skip), align=1)


def _splat(builder: Any, value: Any) -> Any:
    return repeated(builder, value, LANES)


def _load(builder: Any, array: Any, offset: Any, *, lanes: int = LANES) -> Any:
    return read(builder, array, offset, ir.VectorType(array.type.pointee, lanes))


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for half in (4, 2, 1):
        low, high = range(half), range(half, 2 * half)
        vector = combine(shuffle(builder, vector, low), shuffle(builder, vector, high))
    return builder.extract_element(vector, I32(0))


def _into_exponent(builder: Any, vector: Any) -> Any:
    whole, fraction = (I32, 23) if vector.type.element == F32 else (I64, 52)
    bits = builder.bitcast(vector, ir.VectorType(whole, LANES))
    return builder.bitcast(builder.shl(bits, filled(bits.type, fraction)), vector.type)


def _exponent_of(builder: Any, vector: Any) -> Any:
    bits = builder.bitcast(vector, ir.VectorType(I32, LANES))
    biased = builder.lshr(bits, filled(bits.type, 23))
    return builder.sitofp(builder.sub(biased, filled(bits.type, 127)), _FLOATS)


def _mantissa_of(builder: Any, vector: Any) -> Any:
    bits = builder.bitcast(vector, ir.VectorType(I32, LANES))
    fraction = builder.and_(bits, filled(bits.type, (1 << 23) - 1))
    return builder.bitcast(builder.or_(fraction, filled(bits.type, 127 << 23)), _FLOATS)


def _prefetch(builder: Any, array: Any, offset: Any) -> Any:
    address = builder.bitcast(builder.gep(array, [offset]), cgutils.voidptr_t)
    read, into_level_two, data = I32(0), I32(2), I32(1)
    return call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, into_level_two, data)


def _pick(builder: Any, relation: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(relation, a, b), a, b)


# What kernels call. ``splat`` repeats a number in every lane, ``fma`` is x * y + z, ``total`` and
# ``largest`` reduce a vector to a number, and ``widen`` and ``narrow`` change its precision.
splat = operation(Vector, _splat)
load = operation(lambda array, _: Vector(array.dtype), _load)
store = operation(void, lambda b, array, at, v: write(b, array, at, v))
fma = operation(_same, lambda b, x, y, z: math_call(b, "fmuladd", x, y, z))
sqrt = operation(_same, lambda b, x: math_call(b, "sqrt", x))
minimum = operation(_same, lambda b, x, y: _pick(b, "<", x, y))
maximum = operation(_same, lambda b, x, y: _pick(b, ">", x, y))
total = operation(lambda vector: vector.element, lambda b, x: _fold(b, x, b.fadd))
largest = operation(
    lambda vector: vector.element, lambda b, x: _fold(b, x, lambda y, z: _pick(b, ">", y, z))
)
load_as_floats = operation(
    Vector(types.float32), lambda b, array, at: b.sitofp(_load(b, array, at), _FLOATS)
)
widen = operation(
    Vector(types.float64), lambda b, x: b.fpext(x, ir.VectorType(ir.DoubleType(), LANES))
)
narrow = operation(Vector(types.float32), lambda b, x: b.fptrunc(x, _FLOATS))
into_exponent = operation(_same, _into_exponent)  # The lowest bits become the exponent.
# A positive float32 is its mantissa, from 1 to 2, times 2 to the power of its exponent.
exponent_of = operation(_same, _exponent_of)
mantissa_of = operation(_same, _mantissa_of)
prefetch = operation(void, _prefetch)
popcount = operation(types.int64, lambda b, word: b.ctpop(word))
# A table of four floats, twice over.
load_table = operation(
    Vector(types.float32),
    lambda b, array, at: shuffle(b, _load(b, array, at, lanes=4), [0, 1, 2, 3] * 2),
)

atomic_read = operation(
    types.int64, lambda b, array, at: b.load_atomic(b.gep(array, [at]), "acquire", 8)
)
atomic_add = operation(
    types.int64,
    lambda b, array, at, amount: b.atomic_rmw("add", b.gep(array, [at]), amount, "acq_rel"),
)
yield_processor = operation(void, lambda b: call(b, "sched_yield", I32))
call_address = operation(
    void, lambda b, at: b.call(b.inttoptr(at, ir.FunctionType(ir.VoidType(), []).as_pointer()), [])
)


def caller(*arguments: Any) -> Any:
    """An intrinsic that calls an address from ``jit.detached`` with a value of one of these types.

    They are tuples, which the type of their first member tells apart.
    """
    by_first = {argument[0]: argument for argument in arguments}

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        argument = signature.args[1]
        room = cgutils.alloca_once(builder, context.get_data_type(argument))
        context.pack_value(builder, argument, values[1], room)
        kind = ir.FunctionType(ir.VoidType(), [room.type])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [room])
        return context.get_dummy_value()

    return intrinsic(lambda _, address, value: (void(types.int64, by_first[value[0]]), generate))


def _define_arithmetic(function: Any, instruction: str) -> None:
    apply = operation(_same, lambda b, x, y: getattr(b, instruction)(x, y))

    @overload(function, jit_options={"forceinline": True, "_nrt": False})
    def choose(x, y):  # type: ignore[no-untyped-def]  # Must match the lambda's signature.
        return (lambda x, y: apply(x, y)) if isinstance(x, Vector) and x == y else None


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")


def _look_up(builder: Any, table: Any, codes: Any, has_avx: bool) -> Any:
    """Replace the lowest two bits of each lane by that entry of the table."""
    if has_avx:
        return call(builder, "llvm.x86.avx.vpermilvar.ps.256", table.type, table, codes)
    low, high = (
        builder.trunc(bits, ir.VectorType(ir.IntType(1), LANES))
        for bits in (codes, builder.lshr(codes, _constants(I32, [1] * LANES)))
    )
    a, b, c, d = (shuffle(builder, table, [entry] * LANES) for entry in range(4))
    return builder.select(high, builder.select(low, d, c), builder.select(low, b, a))


@intrinsic
def decode(_: Any, data: Any, row: Any, sample: Any, table: Any) -> Any:
    """Sixteen values of a design column, from ``sample`` (a multiple of 16), as two vectors.

    ``row`` is the offset of the variant in ``data``. A uint32 holds sixteen 2-bit codes, which
    index ``table``. A number x gives table[0] * x + table[1], or table[2] if it is missing.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, start, first, entries = values
        array = builder.gep(context.make_array(data)(context, builder, array).data, [start])
        halves = []
        for half in (0, LANES):
            if data.dtype == types.uint32:
                word = builder.load(builder.gep(array, [builder.lshr(first, I64(4))]))
                shifts = _constants(I32, range(2 * half, 2 * (half + LANES), 2))
                has_avx = "+avx" in context.codegen().magic_tuple()[2].split(",")
                codes = builder.lshr(_splat(builder, word), shifts)
                halves.append(_look_up(builder, entries, codes, has_avx))
            else:
                x = _load(builder, array, builder.add(first, I64(half)))
                if data.dtype == types.uint16:
                    called = builder.icmp_unsigned("!=", x, filled(x.type, MISSING_SHORT))
                    x = builder.uitofp(x, _FLOATS)
                else:
                    called = builder.fcmp_ordered("ord", x, x)
                slope, shift, fill = (shuffle(builder, entries, [k] * LANES) for k in range(3))
                line = math_call(builder, "fmuladd", x, slope, shift)
                halves.append(builder.select(called, line, fill))
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(table, 2)(data, types.int64, types.int64, table), generate
