"""The life of tracks: their birth, confirmation and end."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Array, Indices, Rows
from pipeline.tracking.association import associate
from pipeline.tracking.confirming import Clutter
from pipeline.tracking.grouping import group
from pipeline.tracking.learning import Centres, learn, miss, start
from pipeline.tracking.merging import join
from pipeline.tracking.motion import TimeStep, predict
from pipeline.tracking.rows import track_rows
from pipeline.tracking.scales import COLUMNS, NOMINAL_FRAME_S, RANGE, Scales, echoes_of, scales_of
from pipeline.tracking.scans import Scan
from pipeline.tracking.state import MOST_DOUBT, TRACK

CONFIRM = 3
_TENTATIVE_MISSES, _MOVER_MISSES, _FIXED_MISSES = 3, 15, 100
_LOST_M, _LOST_CELLS = 2.0, 10


class Tracked(NamedTuple):
    """What the tracker makes of one `scan`."""

    scan: Scan
    tracks: Rows
    """Rows of TRACKS."""
    owners: Indices
    """The number of each peak's confirmed track, or -1."""


class Estimates(NamedTuple):
    """The same for every track, with those that are not `reported`. Until it is confirmed, a track's number is -1."""

    scan: Scan
    rows: Rows
    serials: Indices
    reported: Array
    owners: Indices
    """Each peak's row, or -1."""
    heirs: dict[int, int]
    """By serial: the tracks that have just proved to be parts of others, and those others."""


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
        The fewest frames that must detect an object before it is reported; among many false peaks it takes more.
        With 1, a single frame gives its objects, and each false alarm is an object too.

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
        self._born = self._confirmed = 0
        self._clutter = Clutter()

    def __repr__(self) -> str:
        return f"<Tracker: {np.count_nonzero(_reported(self._tracks)):,} tracks now, {self._confirmed:,} so far>"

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
        _, rows, _, reported, owners, _ = self.estimate(scan)
        shown = rows[reported]
        return Tracked(scan, shown[np.argsort(shown["track"])], np.append(rows["track"], -1)[owners])

    def estimate(self, scan: Scan) -> Estimates:
        """Do the same, and return all that is known. This is not public."""
        scales = scales_of(scan.plan)
        step = self._advance(scan, scales)
        order = np.lexsort([scan.peaks[name] for name in ("snr_db", *COLUMNS[::-1])])
        order = order[np.isfinite(scan.peaks["range"][order])]
        owners = np.full(len(scan.peaks), -1)
        if len(order):
            owners[order] = self._take(echoes_of(scan.peaks[order], scan.plan), scales, step)
        tracks = self._tracks
        self._clutter.count(tracks)
        joined, suspect = join(tracks, scales)
        kept = _alive(tracks)
        for part, heir in joined.items():
            kept[part], kept[heir], owners[owners == part] = False, True, heir
        ripe = np.flatnonzero((tracks["number"] < 0) & (tracks["hits"] >= self._confirm) & kept & ~suspect)
        if len(ripe) and self._confirm > 1:
            ripe = ripe[self._clutter.rules_out(tracks[ripe], scales)]
        tracks["number"][ripe] = self._confirmed + np.arange(len(ripe))
        self._confirmed += len(ripe)
        self._tracks = tracks[kept]
        rows = track_rows(self._tracks, scales, step.timed)
        rows["frame"], rows["detector"] = scan.frame, scan.detector
        heirs = {int(tracks["serial"][part]): int(tracks["serial"][heir]) for part, heir in joined.items()}
        owners = np.append(np.cumsum(kept) - 1, -1)[owners]
        return Estimates(scan, rows, self._tracks["serial"].copy(), _reported(self._tracks), owners, heirs)

    def _advance(self, scan: Scan, scales: Scales) -> TimeStep:
        """Predict the tracks for this frame, or end them all if it does not follow the last."""
        last, self._last = self._last, scan
        period = scan.plan.frame_period if scales.timed and scan.plan.frame_period else NOMINAL_FRAME_S
        first = TimeStep(period, 1, scales.timed and scan.seconds is not None)
        if last is None:
            return first
        frames = scan.frame - last.frame
        seconds = frames * period
        if scales.timed and scan.seconds is not None and last.seconds is not None:
            seconds = scan.seconds - last.seconds or seconds
        if frames <= 0 or not seconds > 0 or scales != scales_of(last.plan):
            self._tracks, self._clutter = self._tracks[:0], Clutter()
            return first
        step = TimeStep(
            seconds, max(frames, round(seconds / period)) if scan.plan.frame_period else frames, first.timed
        )
        if len(self._tracks):
            predict(self._tracks, scales, step)
            self._tracks["moved_s"] += seconds
            self._tracks = self._tracks[_located(self._tracks, scales)]
            miss(self._tracks)
        return step

    def _take(self, echoes: Rows, scales: Scales, step: TimeStep) -> Indices:
        """Update the tracks, start new ones, and return the index of each echo's track, or -1."""
        tracks, (groups, ridges) = self._tracks, group(echoes, scales)
        matches = associate(tracks, echoes, groups, ridges, scales)
        owners = matches.owners
        if len(matches.track):
            hit = np.bincount(matches.track, minlength=len(tracks)) > 0
            blended = np.bincount(matches.track, np.bincount(matches.echo)[matches.echo] > 1, len(tracks)) > 0
            shared = tracks["shared"][matches.shared] + 1
            tracks["shared"][hit], tracks["shared"][matches.shared] = 0, shared
            updated, places = tracks[hit], np.cumsum(hit)[matches.track] - 1
            centres = Centres(places, echoes[matches.echo], matches.apart, matches.noise, len(updated))
            learn(updated, centres, blended[hit], scales, step)
            tracks[hit] = updated
        if len(new := np.flatnonzero((owners < 0) & ~ridges)):
            born, places = start(echoes[new], groups[new], scales, step)
            born["serial"] = self._born + np.arange(len(born))
            self._born += len(born)
            self._tracks, owners[new] = np.concatenate([tracks, born], dtype=TRACK), len(tracks) + places
        return owners


def _alive(tracks: Rows) -> Array:
    tentative = np.minimum(tracks["hits"], _TENTATIVE_MISSES)
    most = np.where(tracks["number"] < 0, tentative, np.where(tracks["roams"], _MOVER_MISSES, _FIXED_MISSES))
    return np.asarray(tracks["misses"] <= most)


def _located(tracks: Rows, scales: Scales) -> Array:
    """A track whose range is no longer known would take any peak. A new one gets a frame to find its second."""
    known = tracks["variance"][:, RANGE] < max(_LOST_M, _LOST_CELLS * scales.cell) ** 2
    return np.asarray(known | ((tracks["hits"] == 1) & (tracks["misses"] == 0)))


def _reported(tracks: Rows) -> Array:
    return np.asarray((tracks["number"] >= 0) & (tracks["doubt"] < MOST_DOUBT))
