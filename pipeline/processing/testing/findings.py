"""What a result keeps of the tests. Each stretch of cells is reduced to that as soon as it has been tested."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from pipeline.detection.cells import Measurement
from pipeline.detection.kernels.reductions import count_bins, crossings, loss_factors
from pipeline.model.arrays import Floats, Indices
from pipeline.model.sampling import sampling_step
from pipeline.model.tables import HISTOGRAM_BINS
from pipeline.processing.planning.setup import Setup
from pipeline.processing.thresholds.returns import Returns
from pipeline.processing.thresholds.zones import count_zones

# One test of each cell is counted by its loss factor, but only so many cells of a large frame.
_LOSS_CELLS = 4096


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
        if not np.count_nonzero(self.sampled):
            return self.counted
        shares = np.cumsum(self.sampled, axis=1) / np.maximum(self.sampled.sum(axis=1, keepdims=True), 1)
        rest = np.rint(shares * (tests - self.counted.sum(axis=1, keepdims=True))).astype(np.int64)
        return np.asarray(self.counted + np.diff(rest, axis=1, prepend=0))


def step_of(setup: Setup, axes: tuple[int, ...]) -> int:
    """Return the distance between the cells that are tallied, in a frame whose cells have the shape `axes`."""
    return sampling_step(math.prod(axes), setup.plan.vectors) if setup.grows_with_m else 1


def findings_of(
    piece: Measurement, first: int, axes: tuple[int, ...], setup: Setup, returns: Returns | None
) -> Findings:
    """Reduce the tests of a frame's cells from number `first` on. All its cells have the shape `axes`.

    Tails are counted if the frame's `returns` are given.
    """
    findings, plan = reduced(piece, first, None, axes, setup), setup.plan
    if plan.zoning and returns:
        return findings._replace(tails=count_zones(piece, returns, first, axes[-1], plan, plan.zoning, setup.detectors))
    return findings


def reduced(piece: Measurement, first: int, cells: Indices | None, axes: tuple[int, ...], setup: Setup) -> Findings:
    """Reduce the tests of a frame's cells from `first` on, or only of some `cells` of those, with all of the sample."""
    plan, step, found = setup.plan, step_of(setup, axes), []
    counted, sampled = np.zeros((2, len(plan.detectors), HISTOGRAM_BINS), np.int64)
    m, q, deciles = piece.m, piece.q, np.zeros(10, np.int64)
    if step > 1:
        in_sample = (first + (np.arange(len(q)) if cells is None else cells)) % step == 0
        m, q = m[in_sample], q[in_sample]
    for index, (statistic, row) in enumerate(zip(piece.statistics, plan.detectors, strict=True)):
        maxima = np.empty(len(piece.q))
        own = places = crossings(statistic, row.threshold, maxima)
        if step == 1:
            count_bins(statistic, row.floor, row.threshold, counted[index])
        else:
            crossing = maxima > row.threshold
            count_bins(statistic[crossing], row.floor, row.threshold, counted[index])
            count_bins(statistic[in_sample & ~crossing], row.floor, row.threshold, sampled[index])
        if cells is not None:
            places = cells[own // plan.vectors] * plan.vectors + own % plan.vectors
        stored = statistic if setup.config.output.statistics == "all" else maxima
        found.append(Found(places + first * plan.vectors, statistic.take(own), piece.m.take(own), stored))
    every = math.prod(axes) // step // _LOSS_CELLS * 2 + 1
    loss_sum = loss_factors(m, q, -(-first // step), every, setup.deciles, deciles)
    loss_tests = int(np.count_nonzero(q == q)) * plan.vectors
    return Findings(piece.q, found, counted, sampled, loss_sum, loss_tests, deciles, 0)


def joined_findings(pieces: Sequence[Findings]) -> Findings:
    """Return the findings of stretches of cells that follow one another."""
    if len(pieces) == 1:
        return pieces[0]
    q, found, *sums = zip(*pieces, strict=True)
    each = [Found(*map(np.concatenate, zip(*pieces, strict=True))) for pieces in zip(*found, strict=True)]
    return Findings(np.concatenate(q), each, *(reduce(add, parts) for parts in sums))
