"""A training window that slides in time, across frames."""

from collections.abc import Sequence

import numpy as np

from pipeline.detection.arguments import (
    kernel_rows,
    whole_number,
)
from pipeline.detection.cells import Cells, Measurement, measure
from pipeline.detection.detector import Detector
from pipeline.detection.routes import Sliding
from pipeline.detection.training.estimators import Estimator
from pipeline.detection.training.trial_survey import measure_trials
from pipeline.detection.training.windows import Batch, trailing_windows
from pipeline.errors import InputError
from pipeline.model.arrays import Array, Complexes, Indices


class HeldSnapshots:
    """Holds the newest `training` secondary snapshots from one call to the next."""

    def __init__(self, training: int) -> None:
        self.training = whole_number("training", training, 1)
        self._held: Complexes | None = None

    @property
    def held(self) -> int:
        """How many snapshots it holds."""
        return 0 if self._held is None else len(self._held)

    @property
    def rows(self) -> Complexes:
        """Those snapshots."""
        return np.empty((0, 0), np.complex128) if self._held is None else self._held

    def copy(self, elements: Sequence[int] | slice = slice(None)) -> "HeldSnapshots":
        """Return a window that holds the same snapshots, or some `elements` of each."""
        other = HeldSnapshots(self.training)
        other._held = None if self._held is None else np.ascontiguousarray(self._held[:, elements])
        return other

    def trials(self, cut: Array, secondary: Array, cells: Indices) -> Array:
        """Return (cells, 1 + K, N): some CUTs of the next call, each followed by the window that it would have."""
        entering, rows = secondary.shape[1], secondary.reshape(-1, secondary.shape[2])
        if self._held is not None and entering < self.training:
            rows = np.concatenate([self._held, rows])
        stops = len(rows) - entering * (len(cut) - 1 - cells)
        return np.concatenate([cut[cells, None], rows[stops[:, None] + np.arange(-self.training, 0)]], axis=1)

    def reset(self) -> None:
        """Empty the window."""
        self._held = None

    def require_size(self, n: int) -> None:
        """Refuse snapshots of another length than those that it holds."""
        if self._held is not None and self._held.shape[1] != n:
            raise InputError(f"cut has N = {n}, but the window holds N = {self._held.shape[1]}; reset the window first")

    def measure(
        self,
        cut: Array,
        secondary: Array,
        bank: Complexes,
        detectors: Sequence[Detector],
        weigh: Estimator | None,
        threads: int | None,
    ) -> Measurement:
        """Test each row of `cut` (B, N) once its J snapshots in `secondary` (B, J, N) have entered the window."""
        cells, entering, n = secondary.shape
        k = self.training
        if not 1 <= entering <= k:
            raise InputError(f"secondary has J = {entering} snapshots per CUT; give from 1 to training = {k}")
        self.require_size(n)
        rows = kernel_rows(secondary)
        if self._held is not None and (entering < k or cells == 0):
            rows = np.concatenate([self._held, rows])
        stops = len(rows) - entering * np.arange(cells)[::-1]

        def batch(task: slice) -> Batch:
            return Batch(kernel_rows(cut[task]), rows, trailing_windows(stops[task], k))

        def gathered(task: slice) -> Complexes:
            """A window that has not filled is all zeros, and so not valid."""
            places = np.maximum(stops[task, None] + np.arange(-k, 0), 0)
            return np.where(stops[task, None, None] >= k, rows[places], 0)

        if weigh is None:
            found = measure(Cells(cells, batch, Sliding(k, entering)), bank, detectors, threads)
        else:
            found = measure_trials(cut, gathered, k, bank, detectors, weigh, threads)
        self._held = rows[-k:].copy()
        return found
