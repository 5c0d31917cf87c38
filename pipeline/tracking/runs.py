"""The tracks of a run file."""

from collections.abc import Iterator

from pipeline.runfile.reader import RunReader
from pipeline.tracking.scans import stored_scans
from pipeline.tracking.tracker import CONFIRM, Tracked, Tracker


def tracked_frames(run: RunReader, detector: int | str = 0) -> Iterator[Tracked]:
    """Track each stored frame in turn. In a run too short to confirm anything, an object must be in every frame."""
    tracker = Tracker(confirm=max(min(CONFIRM, run.lengths["frames"]), 1))
    return map(tracker.step, stored_scans(run, detector))
