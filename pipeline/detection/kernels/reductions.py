"""Compiled summaries of a frame's tests, which in NumPy would cost a good share of the kernel's time."""

import numpy as np

from pipeline.detection.kernels.compiling import compiled
from pipeline.model.arrays import Floats, Indices


@compiled("float64[::1](float64[:, ::1])")
def largest(statistic: Floats) -> Floats:
    """Return each cell's largest statistic (B,) over the bank, from (B, M). A cell that is not valid stays NaN."""
    result = np.empty(len(statistic))
    for cell in range(len(statistic)):
        best = statistic[cell, 0]
        for value in statistic[cell]:
            best = value if value > best else best
        result[cell] = best
    return result


@compiled("float64(float64[:, ::1], float64[::1])")
def mean_loss_factor(m: Floats, q: Floats) -> float:
    """Return the mean of 1 / (1 + q - m) over the tests of the valid cells; NaN if there are none."""
    total, count = 0.0, 0.0
    for cell in range(len(q)):
        if not np.isnan(q[cell]):
            count += m.shape[1]
            for value in m[cell]:
                total += 1 / (1 + (q[cell] - value))
    return total / count


@compiled("int64[::1](float64[:, ::1], float64[::1], float64[::1])")
def loss_factor_counts(m: Floats, q: Floats, edges: Floats) -> Indices:
    """Count loss factors in the bins between ascending `edges`, for a few thousand cells at most: one test of each."""
    counts = np.zeros(len(edges) + 1, np.int64)
    for sample, cell in enumerate(range(0, len(q), len(q) // 4096 * 2 + 1)):
        if not np.isnan(q[cell]):
            loss_factor, place = 1 / (1 + (q[cell] - m[cell, sample % m.shape[1]])), 0
            for edge in edges:
                place += loss_factor > edge
            counts[place] += 1
    return counts


@compiled("int64[::1](float64[::1], float64, float64, int64)")
def histogram(statistic: Floats, floor: float, threshold: float, bins: int) -> Indices:
    """Count the tests in equal bins from `floor`, with `threshold` in the middle. The end bins take all beyond them."""
    counts, scale = np.zeros(bins, np.int64), bins / 2 / (threshold - floor)
    for value in statistic:
        place = (value - floor) * scale
        if not np.isnan(place):
            counts[int(min(max(place, 0.0), bins - 1.0))] += 1
    return counts
