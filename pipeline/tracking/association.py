"""Which track each of a frame's peaks belongs to."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline.model.arrays import Array, Floats, Indices, Rows
from pipeline.tracking.grouping import ONE_SPEED_BINS, pairs_in_range
from pipeline.tracking.motion import metres_of
from pipeline.tracking.scales import RANGE, RIGHT, SPEED, Scales
from pipeline.tracking.state import in_sight, is_point, is_rigid, is_steady

# A true peak falls outside the gate once in 2,000 frames: the chi-squared of four axes.
_GATE = 20.0
_RANGE_ERRORS, _FRINGE_M = 3.5, 0.35
# The least spread of a body's peaks about its centre, however compact it has been: a limb shows only now and then.
_LEAST_SPREAD = np.square([0.1, 0.1, 0.15, 0.15])
# A walker's peaks lie within this of each other, and so many errors more. Whatever is faster may be a vehicle.
_BODY_M, _BODY_ERRORS, _WALKING_M_S = 0.6, 2.0, 2.5
_UNKNOWN_SINE = 1.0
_STEADY_DB, _MOST_SNR_COST = 2.5, 6.0
_UNRESOLVED_CELLS, _MOST_SHARED_FRAMES = 2.0, 100


class TrackMatches(NamedTuple):
    """The pairs of a `track` and an `echo` that update the tracks. Two tracks may share an echo."""

    track: Indices
    echo: Indices
    apart: Floats
    """The echo less the track's prediction, (pair, axis)."""
    noise: Floats
    owners: Indices
    """Each echo's track, or -1. One that only borders on a track's echoes has that track, but is in no pair."""
    shared: Indices
    """The tracks that have no echo but another's."""


def associate(tracks: Rows, echoes: Rows, groups: Indices, ridges: Array, scales: Scales) -> TrackMatches:
    """Give the echoes to the tracks: first to those that are confirmed and in sight, and what is left to the others.

    Each track gets one echo, its anchor, by the best assignment over all. Every other echo goes to its likeliest
    track, and among those to one that is anchored in its own group. A point takes no second echo of its own speed,
    since that is another point, as in a queue. An echo on a stronger one's ridge cannot help to confirm a track.
    """
    track, echo, apart, noise, cost = _gated(tracks, echoes, scales)
    point, one_speed = is_point(tracks) & tracks["roams"], ONE_SPEED_BINS * scales.doppler_bin
    may_add = ~point[track] | (np.abs(apart[:, SPEED]) > one_speed)
    owners, anchor_of, taken = np.full(len(echoes), -1), np.full(len(tracks), -1), []
    first = in_sight(tracks)
    for eligible in (first[track], ~first[track] & ~ridges[echo]):
        open_ = np.flatnonzero(eligible & (owners[echo] < 0))
        if not len(open_):
            continue
        anchors = open_[_best_assignment(track[open_], echo[open_], cost[open_])]
        owners[echo[anchors]], anchor_of[track[anchors]] = track[anchors], echo[anchors]
        taken.append(anchors)
        rest = open_[(owners[echo[open_]] < 0) & (anchor_of[track[open_]] >= 0) & may_add[open_]]
        if len(rest):
            rest = rest[_on_one_body(tracks[track[rest]], echoes[echo[rest]], echoes[anchor_of[track[rest]]], scales)]
            rest = rest[np.lexsort((cost[rest], groups[anchor_of[track[rest]]] != groups[echo[rest]]))]
            rest = rest[np.unique(echo[rest], return_index=True)[1]]
            owners[echo[rest]] = track[rest]
            taken.append(rest)
        bodies = (owners >= 0) & ~point[owners]
        claims = np.full(len(echoes), -1)
        claims[groups[bodies]] = owners[bodies]
        owners = np.where(owners < 0, claims[groups], owners)
    # Two steady points that the radar cannot resolve for a while give one peak, and both go on with it.
    hidden = (anchor_of < 0) & first & is_steady(tracks) & tracks["roams"] & (tracks["shared"] < _MOST_SHARED_FRAMES)
    unresolved = np.abs(apart[:, [RANGE, SPEED]]) < _UNRESOLVED_CELLS * np.array([scales.cell, scales.doppler_bin])
    shared = np.flatnonzero(hidden[track] & unresolved.all(axis=1))
    shared = shared[np.unique(track[shared], return_index=True)[1]] if len(shared) else shared
    pairs = np.concatenate([*taken, shared])
    return TrackMatches(track[pairs], echo[pairs], apart[pairs], noise[pairs], owners, track[shared])


