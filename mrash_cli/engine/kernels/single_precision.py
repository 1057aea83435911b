"""Functions of SIMD vectors in single precision, each accurate to a few parts in a million."""

import math
from typing import Any

import numpy as np

from mrash_cli.engine.kernels.jit import helper
from mrash_cli.engine.kernels.simd import (
    exponent_of,
    fma,
    into_exponent,
    mantissa_of,
    maximum,
    minimum,
    splat,
)

_ROUNDER = 1.5 * 2.0**23 + 127  # Adding it leaves a biased whole number in the lowest bits.


@helper
def every(value: float) -> Any:
    """A vector with this value in every lane."""
    return splat(np.float32(value))


@helper
def exp(x: Any) -> Any:
    """x is first clipped to [-55, 0]."""
    x = minimum(maximum(x, every(-55.0)), every(0.0))
    rounded = fma(x, every(1 / math.log(2)), every(_ROUNDER))
    x = fma(rounded - every(_ROUNDER), every(-math.log(2)), x)
    square = x * x
    even = fma(fma(every(1 / 24), square, every(1 / 2)), square, every(1.0))
    odd = fma(fma(every(1 / 120), square, every(1 / 6)), square, every(1.0))
    return fma(odd, x, even) * into_exponent(rounded)


@helper
def log(x: Any) -> Any:
    """For the mantissa m, log(m / √2) is 2 atanh((m - √2) / (m + √2)). A log of 0 is -88."""
    mantissa = mantissa_of(x)
    ratio = (mantissa - every(math.sqrt(2))) / (mantissa + every(math.sqrt(2)))
    square = ratio * ratio
    series = fma(fma(every(2 / 5), square, every(2 / 3)), square, every(2.0))
    return fma(series, ratio, (exponent_of(x) + every(0.5)) * every(math.log(2)))
