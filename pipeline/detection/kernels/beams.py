"""Compiled windows over the outputs of fixed beams, for the detectors that do not adapt."""

import numpy as np
from numba import types

from pipeline.detection.kernels.compiling import compiled, plain_part
from pipeline.detection.kernels.lanes import load, spread, store
from pipeline.detection.kernels.primitives import LANES
from pipeline.model.arrays import Floats, Indices

_SIGNATURE = types.float64[:, ::1], types.Array(types.int64, 2, "C", readonly=True), types.int64, types.float64[:, ::1]


@plain_part
def _sum(powers: Floats, windows: Indices, index: int, sums: Floats) -> None:
    """Sum one window afresh, so that a strong return leaves no trace. `sums` has room for LANES more."""
    a, b, c, d, beams = windows[index, 0], windows[index, 1], windows[index, 2], windows[index, 3], powers.shape[1]
    for first in range(0, beams, LANES):
        lower = upper = spread(0.0)
        for row in range(a, b):
            lower = lower + load(powers, row * beams + first)
        for row in range(c, d):
            upper = upper + load(powers, row * beams + first)
        store(sums, first, lower + upper)


@plain_part
def _holds(window: Indices, row: int) -> bool:
    return bool(window[0] <= row < window[1] or window[2] <= row < window[3])


@plain_part
def _insert(ordered: Floats, count: int, values: Floats) -> None:
    """Add one value to each column, which has `count` ascending ones from row 1 on. NaN counts as infinity."""
    for place in range(count + 1, 0, -1):
        for beam in range(len(values)):
            value, here = values[beam] if values[beam] < np.inf else np.inf, ordered[place, beam]
            value = ordered[place - 1, beam] if ordered[place - 1, beam] > value else value
            ordered[place, beam] = value if value < here else here


@plain_part
def _remove(ordered: Floats, count: int, values: Floats) -> None:
    for place in range(1, count + 1):
        for beam in range(len(values)):
            value, here = values[beam] if values[beam] < np.inf else np.inf, ordered[place, beam]
            ordered[place, beam] = here if here < value else ordered[place + 1, beam]


@plain_part
def _slide(ordered: Floats, powers: Floats, before: Indices, now: Indices) -> None:
    """Turn the sorted powers of one window into those of the next."""
    count = before[1] - before[0] + before[3] - before[2]
    for side in (0, 2):
        for row in range(before[side], before[side + 1]):
            if not _holds(now, row):
                _remove(ordered, count, powers[row])
                count -= 1
    for side in (0, 2):
        for row in range(now[side], now[side + 1]):
            if not _holds(before, row):
                _insert(ordered, count, powers[row])
                count += 1


@compiled([_SIGNATURE])
def window_levels(powers: Floats, windows: Indices, rank: int, levels: Floats) -> None:
    """Fill `levels` (B, M) with the `rank`-th smallest of `powers` (R, M) in each cell's window; for rank 0, their sum.

    A level is NaN if it is zero, or if the window holds a power that is not finite. The powers must be followed by
    LANES more values, which are read and not used.
    """
    beams, most = powers.shape[1], 0
    for window in windows:
        most = max(most, window[1] - window[0] + window[3] - window[2])
    ordered, sums = np.empty((max(most, rank) + 2 if rank else 1, beams)), np.empty(beams + LANES)
    for place in range(len(ordered)):
        for beam in range(beams):
            ordered[place, beam] = np.inf if place else -np.inf
    for index in range(len(windows)):
        window = windows[index]
        _sum(powers, windows, index, sums)
        if rank:
            _slide(ordered, powers, windows[index - 1] if index else windows[0] * 0, window)
        for cell in range(window[4], window[5]):
            for beam in range(beams):
                level = ordered[rank, beam] if rank else sums[beam]
                levels[cell, beam] = level if 0 < level < np.inf and sums[beam] < np.inf else np.nan
