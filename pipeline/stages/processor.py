"""From an input frame to its result frame, with no sockets."""

from typing import Any

from numpy.typing import NDArray

from pipeline.config import DetectionSettings, OutputSettings
from pipeline.detection.decision import DetectionResult
from pipeline.detection.detect import detect_cube
from pipeline.detection.time_window import TimeWindow
from pipeline.errors import InputError
from pipeline.frontend.cube import order_cube, snapshots_of
from pipeline.stages.plan import Plan, Planner
from pipeline.stages.results import result_frame
from pipeline.stream.frame import SNAPSHOT_AXES, Frame


class Processor:
    """Applies one set of detection settings to a stream. The first frame that it accepts fixes the snapshot's size."""

    def __init__(self, settings: DetectionSettings, output: OutputSettings) -> None:
        self._mode = settings.mode
        self._planner = Planner(settings, output)
        self._plan: Plan | None = None
        self._window: TimeWindow | None = None

    def process(self, frame: Frame) -> Frame:
        """Return a frame's result, or raise an InputError that says why it cannot be tested."""
        inputs = _inputs(frame)
        sizes = inputs["cube"].shape[:2] if frame.kind == "cube" else self._snapshot_sizes(inputs["cut"])
        plan = self._plan or self._planner.plan(frame.kind, *sizes)
        if (form := (frame.kind, *sizes)) != (first := (plan.kind, plan.pulses, plan.channels)):
            raise InputError(f"the frame has (kind, pulses, channels) {form}, but the stream began with {first}")
        results = self._detect(plan, inputs)
        if self._plan is None:
            self._plan = plan
            plan.announce(results[0].statistic.size)
        return result_frame(frame, inputs, results, plan)

    def _detect(self, plan: Plan, inputs: dict[str, NDArray]) -> list[DetectionResult]:
        settings, bank, detectors = plan.settings, plan.bank.vectors, self._planner.detectors
        options: dict[str, Any] = {
            "threshold": [row["threshold"] for row in plan.detectors],
            "threads": settings.threads,
        }
        if "cube" in inputs:
            options |= {"training": plan.k, "guard": settings.guard, "stride": settings.stride}
            return detect_cube(snapshots_of(inputs["cube"], settings.mode), bank, detector=detectors, **options)
        if self._plan is None or self._window is None:
            self._window = TimeWindow(plan.k)
        return self._window.detect(inputs["cut"], inputs["secondary"], bank, detector=detectors, **options)

    def _snapshot_sizes(self, cut: NDArray) -> tuple[int, int]:
        if self._mode not in ("temporal", "spatial"):
            raise InputError(f"mode {self._mode} needs cube frames; snapshots frames take temporal or spatial")
        return (cut.shape[1], 1) if self._mode == "temporal" else (1, cut.shape[1])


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
