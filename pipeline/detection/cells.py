"""Test cells against their windows: share the kernel's work among threads, and apply the detector."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.detection.arguments import whole_number
from pipeline.detection.detectors import Detector, make_detector
from pipeline.errors import InputError

# Tasks are cut at the same cells for any number of threads, so the sums round alike and the result is the same.
_TASK_CELLS = 1024


@dataclass(frozen=True, eq=False)
class DetectionResult:
    """The outcome of testing cells (...) against M steering vectors.

    `statistic`, `detected` and `m` are (..., M); `valid` and `q` are (...). A cell that could not be tested is not
    valid: its statistic, m and q are NaN, and it is not detected.
    """

    statistic: NDArray[np.float64]
    threshold: float
    detected: NDArray[np.bool_]
    valid: NDArray[np.bool_]
    m: NDArray[np.float64]
    q: NDArray[np.float64]


def _thread_count(threads: int | None) -> int:
    if threads is not None:
        return whole_number("threads", threads, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def measure(
    cut: NDArray[np.complex128],
    rows: NDArray[np.complex128],
    windows: NDArray[np.int64],
    bank: NDArray[np.complex128],
    threads: int | None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return m (B, M) and q (B,) for `cut` (B, N) and `bank` (M, N), training on `windows` (B, 4) of `rows` (R, N)."""
    tasks = [slice(first, first + _TASK_CELLS) for first in range(0, len(cut), _TASK_CELLS)]
    workers = min(_thread_count(threads), len(tasks))
    from pipeline.detection.kernel import quadratic_forms

    m, q = np.empty((len(cut), len(bank))), np.empty(len(cut))

    def run(task: slice) -> None:
        quadratic_forms(cut[task], rows, windows[task], bank, m[task], q[task])

    if workers > 1:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(run, tasks))
    else:
        for task in tasks:
            run(task)
    return m, q


@dataclass(frozen=True)
class Decision:
    """A detector with its threshold for one Pfa, N and K."""

    detector: Detector
    threshold: float
    n: int
    k: int

    @classmethod
    def design(cls, detector: Detector | None, pfa: float, n: int, k: int) -> "Decision":
        """Find the threshold for `detector`, or for the robust detector if that is None."""
        if detector is None:
            detector = make_detector()
        if not isinstance(detector, Detector):
            raise InputError(f"detector is {detector!r}; give the result of make_detector, or None for robust")
        return cls(detector, detector.threshold(pfa, n, k), n, k)

    def apply(self, m: NDArray[np.float64], q: NDArray[np.float64]) -> DetectionResult:
        """Decide each cell from `m` (..., M) and `q` (...), which pass into the result."""
        valid = np.isfinite(q) & np.isfinite(m).all(axis=-1)
        m[~valid] = q[~valid] = np.nan
        statistic = self.detector.statistic(m, q[..., None], self.n, self.k)
        return DetectionResult(statistic, self.threshold, statistic > self.threshold, valid, m, q)
