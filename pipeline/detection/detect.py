"""Detection on whole arrays: independent trials, and cubes with a window that slides over range."""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.detection.arguments import (
    complex_samples,
    cut_and_secondary,
    require_enough_training,
    steering_bank,
    whole_number,
)
from pipeline.detection.cells import Decision, DetectionResult, measure
from pipeline.detection.detectors import Detector
from pipeline.detection.windows import range_windows, trailing_windows
from pipeline.errors import InputError

__all__ = ["DetectionResult", "detect_cube", "detect_snapshots", "warm_up"]


def detect_snapshots(
    cut: ArrayLike,
    secondary: ArrayLike,
    steering: ArrayLike,
    *,
    detector: Detector | None = None,
    pfa: float = 1e-4,
    threads: int | None = None,
) -> DetectionResult:
    """Test each row of complex `cut` (B, N) against its own complex `secondary` (B, K, N).

    `steering` is (M, N) or (N,), and the statistic (B, M). The defaults are the robust detector and every usable core.
    """
    cut, secondary = cut_and_secondary(cut, secondary)
    cells, k, n = secondary.shape
    require_enough_training("secondary", k, n)
    bank = steering_bank(steering, n)
    decision = Decision.design(detector, pfa, n, k)
    windows = trailing_windows(k * np.arange(1, cells + 1), k)
    return decision.apply(*measure(cut, secondary.reshape(-1, n), windows, bank, threads))


def detect_cube(
    cube: ArrayLike,
    steering: ArrayLike,
    *,
    detector: Detector | None = None,
    pfa: float = 1e-4,
    training: int | None = None,
    guard: int = 2,
    stride: int = 1,
    threads: int | None = None,
) -> DetectionResult:
    """Test every cell of complex `cube` (..., range, N) against its neighbours in range. Leading axes are independent.

    A cell trains on the `training` (by default 2N) nearest cells that lie a multiple of `stride`, and more than `guard`
    cells, away: half on each side, or more on one side at an edge. `steering` is (M, N) or (N,), and the statistic
    (..., range, M). The defaults are the robust detector and every usable core.
    """
    cube = complex_samples("cube", cube)
    if cube.ndim < 2 or cube.shape[-1] == 0:
        raise InputError(f"cube has shape {cube.shape}; give (..., range, N) with N >= 1")
    cells, n = cube.shape[-2:]
    k = 2 * n if training is None else whole_number("training", training, 1)
    require_enough_training("training", k, n)
    guard, stride = whole_number("guard", guard, 0), whole_number("stride", stride, 1)
    bank = steering_bank(steering, n)
    order, windows = range_windows(cells, k, guard, stride)
    decision = Decision.design(detector, pfa, n, k)

    rows = (cube.take(order, axis=-2) if stride > 1 else cube).reshape(-1, n)
    windows = (np.arange(0, len(rows), cells)[:, None, None] + windows).reshape(-1, 4)
    m, q = measure(rows, rows, windows, bank, threads)
    m, q = m.reshape(*cube.shape[:-1], len(bank)), q.reshape(cube.shape[:-1])
    if stride > 1:
        restore = np.argsort(order)
        m, q = m.take(restore, axis=-2), q.take(restore, axis=-1)
    return decision.apply(m, q)


def warm_up() -> None:
    """Compile the kernel, or load it from Numba's cache, so that the first frame does not wait for that."""
    detect_snapshots([[1j]], [[[1j]]], [1.0], threads=1)
