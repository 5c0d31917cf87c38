"""The tracks of a run file, where later frames can say what became of each."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from pipeline.runfile.reader import RunReader
from pipeline.tracking.scans import Scan, stored_scans
from pipeline.tracking.tracker import CONFIRM, Estimates, Tracked, Tracker

LOOK_AHEAD = 25
# After a longer pause, a track's gate is so wide that one peak in it may be a false alarm.
_LONGEST_PAUSE = 5


def tracked_frames(run: RunReader, detector: int | str = 0) -> Iterator[Tracked]:
    """Track each stored frame in turn. In a run too short to confirm anything, an object must be in every frame."""
    return with_hindsight(Tracker(confirm=max(min(CONFIRM, run.lengths["frames"]), 1)), stored_scans(run, detector))


def with_hindsight(tracker: Tracker, scans: Iterable[Scan]) -> Iterator[Tracked]:
    """Yield each frame's tracks once LOOK_AHEAD more frames have been seen.

    A track then runs from its first peak to its last: it has rows before it was confirmed and while it was out of
    sight, and none after it has gone. A track that proves to be a part of another leaves none.
    """
    waiting = deque[Estimates]()
    numbers, last_peak, last_seen, heirs = (dict[int, int]() for _ in range(4))

    def settle(ended: bool) -> Tracked:
        oldest = waiting.popleft()
        index, serials = count - len(waiting), oldest.serials.tolist()
        # A fixed object is often hidden for longer than that, and a run's end is not its tracks'.
        stays = oldest.reported & (np.isin(oldest.serials, final) if ended else oldest.rows["kind"] != b"moving")
        stays |= np.array([last_seen.get(serial, 0) >= index and serial not in heirs for serial in serials], bool)
        oldest.rows["track"] = [-1 if serial in heirs else numbers.get(serial, -1) for serial in serials]
        owners = np.array([*(numbers.get(_heir_of(serial, heirs), -1) for serial in serials), -1])[oldest.owners]
        for serial in set(serials).difference(waiting[0].serials.tolist() if waiting else ()):
            for known in (numbers, last_peak, last_seen, heirs):
                known.pop(serial, None)
        rows = oldest.rows[stays & (oldest.rows["track"] >= 0)]
        return Tracked(oldest.scan, rows[np.argsort(rows["track"])], owners)

    for count, scan in enumerate(scans, 1):
        waiting.append(now := tracker.estimate(scan))
        numbers.update(zip(now.serials.tolist(), now.rows["track"].tolist(), strict=True))
        for serial in now.serials[now.rows["peaks"] > 0].tolist():
            if count - last_peak.get(serial, count) <= _LONGEST_PAUSE:
                last_seen[serial] = count
            last_peak[serial] = count
        heirs.update(now.heirs)
        if len(waiting) > LOOK_AHEAD:
            yield settle(ended=False)
    final = waiting[-1].serials[waiting[-1].reported] if waiting else np.empty(0, int)
    while waiting:
        yield settle(ended=True)


def _heir_of(serial: int, heirs: dict[int, int]) -> int:
    while serial in heirs:
        serial = heirs[serial]
    return serial
