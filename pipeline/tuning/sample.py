"""The part of a recording that `tune` works on, as lines of snapshots, with the candidates that fit it."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pipeline.config.named_list import entry_text, split_list
from pipeline.config.registry import find_estimator
from pipeline.config.settings import Config
from pipeline.detection.cells import Measurement
from pipeline.detection.detector import Detector
from pipeline.detection.training.range_survey import RangeSurvey
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.frontend.cube import order_cube
from pipeline.frontend.step import Geometry
from pipeline.model.arrays import Array, Indices
from pipeline.model.frame import Frame
from pipeline.processing.planning.planner import Planner
from pipeline.processing.planning.setup import Setup
from pipeline.processing.planning.spacing import measure_bin_stride, measure_stride
from pipeline.processing.testing.frame_window import FrameWindow

log = logging.getLogger(__name__)

_MOST_TESTS, _MOST_SAMPLES, _BUDGET_US = 4_000_000, 8_000_000, 15e6
_MOST_GROUPS = 32
_PASSES = {"sample": 1, "normalised": 2}


class Pass(NamedTuple):
    """One estimator and one window. All the detectors share its pass over the data."""

    estimator: str
    setup: Setup
    window: RangeWindow
    detectors: Sequence[Detector]

    @property
    def cell_us(self) -> float:
        """A fixed estimate of a cell's cost, so that every machine does the same work."""
        vectors, n = self.setup.vectors.shape
        kernel = 0.1 + 1.6e-4 * n**2 * (n / 3 + vectors + 8 * self.window.layers)
        passes = _PASSES.get(self.estimator, 4)
        kernel *= 1 + 2 * sum(one.traits.own_pass and one.traits.adapts for one in self.detectors)
        return float(passes * kernel * (self.window.frames if passes > 1 else 1) + 0.01 * vectors * len(self.detectors))

    def measure(self, frames: Array) -> Measurement:
        """Test the last of `frames` (frame, line, range, N)."""
        survey = RangeSurvey(frames.reshape(-1, *frames.shape[2:]), self.window, self.setup.vectors, 1)
        return survey.measure(self.detectors, find_estimator(self.estimator))


@dataclass(frozen=True)
class Sample:
    """Each frame to test, after those that it trains on, as (frame, line, range, N); and the `passes` to make.

    `groups` (frame, range) cuts the cells into parts that are nearly independent, and `folds` puts each in one of two
    halves. With enough frames these are stretches of time, and otherwise stretches of range.
    """

    frames: list[Array]
    passes: list[Pass]
    groups: Indices
    folds: Indices


def take_sample(
    frames: Iterable[Frame], config: Config, estimators: Sequence[str], trainings: Sequence[int], hops: Sequence[int]
) -> Sample:
    """Read as many frames as can be afforded. With no `trainings`, try 1.5N, 2N, 4N and the config's own."""
    planner, window, kept = Planner(config), FrameWindow(config.detection), list[Array]()
    if config.frontend.remove_static:
        raise InputError("tune adds targets at every Doppler, which remove_static would spoil; leave it out to tune")
    passes, most = list[Pass](), 1.0
    for frame in frames:
        if frame.kind != "cube":
            raise InputError(
                "tune needs cubes: snapshots frames bring their own training, so there is little to choose"
            )
        cube, geometry = planner.front_end.apply(order_cube(frame.arrays["cube"], frame.axes["cube"]))
        lines, _ = planner.lines(cube, geometry)
        if not np.nan_to_num(lines).any():
            continue
        if kept and lines.shape != kept[0].shape[1:]:
            log.warning("the frames change in shape at frame %d, so only those before it are used", frame.sequence)
            break
        if not passes:
            passes = _passes(
                lines, geometry, planner, estimators, trainings, sorted(set(hops)) or [config.detection.hop]
            )
            tests = _MOST_TESTS / len(passes[0].setup.vectors)
            samples = _MOST_SAMPLES / lines.shape[2] / config.detection.train_frames
            most = min(tests, samples, _BUDGET_US / sum(one.cell_us for one in passes)) / lines[..., 0].size
        if (stack := window.with_earlier(lines)) is not None:
            kept.append(np.array(stack))
        window.add(lines)
        if len(kept) >= most:
            break
    if not kept:
        raise InputError("the recording has no frame to test: it is blank, or shorter than train_frames")
    count, cells = len(kept), kept[0].shape[2]
    if count >= 8:
        total = min(count, _MOST_GROUPS)
        groups, folds = (np.arange(count) * total // count)[:, None], 2 * np.arange(total) // total
    else:
        total = min(max(cells // (4 * passes[0].window.stride), 2), _MOST_GROUPS)
        groups, folds = np.arange(cells) * total // cells, np.arange(total) % 2
    return Sample(kept, passes, np.broadcast_to(groups, (count, cells)), folds)


def _passes(
    lines: Array,
    geometry: Geometry,
    planner: Planner,
    estimators: Sequence[str],
    trainings: Sequence[int],
    hops: Sequence[int],
) -> list[Pass]:
    """The stride is that of the smallest K. A larger K or hop that the cube has no room for is left out."""
    config, settings, (_, cells, n) = planner.config, planner.config.detection, lines.shape
    usual = {max(3 * n // 2, n + 2), max(2 * n, n + 4), max(4 * n, 16), settings.training or 4 * n}
    sizes = sorted(set(trainings) or usual)
    window = planner.window(sizes[0])._replace(hop=hops[0])
    window.require_room(cells, n, len(lines))
    window = window._replace(
        stride=measure_stride(lines, window) or 1 if settings.stride == "auto" else settings.stride
    )
    if settings.train_bins > 1:
        auto = settings.bin_stride
        window = window._replace(bin_stride=measure_bin_stride(lines, window) or 1 if auto == "auto" else auto)
    window.require_room(cells, n, len(lines))
    pairs = list(zip(split_list(settings.detector), planner.detectors, strict=True))
    if n == 1:  # the ACE is constant there
        pairs = [(entry, one) for entry, one in pairs if one.name != "ace"] or pairs
    passes = []
    for k, hop in product(sizes, hops):
        if (own := window._replace(k=k, hop=hop)).cells_needed > cells:
            name = f"training {k}" + f" at hop {hop}" * (hop > 1)
            log.info("%s is left out: it needs %d range cells, and the cube has %d", name, own.cells_needed, cells)
            continue
        for estimator in estimators:
            find_estimator(estimator)
            # A detector with a pass of its own takes no other estimator.
            if taken := [(entry, one) for entry, one in pairs if estimator == "sample" or not one.traits.own_pass]:
                # The thresholds that are compared all come from the data, so the estimator's correction is not needed.
                changes = {"training": k, "hop": hop, "cfar": "measured", "estimator": "sample", "epsilon": None}
                changes["detector"] = ",".join(_entry(*entry, one) for entry, one in taken)
                setup = Planner(config.model_copy(update={"detection": settings.model_copy(update=changes)})).setup(
                    geometry, own
                )
                passes.append(Pass(estimator, setup, own, setup.detectors))
    if not passes:
        raise InputError(f"detector {settings.detector} takes only the estimator sample")
    return passes


def _entry(name: str, own: dict[str, Any], detector: Detector) -> str:
    """Spell out its epsilon, since a list that has lost the only detector with one would refuse a shared value."""
    return entry_text(name, own | {key: value for key, value in detector.parameters.items() if key == "epsilon"})
