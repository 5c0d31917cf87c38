"""Testing a cube's cells against windows that slide over range."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pipeline.detection.arguments import by_precision
from pipeline.detection.cells import Cells, Measurement, Outcome, Screening, applied, in_pieces, measure, screened_by_q
from pipeline.detection.detector import Detector
from pipeline.detection.routes import Sliding
from pipeline.detection.training.estimators import Estimator, Survey, Weights, log_q_terms, split_weights
from pipeline.detection.training.groups import group_batch
from pipeline.detection.training.windows import Batch, RangeWindow, partners
from pipeline.model.arrays import Array, Complexes, Floats, Indices

_UNWEIGHTED = np.empty((0, 0))


class RangeSurvey(Survey):
    """The cells of `lines` (line, range, N). Each is a CUT, and trains its neighbours.

    If the window takes in several frames, `lines` has them one after another, and the last is the one to test.
    """

    def __init__(self, lines: Array, window: RangeWindow, bank: Complexes, threads: int | None) -> None:
        self.k, self.bank = window.k, bank
        self._lines, self._window, self._threads = lines, window, threads
        self._count = lines.shape[0] * lines.shape[1]
        self._partners = partners(window, len(lines) // window.frames)
        self._rule = window.k, window.guard, window.stride, window.hop

    @cached_property
    def snapshots(self) -> Array:
        rows = self._lines.reshape(self._count, -1).view()
        rows.flags.writeable = False
        return rows

    @cached_property
    def power(self) -> Floats:
        from pipeline.detection.kernels.weighting import snapshot_powers

        return snapshot_powers(self._lines).reshape(-1)

    def q(self, weights: Floats | Weights) -> Floats:
        return self._weighted(*split_weights(weights, self._count), self.bank[:1], []).q

    def m_and_q(self, weights: Floats | Weights) -> tuple[Floats, Floats]:
        found = self._weighted(*split_weights(weights, self._count), self.bank, [])
        return found.m, found.q

    def widened(self) -> "RangeSurvey":
        return RangeSurvey(self._lines, self._window.widened(self._lines.shape[1]), self.bank, self._threads)

    def measure(self, detectors: Sequence[Detector], estimator: Estimator | None) -> Measurement:
        """Test every cell of the last frame."""
        first = self._count - self._count // self._window.frames
        if estimator is None or not self._count:
            return measure(self._cells(_UNWEIGHTED, first), self.bank, detectors, self._threads)
        found = self._weighted(*split_weights(estimator(self), self._count), self.bank, detectors)
        return Measurement(found.m[first:], found.q[first:], [statistic[first:] for statistic in found.statistics])

    def in_pieces(self, detectors: Sequence[Detector], use: Callable[[slice, Measurement], Outcome]) -> list[Outcome]:
        """The same for the sample covariance, but `use` each stretch of cells as it is tested."""
        first = self._count - self._count // self._window.frames
        return in_pieces(self._cells(_UNWEIGHTED, first), self.bank, detectors, self._threads, use)

    def by_q(self, use: Callable[[slice, Screening], Outcome]) -> list[Outcome]:
        """The same at a hop of 1, where few cells have a q that could cross a threshold."""
        first = self._count - self._count // self._window.frames
        return screened_by_q(self._cells(_UNWEIGHTED, first), self.bank, self._threads, use)

    def _weighted(
        self, weights: Floats, trust: Floats | None, bank: Complexes, detectors: Sequence[Detector]
    ) -> Measurement:
        weights = weights.reshape(self._lines.shape[:2])
        cells = self._cells(weights)
        if trust is None:
            return measure(cells, bank, detectors, self._threads)
        from pipeline.detection.kernels.range_window import window_means

        quick = all(detector.traits.of_m_and_q for detector in detectors)
        found = measure(cells, bank if quick else bank[:1], [], self._threads)
        terms, counts = (
            part.reshape(self._lines.shape[:2]) for part in log_q_terms(found.q, trust, bank.shape[1], self.k)
        )
        scale = np.exp(window_means(terms, counts, self._partners, self._rule)).reshape(-1)
        if quick:
            m = np.divide(found.m, scale[:, None], out=found.m)
            return applied(m, found.q / scale, bank, detectors, self.k, self._threads)
        # To scale a window's covariance up is to scale its CUT down.
        return measure(self._cells(weights, gains=scale**-0.5), bank, detectors, self._threads)

    def _cells(self, weights: Floats, first: int = 0, gains: Floats | None = None) -> Cells:
        """The cells from `first` on. They train with these `weights`, and are tested with these `gains`."""
        from pipeline.detection.kernels.range_window import range_batch

        def batch(task: slice) -> Batch:
            ends = first + task.start, first + task.stop
            cut, rows, windows = range_batch(by_precision(self._lines), weights, self._partners, *ends, self._rule)
            return Batch(cut if gains is None else cut * gains[task, None], rows, windows)

        def groups(task: slice, size: int) -> tuple[Batch, Indices]:
            cells = slice(first + task.start, first + task.stop)
            return group_batch(self._lines, weights, gains, self._partners, cells, window, size)

        window = self._window
        turnover = 2 * window.layers * math.lcm(window.hop, window.stride) // window.stride
        sliding = Sliding(window.k, turnover, window.hop)
        return Cells(self._count - first, batch, sliding, self._lines.shape[1], groups)
