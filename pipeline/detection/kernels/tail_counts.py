"""Compiled counting of a frame's tests, for measured thresholds.

A zone's row has a bin for the tests up to each level of x, one for those beyond, and then three more counts:

- INCOHERENT: tests above STRONG_X in cells that fit no steering vector, as impulsive interference gives.
- CLUSTERING: for each test above BODY_X, how many of its cell's tests are, itself included.
- SET_ASIDE: tests from BODY_X to UPPER_X that were counted in the first bin, as sidelobes of a likely target.
"""

import numpy as np

from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.model.arrays import Floats, Indices

INCOHERENT, CLUSTERING, SET_ASIDE = -3, -2, -1
BODY_X, UPPER_X, STRONG_X = 3.9, 7.3, 11.7
# A target halfway between two beams of a DFT has m / q = 0.4.
_LEAST_COHERENCE = 0.35
# A value's bin is looked up in so many equal slots, which span the first levels. A search goes on from there.
_SLOTS, _QUICK_LEVELS = 512, 16


@inlined
def first_bin_above(levels: Floats, x: float) -> int:
    """Return the first bin that starts at `x` or above."""
    place = 0
    while levels[place] < x:
        place += 1
    return place + 1


@inlined
def _slot(value: float, low: float, scale: float) -> int:
    """Return a slot that never falls as the value rises. NaN has the first."""
    place = (value - low) * scale + 1
    return int(min(place if place > 0 else 0.0, _SLOTS - 1.0))


@compiled("i8[:, ::1](f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8[::1], i8[::1], i8[::1], i8, f8)")
def count_tails(
    statistic: Floats,
    m: Floats,
    q: Floats,
    levels: Floats,
    edges: Floats,
    by_cell: Indices,
    by_vector: Indices,
    zones: int,
    peak: float,
) -> Indices:
    """Count `statistic` (B, M) between `edges`, its values at the `levels` of x, for each of so many `zones`.

    A test's zone is the sum of `by_cell` (B,) and `by_vector` (M,). A cell whose largest m / q exceeds `peak` is a
    likely target, and its tests with less than half of that m are its sidelobes.
    """
    cells, vectors = statistic.shape
    counts = np.zeros((zones, len(levels) + 4), np.int64)
    body, upper, strong = (
        first_bin_above(levels, BODY_X),
        first_bin_above(levels, UPPER_X),
        first_bin_above(levels, STRONG_X),
    )
    bins, last = np.empty(vectors, np.int64), _QUICK_LEVELS
    while np.isinf(edges[last]):
        last -= 1
    low, scale, passed = edges[0], (_SLOTS - 2) / (edges[last] - edges[0]), np.zeros(_SLOTS, np.int64)
    for edge in range(last + 1):
        for slot in range(_slot(edges[edge], low, scale) + 1, _slot(edges[edge + 1], low, scale) + 1):
            passed[slot] = edge + 1
    for cell in range(cells):
        if np.isnan(q[cell]):
            continue
        top, high = 0.0, 0
        for vector in range(vectors):
            value = statistic[cell, vector]
            place = passed[_slot(value, low, scale)]
            while place < len(edges) and value > edges[place]:
                place += 1
            bins[vector], high = place, high + (place >= body)
        for vector in range(vectors if high else 0):
            top = max(top, m[cell, vector])
        if high and top > peak * q[cell]:
            for vector in range(vectors):
                if 2 * m[cell, vector] < top and bins[vector] >= body:
                    counts[by_cell[cell] + by_vector[vector], SET_ASIDE] += bins[vector] < upper
                    bins[vector], high = 0, high - 1
        for vector in range(vectors):
            counts[by_cell[cell] + by_vector[vector], bins[vector]] += 1
        if high:
            incoherent = top < _LEAST_COHERENCE * q[cell]
            for vector in range(vectors):
                counts[by_cell[cell] + by_vector[vector], CLUSTERING] += high * (bins[vector] >= body)
                counts[by_cell[cell] + by_vector[vector], INCOHERENT] += incoherent and bins[vector] >= strong
    return counts
