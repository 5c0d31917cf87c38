"""Compiled summaries of a frame's tests, which in NumPy would cost a good share of the kernel's time."""

import numpy as np
from numba import njit

from pipeline.detection.detector import Floats
from pipeline.detection.lanes import OPTIONS


@njit("float64[::1](float64[:, ::1])", **OPTIONS)
def largest(statistic: Floats) -> Floats:
    """Return each cell's largest statistic (B,) over the bank, from (B, M). A cell that is not valid stays NaN."""
    result = np.empty(len(statistic))
    for cell in range(len(statistic)):
        best = statistic[cell, 0]
        for value in statistic[cell]:
            best = value if value > best else best
        result[cell] = best
    return result


@njit("float64(float64[:, ::1], float64[::1])", **OPTIONS)
def mean_loss_factor(m: Floats, q: Floats) -> float:
    """Return the mean of 1 / (1 + q - m) over the tests of the valid cells; NaN if there are none."""
    total, count = 0.0, 0.0
    for cell in range(len(q)):
        if not np.isnan(q[cell]):
            count += m.shape[1]
            for value in m[cell]:
                total += 1 / (1 + (q[cell] - value))
    return total / count
