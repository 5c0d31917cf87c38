"""Testing a cube's lines, also when they are damaged.

What is done about damage depends on that frame alone, so the results do not depend on which worker gets it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline.analysis.model_check import too_low
from pipeline.detection.cells import Measurement, Pooled, Screening, untested
from pipeline.detection.detector import Detector
from pipeline.detection.detectors.classical import Amf
from pipeline.detection.detectors.persymmetric import mirrored_one
from pipeline.detection.kernels.idle_cells import STUCK, idle_cells
from pipeline.detection.training.estimators import Estimator
from pipeline.detection.training.range_survey import RangeSurvey
from pipeline.detection.training.stride import range_stride
from pipeline.detection.training.subspace import Subspace, find_subspace, partly_lost
from pipeline.detection.training.windows import RangeWindow
from pipeline.errors import InputError
from pipeline.model.arrays import Array
from pipeline.model.health import Symptom
from pipeline.processing.planning.planner import Planner
from pipeline.processing.planning.setup import Setup
from pipeline.processing.testing.findings import Findings, findings_of, joined_findings
from pipeline.processing.testing.input_checks import idle_symptom, invalid_symptom, rank_symptom
from pipeline.processing.testing.screening import Shortlist, may_screen, q_may_screen, screened_findings, shortlist
from pipeline.processing.thresholds.returns import returns_for

if TYPE_CHECKING:
    from pipeline.detection.pooled.survey import PooledSurvey
# A line may have been resampled if more than this share of its cells look idle.
_RESAMPLED_SHARE = 0.9
_CACHED_SETUPS = 8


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

    @property
    def live(self) -> Array:
        """Whether each cell (line, range) is not idle."""
        return np.ones(self.frames.shape[1:3], bool) if self.idle is None else np.asarray(self.idle == 0)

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
    repeated = (marks > 0).mean(axis=1) > _RESAMPLED_SHARE
    repeated &= (frames[-1, :, 1:, 0] != frames[-1, :, :-1, 0]).sum(axis=1) >= min(window.span, window.cells_needed)
    marks[repeated[:, None] & (marks == STUCK)] = 0
    if window.bins > 1:
        tested = np.delete(np.arange(len(marks)), window.untested)
        marks[tested] = marks[tested].max(axis=0)
    return Lines(frames, axes, marks if marks.any() else None)


def measure_lines(
    lines: Lines, setup: Setup, detectors: Sequence[Detector], estimator: Estimator | None, threads: int | None
) -> Measurement:
    """Test every cell. Idle ones are cut out, so windows reach past them; the others lie no closer than before."""
    if setup.range_window.pooling:
        return _pooled_survey(lines, setup, threads).measure(detectors)
    if (idle := lines.idle) is None:
        return _survey(lines.frames, setup, threads).measure(detectors, estimator)
    whole, alike = untested(idle.size, len(setup.vectors), 0), dict[bytes, list[int]]()
    statistics = [whole.m.copy() for _ in detectors]
    for line, marks in enumerate(idle > 0):
        alike.setdefault(marks.tobytes(), []).append(line)
    for chosen in map(np.array, alike.values()):
        if len(cells := np.flatnonzero(idle[chosen[0]] == 0)) >= setup.range_window.cells_needed:
            part = _survey(lines.frames[:, chosen[:, None], cells], setup, threads).measure(detectors, estimator)
            places = (chosen[:, None] * idle.shape[1] + cells).reshape(-1)
            for into, values in zip([whole.m, whole.q, *statistics], [part.m, part.q, *part.statistics], strict=True):
                into[places] = values
    return Measurement(whole.m, whole.q, statistics)


def _survey(frames: Array, setup: Setup, threads: int | None) -> RangeSurvey:
    """Untested bins are idle, so they have been cut out of the `frames` already."""
    stacked = frames[0] if len(frames) == 1 else frames.reshape(-1, *frames.shape[2:])
    return RangeSurvey(stacked, setup.range_window._replace(untested=()), setup.vectors, threads)


def _pooled_survey(lines: Lines, setup: Setup, threads: int | None) -> "PooledSurvey":
    from pipeline.detection.pooled.survey import PooledSurvey  # which loads its kernels

    return PooledSurvey(lines.frames, lines.live, setup.range_window, setup.vectors, threads)


class CubeTests(NamedTuple):
    """A cube's `findings`, with the `setup` and the `lines` that it was tested with, and the `symptoms` that showed.

    A cube that only fills a window over several frames has no lines. The `pooled` window leaves its covariances.
    """

    setup: Setup
    lines: Lines | None
    findings: Findings
    symptoms: list[Symptom]
    pooled: Pooled | None = None


class CubeTester:
    """Tests under a stream's `setup`, or under a variant of it for a frame that this does not fit."""

    def __init__(self, planner: Planner, setup: Setup, threads: int | None) -> None:
        self.setup = setup
        self._planner, self._threads = planner, threads
        self._variant = lru_cache(maxsize=_CACHED_SETUPS)(
            lambda window, subspace: planner.setup(setup.geometry, window, subspace)
        )

    def test(self, whole: Lines) -> CubeTests:
        """Test the last frame of some lines."""
        setup, symptoms, lines = self.setup, [], whole.within(self.setup.subspace)
        (found, pooled), window = self._measure(lines, setup), setup.range_window
        idle, by_design = 0, len(window.untested) * lines.axes[-1]
        if lines.idle is not None:
            marks, idle = lines.idle.copy(), int(np.count_nonzero(lines.idle))
            marks[list(window.untested)] = 0
            if idle > by_design:
                symptoms.append(idle_symptom(marks, setup))
        subspace = _lost_in_some(whole, setup)
        if subspace is None and 2 * _invalid(found) > len(found.q) + idle:
            subspace = _subspace_of(whole)
        if subspace:
            try:
                setup = self._variant(window, subspace)
                lines = whole.within(setup.subspace)
                found, pooled = self._measure(lines, setup)
                symptoms.append(rank_symptom(setup.subspace or subspace, self.setup))
            except InputError as error:
                symptoms.append(rank_symptom(subspace, self.setup, error))
        correlated = self._planner.remeasures_stride and too_low(
            setup.plan, found.loss_factor, len(found.q) - _invalid(found)
        )
        if correlated and (wider := _wider(lines, window)):
            setup = self._variant(wider, setup.subspace)
            found, pooled = self._measure(lines, setup)
            cause = f"Range cells have become correlated: stride {window.stride} no longer fits."
            remedy = f"Such frames are tested again at stride {wider.stride}. If it lasts, give that --stride."
            symptoms.append(Symptom("stride", cause, remedy))
        if (invalid := _invalid(found) - max(idle, by_design)) > 0:
            symptoms.append(invalid_symptom(invalid, len(found.q)))
        return CubeTests(setup, lines, found, symptoms, pooled)

    def _measure(self, lines: Lines, setup: Setup) -> tuple[Findings, Pooled | None]:
        if may_screen(setup, lines.axes):
            shortlists, pooled = self._shortlists(lines, setup)
            return screened_findings(shortlists, lines.axes, setup), pooled
        returns = returns_for(setup.plan, lines.frames[-1])

        def reduced(cells: slice, piece: Measurement) -> Findings:
            return findings_of(piece, cells.start, lines.axes, setup, returns)

        estimator = self._planner.estimator
        if lines.idle is not None or estimator is not None or setup.range_window.pooling:
            whole = measure_lines(lines, setup, setup.detectors, estimator, self._threads)
            return reduced(slice(0, None), whole), whole.pooled
        return joined_findings(_survey(lines.frames, setup, self._threads).in_pieces(setup.detectors, reduced)), None

    def _shortlists(self, lines: Lines, setup: Setup) -> tuple[list[Shortlist], Pooled | None]:
        def listed(first: int, piece: Screening) -> Shortlist:
            return shortlist(piece, first, lines.axes, setup)

        if setup.range_window.pooling:
            survey = _pooled_survey(lines, setup, self._threads)
            return [listed(0, survey.screening)], survey.pooled
        # The AMF's statistic is m itself, so it costs nothing, and it brings the structure to the pass.
        bare = [replace(mirrored, inner=Amf())] if (mirrored := mirrored_one(setup.detectors)) else []
        if lines.idle is not None or self._planner.estimator is not None:
            return [
                listed(0, Screening.of(measure_lines(lines, setup, bare, self._planner.estimator, self._threads)))
            ], None
        sliding = _survey(lines.frames, setup, self._threads)
        if q_may_screen(setup):
            return sliding.by_q(lambda cells, piece: listed(cells.start, piece)), None
        return sliding.in_pieces(bare, lambda cells, piece: listed(cells.start, Screening.of(piece))), None


def _invalid(found: Findings) -> int:
    return int(np.count_nonzero(np.isnan(found.q)))


def _lost_in_some(lines: Lines, setup: Setup) -> Subspace | None:
    """Return what is left if only some of the frames that train one another have lost rank.

    A persymmetric estimate hides a dead element too, since its mirror image fills it in.
    """
    count, n = len(lines.frames), lines.frames.shape[3]
    subspace = partly_lost(list(lines.frames.reshape(count, -1, n))) if count > 1 or setup.plan.persymmetric else None
    return subspace if subspace and len(subspace.kept) < setup.plan.n else None


def _subspace_of(lines: Lines) -> Subspace | None:
    cells = lines.frames if lines.idle is None else lines.frames[:, lines.idle == 0]
    return find_subspace(cells.reshape(-1, cells.shape[-1]))


def _wider(lines: Lines, window: RangeWindow) -> RangeWindow | None:
    choice = range_stride(lines.usable, window)
    return window._replace(stride=choice.stride) if choice and choice.stride > window.stride else None
