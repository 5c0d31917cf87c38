"""The life of tracks: their birth, confirmation and end."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Indices, Rows
from pipeline.tracking.association import Pairs
from pipeline.tracking.grouping import group
from pipeline.tracking.learning import Centres, learn, miss, start
from pipeline.tracking.merging import join_parts
from pipeline.tracking.motion import TRACK, Step, predict
from pipeline.tracking.rows import track_rows
from pipeline.tracking.scales import NOMINAL_FRAME_S, RANGE, Scales, echoes_of, scales_of
from pipeline.tracking.scans import Scan

CONFIRM = 3
# A track is reported until its run of misses is this unlikely (as minus the log), and is then kept out of sight.
_MOST_DOUBT = 7.0
_TENTATIVE_MISSES, _MOVER_MISSES, _FIXED_MISSES = 3, 15, 100
_LOST_M, _LOST_CELLS = 2.0, 10


class Tracked(NamedTuple):
    """What the tracker makes of one `scan`."""

    scan: Scan
    tracks: Rows
    """Rows of TRACKS."""
    owners: Indices
    """The number of each peak's confirmed track, or -1."""
    joined: tuple[tuple[int, int], ...] = ()
    """The number of each track that has turned out to be a part of another, with that other's."""


class HasScans(Protocol):
    """A FrameResult."""

    def _scan(self, detector: int | str) -> Scan: ...


