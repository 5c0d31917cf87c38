"""Test cells against their windows: share the kernel's work among threads, and apply the detectors."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from pipeline.detection.arguments import whole_number
from pipeline.detection.detector import Complexes, Detector, Floats, Forms

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Tasks are cut at the same cells for any number of threads, so the sums round alike and the result is the same.
_TASK_CELLS = 1024


def in_threads(work: Callable[[Task], Outcome], tasks: Sequence[Task], threads: int | None) -> Iterable[Outcome]:
    """Yield the outcome of each task, in order. The default is a thread for each usable core."""
    if threads is None:
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(whole_number("threads", threads, 1), len(tasks))
    if workers <= 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(work, tasks)
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Measurement:
    """m (B, M), q (B,), and each detector's statistic (B, M). All are NaN for a cell that is not valid."""

    m: Floats
    q: Floats
    statistics: list[Floats]


def measure(
    cut: Complexes,
    rows: Complexes,
    windows: NDArray[np.int64],
    bank: Complexes,
    detectors: Sequence[Detector],
    k: int,
    threads: int | None,
) -> Measurement:
    """Test `cut` (B, N) against `bank` (M, N), training on `windows` (B, 4) of `rows` (R, N)."""
    from pipeline.detection.kernel import quadratic_forms

    cells, n = cut.shape
    m, q = np.empty((cells, len(bank))), np.empty(cells)
    statistics = [np.empty_like(m) for _ in detectors]
    needs_factors = any(detector.needs_factors for detector in detectors)

    def run(task: slice) -> None:
        factors = np.empty((len(q[task]) * needs_factors, n + 1, n), np.complex128)
        quadratic_forms(cut[task], rows, windows[task], bank, m[task], q[task], factors)
        invalid = ~(np.isfinite(q[task]) & np.isfinite(m[task]).all(axis=-1))
        m[task][invalid] = q[task][invalid] = np.nan
        for detector, statistic in zip(detectors, statistics, strict=True):
            statistic[task] = detector.evaluate(Forms(m[task], q[task], factors, bank, k))

    list(in_threads(run, [slice(first, first + _TASK_CELLS) for first in range(0, cells, _TASK_CELLS)], threads))
    return Measurement(m, q, statistics)
