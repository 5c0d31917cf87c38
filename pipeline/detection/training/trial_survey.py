"""Testing CUTs that each bring their own secondary snapshots."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pipeline.detection.arguments import kernel_rows
from pipeline.detection.cells import Cells, Measurement, measure
from pipeline.detection.detector import Detector
from pipeline.detection.routes import Sliding
from pipeline.detection.threads import in_threads
from pipeline.detection.training.estimators import Estimator, Survey, Weights, log_q_terms, split_weights
from pipeline.detection.training.windows import Batch, trailing_windows
from pipeline.model.arrays import Array, Complexes, Floats

# An estimator works on so many values of m, or samples, at a time.
_SURVEY_VALUES = 1 << 18


class TrialSurvey(Survey):
    """The `secondary` snapshots (B, K, N) of B trials. Each is tested against the K - 1 others of its trial."""

    def __init__(self, secondary: Array, bank: Complexes) -> None:
        self.k, self.bank = secondary.shape[1] - 1, bank
        self._rows, self._trials = kernel_rows(secondary).view(), len(secondary)
        self._rows.flags.writeable = False

    @property
    def snapshots(self) -> Array:
        return self._rows

    @cached_property
    def power(self) -> Floats:
        from pipeline.detection.kernels.weighting import snapshot_powers

        return snapshot_powers(self._rows[None]).reshape(-1)

    def q(self, weights: Floats | Weights) -> Floats:
        return self._left_out(*split_weights(weights, len(self._rows)), self.bank[:0])[1]

    def m_and_q(self, weights: Floats | Weights) -> tuple[Floats, Floats]:
        return self._left_out(*split_weights(weights, len(self._rows)), self.bank)

    def measure(self, cut: Array, detectors: Sequence[Detector], estimator: Estimator) -> Measurement:
        """Test each trial's `cut` (B, N)."""
        weights, trust = split_weights(estimator(self), len(self._rows))
        secondary = (self._rows * weights[:, None]).reshape(self._trials, self.k + 1, -1)
        if trust is not None:  # to scale a window's covariance up is to scale its CUT down
            cut = cut * self._scale(self.q(weights), trust)[:, None] ** -0.5
        return _unweighted(cut, lambda task: secondary[task], self.k + 1, self.bank, detectors, 1)

    def _left_out(self, weights: Floats, trust: Floats | None, bank: Complexes) -> tuple[Floats, Floats]:
        from pipeline.detection.kernels.primitives import LANES
        from pipeline.detection.kernels.weighting import leave_one_out

        trials, size = self._trials, self.k + 1
        by_lane, m = np.empty((2, size, -(-trials // LANES) * LANES)), np.empty((len(weights), len(bank)))
        by_lane[0, :, :trials] = weights.reshape(trials, size).T
        by_lane[0, :, trials:] = weights[-size:, None]  # spare lanes repeat the last trial
        leave_one_out(self._rows, trials, by_lane[0], bank.conj(), m, by_lane[1])
        q = by_lane[1, :, :trials].T.reshape(-1)
        if trust is None:
            return m, q
        scale = np.repeat(self._scale(q, trust), size)
        return m / scale[:, None], q / scale

    def _scale(self, q: Floats, trust: Floats) -> Floats:
        terms, counts = (
            part.reshape(self._trials, -1).sum(axis=1) for part in log_q_terms(q, trust, self.bank.shape[1], self.k)
        )
        return np.asarray(np.exp(terms / counts))


def measure_trials(
    cut: Array,
    secondary: Callable[[slice], Array],
    k: int,
    bank: Complexes,
    detectors: Sequence[Detector],
    estimator: Estimator | None,
    threads: int | None,
) -> Measurement:
    """Test `cut` (B, N). `secondary` gives the snapshots (cells, K, N) of any stretch of it."""
    if estimator is None or not len(cut):
        return _unweighted(cut, secondary, k, bank, detectors, threads)

    def run(task: slice) -> Measurement:
        with np.errstate(all="ignore"):
            return TrialSurvey(secondary(task), bank).measure(cut[task], detectors, estimator)

    step = max(_SURVEY_VALUES // (k * max(bank.shape)), 1)
    parts = list(in_threads(run, [slice(first, first + step) for first in range(0, len(cut), step)], threads))
    statistics = [np.concatenate(pieces) for pieces in zip(*(part.statistics for part in parts), strict=True)]
    return Measurement(
        np.concatenate([part.m for part in parts]), np.concatenate([part.q for part in parts]), statistics
    )


def _unweighted(
    cut: Array,
    secondary: Callable[[slice], Array],
    k: int,
    bank: Complexes,
    detectors: Sequence[Detector],
    threads: int | None,
) -> Measurement:
    def batch(task: slice) -> Batch:
        windows = trailing_windows(k * np.arange(1, task.stop - task.start + 1), k)
        return Batch(kernel_rows(cut[task]), kernel_rows(secondary(task)), windows)

    return measure(Cells(len(cut), batch, Sliding(k, k)), bank, detectors, threads)
