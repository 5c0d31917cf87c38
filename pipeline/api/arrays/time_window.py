"""Detection with a training window that slides in time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack, overload

from numpy.typing import ArrayLike

from pipeline.api.arrays.decision import Decision, Detectors, Thresholds
from pipeline.api.arrays.detect import Options
from pipeline.api.arrays.inputs import ordered_steering
from pipeline.api.arrays.result import DetectionResult
from pipeline.detection.arguments import cut_and_secondary, steering_bank
from pipeline.detection.detector import Detector
from pipeline.detection.time_window import HeldSnapshots
from pipeline.detection.training.estimators import Estimator
from pipeline.model.ordering import in_snapshot_order


class TimeWindow:
    """Holds the newest secondary snapshots from one call to the next.

    Parameters
    ----------
    training : int
        K, how many it holds.

    Examples
    --------
    >>> noise = np.random.default_rng(0).standard_normal((6, 3, 8)).view(complex)
    >>> window = pipeline.TimeWindow(training=8)
    >>> window.detect(noise[:, 0], noise[:, 1:], np.ones(4)).valid
    array([False, False, False,  True,  True,  True])
    """

    def __init__(self, training: int) -> None:
        self._held = HeldSnapshots(training)

    @property
    def training(self) -> int:
        """K, how many snapshots it holds when it is full."""
        return self._held.training

    @training.setter
    def training(self, count: int) -> None:
        self._held.training = count

    def __repr__(self) -> str:
        return f"<TimeWindow with {self._held.held} of {self.training} snapshots>"

    def reset(self) -> None:
        """Empty the window."""
        self._held.reset()

    @overload
    def detect(
        self,
        cut: ArrayLike,
        secondary: ArrayLike,
        steering: ArrayLike,
        *,
        detector: Detector | str | None = ...,
        **_: Unpack[Options],
    ) -> DetectionResult: ...
    @overload
    def detect(
        self,
        cut: ArrayLike,
        secondary: ArrayLike,
        steering: ArrayLike,
        *,
        detector: Sequence[Detector] | list[str] | list[Detector | str],
        **_: Unpack[Options],
    ) -> list[DetectionResult]: ...
    def detect(
        self,
        cut: ArrayLike,
        secondary: ArrayLike,
        steering: ArrayLike,
        *,
        detector: Detectors = None,
        pfa: float = 1e-4,
        threshold: Thresholds = None,
        threads: int | None = None,
        estimator: str | Estimator = "sample",
        alarms_per_frame: float | None = None,
        structure: str = "none",
    ) -> DetectionResult | list[DetectionResult]:
        """Test each cell once its own snapshots have entered the window.

        The keywords are those of `detect_snapshots`. A refused call leaves the window as it was.

        Parameters
        ----------
        cut : complex array (B, N)
            The cells under test, in the order of time.
        secondary : complex array (B, J, N)
            The snapshots that come with each, where J is from 1 to K.
        steering : array (M, N) or (N,)
            The steering vectors.

        Returns
        -------
        DetectionResult
            With a statistic (B, M). Cells that come before the window has filled are not valid.
        """
        cut, secondary = cut_and_secondary(*in_snapshot_order(cut, secondary))
        self._held.require_size(cut.shape[1])
        k, (vectors, _, places) = self.training, ordered_steering(steering)
        bank = steering_bank(vectors, cut.shape[1])
        decision = Decision(detector, threshold, pfa, alarms_per_frame, estimator, threads, structure)
        decision.settle(len(cut), bank, k, "training")
        found = self._held.measure(cut, secondary, bank, decision.detectors, decision.estimator, threads)
        return decision.apply(found, (len(cut),), (), places)
