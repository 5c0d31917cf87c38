"""The part of a recording that `tune` works on, as the detector stage would test it, with the candidates that fit."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pipeline.config.combinations import SNAPSHOTS, detector_features, require_compatible, works
from pipeline.config.named_list import entry_text, split_list
from pipeline.config.settings import DETECTOR_PARAMETERS, Config
from pipeline.detection.cells import Measurement
from pipeline.detection.training.estimators import Estimator
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.frontend.cube import order_cube
from pipeline.model.arrays import Array, Indices
from pipeline.model.frame import Frame
from pipeline.processing.planning.planner import Planner
from pipeline.processing.planning.setup import Setup
from pipeline.processing.processor import Processor
from pipeline.processing.testing.cube_tester import Lines, measure_lines

log = logging.getLogger(__name__)

_MOST_TESTS, _MOST_SAMPLES, _BUDGET_US = 4_000_000, 8_000_000, 15e6
_MOST_GROUPS = 32
_POOLING_US = 0.15
_PERSYMMETRIC = "persymmetric"
_PASSES = {"sample": 1, "normalised": 2}
# The thresholds that are compared all come from the data. A calibration need only give the scale, which is quick here.
_SCALE_PFA = 0.01
# The model of a cell's cost in µs: a fixed part, each of the kernel's operations, and each test.
_CELL_US, _OPERATION_US, _TEST_US = 0.1, 1.6e-4, 0.01
# The operations for each layer of the window, over N²; and the passes of an estimator that _PASSES does not list.
_LAYER_OPERATIONS, _OTHER_PASSES = 8, 4
# With this number of frames, the groups are runs of frames. With fewer they are runs of range cells, of at least this
# number of strides where the line allows.
_FRAMES_FOR_GROUPS, _GROUP_STRIDES = 8, 4


class Pass(NamedTuple):
    """One `estimator`, which is the function `weigh`, and one window. The setup's detectors share its pass."""

    estimator: str
    weigh: Estimator | None
    setup: Setup

    @property
    def window(self) -> RangeWindow:
        """The setup's."""
        return self.setup.range_window

    @property
    def cell_us(self) -> float:
        """A fixed estimate of a cell's cost, so that every machine does the same work."""
        (vectors, n), detectors = self.setup.vectors.shape, self.setup.detectors
        kernel = _CELL_US + _OPERATION_US * n**2 * (n / 3 + vectors + _LAYER_OPERATIONS * self.window.layers)
        passes = _PASSES.get(self.estimator, _OTHER_PASSES)
        kernel += _POOLING_US * n if self.window.pooling else 0
        kernel *= 1 + 2 * sum(detector.traits.own_pass and detector.traits.adapts for detector in detectors)
        return float(passes * kernel * (self.window.frames if passes > 1 else 1) + _TEST_US * vectors * len(detectors))

    def measure(self, lines: Lines) -> Measurement:
        """Test the last of their frames."""
        return measure_lines(lines, self.setup, self.setup.detectors, self.weigh, 1)


@dataclass(frozen=True)
class Sample:
    """The `frames` to test, each with those that it trains on; the `passes` to make; and the settings' `design` Pfa.

    `groups` (frame, range) cuts the cells into parts that are nearly independent, and `folds` puts each in one of two
    halves. With enough frames these are stretches of time, and otherwise stretches of range.
    """

    frames: list[Lines]
    passes: list[Pass]
    groups: Indices
    folds: Indices
    design: float
    config: Config
    """With what any preset has chosen."""

    @property
    def shape(self) -> tuple[int, ...]:
        """A frame's lines, range cells and N."""
        return self.frames[0].frames.shape[1:]


class Choices(NamedTuple):
    """What to compare beside the detectors. With no `trainings`, those are 1.5N, 2N, 4N and the config's own."""

    estimators: Mapping[str, Estimator | None]
    trainings: Sequence[int]
    hops: Sequence[int]
    windows: Sequence[str]
    structure: str | None = "none"
    """Persymmetric candidates are added if this asks for them; if it is None, wherever the snapshots allow."""


