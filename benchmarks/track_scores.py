"""Tracks against the truth of a simulated scene, in the plane."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

CUTOFF_M = 1.0
"""A track farther than this from an object is not on it. It is also GOSPA's cut-off."""
KEPT_M = 0.75
# An object that jumps so far has left at one end of range, and the one at the other end is new.
WRAP_M = 5.0

Places = dict[int, complex]
"""x + jy, by the number of a track or an object."""


class Scores(NamedTuple):
    """Of one run. The shares are of frames, or for `tracked` of objects in frames."""

    right_count: float
    all_tracked: float
    tracked: float
    false_tracks: float
    """Per frame."""
    rms_m: float
    swaps: int
    """How often a track went over to another object."""
    breaks: int
    """How often an object went on under a new track."""
    gospa_m: float


def scored(truths: Sequence[Places], tracks: Sequence[Places], cutoff: float = CUTOFF_M) -> Scores:
    """Compare them frame by frame. As in CLEAR MOT, a track stays on its object for as long as it is near."""
    counts, errors, gospas, swaps, breaks = [], [], [], 0, 0
    on: dict[int, int] = {}
    last_object: dict[int, int] = {}
    for index, (truth, found) in enumerate(zip(truths, tracks, strict=True)):
        for target, place in truths[max(index - 1, 0)].items():
            if abs(truth[target] - place) > WRAP_M:
                last_object.pop(on.pop(target, -1), None)
        pairs = {
            t: k
            for t, k in on.items()
            if k in found and abs(found[k] - truth[t]) < KEPT_M * cutoff and last_object.get(k) == t
        }
        others = {k: place for k, place in found.items() if k not in pairs.values()}
        for target, track in _nearest({t: p for t, p in truth.items() if t not in pairs}, others, cutoff).items():
            swaps += last_object.get(track, target) != target
            breaks += target in on and track not in last_object
            pairs[target] = on[target] = track
            last_object[track] = target
        errors += [abs(found[track] - truth[target]) for target, track in pairs.items()]
        counts.append((len(truth), len(found), len(pairs)))
        gospas.append(gospa(truth, found, cutoff))
    objects, given, matched = np.transpose(counts)
    return Scores(
        right_count=np.mean(given == objects),
        all_tracked=np.mean(matched == objects),
        tracked=matched.sum() / max(objects.sum(), 1),
        false_tracks=np.mean(given - matched),
        rms_m=np.sqrt(np.mean(np.square(errors or [np.nan]))),
        swaps=swaps,
        breaks=breaks,
        gospa_m=np.mean(gospas),
    )


def gospa(truth: Places, found: Places, cutoff: float = CUTOFF_M) -> float:
    """Return GOSPA with p = 2 and alpha = 2 (Rahmathullah, García-Fernández and Svensson, 2017)."""
    pairs = _nearest(truth, found, cutoff)
    squares = sum(abs(truth[target] - found[track]) ** 2 for target, track in pairs.items())
    return np.sqrt(squares + cutoff**2 / 2 * (len(truth) + len(found) - 2 * len(pairs)))


def _nearest(truth: Places, found: Places, cutoff: float) -> dict[int, int]:
    apart: NDArray = np.abs(np.subtract.outer(list(truth.values()), list(found.values())))
    targets, tracks = list(truth), list(found)
    rows, columns = linear_sum_assignment(np.minimum(apart, cutoff) ** 2)
    return {targets[r]: tracks[c] for r, c in zip(rows, columns, strict=True) if apart[r, c] < cutoff}
