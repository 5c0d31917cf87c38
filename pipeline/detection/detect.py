"""Detection on whole arrays: independent trials, and cubes with a window that slides over range.

Each call takes one `detector` and returns its result, or takes a list and returns a list, for one covariance pass. The
defaults are the robust detector and every usable core. A `threshold`, or a list of them, stands in for that of `pfa`.
"""

from collections.abc import Sequence
from typing import TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.arguments import (
    complex_samples,
    cut_and_secondary,
    require_enough_training,
    steering_bank,
    whole_number,
)
from pipeline.detection.cells import measure
from pipeline.detection.decision import Decision, DetectionResult, Detectors, Thresholds
from pipeline.detection.detector import Detector, Floats
from pipeline.detection.windows import range_windows, trailing_windows
from pipeline.errors import InputError


class Options(TypedDict, total=False):
    """The keywords that every call takes beside `detector`."""

    pfa: float
    threshold: Thresholds
    threads: int | None


class _CubeOptions(Options, total=False):
    training: int | None
    guard: int
    stride: int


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
) -> DetectionResult | list[DetectionResult]:
    """Test each row of complex `cut` (B, N) against its own complex `secondary` (B, K, N).

    `steering` is (M, N) or (N,), and the statistic (B, M). A list of detectors gives a list of results.
    """
    cut, secondary = cut_and_secondary(cut, secondary)
    cells, k, n = secondary.shape
    require_enough_training("secondary", k, n)
    bank = steering_bank(steering, n)
    decision = Decision(detector, pfa, threshold, bank, k)
    windows = trailing_windows(k * np.arange(1, cells + 1), k)
    return decision.apply(measure(cut, secondary.reshape(-1, n), windows, bank, decision.detectors, k, threads))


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
    threads: int | None = None,
) -> DetectionResult | list[DetectionResult]:
    """Test every cell of complex `cube` (..., range, N) against its neighbours in range. Leading axes are independent.

    A cell trains on the `training` (by default 2N) nearest cells that lie a multiple of `stride`, and more than `guard`
    cells, away: half on each side, or more on one side at an edge. `steering` is (M, N) or (N,), and the statistic
    (..., range, M). A list of detectors gives a list of results.
    """
    cube = complex_samples("cube", cube)
    if cube.ndim < 2 or cube.shape[-1] == 0:
        raise InputError(f"cube has shape {cube.shape}; give (..., range, N) with N >= 1")
    axes, (cells, n) = cube.shape[:-1], cube.shape[-2:]
    k = 2 * n if training is None else whole_number("training", training, 1)
    require_enough_training("training", k, n)
    guard, stride = whole_number("guard", guard, 0), whole_number("stride", stride, 1)
    bank = steering_bank(steering, n)
    order, windows = range_windows(cells, k, guard, stride)
    decision = Decision(detector, pfa, threshold, bank, k)

    def arrange(values: Floats) -> Floats:
        values = values.reshape(*axes, *values.shape[1:])
        return values.take(np.argsort(order), axis=len(axes) - 1) if stride > 1 else values

    rows = (cube.take(order, axis=-2) if stride > 1 else cube).reshape(-1, n)
    windows = (np.arange(0, len(rows), cells)[:, None, None] + windows).reshape(-1, 4)
    return decision.apply(measure(rows, rows, windows, bank, decision.detectors, k, threads), arrange)


def warm_up() -> None:
    """Compile the kernel, or load it from Numba's cache, so that the first frame does not wait for that."""
    detect_snapshots([[1j]], [[[1j]]], [1.0], threads=1)
