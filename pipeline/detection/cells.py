"""Test cells against their windows: share the kernel's work among threads, and apply the detectors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from pipeline.detection.beams import beam_forms
from pipeline.detection.detector import Detector, Forms, Snapshots
from pipeline.detection.detectors.persymmetric import mirrored_one
from pipeline.detection.routes import Route, Sliding, choose_route
from pipeline.detection.symmetry import RealRoute, real_route
from pipeline.detection.threads import all_in_threads
from pipeline.detection.training.windows import Batch
from pipeline.errors import InputError
from pipeline.model.arrays import Array, Complexes, Floats, Indices

# A millisecond or so, in a Route's units: long against Python's share, and short against a large frame.
_TASK_COST = 3e6
# The results of a task should stay in the processor's cache until they are used.
_TASK_TESTS = 1 << 17
_MOST_FACTOR_SAMPLES = 1 << 20
_NO_FACTORS = np.empty((0, 0, 0), np.complex128)

Outcome = TypeVar("Outcome")


class Pooled(NamedTuple):
    """The pooled window's `covariances` (C, N, N), and the one `of_cell` (line, range).

    `reflectors` (line, range) marks the cells that its test at rest shows to be in a fixed reflector's lobe.
    """

    covariances: Complexes
    of_cell: Indices
    reflectors: Array


@dataclass(frozen=True)
class Measurement:
    """m (B, M), q (B,), and each detector's statistic (B, M). All are NaN for a cell that is not valid."""

    m: Floats
    q: Floats
    statistics: list[Floats]
    pooled: Pooled | None = None


class Screening(NamedTuple):
    """Each cell's `q` (B,) and its largest m, the `top` (B,). `m_of` gives all of m (cells, M) for ascending cells.

    That is enough for detectors whose statistic grows with m. For detections alone, a bound on the top will do.
    """

    q: Floats
    top: Floats
    m_of: Callable[[Indices], Floats]

    @classmethod
    def of(cls, found: Measurement) -> "Screening":
        """Return that of cells whose every m is known."""
        from pipeline.detection.kernels.reductions import largest

        return cls(found.q, largest(found.m), found.m.__getitem__)


class Cells(NamedTuple):
    """So many cells, which `batch` supplies a stretch at a time. Their blocks begin afresh at each `line` of cells.

    A cube's also have `groups`, the windows for several cells under test.
    """

    total: int
    batch: Callable[[slice], Batch]
    sliding: Sliding
    line: int = 1
    groups: Callable[[slice, int], tuple[Batch, Indices]] | None = None


def shared_loading(detectors: Sequence[Detector]) -> float:
    """Return the loading of the pass that makes m and q. Those with a pass of their own count only if all have one."""
    sharing = [detector for detector in detectors if not detector.traits.own_pass]
    return max((detector.loading for detector in sharing or detectors if detector.traits.adapts), default=0.0)


def adaptive(detectors: Sequence[Detector]) -> bool:
    """Return whether to make that pass at all."""
    return not detectors or any(detector.traits.adapts for detector in detectors)


def is_plain(detectors: Sequence[Detector]) -> bool:
    """Return whether that pass is made with the sample covariance as it is."""
    return adaptive(detectors) and not shared_loading(detectors) and not mirrored_one(detectors)


def untested(cells: int, vectors: int, detectors: int) -> Measurement:
    """Return the measurement of cells that are all not valid."""
    blank = np.full((cells, vectors), np.nan)
    return Measurement(blank, np.full(cells, np.nan), [blank] * detectors)


