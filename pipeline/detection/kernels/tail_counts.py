"""Compiled counting of a frame's tests, for measured thresholds.

A row has a bin for the tests up to each level of x, one for those beyond, and then five more counts:

- IMPULSIVE: tests above STRONG_X in cells that fit no steering vector, and whose power is in a few elements.
- CLUSTERING: for each test above BODY_X, how many of its cell's tests are, itself included.
- SET_ASIDE: tests from BODY_X to UPPER_X that were counted in the first bin, as sidelobes of a likely target.
- BRIGHT: tests in cells whose q is higher than the model makes likely.
- BRIGHT_TARGETS: those of them in cells that are likely targets, by their fit or because they are `echo_like`.
"""

import numpy as np

from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.model.arrays import Array, Floats, Indices

IMPULSIVE, CLUSTERING, SET_ASIDE, BRIGHT, BRIGHT_TARGETS = range(-5, 0)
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


@compiled(
    "i8[:, ::1](f8[:, ::1], f8[:, ::1], f8[::1], b1[::1], b1[::1], f8[::1], f8[::1], i8[::1], i8[::1], i8, f8, f8)"
)
def count_tails(
    statistic: Floats,
    m: Floats,
    q: Floats,
    impulsive: Array,
    echo_like: Array,
    levels: Floats,
    edges: Floats,
    by_cell: Indices,
    by_vector: Indices,
    rows: int,
    peak: float,
    bright: float,
) -> Indices:
    """Count `statistic` (B, M) between `edges`, its values at the `levels` of x, in so many `rows`.

    A test's row is the sum of `by_cell` (B,) and `by_vector` (M,). A cell whose largest m / q exceeds `peak` is a
    likely target, and its tests with less than half of that m are its sidelobes. A cell is bright if its q exceeds
    `bright`, and is left out if its q is NaN.
    """
    cells, vectors = statistic.shape
    counts = np.zeros((rows, len(levels) + 6), np.int64)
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
        is_bright = q[cell] > bright
        if high or is_bright:
            for vector in range(vectors):
                top = max(top, m[cell, vector])
        is_target = top > peak * q[cell]
        if is_target:
            for vector in range(vectors):
                if 2 * m[cell, vector] < top and bins[vector] >= body:
                    counts[by_cell[cell] + by_vector[vector], SET_ASIDE] += bins[vector] < upper
                    bins[vector], high = 0, high - 1
        for vector in range(vectors):
            counts[by_cell[cell] + by_vector[vector], bins[vector]] += 1
        if high or is_bright:
            is_impulse = impulsive[cell] and top < _LEAST_COHERENCE * q[cell]
            is_target = is_target or echo_like[cell]
            for vector in range(vectors):
                row = by_cell[cell] + by_vector[vector]
                if bins[vector] >= body:
                    counts[row, CLUSTERING] += high
                counts[row, IMPULSIVE] += is_impulse and bins[vector] >= strong
                counts[row, BRIGHT] += is_bright
                counts[row, BRIGHT_TARGETS] += is_bright and is_target
    return counts