def _gated(tracks: Rows, echoes: Rows, scales: Scales) -> tuple[Indices, Indices, Floats, Floats, Floats]:
    """Return the pairs that pass the gate, as for TrackMatches, with the cost of each: -2 log of its likelihood."""
    steady = is_steady(tracks)
    loose = tracks["roams"] & ~steady
    spread = np.maximum(tracks["spread"], loose[:, None] * _LEAST_SPREAD)
    reach = np.sqrt(3 * spread[:, RANGE]) + loose * _FRINGE_M
    reach += _RANGE_ERRORS * np.sqrt(tracks["variance"][:, RANGE] + echoes["variance"][0, RANGE])
    track, echo = pairs_in_range(tracks["value"][:, RANGE], reach, echoes["value"][:, RANGE])
    apart, noise = scales.wrapped(echoes["value"][echo] - tracks["value"][track]), echoes["variance"][echo]
    if scales.aliases > 1 and echoes["ambiguous"].any():
        # The wrong alias of a speed comes with a wrong direction, so such a peak tells only of range and speed.
        cycles = np.rint(apart[:, SPEED] / scales.cycle)
        aliased = (cycles != 0) & echoes["ambiguous"][echo] & (tracks["number"][track] >= 0)
        apart[aliased, SPEED] -= scales.cycle * cycles[aliased]
        apart[aliased, RIGHT:SPEED], noise[aliased, RIGHT:SPEED] = 0, _UNKNOWN_SINE
    variance = noise + (tracks["variance"] + spread / metres_of(tracks["value"]) ** 2)[track]
    distance = (apart**2 / variance).sum(axis=1)
    kept = (distance < _GATE) & (tracks["leakage"][track] == echoes["leakage"][echo])
    louder = (echoes["snr_db"][echo] - tracks["snr_db"][track]) * steady[track]
    cost = distance + np.log(variance.prod(axis=1)) + np.minimum((louder / _STEADY_DB) ** 2, _MOST_SNR_COST)
    return track[kept], echo[kept], apart[kept], noise[kept], cost[kept]


def _on_one_body(tracks: Rows, echoes: Rows, anchors: Rows, scales: Scales) -> Array:
    """Return whether each echo is near enough to its track's anchor. Else one track could grow over two walkers."""
    apart = np.abs(scales.wrapped(echoes["value"] - anchors["value"]))
    apart = np.maximum(apart - _BODY_ERRORS * np.sqrt(echoes["variance"] + anchors["variance"]), 0)
    metres = np.linalg.norm((apart * metres_of(anchors["value"]))[:, :SPEED], axis=1)
    return np.asarray(
        (metres < _BODY_M) | is_rigid(tracks, scales) | (np.abs(anchors["value"][:, SPEED]) > _WALKING_M_S)
    )


def _best_assignment(track: Indices, echo: Indices, cost: Floats) -> Array:
    """Return which of the pairs to take, so that no track and no echo comes twice."""
    taken: Array = (np.bincount(track)[track] == 1) & (np.bincount(echo)[echo] == 1)
    if len(contested := np.flatnonzero(~taken)):
        rows, columns = (np.cumsum(np.bincount(side) > 0)[side] - 1 for side in (track[contested], echo[contested]))
        table = np.full((rows.max() + 1, columns.max() + 1), -1)
        table[rows, columns] = contested
        # A track does without an echo rather than push another track onto a much worse one.
        best = table[linear_sum_assignment(np.where(table < 0, 0, cost[table] - cost[contested].max() - _GATE))]
        taken[best[best >= 0]] = True
    return taken
