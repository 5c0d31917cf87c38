"""From an input frame to its Result, with no sockets."""

import logging
import math
import time
from collections.abc import Sequence

from pipeline.config.layers import resolve
from pipeline.config.settings import CHANGEABLE, Config, DetectionSettings
from pipeline.config.unused import warn_of_unused
from pipeline.detection.arguments import cube_lines
from pipeline.detection.decision import DetectionResult, decide
from pipeline.detection.time_window import TimeWindow
from pipeline.detection.training.range_survey import RangeSurvey
from pipeline.detection.training.windows import RangeWindow, require_room
from pipeline.errors import InputError
from pipeline.frontend.cube import order_cube, snapshots_of
from pipeline.frontend.step import Geometry
from pipeline.frontend.units import arriving_geometry, units_of
from pipeline.frontend.unsigned import looks_unsigned
from pipeline.limits import MOST_TESTS, require_within
from pipeline.model.arrays import Array, Json
from pipeline.model.axes import SNAPSHOT_AXES, FrameKind
from pipeline.model.frame import Frame
from pipeline.model.messages import Agreed
from pipeline.model.result import Result
from pipeline.processing.planner import Planner, Setup
from pipeline.processing.results import make_result

log = logging.getLogger(__name__)


class Processor:
    """Applies one configuration to streams. The first frame that it accepts of each fixes the snapshot's size."""

    def __init__(self, config: Config, quiet: bool = False) -> None:
        self.config, self.threads, self._quiet = config, config.detection.threads, quiet
        self._planner = Planner(config)
        self._stream, self._sequence = "", -1
        self._setup: Setup | None = None
        self._window: TimeWindow | None = None
        self._measured_stride: int | None = None
        self._announced: Setup | None = None
        self._revision = 0
        self._changes: Json | None = None

    @property
    def agreed(self) -> Agreed | None:
        """What every worker on this stream must do alike; None while `auto` has had nothing to measure."""
        if self._measured_stride is None and self.config.detection.stride == "auto" and self._window is None:
            return None
        return Agreed(revision=self._revision, changes=self._changes, stride=self._measured_stride)

    def change(self, changes: Json, revision: int | None = None) -> None:
        """Use other settings from the next frame on, or raise an InputError and keep the old ones.

        A change from another worker has its `revision`, and is ignored unless that is newer.
        """
        if revision is not None and revision <= self._revision:
            return
        if fixed := [key for key in changes if key not in CHANGEABLE]:
            raise InputError(f"{fixed[0]} cannot change while running; these can: {', '.join(CHANGEABLE)}")
        config = resolve(self.config.model_dump(exclude_none=True), {"detection": changes})
        planner, old = Planner(config), self._setup
        self._setup = old and planner.setup(old.plan.input, old.geometry, old.plan.stride)
        self.config, self._planner = config, planner
        self._changes = config.detection.model_dump(mode="json", include=set(CHANGEABLE))
        self._revision = revision or max(self._revision + 1, time.time_ns())
        if revision is None:
            warn_of_unused(config, [{"detection": changes}])

    def process(self, frame: Frame) -> Result:
        """Return a frame's result, or raise an InputError that says why it cannot be tested."""
        inputs = _inputs(frame)
        if frame.stream != self._stream:
            self._setup = self._measured_stride = None
        elif frame.sequence <= self._sequence and self._window is not None:
            self._window.reset()  # the source is sending again, and begins with the frames that refill the window
        self._stream, self._sequence = frame.stream, frame.sequence
        if frame.agreed and frame.agreed.stride:
            self._measured_stride = frame.agreed.stride
        setup, outcomes = self._cube(inputs["cube"]) if frame.kind == "cube" else self._snapshots(**inputs)
        if setup is not self._announced and not self._quiet:
            if self._setup is None:
                _warn_of_first_frame(self.config, inputs)
            setup.announce(outcomes[0].statistic.size)
        self._setup = self._announced = setup
        return make_result(frame, inputs, outcomes, setup)

    def _cube(self, raw: Array) -> tuple[Setup, list[DetectionResult]]:
        planner, settings = self._planner, self.config.detection
        cube, geometry = planner.front_end.apply(raw)
        self._require_same_form("cube", geometry)
        _, k = planner.window(geometry.pulses, geometry.channels)
        lines, measured = snapshots_of(cube, settings.mode), self._measured_stride
        if settings.stride == "auto":
            measured = measured or planner.measure_stride(lines, k)
        stride = (measured or 1) if settings.stride == "auto" else settings.stride
        setup = self._setup
        if setup is None or setup.plan.stride != stride or not _same_scales(setup, geometry):
            setup = planner.setup("cube", geometry, stride)
        lines, axes = cube_lines(lines)
        thresholds = _thresholds(setup, math.prod(axes))
        require_room(axes[-1], *(window := RangeWindow(k, settings.guard, stride)))
        survey = RangeSurvey(lines, window, setup.vectors, self.threads)
        outcomes = decide(survey.measure(planner.detectors, planner.estimator), thresholds, axes)
        self._measured_stride = measured
        return setup, outcomes

    def _snapshots(self, cut: Array, secondary: Array) -> tuple[Setup, list[DetectionResult]]:
        planner, mode = self._planner, self.config.detection.mode
        if mode not in ("temporal", "spatial"):
            raise InputError(f"mode {mode} needs cube frames; snapshots frames take temporal or spatial")
        if planner.front_end.steps:
            raise InputError("as_int16, compress, select and steps need cube frames, but this one holds snapshots")
        pulses, channels = (cut.shape[1], 1) if mode == "temporal" else (1, cut.shape[1])
        geometry = arriving_geometry(self.config.frontend, pulses, channels, len(cut))
        self._require_same_form("snapshots", geometry)
        setup = self._setup or planner.setup("snapshots", geometry)
        if self._setup is None or self._window is None:
            self._window = TimeWindow(setup.plan.k)
        return setup, self._window.detect(
            cut,
            secondary,
            setup.bank.vectors,
            detector=planner.detectors,
            threshold=_thresholds(setup, len(cut)),
            threads=self.threads,
            estimator=planner.estimator or "sample",
        )

    def _require_same_form(self, kind: FrameKind, geometry: Geometry) -> None:
        if (old := self._setup) is None:
            return
        form, first = (kind, *geometry.shape[:2]), (old.plan.input, *old.geometry.shape[:2])
        if form != first:
            raise InputError(f"the frame has (kind, pulses, channels) {form}, but the stream began with {first}")


def _same_scales(setup: Setup, geometry: Geometry) -> bool:
    """Return whether a plan still holds. Another number of range cells need not change it."""
    plan = setup.plan
    return geometry == setup.geometry or (geometry.first_range, units_of(geometry)) == (plan.first_range, plan.units)


def _thresholds(setup: Setup, cells: int) -> Sequence[float]:
    plan = setup.plan
    require_within("a frame's count of tests", cells * plan.vectors * len(plan.detectors), MOST_TESTS)
    return [row.threshold for row in plan.detectors]


def _warn_of_first_frame(config: Config, inputs: dict[str, Array]) -> None:
    if not config.frontend.as_int16 and any(map(looks_unsigned, inputs.values())):
        log.warning("the samples look like int16 that were read as unsigned (65433 for -103); give --as-int16")
    settings = config.detection
    if "cut" in inputs and (settings.guard != DetectionSettings().guard or settings.stride not in ("auto", 1)):
        log.warning("guard and stride have no effect: snapshots frames bring their own secondary snapshots")


def _inputs(frame: Frame) -> dict[str, Array]:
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
