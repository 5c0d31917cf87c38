"""Test cells against their windows: share the kernel's work among threads, and apply the detectors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipeline.detection.detector import Detector, Forms
from pipeline.detection.threads import in_threads
from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats, Indices

# Two milliseconds or so, in the units of _tasks: long against Python's share, and short against a large frame.
_TASK_WORK = 1.6e7
_MOST_FACTOR_SAMPLES = 1 << 20
_RESCALED_TESTS = 1 << 16


class Batch(NamedTuple):
    """Some cells: `cut` (B, N), their `windows` (B, 4) of `rows` (R, N), and their `places` in the results."""

    cut: Complexes
    rows: Complexes
    windows: Indices
    places: Indices | slice


@dataclass(frozen=True)
class Measurement:
    """m (B, M), q (B,), and each detector's statistic (B, M). All are NaN for a cell that is not valid."""

    m: Floats
    q: Floats
    statistics: list[Floats]


def untested(cells: int, vectors: int, detectors: int) -> Measurement:
    """Return the measurement of cells that are all not valid."""
    blank = np.full((cells, vectors), np.nan)
    return Measurement(blank, np.full(cells, np.nan), [blank] * detectors)


def _tasks(cells: int, n: int, vectors: int, k: int, needs_factors: bool) -> list[slice]:
    """Cut the cells at places that do not depend on the threads, so that sums round alike for any number of them."""
    wanted = cells * (n**2 * (n / 3 + vectors + 8) + 40 * vectors + 200) / _TASK_WORK
    # Threads wait for each other's Python between tasks, so a large call gets longer ones.
    wanted = min(wanted, max(8, wanted / 8))
    # A task should fill the lanes with blocks of K / 2 cells: several times, where sliding is much of the work.
    most = cells // (k * (8 if n < 32 else 2))
    count = max(min(2 ** math.ceil(math.log2(max(wanted, 1))), most - most % 2), 1)
    if needs_factors:
        count = max(count, math.ceil(cells * n**2 / _MOST_FACTOR_SAMPLES))
    return [slice(*ends) for ends in pairwise(cells * i // count for i in range(count + 1)) if ends[0] < ends[1]]


def _evaluate(detector: Detector, forms: Forms) -> Floats:
    """Hold a user's class to what the built-in detectors do by themselves."""
    statistic = np.asarray(detector.evaluate(forms))
    if statistic.shape != forms.m.shape or statistic.dtype.kind not in "fiu":
        raise InputError(
            f"detector {detector.name} returned {statistic.dtype} of shape {statistic.shape}; its evaluate method "
            f"must return a real value for each cell and steering vector, {forms.m.shape}"
        )
    return statistic if detector.exact else np.where(np.isnan(forms.q)[:, None], np.nan, statistic)


def measure(
    cells: int,
    batch: Callable[[slice], Batch],
    bank: Complexes,
    detectors: Sequence[Detector],
    k: int,
    threads: int | None,
) -> Measurement:
    """Test so many `cells`, which `batch` supplies a stretch at a time, against `bank` (M, N)."""
    from pipeline.detection.kernels.forms import quadratic_forms

    vectors, n = bank.shape
    whole = Measurement(np.empty((cells, vectors)), np.empty(cells), [np.empty((cells, vectors)) for _ in detectors])
    needs_factors = any(detector.needs_factors for detector in detectors)
    loading = detectors[0].loading if detectors else 0.0

    def run(task: slice) -> None:
        cut, rows, windows, places = batch(task)
        m, q = whole.m[task], whole.q[task]
        if not isinstance(places, slice):
            m, q = np.empty_like(m), np.empty_like(q)
        factors = np.empty((len(q) * needs_factors, n + 1, n), np.complex128)
        quadratic_forms(cut, rows, windows, bank, loading, m, q, factors)
        whole.m[places], whole.q[places] = m, q
        for detector, statistic in zip(detectors, whole.statistics, strict=True):
            statistic[places] = _evaluate(detector, Forms(m, q, factors, bank, k))

    list(in_threads(run, _tasks(cells, n, vectors, k, needs_factors), threads))
    return whole


def rescaled(
    found: Measurement, scale: Floats, bank: Complexes, detectors: Sequence[Detector], k: int, threads: int | None
) -> Measurement:
    """Divide the m and q that were `found` by each cell's `scale`, in place, and apply detectors of those two alone."""
    whole = Measurement(found.m, found.q, [np.empty_like(found.m) for _ in detectors])
    no_factors = np.empty((0, 0, 0), np.complex128)

    def run(task: slice) -> None:
        m, q = whole.m[task], whole.q[task]
        m /= scale[task, None]
        q /= scale[task]
        for detector, statistic in zip(detectors, whole.statistics, strict=True):
            statistic[task] = _evaluate(detector, Forms(m, q, no_factors, bank, k))

    step = max(_RESCALED_TESTS // len(bank), 1)
    list(in_threads(run, [slice(first, first + step) for first in range(0, len(scale), step)], threads))
    return whole
