"""A finished run's scene, thinned out to a size that a page can hold."""

from dataclasses import dataclass, field

import numpy as np

from pipeline.model.arrays import Indices, Rows
from pipeline.report.scene.moments import MOST_PEAKS, MOST_TRACKS, Moment, Sketcher
from pipeline.tracking.tracker import Tracked

MOST_FRAMES, MOST_ROWS = 2000, 60_000
"""Rows are peaks and tracks together, and take some 30 bytes of the page each."""


@dataclass
class Playback:
    """Keeps every `step`-th frame. The step doubles whenever there are too many."""

    sketcher: Sketcher
    moments: list[Moment] = field(default_factory=list)
    step: int = 1
    frames: int = 0
    foreign: int = 0
    """Frames that are left out, since their plan has other axes than the first."""
    _rows: int = 0

    def add(self, tracked: Tracked) -> None:
        """Take in the next frame."""
        if not self.sketcher.suits(tracked.scan.plan):
            self.foreign += 1
            return
        if self.frames % self.step == 0:
            self.moments.append(self.sketcher.sketch(tracked))
            self._rows += _size(self.moments[-1])
        self.frames += 1
        while len(self.moments) > MOST_FRAMES or self._rows > MOST_ROWS:
            self.moments, self.step = self.moments[::2], 2 * self.step
            self._rows = sum(map(_size, self.moments))

    @property
    def tracks(self) -> Rows:
        """Those of all the moments, in the order of time."""
        return np.concatenate([moment.tracks for moment in self.moments])

    @property
    def peaks(self) -> Rows:
        """The same for peaks."""
        return np.concatenate([moment.peaks for moment in self.moments])

    def breaks(self, path: Rows) -> Indices:
        """Return the places in one track's rows at which it is back after being lost."""
        places = np.searchsorted([moment.time for moment in self.moments], path["time"])
        return np.flatnonzero(np.diff(places) > 1) + 1

    @property
    def omissions(self) -> list[str]:
        """A sentence on each thing that the views leave out."""
        notes = []
        if self.step > 1:
            notes.append(
                f"To keep this page small, the views have one frame in {self.step:,} ({len(self.moments):,} of "
                f"{self.frames:,}), so a short track or a gait may not show. The table is of every frame."
            )
        if self.sketcher.crowded:
            notes.append(f"A frame shows at most {MOST_TRACKS} tracks and {MOST_PEAKS} peaks.")
        if self.foreign:
            notes.append(
                f"The views leave out {self.foreign:,} frames whose settings give other axes or another mount."
            )
        return notes


def _size(moment: Moment) -> int:
    return len(moment.tracks) + len(moment.peaks)
