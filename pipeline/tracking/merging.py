"""Tracks that turn out to be one object: two on one walker, or the parts of a vehicle."""

import numpy as np

from pipeline.model.arrays import Array, Rows
from pipeline.tracking.grouping import LIMB_M, pairs_in_range
from pipeline.tracking.motion import metres_of
from pipeline.tracking.scales import RANGE, RIGHT, SPEED, Scales
from pipeline.tracking.state import LONGEST_M, is_point, is_rigid, is_steady, rigid_speed

_GAP_M, _LANE_M, _ERRORS, _RIGID_HITS, _RIGID_SWAY = 2.5, 0.6, 2.0, 3, 0.6
# Two tracks are on one walker if they stay together for this long, or for most of the younger one's life.
_COMPANY_FRAMES, _COMPANY_SHARE, _TOGETHER_M_S = 20, 0.6, 1.0


def join(tracks: Rows, scales: Scales) -> tuple[dict[int, int], Array]:
    """Let each body's oldest track take over the others on it.

    A vehicle's parts lie in line and have one speed, as a queue's members do. What tells them apart is that the parts
    flicker, since each is several scatterers. Walkers flicker too, but their limbs have other speeds.

    Return the index of each track that is taken over, with its heir's; and which tracks may yet prove to be parts.
    """
    value, spread, joined = tracks["value"], tracks["spread"], dict[int, int]()
    suspect, body = np.zeros(len(tracks), bool), ~is_point(tracks)
    indices = np.flatnonzero(tracks["roams"] & ~is_steady(tracks))
    indices = indices[np.argsort(value[indices, RANGE])]
    ranges = value[indices, RANGE]
    older, younger = (indices[side] for side in pairs_in_range(ranges, LONGEST_M, ranges))
    kept = (older < younger) & (body[older] | body[younger])
    older, younger = older[kept], younger[kept]
    company, tracks["company"] = tracks["company"] + 1, 0
    if not len(older):
        return joined, suspect
    apart = np.abs(scales.wrapped(value[older] - value[younger]))
    errors = np.sqrt(tracks["variance"][older] + tracks["variance"][younger])
    metres, halves = metres_of(value[older]), np.sqrt(3 * spread[:, RANGE])
    across = (np.maximum(apart - _ERRORS * errors, 0) * metres)[:, RIGHT:SPEED].max(axis=1)
    lengths = halves[older] + halves[younger]
    rigid = is_rigid(tracks, scales)
    in_line = (apart[:, SPEED] < rigid_speed(scales) + errors[:, SPEED]) & (across < _LANE_M)
    in_line &= (apart[:, RANGE] < lengths + _GAP_M) & (apart[:, RANGE] + lengths < LONGEST_M)
    suspect[younger[in_line & rigid[older] & body[older]]] = True
    seasoned = rigid & body & (tracks["hits"] >= _RIGID_HITS)
    together = (np.hypot(apart[:, RANGE], (apart * metres)[:, RIGHT]) < LIMB_M) & (apart[:, SPEED] < _TOGETHER_M_S)
    tracks["company"][younger[together]] = company[younger[together]]
    enough = np.minimum(_COMPANY_FRAMES, _COMPANY_SHARE * (tracks["hits"] + 1))
    together &= (company >= enough)[younger] & body[older] & body[younger]
    # A slow walker has little spread of speed for a while, but in the long run more than a vehicle.
    swaying = (tracks["hits"] > _COMPANY_FRAMES) & (tracks["sway"] > (_RIGID_SWAY * rigid_speed(scales)) ** 2)
    parts = in_line & seasoned[older] & seasoned[younger] & ~(swaying[older] & swaying[younger])
    for pair in np.flatnonzero(parts | together)[np.argsort(apart[parts | together, RANGE])].tolist():
        heir, part = int(older[pair]), int(younger[pair])
        if not {heir, part} & {*joined, *joined.values()}:
            joined[part] = heir
            _take_over(tracks, heir, part, stretch=parts[pair])
    return joined, suspect


def _take_over(tracks: Rows, heir: int, part: int, stretch: bool) -> None:
    both = tracks[[heir, part]]
    if stretch:
        centres, halves = both["value"][:, RANGE], np.sqrt(3 * both["spread"][:, RANGE])
        near, far = (centres - halves).min(), (centres + halves).max()
        tracks["value"][heir, RANGE], tracks["spread"][heir, RANGE] = (near + far) / 2, (far - near) ** 2 / 12
        tracks["variance"][heir, RANGE] += tracks["spread"][heir, RANGE] / 4
    if both["number"][0] < 0:
        tracks["number"][heir] = both["number"][1]
    tracks["peaks"][heir] = both["peaks"].sum()
    tracks["misses"][heir], tracks["doubt"][heir] = both["misses"].min(), both["doubt"].min()
