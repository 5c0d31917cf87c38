"""Compiled grouping of detections into peaks, by the amplitude sqrt(m) of each test.

Tests are (line, range, steering). Detections that touch are joined from the strongest down, as water rises. Two groups
stay apart only if the weaker one's top stands well above the pass between them. A detection far below the strongest of
its own CUT is a sidelobe of that one, touching or not. Where a CUT is one Doppler bin of one range cell, two
targets are less likely than an array's high sidelobes, so all its detections are one target's.
"""

import numpy as np

from pipeline.detection.kernels.compiling import compiled, inlined
from pipeline.model.arrays import Floats, Indices

# As ratios of m: 6 dB, and 8 dB, which leaves room for noise on an untapered sidelobe at 13 dB.
_PROMINENCE, _SIDELOBE = 4.0, 6.3


@inlined
def _top(tops: Indices, member: int) -> int:
    while tops[member] != member:
        tops[member] = tops[tops[member]]
        member = tops[member]
    return member


@inlined
def _find(places: Indices, place: int) -> int:
    """Return the index of the first of the ascending `places` that is at least `place`."""
    low, high = 0, len(places)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if places[middle] < place else (low, middle)
    return low


@inlined
def _meet(tops: Indices, ranks: Indices, heights: Floats, one: int, other: int, level: float) -> None:
    """Join the groups of two detections that meet at a `level` of m, unless both stand out above it."""
    one, other = _top(tops, one), _top(tops, other)
    strong, weak = (one, other) if ranks[one] < ranks[other] else (other, one)
    if heights[weak] < _PROMINENCE * level:
        tops[weak] = strong


@compiled("int64[::1](int64[::1], float64[::1], int64[::1], UniTuple(int64, 3), int64[:, ::1], boolean)")
def group(
    places: Indices, heights: Floats, order: Indices, shape: tuple[int, int, int], around: Indices, binned: bool
) -> Indices:
    """Return, for each detection, the one at the top of its group.

    `places` are ascending flat indices into `shape`, `heights` their m, and `order` their indices by falling height.
    `around` (M, 9) lists each steering vector and its neighbours, padded with -1. If `binned`, the lines are Doppler
    bins on a circle; otherwise they are separate looks at the same scene, and all touch.
    """
    lines, cells, vectors = shape
    tops, ranks = np.empty_like(places), np.empty_like(places)
    for rank in range(len(places)):
        tops[rank], ranks[order[rank]] = rank, rank
    for one in order:
        line, rest = divmod(places[one], cells * vectors)
        cell, vector = divmod(rest, vectors)
        strongest = one
        for other in range(_find(places, places[one] - vector), _find(places, places[one] - vector + vectors)):
            strongest = other if ranks[other] < ranks[strongest] else strongest
        if strongest != one and (binned or heights[strongest] > _SIDELOBE * heights[one]):
            tops[one] = strongest
            continue
        for step in range(3 if binned else lines):
            near_line = (line + step - 1) % lines if binned else step
            for near_cell in range(max(cell - 1, 0), min(cell + 2, cells)):
                for near_vector in around[vector]:
                    place = (near_line * cells + near_cell) * vectors + near_vector
                    other = _find(places, place) if near_vector >= 0 else len(places)
                    if other < len(places) and places[other] == place and ranks[other] < ranks[one]:
                        _meet(tops, ranks, heights, one, other, heights[one])
    for one in range(len(places)):
        tops[one] = _top(tops, one)
    return tops


@inlined
def _offset(before: float, top: float, after: float, bins: bool) -> float:
    """Return a peak's place between -0.5 and 0.5 steps from three values of m; 0 if they are not usable."""
    if not (before > 0 and after > 0 and top > 0):
        return 0.0
    if bins:
        # Each ratio is exact for a tone between the bins of an untapered DFT. Near a bin the neighbours are mostly
        # noise, and the smaller ratio is the safer.
        high, low = np.sqrt(max(before, after)), np.sqrt(min(before, after))
        offset = min(high / (high + np.sqrt(top)), (high - low) / (high + low)) * (1 if after > before else -1)
    else:
        rise, fall = np.log(top / before), np.log(top / after)
        offset = 0.5 * (rise - fall) / (rise + fall) if rise + fall > 0 else 0.0
    return min(max(offset, -0.5), 0.5)


@compiled("float64[:, ::1](int64[::1], float64[:, :, ::1], int64[:, ::1], UniTuple(boolean, 3))")
def offsets(places: Indices, m: Floats, around: Indices, bins: tuple[bool, bool, bool]) -> Floats:
    """Return each peak's offset in steps of range, line, the bank's Doppler and its angle, as (peaks, 4).

    `bins` says for the last three whether a step is one bin of an untapered DFT.
    """
    lines, cells, vectors = m.shape
    result = np.zeros((len(places), 4))
    for peak in range(len(places)):
        line, rest = divmod(places[peak], cells * vectors)
        cell, vector = divmod(rest, vectors)
        top = m[line, cell, vector]
        if 0 < cell < cells - 1:
            result[peak, 0] = _offset(m[line, cell - 1, vector], top, m[line, cell + 1, vector], False)
        if lines > 2:
            result[peak, 1] = _offset(m[line - 1, cell, vector], top, m[(line + 1) % lines, cell, vector], bins[0])
        for axis, reach in ((0, 3), (1, 1)):
            before, after = around[vector, 4 - reach], around[vector, 4 + reach]
            if before >= 0 and after >= 0 and before != after:
                result[peak, 2 + axis] = _offset(m[line, cell, before], top, m[line, cell, after], bins[1 + axis])
    return result
