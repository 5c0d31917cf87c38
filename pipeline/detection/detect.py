"""Detection on whole arrays: independent trials, and cubes with a window that slides over range.

Each call takes one `detector` and returns its result, or takes a list and returns a list, for one covariance pass. The
defaults are the robust detector and every usable core. A `threshold`, or a list of them, stands in for that of `pfa`.
The `estimator` of the covariance is sample, normalised, censored, or a function of a Survey.
"""

from collections.abc import Sequence
from typing import TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from pipeline.detection.arguments import (
    cube_lines,
    cut_and_secondary,
    steering_bank,
    whole_number,
)
from pipeline.detection.decision import Decision, DetectionResult, Detectors, Thresholds, listed, require_single_cells
from pipeline.detection.detector import Detector
from pipeline.detection.theory.correction import Weighting
from pipeline.detection.training.estimators import Estimator, estimator_of
from pipeline.detection.training.range_survey import RangeSurvey
from pipeline.detection.training.trial_survey import measure_trials
from pipeline.detection.training.windows import RangeWindow


class Options(TypedDict, total=False):
    """The keywords that every call takes beside `detector`."""

    pfa: float
    threshold: Thresholds
    threads: int | None
    estimator: str | Estimator


class _CubeOptions(Options, total=False):
    training: int | None
    guard: int
    stride: int
    hop: int


@overload
def detect_snapshots(
    cut: ArrayLike, secondary: ArrayLike, steering: ArrayLike, *, detector: Detector | None = ..., **_: Unpack[Options]
) -> DetectionResult: ...
@overload
def detect_snapshots(
    cut: ArrayLike, secondary: ArrayLike, steering: ArrayLike, *, detector: Sequence[Detector], **_: Unpack[Options]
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
) -> DetectionResult | list[DetectionResult]:
    """Test each row of complex `cut` (B, N) against its own complex `secondary` (B, K, N).

    `steering` is (M, N) or (N,), and the statistic (B, M). A list of detectors gives a list of results.
    """
    cut, secondary = cut_and_secondary(cut, secondary)
    cells, k, n = secondary.shape
    bank = steering_bank(steering, n)
    weigh = estimator_of(estimator)
    weighting = weigh and Weighting(weigh, k, None, bank, threads)
    require_single_cells(listed(detector))
    decision = Decision(detector, pfa, threshold, bank, k, "secondary", weighting)
    found = measure_trials(cut, lambda task: secondary[task], k, bank, decision.detectors, weigh, threads)
    return decision.apply(found, (cells,))


@overload
def detect_cube(
    cube: ArrayLike, steering: ArrayLike, *, detector: Detector | None = ..., **_: Unpack[_CubeOptions]
) -> DetectionResult: ...
@overload
def detect_cube(
    cube: ArrayLike, steering: ArrayLike, *, detector: Sequence[Detector], **_: Unpack[_CubeOptions]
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
) -> DetectionResult | list[DetectionResult]:
    """Test every cell of complex `cube` (..., range, N) against its neighbours in range. Leading axes are independent.

    A cell trains on the `training` (by default 2N) nearest cells that lie a multiple of `stride`, and more than `guard`
    cells, away: half on each side, or more on one side at an edge. `steering` is (M, N) or (N,), and the statistic
    (..., range, M). A list of detectors gives a list of results.

    With a `hop` of H, each block of H cells shares one window, which is counted from the block's ends. That is faster,
    and the thresholds stay exact.
    """
    lines, axes = cube_lines(cube)
    cells, n = lines.shape[1:]
    k = 2 * n if training is None else whole_number("training", training, 1)
    guard, stride = whole_number("guard", guard, 0), whole_number("stride", stride, 1)
    bank = steering_bank(steering, n)
    weigh, most = estimator_of(estimator), max(one.traits.cells for one in listed(detector))
    window = RangeWindow(k, guard, stride, hop=whole_number("hop", hop, 1), cut_cells=most)
    window.require_room(cells, n)
    decision = Decision(
        detector,
        pfa,
        threshold,
        bank,
        k,
        weighting=weigh and Weighting(weigh, k, window, bank, threads, window.widened(cells).k),
    )
    return decision.apply(RangeSurvey(lines, window, bank, threads).measure(decision.detectors, weigh), axes)


def warm_up() -> None:
    """Compile the kernel, or load it from Numba's cache, so that the first frame does not wait for that."""
    detect_cube([[1j]] * 2, [1.0], threshold=1, training=1, guard=0, threads=1)
