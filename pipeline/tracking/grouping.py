"""Which of a frame's peaks are parts of one object."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pipeline.model.arrays import Array, Floats, Indices, Rows
from pipeline.tracking.scales import RANGE, RIGHT, SPEED, Scales

# How far apart two parts of a walker can be, in place and in range rate.
LIMB_M, _LIMB_M_S = 0.55, 2.5
ONE_SPEED_BINS = 0.6
"""Peaks whose Dopplers are this close move as one."""
# The radar's own resolution, which counts where it is coarser than that.
_ADJACENT_CELLS, _ADJACENT_BINS, _ANGLE_ERRORS = 1.5, 1.5, 2.5
# Phase noise spreads a strong echo over every Doppler of its range cell. Leakage brings the transmitter's own noise.
_RIDGE_DB, _LEAKAGE_RIDGE_DB, _LEAKAGE_CELLS = 45, 20, 2.5


def pairs_in_range(centres: Floats, reach: Floats | float, ranges: Floats) -> tuple[Indices, Indices]:
    """Return the indices of each centre, and of each of the sorted `ranges` that is within its `reach`."""
    first = ranges.searchsorted(centres - reach)
    counts = ranges.searchsorted(centres + reach, "right") - first
    owners = np.repeat(np.arange(len(centres)), counts)
    return owners, np.arange(len(owners)) + (first - counts.cumsum() + counts)[owners]


def group(echoes: Rows, scales: Scales) -> tuple[Indices, Array]:
    """Return the group of each of the `echoes`, which are in order of range; and whether it is a stronger one's ridge.

    Moving echoes are linked if they could be one walker's limbs. Those of one speed, and still ones, are linked only
    if the radar cannot resolve them. So furniture is no part of a person beside it, nor one vehicle of the next.
    """
    value, count = echoes["value"], len(echoes)
    adjacent = _ADJACENT_CELLS * scales.cell
    limb = max(LIMB_M, adjacent)
    near, far = pairs_in_range(value[:, RANGE], limb, value[:, RANGE])
    near, far = near[near < far], far[near < far]
    apart = np.abs(scales.wrapped(value[far] - value[near]))
    ridge = np.zeros(count, bool)
    for weak, strong in ((near, far), (far, near)):
        leaks, louder = echoes["leakage"][strong], echoes["snr_db"][strong] - echoes["snr_db"][weak]
        beside = apart[:, RANGE] < np.where(leaks, _LEAKAGE_CELLS * scales.cell, adjacent)
        ridge[weak[beside & (louder > np.where(leaks, _LEAKAGE_RIDGE_DB, _RIDGE_DB))]] = True
    errors = np.sqrt(echoes["variance"][near] + echoes["variance"][far])
    across = np.maximum(apart - _ANGLE_ERRORS * errors, 0)[:, RIGHT:SPEED] * value[far, RANGE, None]
    still = echoes["still"][near]
    linked = (still == echoes["still"][far]) & (echoes["leakage"][near] == echoes["leakage"][far])
    linked &= apart[:, RANGE] ** 2 + (across**2).sum(axis=1) <= np.where(still, adjacent, limb) ** 2
    linked &= apart[:, SPEED] <= max(_LIMB_M_S, _ADJACENT_BINS * scales.doppler_bin)
    linked &= still | (apart[:, SPEED] > ONE_SPEED_BINS * scales.doppler_bin) | (apart[:, RANGE] < adjacent)
    linked |= echoes["leakage"][near] & echoes["leakage"][far]
    if not linked.any():
        return np.arange(count), ridge
    links = coo_array((np.ones(linked.sum()), (near[linked], far[linked])), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(np.int64), ridge