def _tasks(cells: Cells, n: int, vectors: int, cost: float, needs_factors: bool) -> list[slice]:
    """Cut the cells at places that do not depend on the threads, so that sums round alike for any number of them."""
    total, (k, turnover, hop) = cells.total, cells.sliding
    wanted = total * (cost + 30 * vectors + 200) / _TASK_COST
    # Threads wait for each other's Python between tasks, so a large call gets longer ones.
    wanted = max(min(wanted, max(8, wanted / 8)), total * vectors / _TASK_TESTS, 1)
    # A task should fill the lanes with blocks of windows: several times, where sliding is much of the work.
    most = total // (max(k // turnover, 1) * hop * (16 if n < 32 else 4))
    count = max(min(2 ** math.ceil(math.log2(wanted)), most - most % 2), 1)
    if needs_factors:
        count = max(count, math.ceil(total * n**2 / _MOST_FACTOR_SAMPLES))
    unit = cells.line if 2 * count * cells.line <= total else hop
    ends = (end - end % cells.line % unit for end in (total * i // count for i in range(count + 1)))
    return [slice(start, stop) for start, stop in pairwise(ends) if start < stop]


def _evaluate(detector: Detector, forms: Forms) -> Floats:
    """Hold a user's class to what the built-in detectors do by themselves."""
    statistic = np.asarray(detector.evaluate(forms))
    if statistic.shape != forms.m.shape or statistic.dtype.kind not in "fiu":
        raise InputError(
            f"detector {detector.name} returned {statistic.dtype} of shape {statistic.shape}; its evaluate method "
            f"must return a real value for each cell and steering vector, {forms.m.shape}"
        )
    if not detector.traits.of_m_and_q and (invalid := np.isnan(forms.q)).any():
        statistic = np.where(invalid[:, None], np.nan, statistic)
    return statistic.astype(np.float64, "C", copy=not statistic.flags.writeable)


def _route_for(bank: Complexes, sliding: Sliding, detectors: Sequence[Detector], factors: bool) -> Route | RealRoute:
    if mirrored := mirrored_one(detectors):
        return real_route(bank, mirrored.basis, min(2 * sliding.turnover, sliding.k), sliding.hop)
    return choose_route(bank, sliding, shared_loading(detectors), factors)


def in_pieces(
    cells: Cells,
    bank: Complexes,
    detectors: Sequence[Detector],
    threads: int | None,
    use: Callable[[slice, Measurement], Outcome],
    into: Measurement | None = None,
) -> list[Outcome]:
    """Test the cells against `bank` (M, N), and `use` each stretch's measurement. Its m and q may be part of `into`."""
    vectors, n = bank.shape
    needs_factors = any(detector.needs_factors for detector in detectors)
    route, adapts = _route_for(bank, cells.sliding, detectors, needs_factors), adaptive(detectors)

    def run(task: slice) -> Outcome:
        count = task.stop - task.start
        m, q = (into.m[task], into.q[task]) if into else (np.empty((count, vectors)), np.empty(count))
        factors = np.empty((count if needs_factors else 0, n + 1, n), np.complex128)
        batch = cells.batch(task)
        if adapts:
            route.run(batch, m, q, factors)
        else:
            beam_forms(batch, bank, m, q)
        forms = Forms(
            m, q, factors, bank, cells.sliding.k, Snapshots(batch, cells.groups and partial(cells.groups, task), adapts)
        )
        return use(task, Measurement(m, q, [_evaluate(detector, forms) for detector in detectors]))

    return all_in_threads(run, _tasks(cells, n, vectors, route.cost, needs_factors), threads)


def screened_by_q(
    cells: Cells, bank: Complexes, threads: int | None, use: Callable[[slice, Screening], Outcome]
) -> list[Outcome]:
    """Find only q, which bounds m, and `use` each stretch's Screening. Each cell must have a window of its own.

    The few cells that are asked for then have their windows summed afresh, and meet the `bank`.
    """
    (vectors, n), k = bank.shape, cells.sliding.k
    route, afresh = choose_route(bank[:1], cells.sliding), choose_route(bank, Sliding(k, k))

    def run(task: slice) -> Outcome:
        (cut, rows, windows), q = cells.batch(task), np.empty(task.stop - task.start)
        route.run(Batch(cut, rows, windows), np.empty((len(q), 1)), q, _NO_FACTORS)

        def m_of(chosen: Indices) -> Floats:
            of_cell, m = np.empty(len(q), np.int64), np.empty((len(chosen), vectors))
            of_cell[windows[:, 4]] = np.arange(len(q))
            own = windows[of_cell[chosen]]
            own[:, 4:] = np.arange(len(chosen))[:, None] + np.arange(2)
            afresh.run(Batch(cut[chosen], rows, own), m, np.empty(len(chosen)), _NO_FACTORS)
            return np.minimum(m, q[chosen, None], out=m)

        return use(task, Screening(q, q, m_of))

    return all_in_threads(run, _tasks(cells, n, 1, route.cost, False), threads)


def measure(cells: Cells, bank: Complexes, detectors: Sequence[Detector], threads: int | None) -> Measurement:
    """Test the cells against `bank` (M, N), and keep every result."""
    shape = cells.total, len(bank)
    whole = Measurement(np.empty(shape), np.empty(shape[0]), [np.empty(shape) for _ in detectors])

    def keep(task: slice, piece: Measurement) -> None:
        for statistic, part in zip(whole.statistics, piece.statistics, strict=True):
            statistic[task] = part

    in_pieces(cells, bank, detectors, threads, keep, whole)
    return whole


def applied(
    m: Floats, q: Floats, bank: Complexes, detectors: Sequence[Detector], k: int, threads: int | None
) -> Measurement:
    """Apply detectors of m and q alone."""
    if m.size <= _TASK_TESTS:
        return Measurement(m, q, [_evaluate(detector, Forms(m, q, _NO_FACTORS, bank, k)) for detector in detectors])
    whole = Measurement(m, q, [np.empty_like(m) for _ in detectors])

    def run(task: slice) -> None:
        for detector, statistic in zip(detectors, whole.statistics, strict=True):
            statistic[task] = _evaluate(detector, Forms(m[task], q[task], _NO_FACTORS, bank, k))

    step = max(_TASK_TESTS // m.shape[1], 1)
    all_in_threads(run, [slice(first, first + step) for first in range(0, len(q), step)], threads)
    return whole
