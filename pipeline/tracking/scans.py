"""One detector's peaks, a frame at a time: from a result, or from a run file."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.model.arrays import Rows
from pipeline.model.plan import Plan, detector_place
from pipeline.model.result import Result
from pipeline.model.tables import FRAMES, PEAKS
from pipeline.runfile.reader import RunReader


class Scan(NamedTuple):
    """One detector's peaks in one frame."""

    frame: int
    seconds: float | None
    """The radar's time, if it is known."""
    time_ns: int
    peaks: Rows
    plan: Plan
    detector: int = 0
    """The value of the peaks' `detector` column."""

    @classmethod
    def of(cls, result: Result, detector: int | str = 0) -> "Scan":
        """Take the peaks of a `detector`, which is a place in the plan's list or a name."""
        place = detector_place(detector, result.plan.labels)
        peaks = result.peaks[result.peaks["detector"] == place]
        return cls(result.sequence, result.radar_time_s, result.time_ns, peaks, result.plan, place)


def stored_scans(run: RunReader, detector: int | str = 0) -> Iterator[Scan]:
    """Yield every stored frame, the empty ones too. Only a block of each table is in memory at a time."""
    plans = run.typed_plans
    firsts = np.cumsum([0, *(len(plan.detectors) for plan in plans)]).tolist()
    rows = [first + detector_place(detector, plan.labels) for first, plan in zip(firsts, plans, strict=False)]
    blocks = (block[np.isin(block["detector"], rows)] for block in run.blocks(PEAKS.name))
    peaks, numbers = PEAKS.empty(), np.empty(0, np.int64)
    for frames in run.blocks(FRAMES.name):
        for frame, time_ns, seconds, plan in frames[["frame", "time_ns", "radar_time_s", "plan"]].tolist():
            while not (len(numbers) and numbers[-1] > frame) and (block := next(blocks, None)) is not None:
                peaks = np.concatenate([peaks[numbers.searchsorted(frame) :], block])
                numbers = np.ascontiguousarray(peaks["frame"])
            found = peaks[slice(*numbers.searchsorted([frame, frame + 1]))]
            yield Scan(frame, seconds if math.isfinite(seconds) else None, time_ns, found, plans[plan], rows[plan])
