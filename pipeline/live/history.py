"""What the live page shows: a bounded record of the latest results."""

import math
import time
import uuid
from collections import deque
from contextlib import suppress
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.analysis.wording import peak_text
from pipeline.live.doppler_map import doppler_map
from pipeline.live.scene import LiveScene
from pipeline.model.arrays import Array
from pipeline.model.health import HealthEvent
from pipeline.model.plan import DetectorRow
from pipeline.report.pooling import Axis, over_threshold, strongest_by_range

if TYPE_CHECKING:
    from pipeline.api.streams.result import FrameResult

COLUMNS, ROWS = 300, 190
LOWEST, HIGHEST = 0.05, 10.0
"""The ends of the colour scale, with the threshold at 1."""
_COLUMN_S = 0.1
_RATE_S = 3.0
_LATEST = 12


class LiveHistory:
    """One thread adds results, and others read."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._epoch = uuid.uuid4().hex
        self._columns: deque[dict[str, Any]] = deque(maxlen=COLUMNS)
        self._latest: deque[str] = deque(maxlen=_LATEST)
        self._counts: deque[tuple[float, int]] = deque()
        self._axis, self._cells = Axis(0, 0, 1), (0, 0)
        self._made = 0
        self._scene: LiveScene | None = None
        self._result: FrameResult | None = None
        self._facts: dict[str, Any] = {}

    def add(self, result: "FrameResult") -> None:
        """Merge a result into the newest column, or start another."""
        now, cells = time.monotonic(), (result.first_range, result.valid.shape[-1])
        rows, scan = result.detections[result.detections["detector"] == 0], result._scan(0)
        with self._lock:
            same = cells == self._cells and result.stream == self._facts.get("stream")
            if self._scene is None or not same or not self._scene.continues_with(scan):
                self._cells, self._axis = cells, Axis(cells[0], sum(cells) - 1, ROWS)
                self._scene = LiveScene(scan, self._axis.extent)
                self._latest.clear()
                self._columns.clear()
                self._epoch = uuid.uuid4().hex
            if not self._columns or now - self._columns[-1]["time"] >= _COLUMN_S:
                blank = {"values": np.full(self._axis.size, np.nan), "hits": np.zeros(self._axis.size, bool)}
                self._columns.append({"number": self._made, "time": now} | blank)
                self._made += 1
            column = self._columns[-1]
            if result.statistics is not None and (axes := result.axes["statistics"]).count("range") == 1:
                blocks, pooled = self._axis.pool(strongest_by_range(result.statistics, axes).reshape(-1), cells[0])
                np.fmax.at(column["values"], blocks, over_threshold(pooled, DetectorRow(**result.detectors[0])))
            column["hits"][self._axis.block_of(rows["range"])] = True
            self._scene.add(scan)
            self._result = result
            for peak in scan.peaks[:3][::-1]:
                self._latest.appendleft(peak_text(peak, scan.plan))
            self._facts |= {"detector": result.detectors[0]["label"], "stream": result.stream, "units": result.units}

    def note(self, connected: bool, status: dict[str, Any], skipped: int) -> None:
        """Take the sink's latest totals, and the count of results that this page did not get."""
        now = time.monotonic()
        totals: dict[str, Any] = {name: value for name, value in status.items() if _is_plain(value)}
        with suppress(TypeError, ValueError):  # the status is a peer's
            totals["health"] = [str(HealthEvent(**event)) for event in status.get("health", [])][::-1]
        frames = totals["frames"] if isinstance(totals.get("frames"), int) else 0
        with self._lock:
            if self._counts and frames < self._counts[-1][1]:
                self._counts.clear()
            if not self._counts or frames != self._counts[-1][1] or now - self._counts[-1][0] > 0.5:
                self._counts.append((now, frames))
            while now - self._counts[0][0] > _RATE_S:
                self._counts.popleft()
            seconds, count = np.subtract(self._counts[-1], self._counts[0])
            rate = count / seconds if seconds and connected else 0
            self._facts |= {"connected": connected, "totals": totals, "skipped": skipped, "rate": rate}

    def state(self, epoch: str, since: int, after: int = 0) -> dict[str, Any]:
        """Return the facts, the columns from number `since`, and the scene's frames `after` so many.

        A page of another `epoch` gets all of both.
        """
        with self._lock:
            columns = [
                {"number": column["number"], "time": column["time"], "levels": _levels(column["values"])}
                | {"hits": np.flatnonzero(column["hits"]).tolist()}
                for column in self._columns
                if epoch != self._epoch or column["number"] >= since
            ]
            picture: dict[str, Any] = {"epoch": self._epoch, "columns": columns, "extent": self._axis.extent}
            if self._scene and self._result:
                if doppler := doppler_map(self._result, self._scene.tracked_peaks):
                    doppler["values"] = list(map(_levels, doppler["values"]))
                picture |= {"doppler": doppler, "scene": self._scene.as_json(after if epoch == self._epoch else 0)}
            return self._facts | picture | {"latest": list(self._latest)}


def _is_plain(value: object) -> bool:
    return isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))


def _levels(values: Array) -> list[int]:
    """Return indices into a colour map of 256, or -1 for none."""
    scaled = np.log(np.clip(values, LOWEST, HIGHEST) / LOWEST) / np.log(HIGHEST / LOWEST)
    return list(np.nan_to_num(255 * scaled, nan=-1).astype(int).tolist())