def take_sample(frames: Iterable[Frame], config: Config, choices: Choices) -> Sample:
    """Read as many frames as can be afforded, and keep those that the detector stage tests as it does most."""
    config = _changed(config, window="sliding", structure=None)
    require_compatible("tune", *Planner(config).features)
    kept, stage, most = list[tuple[Setup, Lines]](), None, 0.0
    for frame in frames:
        if frame.kind != "cube":
            require_compatible("tune", SNAPSHOTS)
        cube = order_cube(frame.arrays["cube"], frame.axes["cube"])
        if stage is None:
            config = Planner(config).for_frame("cube", cube.shape).config
            stage, choices = _stage_for(cube, config, choices)
        setup, lines, findings, symptoms, _ = stage.test_cube(cube)
        if lines is None or np.isnan(findings.q).all():
            continue
        if kept and lines.axes != kept[0][1].axes:
            log.warning("the frames change in shape at frame %d, so only those before it are used", frame.sequence)
            break
        if not kept:
            for symptom in symptoms:
                log.warning("%s %s", symptom.cause, symptom.remedy)
            cost_us = sum(kernel_pass.cell_us for kernel_pass in _passes(setup, lines, config, choices))
            samples = _MOST_SAMPLES / setup.plan.n / config.detection.train_frames
            most = min(_MOST_TESTS / setup.plan.vectors, samples, _BUDGET_US / cost_us) / len(findings.q)
        kept.append((setup, lines._replace(frames=np.array(lines.frames))))
        if len(kept) >= most:
            break
    if not kept:
        raise InputError("the recording has no frame to test: it is blank, singular, or shorter than train_frames")
    kinds = [(setup.window, setup.subspace) for setup, _ in kept]
    ((usual, _),) = Counter(kinds).most_common(1)
    setup, chosen = (
        kept[kinds.index(usual)][0],
        [lines for (_, lines), kind in zip(kept, kinds, strict=True) if kind == usual],
    )
    count, cells = len(chosen), chosen[0].axes[-1]
    if count >= _FRAMES_FOR_GROUPS:
        total = min(count, _MOST_GROUPS)
        groups, folds = (np.arange(count) * total // count)[:, None], 2 * np.arange(total) // total
    else:
        total = min(max(cells // (_GROUP_STRIDES * setup.plan.stride), 2), _MOST_GROUPS)
        groups, folds = np.arange(cells) * total // cells, np.arange(total) % 2
    passes = _passes(setup, chosen[0], config, choices)
    return Sample(chosen, passes, np.broadcast_to(groups, (count, cells)), folds, setup.config.detection.pfa, config)


def _changed(config: Config, **changes: Any) -> Config:
    return config.model_copy(update={"detection": config.detection.model_copy(update=changes)})


def _stage_for(cube: Array, config: Config, choices: Choices) -> tuple[Processor, Choices]:
    """Return a detector stage that finds the strides and repairs for the smallest K, and the choices in full."""
    plain = _changed(
        config,
        detector="ca-cfar",
        window="sliding",
        estimator="sample",
        cfar="exact",
        **dict.fromkeys(DETECTOR_PARAMETERS),
    )
    planner, settings = Planner(plain), config.detection
    n = planner.sizes(planner.front_end.apply(cube)[1])[0]
    usual = _usual_trainings(n) | {settings.training or 4 * n}
    trainings, hops = sorted(set(choices.trainings) or usual), sorted(set(choices.hops)) or [settings.hop]
    # Kelly's statistic never reaches this threshold, so nothing is calibrated or detected.
    detector = "kelly:threshold=1" if trainings[0] >= n else "kelly:threshold=1:loading=0.01"
    stage = Processor(_changed(plain, detector=detector, training=trainings[0], hop=hops[0], window=choices.windows[0]))
    return stage, choices._replace(trainings=trainings, hops=hops)


def _passes(tested: Setup, lines: Lines, config: Config, choices: Choices) -> list[Pass]:
    """Each window takes the detectors that work with it."""
    n, cells = tested.plan.n, int(np.median(lines.live[lines.live.any(axis=1)].sum(axis=1)))
    pairs = list(zip(split_list(config.detection.detector), Planner(config).detectors, strict=True))

    def planner_for(window: str, structure: str | None = None) -> Planner | None:
        names = [
            entry_text(*entry)
            for entry, detector in pairs
            if detector.traits.least_n <= n and works(f"window {window}", *detector_features([detector]))
            if not structure or detector.traits.of_m_and_q
        ]
        if not names and (structure or window != choices.windows[0]):
            return None
        changes = {"estimator": "sample", "cfar": "measured", "pfa": _SCALE_PFA, "alarms_per_frame": None}
        changes |= {"structure": structure}
        return Planner(
            _changed(config, detector=",".join(names) or config.detection.detector, window=window, **changes)
        )

    passes, spacing = [], (tested.plan.stride, tested.range_window.bin_stride)
    if "sliding" in choices.windows and (planner := planner_for("sliding")):
        sizes = [k for k in choices.trainings if k >= n or choices.structure != _PERSYMMETRIC]
        passes += _sliding_passes(planner, tested, cells, choices._replace(trainings=sizes)) if sizes else []
    if "sliding" in choices.windows and choices.structure != "none":
        passes += _persymmetric_passes(partial(planner_for, "sliding", _PERSYMMETRIC), tested, cells, choices)
    if "pooled" in choices.windows and (planner := planner_for("pooled")):
        window = planner.window(tested.geometry, *spacing)
        if window.cells_needed <= cells or not passes:
            passes.append(Pass("sample", None, planner.setup(tested.geometry, window, tested.subspace)))
    return passes


def _persymmetric_passes(make: Callable[[], Planner | None], tested: Setup, cells: int, choices: Choices) -> list[Pass]:
    """Unless they were asked for, they are left out where the places or the settings are not symmetric."""
    try:
        if (planner := make()) is None:
            raise InputError("structure persymmetric needs a detector of m and q without loading, such as kelly")
        passes = _sliding_passes(planner, tested, cells, choices._replace(estimators={"sample": None}))
        if any(kernel_pass.setup.plan.n != tested.plan.n for kernel_pass in passes):
            raise InputError("structure persymmetric cannot be compared here: an element is dead, but not its opposite")
    except InputError:
        if choices.structure:
            raise
        return []
    return passes


def _sliding_passes(planner: Planner, tested: Setup, cells: int, choices: Choices) -> list[Pass]:
    """A K or hop that so many `cells` have no room for is left out. The baseline takes only the first estimator."""
    n = tested.plan.n
    smallest = tested.range_window._replace(cut_cells=planner.window(tested.geometry).cut_cells)
    smallest.require_room(cells, n, tested.geometry.pulses)
    passes = []
    for k, hop in product(choices.trainings, choices.hops):
        if (window := smallest._replace(k=k, hop=hop)).cells_needed > cells:
            name = f"training {k} at hop {hop}" if hop > 1 else f"training {k}"
            log.info("%s is left out: it needs %d range cells, and the cube has %d", name, window.cells_needed, cells)
            continue
        setup = planner.setup(tested.geometry, window, tested.subspace)
        for name, weigh in choices.estimators.items():
            if weigh is None or k >= n:
                passes.append(Pass(name, weigh, setup))
                setup = _adaptive_part(setup)
    if not passes:
        raise InputError(f"only the estimator sample works with K below N = {n}")
    return passes


def _adaptive_part(setup: Setup) -> Setup:
    """Return a setup without its baseline, unless that is all that it has."""
    plan, kept = setup.plan, [index for index, detector in enumerate(setup.detectors) if detector.traits.adapts]
    if not kept or plan.zoning is None:
        return setup
    zoning = plan.zoning.model_copy(update={"levels": [plan.zoning.levels[index] for index in kept]})
    plan = plan.changed(detectors=[plan.detectors[index] for index in kept], zoning=zoning)
    return replace(setup, plan=plan, detectors=[setup.detectors[index] for index in kept])


def _usual_trainings(n: int) -> set[int]:
    """Return the K to compare if none are given: 1.5N, 2N and 4N, or somewhat more at a small N."""
    return {max(3 * n // 2, n + 2), max(2 * n, n + 4), max(4 * n, 16)}
