"""The robust statistic, compiled. With a large bank, the C library's power function would cost as much as the kernel.

The power is taken as exp(p ln x) with two polynomials, for many tests at a time. Its relative error is about 1e-16
times ln x.
"""

import math

import numpy as np
from llvmlite import ir
from numba import types

from pipeline.detection.kernels.compiling import compiled
from pipeline.detection.kernels.lanes import address_of, hold, spread, store
from pipeline.detection.kernels.primitives import INTEGER, LANES, REGISTERS, Value, primitive
from pipeline.model.arrays import Floats

_LN2 = math.log(2)
_ROOT_HALF_BITS, _ONE_BITS = (int(np.float64(value).view(np.int64)) for value in (math.sqrt(0.5), 1.0))
# Adding this rounds a double to a whole number, which then stands in the sum's lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ATANH = tuple(2 / (2 * i + 1) for i in reversed(range(10)))
_EXP = tuple(1 / math.factorial(i) for i in reversed(range(14)))


# Each step waits for the last, so several registers of tests go through the steps together.
_WIDE = LANES * REGISTERS // 8
_DOUBLES, _BITS = ir.VectorType(ir.DoubleType(), _WIDE), ir.VectorType(INTEGER, _WIDE)


def _polynomial(coefficients: tuple[float, ...], x: Value) -> Value:
    """The even and the odd powers are summed side by side, which halves the wait."""
    squared = x * x
    odd, even = squared * coefficients[0] + coefficients[2], squared * coefficients[1] + coefficients[3]
    for one, other in zip(coefficients[4::2], coefficients[5::2], strict=True):
        odd, even = odd * squared + one, even * squared + other
    return odd * x + even


def _power(x: Value, p: Value, over: Value) -> Value:
    """Return x^p for a finite x >= 1 and 0 >= p > -1; and 1 / `over` where x is 1 or less. They share a division."""
    bits = x.apply("bitcast", _BITS)
    exponent = (bits + (_ONE_BITS - _ROOT_HALF_BITS)).apply("lshr", bits.like(52)) - 1023
    fraction = (bits - exponent.apply("shl", bits.like(52))).apply("bitcast", _DOUBLES)
    s = x.if_above(1.0, fraction - 1.0, 1.0) / x.if_above(1.0, fraction + 1.0, over)
    whole = (exponent + _ROUNDER_BITS).apply("bitcast", _DOUBLES) - _ROUNDER
    log2 = p * (whole + s * (1 / _LN2) * _polynomial(_ATANH, s * s))
    log2 = log2.if_above(-1022.0, log2, -1022.0)
    rounded = log2 + _ROUNDER
    scale = rounded.apply("bitcast", _BITS).apply("shl", bits.like(52)) + _ONE_BITS
    return x.if_above(
        1.0, _polynomial(_EXP, (log2 - (rounded - _ROUNDER)) * _LN2) * scale.apply("bitcast", _DOUBLES), s
    )


@primitive(types.void)
def _replace(tests: Value, m: Value, zeta: Value, power: Value) -> None:
    """Replace the q at the address `tests` by the statistic. The `power` is -1 / zeta."""
    q = tests.read(_DOUBLES)
    a = q - m.read(_DOUBLES)
    scaled = (zeta - 1.0).spread(_WIDE) * a
    gain = (q + 1.0) * scaled.if_above(1.0, (power + 1.0).spread(_WIDE), 1.0)
    tests.write(gain * _power(scaled, power.spread(_WIDE), a + 1.0))


@compiled("float64[:, ::1](float64[:, ::1], float64[::1], float64)")
def robust(m: Floats, q: Floats, zeta: float) -> Floats:
    """Return the statistic (B, M) for `m` (B, M) and `q` (B,)."""
    cells, vectors = m.shape
    flat, last = np.empty(m.size + _WIDE), np.empty(_WIDE)
    for cell in range(cells):
        for place in range(cell * vectors, (cell + 1) * vectors, LANES):
            store(flat, place, spread(q[cell]))
    whole = m.size - m.size % _WIDE
    for place in range(whole, whole + _WIDE):
        inside = place < m.size
        flat[place], last[place - whole] = (flat[place], m.flat[place]) if inside else (0.0, 0.0)
    for place in range(0, m.size, _WIDE):
        _replace(
            address_of(flat) + 8 * place,
            address_of(m) + 8 * place if place < whole else address_of(last),
            zeta,
            -1 / zeta,
        )
    hold(m, last)
    return flat[: m.size].reshape(cells, vectors)
