"""From an input frame to its result frame, with no sockets."""

import logging
import math
import time
from typing import Any

from numpy.typing import NDArray

from pipeline.config import resolve
from pipeline.detection.decision import DetectionResult
from pipeline.detection.detect import detect_cube
from pipeline.detection.time_window import TimeWindow
from pipeline.errors import InputError
from pipeline.frontend.conditioning import taper
from pipeline.frontend.cube import order_cube, snapshots_of
from pipeline.frontend.unsigned import looks_unsigned
from pipeline.limits import MOST_TESTS, require_within
from pipeline.settings import CHANGEABLE, Config
from pipeline.stages.plan import Plan, Planner
from pipeline.stages.results import result_frame
from pipeline.stream.frame import SNAPSHOT_AXES, Frame

log = logging.getLogger(__name__)


class Processor:
    """Applies one configuration to streams. The first frame that it accepts of each fixes the snapshot's size."""

    def __init__(self, config: Config, quiet: bool = False) -> None:
        self.config, self.threads, self._quiet = config, config.detection.threads, quiet
        self._planner = Planner(config)
        self._stream, self._sequence = "", -1
        self._plan: Plan | None = None
        self._window: TimeWindow | None = None
        self._measured_stride: int | None = None
        self._announced: Plan | None = None
        self._revision = 0
        self._changes: dict[str, Any] = {}

    @property
    def agreed(self) -> dict[str, Any]:
        """What every worker on this stream must do alike; empty while `auto` has had nothing to measure."""
        agreed = {"revision": self._revision} | ({"changes": self._changes} if self._revision else {})
        if self._measured_stride is not None:
            return agreed | {"stride": self._measured_stride}
        return {} if self.config.detection.stride == "auto" and self._window is None else agreed

    def change(self, changes: dict[str, Any], revision: int | None = None) -> None:
        """Use other settings from the next frame on, or raise an InputError and keep the old ones.

        A change from another worker has its `revision`, and is ignored unless that is newer.
        """
        if revision is not None and revision <= self._revision:
            return
        if fixed := [key for key in changes if key not in CHANGEABLE]:
            raise InputError(f"{fixed[0]} cannot change while running; these can: {', '.join(CHANGEABLE)}")
        config = resolve(self.config.model_dump(exclude_none=True), {"detection": changes})
        planner, old = Planner(config), self._plan
        self._plan = old and planner.plan(old.kind, old.sizes, old.stride, old.samples)
        self.config, self._planner = config, planner
        self._changes = config.detection.model_dump(mode="json", include=set(CHANGEABLE))
        self._revision = revision or max(self._revision + 1, time.time_ns())

    def process(self, frame: Frame) -> Frame:
        """Return a frame's result, or raise an InputError that says why it cannot be tested."""
        inputs = _inputs(frame)
        if frame.stream != self._stream:
            self._plan = self._measured_stride = None
        elif frame.sequence <= self._sequence and self._window is not None:
            self._window.reset()  # the source is sending again, and begins with the frames that refill the window
        self._stream, self._sequence = frame.stream, frame.sequence
        self._measured_stride = frame.meta.get("agreed", {}).get("stride", self._measured_stride)
        plan, results = self._cube(inputs["cube"]) if frame.kind == "cube" else self._snapshots(**inputs)
        if plan is not self._announced and not self._quiet:
            if self._plan is None and not plan.config.frontend.as_int16 and any(map(looks_unsigned, inputs.values())):
                log.warning("the samples look like int16 that were read as unsigned (65433 for -103); give --as-int16")
            plan.announce(results[0].statistic.size)
        self._plan = self._announced = plan
        return result_frame(frame, inputs, results, plan)

    def _cube(self, raw: NDArray) -> tuple[Plan, list[DetectionResult]]:
        planner, config = self._planner, self._planner.config
        cube = planner.conditioner.apply(raw)
        sizes = self._same_form("cube", cube.shape[:2])
        _, k = planner.window(*sizes)
        if config.frontend.doppler_taper:
            cube = cube * taper("doppler_taper", config.frontend.doppler_taper, len(cube))[:, None, None]
        lines = snapshots_of(cube, config.detection.mode)
        measured = self._measured_stride
        if config.detection.stride == "auto":
            stride = measured = measured or planner.measure_stride(lines, k)
        else:
            stride = config.detection.stride
        plan = self._plan
        if plan is None or plan.stride != (stride or 1):
            plan = planner.plan("cube", sizes, stride or 1, raw.shape[2])
        window = {"training": k, "guard": config.detection.guard, "stride": plan.stride}
        options = self._options(plan, math.prod(lines.shape[:-1])) | window
        results = detect_cube(lines, plan.bank.vectors, detector=planner.detectors, **options)
        self._measured_stride = measured
        return plan, results

    def _snapshots(self, cut: NDArray, secondary: NDArray) -> tuple[Plan, list[DetectionResult]]:
        planner, config = self._planner, self._planner.config
        mode, frontend = config.detection.mode, config.frontend
        if mode not in ("temporal", "spatial"):
            raise InputError(f"mode {mode} needs cube frames; snapshots frames take temporal or spatial")
        if frontend.as_int16 or frontend.select or frontend.compress != "none":
            raise InputError("as_int16, compress and select need cube frames, but this one holds snapshots")
        sizes = self._same_form("snapshots", (cut.shape[1], 1) if mode == "temporal" else (1, cut.shape[1]))
        plan = self._plan or planner.plan("snapshots", sizes)
        if self._plan is None or self._window is None:
            self._window = TimeWindow(plan.k)
        options = self._options(plan, len(cut))
        return plan, self._window.detect(cut, secondary, plan.bank.vectors, detector=planner.detectors, **options)

    def _same_form(self, kind: str, sizes: tuple[int, int]) -> tuple[int, int]:
        if self._plan and (form := (kind, *sizes)) != (first := (self._plan.kind, *self._plan.sizes)):
            raise InputError(f"the frame has (kind, pulses, channels) {form}, but the stream began with {first}")
        return sizes

    def _options(self, plan: Plan, cells: int) -> dict[str, Any]:
        require_within("a frame's count of tests", cells * len(plan.bank.vectors) * len(plan.detectors), MOST_TESTS)
        return {"threshold": [row["threshold"] for row in plan.detectors], "threads": self.threads}


def _inputs(frame: Frame) -> dict[str, NDArray]:
    """A frame's input arrays, checked, with a cube as (pulse, channel, range)."""
    names = ("cube",) if frame.kind == "cube" else tuple(SNAPSHOT_AXES)
    for name in names:
        array = frame.arrays.get(name)
        if array is None or array.dtype.kind != "c" or not array.size:
            raise InputError(f"a {frame.kind} frame needs a complex array named {name!r} that is not empty")
        if name != "cube" and frame.axes[name] != SNAPSHOT_AXES[name]:
            raise InputError(f"array {name!r} has axes {frame.axes[name]}; they must be {SNAPSHOT_AXES[name]}")
    if frame.kind == "cube":
        return {"cube": order_cube(frame.arrays["cube"], frame.axes["cube"])}
    return {name: frame.arrays[name] for name in names}
