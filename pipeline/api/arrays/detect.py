"""Detection on whole arrays: independent trials, and cubes with a window that slides over range."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from pipeline.api.arrays.decision import Decision, Detectors, Thresholds
from pipeline.api.arrays.inputs import ordered_cube, ordered_steering
from pipeline.api.arrays.result import DetectionResult
from pipeline.detection.arguments import (
    cube_lines,
    cut_and_secondary,
    steering_bank,
    whole_number,
)
from pipeline.detection.detector import Detector
from pipeline.detection.training.estimators import Estimator
from pipeline.detection.training.range_survey import RangeSurvey
from pipeline.detection.training.trial_survey import measure_trials
from pipeline.detection.training.windows import RangeWindow
from pipeline.model.ordering import in_snapshot_order


class Options(TypedDict, total=False):
    """The keywords that every call takes beside `detector`."""

    pfa: float
    threshold: Thresholds
    threads: int | None
    estimator: str | Estimator
    alarms_per_frame: float | None
    structure: str


class _CubeOptions(Options, total=False):
    training: int | None
    guard: int
    stride: int
    hop: int


@overload
def detect_snapshots(
    cut: ArrayLike,
    secondary: ArrayLike,
    steering: ArrayLike,
    *,
    detector: Detector | str | None = ...,
    **_: Unpack[Options],
) -> DetectionResult: ...
@overload
def detect_snapshots(
    cut: ArrayLike,
    secondary: ArrayLike,
    steering: ArrayLike,
    *,
    detector: Sequence[Detector] | list[str] | list[Detector | str],
    **_: Unpack[Options],
) -> list[DetectionResult]: ...
def detect_snapshots(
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
    """Test each cell against its own secondary snapshots.

    Parameters
    ----------
    cut : complex array (B, N)
        The cells under test.
    secondary : complex array (B, K, N)
        K training snapshots for each of them.
    steering : array (M, N) or (N,)
        The steering vectors.
    detector : str, Detector, or a list of them, default "robust"
        A name may have parameters, as in "robust:epsilon=0.2". Several detectors share one covariance pass.
    pfa : float
        The probability of false alarm of one test, which is one cell and one steering vector.
    threshold : float, or a list with one for each detector, optional
        A threshold to use in place of the one for `pfa`.
    threads : int, optional
        By default one for each core. The result does not depend on it.
    estimator : str or function
        The covariance estimator: "sample", "normalised", "censored", a plug-in's name, or a function of a `Survey`.
    alarms_per_frame : float, optional
        The false alarms to expect in this call, in place of `pfa`.
    structure : str
        "persymmetric" if a snapshot's conjugate, reversed, is as likely as the snapshot, as with evenly spaced pulses.
        Each training snapshot then counts twice, K may be as low as N / 2, and the thresholds stay exact.

    Returns
    -------
    DetectionResult
        With a statistic (B, M). Several detectors give a list of results.

    Examples
    --------
    >>> noise = np.random.default_rng(0).standard_normal((3, 33, 16)).view(complex)
    >>> steering = pipeline.steering_vectors(0.1, 8)
    >>> cut = noise[:, 0] + np.outer([0, 5, 0], steering)
    >>> pipeline.detect_snapshots(cut, noise[:, 1:], steering).detected[:, 0]
    array([False,  True, False])
    """
    cut, secondary = cut_and_secondary(*in_snapshot_order(cut, secondary))
    (cells, k, n), (vectors, _, places) = secondary.shape, ordered_steering(steering)
    bank, decision = (
        steering_bank(vectors, n),
        Decision(detector, threshold, pfa, alarms_per_frame, estimator, threads, structure),
    )
    decision.settle(cells, bank, k, "secondary")
    found = measure_trials(cut, lambda task: secondary[task], k, bank, decision.detectors, decision.estimator, threads)
    return decision.apply(found, (cells,), (), places)


@overload
def detect_cube(
    cube: ArrayLike, steering: ArrayLike, *, detector: Detector | str | None = ..., **_: Unpack[_CubeOptions]
) -> DetectionResult: ...
@overload
def detect_cube(
    cube: ArrayLike,
    steering: ArrayLike,
    *,
    detector: Sequence[Detector] | list[str] | list[Detector | str],
    **_: Unpack[_CubeOptions],
) -> list[DetectionResult]: ...
def detect_cube(
    cube: ArrayLike,
    steering: ArrayLike,
    *,
    detector: Detectors = None,
    pfa: float = 1e-4,
    threshold: Thresholds = None,
    training: int | None = None,
    guard: int = 2,
    stride: int = 1,
    hop: int = 1,
    threads: int | None = None,
    estimator: str | Estimator = "sample",
    alarms_per_frame: float | None = None,
    structure: str = "none",
) -> DetectionResult | list[DetectionResult]:
    """Test every cell of a cube against its neighbours in range.

    Parameters
    ----------
    cube : complex array (..., range, N)
        Leading axes are processed separately. An xarray may have its dimensions in any order: one is `range`, and the
        snapshot is the `pulse` or `channel` dimension, or both, that has the steering vectors' length.
    steering : array (M, N) or (N,)
        The steering vectors.
    training : int, default 2N
        K, the training cells. Half lie on each side of the cell under test, or more on one side at an edge.
    guard : int
        The cells that are left out on each side of the cell under test.
    stride : int
        The range cells from one training cell to the next. Raise it if range is oversampled: see `choose_stride`.
    hop : int
        So many cells share one window, which is faster. The thresholds stay exact.
    detector : str, Detector, or a list of them, default "robust"
        A name may have parameters, as in "robust:epsilon=0.2". Several detectors share one covariance pass.
    pfa : float
        The probability of false alarm of one test, which is one cell and one steering vector.
    threshold : float, or a list with one for each detector, optional
        A threshold to use in place of the one for `pfa`.
    threads : int, optional
        By default one for each core. The result does not depend on it.
    estimator : str or function
        The covariance estimator: "sample", "normalised", "censored", a plug-in's name, or a function of a `Survey`.
    alarms_per_frame : float, optional
        The false alarms to expect in this call, in place of `pfa`.
    structure : str
        "persymmetric" if a snapshot's conjugate, reversed, is as likely as the snapshot, as with evenly spaced pulses.
        Each training snapshot then counts twice, K may be as low as N / 2, and the thresholds stay exact.

    Returns
    -------
    DetectionResult
        With a statistic (..., range, M). Several detectors give a list of results.

    Examples
    --------
    >>> cube = np.random.default_rng(0).standard_normal((500, 32)).view(complex)
    >>> steering = pipeline.steering_vectors(0.08, 16)
    >>> cube[123] += 4 * steering
    >>> result = pipeline.detect_cube(cube, steering, detector="kelly", pfa=1e-6)
    >>> np.flatnonzero(result.detected)
    array([123])
    """
    given = ordered_cube(cube, steering)
    decision = Decision(detector, threshold, pfa, alarms_per_frame, estimator, threads, structure)
    lines, shape = cube_lines(given.cube)
    cells, n = lines.shape[1:]
    k = 2 * n if training is None else whole_number("training", training, 1)
    guard, stride = whole_number("guard", guard, 0), whole_number("stride", stride, 1)
    bank = steering_bank(given.steering, n)
    most = max(detector.traits.cells for detector in decision.detectors)
    window = RangeWindow(k, guard, stride, hop=whole_number("hop", hop, 1), cut_cells=most)
    window.require_room(cells, n)
    decision.settle(len(lines) * cells, bank, k, "training", window, cells)
    found = RangeSurvey(lines, window, bank, threads).measure(decision.detectors, decision.estimator)
    return decision.apply(found, shape, given.axes, given.coordinates)
