"""The live page's scene: the tracks of one stream, and its latest frames."""

from collections import deque
from itertools import islice

from pipeline.model.arrays import Json
from pipeline.report.scene.moments import Moment, Sketcher
from pipeline.tracking.objects import Census, object_table
from pipeline.tracking.scans import Scan
from pipeline.tracking.tracker import Tracker

MOMENTS = 200
"""How many frames are kept, which is what the widest plot of speed against time has room for."""
_REFIT_FRAMES = 3000
"""The views grow to hold each track. So often they shrink again, so that one far track does not count for ever."""


class LiveScene:
    """Follows the first detector's peaks, for as long as each frame `continues_with` the last."""

    def __init__(self, first: Scan, cells: tuple[float, float]) -> None:
        self.tracked_peaks = first.peaks[:0]
        """Those of the latest frame that belong to a track. The others are mostly false alarms."""
        self._tracker, self._census, self._sketcher = Tracker(), Census(), Sketcher(first, cells)
        self._moments: deque[Moment] = deque(maxlen=MOMENTS)
        self._sketched = 0

    def continues_with(self, scan: Scan) -> bool:
        """Return whether a frame comes after the last, and has the same axes."""
        return scan.frame > self._moments[-1].frame and self._sketcher.suits(scan.plan)

    def add(self, scan: Scan) -> None:
        """Take in the next frame."""
        tracked = self._tracker.step(scan)
        self._census.add(tracked)
        self._moments.append(self._sketcher.sketch(tracked))
        self._sketched += 1
        if self._sketched % _REFIT_FRAMES == 0:
            self._sketcher.refit(self._moments)
        self.tracked_peaks = scan.peaks[tracked.owners >= 0]

    def as_json(self, after: int) -> Json:
        """Return the objects that are there now, and the frames that came `after` so many."""
        present = set(self._moments[-1].tracks["track"].tolist())
        objects = [found for found in self._census.objects() if found.track in present]
        # Rows keep their places from one poll to the next.
        objects.sort(key=lambda found: (found.kind != "moving", found.kind == "leakage", found.track))
        new = islice(self._moments, max(len(self._moments) - (self._sketched - after), 0), None)
        return self._sketcher.as_json(new, objects) | {
            "sketched": self._sketched,
            "table": object_table(objects) if objects else [],
        }
