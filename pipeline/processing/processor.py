"""From an input frame to its Result, with no sockets."""

import logging
import math
import time
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

from pipeline.analysis.model_check import check_first_frame
from pipeline.config.layers import resolve
from pipeline.config.settings import CHANGEABLE, PRESET_KEYS, Config, DetectionSettings
from pipeline.config.unused import warn_of_unused
from pipeline.detection.arguments import cut_and_secondary
from pipeline.detection.cells import untested
from pipeline.detection.time_window import HeldSnapshots
from pipeline.detection.training.estimators import censored
from pipeline.detection.warm_up import warm_up
from pipeline.errors import InputError
from pipeline.frontend.cube import order_cube
from pipeline.frontend.step import Geometry
from pipeline.frontend.units import units_of
from pipeline.model.arrays import Array, Json
from pipeline.model.axes import SNAPSHOT_AXES, FrameKind
from pipeline.model.frame import Frame
from pipeline.model.limits import MOST_TESTS, require_within
from pipeline.model.messages import Agreed
from pipeline.model.result import Result
from pipeline.processing.peaks.search import FrameSamples
from pipeline.processing.planning.planner import Planner
from pipeline.processing.planning.setup import Setup
from pipeline.processing.planning.spacing import check_frames, measure_bin_stride, measure_stride
from pipeline.processing.testing.cube_tester import CubeTester, CubeTests, Lines, marked_lines
from pipeline.processing.testing.findings import findings_of
from pipeline.processing.testing.frame_window import FrameWindow
from pipeline.processing.testing.input_checks import CHECK_EVERY, check_masking, check_samples, with_symptoms
from pipeline.processing.testing.results import make_result, require_small_result
from pipeline.processing.testing.snapshot_tester import SnapshotTester
from pipeline.processing.testing.symmetry_check import check_symmetry
from pipeline.processing.thresholds.zones import range_blocks

log = logging.getLogger(__name__)


class _Strides(NamedTuple):
    """In range and over Doppler bins. None is `auto`, with nothing measured yet."""

    range: int | None
    bins: int | None


