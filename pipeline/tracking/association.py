"""Which track each of a frame's peaks belongs to."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline.model.arrays import Array, Floats, Indices, Rows
from pipeline.tracking.grouping import pairs_in_range
from pipeline.tracking.motion import metres_of
from pipeline.tracking.scales import RANGE, RIGHT, SPEED, Scales

# A true peak falls outside the gate once in 2,000 frames: the chi-squared of four axes.
_GATE = 20.0
_RANGE_ERRORS, _FRINGE_M = 3.5, 0.35
# The least spread of a mover's peaks about its centre, however compact it has been: a limb shows only now and then.
_LEAST_SPREAD = np.square([0.1, 0.1, 0.15, 0.15])
_UNKNOWN_SINE = 1.0


class Pairs:
    """Each track and echo that pass the gate together, with the `cost` of the match: -2 log of its likelihood."""

    def __init__(self, tracks: Rows, echoes: Rows, scales: Scales) -> None:
        spread = np.where(tracks["roams"][:, None], np.maximum(tracks["spread"], _LEAST_SPREAD), tracks["spread"])
        reach = np.sqrt(3 * spread[:, RANGE]) + np.where(tracks["roams"], _FRINGE_M, 0)
        reach += _RANGE_ERRORS * np.sqrt(tracks["variance"][:, RANGE] + echoes["variance"][0, RANGE])
        track, echo = pairs_in_range(tracks["value"][:, RANGE], reach, echoes["value"][:, RANGE])
        apart = scales.wrapped(echoes["value"][echo] - tracks["value"][track])
        noise = echoes["variance"][echo]
        if scales.aliases > 1:
            # The wrong alias of a speed comes with a wrong direction, so such a peak tells only of range and speed.
            cycles = np.rint(apart[:, SPEED] / scales.cycle)
            aliased = (cycles != 0) & echoes["ambiguous"][echo] & (tracks["number"][track] >= 0)
            apart[aliased, SPEED] -= scales.cycle * cycles[aliased]
            apart[aliased, RIGHT:SPEED], noise[aliased, RIGHT:SPEED] = 0, _UNKNOWN_SINE
        variance = noise + (tracks["variance"] + spread / metres_of(tracks["value"]) ** 2)[track]
        distance = (apart**2 / variance).sum(axis=1)
        kept = (distance < _GATE) & (tracks["leakage"][track] == echoes["leakage"][echo])
        self.track, self.echo, self.apart, self.noise = track[kept], echo[kept], apart[kept], noise[kept]
        self.cost: Floats = distance[kept] + np.log(variance[kept].prod(axis=1))

    def assign(self, eligible: Array, groups: Indices, chosen: Indices) -> Indices:
        """Give the echoes that have no pair `chosen` yet to the `eligible` tracks, and return the anchors' pairs.

        Each track first gets one echo, its anchor, by the best assignment over all. Every other echo goes to its
        likeliest track, and among those to one that is anchored in its own group.
        """
        open_ = np.flatnonzero(eligible[self.track] & (chosen[self.echo] < 0))
        if not len(open_):
            return open_
        anchors = self._anchors(open_)
        home = np.full(len(eligible), -1)
        home[self.track[anchors]] = groups[self.echo[anchors]]
        open_ = open_[home[self.track[open_]] >= 0]
        abroad = home[self.track[open_]] != groups[self.echo[open_]]
        ranked = open_[np.lexsort((self.cost[open_], abroad))]
        echoes, firsts = np.unique(self.echo[ranked], return_index=True)
        chosen[echoes] = ranked[firsts]
        chosen[self.echo[anchors]] = anchors
        return anchors

    def _anchors(self, pairs: Indices) -> Indices:
        track, echo = self.track[pairs], self.echo[pairs]
        alone = (np.bincount(track)[track] == 1) & (np.bincount(echo)[echo] == 1)
        contested = pairs[~alone]
        if not len(contested):
            return pairs
        rows, columns = (np.unique(indices[~alone], return_inverse=True)[1] for indices in (track, echo))
        table = np.full((rows.max() + 1, columns.max() + 1), -1)
        table[rows, columns] = contested
        # A track does without an echo rather than push another track onto a much worse one.
        gains = np.where(table < 0, 0, self.cost[table] - self.cost[contested].max() - _GATE)
        best = table[linear_sum_assignment(gains)]
        return np.concatenate([pairs[alone], best[best >= 0]])
