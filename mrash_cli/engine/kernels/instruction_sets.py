"""The two operations on bytes that differ between processors, for each instruction set.

``look_up`` replaces each byte, from 0 to 15, by that entry of a table which is repeated in every
16 bytes. ``multiply_add`` takes four vectors of unsigned bytes with values from 0 to 32, and four
of signed bytes. It returns 32-bit numbers that add up to ``factor`` times the sum of all their
products. The factor is 256 for the high bytes of 16-bit numbers, and 1 for the low.

Nothing is computed here: ``builder`` emits LLVM code, which numba compiles into the kernels.
"""

import os
from collections.abc import Sequence
from functools import reduce
from typing import Any

from llvmlite import ir

from mrash_cli.engine.kernels.cache import processor_features
from mrash_cli.engine.kernels.simd import I16, I32, call, filled, shuffle
from mrash_cli.errors import InputError


class Portable:
    """Plain LLVM, which becomes NEON's tbl and widening products on ARM."""

    needs: tuple[str, ...] = ()
    width = 32  # Bytes in a vector.

    def look_up(self, builder: Any, table: Any, indices: Any) -> Any:
        table, result = shuffle(builder, table, range(16)), indices
        for lane in range(self.width):
            entry = builder.extract_element(table, builder.extract_element(indices, I32(lane)))
            result = builder.insert_element(result, entry, I32(lane))
        return result

    def multiply_add(
        self, builder: Any, unsigned: Sequence[Any], signed: Sequence[Any], factor: int
    ) -> Any:
        short, long = (ir.VectorType(kind, self.width) for kind in (I16, I32))
        products = [
            builder.mul(builder.zext(a, short), builder.sext(b, short))
            for a, b in zip(unsigned, signed, strict=True)
        ]
        sums, quarter = builder.sext(reduce(builder.add, products), long), self.width // 4
        parts = [
            shuffle(builder, sums, range(k, k + quarter)) for k in range(0, self.width, quarter)
        ]
        return builder.mul(reduce(builder.add, parts), filled(parts[0].type, factor))


class Avx2(Portable):
    """pshuf.b looks bytes up in a table. The two pmadd multiply, and add neighbouring products."""

    needs: tuple[str, ...] = ("avx2",)

    def look_up(self, builder: Any, table: Any, indices: Any) -> Any:
        return call(builder, "llvm.x86.avx2.pshuf.b", table.type, table, indices)

    def multiply_add(
        self, builder: Any, unsigned: Sequence[Any], signed: Sequence[Any], factor: int
    ) -> Any:
        short = ir.VectorType(I16, 16)
        pairs = [
            call(builder, "llvm.x86.avx2.pmadd.ub.sw", short, a, b)
            for a, b in zip(unsigned, signed, strict=True)
        ]
        sums = reduce(builder.add, pairs)  # Eight products of at most 32 x 128 just fit.
        long = ir.VectorType(I32, 8)
        return call(builder, "llvm.x86.avx2.pmadd.wd", long, sums, filled(short, factor))


class Avx512Vnni(Portable):
    """vpdpbusd multiplies bytes, and adds each four products to a 32-bit sum."""

    needs = ("avx512bw", "avx512vnni")
    width = 64

    def look_up(self, builder: Any, table: Any, indices: Any) -> Any:
        return call(builder, "llvm.x86.avx512.pshuf.b.512", table.type, table, indices)

    def multiply_add(
        self, builder: Any, unsigned: Sequence[Any], signed: Sequence[Any], factor: int
    ) -> Any:
        long = ir.VectorType(I32, 16)
        sums = filled(long, 0)
        for pair in zip(unsigned, signed, strict=True):
            # Older LLVMs want the bytes passed as 32-bit numbers, and newer ones accept that.
            words = [builder.bitcast(vector, long) for vector in pair]
            sums = call(builder, "llvm.x86.avx512.vpdpbusd.512", long, sums, *words)
        return builder.mul(sums, filled(long, factor))


class PortableWide(Portable):
    """AVX-512's layout of the samples, so that any machine can test it."""

    width = 64


_BEST_FIRST = {
    "avx512-vnni": Avx512Vnni,
    "avx2": Avx2,
    "portable": Portable,
    "portable-wide": PortableWide,
}


def available() -> list[str]:
    features = processor_features().split(",")
    return [
        name
        for name, kind in _BEST_FIRST.items()
        if all(f"+{feature}" in features for feature in kind.needs)
    ]


NAME = os.environ.get("MRASH_INSTRUCTIONS") or available()[0]
if NAME not in available():
    raise InputError(f"MRASH_INSTRUCTIONS must be one of {', '.join(available())}, not {NAME}.")
INSTRUCTIONS = _BEST_FIRST[NAME]()