class Processor:
    """Applies one configuration to streams. The first frame that it accepts of each fixes the snapshot's size.

    If its results are to be `sent`, settings that would make them too large for a message are refused. The first
    frame of a stream that has been `resumed` is not the first of its run.
    """

    def __init__(self, config: Config, quiet: bool = False, sent: bool = False, resumed: bool = False) -> None:
        self._sent, self._resumed = sent, resumed
        self.config, self.threads, self._quiet = config, config.detection.threads, quiet
        self._planner = self._unsettled = Planner(config)
        self._given = config
        self._stream, self._sequence = "", -1
        self._setup: Setup | None = None
        self._tester: CubeTester | None = None
        self._snapshot_tester: SnapshotTester | None = None
        self._window: HeldSnapshots | None = None
        self._frames, self._frames_checked = FrameWindow(config.detection), quiet
        self._strides = self._given_strides = self._known_strides()
        self._announced: Setup | None = None
        self._revision = 0
        self._changes: Json | None = None

    def warm_up(self) -> None:
        """Compile or load the kernels that these settings need, so that the first frame does not wait for them."""
        warm_up()
        if self._planner.estimator is not None:
            import_module("pipeline.detection.kernels.weighting")
        for traits in (detector.traits for detector in self._planner.detectors if detector.traits.own_pass):
            import_module(f"pipeline.detection.kernels.{'several' if traits.adapts else 'beams'}")
        if self._given.may_pool:
            import_module("pipeline.detection.pooled.survey")
        if any(detector.traits.persymmetric for detector in self._planner.detectors):
            import_module("pipeline.detection.kernels.real_forms")
        if self.config.detection.zoned:
            import_module("pipeline.detection.kernels.tail_counts")

    @property
    def agreed(self) -> Agreed | None:
        """What every worker on this stream must do alike; None while `auto` has had nothing to measure."""
        if None in self._strides and self._window is None:
            return None
        settings, (stride, bin_stride) = self.config.detection, self._strides
        return Agreed(
            revision=self._revision,
            changes=self._changes,
            stride=stride if settings.stride == "auto" else None,
            bin_stride=bin_stride if settings.bin_stride == "auto" and settings.train_bins > 1 else None,
        )

    def change(self, changes: Json, revision: int | None = None) -> None:
        """Use other settings from the next frame on, or raise an InputError and keep the old ones.

        A change from another worker has its `revision`, and is ignored unless that is newer.
        """
        if revision is not None and revision <= self._revision:
            return
        if fixed := [key for key in changes if key not in CHANGEABLE]:
            raise InputError(f"{fixed[0]} cannot change while running; these can: {', '.join(CHANGEABLE)}")
        current = self.config if self._setup else self._given
        layer = current.model_dump(exclude_none=True, exclude=dict.fromkeys(PRESET_KEYS, current.open_keys))
        config = resolve(layer | {"objects": current.objects}, {"detection": changes})
        config = config if current.open_keys else config.settled({})
        planner, old = Planner(config), self._setup
        self._setup = old and planner.setup(old.geometry, old.window)
        self.config = self._given = config
        self._planner = self._unsettled = planner
        kept = set(CHANGEABLE) - config.open_keys
        self._changes = {key: value for key, value in config.detection.plain().items() if key in kept}
        # A worker of an older release would refuse these keys.
        for key in ("alarms_per_frame", "elevations", "structure"):
            if self._changes.get(key) is None:
                self._changes.pop(key, None)
        self._revision = revision or max(self._revision + 1, time.time_ns())
        if revision is None:
            warn_of_unused(config, [{"detection": changes}])

    def process(self, frame: Frame) -> Result:
        """Return a frame's result, or raise an InputError that says why it cannot be tested."""
        inputs = _inputs(frame)
        if frame.stream != self._stream:
            self._setup, self._strides = None, self._given_strides
        self._settle(frame.kind, next(iter(inputs.values())).shape)
        if frame.stream != self._stream or frame.sequence <= self._sequence:
            # A source that is sending again begins with the frames that refill a window in time.
            self._frames.reset()
            if self._window is not None:
                self._window.reset()
        self._stream, self._sequence = frame.stream, frame.sequence
        if agreed := frame.agreed:
            known, own = self._given_strides, self._strides
            self._strides = _Strides(
                known.range or agreed.stride or own.range, known.bins or agreed.bin_stride or own.bins
            )
        # Other workers get frames only when the first has tested one, and agreed with them.
        first = self._setup is None and frame.agreed is None and not (self._resumed or self._quiet)
        checked = first or frame.sequence % CHECK_EVERY == 0
        if frame.kind == "cube":
            setup, result = self._cube(frame, inputs, checked, first or frame.sequence == 0)
        else:
            setup, result = self._snapshots(frame, inputs, checked)
        if setup is not self._announced and not self._quiet:
            if self._setup is None:
                _warn_of_first_frame(self.config, inputs)
            setup.announce(result.valid.values.size * setup.plan.vectors)
        self._setup = self._announced = setup
        return result

    def test_cube(self, cube: Array) -> CubeTests:
        """Take a (pulse, channel, range) cube to its tests, with all the repairs of a stream, but find no peaks."""
        self._settle("cube", cube.shape)
        self._setup, _, tests = self._tests_of(cube)
        return tests

    def _settle(self, kind: FrameKind, shape: tuple[int, ...]) -> None:
        """Let the first frame's shape decide what a preset chooses."""
        if self._setup is None and self._given.open_keys:
            self._planner = self._unsettled.for_frame(kind, shape)
            self.config = self._planner.config
            self._strides = self._given_strides = self._known_strides()

    def _cube(self, frame: Frame, inputs: dict[str, Array], checked: bool, first: bool) -> tuple[Setup, Result]:
        planner, (setup, lines, tests) = self._planner, self._tests_of(inputs["cube"])
        samples = tests.lines and FrameSamples(tests.lines.frames, tests.lines.idle, pooled=tests.pooled)
        result = make_result(frame, inputs, tests.findings, lines.axes, tests.setup, samples)
        if tests.symptoms:
            result = replace(result, symptoms=tuple(tests.symptoms))
        if checked:
            received = planner.front_end.samples(inputs["cube"])
            symptoms = list(check_samples(received, setup.geometry.tested, self.config.frontend))
            resisting = all(detector.traits.resists_masking for detector in planner.detectors)
            if planner.estimator is not censored and not resisting and not setup.range_window.pooling:
                symptoms += check_masking(lines.frames[-1], setup.range_window, setup.plan)
            if tests.lines:
                symptoms += check_symmetry(tests.lines.frames[-1], tests.setup)
            if first:
                q, places = tests.findings.q.reshape(-1, lines.axes[-1]), tests.findings.found[0].places
                symptoms += check_first_frame(tests.setup.plan, q, places)
            result = with_symptoms(result, symptoms)
        return setup, result

    def _tests_of(self, cube: Array) -> tuple[Setup, Lines, CubeTests]:
        """Return the stream's setup, the cube's own lines, and its tests."""
        planner, inputs = self._planner, {"cube": cube}
        cube, geometry = planner.front_end.apply(cube, self.threads)
        self._require_same_form("cube", geometry)
        window, strides = planner.window(geometry), self._strides
        lines, axes = planner.lines(cube, geometry)
        n = lines.shape[2]
        if None in strides:
            window.require_room(axes[-1], n, len(lines))
            usable = marked_lines(lines[None], axes, window).usable
            stride = strides.range or measure_stride(usable, window)
            strides = _Strides(stride, strides.bins or measure_bin_stride(usable, window._replace(stride=stride or 1)))
        window = window.spaced(strides.range or 1, strides.bins or 1, axes[-1])
        window.require_room(axes[-1], n, len(lines))
        setup = self._setup
        if setup is None or setup.window != window or not _same_scales(setup, geometry):
            setup = planner.setup(geometry, window)
        self._require_room(setup, math.prod(axes), inputs)
        if (frames := self._frames.with_earlier(lines)) is None:
            blank = untested(math.prod(axes), setup.plan.vectors, len(setup.plan.detectors))
            tests = CubeTests(setup, None, findings_of(blank, 0, axes, setup, None), [])
        else:
            if window.frames > 1 and not self._frames_checked:
                check_frames(frames, window)
                self._frames_checked = True
            if self._tester is None or self._tester.setup is not setup:
                self._tester = CubeTester(planner, setup, self.threads)
            tests = self._tester.test(marked_lines(frames, axes, window))
        self._frames.add(lines)
        self._strides = strides
        return setup, Lines(lines[None], axes, None), tests

    def _known_strides(self) -> _Strides:
        settings, known = self.config.detection, self._planner.known_stride
        return _Strides(known("stride"), known("bin_stride") if settings.train_bins > 1 else 1)

    def _snapshots(self, frame: Frame, inputs: dict[str, Array], checked: bool) -> tuple[Setup, Result]:
        planner, cut = self._planner, inputs["cut"]
        geometry = planner.snapshot_geometry(cut)
        self._require_same_form("snapshots", geometry)
        setup = self._setup if self._setup and _same_scales(self._setup, geometry) else planner.setup(geometry, None)
        if self._setup is None or self._window is None:
            self._window = HeldSnapshots(setup.plan.k)
        self._require_room(setup, len(cut), inputs)
        if self._snapshot_tester is None or self._snapshot_tester.setup is not setup:
            self._snapshot_tester = SnapshotTester(planner, setup, self.threads)
        return setup, self._snapshot_tester.test(frame, inputs, self._window, checked)

    def _require_room(self, setup: Setup, cells: int, inputs: dict[str, Array]) -> None:
        tests = cells * setup.plan.vectors * len(setup.plan.detectors)
        require_within("a frame's count of tests", tests, MOST_TESTS, "give fewer dopplers or angles, or use select")
        if self._sent:
            require_small_result(setup, cells, inputs)

    def _require_same_form(self, kind: FrameKind, geometry: Geometry) -> None:
        if (old := self._setup) is None:
            return
        form, first = (kind, *geometry.shape[:2]), (old.plan.input, *old.geometry.shape[:2])
        if form != first:
            raise InputError(f"the frame has (kind, pulses, channels) {form}, but the stream began with {first}")


def _same_scales(setup: Setup, geometry: Geometry) -> bool:
    """Return whether a plan still holds. Another number of range cells need not change it."""
    if geometry == setup.geometry:
        return True
    alike = (geometry.first_range, units_of(geometry)) == (setup.plan.first_range, setup.plan.units)
    if setup.window and (zoning := setup.plan.zoning):
        alike &= range_blocks(zoning.count, geometry.ranges) == range_blocks(zoning.count, setup.geometry.ranges)
    return alike and setup.config.detection.alarms_per_frame is None


def _warn_of_first_frame(config: Config, inputs: dict[str, Array]) -> None:
    settings = config.detection
    if "cut" in inputs and settings.hop > 1:
        log.warning("hop has no effect: snapshots frames bring their own secondary snapshots")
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
    return dict(zip(names, cut_and_secondary(frame.arrays["cut"], frame.arrays["secondary"]), strict=True))
