"""Tracked frames, cut down to what the scene's views draw."""

import math
from collections import Counter, OrderedDict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pipeline.frontend.points import fill_points
from pipeline.frontend.units import is_fmcw
from pipeline.model.arrays import Json, Rows
from pipeline.model.mount import Mount
from pipeline.model.plan import Plan
from pipeline.report.scene.layout import KINDS, MOVER_COLOURS, SceneLayout
from pipeline.tracking.objects import SceneObject
from pipeline.tracking.scans import Scan
from pipeline.tracking.tracker import Tracked

MOST_TRACKS, MOST_PEAKS = 100, 300
"""Of one frame. Movers are kept first, then tracked peaks, and then the strongest."""
_MARGIN = 0.08
_TRACK_FIELDS = ("track", "kind", "colour", "seen")
_PEAK_FIELDS = ("track",)

Limits = dict[str, tuple[float, float]]


class Moment(NamedTuple):
    """One frame. Both tables have `track`, `time` and the layout's quantities; a peak with no track has -1.

    `tracks` also has `kind` and `colour`, which index KINDS and COLOURS, and `seen`, which is 0 if it had no peak.
    """

    frame: int
    time: float
    tracks: Rows
    peaks: Rows


class Sketcher:
    """Makes a `Moment` of each frame of a run, and keeps the limits that views of them all need."""

    def __init__(self, first: Scan, cells: tuple[float, float]) -> None:
        """`cells` are the nearest and the farthest range that is tested."""
        self.layout, self.crowded = SceneLayout.of(first.plan, first.seconds is not None), False
        units, self._ranges = first.plan.units, cells
        if units.metres_a_cell:
            near, far = ((units.range_offset or 0) + units.metres_a_cell * cell for cell in cells)
            self._ranges = near, far
        self._last: Scan | None = None
        self._time, self._period = 0.0, 0.0
        self._colours = OrderedDict[int, int]()
        self._tracked: Limits = {}
        self._everything: Limits = {}

    def suits(self, plan: Plan) -> bool:
        """Return whether the frames of a `plan` belong in the same views as the first."""
        return self.layout.shares_axes(SceneLayout.of(plan, self.layout.timed))

    def sketch(self, tracked: Tracked) -> Moment:
        """Take in the next frame."""
        scan, tracks, owners = tracked.scan, tracked.tracks, tracked.owners
        self._advance(scan)
        self.crowded |= len(tracks) > MOST_TRACKS or len(owners) > MOST_PEAKS
        kinds = np.array([KINDS.index(kind.decode()) for kind in tracks["kind"].tolist()], int)
        order = np.lexsort((-tracks["snr_db"], kinds))[:MOST_TRACKS]
        tracks, kinds = tracks[order], kinds[order]
        marks = self._rows(tracks, _TRACK_FIELDS)
        marks["track"], marks["kind"], marks["seen"] = tracks["track"], kinds, tracks["peaks"] > 0
        marks["colour"] = self._colours_of(tracks["track"].tolist(), kinds.tolist())
        order = np.lexsort((-scan.peaks["snr_db"], owners < 0))[:MOST_PEAKS]
        peaks = self._rows(_placed(scan.peaks[order], scan.plan), _PEAK_FIELDS)
        peaks["track"] = owners[order]
        self._include(moment := Moment(scan.frame, self._time, marks, peaks))
        return moment

    def refit(self, moments: Iterable[Moment]) -> None:
        """Let the limits forget all but these `moments`."""
        self._tracked, self._everything = {}, {}
        for moment in moments:
            self._include(moment)

    def limits(self, all_peaks: bool) -> Limits:
        """Return each quantity's limits, which hold the sensor and every track so far, or every peak too."""
        seen, limits = (self._everything if all_peaks else self._tracked), {}
        for name, quantity in self.layout.quantities.items():
            low, high = seen.get(name) or self._coverage(name)
            if name in self.layout.sensor:
                low, high = min(low, self.layout.sensor[name]), max(high, self.layout.sensor[name])
            if quantity.centred:
                low, high = -max(-low, high), max(-low, high)
            margin = max(_MARGIN * (high - low), (quantity.least_span - (high - low)) / 2)
            # Whole steps keep a live view from creeping with the noise.
            step = 2.0 ** np.floor(np.log2((high - low + 2 * margin) / 16))
            limits[name] = float(np.floor((low - margin) / step) * step), float(np.ceil((high + margin) / step) * step)
        return limits

    def as_json(self, moments: Iterable[Moment], objects: Iterable[SceneObject], one_frame: bool = False) -> Json:
        """Return the scene as scene.js takes it.

        A moment is its frame, its time, and the rows of its tracks and of its peaks. `fields` names a row's numbers.
        """
        names = list(self.layout.quantities)
        return {
            "layout": self.layout.as_json(one_frame),
            "limits": {"tracks": self.limits(False), "peaks": self.limits(True)},
            "fields": {"tracks": [*_TRACK_FIELDS, *names], "peaks": [*_PEAK_FIELDS, *names]},
            "moments": [
                [frame, round(time, 6), self._packed(tracks, _TRACK_FIELDS), self._packed(peaks, _PEAK_FIELDS)]
                for frame, time, tracks, peaks in moments
            ],
            "objects": [{"track": found.track, "kind": found.kind} for found in objects],
        }

    def _packed(self, rows: Rows, fields: tuple[str, ...]) -> list[tuple[float | None, ...]]:
        columns = [rows[name].tolist() for name in fields]
        for name, quantity in self.layout.quantities.items():
            values = rows[name].round(quantity.decimals).tolist()
            columns.append([value if math.isfinite(value) else None for value in values])
        return list(zip(*columns, strict=True))

    def _advance(self, scan: Scan) -> None:
        """Time runs on from the first frame, even where the radar's clock stops or starts again."""
        last, self._last = self._last, scan
        if not self.layout.timed:
            self._time = float(scan.frame)
        elif last is not None:
            frames = max(scan.frame - last.frame, 1)
            if scan.seconds is not None and last.seconds is not None and 0 < scan.seconds - last.seconds < np.inf:
                self._period = (scan.seconds - last.seconds) / frames
            self._time += self._period * frames

    def _rows(self, table: Rows, fields: tuple[str, ...]) -> Rows:
        quantities = self.layout.quantities
        rows = np.zeros(
            len(table), [(name, "i8") for name in fields] + [(name, "f8") for name in ("time", *quantities)]
        )
        rows["time"] = self._time
        for name, quantity in quantities.items():
            rows[name] = table[quantity.column]
        return rows

    def _colours_of(self, tracks: list[int], kinds: list[int]) -> list[int]:
        """A new mover takes the colour that the fewest tracks in sight have, and of those the least used of late."""
        colours = []
        for track, kind in zip(tracks, kinds, strict=True):
            if KINDS[kind] != "moving":
                colours.append(len(MOVER_COLOURS) + kind)
                continue
            if track not in self._colours:
                now, of_late = Counter(map(self._colours.get, tracks)), Counter(self._colours.values())
                self._colours[track] = min(range(len(MOVER_COLOURS)), key=lambda free: (now[free], of_late[free]))
            self._colours.move_to_end(track)
            colours.append(self._colours[track])
        while len(self._colours) > 2 * MOST_TRACKS:
            self._colours.popitem(last=False)
        return colours

    def _include(self, moment: Moment) -> None:
        """A track that is only predicted may stray anywhere, so it does not widen the limits."""
        seen = moment.tracks[moment.tracks["seen"] > 0]
        for limits, rows in ((self._tracked, seen), (self._everything, seen), (self._everything, moment.peaks)):
            for name in self.layout.quantities:
                if values := [*filter(math.isfinite, rows[name].tolist()), *limits.get(name, ())]:
                    limits[name] = min(values), max(values)

    def _coverage(self, name: str) -> tuple[float, float]:
        """Return the limits of a quantity of which nothing has been seen."""
        if name == "range":
            return self._ranges
        if name not in self.layout.sensor:
            return 0.0, 0.0
        radius = self._ranges[1] / 2
        middle = self.layout.sensor[name] + radius * self.layout.boresight[name]
        return middle - radius, middle + radius


def _placed(peaks: Rows, plan: Plan) -> Rows:
    """Fill in the places and range rates that releases up to 0.2.0 did not give. Those had no mount."""
    if "mount" not in (frontend := plan.config.get("frontend", {})):
        fill_points(peaks, is_fmcw(frontend), plan.units, Mount(), 0)
    return peaks
