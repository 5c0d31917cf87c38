"""Testing a cube's cells against windows that slide over range."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pipeline.detection.cells import Batch, Measurement, measure, rescaled
from pipeline.detection.detector import Detector
from pipeline.detection.training.estimators import Estimator, Survey, Weights, log_q_terms, split_weights
from pipeline.detection.training.windows import RangeWindow, partners
from pipeline.model.arrays import Array, Complexes, Floats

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

    @cached_property
    def snapshots(self) -> Array:
        rows = self._lines.reshape(self._count, -1).view()
        rows.flags.writeable = False
        return rows

    @cached_property
    def power(self) -> Floats:
        from pipeline.detection.kernels.weighting import squared_lengths

        return squared_lengths(self._lines).reshape(-1)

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
            return measure(
                self._count - first, self._batches(_UNWEIGHTED, first), self.bank, detectors, self.k, self._threads
            )
        found = self._weighted(*split_weights(estimator(self), self._count), self.bank, detectors)
        return Measurement(found.m[first:], found.q[first:], [statistic[first:] for statistic in found.statistics])

    def _weighted(
        self, weights: Floats, trust: Floats | None, bank: Complexes, detectors: Sequence[Detector]
    ) -> Measurement:
        batches = self._batches(weights.reshape(self._lines.shape[:2]))
        if trust is None:
            return measure(self._count, batches, bank, detectors, self.k, self._threads)
        from pipeline.detection.kernels.range_window import window_means

        found, window = measure(self._count, batches, bank, [], self.k, self._threads), self._window
        terms, counts = (
            part.reshape(self._lines.shape[:2]) for part in log_q_terms(found.q, trust, bank.shape[1], self.k)
        )
        scale = np.exp(window_means(terms, counts, self._partners, window.k, window.guard, window.stride))
        return rescaled(found, scale.reshape(-1), bank, detectors, self.k, self._threads)

    def _batches(self, weights: Floats, first: int = 0) -> Callable[[slice], Batch]:
        from pipeline.detection.kernels.range_window import range_batch

        window = self._window

        def batch(task: slice) -> Batch:
            cut, rows, windows, places = range_batch(
                self._lines,
                weights,
                self._partners,
                first + task.start,
                first + task.stop,
                window.k,
                window.guard,
                window.stride,
            )
            return Batch(cut, rows, windows, places - first if window.stride > 1 else task)

        return batch
