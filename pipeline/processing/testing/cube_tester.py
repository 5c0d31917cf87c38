"""Testing a cube's lines, also when they are damaged.

What is done about damage depends on that frame alone, so the results do not depend on which worker gets it.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.analysis.model_check import too_low
from pipeline.detection.cells import Measurement, untested
from pipeline.detection.kernels.idle_cells import STUCK, idle_cells
from pipeline.detection.training.range_survey import RangeSurvey
from pipeline.detection.training.stride import range_stride
from pipeline.detection.training.subspace import Subspace, find_subspace
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.model.frame import Frame
from pipeline.model.health import Symptom
from pipeline.model.result import Result
from pipeline.processing.peaks.search import Samples
from pipeline.processing.planning.planner import Planner
from pipeline.processing.planning.setup import Setup
from pipeline.processing.testing.findings import Findings, findings_of, joined_findings
from pipeline.processing.testing.input_checks import idle_symptom, invalid_symptom, rank_symptom
from pipeline.processing.testing.results import make_result


class Lines(NamedTuple):
    """The `frames` (frame, line, range, N) that train the last of them, whose cells have the shape `axes` in results.

    `idle` (line, range) marks the cells that hold no echo in any of them, and is None if there are none.
    """

    frames: Array
    axes: tuple[int, ...]
    idle: Array | None

    @property
    def usable(self) -> Array:
        """The last frame's lines, with zeros for its idle cells."""
        return self.frames[-1] if self.idle is None else np.where(self.idle[..., None], 0, self.frames[-1])

    def within(self, subspace: Subspace | None) -> "Lines":
        """Return the same with only the elements that a `subspace` keeps."""
        return self if subspace is None else self._replace(frames=self.frames[..., subspace.kept])


def marked_lines(frames: Array, axes: tuple[int, ...], window: RangeWindow) -> Lines:
    """Find the idle cells."""
    marks, count = idle_cells(frames[0] if len(frames) == 1 else frames.reshape(-1, *frames.shape[2:]))
    if not count:
        return Lines(frames, axes, None)
    marks = marks.reshape(frames.shape[:3]).max(axis=0)
    # Range that was resampled by repeating cells looks stuck throughout, and the stride allows for it.
    repeated = (marks > 0).mean(axis=1) > 0.9
    repeated &= (frames[-1, :, 1:, 0] != frames[-1, :, :-1, 0]).sum(axis=1) >= window.span
    marks[repeated[:, None] & (marks == STUCK)] = 0
    if window.bins > 1:
        marks[:] = marks.max(axis=0)
    return Lines(frames, axes, marks if marks.any() else None)


class CubeTester:
    """Tests under a stream's `setup`, or under a variant of it for a frame that this does not fit."""

    def __init__(self, planner: Planner, setup: Setup, threads: int | None) -> None:
        self.setup = setup
        self._planner, self._threads = planner, threads
        self._variant = lru_cache(maxsize=8)(lambda window, subspace: planner.setup(setup.geometry, window, subspace))

    def test(self, frame: Frame, inputs: dict[str, Array], lines: Lines, window: RangeWindow) -> Result:
        """Return the frame's result, with the symptoms that testing it showed."""
        setup, symptoms, subspace = self.setup, [], None
        whole, lines = lines, lines.within(setup.subspace)
        found = self._measure(lines, setup, window)
        idle = unforeseen = 0 if lines.idle is None else int(np.count_nonzero(lines.idle))
        if lines.idle is not None:
            marks = lines.idle.copy()
            marks[len(marks) // 2] *= not setup.plan.empty_lines
            if unforeseen := int(np.count_nonzero(marks)):
                symptoms.append(idle_symptom(marks, setup))
        mostly_invalid = 2 * np.count_nonzero(np.isnan(found.q)) > len(found.q) + idle
        if mostly_invalid and (subspace := _subspace_of(whole)):
            try:
                setup = self._variant(window, subspace)
                lines = whole.within(subspace)
                found = self._measure(lines, setup, window)
                symptoms.append(rank_symptom(subspace, self.setup))
            except InputError as error:
                symptoms.append(rank_symptom(subspace, self.setup, error))
        result = _result(frame, inputs, found, setup, lines)
        if self._planner.remeasures_stride and too_low(result) and (wider := _wider(lines, window)):
            setup = self._variant(wider, None if setup is self.setup else subspace)
            result = _result(frame, inputs, self._measure(lines, setup, wider), setup, lines)
            cause = f"Range cells have become correlated: stride {window.stride} no longer fits."
            remedy = f"Such frames are tested again at stride {wider.stride}. If it lasts, give that --stride."
            symptoms.append(Symptom("stride", cause, remedy))
        if result.invalid_cells > unforeseen:
            symptoms.append(invalid_symptom(result.invalid_cells - unforeseen, result))
        return replace(result, symptoms=tuple(symptoms)) if symptoms else result

    def _measure(self, lines: Lines, setup: Setup, window: RangeWindow) -> Findings:
        def reduced(cells: slice, piece: Measurement) -> Findings:
            return findings_of(piece, cells.start, lines.axes, setup)

        if lines.idle is not None:
            return findings_of(self._without_idle(lines.frames, lines.idle, setup, window), 0, lines.axes, setup)
        survey = self._survey(lines.frames, setup, window)
        return joined_findings(survey.in_pieces(setup.detectors, self._planner.estimator, reduced))

    def _survey(self, frames: Array, setup: Setup, window: RangeWindow) -> RangeSurvey:
        stacked = frames[0] if len(frames) == 1 else frames.reshape(-1, *frames.shape[2:])
        return RangeSurvey(stacked, window, setup.vectors, self._threads)

    def _without_idle(self, frames: Array, idle: Array, setup: Setup, window: RangeWindow) -> Measurement:
        """Idle cells are cut out, so windows reach past them. Those that are left lie no closer than before."""
        whole, alike = untested(idle.size, len(setup.vectors), 0), dict[bytes, list[int]]()
        statistics = [whole.m.copy() for _ in setup.detectors]
        for line, marks in enumerate(idle > 0):
            alike.setdefault(marks.tobytes(), []).append(line)
        for chosen in map(np.array, alike.values()):
            if len(cells := np.flatnonzero(idle[chosen[0]] == 0)) >= window.cells_needed:
                survey = self._survey(frames[:, chosen[:, None], cells], setup, window)
                part = survey.measure(setup.detectors, self._planner.estimator)
                places = (chosen[:, None] * idle.shape[1] + cells).reshape(-1)
                for into, values in zip(
                    [whole.m, whole.q, *statistics], [part.m, part.q, *part.statistics], strict=True
                ):
                    into[places] = values
        return Measurement(whole.m, whole.q, statistics)


def _result(frame: Frame, inputs: dict[str, Array], found: Findings, setup: Setup, lines: Lines) -> Result:
    return make_result(frame, inputs, found, lines.axes, setup, Samples(lines.frames, lines.idle))


def _subspace_of(lines: Lines) -> Subspace | None:
    cells = lines.frames if lines.idle is None else lines.frames[:, lines.idle == 0]
    return find_subspace(cells.reshape(-1, cells.shape[-1]))


def _wider(lines: Lines, window: RangeWindow) -> RangeWindow | None:
    choice = range_stride(lines.usable, window)
    return window._replace(stride=choice.stride) if choice and choice.stride > window.stride else None
