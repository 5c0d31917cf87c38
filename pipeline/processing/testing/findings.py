"""What a result keeps of the tests. Each stretch of cells is reduced to that as soon as it has been tested."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from pipeline.detection.cells import Measurement, Screening, applied
from pipeline.detection.detectors.classical import Energy
from pipeline.detection.kernels.reductions import count_bins, crossings, loss_factors
from pipeline.model.arrays import Floats, Indices
from pipeline.model.sampling import sampling_step
from pipeline.model.tables import HISTOGRAM_BINS
from pipeline.processing.planning.setup import Setup
from pipeline.processing.thresholds.returns import Returns
from pipeline.processing.thresholds.zones import count_zones

# One test of each cell is counted by its loss factor, but only so many cells of a large frame.
_LOSS_CELLS = 4096
# Cells are screened by their q if the bank is this large, and if noise lets at most this share of them pass.
_LEAST_BANK, _MOST_PASSING = 32, 0.15


class Found(NamedTuple):
    """One detector's tests above its threshold, by their ascending flat `places` in (line, range, steering).

    `stored` are the statistics for the run file: each cell's largest, or (cells, M).
    """

    places: Indices
    statistic: Floats
    m: Floats
    stored: Floats


class Findings(NamedTuple):
    """Some cells' `q`, what each detector `found`, and sums over their tests. Only zoned plans have `tails`.

    Each detector's `counted` tests (detector, bin) stand for themselves, and its `sampled` ones for all the others.
    The `loss_sum` is over so many `loss_tests`.
    """

    q: Floats
    found: list[Found]
    counted: Indices
    sampled: Indices
    loss_sum: float
    loss_tests: int
    loss_deciles: Indices
    tails: Indices | int

    @property
    def loss_factor(self) -> float:
        """The mean one."""
        return self.loss_sum / self.loss_tests if self.loss_tests else math.nan

    def histogram(self, tests: int) -> Indices:
        """Return each detector's, for so many valid `tests` in all."""
        if not self.sampled.any():
            return self.counted
        shares = np.cumsum(self.sampled, axis=1) / np.maximum(self.sampled.sum(axis=1, keepdims=True), 1)
        rest = np.rint(shares * (tests - self.counted.sum(axis=1, keepdims=True))).astype(np.int64)
        return np.asarray(self.counted + np.diff(rest, axis=1, prepend=0))


def step_of(setup: Setup, axes: tuple[int, ...]) -> int:
    """Return the distance between the cells that are tallied, in a frame whose cells have the shape `axes`."""
    return sampling_step(math.prod(axes), setup.plan.vectors) if setup.grows_with_m else 1


def may_screen(setup: Setup, axes: tuple[int, ...]) -> bool:
    """Return whether a Screening is all that such a frame's findings need."""
    return step_of(setup, axes) > 1 and not setup.plan.zoning and setup.config.output.statistics != "all"


def q_may_screen(setup: Setup) -> bool:
    """Return whether, besides, it pays to leave out the bank wherever m = q would cross no threshold."""
    plan = setup.plan
    if setup.config.output.statistics != "none" or plan.hop > 1 or plan.vectors < _LEAST_BANK:
        return False
    q = Energy().threshold(_MOST_PASSING, plan.n, plan.k)
    pairs = zip(setup.detectors, plan.detectors, strict=True)
    return all(detector.statistic(q, q, plan.n, plan.k) <= row.threshold for detector, row in pairs)


def findings_of(
    piece: Measurement, first: int, axes: tuple[int, ...], setup: Setup, returns: Returns | None
) -> Findings:
    """Reduce the tests of a frame's cells from number `first` on. All its cells have the shape `axes`.

    Tails are counted if the frame's `returns` are given.
    """
    findings, plan = _reduced(piece, np.arange(first, first + len(piece.q)), axes, setup), setup.plan
    if plan.zoning and returns:
        return findings._replace(tails=count_zones(piece, returns, first, axes[-1], plan, plan.zoning, setup.detectors))
    return findings


def screened_findings(piece: Screening, first: int, axes: tuple[int, ...], setup: Setup) -> Findings:
    """Return the same findings, from the tests of only those cells that may cross a threshold or are in the sample."""
    plan, step = setup.plan, step_of(setup, axes)
    maxima = applied(piece.top[:, None], piece.q, setup.vectors, setup.detectors, plan.k, 1).statistics
    wanted = np.zeros(len(piece.q), bool)
    wanted[-first % step :: step] = True
    for largest, row in zip(maxima, plan.detectors, strict=True):
        wanted |= largest[:, 0] > row.threshold
    cells = np.flatnonzero(wanted)
    some = applied(piece.m_of(cells), piece.q[cells], setup.vectors, setup.detectors, plan.k, 1)
    findings = _reduced(some, first + cells, axes, setup)
    found = [own._replace(stored=largest[:, 0]) for own, largest in zip(findings.found, maxima, strict=True)]
    return findings._replace(q=piece.q, found=found)


def _reduced(piece: Measurement, cells: Indices, axes: tuple[int, ...], setup: Setup) -> Findings:
    """Reduce the tests of these ascending `cells` of a frame. None of the sample may be missing between them."""
    plan, step, found = setup.plan, step_of(setup, axes), []
    counted, sampled = np.zeros((2, len(plan.detectors), HISTOGRAM_BINS), np.int64)
    in_sample = cells % step == 0 if step > 1 else np.s_[:]
    for index, (statistic, row) in enumerate(zip(piece.statistics, plan.detectors, strict=True)):
        maxima = np.empty(len(piece.q))
        places = crossings(statistic, row.threshold, maxima)
        if step == 1:
            count_bins(statistic, row.floor, row.threshold, counted[index])
        else:
            crossing = maxima > row.threshold
            count_bins(statistic[crossing], row.floor, row.threshold, counted[index])
            count_bins(statistic[~crossing & (cells % step == 0)], row.floor, row.threshold, sampled[index])
        stored = statistic if setup.config.output.statistics == "all" else maxima
        rows, vectors = np.divmod(places, plan.vectors)
        found.append(Found(cells[rows] * plan.vectors + vectors, statistic.take(places), piece.m.take(places), stored))
    m, q, deciles = piece.m[in_sample], piece.q[in_sample], np.zeros(10, np.int64)
    first, every = -(-int(cells[0]) // step) if len(cells) else 0, math.prod(axes) // step // _LOSS_CELLS * 2 + 1
    loss_sum = loss_factors(m, q, first, every, setup.deciles, deciles)
    loss_tests = int(np.count_nonzero(q == q)) * plan.vectors
    return Findings(piece.q, found, counted, sampled, loss_sum, loss_tests, deciles, 0)


def joined_findings(pieces: Sequence[Findings]) -> Findings:
    """Return the findings of stretches of cells that follow one another."""
    if len(pieces) == 1:
        return pieces[0]
    q, found, *sums = zip(*pieces, strict=True)
    each = [Found(*map(np.concatenate, zip(*own, strict=True))) for own in zip(*found, strict=True)]
    return Findings(np.concatenate(q), each, *(reduce(add, parts) for parts in sums))
