"""Vectors of eight floats, and the few machine operations that numba lacks.

LLVM lowers these to whatever the processor has. Offsets count elements from the start of a
C-contiguous array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Vector({element})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _operation(result: Callable[..., Any], emit: Callable[..., Any]) -> Any:
    """Make an intrinsic from its result type and its code, each a function of the arguments."""

    def declare(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            value = emit(builder, *plain)
            return context.get_dummy_value() if signature.return_type == types.void else value

        kinds = tuple(types.unliteral(kind) for kind in kinds)
        return result(*kinds)(*kinds), generate

    # numba reads the number of arguments from the function's signature.
    by_arity = [
        lambda _: declare(),
        lambda _, a: declare(a),
        lambda _, a, b: declare(a, b),
        lambda _, a, b, c: declare(a, b, c),
    ]
    return intrinsic(by_arity[emit.__code__.co_argcount - 1])


def _same(first: Any, *_: Any) -> Any:
    return first


def _void(*_: Any) -> Any:
    return types.void


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _math(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    return _call(builder, f"llvm.{name}.v{LANES}{kind.element.intrinsic_name}", kind, *values)


def _constants(element: Any, values: Any) -> Any:
    return ir.Constant(ir.VectorType(element, len(values)), list(values))


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, _constants(_I32, lanes))


def _splat(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    return _shuffle(builder, builder.insert_element(blank, value, _I32(0)), [0] * LANES)


def _address(builder: Any, array: Any, offset: Any, lanes: int = LANES) -> tuple[Any, Any]:
    kind = ir.VectorType(array.type.pointee, lanes)
    return builder.bitcast(builder.gep(array, [offset]), kind.as_pointer()), kind


def _load(builder: Any, array: Any, offset: Any, *, lanes: int = LANES) -> Any:
    address, _ = _address(builder, array, offset, lanes)
    return builder.load(address, align=4)


def _total(builder: Any, vector: Any) -> Any:
    for half in (4, 2, 1):
        low, high = range(half), range(half, 2 * half)
        vector = builder.fadd(_shuffle(builder, vector, low), _shuffle(builder, vector, high))
    return builder.extract_element(vector, _I32(0))


def _into_exponent(builder: Any, vector: Any) -> Any:
    bits = builder.bitcast(vector, ir.VectorType(_I64, LANES))
    return builder.bitcast(builder.shl(bits, _constants(_I64, [52] * LANES)), vector.type)


def _prefetch(builder: Any, array: Any, offset: Any) -> Any:
    address = builder.bitcast(builder.gep(array, [offset]), cgutils.voidptr_t)
    read, into_level_two, data = _I32(0), _I32(2), _I32(1)
    return _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, into_level_two, data)


def _pick(builder: Any, relation: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(relation, a, b), a, b)


splat = _operation(Vector, _splat)
load = _operation(lambda array, _: Vector(array.dtype), _load)
store = _operation(_void, lambda b, array, at, v: b.store(v, _address(b, array, at)[0], align=4))
fma = _operation(_same, lambda b, x, y, z: _math(b, "fmuladd", x, y, z))
sqrt = _operation(_same, lambda b, x: _math(b, "sqrt", x))
minimum = _operation(_same, lambda b, x, y: _pick(b, "<", x, y))
maximum = _operation(_same, lambda b, x, y: _pick(b, ">", x, y))
total = _operation(lambda vector: vector.element, _total)
widen = _operation(
    lambda _: Vector(types.float64), lambda b, x: b.fpext(x, ir.VectorType(ir.DoubleType(), LANES))
)
narrow = _operation(
    lambda _: Vector(types.float32), lambda b, x: b.fptrunc(x, ir.VectorType(ir.FloatType(), LANES))
)
into_exponent = _operation(_same, _into_exponent)  # The lowest bits become a double's exponent.
prefetch = _operation(_void, _prefetch)
popcount = _operation(lambda _: types.int64, lambda b, word: b.ctpop(word))
# A table of four floats, twice over.
load_table = _operation(
    lambda *_: Vector(types.float32),
    lambda b, array, at: _shuffle(b, _load(b, array, at, lanes=4), [0, 1, 2, 3] * 2),
)

atomic_read = _operation(
    lambda *_: types.int64, lambda b, array, at: b.load_atomic(b.gep(array, [at]), "acquire", 8)
)
atomic_add = _operation(
    lambda *_: types.int64,
    lambda b, array, at, amount: b.atomic_rmw("add", b.gep(array, [at]), amount, "acq_rel"),
)
yield_processor = _operation(_void, lambda b: _call(b, "sched_yield", _I32))
call_address = _operation(
    _void, lambda b, at: b.call(b.inttoptr(at, ir.FunctionType(ir.VoidType(), []).as_pointer()), [])
)


def _define_arithmetic(function: Any, instruction: str) -> None:
    apply = _operation(_same, lambda b, x, y: getattr(b, instruction)(x, y))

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
        return _call(builder, "llvm.x86.avx.vpermilvar.ps.256", table.type, table, codes)
    low, high = (
        builder.trunc(bits, ir.VectorType(ir.IntType(1), LANES))
        for bits in (codes, builder.lshr(codes, _constants(_I32, [1] * LANES)))
    )
    a, b, c, d = (_shuffle(builder, table, [entry] * LANES) for entry in range(4))
    return builder.select(high, builder.select(low, d, c), builder.select(low, b, a))


@intrinsic
def decode(_: Any, data: Any, row: Any, sample: Any, table: Any) -> Any:
    """Sixteen values of a design column, from ``sample`` (a multiple of 16), as two vectors.

    ``row`` is the offset of the variant in ``data``. A uint32 holds sixteen 2-bit codes, which
    index ``table``. A float32 x gives table[0] * x + table[1], or table[2] if it is missing.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, start, first, entries = values
        array = builder.gep(context.make_array(data)(context, builder, array).data, [start])
        halves = []
        for half in (0, LANES):
            if data.dtype == types.uint32:
                word = builder.load(builder.gep(array, [builder.lshr(first, _I64(4))]))
                shifts = _constants(_I32, range(2 * half, 2 * (half + LANES), 2))
                has_avx = "+avx" in context.codegen().magic_tuple()[2].split(",")
                codes = builder.lshr(_splat(builder, word), shifts)
                halves.append(_look_up(builder, entries, codes, has_avx))
            else:
                x = _load(builder, array, builder.add(first, _I64(half)))
                slope, shift, fill = (_shuffle(builder, entries, [k] * LANES) for k in range(3))
                line = _math(builder, "fmuladd", x, slope, shift)
                halves.append(builder.select(builder.fcmp_ordered("ord", x, x), line, fill))
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(table, 2)(data, types.int64, types.int64, table), generate
