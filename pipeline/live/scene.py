"""The live page's pictures of the present moment: a range-Doppler map, and a plan view."""

from collections import deque
from math import cos, radians, sin
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.frontend.cube import doppler_bins
from pipeline.model.arrays import Array
from pipeline.model.mount import Mount
from pipeline.model.plan import DetectorRow
from pipeline.report.pooling import Axis, over_threshold

if TYPE_CHECKING:
    from pipeline.api.streams.result import FrameResult

TRAIL_S = 5.0
"""How long a peak stays in the pictures."""
_MOST_PEAKS, _PEAKS_A_FRAME = 400, 20
_ACROSS, _DOWN = 200, 64


class Scene:
    """Keeps the latest result and the recent peaks of the first detector."""

    def __init__(self) -> None:
        self._result: FrameResult | None = None
        self._now = 0.0
        self._peaks: deque[tuple[float, Array]] = deque(maxlen=_MOST_PEAKS)

    def add(self, result: "FrameResult", peaks: Array, now: float) -> None:
        """Take in a result and its `peaks`."""
        if self._result is None or result.stream != self._result.stream:
            self._peaks.clear()
        self._result, self._now = result, now
        self._peaks.extend((now, peak) for peak in peaks[:_PEAKS_A_FRAME].copy())

    def doppler_map(self) -> dict[str, Any] | None:
        """Return the axes, the peaks, and in post-doppler mode the statistic as (Doppler, range)."""
        result = self._result
        # A target that aliases is marked where the map shows it.
        points = [[cell, (doppler + 0.5) % 1 - 0.5, age] for cell, doppler, age in self._points("range", "doppler")]
        if result is None or result.settings["detection"].get("mode") == "spatial" or not (points or self._binned):
            return None
        axis = Axis(result.first_range, result.first_range + result.valid.shape[-1] - 1, _ACROSS)
        values, span = np.empty((0, 0)), [-0.5, 0.5]
        if self._binned and result.statistics is not None:
            names = result.axes["statistics"]
            own = result.statistics[0] if "detector" in names else result.statistics
            own = np.fmax.reduce(own, axis=-1) if "steering" in names else own
            step = -(-len(own) // _DOWN)
            rows = np.fmax.reduceat(own, np.arange(0, len(own), step))
            values = over_threshold(axis.pool(rows, result.first_range)[1], DetectorRow(**result.detectors[0]))
            lowest = float(doppler_bins(len(own))[0]) - 0.5 / len(own)
            span = [lowest, lowest + len(rows) * step / len(own)]
        return {"x": axis.extent, "y": span, "values": values, "points": points, "units": result.units}

    def plan_view(self) -> dict[str, Any] | None:
        """Return the furthest range, and the peaks' x and y; None if those are not known.

        A sensor that has a mount is at `origin`, and its peaks may lie all round that.
        """
        result = self._result
        if result is None or not ((metres := result.units.get("metres_a_cell")) and result.units.get("sine_a_cycle")):
            return None
        if result.settings["detection"].get("mode") == "temporal":
            return None
        reach = (result.units.get("range_offset") or 0) + metres * (result.first_range + result.valid.shape[-1])
        view, frontend = {"reach": reach, "points": self._points("x_m", "y_m")}, result.settings.get("frontend", {})
        if "mount" not in frontend:  # a detector of release 0.2.0 gives only the angle
            polar = self._points("range_m", "angle_deg")
            view["points"] = [[far * sin(radians(angle)), far * cos(radians(angle)), age] for far, angle, age in polar]
        elif frontend["mount"]:
            view["origin"] = Mount.parse(frontend["mount"]).place[:2].tolist()
        return view

    @property
    def _binned(self) -> bool:
        return self._result is not None and self._result.axes.get("statistics", ())[-3:].count("doppler") == 1

    def _points(self, x: str, y: str) -> list[list[float]]:
        """A point's age runs from 0 to 1, and is counted from the latest result."""
        points = ([float(peak[x]), float(peak[y]), (self._now - time) / TRAIL_S] for time, peak in self._peaks)
        return [point for point in points if point[2] < 1 and np.isfinite(point).all()]
