"""What a result keeps of the tests. Each stretch of cells is reduced to that as soon as it has been tested."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.detection.cells import Measurement
from pipeline.detection.kernels.reductions import loss_factors, scan
from pipeline.model.arrays import Floats, Indices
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
    """Some cells' `q`, what each detector `found`, and sums over their tests. Only zoned plans have `tails`."""

    q: Floats
    found: list[Found]
    histogram: Indices
    loss_sum: float
    loss_deciles: Indices
    tails: Indices | int


def findings_of(
    piece: Measurement, first: int, axes: tuple[int, ...], setup: Setup, returns: Returns | None
) -> Findings:
    """Reduce the tests of a frame's cells from number `first` on. All its cells have the shape `axes`.

    Tails are counted if the frame's `returns` are given.
    """
    plan, found = setup.plan, []
    histogram, deciles = np.zeros((len(plan.detectors), HISTOGRAM_BINS), np.int64), np.zeros(10, np.int64)
    for statistic, row, counts in zip(piece.statistics, plan.detectors, histogram, strict=True):
        maxima = np.empty(len(piece.q))
        places = scan(statistic, row.floor, row.threshold, maxima, counts)
        stored = statistic if setup.config.output.statistics == "all" else maxima
        found.append(Found(places + first * plan.vectors, statistic.take(places), piece.m.take(places), stored))
    step = math.prod(axes) // _LOSS_CELLS * 2 + 1
    loss_sum = loss_factors(piece.m, piece.q, first, step, setup.deciles, deciles)
    tails: Indices | int = 0
    if plan.zoning and returns:
        tails = count_zones(piece, returns, first, axes[-1], plan, plan.zoning, setup.detectors)
    return Findings(piece.q, found, histogram, loss_sum, deciles, tails)


def joined_findings(pieces: Sequence[Findings]) -> Findings:
    """Return the findings of stretches of cells that follow one another."""
    if len(pieces) == 1:
        return pieces[0]
    q, found, histogram, loss_sum, loss_deciles, tails = zip(*pieces, strict=True)
    each = [Found(*map(np.concatenate, zip(*own, strict=True))) for own in zip(*found, strict=True)]
    return Findings(
        np.concatenate(q), each, np.sum(histogram, axis=0), sum(loss_sum), np.sum(loss_deciles, axis=0), sum(tails)
    )
