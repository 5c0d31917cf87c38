"""Tracks that turn out to be one object: two on the same echoes, or the parts of a vehicle."""

import numpy as np

from pipeline.model.arrays import Rows
from pipeline.tracking.grouping import pairs_in_range
from pipeline.tracking.motion import metres_of
from pipeline.tracking.scales import RANGE, RIGHT, SPEED, Scales

_GAP_M, _LONGEST_M, _LANE_M, _ERRORS = 2.5, 6.0, 0.9, 2.5
_RIGID_M_S, _RIGID_BINS = 0.2, 0.4
_LEAST_FLICKER, _LEAST_HITS = 0.24, 3


def join_parts(tracks: Rows, scales: Scales) -> list[tuple[int, int]]:
    """Stretch each vehicle's oldest track over its other parts, and return the index of each part with that track's.

    A vehicle's parts lie in line and have one speed, as a queue's members do. What tells them apart is that the parts
    flicker, since each is several scatterers. Walkers flicker too, but their limbs have other speeds.
    """
    rigid = max(_RIGID_M_S, _RIGID_BINS * scales.doppler_bin)
    parts = tracks["roams"] & tracks["known"][:, SPEED] & (tracks["hits"] >= _LEAST_HITS)
    parts &= (tracks["flicker"] >= _LEAST_FLICKER) & (tracks["spread"][:, SPEED] < rigid**2)
    indices = np.flatnonzero(parts)
    if len(indices) < 2:
        return []
    indices = indices[np.argsort(tracks["value"][indices, RANGE])]
    value, spread = tracks["value"], tracks["spread"]
    older, younger = (
        indices[side] for side in pairs_in_range(value[indices, RANGE], _LONGEST_M, value[indices, RANGE])
    )
    apart = np.abs(scales.wrapped(value[older] - value[younger]))
    across = (apart - _ERRORS * np.sqrt(tracks["variance"][older] + tracks["variance"][younger])) * metres_of(
        value[older]
    )
    in_line = (older < younger) & (apart[:, SPEED] < rigid) & (across[:, RIGHT:SPEED] < _LANE_M).all(axis=1)
    joined: dict[int, int] = {}
    for whole, part in sorted(zip(older[in_line].tolist(), younger[in_line].tolist(), strict=True)):
        centres, halves = value[[whole, part], RANGE], np.sqrt(3 * spread[[whole, part], RANGE])
        near, far = (centres - halves).min(), (centres + halves).max()
        if whole in joined or part in joined or far - near > min(2 * halves.sum() + _GAP_M, _LONGEST_M):
            continue
        joined[part] = whole
        value[whole, RANGE], spread[whole, RANGE] = (near + far) / 2, (far - near) ** 2 / 12
        tracks["variance"][whole, RANGE] += spread[whole, RANGE] / 4
        tracks["number"][whole] = (
            max(tracks["number"][[whole, part]].min(), tracks["number"][whole])
            if tracks["number"][whole] >= 0
            else tracks["number"][part]
        )
        tracks["peaks"][whole] += tracks["peaks"][part]
        for name in ("misses", "doubt"):
            tracks[name][whole] = tracks[name][[whole, part]].min()
    return list(joined.items())
