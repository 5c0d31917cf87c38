"""The robust statistic, compiled. With a large bank, the C library's power function would cost as much as the kernel.

The power is taken as exp(p ln x) with two polynomials, in a loop that vectorises. Its relative error is about 1e-16
times ln x.
"""

import math

import numpy as np

from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.model.arrays import Floats

_LN2 = math.log(2)
_ROOT_HALF_BITS, _ONE_BITS = (int(np.float64(value).view(np.int64)) for value in (math.sqrt(0.5), 1.0))
# Adding this rounds a double to a whole number, which then stands in the sum's lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ATANH = tuple(2 / (2 * i + 1) for i in reversed(range(10)))
_EXP = tuple(1 / math.factorial(i) for i in reversed(range(14)))


@inlined
def _power(x: float, p: float) -> float:
    """Return x^p for a finite x >= 1 and 0 >= p > -1."""
    bits = np.float64(x).view(np.int64)
    exponent = np.int64(np.uint64(bits + (_ONE_BITS - _ROOT_HALF_BITS)) >> np.uint64(52)) - 1023
    fraction = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (fraction - 1) / (fraction + 1)
    series = 0.0
    for coefficient in _ATANH:
        series = series * (s * s) + coefficient
    log2 = max(p * (np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER + s * series * (1 / _LN2)), -1022.0)
    rounded = np.float64(log2 + _ROUNDER)
    rest, series = (log2 - (rounded - _ROUNDER)) * _LN2, 0.0
    for coefficient in _EXP:
        series = series * rest + coefficient
    return float(series * np.int64(_ONE_BITS + (rounded.view(np.int64) << 52)).view(np.float64))


@compiled("float64[:, ::1](float64[:, ::1], float64[::1], float64)")
def robust(m: Floats, q: Floats, zeta: float) -> Floats:
    """Return the statistic (B, M) for `m` (B, M) and `q` (B,)."""
    statistic = np.empty_like(m)
    for cell in range(len(m)):
        for vector in range(m.shape[1]):
            statistic[cell, vector] = q[cell] - m[cell, vector]
    flat = statistic.reshape(-1)
    for i in range(len(flat)):
        scaled = (zeta - 1) * flat[i]
        flat[i] = (1 - 1 / zeta) * _power(scaled, -1 / zeta) if scaled > 1 else 1 / (1 + flat[i])
    for cell in range(len(m)):
        for vector in range(m.shape[1]):
            statistic[cell, vector] *= 1 + q[cell]
    return statistic
