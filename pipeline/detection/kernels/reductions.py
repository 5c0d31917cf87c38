"""Compiled summaries of some cells' tests, made while those are still in the processor's cache."""

import numpy as np

from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.detection.kernels.lanes import highest, if_above, load, spread
from pipeline.detection.kernels.primitives import LANES
from pipeline.model.arrays import Floats, Indices

# Tests are put in bins so many at a time, and counted in so many tables by turns, so that no count waits for another.
_STRETCH, _TABLES = 1024, 4


@inlined
def _largest(statistic: Floats, cell: int) -> float:
    vectors, best = statistic.shape[1], -np.inf
    if vectors >= LANES:
        bests = spread(best)
        for first in range(0, vectors, LANES):
            values = load(statistic, cell * vectors + min(first, vectors - LANES))
            bests = if_above(values, bests, values, bests)
        best = highest(bests)
    for vector in range(0 if vectors >= LANES else vectors):
        best = statistic[cell, vector] if statistic[cell, vector] > best else best
    return best if best > -np.inf else statistic[cell, 0]


@compiled("f8[::1](f8[:, ::1])")
def largest(statistic: Floats) -> Floats:
    """Return each cell's largest statistic (B,) over the bank, from (B, M). A cell that is not valid stays NaN."""
    result = np.empty(len(statistic))
    for cell in range(len(statistic)):
        result[cell] = _largest(statistic, cell)
    return result


@compiled("i8[::1](f8[:, ::1], f8, f8[::1])")
def crossings(statistic: Floats, threshold: float, maxima: Floats) -> Indices:
    """Return the flat places of the tests (B, M) that cross the threshold, and fill `maxima` (B,)."""
    count, vectors = 0, statistic.shape[1]
    for cell in range(len(statistic)):
        maxima[cell] = _largest(statistic, cell)
        count += vectors * (maxima[cell] > threshold)
    places, count = np.empty(count, np.int64), 0
    for cell in range(len(statistic)):
        for vector in range(vectors if maxima[cell] > threshold else 0):
            if statistic[cell, vector] > threshold:
                places[count], count = cell * vectors + vector, count + 1
    return places[:count]


@compiled("void(f8[:, ::1], f8, f8, i8[::1])")
def count_bins(statistic: Floats, floor: float, threshold: float, histogram: Indices) -> None:
    """Add some tests to a `histogram`. NaN is in no bin.

    The bins are equal, from `floor`, with `threshold` in the middle. The end bins take all beyond them.
    """
    flat, bins = statistic.reshape(statistic.size), len(histogram)
    scale, counts = bins / 2 / (threshold - floor), np.zeros(_TABLES * (bins + 1), np.int64)
    slots = np.empty(_STRETCH, np.uint32)
    for first in range(0, len(flat), _STRETCH):
        some = flat[first : first + _STRETCH]
        for i in range(len(some)):
            place = (some[i] - floor) * scale
            place = bins - 1.0 if place > bins - 1.0 else place
            slots[i] = np.int32(place if place > 0 else 0.0 if place == place else bins) * _TABLES + i % _TABLES
        for i in range(len(some)):
            counts[slots[i]] += 1
    for slot in range(bins * _TABLES):
        histogram[slot // _TABLES] += counts[slot]


@compiled("f8(f8[:, ::1], f8[::1], i8, i8, f8[::1], i8[::1])", fastmath={"contract", "reassoc"})
def loss_factors(m: Floats, q: Floats, first: int, step: int, edges: Floats, counts: Indices) -> float:
    """Return the sum of 1 / (1 + q - m) over the tests of the valid cells, which are a frame's from `first` on.

    Of every `step`-th cell of the frame, one test is added to the `counts` of the bins between ascending `edges`.
    """
    total = 0.0
    for cell in range(len(q)):
        if not np.isnan(q[cell]):
            for vector in range(m.shape[1]):
                total += 1 / (1 + abs(q[cell] - m[cell, vector]))
    sample = -(-first // step)
    vector = sample % m.shape[1]
    for cell in range(sample * step - first, len(q), step):
        if not np.isnan(q[cell]):
            loss_factor, place = 1 / (1 + abs(q[cell] - m[cell, vector])), 0
            for edge in range(len(edges)):
                place += loss_factor > edges[edge]
            counts[place] += 1
        vector = vector + 1 if vector + 1 < m.shape[1] else 0
    return total