class Tracker:
    """Groups each frame's peaks into objects, and follows those from frame to frame.

    Parameters
    ----------
    detector : int or str
        Whose peaks to follow: its place in the list of detectors, or its name.
    confirm : int
        The frames that must detect an object before it is reported. With 1, a single frame gives its objects, and
        each false alarm is an object too.

    Examples
    --------
    >>> random, detector = np.random.default_rng(0), pipeline.StreamDetector(preset="auto")
    >>> tracker = pipeline.Tracker()
    >>> for frame in range(5):
    ...     cube = random.standard_normal((16, 1, 600)).view(complex)
    ...     cube[:, 0, 120 + frame] += 5 * pipeline.steering_vectors(0.25, 16)
    ...     tracks = tracker.update(detector.process(cube))
    >>> print(len(tracks), tracks["kind"][0].decode(), f"in cell {tracks['range'][0]:.0f}")
    1 moving in cell 124
    """

    def __init__(self, detector: int | str = 0, *, confirm: int = CONFIRM) -> None:
        if isinstance(confirm, bool) or not isinstance(confirm, int | np.integer) or confirm < 1:
            raise InputError(f"confirm is {confirm!r}; give a whole number of frames, 1 or more")
        self._detector, self._confirm = detector, confirm
        self._tracks: Rows = np.zeros(0, TRACK)
        self._last: Scan | None = None
        self._numbered = 0

    def __repr__(self) -> str:
        return f"<Tracker: {np.count_nonzero(self._reported()):,} tracks now, {self._numbered:,} so far>"

    def update(self, result: HasScans) -> Rows:
        """Take the next frame's result, and return its confirmed tracks.

        Parameters
        ----------
        result : FrameResult
            From a `StreamDetector` or a `Subscriber`. Frames may be missing. If time goes back, or the units change,
            all tracks end and new ones begin.

        Returns
        -------
        NumPy structured array
            A row for each track, with the columns that the manual's page on tracks lists.
        """
        if not hasattr(result, "_scan"):
            raise InputError(f"a Tracker takes a FrameResult, not {type(result).__name__}")
        return self.step(result._scan(self._detector)).tracks

    def step(self, scan: Scan) -> Tracked:
        """Do the same for a `scan`, which is how run files and the live page come. This is not public."""
        scales = scales_of(scan.plan)
        timed = scales.timed and scan.seconds is not None
        step = self._advance(scan, scales)
        order = np.argsort(scan.peaks["range"])
        order = order[np.isfinite(scan.peaks["range"][order])]
        owners = np.full(len(scan.peaks), -1)
        if len(order):
            owners[order] = self._take(echoes_of(scan.peaks[order], scan.plan), scales, step, timed)
        tracks, joined = self._tracks, []
        self._number(scales)
        kept = self._alive(scales)
        numbers = tracks["number"].copy()
        for part, whole in join_parts(tracks, scales):
            kept[part], owners[owners == part] = False, whole
            if numbers[part] >= 0 and numbers[whole] >= 0:
                joined.append((int(numbers[part]), int(numbers[whole])))
        owners = np.append(tracks["number"], -1)[owners]
        self._tracks = tracks[kept]
        shown = self._tracks[self._reported()]
        rows = track_rows(shown[np.argsort(shown["number"])], scales, timed)
        rows["frame"], rows["detector"] = scan.frame, scan.detector
        return Tracked(scan, rows, owners, tuple(joined))

    def _advance(self, scan: Scan, scales: Scales) -> Step:
        """Predict the tracks for this frame, or end them all if it does not follow the last."""
        last, self._last = self._last, scan
        period = scan.plan.frame_period if scales.timed and scan.plan.frame_period else NOMINAL_FRAME_S
        if last is None:
            return Step(period, 1)
        frames = scan.frame - last.frame
        seconds = frames * period
        if scales.timed and scan.seconds is not None and last.seconds is not None:
            seconds = scan.seconds - last.seconds or seconds
        if frames <= 0 or not seconds > 0 or scales != scales_of(last.plan):
            self._tracks = self._tracks[:0]
            return Step(period, 1)
        step = Step(seconds, max(frames, round(seconds / period)) if scan.plan.frame_period else frames)
        if len(self._tracks):
            predict(self._tracks, scales, step)
            self._tracks["moved_s"] += seconds
            self._tracks = self._tracks[self._located(scales)]
            miss(self._tracks)
        return step

    def _take(self, echoes: Rows, scales: Scales, step: Step, timed: bool) -> Indices:
        """Update the tracks, start new ones, and return the index of each echo's track, or -1."""
        tracks, (groups, ridges) = self._tracks, group(echoes, scales)
        pairs, chosen = Pairs(tracks, echoes, scales), np.full(len(echoes), -1)
        in_sight = (tracks["number"] >= 0) & ((tracks["doubt"] < 2 * _MOST_DOUBT) | ~tracks["roams"])
        claims = np.full(len(echoes), -1)
        for eligible in (in_sight, ~in_sight):
            chosen[(chosen < 0) & (claims[groups] >= 0)] = len(pairs.track)
            anchors = pairs.assign(eligible, groups, chosen)
            claims[groups[pairs.echo[anchors]]] = pairs.track[anchors]
        owners = np.append(pairs.track, [-1, -1])[chosen]
        gated = np.flatnonzero(owners >= 0)
        if len(gated):
            found, places = np.unique(owners[gated], return_inverse=True)
            taken, updated = chosen[gated], tracks[found]
            learn(
                updated,
                Centres(places, echoes[gated], pairs.apart[taken], pairs.noise[taken], len(found)),
                scales,
                step,
            )
            tracks[found] = updated
        claims[groups[gated]] = np.where(claims[groups[gated]] < 0, owners[gated], claims[groups[gated]])
        owners = np.where(owners < 0, claims[groups], owners)
        if len(new := np.flatnonzero((owners < 0) & ~ridges)):
            physical = timed and bool(scales.units.metres_a_cell and scales.units.speed_a_cycle)
            born, places = start(echoes[new], groups[new], scales, step.period, physical)
            self._tracks, owners[new] = np.concatenate([tracks, born]), len(tracks) + places
        return owners

    def _number(self, scales: Scales) -> None:
        tracks = self._tracks
        ripe = np.flatnonzero((tracks["number"] < 0) & (tracks["hits"] >= self._confirm))
        tracks["number"][ripe] = self._numbered + np.arange(len(ripe))
        self._numbered += len(ripe)

    def _alive(self, scales: Scales) -> Rows:
        tracks = self._tracks
        most = np.where(
            tracks["number"] < 0, _TENTATIVE_MISSES, np.where(tracks["roams"], _MOVER_MISSES, _FIXED_MISSES)
        )
        return np.asarray(tracks["misses"] <= most)

    def _located(self, scales: Scales) -> Rows:
        """A track whose range is no longer known would take any peak."""
        tracks = self._tracks
        lost = max(_LOST_M, _LOST_CELLS * scales.cell)
        return np.asarray((tracks["variance"][:, RANGE] < lost**2) | (tracks["hits"] == 1) & (tracks["misses"] == 0))

    def _reported(self) -> Rows:
        return np.asarray((self._tracks["number"] >= 0) & (self._tracks["doubt"] < _MOST_DOUBT))
